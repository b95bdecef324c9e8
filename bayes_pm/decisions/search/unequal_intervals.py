"""Choose each interval, or each date, of a calendar on its own."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from bayes_pm.decisions.policies import (
    NoPM,
    OnDates,
    Periodic,
    PeriodicReplacement,
    Policy,
    Sequential,
)
from bayes_pm.decisions.pricing.problem import Problem
from bayes_pm.decisions.search.comparison import choose
from bayes_pm.decisions.search.ladders import Ladder
from bayes_pm.decisions.search.line_search import line_search
from bayes_pm.decisions.search.nested_search import Found, search_ladders
from bayes_pm.errors import InputError
from bayes_pm.parallel import serial_linear_algebra

_MOST_UNEQUAL = 40


def search_unequal(problem: Problem, policy: Sequential | OnDates) -> Found:
    """Start from the best equal intervals, then free each one, for that count and those near it."""
    horizon = problem.objective.horizon
    if isinstance(policy, Sequential):
        choices = policy.cycles
        even = PeriodicReplacement(cycles=choices, pm_type=policy.pm_type)
        equal, close, _ = search_ladders(problem, even)
        assert isinstance(equal, PeriodicReplacement)
        count, length = equal.cycles, equal.interval * equal.cycles
    elif horizon is None:
        raise InputError("To optimise dates, give a horizon.")
    else:
        choices = policy.count
        equal, close, _ = search_ladders(problem, Periodic(pm_type=policy.pm_type))
        assert isinstance(equal, Periodic)
        count, length = max(math.ceil(horizon / equal.interval - 1e-9) - 1, 1), horizon
    if choices is None and (length == math.inf or count > _MOST_UNEQUAL):
        return Found(equal, close)  # too many intervals, or none, for unequal ones to differ
    if length == math.inf or np.max(choices or 1) > _MOST_UNEQUAL:
        raise InputError(
            f"Unequal intervals are optimised for up to {_MOST_UNEQUAL} of them, and only where "
            "replacement pays. Use Periodic or PeriodicReplacement."
        )
    # These candidates are all about as dear, and a change of paths would spoil their slopes.
    close = replace(close, allowance=math.inf)
    counts = list(range(1, _MOST_UNEQUAL + 1)) if choices is None else np.ravel(choices).tolist()
    found: dict[float, Policy] = {}

    def cost(rung: float) -> float:
        found[rung] = _best_gaps(close, policy, counts[round(rung)], length)
        return close.score(found[rung])

    start = int(np.argmin(np.abs(np.subtract(counts, count))))
    best = found[line_search(cost, Ladder.of("count", counts, 1.0), start, 1.0)[0]]
    if choices is None and isinstance(policy, OnDates):
        rivals = [NoPM(), best]
        best = rivals[choose(problem, rivals, actions=[0, 1])]
    return Found(best, close)


def _best_gaps(problem: Problem, policy: Sequential | OnDates, count: int, length: float) -> Policy:
    dated = isinstance(policy, OnDates)

    def at(logs: Sequence[float]) -> Policy:
        gaps = np.exp(logs)
        if isinstance(policy, OnDates):  # the last gap runs to the horizon
            return replace(policy, dates=length * np.cumsum(gaps)[:-1] / gaps.sum(), count=None)
        return replace(policy, intervals=gaps * length / count, cycles=None)

    start = np.zeros(count + dated)
    level = problem.score(at(start.tolist()))
    if not 0 < level < math.inf:
        return at(start.tolist())
    # Wide differences see through the noise of simulation.
    width = 0.08 if problem.path_events(at(start.tolist())) else 1e-4

    def relative(logs: Sequence[float]) -> float:
        return math.log(np.clip(problem.score(at(logs)) / level, 1e-300, 1e3))

    def slope(logs: np.ndarray) -> list[float]:
        steps = width * np.eye(len(logs))
        return [(relative(logs + step) - relative(logs - step)) / (2 * width) for step in steps]

    options = {
        "maxiter": 12 if width > 0.01 else 60,
        "maxls": 5,
        "ftol": width**3 / 100,
        "gtol": 1e-7,
    }
    bounds = [(-5, 3)] * len(start)
    with serial_linear_algebra():
        result = optimize.minimize(
            relative, start, jac=slope, method="L-BFGS-B", bounds=bounds, options=options
        )
    return min(at(result.x), at(start.tolist()), key=problem.score)
