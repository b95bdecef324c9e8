"""A unit's hazard, intensity and their inverses, under whichever baseline it has."""

import math

from bayes_pm.process.baselines import loglinear, traced, weibull
from bayes_pm.process.baselines.curve import (
    LOGLINEAR,
    NOTHING,
    WEIBULL,
    Curve,
    Partials,
    exp,
    speed_of,
)
from bayes_pm.process.compiled.jit import inlined, subroutine
from bayes_pm.process.compiled.records import blend, replaced
from bayes_pm.process.compiled.state import State, unit_of_age

_FIRST_LOOK, _NEXT_LOOK, _MOST_LOOKS = 1e-4, 1.2, 300  # for a level that a formula may pass


@inlined
def make_curve(code: int, numbers: tuple[float, ...], log_factor: float) -> Curve:
    if code == WEIBULL:
        numbers = weibull.prepared(numbers)
    return Curve(code, numbers, log_factor, math.exp(log_factor), False)


@inlined
def is_formula(curve: Curve) -> bool:
    return curve.code > LOGLINEAR


@inlined
def allows_negative_age(curve: Curve) -> bool:
    return curve.code == LOGLINEAR


@inlined
def integral(curve: Curve, state: State, time: float) -> Partials:
    """Integrate ``m·h`` over the next ``time``, under a baseline that is no formula."""
    if curve.code == WEIBULL:
        return weibull.integral(curve, state, time)
    return loglinear.integral(curve, state, time)


@inlined
def log_hazard(curve: Curve, state: State, time: float) -> Partials:
    """Return ``log(m·h)`` after ``time``, likewise."""
    if curve.code == WEIBULL:
        return weibull.log_hazard(curve, state, time)
    return loglinear.log_hazard(curve, state, time)


@inlined
def hazard_inline(curve: Curve, age: float) -> Partials:
    """Return ``h`` itself at a virtual age, likewise."""
    if curve.code == WEIBULL and age <= 0.0:
        return replaced(NOTHING, "value", weibull.hazard_when_new(curve))
    logged = log_hazard(curve, unit_of_age(age), 0.0)
    value = exp(curve, logged.value)
    by_parameters = blend(value, logged.parameters, 0.0, NOTHING.parameters)
    return Partials(value, value * logged.age, 0.0, 0.0, by_parameters)


@subroutine  # a call keeps it out of the way of the effects that do not need it
def hazard(curve: Curve, age: float) -> Partials:
    """Return ``h`` itself at a virtual age."""
    return traced.hazard(curve, age) if is_formula(curve) else hazard_inline(curve, age)


@subroutine
def intensity(curve: Curve, state: State, time: float) -> float:
    """Return the unit's failure intensity after ``time``."""
    age = state.age + time
    if is_formula(curve) or (curve.code == WEIBULL and age <= 0.0):
        raw = hazard(curve, speed_of(state) * age).value * math.exp(state.log_multiplier)
    else:
        raw = math.exp(log_hazard(curve, state, time).value)
    return curve.factor * (raw - state.offset)


@inlined
def cumulative_intensity(curve: Curve, state: State, time: float) -> float:
    """Return the integral of the unit's failure intensity over the next ``time``."""
    if is_formula(curve):
        area = traced.area(curve, state, time)
    else:
        area = integral(curve, state, time).value
    return curve.factor * (area - state.offset * time)


@inlined
def virtual_age(state: State) -> float:
    return state.age * speed_of(state)


@inlined
def time_to_age(state: State, age: float) -> float:
    """Return how long until the virtual age reaches a level; negative if it is past it."""
    return age / speed_of(state) - state.age


@inlined
def _time_to_area(curve: Curve, state: State, amount: float) -> float:
    if curve.code == WEIBULL:
        return weibull.time_to_area(curve, state, amount)
    if curve.code == LOGLINEAR:
        return loglinear.time_to_area(curve, state, amount)
    return traced.time_to_area(curve, state, amount)


@subroutine
def _invert_with_offset(curve: Curve, state: State, amount: float) -> float:
    """Newton's method from above, which cannot overshoot since the hazard rises."""
    time = max(_time_to_area(curve, state, amount / curve.factor), 1e-12 * state.age)
    while cumulative_intensity(curve, state, time) < amount:
        time *= 2.0
        if time == 0.0 or time == math.inf:
            return time
    for _ in range(100):
        excess = cumulative_intensity(curve, state, time) - amount
        step = excess / intensity(curve, state, time)
        if not step > 1e-12 * time:
            break
        time -= step
    return time


@inlined
def time_to_accumulate(curve: Curve, state: State, amount: float) -> float:
    """Return how long the cumulative intensity takes to grow by ``amount``; inf if never."""
    if state.offset != 0.0:
        return _invert_with_offset(curve, state, amount)
    return _time_to_area(curve, state, amount / curve.factor)


@inlined
def _first_passage(curve: Curve, state: State, level: float) -> float:
    """Step forwards until the intensity has passed a level, and then bisect."""
    early, late = 0.0, traced.time_to_area(curve, state, _FIRST_LOOK)
    for _ in range(_MOST_LOOKS):
        if late < math.inf and intensity(curve, state, late) >= level:
            for _ in range(45):
                middle = (early + late) / 2.0
                passed = intensity(curve, state, middle) >= level
                early, late = (early, middle) if passed else (middle, late)
            return late
        early, late = late, late * _NEXT_LOOK
    return math.inf


@subroutine
def time_to_intensity(curve: Curve, state: State, level: float) -> float:
    """Return how long until the intensity is at or above a level; inf if never."""
    if intensity(curve, state, 0.0) >= level:
        return 0.0
    if is_formula(curve):
        return _first_passage(curve, state, level)
    target = math.log(level / curve.factor + state.offset)
    if curve.code == WEIBULL:
        return weibull.time_to_log_hazard(curve, state, target)
    return loglinear.time_to_log_hazard(curve, state, target)
