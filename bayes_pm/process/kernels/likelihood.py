"""The log-likelihood terms of a history, and their exact gradient.

Both take a few hundred intervals at a time through three loops: replay them onto a tape, score
the tape, and, for the gradient, carry the derivatives back along it. Only the second loop needs
logarithms, and its rows are independent, so the processor scores several at once.
"""

import math
from typing import Any

import numba
import numpy as np

from bayes_pm.process.baselines import (
    LOGLINEAR,
    WEIBULL,
    Baseline,
    hazard_inline,
    integral,
    log_hazard,
)
from bayes_pm.process.compiled.elementary import exp, log
from bayes_pm.process.compiled.jit import inlined, kernel, on_stack, reads, subroutine, writes
from bayes_pm.process.compiled.state import State, advance, load_state
from bayes_pm.process.effects import Adjoint, pull_back_effect
from bayes_pm.process.kernels.tape import (
    ACTION_ROW,
    AGE_SLOT,
    BASELINE,
    FIRST_SLOT,
    KIND,
    LIMIT,
    LOG_FACTOR_SLOT,
    RHO_SLOT,
    SCORED,
    SECOND_SLOT,
    TABLES,
    TAPE_WIDTH,
    TERM,
    THETA_SLOT,
    UNIT,
    WIDTH,
    action_of,
    load_baseline,
    replay,
)

# A tape needs this many rows beyond the intervals of the longest unit. So few stay in the cache.
BATCH = 128
_TILE = 40


@inlined
def _term(baseline: Baseline, state: State, time: float, failed: bool) -> Any:
    """One interval's term, then its derivatives by the state (4) and by the unit (3)."""
    offset, factor = state.offset, baseline.factor
    log_rate = log_hazard(baseline, state, time)  # up here, the integral shares its logarithm
    area = integral(baseline, state, time)
    expected = factor * (area.value - offset * time)
    value, by_log_factor, by_offset = -expected, -expected, factor * time
    by_age, by_speed = -factor * area.age, -factor * area.log_speed
    by_multiplier = -factor * area.log_multiplier
    by_first, by_second = -factor * area.first, -factor * area.second
    if failed:
        log_intensity, ratio = log_rate.value, 1.0
        if offset != 0.0:
            raw = exp(log_rate.value)
            log_intensity, ratio = log(raw - offset), raw / (raw - offset)
            by_offset -= 1.0 / (raw - offset)
        value += log_intensity + baseline.log_factor
        by_log_factor += 1.0
        by_age += ratio * log_rate.age
        by_speed += ratio * log_rate.log_speed
        by_multiplier += ratio
        by_first += ratio * log_rate.first
        by_second += ratio * log_rate.second
    negative_age = baseline.kind == WEIBULL and state.age < 0.0
    too_low = offset > 0.0 and hazard_inline(baseline, state.age).value < offset * (1 - 1e-9)
    if negative_age or too_low or not value < math.inf:
        value = -math.inf
    return value, by_age, by_speed, by_multiplier, by_offset, by_first, by_second, by_log_factor


@inlined
def _score_tile(kind: int, offsets: bool, count: int, tile: Any) -> None:
    """Replace each column's state, baseline, time and failure by a term and its derivatives."""
    for k in range(count):
        v = tile[:, k]
        state = State(v[0], v[1], v[2], v[3] if offsets else 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        baseline = Baseline(kind, v[4], v[5], v[6], v[7], v[8], v[9], True)
        for row, number in enumerate(_term(baseline, state, v[10], v[11] > 0.0)):
            tile[row, k] = number


@subroutine
def _score(kind: int, history: Any, values: Any, tape: Any) -> None:
    """Write on the tape the term for each of ``values``, taken as its interval's length."""
    # Intervals go side by side in a tile, as the processor needs them.
    tile = on_stack(12, _TILE)
    for start in range(0, len(values), _TILE):
        used, offsets = min(_TILE, len(values) - start), False
        count = used + -used % 4  # a few repeats cost less than scoring the rest one by one
        for k in range(count):
            i = np.uint64(start + min(k, used - 1))
            for field in range(4):
                tile[field, k] = tape[i, field]
            for field in range(6):
                tile[4 + field, k] = tape[i, BASELINE + field]
            tile[10, k], tile[11, k] = values[i], values[i] < history[i, LIMIT]
            offsets |= tile[3, k] != 0.0
        # Each copy of the loop is compiled without the others' arithmetic.
        if kind == WEIBULL and offsets:
            _score_tile(WEIBULL, True, count, tile)
        elif kind == WEIBULL:
            _score_tile(WEIBULL, False, count, tile)
        elif offsets:
            _score_tile(LOGLINEAR, True, count, tile)
        else:
            _score_tile(LOGLINEAR, False, count, tile)
        for k in range(used):
            i = np.uint64(start + k)
            for field in range(TAPE_WIDTH - TERM):
                tape[i, TERM + field] = tile[field, k]
            if not 0.0 <= values[i] <= history[i, LIMIT]:
                tape[i, TERM] = -math.inf


@inlined
def _add(gradient: Any, slot: int, amount: float) -> None:
    if slot >= 0:
        gradient[slot] += amount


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
    total, by_pieces = 0.0, pieces[-1]
    i = len(history) - 1
    while i >= 0:
        last, unit = i, history[i, UNIT]
        for k in range(len(by_pieces)):
            by_pieces[k] = 0.0
        by = Adjoint(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        by_first = by_second = by_log_factor = 0.0
        while i >= 0 and history[i, UNIT] == unit:
            row = int(history[i, ACTION_ROW])
            if i < last and row >= 0:  # nothing follows a unit's last action
                by, by_rho, by_theta, first, second = pull_back_effect(
                    action_of(pool, actions, row),
                    load_baseline(units[0, KIND], tape, i),
                    advance(load_state(tape, i), history[i, WIDTH]),
                    pieces[i],
                    by,
                    by_pieces,
                )
                _add(gradient, actions[row, RHO_SLOT], by_rho)
                _add(gradient, actions[row, THETA_SLOT], by_theta)
                by_first += first
                by_second += second
            weight = history[i, SCORED] * (weights[i] if len(weights) > 0 else 1.0)
            if weight != 0.0:
                total += weight * tape[i, TERM]
                by = Adjoint(
                    by.age + weight * tape[i, TERM + 1],
                    by.log_speed + weight * tape[i, TERM + 2],
                    by.log_multiplier + weight * tape[i, TERM + 3],
                    by.offset + weight * tape[i, TERM + 4],
                    by.clock,
                    by.memory,
                    by.since_pm,
                )
                by_first += weight * tape[i, TERM + 5]
                by_second += weight * tape[i, TERM + 6]
                by_log_factor += weight * tape[i, TERM + 7]
            i -= 1
        unit_row = int(unit) if len(units) > 1 else 0
        _add(gradient, units[unit_row, FIRST_SLOT], by_first)
        _add(gradient, units[unit_row, SECOND_SLOT], by_second)
        _add(gradient, units[unit_row, LOG_FACTOR_SLOT], by_log_factor)
        _add(gradient, units[unit_row, AGE_SLOT], by.age + by.clock)
    return total


@kernel(*TABLES, reads(1), reads(1), reads(1), writes(1), writes(2), writes(2))
def walk_gradient(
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
        _score(units[0, KIND], history, values[:count], tape)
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
            _score(units[0, KIND], rest, values[start : start + count], tape)
            for i in range(count):
                if points[start + i] >= 0 and rest[i, SCORED] > 0.0:
                    sums[draw, points[start + i]] += tape[i, TERM]
        start += count
