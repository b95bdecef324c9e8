"""The saw-tooth that a horizon puts into the cost of a calendar, and where to survey it.

Nothing is done at the horizon itself, so cost drops by one action at each interval that divides
it evenly. A tooth runs from one such interval up to the next.
"""

import math
from itertools import groupby

from bayes_pm.decisions.policies import Policy
from bayes_pm.decisions.pricing.problem import Problem

_WIDE = 4  # with so few stretches, the best interval may lie well inside a tooth


def tooth(interval: float, horizon: float) -> int:
    """Return the number of stretches into which an interval cuts the horizon."""
    return max(math.ceil(horizon / interval - 1e-9), 1)


def has_teeth(problem: Problem, policy: Policy, name: str) -> bool:
    """Whether a setting of time spaces actions by the calendar, up to a horizon."""
    if problem.objective.horizon is None:
        return False
    plan = problem.plan_of(policy.with_settings({name: problem.life}))
    return problem.life in (plan.period, plan.replace_at, *(time for time, _ in plan.dates[:1]))


def on_teeth(axis: list[float], best: float, horizon: float, from_new: bool) -> list[float]:
    """Move the first point in each tooth to its foot, and drop those that would add nothing."""
    points = {best}
    for count, within in groupby(axis, lambda interval: tooth(interval, horizon)):
        first, *others = within
        if first not in (best, math.inf):
            points.add(horizon / count)
        # A unit that is already old may yet reach a time that is longer than the horizon.
        if (count > 1 or not from_new) and (count <= _WIDE or count == tooth(best, horizon)):
            points.update(others)
    return sorted(points)
