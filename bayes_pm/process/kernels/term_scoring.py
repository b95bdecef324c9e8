"""The log-likelihood of a tape under a model with terms, and its derivatives.

Wear is scored first, with its integral and its rate apart. One pass forwards adds the terms and
filters the frailty, and one backwards turns the result into weights on those two. The kernel is
compiled only for a model that needs it, and the others reach it by its address.
"""

import math
from typing import Any, NamedTuple

from bayes_pm.process.baselines.curve import LOGLINEAR, MOST_PARAMETERS
from bayes_pm.process.compiled.jit import inlined, kernel
from bayes_pm.process.compiled.records import changeable, put, take
from bayes_pm.process.kernels.scoring import Scorer, scorers
from bayes_pm.process.kernels.tape import (
    ACTION_ROW,
    BASELINE_CODE,
    BY_PARAMETERS,
    CONDITION,
    EXTRA_SLOT,
    EXTRA_TIME_SLOT,
    FACTOR,
    FINAL_CONDITION,
    FOUND,
    INSPECTION,
    IS_CM,
    LEVEL_SLOTS,
    LIMIT,
    OBSERVED,
    RATE,
    REPLACES,
    SCORED,
    SCORER_ROWS,
    SWING,
    SWING_SLOT,
    TERM,
    TERMS_KEY,
    UNIT,
    WIDTH,
    WORKINGS,
    levels_of,
)
from bayes_pm.process.terms.condition import (
    CONDITION_SIZE,
    Condition,
    Levels,
    first_level,
    frailty_of,
    frailty_shape,
    hidden_wear,
    left_after,
    rate_of,
)
from bayes_pm.process.terms.frailty import (
    Stretch,
    back_through_stretch,
    findings_if_any,
    stretch,
    surprise_of_none,
)

_in_tiles, _by_formula = scorers(apart=True)
_BY_LOG_FACTOR = BY_PARAMETERS - 1


class _Aftermath(NamedTuple):
    """The last action of one kind: its row among the actions, and how long ago it was."""

    row: float
    since: float


class _Workings(NamedTuple):
    """What the forward pass leaves on the tape, beside the condition that the row began in."""

    area: float
    rate: float
    wear_rate: float
    cm_decay: float  # the share of the last repair's failures that is left at the row's start
    cm_decay_at_end: float
    pm_decay: float
    pm_decay_at_end: float
    area_by_life: float  # the derivatives of hidden wear by the logarithm of its life
    rate_by_life: float


_WORKINGS_SIZE = len(_Workings._fields)
_LAST_CM, _LAST_PM, _STRETCH = range(WORKINGS + _WORKINGS_SIZE, WORKINGS + _WORKINGS_SIZE + 6, 2)
_STRETCH_SIZE = len(Stretch._fields)
_new_sums = changeable(background=float, shape=float, fading=float, warning_time=float, life=float)


@inlined
def _extra_of(pool: Any, actions: Any, last: _Aftermath) -> tuple[float, float]:
    if last.row < 0.0:
        return 0.0, 0.0
    return pool[actions[int(last.row), EXTRA_SLOT]], pool[actions[int(last.row), EXTRA_TIME_SLOT]]


@inlined
def _forwards(
    history: Any, actions: Any, levels: Levels, pool: Any, values: Any, tape: Any
) -> None:
    """Score one unit's rows."""
    beta = shape = frailty_shape(levels)
    alpha = shape * first_level(levels)
    last_cm = last_pm = _Aftermath(-1.0, 0.0)
    cm_decay = pm_decay = since_pm = 0.0
    worn = hidden_wear(0.0, 0.0)
    for i in range(len(values)):
        (cm_extra, cm_time), (pm_extra, pm_time) = (
            _extra_of(pool, actions, last_cm),
            _extra_of(pool, actions, last_pm),
        )
        condition = Condition(
            cm_extra * cm_decay, cm_time, pm_extra * pm_decay, pm_time, alpha, beta, since_pm
        )
        time, observed, inspection = values[i], history[i, OBSERVED] > 0.0, history[i, INSPECTION]
        failed = observed and time < history[i, LIMIT]
        cm_left, pm_left = left_after(cm_decay, cm_time, time), left_after(pm_decay, pm_time, time)
        swing = pool[int(history[i, SWING_SLOT])] if history[i, SWING_SLOT] >= 0.0 else 1.0
        worn_at_end = hidden_wear(levels.hidden_life, since_pm + time)
        area_by_life = since_pm * worn[1] - (since_pm + time) * worn_at_end[1]
        rate_by_life = -worn_at_end[1] * (1.0 + worn_at_end[2])
        area = (
            levels.background * time
            + (worn_at_end[0] - worn[0])
            + cm_extra * (cm_decay - cm_left)
            + pm_extra * (pm_decay - pm_left)
        )
        area = swing * (tape[i, FACTOR] * area - tape[i, TERM]) if observed else 0.0
        wear_rate = rate = 0.0
        if failed or inspection > 0.0:
            wear_rate = tape[i, RATE]
            rate = levels.background + rate_of(cm_extra * cm_left, cm_time)
            rate += rate_of(pm_extra * pm_left, pm_time) + worn_at_end[1]
            rate = swing * (wear_rate + tape[i, FACTOR] * rate)

        found, findings = inspection == FOUND, levels.warning_time * rate * (inspection > 0.0)
        term, level, surprise = -area, 1.0, findings
        if shape > 0.0:
            own = stretch(frailty_of(condition, levels), area)
            put(tape, i, _STRETCH, own)
            term, alpha, beta = -own.expected, own.alpha, own.beta
            level = alpha / beta
            if inspection > 0.0:
                surprise = surprise_of_none(alpha, beta, findings)
                alpha += findings_if_any(alpha, beta, findings) if found else 0.0
                beta += findings
            alpha += 1.0 * failed
        if failed:
            term += math.log(rate * level)
        elif inspection > 0.0:
            term += math.log(-math.expm1(-surprise)) if found else -surprise

        tape[i, TERM], tape[i, SWING] = term if term < math.inf else -math.inf, swing
        put(tape, i, CONDITION, condition)
        decays, by_life = (cm_decay, cm_left, pm_decay, pm_left), (area_by_life, rate_by_life)
        put(tape, i, WORKINGS, (area, rate, wear_rate, *decays, *by_life))
        put(tape, i, _LAST_CM, last_cm[:] + last_pm[:])
        if time != history[i, WIDTH]:  # the past is the logged one, whatever length is scored
            time = history[i, WIDTH]
            cm_left, pm_left = (
                left_after(cm_decay, cm_time, time),
                left_after(pm_decay, pm_time, time),
            )
            worn_at_end = hidden_wear(levels.hidden_life, since_pm + time)
        last_cm = _Aftermath(last_cm.row, last_cm.since + time)
        last_pm = _Aftermath(last_pm.row, last_pm.since + time)
        cm_decay, pm_decay, row = cm_left, pm_left, int(history[i, ACTION_ROW])
        since_pm, worn = since_pm + time, worn_at_end
        if row >= 0 and (actions[row, REPLACES] or not actions[row, IS_CM]):
            since_pm, worn = 0.0, hidden_wear(0.0, 0.0)
        if row >= 0 and actions[row, REPLACES]:
            last_cm = last_pm = _Aftermath(-1.0, 0.0)
            cm_decay = pm_decay = 0.0
        elif row >= 0 and actions[row, EXTRA_SLOT] >= 0:
            if actions[row, IS_CM]:
                last_cm, cm_decay = _Aftermath(float(row), 0.0), 1.0
            else:
                last_pm, pm_decay = _Aftermath(float(row), 0.0), 1.0
    (cm_extra, cm_time), (pm_extra, pm_time) = (
        _extra_of(pool, actions, last_cm),
        _extra_of(pool, actions, last_pm),
    )
    final = Condition(
        cm_extra * cm_decay, cm_time, pm_extra * pm_decay, pm_time, alpha, beta, since_pm
    )
    put(tape, len(values) - 1, FINAL_CONDITION, final)


@inlined
def _back_through_aftermath(
    pool: Any,
    actions: Any,
    last: _Aftermath,
    decays: tuple[float, float],
    time: float,
    by_area: float,
    by_rate: float,
    gradient: Any,
) -> None:
    if last.row < 0.0 or decays[0] == 0.0:
        return
    (extra, mean_time), (start, end) = _extra_of(pool, actions, last), decays
    early, late = last.since / mean_time, (last.since + time) / mean_time
    by_time = by_area * (start * early - end * late) + by_rate * end * (late - 1.0) / mean_time
    gradient[actions[int(last.row), EXTRA_SLOT]] += (
        by_area * (start - end) + by_rate * end / mean_time
    )
    gradient[actions[int(last.row), EXTRA_TIME_SLOT]] += by_time * extra / mean_time


@inlined
def _back_through_inspection(
    own: Stretch, mean: float, found: bool, weight: float, by_alpha: float, by_beta: float
) -> tuple[float, float, float]:
    """Return the derivatives by alpha and beta before a PM, and by the findings' mean."""
    alpha, beta, by_mean = own.alpha, own.beta, by_beta
    growth, by_surprise = math.log1p(mean / beta), -weight
    if found:
        by_log_count = by_alpha * findings_if_any(alpha, beta, mean)
        by_surprise = (weight - by_log_count) / math.expm1(alpha * growth)
        by_alpha, by_beta = by_alpha + by_log_count / alpha, by_beta - by_log_count / beta
        by_mean += by_log_count / mean
    by_growth = by_surprise * alpha / (beta + mean)
    return by_alpha + by_surprise * growth, by_beta - by_growth * mean / beta, by_mean + by_growth


@inlined
def _weigh_wear(tape: Any, i: int, count: int, by_area: float, by_rate: float) -> None:
    """Combine the derivatives of the wear's integral, which is stored negative, and of its rate."""
    for k in range(1, BY_PARAMETERS - TERM + count):
        by_integral = -by_area * tape[i, TERM + k] if by_area != 0.0 else 0.0
        tape[i, TERM + k] = by_integral + (by_rate * tape[i, RATE + k] if by_rate != 0.0 else 0.0)


@inlined
def _backwards(
    history: Any,
    actions: Any,
    unit: Any,
    levels: Levels,
    pool: Any,
    values: Any,
    weights: Any,
    tape: Any,
    gradient: Any,
) -> None:
    """Weigh one unit's terms, add to the gradient by the terms' parameters, and leave the rest."""
    shape, by = frailty_shape(levels), _new_sums()
    count = MOST_PARAMETERS if unit[BASELINE_CODE] > LOGLINEAR else 2
    by_alpha = by_beta = 0.0
    for i in range(len(values) - 1, -1, -1):
        condition = Condition(*take(tape, i, CONDITION, CONDITION_SIZE))
        own, time = _Workings(*take(tape, i, WORKINGS, _WORKINGS_SIZE)), values[i]
        weight = history[i, SCORED] * (weights[i] if len(weights) > 0 else 1.0)
        observed, inspection = history[i, OBSERVED] > 0.0, history[i, INSPECTION]
        failed, found = observed and time < history[i, LIMIT], inspection == FOUND
        findings = levels.warning_time * own.rate * (inspection > 0.0)
        if shape > 0.0:
            part, by_findings = Stretch(*take(tape, i, _STRETCH, _STRETCH_SIZE)), 0.0
            if failed:
                by_alpha, by_beta = by_alpha + weight / part.alpha, by_beta - weight / part.beta
            elif inspection > 0.0:
                by_alpha, by_beta, by_findings = _back_through_inspection(
                    part, findings, found, weight, by_alpha, by_beta
                )
            slopes, by_area = back_through_stretch(
                frailty_of(condition, levels), own.area, part, -weight, by_alpha, by_beta
            )
            by_alpha, by_beta = slopes.alpha, slopes.beta
            by.shape += slopes.shape
            by.fading += slopes.fading
        else:
            by_area, by_findings = -weight, weight / math.expm1(findings) if found else -weight
        by_area, by_rate = by_area if observed else 0.0, weight / own.rate if failed else 0.0
        if inspection > 0.0:
            by_rate += by_findings * levels.warning_time
            by.warning_time += by_findings * own.rate

        swing, by_log_level = tape[i, SWING], by_area * own.area + by_rate * own.rate
        _weigh_wear(tape, i, count, swing * by_area, swing * by_rate * own.wear_rate)
        tape[i, TERM] = weight * tape[i, TERM] if weight != 0.0 else 0.0
        tape[i, _BY_LOG_FACTOR] = by_log_level
        if history[i, SWING_SLOT] >= 0.0:
            gradient[int(history[i, SWING_SLOT])] += by_log_level / swing
        by_area, by_rate = swing * tape[i, FACTOR] * by_area, swing * tape[i, FACTOR] * by_rate
        by.background += by_area * time + by_rate
        by.life += by_area * own.area_by_life + by_rate * own.rate_by_life
        last, decays = _Aftermath(*take(tape, i, _LAST_CM, 2)), (own.cm_decay, own.cm_decay_at_end)
        _back_through_aftermath(pool, actions, last, decays, time, by_area, by_rate, gradient)
        last, decays = _Aftermath(*take(tape, i, _LAST_PM, 2)), (own.pm_decay, own.pm_decay_at_end)
        _back_through_aftermath(pool, actions, last, decays, time, by_area, by_rate, gradient)

    by_sd = (
        -2.0 * (by.shape + by_alpha * first_level(levels) + by_beta) * shape / levels.frailty_sd
        if shape > 0.0
        else 0.0
    )
    by_span = -by.fading / levels.frailty_span**2 if by.fading != 0.0 else 0.0
    by_life = by.life / levels.hidden_life if by.life != 0.0 else 0.0
    by_levels = Levels(
        by.background, by_sd, by_span, by.warning_time, 0.0, by_life, by_alpha * shape
    )
    for k, amount in enumerate(by_levels):
        if unit[LEVEL_SLOTS + k] >= 0:
            gradient[unit[LEVEL_SLOTS + k]] += amount


@kernel(*SCORER_ROWS)
def _score_with_terms(
    history: Any,
    actions: Any,
    units: Any,
    pool: Any,
    values: Any,
    weights: Any,
    gradient: Any,
    tape: Any,
) -> None:
    code = units[0, BASELINE_CODE]
    if code > LOGLINEAR:
        _by_formula(code, history, values, tape)
    else:
        _in_tiles(code, history, values, tape)
    levels, first = levels_of(pool, units, 0), 0
    for last in range(1, len(values) + 1):
        if last == len(values) or history[last, UNIT] != history[first, UNIT]:
            rows, lengths, own = history[first:last], values[first:last], tape[first:last]
            _forwards(rows, actions, levels, pool, lengths, own)
            if len(gradient) > 0:
                _backwards(
                    rows,
                    actions,
                    units[0],
                    levels,
                    pool,
                    lengths,
                    weights[first:last],
                    own,
                    gradient,
                )
            first = last


class TermScorer(Scorer):
    key, compiled = TERMS_KEY, _score_with_terms
