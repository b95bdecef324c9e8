"""The error and the warning that the package raises."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_silenced = ContextVar("silenced", default=False)


class InputError(ValueError):
    """A mistake in what the caller supplied. The message gives the cause and the remedy."""


class BayesPMWarning(UserWarning):
    """A result needs care. The message says why and what to do."""


def warn(message: str) -> None:
    """Issue a `BayesPMWarning` that points at the caller's own line."""
    if not _silenced.get():
        package = os.path.dirname(__file__) + os.sep
        warnings.warn(message, BayesPMWarning, skip_file_prefixes=(package,))


@contextmanager
def silenced() -> Iterator[None]:
    """Issue no `BayesPMWarning` on this thread. Python's own filters are shared by all threads."""
    token = _silenced.set(True)
    try:
        yield
    finally:
        _silenced.reset(token)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Say where a mistake lies: in which file, key or row."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
