"""Write a file so that it is either whole or left as it was."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayes_pm.errors import InputError


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that takes the place of ``path`` only once it is complete.

    A file that is replaced keeps its mode and its group, and a link to it stays a link.
    """
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".{uuid.uuid4().hex}{Path(path).suffix}"
    try:
        replacing = target.is_file()
        temporary.touch(0o600 if replacing else 0o666)  # what is private stays so meanwhile
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        if replacing:
            with suppress(AttributeError, OSError):  # no groups here, or not one of ours
                os.chown(temporary, -1, target.stat().st_gid)
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {Path(path)}: {error.strerror or error}. Choose a file in an existing "
            "folder that you may write to."
        ) from error
    finally:
        if temporary.exists():
            temporary.unlink()
