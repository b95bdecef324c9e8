"""The log-likelihood terms of a history, and their exact gradient.

Both take a few hundred intervals at a time through three loops: replay them onto a tape, score
the tape, and, for the gradient, carry the derivatives back along it.
"""

from typing import Any

import numba

from bayes_pm.process.baselines.curve import LOGLINEAR, MOST_PARAMETERS
from bayes_pm.process.compiled.jit import inlined, kernel, on_stack, reads, writes
from bayes_pm.process.compiled.records import put, take
from bayes_pm.process.compiled.state import NO_ADJOINT, Adjoint, advance, load_state
from bayes_pm.process.effects.action import MOST_QUALITIES
from bayes_pm.process.effects.switch import pull_back_effect
from bayes_pm.process.kernels.scoring import TERM_SIZE, Term
from bayes_pm.process.kernels.tape import (
    ACTION_ROW,
    AGE_SLOT,
    BASELINE_CODE,
    BY_PARAMETERS,
    FINAL_CONDITION,
    HAS_TERMS,
    LOG_FACTOR_SLOT,
    PARAMETER_SLOTS,
    QUALITY_SLOTS,
    SCORED,
    TABLES,
    TERM,
    UNIT,
    WIDTH,
    action_of,
    load_curve,
    replay,
    score,
)
from bayes_pm.process.terms.condition import CONDITION_SIZE

# A tape needs this many rows beyond the intervals of the longest unit. So few stay in the cache.
BATCH = 128


@inlined
def _add(gradient: Any, slot: int, amount: float) -> None:
    if slot >= 0:
        gradient[slot] += amount


@inlined
def _with_term(by: Adjoint, weight: float, term: Term) -> Adjoint:
    return Adjoint(
        by.age + weight * term.age,
        by.log_speed + weight * term.log_speed,
        by.log_multiplier + weight * term.log_multiplier,
        by.offset + weight * term.offset,
        by.clock,
        by.memory,
        by.since_pm,
    )


@inlined
def _pull_back(
    history: Any,
    actions: Any,
    units: Any,
    pool: Any,
    weights: Any,
    tape: Any,
    pieces: Any,
    gradient: Any,
) -> float:
    """Return the weighted sum of a scored tape's terms, and add its gradient to ``gradient``."""
    code, by_pieces, by_curve = units[0, BASELINE_CODE], pieces[-1], on_stack(1, MOST_PARAMETERS)[0]
    total, i, weighed = 0.0, len(history) - 1, units[0, HAS_TERMS] > 0
    while i >= 0:
        last, unit, by, by_log_factor = i, history[i, UNIT], NO_ADJOINT, 0.0
        for k in range(len(by_pieces)):
            by_pieces[k] = 0.0
        for k in range(MOST_PARAMETERS):
            by_curve[k] = 0.0
        while i >= 0 and history[i, UNIT] == unit:
            row = int(history[i, ACTION_ROW])
            if i < last and row >= 0:  # nothing follows a unit's last action
                by, by_qualities = pull_back_effect(
                    action_of(pool, actions, row),
                    load_curve(code, tape, i),
                    advance(load_state(tape, i), history[i, WIDTH]),
                    pieces[i],
                    by,
                    by_pieces,
                    by_curve,
                )
                slots = take(actions, row, QUALITY_SLOTS, MOST_QUALITIES)
                for k in range(MOST_QUALITIES):
                    _add(gradient, slots[k], by_qualities[k])
            weight = history[i, SCORED] * (weights[i] if len(weights) > 0 else 1.0)
            weight = 1.0 if weighed else weight
            if weight != 0.0:
                term = Term(*take(tape, i, TERM, TERM_SIZE))
                total += weight * term.value
                by, by_log_factor = (
                    _with_term(by, weight, term),
                    by_log_factor + weight * term.log_factor,
                )
                by_parameters = take(tape, i, BY_PARAMETERS, MOST_PARAMETERS)
                for k in range(MOST_PARAMETERS):
                    if k < 2 or code > LOGLINEAR:  # the tiles write two alone
                        by_curve[k] += weight * by_parameters[k]
            i -= 1
        unit_row = int(unit) if len(units) > 1 else 0
        for k in range(MOST_PARAMETERS):
            _add(gradient, units[unit_row, PARAMETER_SLOTS + k], by_curve[k])
        _add(gradient, units[unit_row, LOG_FACTOR_SLOT], by_log_factor)
        _add(gradient, units[unit_row, AGE_SLOT], by.age + by.clock)
    return total


@kernel(*TABLES, reads(1), reads(1), reads(1), writes(1), writes(2), writes(2))
def total_and_gradient(
    history: Any,
    actions: Any,
    units: Any,
    pool: Any,
    values: Any,
    weights: Any,
    gradient: Any,
    tape: Any,
    pieces: Any,
) -> float:
    """Return the weighted sum of the terms and add its gradient by ``pool`` to ``gradient``.

    Empty ``weights`` count every term once. Reverse mode, so the cost does not grow with the
    number of parameters.
    """
    total = 0.0
    while len(history) > 0:
        count = replay(history, actions, units, pool, BATCH, tape, pieces, tape[:0])
        score(history, actions, units, pool, values[:count], weights, gradient, tape)
        total += _pull_back(history[:count], actions, units, pool, weights, tape, pieces, gradient)
        history, values, weights = history[count:], values[count:], weights[count:]
    return total


@kernel(*TABLES, reads(2), reads(1), reads(1, numba.int64), writes(2), writes(2), writes(2))
def sum_terms(
    history: Any,
    actions: Any,
    units: Any,
    pools: Any,
    values: Any,
    points: Any,
    sums: Any,
    tape: Any,
    pieces: Any,
) -> None:
    """For each row of ``pools``, add every interval's term to its column ``points`` of ``sums``."""
    start = 0
    while start < len(history):
        rest, count = history[start:], len(history)
        for draw in range(len(pools)):
            count = replay(rest, actions, units, pools[draw], BATCH, tape, pieces, tape[:0])
            lengths = values[start : start + count]
            score(rest, actions, units, pools[draw], lengths, lengths[:0], tape[0, :0], tape)
            point, total = -1, 0.0  # a run of one point's terms is summed in a register
            for i in range(count):
                if points[start + i] != point:
                    _add(sums[draw], point, total)
                    point, total = points[start + i], 0.0
                total += tape[i, TERM] if rest[i, SCORED] > 0.0 else 0.0
            _add(sums[draw], point, total)
        start += count


@kernel(*TABLES, reads(1), reads(1), writes(2), writes(2), writes(2), writes(2))
def end_states(
    history: Any,
    actions: Any,
    units: Any,
    pool: Any,
    widths: Any,
    ends: Any,
    conditions: Any,
    tape: Any,
    pieces: Any,
) -> None:
    """Write where each unit's history leaves its state and pieces, and the terms' condition."""
    while len(history) > 0:
        count = replay(history, actions, units, pool, BATCH, tape, pieces, ends)
        if units[0, HAS_TERMS]:
            score(history, actions, units, pool, widths[:count], widths[:0], tape[0, :0], tape)
            for i in range(count):
                if i + 1 == count or history[i + 1, UNIT] != history[i, UNIT]:
                    final = take(tape, i, FINAL_CONDITION, CONDITION_SIZE)
                    put(conditions, int(history[i, UNIT]), 0, final)
        history, widths = history[count:], widths[count:]
