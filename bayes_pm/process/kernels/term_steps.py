"""The steps of a simulated path that the terms change."""

import math
from typing import Any

from bayes_pm.events.intervals import CM, FIRST_PM, REPLACE
from bayes_pm.process.baselines.curve import Curve
from bayes_pm.process.compiled.jit import inlined, subroutine
from bayes_pm.process.compiled.records import replaced
from bayes_pm.process.compiled.state import State
from bayes_pm.process.compiled.streams import normal, substream, uniform
from bayes_pm.process.kernels.tape import EXTRA_SLOT, EXTRA_TIME_SLOT, pooled
from bayes_pm.process.terms.condition import (
    Condition,
    Levels,
    first_level,
    frailty_of,
    frailty_shape,
    left_after,
    until_area,
)
from bayes_pm.process.terms.frailty import (
    area_for,
    carried,
    compensator,
    findings_if_any,
    outlasting,
    surprise_of_none,
)

_FINDINGS_STREAM = -(2**40)
_MOST_FINDINGS = 1_000  # that are recorded at one PM


@inlined
def _knowing(condition: Condition, alpha: float, beta: float) -> Condition:
    return replaced(replaced(condition, "alpha", alpha), "beta", beta)


@inlined
def begin(condition: Condition, levels: Levels) -> Condition:
    if condition.beta > 0.0:
        return condition
    shape = frailty_shape(levels)
    return _knowing(condition, shape * first_level(levels), shape)


@inlined
def swing_in(period: float, levels: Levels, fleet_key: Any) -> float:
    """Return the factor that all units of a simulated fleet share in one period."""
    sd = levels.swing_sd
    return math.exp(sd * (normal(fleet_key, int(period)) - sd / 2.0))


@inlined
def mean_level(condition: Condition) -> float:
    return condition.alpha / condition.beta if condition.beta > 0.0 else 1.0


@inlined
def run_on(
    curve: Curve,
    state: State,
    levels: Levels,
    condition: Condition,
    swing: float,
    wait: float,
    budget: float,
) -> tuple[float, float, float, float]:
    """Run until ``wait`` or until the ``budget`` is spent, if that is finite.

    Returns when the budget was spent (or inf), the failures expected until the stretch ends, and
    `area_and_rate` there with the swing.
    """
    frailty = frailty_of(condition, levels)
    needed = area_for(frailty, budget) if budget < math.inf else math.inf
    time, area, rate = until_area(curve, state, levels, condition, needed / swing, wait)
    if time < math.inf:
        return time, budget, needed, 0.0
    area, rate = swing * area, swing * rate
    if budget == math.inf:
        return math.inf, mean_level(condition) * area, area, rate
    return math.inf, compensator(frailty, area), area, rate


@subroutine
def count_findings(condition: Condition, mean: float, key: Any, number: int) -> int:
    """Draw a Poisson count or, with frailty, a negative binomial one, by inversion."""
    left = uniform(substream(key, _FINDINGS_STREAM), number)
    chance = math.exp(-surprise_of_none(condition.alpha, condition.beta, mean))
    if chance == 0.0:  # so many that their number is all but certain
        return int(min(mean * mean_level(condition), _MOST_FINDINGS))
    count, alpha, beta = 0, condition.alpha, condition.beta
    while left > chance and count < _MOST_FINDINGS:
        left -= chance
        chance *= mean * ((alpha + count) / (beta + mean) if beta > 0.0 else 1.0) / (count + 1)
        count += 1
    return count


@inlined
def learn(
    condition: Condition, levels: Levels, area: float, failed: bool, on_average: bool
) -> Condition:
    """Update the frailty over a stretch that ends as it did or, ``on_average``, however it may."""
    if condition.beta == 0.0:
        return condition
    frailty = frailty_of(condition, levels)
    kept, gained = outlasting(frailty.fading, area, False)
    alpha, beta = carried(frailty, kept, gained)
    count = mean_level(condition) * gained if on_average else 1.0 * failed
    return _knowing(condition, alpha + count, beta)


@inlined
def learn_from_pm(condition: Condition, mean: float, found: int) -> Condition:
    alpha, beta = condition.alpha, condition.beta
    if beta == 0.0:
        return condition
    return _knowing(
        condition, alpha + (findings_if_any(alpha, beta, mean) if found > 0 else 0.0), beta + mean
    )


@inlined
def after_step(
    condition: Condition, wait: float, action: int, pool: Any, actions: Any
) -> Condition:
    """Let the aftermaths fade over a stretch, and then take the action."""
    cm = left_after(condition.after_cm, condition.cm_time, wait), condition.cm_time
    pm = left_after(condition.after_pm, condition.pm_time, wait), condition.pm_time
    if action == REPLACE:
        cm = pm = 0.0, 0.0
    elif action >= CM:
        own = actions[action - CM]
        fresh = pooled(pool, own[EXTRA_SLOT]), pooled(pool, own[EXTRA_TIME_SLOT])
        cm, pm = (cm, fresh) if action >= FIRST_PM else (fresh, pm)
    since_pm = 0.0 if action == REPLACE or action >= FIRST_PM else condition.since_pm + wait
    return Condition(*cm, *pm, condition.alpha, condition.beta, since_pm)
