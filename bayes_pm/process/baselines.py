"""The two baseline hazards: values, integrals, derivatives and inverses."""

import math
from typing import NamedTuple

from bayes_pm.process.compiled.elementary import exp, log, one_minus_exp
from bayes_pm.process.compiled.jit import inlined, subroutine
from bayes_pm.process.compiled.state import State, unit_of_age

WEIBULL = 0
LOGLINEAR = 1


class Baseline(NamedTuple):
    """A baseline at given parameters, times a constant that belongs to the unit."""

    kind: int
    first: float  # shape or log_rate
    second: float  # scale or slope
    log_shape: float
    log_scale: float
    log_factor: float
    factor: float
    in_bulk: bool  # used in a loop that takes several intervals at once


class Partials(NamedTuple):
    """A quantity with its derivatives by the state and by the baseline's two parameters."""

    value: float
    age: float
    log_speed: float
    log_multiplier: float
    first: float
    second: float


@inlined
def make_baseline(kind: int, first: float, second: float, log_factor: float) -> Baseline:
    log_shape = math.log(first) if kind == WEIBULL else 0.0
    log_scale = math.log(second) if kind == WEIBULL else 0.0
    factor = math.exp(log_factor)
    return Baseline(kind, first, second, log_shape, log_scale, log_factor, factor, False)


@inlined
def _exp(baseline: Baseline, x: float) -> float:
    return exp(x) if baseline.in_bulk else math.exp(x)


@inlined
def _log(baseline: Baseline, x: float) -> float:
    return log(x) if baseline.in_bulk else math.log(x)


@inlined
def _weibull_level(baseline: Baseline, state: State) -> float:
    return state.log_multiplier + (baseline.first - 1.0) * state.log_speed


@inlined
def _speed(state: State) -> float:
    return 1.0 if state.log_speed == 0.0 else math.exp(state.log_speed)


@inlined
def _speed_under(baseline: Baseline, state: State) -> float:
    return exp(state.log_speed) if baseline.in_bulk else _speed(state)


@inlined
def _weibull_integral(baseline: Baseline, state: State, age: float) -> Partials:
    """The integral of ``m·h`` from age zero."""
    if age <= 0.0:
        return Partials(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    shape = baseline.first
    log_age = _log(baseline, age) - baseline.log_scale
    value = _exp(baseline, shape * log_age + _weibull_level(baseline, state))
    return Partials(
        value,
        shape * value / age,
        (shape - 1.0) * value,
        value,
        (log_age + state.log_speed) * value,
        -shape * value * (1.0 / baseline.second),
    )


@inlined
def integral(baseline: Baseline, state: State, time: float) -> Partials:
    """Integrate ``m·h`` over the next ``time``."""
    if baseline.kind == WEIBULL:
        start = _weibull_integral(baseline, state, state.age)
        end = _weibull_integral(baseline, state, state.age + time)
        return Partials(
            end.value - start.value,
            end.age - start.age,
            end.log_speed - start.log_speed,
            end.log_multiplier - start.log_multiplier,
            end.first - start.first,
            end.second - start.second,
        )
    speed = _speed_under(baseline, state)
    slope = baseline.second * speed
    rise = slope * time
    # Factoring out the higher end keeps 0·inf away; the series keeps slope = 0 accurate.
    steep = abs(rise)
    if steep < 1e-4:
        share, centre = 1.0 - steep / 2.0 + steep * steep / 6.0, 0.5 + steep / 12.0
    else:
        drop = one_minus_exp(steep) if baseline.in_bulk else -math.expm1(-steep)
        share, centre = drop / steep, 1.0 / drop - 1.0 / steep
    peak = _exp(
        baseline, baseline.first + state.log_multiplier + slope * state.age + max(rise, 0.0)
    )
    value = peak * time * share
    by_slope = value * (state.age + time * (centre if rise > 0.0 else 1.0 - centre))
    return Partials(value, slope * value, slope * by_slope, value, value, speed * by_slope)


@inlined
def log_hazard(baseline: Baseline, state: State, time: float) -> Partials:
    """Return ``log(m·h)`` after ``time``; under Weibull the age must then be positive."""
    age = state.age + time
    if baseline.kind == WEIBULL:
        shape = baseline.first
        log_age = _log(baseline, age) - baseline.log_scale
        constant = baseline.log_shape - baseline.log_scale + _weibull_level(baseline, state)
        return Partials(
            constant + (shape - 1.0) * log_age,
            (shape - 1.0) / age,
            shape - 1.0,
            1.0,
            1.0 / shape + log_age + state.log_speed,
            -shape * (1.0 / baseline.second),
        )
    speed = _speed_under(baseline, state)
    slope = baseline.second * speed
    value = baseline.first + state.log_multiplier + slope * age
    return Partials(value, slope, slope * age, 1.0, 1.0, speed * age)


@inlined
def hazard_inline(baseline: Baseline, age: float) -> Partials:
    """Return ``h`` itself at an age, for the effects that act on the intensity."""
    if baseline.kind == WEIBULL and age <= 0.0:
        shape = baseline.first
        at_zero = 0.0 if shape > 1.0 else math.inf if shape < 1.0 else 1.0 / baseline.second
        return Partials(at_zero, 0.0, 0.0, 0.0, 0.0, 0.0)
    logged = log_hazard(baseline, unit_of_age(age), 0.0)
    value = _exp(baseline, logged.value)
    return Partials(
        value, value * logged.age, 0.0, 0.0, value * logged.first, value * logged.second
    )


hazard = subroutine(hazard_inline.py_func)  # a call keeps it out of the other effects' way


@inlined
def intensity(baseline: Baseline, state: State, time: float) -> float:
    """Return the unit's failure intensity after ``time``."""
    if baseline.kind == WEIBULL and state.age + time <= 0.0:
        raw = hazard(baseline, 0.0).value * math.exp(_weibull_level(baseline, state))
    else:
        raw = math.exp(log_hazard(baseline, state, time).value)
    return baseline.factor * (raw - state.offset)


@inlined
def cumulative_intensity(baseline: Baseline, state: State, time: float) -> float:
    """Return the integral of the unit's failure intensity over the next ``time``."""
    return baseline.factor * (integral(baseline, state, time).value - state.offset * time)


@inlined
def virtual_age(state: State) -> float:
    return state.age * _speed(state)


@inlined
def time_to_age(state: State, age: float) -> float:
    """Return how long until the virtual age reaches a level; negative if it is past it."""
    return age / _speed(state) - state.age


@inlined
def _invert_integral(baseline: Baseline, state: State, amount: float) -> float:
    if baseline.kind == WEIBULL:
        total = _weibull_integral(baseline, state, state.age).value + amount
        log_age = (math.log(total) - _weibull_level(baseline, state)) * (1.0 / baseline.first)
        return max(math.exp(log_age + baseline.log_scale) - state.age, 0.0)
    slope = baseline.second * _speed(state)
    log_rate = baseline.first + state.log_multiplier + slope * state.age
    at_constant_rate = amount * math.exp(-log_rate)
    if slope == 0.0:
        return at_constant_rate
    if slope * at_constant_rate <= -1.0:
        return math.inf
    if at_constant_rate == math.inf:
        return (math.log(amount * slope) - log_rate) / slope
    return math.log1p(slope * at_constant_rate) / slope


@subroutine
def _invert_with_offset(baseline: Baseline, state: State, amount: float) -> float:
    """Newton's method from above, which cannot overshoot since the hazard rises."""
    time = max(_invert_integral(baseline, state, amount / baseline.factor), 1e-12 * state.age)
    while cumulative_intensity(baseline, state, time) < amount:
        time *= 2.0
        if time == 0.0 or time == math.inf:
            return time
    for _ in range(100):
        excess = cumulative_intensity(baseline, state, time) - amount
        step = excess / intensity(baseline, state, time)
        if not step > 1e-12 * time:
            break
        time -= step
    return time


@inlined
def time_to_accumulate(baseline: Baseline, state: State, amount: float) -> float:
    """Return how long the cumulative intensity takes to grow by ``amount``; inf if never."""
    if state.offset != 0.0:
        return _invert_with_offset(baseline, state, amount)
    return _invert_integral(baseline, state, amount / baseline.factor)


@subroutine
def time_to_intensity(baseline: Baseline, state: State, level: float) -> float:
    """Return how long until the intensity is at or above a level; inf if never."""
    if intensity(baseline, state, 0.0) >= level:
        return 0.0
    log_target = math.log(level / baseline.factor + state.offset)
    if baseline.kind == WEIBULL:
        if baseline.first <= 1.0:
            return math.inf
        at_scale = log_hazard(baseline, state, baseline.second - state.age).value
        return (
            baseline.second * math.exp((log_target - at_scale) / (baseline.first - 1)) - state.age
        )
    now = log_hazard(baseline, state, 0.0)
    return (log_target - now.value) / now.age if now.age > 0.0 else math.inf
