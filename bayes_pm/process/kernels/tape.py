"""Replay a history onto a tape: the state and the baseline with which each interval begins.

Parameters arrive as one flat ``pool``. The tables ``actions`` and ``units`` say which entry each
action and unit uses (−1 for none), so one compiled kernel serves every model.
"""

from typing import Any

import numba

from bayes_pm.process.baselines.curve import MOST_PARAMETERS, Curve
from bayes_pm.process.baselines.switch import (
    cumulative_intensity,
    intensity,
    make_curve,
    time_to_accumulate,
    virtual_age,
)
from bayes_pm.process.compiled.jit import inlined, kernel, reads, subroutine, writes
from bayes_pm.process.compiled.records import gather, put, take
from bayes_pm.process.compiled.state import STATE_SIZE, advance, load_state, unit_of_age
from bayes_pm.process.effects.action import MOST_QUALITIES, Action
from bayes_pm.process.effects.switch import apply_effect, close_piece

# Columns of ``history``. An interval ends in a failure if it is shorter than its LIMIT.
WIDTH, LIMIT, ACTION_ROW, UNIT, SCORED = range(5)
# Columns of ``actions``. The last is the first of MOST_QUALITIES.
CODE, MEMORY, READS_HAZARD, IS_CM, FORGETS_AGE, QUALITY_SLOTS = range(6)
# Columns of ``units``, which has one row if all are alike. The last is the first of several.
BASELINE_CODE, LOG_FACTOR_SLOT, AGE_SLOT, PARAMETER_SLOTS = range(4)
# Columns of the tape: a state, a curve's numbers and factor, and a term with its derivatives.
CURVE = STATE_SIZE
LOG_FACTOR, FACTOR, TERM = range(CURVE + MOST_PARAMETERS, CURVE + MOST_PARAMETERS + 3)
BY_PARAMETERS = TERM + 6
TAPE_WIDTH = BY_PARAMETERS + MOST_PARAMETERS
# What `evaluate_states` can return.
VIRTUAL_AGE, INTENSITY, CUMULATIVE_INTENSITY, TIME_TO_ACCUMULATE = range(4)

TABLES = (reads(2), reads(2, numba.int64), reads(2, numba.int64))


@inlined
def pooled(pool: Any, slot: int) -> float:
    return pool[slot] if slot >= 0 else 0.0


@inlined
def curve_of(pool: Any, units: Any, row: int) -> Curve:
    code, factor_slot = take(units, row, BASELINE_CODE, 2)
    numbers = gather(pool, take(units, row, PARAMETER_SLOTS, MOST_PARAMETERS))
    return make_curve(code, numbers, pooled(pool, factor_slot))


@inlined
def action_of(pool: Any, actions: Any, row: int) -> Action:
    code, memory, reads_hazard, is_cm = take(actions, row, CODE, 4)
    qualities = gather(pool, take(actions, row, QUALITY_SLOTS, MOST_QUALITIES))
    return Action(code, memory, reads_hazard > 0, float(is_cm), qualities)


@inlined
def load_curve(code: int, tape: Any, row: int) -> Curve:
    log_factor, factor = take(tape, row, LOG_FACTOR, 2)
    return Curve(code, take(tape, row, CURVE, MOST_PARAMETERS), log_factor, factor, False)


@subroutine
def replay(
    history: Any, actions: Any, units: Any, pool: Any, least: int, tape: Any, pieces: Any, ends: Any
) -> int:
    """Put whole units on the tape until it has ``least`` intervals, and return how many it has.

    ``pieces`` receives, for each interval, the pieces that its action finds; its last row is
    working space. ``ends``, if it has rows, receives each unit's final state and pieces.
    """
    curve, remembered = curve_of(pool, units, 0), pieces[-1]
    i = 0
    while i < min(least, len(history)):
        unit = history[i, UNIT]
        unit_row = int(unit) if len(units) > 1 else 0
        if len(units) > 1:
            curve = curve_of(pool, units, unit_row)
        state = unit_of_age(pooled(pool, units[unit_row, AGE_SLOT]))
        for k in range(len(remembered)):
            remembered[k] = 0.0
        last = False
        while not last:
            put(tape, i, 0, state)
            put(tape, i, CURVE, (*curve.numbers, curve.log_factor, curve.factor))
            last = i + 1 == len(history) or history[i + 1, UNIT] != unit
            state = advance(state, history[i, WIDTH])
            if history[i, ACTION_ROW] >= 0.0 and (len(ends) > 0 or not last):
                close_piece(state, remembered)
                for k in range(len(remembered)):
                    pieces[i, k] = remembered[k]
                action = action_of(pool, actions, int(history[i, ACTION_ROW]))
                state = apply_effect(action, curve, state, remembered)
            i += 1
        if len(ends) > 0:
            put(ends, int(unit), 0, state)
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
    quantity: int, code: int, tape: Any, rows: Any, arguments: Any, results: Any
) -> None:
    """Evaluate a quantity within the intervals ``rows`` of a tape, for the baseline ``code``."""
    for k in range(len(rows)):
        curve, state = load_curve(code, tape, rows[k]), load_state(tape, rows[k])
        if quantity == VIRTUAL_AGE:
            results[k] = virtual_age(advance(state, arguments[k]))
        elif quantity == INTENSITY:
            results[k] = intensity(curve, state, arguments[k])
        elif quantity == CUMULATIVE_INTENSITY:
            results[k] = cumulative_intensity(curve, state, arguments[k])
        else:
            results[k] = time_to_accumulate(curve, state, arguments[k])
