"""Replay a history onto a tape: the state and the baseline with which each interval begins.

Parameters arrive as one flat ``pool``. The tables ``actions`` and ``units`` say which entry each
action and unit uses (−1 stands for zero), so one compiled kernel serves every model.
"""

from typing import Any

import numba

from bayes_pm.process.baselines import (
    Baseline,
    cumulative_intensity,
    intensity,
    make_baseline,
    time_to_accumulate,
    virtual_age,
)
from bayes_pm.process.compiled.jit import inlined, kernel, reads, subroutine, writes
from bayes_pm.process.compiled.state import (
    STATE_SIZE,
    advance,
    load_state,
    store_state,
    unit_of_age,
)
from bayes_pm.process.effects import Action, apply_effect, close_piece

# Columns of ``history``. An interval ends in a failure if it is shorter than its LIMIT.
WIDTH, LIMIT, ACTION_ROW, UNIT, SCORED = range(5)
# Columns of ``actions``.
CODE, MEMORY, IS_CM, RHO_SLOT, THETA_SLOT = range(5)
# Columns of ``units``, which has one row if all units are alike. KIND is the baseline's code.
FIRST_SLOT, SECOND_SLOT, LOG_FACTOR_SLOT, AGE_SLOT, KIND = range(5)
# A row of the tape: a state, a baseline's six numbers, and room for a term and its derivatives.
BASELINE, TERM, TAPE_WIDTH = STATE_SIZE, STATE_SIZE + 6, STATE_SIZE + 14
# What `evaluate_states` can return.
VIRTUAL_AGE, INTENSITY, CUMULATIVE_INTENSITY, TIME_TO_ACCUMULATE = range(4)

TABLES = (reads(2), reads(2, numba.int64), reads(2, numba.int64))


@inlined
def pooled(pool: Any, slot: int) -> float:
    return pool[slot] if slot >= 0 else 0.0


@inlined
def baseline_of(pool: Any, units: Any, row: int) -> Baseline:
    first, second = pool[units[row, FIRST_SLOT]], pool[units[row, SECOND_SLOT]]
    return make_baseline(units[row, KIND], first, second, pooled(pool, units[row, LOG_FACTOR_SLOT]))


@inlined
def action_of(pool: Any, actions: Any, row: int) -> Action:
    return Action(
        actions[row, CODE],
        actions[row, MEMORY],
        float(actions[row, IS_CM]),
        pooled(pool, actions[row, RHO_SLOT]),
        pooled(pool, actions[row, THETA_SLOT]),
    )


@inlined
def longest_memory(actions: Any) -> int:
    """Return how many pieces of the age must be remembered one by one."""
    memory = 0
    for row in range(len(actions)):
        memory = max(memory, actions[row, MEMORY])
    return memory


@inlined
def load_baseline(kind: int, tape: Any, row: int) -> Baseline:
    v, k = tape[row], BASELINE
    return Baseline(kind, v[k], v[k + 1], v[k + 2], v[k + 3], v[k + 4], v[k + 5], False)


@subroutine
def replay(
    history: Any, actions: Any, units: Any, pool: Any, least: int, tape: Any, pieces: Any, ends: Any
) -> int:
    """Put whole units on the tape until it has ``least`` intervals, and return how many it has.

    ``pieces`` receives, for each interval, the pieces that its action finds; its last row is
    working space. ``ends``, if it has rows, receives each unit's final state and pieces.
    """
    baseline, remembered = baseline_of(pool, units, 0), pieces[-1]
    i = 0
    while i < min(least, len(history)):
        unit = history[i, UNIT]
        unit_row = int(unit) if len(units) > 1 else 0
        if len(units) > 1:
            baseline = baseline_of(pool, units, unit_row)
        state = unit_of_age(pooled(pool, units[unit_row, AGE_SLOT]))
        for k in range(len(remembered)):
            remembered[k] = 0.0
        last = False
        while not last:
            store_state(state, tape, i)
            for k, number in enumerate(baseline[1:7]):
                tape[i, BASELINE + k] = number
            last = i + 1 == len(history) or history[i + 1, UNIT] != unit
            state = advance(state, history[i, WIDTH])
            if history[i, ACTION_ROW] >= 0.0 and (len(ends) > 0 or not last):
                close_piece(state, remembered)
                for k in range(len(remembered)):
                    pieces[i, k] = remembered[k]
                action = action_of(pool, actions, int(history[i, ACTION_ROW]))
                state = apply_effect(action, baseline, state, remembered)
            i += 1
        if len(ends) > 0:
            store_state(state, ends, int(unit))
            for k in range(len(remembered)):
                ends[int(unit), STATE_SIZE + k] = remembered[k]
    return i


@kernel(*TABLES, reads(1), writes(2), writes(2), writes(2))
def replay_all(
    history: Any, actions: Any, units: Any, pool: Any, tape: Any, pieces: Any, ends: Any
) -> None:
    """`replay` a whole history."""
    replay(history, actions, units, pool, len(history), tape, pieces, ends)


@kernel(numba.int64, numba.int64, reads(2), reads(1, numba.int64), reads(1), writes(1))
def evaluate_states(
    quantity: int, kind: int, tape: Any, rows: Any, arguments: Any, results: Any
) -> None:
    """Evaluate a quantity within the intervals ``rows`` of a tape, for this kind of baseline."""
    for k in range(len(rows)):
        baseline, state = load_baseline(kind, tape, rows[k]), load_state(tape, rows[k])
        if quantity == VIRTUAL_AGE:
            results[k] = virtual_age(advance(state, arguments[k]))
        elif quantity == INTENSITY:
            results[k] = intensity(baseline, state, arguments[k])
        elif quantity == CUMULATIVE_INTENSITY:
            results[k] = cumulative_intensity(baseline, state, arguments[k])
        else:
            results[k] = time_to_accumulate(baseline, state, arguments[k])
