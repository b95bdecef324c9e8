"""Minimise a cost along one setting, whose values form a ladder."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize

_COUNTS = (*range(1, 41), *np.geomspace(42, 200, 33).round().astype(int).tolist())
_CLEARLY_WORSE = 1.5
_SHORT_LIST = 16


@dataclass(frozen=True)
class Ladder:
    """The values to search for one setting.

    Attributes
    ----------
    value : callable
        The setting at a rung, counted from 0; between rungs too if it is ``continuous``.
    top : int
        The highest rung.
    scans : tuple of sequences
        Rungs to try at first, each sequence leading away from the likeliest one.
    never : float, optional
        The value beyond the top that switches the action off.
    patience : float
        A scan stops after this many rungs that bring no gain.
    """

    value: Callable[[float], float]
    top: int
    scans: tuple[Sequence[int], ...]
    continuous: bool = False
    never: float | None = None
    patience: float = math.inf

    @property
    def usual(self) -> float:
        """A value at which the action is done, neither all the time nor hardly ever."""
        return self.value(self.scans[0][min(1, len(self.scans[0]) - 1)])

    @classmethod
    def of(cls, kind: str, choices: Sequence[float] | None, life: float) -> Ladder:
        """Return the ladder for a kind of setting, or for the user's own list."""
        if choices is not None:
            top, stride = len(choices) - 1, math.ceil(len(choices) / _SHORT_LIST)
            return cls(lambda k: choices[round(k)], top, ([*range(0, top, stride), top],))
        if kind == "count":
            scan = (0, 1, 2, 4, 7, 12, 20, 33, 47, 60, len(_COUNTS) - 1)
            return cls(lambda k: _COUNTS[round(k)], scan[-1], (scan,), never=math.inf, patience=2)
        if kind == "ratio":
            return cls(lambda k: k / 8, 16, (range(0, 17, 2),), True, patience=3)

        def factor(rung: float) -> float:
            return 2 ** ((rung - 26) / 2)

        value: Callable[[float], float] = {
            "time": lambda k: life * factor(k),
            "rate": lambda k: factor(k) / life,
            "probability": lambda k: -math.expm1(-factor(k) / 12),
        }[kind]
        scans = range(24, -1, -2), range(26, 47, 2)
        return cls(value, 46, scans, True, 1.0 if kind == "probability" else math.inf, patience=4)


def line_search(
    cost: Callable[[float], float],
    ladder: Ladder,
    start: float | None,
    tolerance: float,
    ceiling: float = math.inf,
) -> tuple[float, float]:
    """Return the best rung and its cost.

    With a ``start`` the search is local. ``tolerance`` is in rungs. A least cost at or above
    ``ceiling`` is of no interest, and is not refined.
    """
    seen: dict[float, float] = {}

    @cache
    def at(rung: float) -> float:
        seen[rung] = cost(rung)
        return seen[rung]

    def best() -> float:
        return min(seen, key=lambda rung: (seen[rung], rung))

    step = 1
    if start is None or at(round(start)) == math.inf:
        _scan(at, ladder, seen)
        step = max(int(min((abs(x - best()) for x in seen if x != best()), default=2)) // 2, 1)
    _descend(at, ladder.top, best(), step)
    centre = best()
    if ladder.continuous and at(centre) < ceiling and centre < ladder.top:
        with np.errstate(all="ignore"):
            optimize.minimize_scalar(
                lambda rung: min(at(float(rung)), 1e300),
                bounds=(max(centre - 1, 0), centre + 1),
                method="bounded",
                options={"xatol": tolerance},
            )
    return best(), seen[best()]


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


def _descend(at: Callable[[float], Any], top: int, centre: float, step: int) -> None:
    """Walk downhill, with longer steps while that pays, until neither neighbour is better."""
    while step:
        for direction in (-1, 1):
            rung = min(max(centre + direction * step, 0), top)
            if at(rung) < at(centre):
                centre, step = rung, step * 2 if step < 4 else step
                break
        else:
            step //= 2
