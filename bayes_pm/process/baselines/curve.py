"""A baseline as the kernels hold it."""

import math
from typing import NamedTuple

from bayes_pm.process.compiled import elementary
from bayes_pm.process.compiled.jit import inlined
from bayes_pm.process.compiled.state import State

WEIBULL, LOGLINEAR = range(2)  # any other code is the key of a formula
MOST_PARAMETERS = 6
UNUSED = (0.0,) * (MOST_PARAMETERS - 2)  # by a baseline with two


class Curve(NamedTuple):
    """A baseline at given parameters, times a constant that belongs to the unit."""

    code: int
    numbers: tuple[float, ...]  # the parameters, and then whatever the baseline prepares from them
    log_factor: float
    factor: float
    in_bulk: bool  # used in a loop that takes several intervals at once


class Partials(NamedTuple):
    """A quantity with its derivatives by the state and by the baseline's parameters."""

    value: float
    age: float
    log_speed: float
    log_multiplier: float
    parameters: tuple[float, ...]


NOTHING = Partials(0.0, 0.0, 0.0, 0.0, (0.0,) * MOST_PARAMETERS)


@inlined
def exp(curve: Curve, x: float) -> float:
    return elementary.exp(x) if curve.in_bulk else math.exp(x)


@inlined
def log(curve: Curve, x: float) -> float:
    return elementary.log(x) if curve.in_bulk else math.log(x)


@inlined
def speed_of(state: State) -> float:
    return 1.0 if state.log_speed == 0.0 else math.exp(state.log_speed)
