"""Minimise a cost along one setting, whose values form a ladder."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize

from bayes_pm.decisions.search.ladders import Ladder

_CLEARLY_WORSE = 1.5
_LONGEST_STEP = 4


def line_search(
    cost: Callable[[float], float],
    ladder: Ladder,
    start: float | None,
    tolerance: float,
) -> tuple[float, float]:
    """Return the best rung and its cost.

    With a ``start`` the search is local. ``tolerance`` is in half octaves, which are the rungs
    of a plain ladder.
    """
    seen: dict[float, float] = {}

    @cache
    def at(rung: float) -> float:
        seen[rung] = cost(rung)
        return seen[rung]

    def best() -> float:
        return min(seen, key=lambda rung: (seen[rung], rung))

    step = _LONGEST_STEP if ladder.toothed else 1
    if start is None or at(round(start)) == math.inf:
        _scan(at, ladder, seen)
        step = max(int(min((abs(x - best()) for x in seen if x != best()), default=2)) // 2, 1)
    _descend(at, ladder.top, best(), step)
    centre = best()
    if ladder.continuous and centre < ladder.top and at(centre + 1) < math.inf:
        if ladder.toothed:
            _refine_teeth(at, ladder, centre, tolerance)
        else:
            _refine(at, max(centre - 1, 0), centre + 1, tolerance)
    return best(), seen[best()]


def _refine(at: Callable[[float], float], low: float, high: float, tolerance: float) -> None:
    with np.errstate(all="ignore"):
        optimize.minimize_scalar(
            lambda rung: min(at(float(rung)), 1e300),
            bounds=(low, high),
            method="bounded",
            options={"xatol": tolerance},
        )


def _refine_teeth(
    at: Callable[[float], float], ladder: Ladder, centre: float, tolerance: float
) -> None:
    """Look inside the teeth around a rung, where cost goes on falling after the drop."""
    for rung in range(max(round(centre) - 1, 0), min(round(centre) + 2, ladder.top)):
        share = tolerance / (2 * math.log2(ladder.value(rung + 1) / ladder.value(rung)))
        if share < 1 and at(rung + share) < at(rung):
            _refine(at, rung, rung + 1, share)


def _scan(at: Callable[[float], float], ladder: Ladder, seen: dict[float, float]) -> None:
    for rungs in ladder.scans:
        idle, previous = 0.0, math.inf
        for rung in rungs:
            least = min(seen.values(), default=math.inf)
            value = at(rung)
            if value < min(previous, least * 1.001):
                idle = 0
            else:  # a plateau is weaker evidence than a rise
                idle += 0.5 if value <= least * 1.001 else 1
            rising = value >= previous and value > _CLEARLY_WORSE * least
            if idle >= ladder.patience or (rising and ladder.continuous):
                break
            previous = value


def _descend(at: Callable[[float], float], top: int, centre: float, step: int) -> None:
    """Walk downhill, with longer steps while that pays, until neither neighbour is better."""
    while step:
        for direction in (-1, 1):
            rung = min(max(centre + direction * step, 0), top)
            if at(rung) < at(centre):
                centre, step = rung, step * 2 if step < _LONGEST_STEP else step
                break
        else:
            step //= 2
