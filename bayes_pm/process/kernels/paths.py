"""Simulate units under a plan, to tally the paths or to record them."""

import math
from typing import Any

import numba
import numpy as np

from bayes_pm.events.intervals import CM, FIRST_PM, NO_ACTION, REPLACE
from bayes_pm.process.baselines.switch import is_formula
from bayes_pm.process.compiled.jit import inlined, kernel, reads, writes
from bayes_pm.process.compiled.records import replaced, take
from bayes_pm.process.compiled.state import NEW, STATE_SIZE, State, advance
from bayes_pm.process.compiled.streams import substream
from bayes_pm.process.effects.switch import apply_effect, close_piece
from bayes_pm.process.kernels import steps, term_steps
from bayes_pm.process.kernels.course import NO_COURSE, has_course, run_along
from bayes_pm.process.kernels.setup import (
    AT_FIRST_ACTION,
    AT_HORIZON,
    CONDITION,
    DATE,
    EVENT,
    IN_STEADY_STATE,
    MAX_PLANNED,
    PIECES,
    PLACE,
    PLACE_SIZE,
    PLANNER_STATE,
    RUNAWAY,
    STATE,
    Fleet,
    Options,
    Place,
    Scatter,
    Setup,
)
from bayes_pm.process.kernels.tally import (
    CLEAN_STRETCHES,
    CUT_SHORT,
    DISCOUNTED_VISITS,
    DURATION,
    FINDINGS,
    IMPOSSIBLE,
    RUNAWAYS,
    STRETCHES,
    UNSETTLED,
    VISITS,
    count_stretch,
)
from bayes_pm.process.kernels.tape import FORGETS_AGE, HAS_TERMS, action_of, curve_of, levels_of
from bayes_pm.process.kernels.triggers import Triggers, watched_wait
from bayes_pm.process.terms.condition import CONDITION_SIZE, Condition
from bayes_pm.process.terms.in_logs import FINDING

PILOT = -1  # in place of a burn-in: the path that finds how long one must be
MAX_BURN_IN = 2_000
_FORGOTTEN = 9.0  # the start counts for exp(−9) after the burn-in
_MOST_FORGOTTEN = 1.5  # at one action
_WINDOW = 5  # a path in the steady state lasts this many burn-ins


@inlined
def record(path: Any, events: Any, action: int) -> None:
    if path.recorded < len(events):
        events[path.recorded].time = path.time
        events[path.recorded].action = action
    path.recorded += 1


@inlined
def is_void(path: Any, tally: Any, wait: float, impossible: bool) -> bool:
    """Note why a path cannot go on, if it cannot."""
    if impossible:
        tally[IMPOSSIBLE] += 1.0
    elif wait == math.inf:  # nothing will ever happen again
        tally[DURATION] += math.inf
    elif not wait >= 0.0 or path.planned >= MAX_PLANNED:
        tally[CUT_SHORT] += 1.0
    else:
        return False
    path.ticks = 0 if wait == math.inf else MAX_BURN_IN
    return True


@inlined
def count_planned(
    path: Any, tally: Any, step: steps.Step, expected_failures: float, discount: float
) -> None:
    """Count visits, the stretches between planned actions, and those that pass with no failure.

    Nothing is counted while ``discount`` is negative.
    """
    same_visit = path.visiting and step.on_date and step.wait == 0.0
    counting = discount >= 0.0 and not same_visit
    path.visiting = step.action >= FIRST_PM
    if counting and path.visiting:
        tally[VISITS] += 1.0
        if discount > 0.0:
            tally[DISCOUNTED_VISITS] += math.exp(-discount * (path.time + step.wait))
    if step.action == CM:
        path.unharmed = 0.0
        return
    if expected_failures != 0.0:
        path.unharmed *= math.exp(-expected_failures)
    if step.action != NO_ACTION or step.at_horizon:
        if counting:
            tally[STRETCHES] += 1.0
            tally[CLEAN_STRETCHES] += path.unharmed
        path.unharmed = 1.0


@inlined
def find_defects(
    path: Any, condition: Condition, mean: float, discount: float, key: Any, tally: Any, events: Any
) -> Condition:
    """Draw a PM's findings, and tally their expected number unless ``discount`` is negative."""
    if discount >= 0.0:
        expected = mean * term_steps.mean_level(condition)
        tally[FINDINGS] += expected
        tally[FINDINGS + 1] += expected * math.exp(-discount * path.time)
    found = term_steps.count_findings(condition, mean, key, path.planned)
    for _ in range(found):
        record(path, events, FINDING)
    return term_steps.learn_from_pm(condition, mean, found)


@inlined
def ends_after(
    path: Any, action: int, place: Place, options: Options, tally: Any, events: Any
) -> bool:
    """Count a repair or a PM that was just done, and return whether the path ends with it."""
    if action != CM:
        path.planned += 1
        path.pms, path.recent_failures = path.pms + 1.0, 0.0
        return options.ending == AT_FIRST_ACTION
    path.recent_failures += 1.0
    if path.failures >= place.last_failure:
        return True
    if path.failures_in_tick < options.max_failures:
        return False
    if options.counts_beyond:
        path.expected = True
        return False
    tally[RUNAWAYS] += 1.0
    record(path, events, RUNAWAY)
    path.ticks = 0
    return True


@inlined
def forgetting(kept: float) -> float:
    """Return what an action that ``kept`` a share of the age adds to a path's ``forgotten``."""
    return min(-math.log(kept), _MOST_FORGOTTEN) if kept > 0.0 else _MOST_FORGOTTEN


@inlined
def has_settled(path: Any, burn_in: int, tick: bool, kept: float) -> bool:
    """Follow the approach to the steady state, after an action that ``kept`` a share of the age."""
    if burn_in == PILOT and kept != 1.0:
        path.forgotten += forgetting(kept)
    if not tick:
        return False
    path.ticks, path.failures_in_tick = path.ticks + 1, 0
    if burn_in == PILOT:
        return path.forgotten >= _FORGOTTEN or path.ticks == MAX_BURN_IN
    return path.ticks >= _WINDOW * burn_in


@inlined  # passing so many arguments would cost as much as a short path
def _run_path(
    setup: Setup,
    job: int,
    key: Any,
    fleet_key: Any,
    burn_in: int,
    scratch: Any,
    refused: Any,
    tally: Any,
    events: Any,
) -> tuple[int, int]:
    """Add one path to ``tally``, and write its events while there is room.

    Returns how many events it had, and how many ticks it lasted.
    """
    fleet, scatter, planner, starts, dates, triggers, options, course = setup
    row, pool = job if len(starts) > 1 else 0, fleet.pools[job]
    curve = planner_curve = curve_of(pool, fleet.units, 0)
    if triggers.watches:
        planner_curve = curve_of(planner.pools[0], planner.units, 0)
    state = State(*take(starts, row, STATE, STATE_SIZE))
    planner_state = State(*take(starts, row, PLANNER_STATE, STATE_SIZE))
    for k in range(len(scratch)):
        scratch[k] = starts[row, PIECES + k]
    pieces, planner_pieces = scratch[: fleet.memory], scratch[fleet.memory :]
    path, place = steps.new_progress(), Place(*take(starts, row, PLACE, PLACE_SIZE))
    steps.begin(path, place, key, options.expected)
    has_terms, levels = fleet.units[0, HAS_TERMS] > 0, levels_of(pool, fleet.units, 0)
    condition = term_steps.begin(Condition(*take(starts, row, CONDITION, CONDITION_SIZE)), levels)
    if (
        options.ending == AT_FIRST_ACTION and has_terms
    ):  # a cycle that stands for all begins at a PM
        first = dates[0].action if len(dates) > 0 else triggers.pm_action
        condition = term_steps.after_step(condition, 0.0, first, pool, fleet.actions)
    # With no luck in it a path comes to repeat itself, so one late tick stands for the window.
    repeats = options.expected and 0 < burn_in < MAX_BURN_IN and levels.swing_sd == 0.0
    repeats = repeats and len(scatter.tables) == 0 and not has_course(course, job)
    first_tick = burn_in + (burn_in + 1) // 2 if repeats else burn_in

    swing, swung = 1.0, math.nan  # the latter is the period that it belongs to
    while True:
        if triggers.watches:
            counts = path.time - path.born, path.pms, path.recent_failures
            wait = watched_wait(triggers, planner_curve, planner_state, counts, refused)
        else:
            wait = max(triggers.delay - state.piece, 0.0)
        step = steps.next_planned(path, place, triggers, dates, wait)
        to_failure, area, raw_area, rate = math.inf, 0.0, 0.0, 0.0
        if step.observed and has_terms:
            period = np.floor((place.swing_phase + path.time) / options.swing_period)
            if levels.swing_sd > 0.0 and period != swung:
                swing, swung = term_steps.swing_in(period, levels, fleet_key), period
            budget = math.inf if path.expected else path.budget
            stretch = curve, state, levels, condition, swing, step.wait, budget
            if has_course(course, job):
                to_failure, area, raw_area, rate = run_along(course, job, path.time, *stretch)
            else:
                to_failure, area, raw_area, rate = term_steps.run_on(*stretch)
        elif step.observed:
            to_failure, area = steps.wear_on(path, step.wait, curve, state)
        step = steps.unless_it_fails(path, step, to_failure, area, key)
        impossible = math.isnan(area) and (is_formula(curve) or math.isnan(state.age))
        if is_void(path, tally, step.wait, impossible and step.wait >= 0.0):
            break
        counting = 0 <= first_tick <= path.ticks
        if counting:
            count_stretch(
                tally,
                options.discount,
                path.expected,
                curve,
                state,
                path.time,
                step.wait,
                area,
                step.action,
            )
        discount = options.discount if counting else -1.0
        count_planned(path, tally, step, area if path.expected else 0.0, discount)
        path.time += step.wait
        if step.at_horizon:
            break
        if has_terms:
            condition = term_steps.learn(
                condition, levels, raw_area, step.action == CM, path.expected > 0
            )
            if (
                levels.warning_time > 0.0
                and step.action >= FIRST_PM
                and state.piece + step.wait > 0
            ):
                mean = levels.warning_time * rate
                condition = find_defects(path, condition, mean, discount, key, tally, events)
            condition = term_steps.after_step(
                condition, step.wait, step.action, pool, fleet.actions
            )
        state, planner_state = advance(state, step.wait), advance(planner_state, step.wait)
        tick = steps.turn_calendar(path, place, triggers.period, step.on_date)
        if step.action == NO_ACTION:
            continue
        record(path, events, step.action)
        if step.action == REPLACE:
            if options.ending != AT_HORIZON:
                break
            state = planner_state = NEW
            for k in range(len(scratch)):
                scratch[k] = 0.0
            steps.start_new_life(path, triggers.restart)
            continue

        position, age = step.action - CM, state.age
        action = action_of(pool, fleet.actions, position)
        if len(scatter.tables) > 0:
            count = path.failures if step.action == CM else path.planned
            action = steps.scattered(action, position, pool, scatter, key, count)
        close_piece(state, pieces)
        state = apply_effect(action, curve, state, pieces)
        if triggers.watches:
            planner_state = steps.follow(
                planner, position, planner_curve, planner_state, planner_pieces
            )
        if ends_after(path, step.action, place, options, tally, events):
            break
        if options.ending == IN_STEADY_STATE:
            kept = state.age / age if fleet.actions[position, FORGETS_AGE] else 1.0
            if has_settled(path, burn_in, tick, kept) or (repeats and path.ticks > first_tick):
                break
    return path.recorded, path.ticks


def setup_type() -> Any:
    numbers, wholes = np.empty((0, 0)), np.empty((0, 0), dtype=np.int64)
    fleet, options = (
        Fleet(wholes, wholes, numbers, 0),
        Options(AT_HORIZON, False, 0.0, 0.0, False, False, 0.0, 1),
    )
    scatter, dates = Scatter(wholes, wholes, numbers), np.empty(0, DATE)
    return numba.typeof(
        Setup(fleet, scatter, fleet, numbers, dates, Triggers(), options, NO_COURSE)
    )


@inlined
def streams_of(seed: Any, job: int, batch: int, options: Options) -> tuple[Any, Any]:
    """Return the key of a job's random numbers, and of those that a batch shares with its fleet."""
    fleet = 0 if options.one_stream else job // options.fleet_size
    shared = substream(substream(substream(seed, -3), fleet), batch)
    return substream(seed, 0 if options.one_stream else job), shared


@inlined
def _of_model(setup: Setup, model: int, models: int) -> Setup:
    actions, units, pools, memory = setup.fleet
    each = len(actions) // models
    own = actions[model * each : (model + 1) * each], units[model : model + 1]
    return replaced(setup, "fleet", Fleet(own[0], own[1], pools, memory))


@kernel(
    setup_type(),
    reads(1, numba.int64),
    reads(1, numba.uint64),
    numba.int64,
    numba.int64,
    numba.int64,
    writes(1),
    writes(1),
    writes(3),
    writes(1, numba.from_dtype(EVENT)),
)
def run_paths(
    given: Setup,
    ends: Any,
    seeds: Any,
    first: int,
    last: int,
    paths: int,
    scratch: Any,
    refused: Any,
    tallies: Any,
    events: Any,
) -> int:
    """Simulate ``paths`` paths for each batch numbered from ``first`` up to ``last``.

    ``tallies`` has a row for each job and batch. ``events`` is filled while there is room, and
    ``refused`` as by `watched_wait`. Returns the number of events, so that the caller can tell if
    the room was enough.

    The fleet's tables may hold several models, one below another. Each has its seed, and its jobs
    up to its entry of ``ends``.
    """
    recorded, batches = 0, tallies.shape[1]
    burn_in, piloted, model = 0, -1, 0
    for number in range(first, last):
        job, batch = divmod(number, batches)
        tally = tallies[job, batch]
        while job >= ends[model]:
            model += 1
        setup = _of_model(given, model, len(ends))
        own = job - ends[model - 1] if model > 0 else job
        stream, shared = streams_of(seeds[model], own, batch, setup.options)
        needs_pilot = setup.options.ending == IN_STEADY_STATE and job != piloted
        for path in range(-1 if needs_pilot else 0, paths):
            key, fleet_key = substream(substream(stream, batch), path), substream(shared, path)
            room = events[min(recorded, len(events)) :]
            if path < 0:
                key, fleet_key, burn_in, room = substream(stream, -2), shared, PILOT, events[:0]
            count, ticks = _run_path(
                setup, job, key, fleet_key, burn_in, scratch, refused, tally, room
            )
            if path < 0:
                burn_in, piloted = max(ticks, 1), job
                for column in range(len(tally)):
                    tally[column] = 0.0
                continue
            tally[UNSETTLED] += burn_in == MAX_BURN_IN
            for k in range(min(count, len(room))):
                room[k].path = number * paths + path
            recorded += count
            if tally[CUT_SHORT] + tally[IMPOSSIBLE] > 0.0:  # the other paths would be as slow
                return recorded
    return recorded
