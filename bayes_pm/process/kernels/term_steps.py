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
    area_and_rate,
    area_for,
    compensator,
    findings_if_any,
    frailty_shape,
    kept_of_frailty,
    left_after,
    time_to_area,
)

_FINDINGS_STREAM = -(2**40)
_MOST_FINDINGS = 1_000  # that are recorded at one PM


@inlined
def begin(condition: Condition, levels: Levels) -> Condition:
    if condition.beta > 0.0:
        return condition
    shape = frailty_shape(levels)
    return replaced(replaced(condition, "alpha", shape), "beta", shape)


@inlined
def swing_in(period: float, levels: Levels, fleet_key: Any) -> float:
    """Return the factor that all units of a simulated fleet share in one period."""
    sd = levels.swing_sd
    return math.exp(sd * (normal(fleet_key, int(period)) - sd / 2.0))


@inlined
def mean_level(condition: Condition) -> float:
    return condition.alpha / condition.beta if condition.beta > 0.0 else 1.0


@subroutine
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
    needed = area_for(condition, budget) if budget < math.inf else math.inf
    area = rate = math.inf
    if wait < math.inf:
        area, rate = area_and_rate(curve, state, levels, condition, wait)
        area, rate = swing * area, swing * rate
    if budget == math.inf:
        return math.inf, mean_level(condition) * area, area, rate
    if area > needed:
        time = time_to_area(curve, state, levels, condition, needed / swing, wait)
        return time, budget, needed, 0.0
    return math.inf, compensator(condition, area), area, rate


@subroutine
def count_findings(condition: Condition, mean: float, key: Any, number: int) -> int:
    """Draw a Poisson count or, with frailty, a negative binomial one, by inversion."""
    left = uniform(substream(key, _FINDINGS_STREAM), number)
    chance = math.exp(-compensator(condition, mean))
    if chance == 0.0:  # so many that their number is all but certain
        return int(min(mean * mean_level(condition), _MOST_FINDINGS))
    count, alpha, beta = 0, condition.alpha, condition.beta
    while left > chance and count < _MOST_FINDINGS:
        left -= chance
        chance *= mean * ((alpha + count) / (beta + mean) if beta > 0.0 else 1.0) / (count + 1)
        count += 1
    return count


@inlined
def learn(condition: Condition, area: float, failures: float) -> Condition:
    """Update the frailty by what was expected of a stretch or an inspection, and what came."""
    if condition.beta == 0.0:
        return condition
    condition = replaced(condition, "alpha", condition.alpha + failures)
    return replaced(condition, "beta", condition.beta + area)


@inlined
def learn_from_pm(condition: Condition, mean: float, found: int) -> Condition:
    return learn(condition, mean, findings_if_any(mean) if found > 0 else 0.0)


@subroutine
def after_step(
    condition: Condition, levels: Levels, wait: float, action: int, pool: Any, actions: Any
) -> Condition:
    """Let the aftermaths and the frailty fade over a stretch, and then take the action."""
    shape, kept = frailty_shape(levels), kept_of_frailty(levels, wait)
    alpha, beta = shape + kept * (condition.alpha - shape), shape + kept * (condition.beta - shape)
    cm = left_after(condition.after_cm, condition.cm_time, wait), condition.cm_time
    pm = left_after(condition.after_pm, condition.pm_time, wait), condition.pm_time
    if action == REPLACE:
        cm = pm = 0.0, 0.0
    elif action >= CM:
        own = actions[action - CM]
        fresh = pooled(pool, own[EXTRA_SLOT]), pooled(pool, own[EXTRA_TIME_SLOT])
        cm, pm = (cm, fresh) if action >= FIRST_PM else (fresh, pm)
    since_pm = 0.0 if action == REPLACE or action >= FIRST_PM else condition.since_pm + wait
    return Condition(*cm, *pm, alpha, beta, since_pm)
