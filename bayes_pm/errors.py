"""The error and the warning that the package raises."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A mistake in what the caller supplied. The message gives the cause and the remedy."""


class BayesPMWarning(UserWarning):
    """A result needs care. The message says why and what to do."""


def warn(message: str) -> None:
    """Issue a `BayesPMWarning` that points at the caller's own line."""
    warnings.warn(message, BayesPMWarning, skip_file_prefixes=(os.path.dirname(__file__) + os.sep,))


@contextmanager
def located(place: str) -> Iterator[None]:
    """Say where a mistake lies: in which file, key or row."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
