"""Take a table out of a zip archive or a compressed file."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import PurePosixPath

from bayes_pm.display import quoted
from bayes_pm.errors import InputError

_COMPRESSED = {b"\x1f\x8b": gzip, b"\xfd7zXZ": lzma} | {b"BZh%d1AY" % n: bz2 for n in range(1, 10)}
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
# The last is raised for a password, and for a method of compression that Python lacks.
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def unpack(data: bytes, name: str, part: str | None, limit: int) -> tuple[bytes, str, str | None]:
    """Return at most `limit` bytes of the content, its name, and `part` unless that chose it."""
    try:
        for mark, method in _COMPRESSED.items():
            if data.startswith(mark):
                with method.open(io.BytesIO(data)) as stream:
                    return stream.read(limit), name, part
        if not (data.startswith(b"PK") and zipfile.is_zipfile(io.BytesIO(data))):
            return data, name, part
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if not _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                return data, name, part
            member, part = _choose(archive, name, part)
            with archive.open(member) as stream:
                return stream.read(limit), f"{member} in {name}", part
    except _DAMAGE as error:
        raise InputError(
            f"{name} cannot be unpacked ({error}). Pack it again without a password, or give the "
            "table itself."
        ) from None


def _choose(archive: zipfile.ZipFile, name: str, part: str | None) -> tuple[str, str | None]:
    members = [
        entry.filename
        for entry in archive.infolist()
        if not entry.is_dir() and not PurePosixPath(entry.filename).name.startswith(".")
    ]
    named = [member for member in members if part in (member, PurePosixPath(member).name)]
    if len(named) == 1:
        return named[0], None
    if len(members) == 1:
        return members[0], part
    if not members:
        raise InputError(f"There is no file in {name}. Export the log again.")
    raise InputError(
        f"{name} holds the files {quoted(members, 20)}. Choose one by ending the path in "
        f"'#{members[0]}'."
    )
