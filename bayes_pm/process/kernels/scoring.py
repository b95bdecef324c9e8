"""Each interval's log-likelihood term and its derivatives, from the state that it begins in.

The rows of a tape are independent here, so the processor scores several at once.
"""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayes_pm.process.baselines import traced
from bayes_pm.process.baselines.curve import LOGLINEAR, NOTHING, WEIBULL, Curve, Partials
from bayes_pm.process.baselines.switch import (
    allows_negative_age,
    hazard,
    hazard_inline,
    integral,
    log_hazard,
)
from bayes_pm.process.baselines.traced import INTERVAL_INPUTS, INTERVAL_OUTPUTS, LANES
from bayes_pm.process.compiled.elementary import exp, log
from bayes_pm.process.compiled.jit import (
    Kernel,
    in_place,
    inlined,
    kernel,
    on_stack,
)
from bayes_pm.process.compiled.records import blend, put, replaced, take
from bayes_pm.process.compiled.state import State, load_state
from bayes_pm.process.formulas.machine_code import register
from bayes_pm.process.kernels.tape import (
    BASELINE_CODE,
    BY_PARAMETERS,
    CURVE,
    FORMULA_KEY,
    LIMIT,
    LOG_FACTOR,
    RATE,
    SCORER_ROWS,
    SWITCH_KEY,
    TERM,
    load_curve,
)

_TILE = 40
# Rows of a tile, whose columns are intervals: the start of a state and of a curve, and so on.
_WEAR, _CURVE, _LOG_FACTOR, _FACTOR, _TIME, _FAILED = 0, 4, 8, 9, 10, 11
_AGE, _LOG_SPEED, _LOG_MULTIPLIER, _OFFSET = range(_WEAR, _CURVE)
_TILE_RESULTS = BY_PARAMETERS - TERM + 2  # a baseline in the switch has two parameters
_TILE_ROWS = 2 * _TILE_RESULTS


class Term(NamedTuple):
    """An interval's term, and its derivatives by the state and by the unit's factor."""

    value: float
    age: float
    log_speed: float
    log_multiplier: float
    offset: float
    log_factor: float


TERM_SIZE = len(Term._fields)


@inlined
def _term(
    curve: Curve,
    state: State,
    time: float,
    failed: bool,
    area: Partials,
    log_rate: Partials,
    start_hazard: float,
) -> tuple[Term, tuple[float, ...]]:
    """Return a term, and its derivatives by the baseline's parameters."""
    offset, factor = state.offset, curve.factor
    expected = factor * (area.value - offset * time)
    value, by_log_factor, by_offset = -expected, -expected, factor * time
    by_age, by_speed = -factor * area.age, -factor * area.log_speed
    by_multiplier, ratio, rate_parameters = -factor * area.log_multiplier, 0.0, area.parameters
    if failed:
        log_intensity, ratio, rate_parameters = log_rate.value, 1.0, log_rate.parameters
        if offset != 0.0:
            raw = exp(log_rate.value)
            log_intensity, ratio = log(raw - offset), raw / (raw - offset)
            by_offset -= 1.0 / (raw - offset)
        value += log_intensity + curve.log_factor
        by_log_factor += 1.0
        by_age += ratio * log_rate.age
        by_speed += ratio * log_rate.log_speed
        by_multiplier += ratio
    negative_age = state.age < 0.0 and not allows_negative_age(curve)
    if negative_age or start_hazard < offset * (1 - 1e-9) or not value < math.inf:
        value = -math.inf
    term = Term(value, by_age, by_speed, by_multiplier, by_offset, by_log_factor)
    return term, blend(-factor, area.parameters, ratio, rate_parameters)


@inlined
def _rate(curve: Curve, state: State, log_rate: Partials) -> tuple[Term, tuple[float, ...]]:
    """Return the wear's rate at an interval's end, with the derivatives of its logarithm."""
    term, by = _term(curve, state, 0.0, True, NOTHING, log_rate, math.inf)
    return replaced(term, "value", exp(term.value)), by


def scorers(apart: bool) -> tuple[Any, Any]:
    """Return the scorer of the baselines in the switch, and that of formulas.

    Each writes on the tape the term for each of ``values``, taken as its interval's length. With
    ``apart``, the rate is left out of a term and put beside it.
    """

    @inlined
    def _score_tile(code: int, offsets: bool, count: int, tile: Any) -> None:
        """Replace the head of each column by its term and that term's derivatives."""
        for k in range(count):
            own = tile[:, k]
            wear = (
                own[_AGE],
                own[_LOG_SPEED],
                own[_LOG_MULTIPLIER],
                own[_OFFSET] if offsets else 0.0,
            )
            state = State(*wear, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            numbers = own[_CURVE], own[_CURVE + 1], own[_CURVE + 2], own[_CURVE + 3], 0.0, 0.0
            curve, time = Curve(code, numbers, own[_LOG_FACTOR], own[_FACTOR], True), own[_TIME]
            log_rate = log_hazard(curve, state, time)  # up here, the integral shares its logarithm
            area = integral(curve, state, time)
            start = hazard_inline(curve, state.age).value if state.offset > 0.0 else math.inf
            term, by = _term(
                curve, state, time, not apart and own[_FAILED] > 0.0, area, log_rate, start
            )
            for row, number in enumerate(term[:] + by[:2]):
                tile[row, k] = number
            if apart:
                term, by = _rate(curve, state, log_rate)
                for row, number in enumerate(term[:] + by[:2]):
                    tile[_TILE_RESULTS + row, k] = number

    @in_place
    def _score_in_tiles(code: int, history: Any, values: Any, tape: Any) -> None:
        tile = on_stack(_TILE_ROWS, _TILE)
        for start in range(0, len(values), _TILE):
            used, offsets = min(_TILE, len(values) - start), False
            count = used + -used % 8  # a few repeats cost less than scoring the rest one by one
            for k in range(count):
                i = np.uint64(start + min(k, used - 1))
                given = take(tape, i, 0, 4) + take(tape, i, CURVE, 4) + take(tape, i, LOG_FACTOR, 2)
                for row, number in enumerate(given):
                    tile[row, k] = number
                tile[_TIME, k], tile[_FAILED, k] = values[i], values[i] < history[i, LIMIT]
                offsets |= given[_OFFSET] != 0.0
            # Each copy of the loop is compiled without the others' arithmetic.
            if code == WEIBULL and offsets:
                _score_tile(WEIBULL, True, count, tile)
            elif code == WEIBULL:
                _score_tile(WEIBULL, False, count, tile)
            elif offsets:
                _score_tile(LOGLINEAR, True, count, tile)
            else:
                _score_tile(LOGLINEAR, False, count, tile)
            for k in range(used):
                i = np.uint64(start + k)
                for row in range(_TILE_RESULTS):
                    tape[i, TERM + row] = tile[row, k]
                    if apart:
                        tape[i, RATE + row] = tile[_TILE_RESULTS + row, k]
                if not 0.0 <= values[i] <= history[i, LIMIT]:
                    tape[i, TERM] = -math.inf

    @inlined
    def _score_by_formula(code: int, history: Any, values: Any, tape: Any) -> None:
        given, found = on_stack(INTERVAL_INPUTS, LANES), on_stack(INTERVAL_OUTPUTS, LANES)
        for first in range(0, len(values), LANES):
            slow = False
            for lane in range(LANES):
                i = np.uint64(min(first + lane, len(values) - 1))
                slow |= traced.set_lane(
                    given, lane, load_curve(code, tape, i), load_state(tape, i), values[i]
                )
            known = traced.run_intervals(code, slow, given, found)
            for lane in range(min(LANES, len(values) - first)):
                i = np.uint64(first + lane)
                curve, state, time = load_curve(code, tape, i), load_state(tape, i), values[i]
                area, log_rate = traced.lane_results(found, lane)
                start = hazard(curve, state.age).value if state.offset > 0.0 else math.inf
                failed = not apart and time < history[i, LIMIT]
                term, by = _term(curve, state, time, failed, area, log_rate, start)
                put(tape, i, TERM, term[:] + by)
                if apart:
                    term, by = _rate(curve, state, log_rate)
                    put(tape, i, RATE, term[:] + by)
                # An integral that falls shows a negative hazard.
                if not (known and 0.0 <= time <= history[i, LIMIT] and area.value > -1e-9):
                    tape[i, TERM] = -math.inf

    return _score_in_tiles, _score_by_formula


_in_tiles, _by_formula = scorers(apart=False)


@kernel(*SCORER_ROWS)
def _score_switch(
    history: Any,
    actions: Any,
    units: Any,
    pool: Any,
    values: Any,
    weights: Any,
    gradient: Any,
    tape: Any,
) -> None:
    _in_tiles(units[0, BASELINE_CODE], history, values, tape)


@kernel(*SCORER_ROWS)
def _score_formula(
    history: Any,
    actions: Any,
    units: Any,
    pool: Any,
    values: Any,
    weights: Any,
    gradient: Any,
    tape: Any,
) -> None:
    _by_formula(units[0, BASELINE_CODE], history, values, tape)


class Scorer:
    """Stands for a kernel that scores a tape, which is compiled only if a model needs it.

    A graph that holds one finds the kernel in any process that unpickles it.
    """

    key: ClassVar[int]
    compiled: ClassVar[Kernel]

    def __init__(self) -> None:
        register(self.key, self.compiled.address)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


class FormulaScorer(Scorer):
    key, compiled = FORMULA_KEY, _score_formula


class SwitchScorer(Scorer):
    key, compiled = SWITCH_KEY, _score_switch
