"""The terms as the kernels hold them, and what they do to one stretch of time."""

import math
from typing import NamedTuple

from bayes_pm.process.baselines.curve import Curve
from bayes_pm.process.baselines.switch import cumulative_intensity, intensity, time_to_accumulate
from bayes_pm.process.compiled.jit import inlined, subroutine
from bayes_pm.process.compiled.state import State
from bayes_pm.process.terms.frailty import Frailty

_LEAST_SD = 1e-6
_LEVELS_OFF = 3.0  # in hidden lives: by then repairs are renewing what wears


class Levels(NamedTuple):
    """The terms' parameters that belong to no action. A term that is absent has 0."""

    background: float
    frailty_sd: float
    frailty_span: float
    warning_time: float
    swing_sd: float
    hidden_life: float
    frailty_start: float


class Condition(NamedTuple):
    """What the past leaves to the terms. All zero for a new unit, whose frailty is not yet seen."""

    after_cm: float  # the failures that the last repair has still to bring
    cm_time: float
    after_pm: float
    pm_time: float
    alpha: float
    beta: float
    since_pm: float


LEVELS_SIZE, CONDITION_SIZE = len(Levels._fields), len(Condition._fields)


@inlined
def frailty_shape(levels: Levels) -> float:
    """Return k, at which alpha and beta start; 0 for no frailty."""
    return 1.0 / levels.frailty_sd**2 if levels.frailty_sd > _LEAST_SD else 0.0


@inlined
def first_level(levels: Levels) -> float:
    return levels.frailty_start if levels.frailty_start > 0.0 else 1.0


@inlined
def left_after(pending: float, mean_time: float, time: float) -> float:
    return pending * math.exp(-time / mean_time) if pending > 0.0 else 0.0


@inlined
def rate_of(pending: float, mean_time: float) -> float:
    return pending / mean_time if pending > 0.0 else 0.0


@inlined
def hidden_wear(life: float, since_pm: float) -> tuple[float, float, float]:
    """Return the failures that hidden wear has brought since a PM, its rate, and its bend.

    It begins as a Weibull hazard of shape 3 and scale ``life``, and levels off. The bend is the
    slope of the rate's logarithm against that of the time.
    """
    if not life > 0.0:
        return 0.0, 0.0, 0.0
    x = since_pm / (_LEVELS_OFF * life)
    area = x - math.atan(x) if x > 0.01 else x**3 * (1 / 3 - x * x * (1 / 5 - x * x / 7))
    bend = 2.0 / (1.0 + x * x)
    return 3.0 * _LEVELS_OFF**3 * area, 1.5 * _LEVELS_OFF**2 * x * x * bend / life, bend


@inlined
def frailty_of(condition: Condition, levels: Levels) -> Frailty:
    fading = 1.0 / levels.frailty_span if levels.frailty_span > 0.0 else 0.0
    return Frailty(condition.alpha, condition.beta, frailty_shape(levels), fading)


@subroutine
def area_and_rate(
    curve: Curve, state: State, levels: Levels, condition: Condition, time: float
) -> tuple[float, float]:
    """Return L over the next ``time`` and its slope then, without the swing."""
    after_cm = left_after(condition.after_cm, condition.cm_time, time)
    after_pm = left_after(condition.after_pm, condition.pm_time, time)
    area = (condition.after_cm - after_cm) + (condition.after_pm - after_pm)
    rate = rate_of(after_cm, condition.cm_time) + rate_of(after_pm, condition.pm_time)
    worn, worn_rate, _ = hidden_wear(levels.hidden_life, condition.since_pm + time)
    worn -= hidden_wear(levels.hidden_life, condition.since_pm)[0]
    area, rate = area + worn + levels.background * time, rate + worn_rate + levels.background
    return (
        cumulative_intensity(curve, state, time) + curve.factor * area,
        intensity(curve, state, time) + curve.factor * rate,
    )


@inlined
def _time_to_bring(pending: float, mean_time: float, amount: float) -> float:
    return -mean_time * math.log1p(-amount / pending) if amount < pending else math.inf


@subroutine
def time_to_area(
    curve: Curve, state: State, levels: Levels, condition: Condition, area: float, limit: float
) -> float:
    """Return when L reaches ``area``, which is known to be before ``limit``; inf if never."""
    # No sooner than the sum, each part would get there by itself.
    high, own = min(time_to_accumulate(curve, state, area), limit), area / curve.factor
    high = min(high, own / levels.background if levels.background > 0.0 else math.inf)
    if levels.hidden_life > 0.0:  # once it levels off, it brings over one failure a life
        high = min(high, levels.hidden_life * (_LEVELS_OFF + own))
    high = min(high, _time_to_bring(condition.after_cm, condition.cm_time, own))
    high = min(high, _time_to_bring(condition.after_pm, condition.pm_time, own))
    if high == math.inf:  # only parts that run out are left
        high = 40.0 * max(condition.cm_time, condition.pm_time) + 1e6 * state.clock
        if not area_and_rate(curve, state, levels, condition, high)[0] > area:
            return math.inf
    low, time = 0.0, high
    for _ in range(200):
        reached, rate = area_and_rate(curve, state, levels, condition, time)
        if not abs(reached - area) > 1e-10 * area or high - low <= 1e-13 * high:
            break
        low, high = (time, high) if reached < area else (low, time)
        time -= (reached - area) / rate
        if not low < time < high:  # a chord from the start, which suits a falling intensity
            time = high * area / reached if low == 0.0 else (low + high) / 2.0
    return time
