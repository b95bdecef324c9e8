"""Apply an action of whichever effect, and carry derivatives back through it.

Likelihood, simulation and plots all go through `apply_effect`.
"""

from typing import Any

from bayes_pm.process.baselines.curve import Curve
from bayes_pm.process.compiled.jit import inlined
from bayes_pm.process.compiled.records import replaced
from bayes_pm.process.compiled.state import NEW, Adjoint, State
from bayes_pm.process.effects import (
    age_reduction,
    calabria_pulcini,
    global_age,
    intensity_reduction,
    renewal,
    traced,
)
from bayes_pm.process.effects.action import (
    ARA_INF_GLOBAL,
    ARI_INF_GLOBAL,
    CP,
    GFRR,
    HYBRID,
    OTHER_QUALITIES,
    PERFECT,
    Action,
)


@inlined
def close_piece(state: State, pieces: Any) -> None:
    """Put the interval that just ended at the head of the remembered pieces."""
    for k in range(len(pieces) - 1, 0, -1):
        pieces[k] = pieces[k - 1]
    if len(pieces) > 0:
        pieces[0] = state.piece


@inlined
def apply_effect(action: Action, curve: Curve, state: State, pieces: Any) -> State:
    """Return the state after an action, and update ``pieces``, which `close_piece` prepared.

    ``pieces`` holds the newest pieces of the age; it is empty unless some effect is ARA with
    a memory of two or more.
    """
    code, is_cm = action.code, action.is_cm
    if code <= HYBRID:
        state = age_reduction.apply_effect(action, state, pieces)
    elif code <= GFRR:
        for k in range(len(pieces)):
            pieces[k] = 0.0
        if code == PERFECT:
            return NEW
        state = renewal.apply_effect(action, state)
    elif code <= CP:
        state = calabria_pulcini.apply_effect(action, state)
    elif code <= ARA_INF_GLOBAL:
        state = global_age.apply_effect(action, curve, state)
    elif code <= ARI_INF_GLOBAL:
        state = intensity_reduction.apply_effect(action, curve, state)
    else:
        state = traced.apply_effect(action, curve, state)
    return State(
        state.age,
        state.log_speed,
        state.log_multiplier,
        state.offset,
        state.clock,
        state.memory,
        is_cm * state.since_pm,
        0.0,
        is_cm * (state.repairs_since_pm + 1.0),
        state.repairs + is_cm,
        state.pms + (1.0 - is_cm),
    )


@inlined
def pull_back_effect(
    action: Action,
    curve: Curve,
    state: State,
    pieces: Any,
    after: Adjoint,
    by_pieces: Any,
    by_curve: Any,
) -> tuple[Adjoint, tuple[float, ...]]:
    """Carry derivatives back through `close_piece` and `apply_effect`.

    ``state`` and ``pieces`` are what `apply_effect` was given. Returns the derivatives by that
    state and by the qualities, updates ``by_pieces``, and adds to ``by_curve`` those by the
    baseline's parameters.
    """
    code, by_rho, by_theta = action.code, 0.0, 0.0
    by = replaced(after, "since_pm", after.since_pm * action.is_cm)
    if code <= HYBRID:
        by, by_rho, by_theta = age_reduction.pull_back(action, state, pieces, by, by_pieces)
    elif code <= GFRR:
        for k in range(len(by_pieces)):
            by_pieces[k] = 0.0
        by, by_theta = renewal.pull_back(action, by)
    elif code <= CP:
        by_rho = calabria_pulcini.by_rho(action, by)
    elif code <= ARA_INF_GLOBAL:
        by, by_rho = global_age.pull_back(action, curve, state, by)
    elif code <= ARI_INF_GLOBAL:
        by, by_rho = intensity_reduction.pull_back(action, curve, state, by, by_curve)
    else:  # never paired with an effect that remembers pieces
        return traced.pull_back(action, curve, state, by, by_curve)
    for k in range(len(by_pieces)):
        by_pieces[k] = by_pieces[k + 1] if k + 1 < len(by_pieces) else 0.0
    return by, (by_rho, by_theta, *OTHER_QUALITIES)
