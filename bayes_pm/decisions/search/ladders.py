"""The values that the search may try for each open setting."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_pm.decisions.policies import Policy
from bayes_pm.decisions.pricing.problem import Problem
from bayes_pm.errors import InputError

_COUNTS = (*range(1, 41), *np.geomspace(42, 200, 33).round().astype(int).tolist())
_SHORT_LIST = 16
_MOST_SETTINGS = 4
_TEETH_PER_OCTAVE = 16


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
    toothed : bool
        Whether cost may drop at each rung, and is smooth only from there up to the next.
    """

    value: Callable[[float], float]
    top: int
    scans: tuple[Sequence[int], ...]
    continuous: bool = False
    never: float | None = None
    patience: float = math.inf
    toothed: bool = False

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

    def dividing(self, horizon: float) -> Ladder:
        """Return this ladder of times with its rungs moved to whole fractions of the horizon.

        Nothing is done at the horizon itself, so at each of those one action fewer is paid for.
        """
        plain = np.array([self.value(rung) for rung in range(self.top + 1)])
        steps = np.arange(_TEETH_PER_OCTAVE * math.log2(horizon / plain[0]))
        teeth = horizon / np.round(2 ** (steps / _TEETH_PER_OCTAVE))
        # A unit that is already old may yet reach a time that is longer than the horizon.
        times = np.union1d(teeth[teeth <= plain[-1]], plain[plain > horizon])
        nearest = np.abs(np.log(times / plain[:, None])).argmin(axis=1)
        scans = tuple(list(dict.fromkeys(nearest[list(scan)].tolist())) for scan in self.scans)
        rungs = np.arange(len(times))
        return replace(
            self,
            value=lambda rung: float(np.interp(rung, rungs, times)),
            top=len(times) - 1,
            scans=scans,
            toothed=True,
        )


def ladders_of(problem: Problem, policy: Policy) -> dict[str, Ladder]:
    """Return a ladder for each open setting, with the cheapest to search last."""
    settings, horizon = policy.settings(), problem.objective.horizon
    if len(policy.open_settings) > _MOST_SETTINGS:
        raise InputError(f"At most {_MOST_SETTINGS} settings can be optimised at once. Fix some.")
    order, ladders = {"count": 0, "ratio": 1}, {}
    for name in sorted(policy.open_settings, key=lambda n: order.get(settings[n][0], 2)):
        ladders[name] = Ladder.of(*settings[name], problem.life)
        if horizon is not None and settings[name] == ("time", None):
            ladders[name] = ladders[name].dividing(horizon)
    return ladders


def with_usual_settings(problem: Problem, policy: Policy) -> Policy:
    """Return the policy with each open setting at an ordinary value."""
    settings = policy.settings()
    return policy.with_settings(
        {name: Ladder.of(*settings[name], problem.life).usual for name in policy.open_settings}
    )
