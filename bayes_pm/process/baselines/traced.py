"""A baseline that is a formula: the routines that it is turned into, and the kernels' calls."""

import math
from typing import Any

from bayes_pm.process.baselines.curve import MOST_PARAMETERS, Curve, Partials, speed_of
from bayes_pm.process.compiled.jit import inlined, subroutine
from bayes_pm.process.compiled.state import State
from bayes_pm.process.formulas.derivatives import derivatives, substituted
from bayes_pm.process.formulas.expression import Expression, apply, select
from bayes_pm.process.formulas.formula import Formula, routine
from bayes_pm.process.formulas.machine_code import address_of, run, run_lanes
from bayes_pm.process.formulas.tracing import inputs

# The routines. All take the parameters first; the first four then take a virtual age.
AS_WRITTEN, HAZARD, INTEGRAL, SLOW_INTEGRAL, INTERVAL, SLOW_INTERVAL = range(6)
_PARTIALS = 4 + MOST_PARAMETERS
_HAZARD_OUTPUTS = 2 + MOST_PARAMETERS
LANES, INTERVAL_INPUTS, INTERVAL_OUTPUTS = 16, MOST_PARAMETERS + 4, 2 * _PARTIALS
# Slow ageing divides the integral by the speed, which would magnify its rounding near age zero.
_SLOW, _ROUNDED = -12.0, 1e-9
_LONGEST_STRIDE, _MOST_STEPS = 20.0, 300


def arguments() -> list[Expression]:
    """Return the inputs that stand for the parameters, and then the one for the age."""
    return inputs(MOST_PARAMETERS + 1)


def baseline_formula(hazard: Expression, integral: Expression) -> Formula:
    """Build the routines from a hazard and its integral, as expressions of `arguments`."""
    *values, age = arguments()
    log_speed, log_multiplier, time = inputs(3, first=MOST_PARAMETERS + 1)
    log_hazard = apply("log", hazard)
    # Where the integral is lost in rounding, the hazard is as good as a power of the age.
    power = 1 + age * derivatives(log_hazard, [age])[0]
    near_zero = select((abs(integral) < _ROUNDED) & (power > 0), age * hazard / power, integral)
    integrals = [select(age <= 0, 0.0, form) for form in (integral, near_zero)]

    def interval(cumulative: Expression) -> list[Expression]:
        start, end = (apply("exp", log_speed) * x for x in (age, age + time))
        rise = substituted(cumulative, age, end) - substituted(cumulative, age, start)
        area = apply("exp", log_multiplier - log_speed) * rise
        log_rate = log_multiplier + substituted(log_hazard, age, end)
        moved = [age, log_speed, log_multiplier, *values]
        return [area, *derivatives(area, moved), log_rate, *derivatives(log_rate, moved)]

    by_age, *by_values = derivatives(hazard, [age, *values])
    return Formula(
        [
            routine([hazard, integral, *derivatives(integral, [age])]),
            routine([hazard, select(age <= 0, 0.0, by_age), *by_values]),
            *(routine([form, *derivatives(form, [age])]) for form in integrals),
            *(routine(interval(form), LANES) for form in integrals),
        ]
    )


@inlined
def set_lane(given: Any, lane: int, curve: Curve, state: State, time: float) -> bool:
    """Lay out an interval for `run_intervals`, and return whether its unit ages slowly."""
    wear = state.age, state.log_speed, state.log_multiplier
    for row, number in enumerate((*curve.numbers, *wear, time)):
        given[row, lane] = number
    return state.log_speed < _SLOW


@inlined
def run_intervals(code: int, slow: bool, given: Any, found: Any) -> bool:
    """Work out `LANES` intervals at once, and return whether this process has the formula."""
    address = address_of(code + (SLOW_INTERVAL if slow else INTERVAL))
    if address != 0:
        run_lanes(address, given, found)
    return address != 0


@inlined
def _partials(own: Any) -> Partials:
    return Partials(
        own[0], own[1], own[2], own[3], (own[4], own[5], own[6], own[7], own[8], own[9])
    )


@inlined
def lane_results(found: Any, lane: int) -> tuple[Partials, Partials]:
    """Return an interval's integral of ``m·h``, and ``log(m·h)`` at its end."""
    return _partials(found[:_PARTIALS, lane]), _partials(found[_PARTIALS:, lane])


@inlined
def hazard(curve: Curve, age: float) -> Partials:
    given = (*curve.numbers, max(age, 0.0))
    found = run(address_of(curve.code + HAZARD), given, _HAZARD_OUTPUTS)
    return Partials(found[0], found[1], 0.0, 0.0, found[2:])


@inlined
def _integral(curve: Curve, state: State, age: float) -> tuple[float, float]:
    """The integral of ``h`` up to a virtual age, and its slope there."""
    address = address_of(curve.code + (SLOW_INTEGRAL if state.log_speed < _SLOW else INTEGRAL))
    return run(address, (*curve.numbers, age), 2)


@subroutine
def area(curve: Curve, state: State, time: float) -> float:
    """Integrate ``m·h`` over the next ``time``; NaN if the integral falls."""
    speed = speed_of(state)
    start = _integral(curve, state, speed * state.age)[0]
    end = _integral(curve, state, speed * (state.age + time))[0]
    if end == math.inf:
        return end
    if end < start - _ROUNDED * (1.0 + abs(start)):
        return math.nan
    return math.exp(state.log_multiplier - state.log_speed) * (end - start)


@subroutine
def time_to_area(curve: Curve, state: State, amount: float) -> float:
    """Invert `area` by Newton's method on logarithmic scales, where a Weibull is a line."""
    speed = speed_of(state)
    low, high = speed * state.age, math.inf
    start, slope = _integral(curve, state, low)
    target = start + amount * math.exp(state.log_speed - state.log_multiplier)
    if not start < target < math.inf:
        return 0.0 if target == start else target
    age, value = low, start
    if low == 0.0:
        age = speed
        value, slope = _integral(curve, state, age)
    for _ in range(_MOST_STEPS):
        if abs(value - target) <= 1e-11 * (target - start) + 4e-16 * target:
            break
        low, high = (age, high) if value < target else (low, age)
        if low > 1e300 or high - low <= 1e-14 * low:
            return math.inf if low > 1e300 else max(low / speed - state.age, 0.0)
        stride = math.log(target / value) * value / (age * slope)
        if not abs(stride) < _LONGEST_STRIDE:
            stride = _LONGEST_STRIDE if value < target else -_LONGEST_STRIDE
        age *= math.exp(stride)
        if not low < age < high:  # halve the bracket, or widen it while it has no end
            age = math.sqrt(max(low, 1e-9 * high)) * math.sqrt(high) if high < math.inf else 2 * low
        value, slope = _integral(curve, state, age)
    return max(age / speed - state.age, 0.0)
