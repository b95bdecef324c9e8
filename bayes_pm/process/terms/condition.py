"""The terms as the kernels hold them, and what they do to one stretch of time."""

import math
from typing import NamedTuple

from bayes_pm.process.baselines import loglinear
from bayes_pm.process.baselines.curve import LOGLINEAR, WEIBULL, Curve
from bayes_pm.process.baselines.switch import (
    cumulative_intensity,
    integral,
    intensity,
    time_to_accumulate,
)
from bayes_pm.process.compiled.elementary import less_arctan, lone_expm1
from bayes_pm.process.compiled.jit import inlined, subroutine
from bayes_pm.process.compiled.records import replaced
from bayes_pm.process.compiled.roots import NEARLY, halley
from bayes_pm.process.compiled.state import State
from bayes_pm.process.terms.frailty import Frailty

_LEAST_SD = 1e-6
_SLIGHT = 1e-5  # a relative miss, which one more step of Newton's method squares
_MOST_RISE = 300.0  # of a log-linear hazard's logarithm, beyond which a product may overflow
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
def hidden_wear(life: float, since_pm: float) -> tuple[float, float, float]:
    """Return the failures that hidden wear has brought since a PM, its rate, and its bend.

    It begins as a Weibull hazard of shape 3 and scale ``life``, and levels off. The bend is the
    slope of the rate's logarithm against that of the time.
    """
    if not life > 0.0:
        return 0.0, 0.0, 0.0
    x = since_pm * (1.0 / (_LEVELS_OFF * life))
    bend = 2.0 / (1.0 + x * x)
    rate = 1.5 * _LEVELS_OFF**2 / life * x * x * bend
    return 3.0 * _LEVELS_OFF**3 * less_arctan(x), rate, bend


@inlined
def frailty_of(condition: Condition, levels: Levels) -> Frailty:
    fading = 1.0 / levels.frailty_span if levels.frailty_span > 0.0 else 0.0
    return Frailty(condition.alpha, condition.beta, frailty_shape(levels), fading)


class _Origin(NamedTuple):
    """What every look ahead from one moment needs, worked out once."""

    wear: float  # since age zero, under a power law
    wear_rate: float
    slope: float  # of the logarithm of that rate, under a log-linear law
    hidden: float
    hidden_rate: float
    cm_speed: float  # at which the aftermaths fade
    pm_speed: float


@inlined
def _is_power_law(curve: Curve, state: State) -> bool:
    return curve.code == WEIBULL and state.offset == 0.0 and state.age >= 0.0


@inlined
def _is_log_linear(curve: Curve, state: State) -> bool:
    return curve.code == LOGLINEAR and state.offset == 0.0


@inlined
def _power_law(curve: Curve, state: State, time: float) -> tuple[float, float]:
    """Return the wear from age zero until ``time`` from now, and its rate then, by one power."""
    wear = integral(replaced(curve, "code", WEIBULL), replaced(state, "age", 0.0), state.age + time)
    return curve.factor * wear.value, curve.factor * wear.age


@inlined
def _origin(curve: Curve, state: State, levels: Levels, condition: Condition) -> _Origin:
    wear = rate = slope = 0.0
    if _is_power_law(curve, state):
        wear, rate = _power_law(curve, state, 0.0)
    elif _is_log_linear(curve, state):
        now = loglinear.log_hazard(curve, state, 0.0)
        rate, slope = curve.factor * math.exp(now.value), now.age
    hidden = hidden_wear(levels.hidden_life, condition.since_pm)
    cm_speed = 1.0 / condition.cm_time if condition.after_cm > 0.0 else 0.0
    pm_speed = 1.0 / condition.pm_time if condition.after_pm > 0.0 else 0.0
    return _Origin(wear, rate, slope, hidden[0], hidden[1], cm_speed, pm_speed)


@subroutine
def _any_wear(curve: Curve, state: State, time: float) -> tuple[float, float]:
    return cumulative_intensity(curve, state, time), intensity(curve, state, time)


@inlined
def _wear_ahead(
    curve: Curve, state: State, origin: _Origin, time: float
) -> tuple[float, float, float]:
    """Return the wear over the next ``time``, its rate then, and the rate's slope or NaN."""
    if _is_power_law(curve, state) and state.age + time > 0.0:
        wear, rate = _power_law(curve, state, time)
        return wear - origin.wear, rate, rate * (curve.numbers[0] - 1.0) / (state.age + time)
    rise = origin.slope * time
    if 0.0 < abs(rise) < _MOST_RISE and 0.0 < origin.wear_rate < math.inf:
        # Each form of the factor keeps its digits: one near 1, and one near 0.
        growth = lone_expm1(rise)
        rate = origin.wear_rate * (1.0 + growth if rise > -1.0 else math.exp(rise))
        return origin.wear_rate * (growth / origin.slope), rate, rate * origin.slope
    wear, rate = _any_wear(curve, state, time)
    return wear, rate, math.nan


@inlined
def _ahead(
    curve: Curve, state: State, levels: Levels, condition: Condition, origin: _Origin, time: float
) -> tuple[float, float, float]:
    """Return L over the next ``time``, and two derivatives then. The second may be NaN."""
    wear, wear_rate, wear_bend = _wear_ahead(curve, state, origin, time)
    area, rate, bend = levels.background * time, levels.background, 0.0
    for pending, speed in (
        (condition.after_cm, origin.cm_speed),
        (condition.after_pm, origin.pm_speed),
    ):
        if pending > 0.0:
            left = pending * math.exp(-time * speed)
            area, rate, bend = area + (pending - left), rate + left * speed, bend - left * speed**2
    if levels.hidden_life > 0.0:
        since_pm = condition.since_pm + time
        hidden, hidden_rate, hidden_bend = hidden_wear(levels.hidden_life, since_pm)
        area, rate = area + (hidden - origin.hidden), rate + hidden_rate
        bend += hidden_rate * hidden_bend / since_pm
    factor = curve.factor
    return wear + factor * area, wear_rate + factor * rate, wear_bend + factor * bend


@inlined
def _time_to_bring(pending: float, mean_time: float, amount: float) -> float:
    return -mean_time * math.log1p(-amount / pending) if amount < pending else math.inf


@subroutine
def _latest(curve: Curve, state: State, levels: Levels, condition: Condition, area: float) -> float:
    """Return a time by which L has reached ``area``; inf if no part gets there by itself."""
    # No sooner than the sum, each part would get there by itself.
    high, own = time_to_accumulate(curve, state, area), area / curve.factor
    high = min(high, own / levels.background if levels.background > 0.0 else math.inf)
    if levels.hidden_life > 0.0:  # once it levels off, it brings over one failure a life
        high = min(high, levels.hidden_life * (_LEVELS_OFF + own))
    high = min(high, _time_to_bring(condition.after_cm, condition.cm_time, own))
    return min(high, _time_to_bring(condition.after_pm, condition.pm_time, own))


@inlined
def _first_guess(
    curve: Curve, levels: Levels, condition: Condition, origin: _Origin, area: float
) -> float:
    """Take the lasting parts at their present rate, and the aftermaths as soon over."""
    lasting = origin.wear_rate + curve.factor * (origin.hidden_rate + levels.background)
    cm, pm = curve.factor * condition.after_cm, curve.factor * condition.after_pm
    rate = lasting + cm * origin.cm_speed + pm * origin.pm_speed
    time = max(area / rate, (area - cm - pm) / lasting)
    return halley(time, time * origin.slope * origin.wear_rate / lasting) if lasting > 0.0 else time


@inlined
def until_area(
    curve: Curve, state: State, levels: Levels, condition: Condition, area: float, limit: float
) -> tuple[float, float, float]:
    """Return when L reaches ``area`` or, if not by ``limit``, inf with L and its slope there.

    Most searches end well short of the limit, so L is found there only by one that gets to it.
    """
    low, high = 0.0, limit
    if limit == math.inf:
        if area == math.inf:
            return math.inf, math.inf, math.inf
        high = _latest(curve, state, levels, condition, area)
        if high == math.inf:  # only parts that run out are left
            high = limit = 40.0 * max(condition.cm_time, condition.pm_time) + 1e6 * state.clock
    origin = _origin(curve, state, levels, condition)
    time = _first_guess(curve, levels, condition, origin, area)
    time = time if 0.0 < time < high else high
    for _ in range(200):
        reached, rate, bend = _ahead(curve, state, levels, condition, origin, time)
        if math.isnan(reached) or (time == limit and reached <= area):
            return math.inf, reached, rate
        if not abs(reached - area) > 1e-10 * area or high - low <= 1e-13 * high:
            break
        if reached < area:
            low = time
        else:  # the limit no longer matters
            high, limit = time, math.inf
        step = (area - reached) / rate
        growth = step * bend / rate
        step, close = halley(step, growth), NEARLY if abs(growth) < NEARLY else _SLIGHT
        time += step
        if low < time < high:
            if abs(step) < close * time:
                break
        elif limit < math.inf:
            time = limit
        elif low == 0.0 and reached < math.inf:  # a chord, which suits a falling intensity
            time = high * area / reached
        else:
            time = (low + high) / 2.0
        if reached > 2.0 * area:  # steep wear, down which the steps would only creep
            time = min(time, _latest(curve, state, levels, condition, area))
    return time, area, 0.0


@subroutine
def _until_area(
    curve: Curve, state: State, levels: Levels, condition: Condition, area: float, limit: float
) -> tuple[float, float, float]:
    """One compiled copy, for all callers but the simulator's inner loop."""
    return until_area(curve, state, levels, condition, area, limit)


@inlined
def time_to_area(
    curve: Curve, state: State, levels: Levels, condition: Condition, area: float, limit: float
) -> float:
    """Return when L reaches ``area``, which is known to be before ``limit``; inf if never."""
    return min(_until_area(curve, state, levels, condition, area, limit)[0], limit)


@inlined
def area_and_rate(
    curve: Curve, state: State, levels: Levels, condition: Condition, time: float
) -> tuple[float, float]:
    """Return L over the next ``time`` and its slope then, without the swing."""
    return _until_area(curve, state, levels, condition, math.inf, time)[1:]
