"""The state of one unit between maintenance actions."""

from typing import Any, NamedTuple

from bayes_pm.process.compiled.jit import inlined
from bayes_pm.process.compiled.records import take


class State(NamedTuple):
    """What the past leaves behind. ``u`` later, the intensity is ``m·h(s·(age + u)) − offset``.

    Ages are counted in clock time, so the virtual age is ``s·age``. With ``s`` and ``m`` kept
    as logarithms, a million geometric steps neither underflow nor lose the age.
    """

    age: float
    log_speed: float
    log_multiplier: float
    offset: float
    clock: float  # time since the unit was last new
    memory: float  # a running sum, for the effects that keep one
    since_pm: float  # the part of the age gathered since the previous PM
    piece: float  # time since the previous action
    repairs_since_pm: float
    repairs: float  # since the unit was last new
    pms: float  # likewise


class Adjoint(NamedTuple):
    """Derivatives of the log-likelihood by the differentiable fields of a `State`."""

    age: float
    log_speed: float
    log_multiplier: float
    offset: float
    clock: float
    memory: float
    since_pm: float


STATE_SIZE = len(State._fields)
NEW = State(*[0.0] * STATE_SIZE)
NO_ADJOINT = Adjoint(*[0.0] * len(Adjoint._fields))


@inlined
def unit_of_age(age: float) -> State:
    """Return the state of a unit first seen at this age."""
    return State(age, 0.0, 0.0, 0.0, age, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inlined
def advance(state: State, time: float) -> State:
    """Let time pass with no action."""
    return State(
        state.age + time,
        state.log_speed,
        state.log_multiplier,
        state.offset,
        state.clock + time,
        state.memory,
        state.since_pm + time,
        state.piece + time,
        state.repairs_since_pm,
        state.repairs,
        state.pms,
    )


@inlined
def load_state(table: Any, row: int) -> State:
    return State(*take(table, row, 0, STATE_SIZE))
