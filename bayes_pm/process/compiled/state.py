"""The state of one unit between maintenance actions."""

from typing import Any, NamedTuple

from bayes_pm.process.compiled.jit import inlined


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
    memory: float  # the running sum of the `_global` effects
    since_pm: float  # the part of the age gathered since the previous PM
    piece: float  # time since the previous action
    actions_since_pm: float
    actions: float  # since the unit was last new


STATE_SIZE = len(State._fields)


@inlined
def unit_of_age(age: float) -> State:
    """Return the state of a unit first seen at this age; zero is a new unit."""
    return State(age, 0.0, 0.0, 0.0, age, 0.0, 0.0, 0.0, 0.0, 1.0 if age > 0 else 0.0)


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
        state.actions_since_pm,
        state.actions,
    )


@inlined
def store_state(state: State, table: Any, row: int) -> None:
    for field in range(STATE_SIZE):
        table[row, field] = state[field]


@inlined
def load_state(table: Any, row: int) -> State:
    v = table[row]
    return State(v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7], v[8], v[9])
