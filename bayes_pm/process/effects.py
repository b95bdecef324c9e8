"""What each maintenance effect does to a unit's state, and the derivative of that update.

Likelihood, simulation and plots all go through `apply_effect`.
"""

import math
from typing import Any, NamedTuple

from bayes_pm.process.baselines import WEIBULL, Baseline, Partials, hazard
from bayes_pm.process.compiled.jit import inlined
from bayes_pm.process.compiled.state import State, unit_of_age

# The order matters: up to HYBRID an effect scales pieces of the age, from CANFIELD it moves the
# intensity's offset.
(
    MINIMAL,
    KIJIMA1,
    KIJIMA2,
    ARA_M,
    MALIK,
    HYBRID,
    PERFECT,
    GEOMETRIC,
    GFRR,
    GRA_CP,
    CP,
    ARA1_GLOBAL,
    ARA_INF_GLOBAL,
    CANFIELD,
    CANFIELD_TIME,
    ARI1,
    ARI_INF,
    ARI1_GLOBAL,
    ARI_INF_GLOBAL,
) = range(19)


class Action(NamedTuple):
    """One maintenance action: its effect and its quality."""

    code: int
    memory: int  # m of ARA with memory m
    is_cm: float  # 1 or 0: a factor costs less than a branch that cannot be predicted
    rho: float  # or the restoration time
    theta: float


class Adjoint(NamedTuple):
    """Derivatives of the log-likelihood by the differentiable fields of a `State`."""

    age: float
    log_speed: float
    log_multiplier: float
    offset: float
    clock: float
    memory: float
    since_pm: float


@inlined
def _reach(action: Action, state: State, pieces: Any) -> tuple[int, float, float]:
    """Count the newest pieces an age effect scales; sum them, and those since the last PM."""
    if action.code == KIJIMA2 or action.code == HYBRID:
        return len(pieces), state.age, state.since_pm
    if action.code == KIJIMA1:
        return min(len(pieces), 1), state.piece, state.piece
    recent = int(state.actions_since_pm) + 1
    if action.code == MALIK:
        return min(len(pieces), recent), state.since_pm, state.since_pm
    if action.code == MINIMAL:
        return 0, 0.0, 0.0
    total = since_pm = 0.0
    for k in range(action.memory):
        total += pieces[k]
        if k < recent:
            since_pm += pieces[k]
    return action.memory, total, since_pm


@inlined
def _reference_hazard(action: Action, baseline: Baseline, state: State) -> tuple[Partials, float]:
    """The hazard that an intensity effect measures the rise from, and the age it is taken at."""
    if action.code == CANFIELD:
        age = state.age - action.rho * state.since_pm
    elif action.code == CANFIELD_TIME:
        age = state.age - min(action.rho, state.since_pm)
    elif action.code == ARI1 and state.actions > 0:
        age = state.age - state.piece
    elif action.code >= ARI1_GLOBAL and baseline.kind != WEIBULL:
        age = 0.0
    else:
        return Partials(0.0, 0.0, 0.0, 0.0, 0.0, 0.0), 0.0
    return hazard(baseline, age), age


@inlined
def close_piece(state: State, pieces: Any) -> None:
    """Put the interval that just ended at the head of the remembered pieces."""
    for k in range(len(pieces) - 1, 0, -1):
        pieces[k] = pieces[k - 1]
    if len(pieces) > 0:
        pieces[0] = state.piece


@inlined
def apply_effect(action: Action, baseline: Baseline, state: State, pieces: Any) -> State:
    """Return the state after an action, and update ``pieces``, which `close_piece` prepared.

    ``pieces`` holds the newest pieces of the age; it is empty unless some effect is ARA with
    a memory of two or more.
    """
    code, rho = action.code, action.rho
    age, log_speed, log_multiplier, offset, clock, memory, since_pm = state[:7]
    if code <= HYBRID:
        count, reached, reached_since_pm = _reach(action, state, pieces)
        age -= rho * reached
        since_pm -= rho * reached_since_pm
        if -1e-12 * state.age < age < 0.0:  # rounding, at rho = 1
            age = 0.0
        for k in range(count):
            pieces[k] *= 1.0 - rho
        if code == HYBRID:
            log_multiplier += math.log(action.theta)
    elif code <= GFRR:
        for k in range(len(pieces)):
            pieces[k] = 0.0
        if code == PERFECT:
            return unit_of_age(0.0)
        age = since_pm = 0.0
        log_multiplier += math.log(action.theta)
        if code == GEOMETRIC:
            log_speed += math.log(action.theta)
    elif code == GRA_CP:  # age and speed shrink alike, so the age in clock time stays
        log_speed += math.log(1.0 - rho)
    elif code == CP:
        log_multiplier += math.log(1.0 - rho)
    elif code == ARA1_GLOBAL:
        age = (1.0 - rho) * clock
    elif code == ARA_INF_GLOBAL:
        memory = clock + (1.0 - rho) * memory
        age = clock - rho * memory
        if baseline.kind == WEIBULL:
            age = max(age, 0.0)
    else:
        now = hazard(baseline, age).value
        reference, reference_age = _reference_hazard(action, baseline, state)
        rise = now - reference.value
        if code <= CANFIELD_TIME:
            age = reference_age
            offset -= rise
        elif code == ARI1:
            offset += rho * rise
        elif code == ARI_INF:
            offset += rho * (now - offset)
        elif code == ARI1_GLOBAL:
            offset = rho * rise
        else:
            memory = rise + (1.0 - rho) * memory
            offset = min(rho * memory, now)
    return State(
        age,
        log_speed,
        log_multiplier,
        offset,
        clock,
        memory,
        action.is_cm * since_pm,
        0.0,
        action.is_cm * (state.actions_since_pm + 1.0),
        state.actions + 1.0,
    )


@inlined
def pull_back_effect(
    action: Action, baseline: Baseline, state: State, pieces: Any, after: Adjoint, by_pieces: Any
) -> tuple[Adjoint, float, float, float, float]:
    """Carry derivatives back through `close_piece` and `apply_effect`.

    ``state`` and ``pieces`` are what `apply_effect` was given. Returns the derivatives by that
    state, by rho, by theta and by the baseline's two parameters, and updates ``by_pieces``.
    """
    code, rho = action.code, action.rho
    age, log_speed, log_multiplier, offset, clock, memory, since_pm = after
    by_rho = by_theta = by_first = by_second = 0.0
    since_pm *= action.is_cm
    if code <= HYBRID:
        count, reached, reached_since_pm = _reach(action, state, pieces)
        by_rho = -age * reached - since_pm * reached_since_pm
        for k in range(count):
            by_rho -= by_pieces[k] * pieces[k]
            by_pieces[k] *= 1.0 - rho
            if code == ARA_M:
                by_pieces[k] -= rho * (age + (since_pm if k <= state.actions_since_pm else 0.0))
        if code == KIJIMA2 or code == HYBRID:
            age *= 1.0 - rho
            since_pm *= 1.0 - rho
        elif code == MALIK:
            since_pm -= rho * (age + since_pm)
        if code == HYBRID:
            by_theta = log_multiplier / action.theta
    elif code <= GFRR:
        for k in range(len(by_pieces)):
            by_pieces[k] = 0.0
        age = since_pm = 0.0
        if code == PERFECT:
            log_speed = log_multiplier = offset = clock = memory = 0.0
        else:
            by_theta = (log_multiplier + (log_speed if code == GEOMETRIC else 0.0)) / action.theta
    elif code == GRA_CP:
        by_rho = -log_speed / (1.0 - rho)
    elif code == CP:
        by_rho = -log_multiplier / (1.0 - rho)
    elif code == ARA1_GLOBAL:
        by_rho = -age * state.clock
        clock += (1.0 - rho) * age
        age = 0.0
    elif code == ARA_INF_GLOBAL:
        total = state.clock + (1.0 - rho) * state.memory
        if baseline.kind == WEIBULL and state.clock < rho * total:
            age = 0.0
        memory -= rho * age
        by_rho = -age * total - memory * state.memory
        clock += age + memory
        memory *= 1.0 - rho
        age = 0.0
    else:
        now = hazard(baseline, state.age)
        reference, _ = _reference_hazard(action, baseline, state)
        rise = now.value - reference.value
        by_now = 0.0  # beyond what reaches it through the rise
        if code <= CANFIELD_TIME:
            by_rise = -offset
            by_restoration = -(age + offset * reference.age)
            if code == CANFIELD:
                by_rho = by_restoration * state.since_pm
                since_pm += by_restoration * rho
            elif rho < state.since_pm:
                by_rho = by_restoration
            else:
                since_pm += by_restoration
        elif code == ARI1:
            by_rho, by_rise = offset * rise, offset * rho
        elif code == ARI_INF:
            by_rho, by_rise = offset * (now.value - state.offset), offset * rho
            offset *= 1.0 - rho
        elif code == ARI1_GLOBAL:
            by_rho, by_rise = offset * rise, offset * rho
            offset = 0.0
        else:
            total = rise + (1.0 - rho) * state.memory
            if rho * total > now.value:
                by_now, offset = offset, 0.0
            memory += rho * offset
            by_rho, by_rise = offset * total - memory * state.memory, memory
            memory *= 1.0 - rho
            offset = 0.0
        by_now += by_rise
        age += by_now * now.age - (by_rise * reference.age if code < ARI1_GLOBAL else 0.0)
        by_first = by_now * now.first - by_rise * reference.first
        by_second = by_now * now.second - by_rise * reference.second
    for k in range(len(by_pieces)):
        by_pieces[k] = by_pieces[k + 1] if k + 1 < len(by_pieces) else 0.0
    before = Adjoint(age, log_speed, log_multiplier, offset, clock, memory, since_pm)
    return before, by_rho, by_theta, by_first, by_second
