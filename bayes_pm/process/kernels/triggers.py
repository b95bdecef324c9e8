"""The numbers of a plan, and when a plan that watches the unit calls for the next PM."""

import math
from typing import Any, NamedTuple

from bayes_pm.events.intervals import FIRST_PM
from bayes_pm.process.baselines.curve import Curve
from bayes_pm.process.baselines.switch import (
    time_to_accumulate,
    time_to_age,
    time_to_intensity,
    virtual_age,
)
from bayes_pm.process.compiled.jit import subroutine
from bayes_pm.process.compiled.state import State, advance
from bayes_pm.process.kernels.rules import RULE_SETTINGS, call_rule


class Triggers(NamedTuple):
    """The numbers of a plan. An infinite limit never triggers."""

    period: float = math.inf  # after which the dates repeat
    restart: bool = False  # whether a replacement restarts the dates
    replace_at: float = math.inf  # time in service
    cycles: float = math.inf  # this PM of a life is a replacement instead
    failure_count: float = math.inf  # since the last planned action
    failure_action: int = FIRST_PM
    pm_action: int = FIRST_PM  # what the limits below call for
    delay: float = math.inf
    slope: float = 0.0
    age_limit: float = math.inf
    intensity_limit: float = math.inf
    hazard_limit: float = math.inf  # cumulative intensity since the last action
    min_gap: float = 0.0
    watches: bool = False  # whether the planning model's state is needed
    rule_address: int = 0
    rule_settings: tuple[float, ...] = (0.0,) * RULE_SETTINGS


@subroutine
def watched_wait(
    triggers: Triggers,
    curve: Curve,
    now: State,
    counts: tuple[float, float, float],
    refused: Any,
) -> float:
    """Return the time from now to the PM, from the planning model's state alone.

    ``counts`` are the time in service, the PMs in it and the failures since the last. If the rule
    gives no time, the result is NaN and ``refused`` receives what the rule saw.
    """
    state = advance(now, -min(now.piece, now.age))  # a rule is applied at the last action
    age = virtual_age(state)
    wait = triggers.delay - triggers.slope * age
    if triggers.age_limit < math.inf:
        wait = min(wait, time_to_age(state, triggers.age_limit))
    if triggers.intensity_limit < math.inf:
        wait = min(wait, time_to_intensity(curve, state, triggers.intensity_limit))
    if triggers.hazard_limit < math.inf:
        wait = min(wait, time_to_accumulate(curve, state, triggers.hazard_limit))
    if triggers.rule_address != 0:
        in_service, pms, failures = counts
        seen = (in_service - now.piece, pms, failures, age)
        asked = call_rule(triggers.rule_address, seen + triggers.rule_settings)
        if not asked >= 0.0:
            for k, number in enumerate(seen):
                refused[k] = number
            return math.nan
        wait = min(wait, asked)
    return max(max(wait, triggers.min_gap) - now.piece, 0.0)
