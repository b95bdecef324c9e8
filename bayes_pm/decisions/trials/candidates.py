"""The trials worth trying: round intervals, numbers of units and round durations."""

from __future__ import annotations

import math

import numpy as np

from bayes_pm.decisions.policies import (
    FirstOf,
    Periodic,
    PeriodicReplacement,
    Plan,
    Policy,
    ReplaceAtAge,
)
from bayes_pm.decisions.policies.round_times import round_time
from bayes_pm.decisions.search.decision import Decision
from bayes_pm.decisions.search.settings import example_of

_STRETCHES = (0.5, 1.5, 2, 3)
_DISTINCT = 1.2  # the ratio at which two intervals make different trials
_SHARES_OF_LIFE = (0.05, 0.1, 0.2, 0.35)
_UNITS = (1, 2, 5, 10, 20, 50)
_SIZES = 4


def durations(remaining_life: float, time_unit: str | None) -> list[float]:
    return sorted({round_time(share * remaining_life, time_unit) for share in _SHARES_OF_LIFE})


def sizes(fleet_size: int) -> list[int]:
    """Return numbers of units, up to half of the fleet, so that as many are left to compare."""
    most = max(fleet_size // 2, 1)
    return [*(n for n in _UNITS if n * 1.5 <= most), most][-_SIZES:]


def _interval_of(policy: Policy) -> tuple[str, float] | None:
    """The name and value of the setting that spaces a policy's PMs, if a time does."""
    if policy.plan().pm_types:
        for name, (kind, value) in policy.settings().items():
            if kind == "time" and value < math.inf:
                halved = policy.with_settings({name: value / 2}).plan()
                if _spacing(halved) != _spacing(policy.plan()):
                    return name, value
    return None


def _spacing(plan: Plan) -> tuple[float, ...]:
    return plan.period, plan.delay, plan.age_limit


def _with_interval(policy: Policy, name: str, interval: float) -> Policy:
    if isinstance(policy, PeriodicReplacement) and policy.cycles < math.inf:
        # The age at replacement stays about what it was.
        cycles = max(round(policy.interval * policy.cycles / interval), 1)
        return policy.with_settings({"interval": interval, "cycles": cycles})
    return policy.with_settings({name: interval})


def _with_periodic_pm(decision: Decision, current: Policy) -> Policy:
    """PM by the calendar about as often as a unit fails, and replacement as now."""
    problem = decision.problem
    kinds = problem.plan_of(example_of(problem, decision.template)).pm_types
    kinds = kinds or problem.planner.process.pm_types or (None,)
    periodic = Periodic(problem.life, pm_type=kinds[0])
    if (age := current.plan().replace_at) == math.inf:
        return periodic
    return FirstOf(periodic, ReplaceAtAge(age))


def policies_to_try(decision: Decision, current: Policy) -> dict[float, Policy]:
    """Return `current` at other round intervals, by interval; the decision's own is among them."""
    base, stretches = current, list(_STRETCHES)
    if _interval_of(current) is None:
        base, stretches = _with_periodic_pm(decision, current), [1, *stretches]
    spaced = _interval_of(base)
    if spaced is None:  # replacement comes before the first PM
        base = _with_interval(base, "0.interval", current.plan().replace_at / 4)
        spaced = _interval_of(base)
    assert spaced is not None
    name, usual = spaced
    intervals = [round_time(stretch * usual, decision.time_unit) for stretch in stretches]
    if (chosen := _interval_of(decision.policy)) is not None:
        gaps = np.abs(np.log(np.array([usual, *intervals]) / chosen[1]))
        intervals += [round_time(chosen[1], decision.time_unit)] * bool(
            gaps.min() > math.log(_DISTINCT)
        )
    return {interval: _with_interval(base, name, interval) for interval in sorted(intervals)}
