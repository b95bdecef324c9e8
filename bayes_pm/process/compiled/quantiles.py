"""Any distribution as a table that maps a standard normal score to a value.

This is what lets a prior be data of a compiled model, and lets the simulator draw from it.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_pm.process.compiled.jit import inlined, kernel, reads, writes

KNOTS = 801
_REACH = 3.6
_STEP = 2 * _REACH / (KNOTS - 1)
# Dense in the bulk, yet out to ±36.6, where data can still overrule a badly wrong prior.
SCORES = 2.0 * np.sinh(np.linspace(-_REACH, _REACH, KNOTS))


@inlined
def _slope(left: float, right: float) -> float:
    """The harmonic mean of two rises, which keeps the cubic monotone."""
    return 2.0 / (1.0 / left + 1.0 / right) if left > 0.0 and right > 0.0 else 0.0


@inlined
def look_up(table: Any, score: float) -> tuple[float, float]:
    """Return the value at a normal score, and its derivative."""
    position = (math.asinh(score / 2.0) + _REACH) / _STEP
    if not 1.0 < position < KNOTS - 2.0:
        return table[1 if score < 0.0 else KNOTS - 2], 0.0
    k = int(position)
    t = position - k
    rise = table[k + 1] - table[k]
    start, end = _slope(table[k] - table[k - 1], rise), _slope(rise, table[k + 2] - table[k + 1])
    square, cube = 3.0 * rise - 2.0 * start - end, start + end - 2.0 * rise
    value = table[k] + t * (start + t * (square + t * cube))
    by_position = start + t * (2.0 * square + 3.0 * t * cube)
    return value, by_position / (_STEP * math.sqrt(4.0 + score * score))


@kernel(reads(2), reads(1), writes(1), writes(1))
def look_up_all(tables: Any, scores: Any, values: Any, slopes: Any) -> None:
    """Map scores through the tables in turn, starting again after the last table."""
    for k in range(len(scores)):
        values[k], slopes[k] = look_up(tables[k % len(tables)], scores[k])


def quantiles_and_slopes(
    tables: NDArray[np.float64], scores: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Map scores through one table, or through one table for each entry of their last axis."""
    scores = np.asarray(scores, dtype=float)
    values, slopes = np.empty(scores.size), np.empty(scores.size)
    look_up_all(np.ascontiguousarray(np.atleast_2d(tables)), scores.ravel(), values, slopes)
    return values.reshape(scores.shape), slopes.reshape(scores.shape)
