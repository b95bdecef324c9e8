"""Checks of the numbers that callers pass, each with a message that gives the remedy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.errors import InputError


def check_counts(**counts: Any) -> None:
    """Refuse a count that is not a positive whole number."""
    for name, count in counts.items():
        if not isinstance(count, int | np.integer) or isinstance(count, bool) or count < 1:
            raise InputError(f"{name} is {count!r}. Give a positive whole number.")


def check_positive(name: str, value: Any, below: float = math.inf) -> None:
    """Refuse anything but a number strictly between 0 and ``below``."""
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 < float(value) < below:
        wanted = "a finite number above 0" if below == math.inf else f"between 0 and {below:g}"
        raise InputError(f"{name} is {value!r}. It must be {wanted}.")


def interval_limits(ci_prob: float) -> tuple[float, float]:
    """Return the two quantile levels of an equal-tailed interval."""
    if not 0 < ci_prob < 1:
        raise InputError(
            f"ci_prob is {ci_prob!r}. Give a probability between 0 and 1, such as 0.9."
        )
    return (1 - ci_prob) / 2, (1 + ci_prob) / 2


def finite_numbers(what: str, values: Sequence[Any]) -> Floats:
    """Return the values as an array, refusing text, booleans, NaN and infinity."""
    for value in values:
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{what} has {value!r} where a finite number belongs.")
    return np.array(values, dtype=float)
