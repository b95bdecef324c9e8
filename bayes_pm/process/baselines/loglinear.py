"""The log-linear hazard, or Gompertz law.

References
----------
Syamsundar, A., Naikan, V. N. A. and Wu, S. Estimating maintenance effectiveness of a repairable
system under time-based preventive maintenance.
"""

import math
from typing import Any

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.process.baselines.baseline import Baseline, Roles, Values
from bayes_pm.process.baselines.curve import LOGLINEAR, UNUSED, Curve, Partials, exp, speed_of
from bayes_pm.process.compiled import elementary
from bayes_pm.process.compiled.jit import inlined
from bayes_pm.process.compiled.state import State
from bayes_pm.process.parameter import normal

_LOG_HAZARDS = np.linspace(-24, 3.5, 56)  # nodes for the mean life


class LogLinear(Baseline):
    """``exp(log_rate + slope·age)``."""

    name, switch_code = "loglinear", LOGLINEAR
    parameters = {
        "log_rate": normal(2, time=-1, log=True),
        "slope": normal(2, time=-1, neutral=0),
    }
    rising = {"slope": 0.0}
    allows_negative_age = True
    life_roles = Roles(level="log_rate", wear="slope")

    def hazard(self, age: Any, log_rate: Any, slope: Any) -> Any:
        return np.exp(log_rate if slope == 0 else log_rate + slope * age)

    def cumulative_hazard(self, age: Any, log_rate: Any, slope: Any) -> Any:
        return np.exp(log_rate) * (age if slope == 0 else np.expm1(slope * age) / slope)

    def typical_life(self, values: Values) -> float:
        steady, slope = np.exp(-values["log_rate"]), values["slope"]
        return float(np.log1p(slope * steady) / slope if slope > 0 else steady)

    def may_stop_failing(self, values: Values) -> Any:
        return values["slope"] < 0

    def multiplied(self, values: Values, log_factor: Any) -> dict[str, Any]:
        return {"log_rate": values["log_rate"] + log_factor}

    def log_life(self, share: float | None, log_level: Floats, wear: Floats) -> Floats:
        hazards = np.exp(_LOG_HAZARDS) if share is None else np.array([-np.log1p(-share)])
        weights = hazards * np.exp(-hazards)
        growth = np.logaddexp(0, np.log(np.outer(wear, hazards)) + log_level[:, None])
        return np.log(growth / wear[:, None] @ weights / weights.sum())


@inlined
def _speed(curve: Curve, state: State) -> float:
    return elementary.exp(state.log_speed) if curve.in_bulk else speed_of(state)


@inlined
def integral(curve: Curve, state: State, time: float) -> Partials:
    """Integrate ``m·h`` over the next ``time``."""
    log_rate, slope = curve.numbers[:2]
    speed = _speed(curve, state)
    slope *= speed
    rise = slope * time
    # Factoring out the higher end keeps 0·inf away; the series keeps slope = 0 accurate.
    steep = abs(rise)
    if steep < 1e-4:
        share, centre = 1.0 - steep / 2.0 + steep * steep / 6.0, 0.5 + steep / 12.0
    else:
        drop = elementary.one_minus_exp(steep) if curve.in_bulk else -elementary.lone_expm1(-steep)
        share, centre = drop / steep, 1.0 / drop - 1.0 / steep
    peak = exp(curve, log_rate + state.log_multiplier + slope * state.age + max(rise, 0.0))
    value = peak * time * share
    by_slope = value * (state.age + time * (centre if rise > 0.0 else 1.0 - centre))
    by_parameters = value, speed * by_slope
    return Partials(value, slope * value, slope * by_slope, value, by_parameters + UNUSED)


@inlined
def log_hazard(curve: Curve, state: State, time: float) -> Partials:
    """Return ``log(m·h)`` after ``time``."""
    log_rate, slope = curve.numbers[:2]
    age, speed = state.age + time, _speed(curve, state)
    slope *= speed
    value, by_parameters = log_rate + state.log_multiplier + slope * age, (1.0, speed * age)
    return Partials(value, slope, slope * age, 1.0, by_parameters + UNUSED)


@inlined
def time_to_area(curve: Curve, state: State, amount: float) -> float:
    now = log_hazard(curve, state, 0.0)
    slope, at_constant_rate = now.age, amount * math.exp(-now.value)
    if slope == 0.0:
        return at_constant_rate
    if slope * at_constant_rate <= -1.0:
        return math.inf
    if at_constant_rate == math.inf:
        return (math.log(amount * slope) - now.value) / slope
    return math.log1p(slope * at_constant_rate) / slope


@inlined
def time_to_log_hazard(curve: Curve, state: State, target: float) -> float:
    now = log_hazard(curve, state, 0.0)
    return (target - now.value) / now.age if now.age > 0.0 else math.inf
