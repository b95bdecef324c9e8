"""When a rule that watches the unit calls for the next PM."""

import math
from typing import Any, NamedTuple

import numba
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_pm.process.baselines import (
    Baseline,
    time_to_accumulate,
    time_to_age,
    time_to_intensity,
    virtual_age,
)
from bayes_pm.process.compiled.jit import inlined, subroutine
from bayes_pm.process.compiled.state import State, advance


class Triggers(NamedTuple):
    """The numbers of a plan. An infinite limit never triggers."""

    period: float  # after which the dates repeat
    restart: float  # 1 if a replacement restarts the dates
    replace_at: float  # time in service
    cycles: float  # this PM of a life is a replacement instead
    failure_count: float  # since the last planned action
    failure_action: float
    pm_action: float  # what the rules below call for
    delay: float
    slope: float
    age_limit: float
    intensity_limit: float
    hazard_limit: float  # cumulative intensity since the last action
    min_gap: float
    watches: float  # 1 if the planning model's state is needed
    custom_rule: float  # address of a compiled function, or 0
    rule_settings: tuple[float, ...]


class UnitView(NamedTuple):
    """What a planner can see of a unit just after an action.

    Attributes
    ----------
    time_in_service : float
        Since the unit was installed or last replaced.
    pms : float
        PMs in that time.
    failures : float
        Failures since the last PM or replacement.
    virtual_age : float
        By the planning model.
    """

    time_in_service: float
    pms: float
    failures: float
    virtual_age: float


_DOUBLE = numba.float64
RULE_SETTINGS = 4
RULE_SIGNATURE = _DOUBLE(*[_DOUBLE] * (len(UnitView._fields) + RULE_SETTINGS))


@intrinsic
def _call_rule(typing_context: Any, address: Any, numbers: Any) -> Any:
    # Calling by address keeps the simulator's machine code independent of the user's rule.
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from llvmlite import ir

        function_type = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * numbers.count)
        function = builder.inttoptr(arguments[0], function_type.as_pointer())
        return builder.call(function, cgutils.unpack_tuple(builder, arguments[1]))

    return _DOUBLE(numba.int64, numbers), generate


@inlined
def load_triggers(v: Any) -> Triggers:
    first = (v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7])
    rest = (v[8], v[9], v[10], v[11], v[12], v[13], v[14], (v[15], v[16], v[17], v[18]))
    return Triggers(*(first + rest))


@subroutine
def watched_wait(
    triggers: Triggers,
    baseline: Baseline,
    now: State,
    in_service: float,
    pms: float,
    failures: float,
) -> float:
    """Return the time from now to the PM, from the planning model's state alone."""
    state = advance(now, -min(now.piece, now.age))  # a rule is applied at the last action
    age = virtual_age(state)
    wait = triggers.delay - triggers.slope * age
    if triggers.age_limit < math.inf:
        wait = min(wait, time_to_age(state, triggers.age_limit))
    if triggers.intensity_limit < math.inf:
        wait = min(wait, time_to_intensity(baseline, state, triggers.intensity_limit))
    if triggers.hazard_limit < math.inf:
        wait = min(wait, time_to_accumulate(baseline, state, triggers.hazard_limit))
    if triggers.custom_rule > 0.0:
        seen = (in_service - now.piece, pms, failures, age)
        asked = _call_rule(int(triggers.custom_rule), seen + triggers.rule_settings)
        if not asked >= 0.0:
            return math.nan
        wait = min(wait, asked)
    return max(max(wait, triggers.min_gap) - now.piece, 0.0)
