"""Kernels that simulate units under a plan, to tally the paths or to record them.

Failures are the points of one unit-rate Poisson process on the scale of the cumulative
intensity, so a small change of plan changes a path only a little.
"""

import math
from typing import Any

import numba

from bayes_pm.process.baselines import Baseline, cumulative_intensity, time_to_accumulate
from bayes_pm.process.compiled.jit import inlined, kernel, reads, subroutine, writes
from bayes_pm.process.compiled.quantiles import look_up
from bayes_pm.process.compiled.state import STATE_SIZE, State, advance, load_state, unit_of_age
from bayes_pm.process.compiled.streams import exponential, normal, substream
from bayes_pm.process.effects import KIJIMA2, PERFECT, Action, apply_effect, close_piece
from bayes_pm.process.kernels.tape import action_of, baseline_of, longest_memory
from bayes_pm.process.kernels.triggers import load_triggers, watched_wait

# What can happen, beside CM (0) and the types of PM (1 and up).
NOTHING, REPLACEMENT, RUNAWAY = -1, -2, -3
# Columns of ``dates``. Nothing fails in a stretch that ends at an unobserved date.
DATE, DATE_ACTION, OBSERVED = range(3)
# Columns of ``starts``, after the unit's state and the planner's; both sets of pieces follow.
(
    NEXT_DATE,
    FIRST_DATE,
    END_OF_DATES,
    CALENDAR,
    IN_SERVICE,
    PMS,
    RECENT_FAILURES,
    HORIZON,
    LAST_FAILURE,
    START_WIDTH,
) = range(2 * STATE_SIZE, 2 * STATE_SIZE + 10)
# Entries of ``settings``.
ENDING, EXPECTED, DISCOUNT, MAX_FAILURES, ONE_STREAM = range(5)
# Where a path ends: at its horizon, at a replacement, at a planned action of any kind (a renewal
# if PM is perfect), or after a window in the steady state.
AT_HORIZON, AT_REPLACEMENT, AT_FIRST_ACTION, IN_STEADY_STATE = range(4)
# Columns of a tally. From ACTIONS on come pairs (count, discounted count) for replacement, CM
# and each type of PM.
(
    DURATION,
    DISCOUNTED_DURATION,
    SURPRISE,
    STRETCHES,
    CLEAN_STRETCHES,
    RUNAWAYS,
    UNSETTLED,
    CUT_SHORT,
    ACTIONS,
) = range(9)

MAX_PLANNED = 100_000
_MAX_BURN_IN = 2_000
_FORGOTTEN = 9.0  # the start counts for exp(−9) after the burn-in
_PILOT = -1
_NODES = (0.0198550718, 0.1016667613, 0.2372337950, 0.4082826788)  # Gauss-Legendre on [0, 1]
_WEIGHTS = (0.0506142681, 0.1111905172, 0.1568533229, 0.1813418917)

_INTEGERS = reads(2, numba.int64)
_UNIT = (_INTEGERS, _INTEGERS, reads(2))  # actions, units, pools
_SETUP = numba.types.Tuple(
    (*_UNIT, reads(3, numba.int64), reads(2), *_UNIT, reads(2), reads(2), reads(1), reads(1))
)


def tally_width(effects: int) -> int:
    """Return the number of columns of a tally, for a process with this many effects."""
    return ACTIONS + 2 * (effects + 1)


@inlined
def _drawn_action(setup: Any, job: int, position: int, key: Any, count: int) -> Action:
    """Return an action, with a fresh quality wherever workmanship scatters."""
    actions, pool, scatter, tables = setup[0], setup[2][job], setup[3], setup[4]
    action = action_of(pool, actions, position)
    if len(tables) == 0:
        return action
    rho, theta = action.rho, action.theta
    stream = substream(key, -2 - position)
    if scatter[position, 0, 0] >= 0:
        score = rho + pool[scatter[position, 0, 1]] * normal(stream, 2 * count)
        rho = look_up(tables[scatter[position, 0, 0]], score)[0]
    if scatter[position, 1, 0] >= 0:
        score = theta + pool[scatter[position, 1, 1]] * normal(stream, 2 * count + 1)
        theta = look_up(tables[scatter[position, 1, 0]], score)[0]
    return Action(action.code, action.memory, action.is_cm, rho, theta)


@subroutine
def _discounted_intensity(baseline: Baseline, state: State, time: float, rate: float) -> float:
    """Integrate exp(−rate·u)·λ(u) by parts, so that the integrand stays finite at age zero."""
    time = min(time, 40.0 / rate)
    total = math.exp(-rate * time) * cumulative_intensity(baseline, state, time)
    panels = int(rate * time / 2.0) + 1
    width = time / panels
    for panel in range(panels):
        for k in range(4):
            for u in ((panel + _NODES[k]) * width, (panel + 1.0 - _NODES[k]) * width):
                weight = rate * width * _WEIGHTS[k] * math.exp(-rate * u)
                total += weight * cumulative_intensity(baseline, state, u)
    return total


@inlined
def _count(tally: Any, kind: int, amount: float, discounted: float) -> None:
    column = ACTIONS + 2 * (0 if kind == REPLACEMENT else kind + 1)
    tally[column] += amount
    tally[column + 1] += discounted


@inlined
def _record(events: Any, count: int, time: float, kind: int) -> int:
    if count < len(events):
        events[count, 1] = time
        events[count, 2] = kind
    return count + 1


@subroutine
def _run_path(
    setup: Any, job: int, key: Any, burn_in: int, scratch: Any, tally: Any, events: Any
) -> int:
    """Add one path to ``tally``, write its events while there is room, and return their number.

    In the steady state a path is measured in ticks: periods of the calendar, or else actions.
    A pilot returns instead how many ticks it took to forget the start.
    """
    actions, units, pools, _, _, plan_actions, plan_units, plan_pools = setup[:8]
    starts, dates, triggers, settings = setup[8], setup[9], load_triggers(setup[10]), setup[11]
    ending, expected, rate = settings[ENDING], settings[EXPECTED] > 0.0, settings[DISCOUNT]
    row = job if len(starts) > 1 else 0
    start = starts[row]
    baseline = plan_baseline = baseline_of(pools[job], units, 0)
    if triggers.watches > 0.0:
        plan_baseline = baseline_of(plan_pools[0], plan_units, 0)
    state, plan_state = load_state(starts, row), load_state(starts[:, STATE_SIZE:], row)
    memory = longest_memory(actions)
    for k in range(len(scratch)):
        scratch[k] = start[START_WIDTH + k]
    pieces, plan_pieces = scratch[:memory], scratch[memory:]

    next_date, first_date = int(start[NEXT_DATE]), int(start[FIRST_DATE])
    end_of_dates, horizon = int(start[END_OF_DATES]), start[HORIZON]
    origin, born = -start[CALENDAR], -start[IN_SERVICE]
    pms, recent_failures = start[PMS], start[RECENT_FAILURES]
    time = forgotten = 0.0
    failures = failures_in_tick = planned = ticks = recorded = 0
    budget, unharmed = exponential(key, 0), 1.0

    while True:
        counting = 0 <= burn_in <= ticks
        kind, observed, on_date = int(triggers.pm_action), True, False
        if triggers.watches > 0.0:
            wait = watched_wait(
                triggers, plan_baseline, plan_state, time - born, pms, recent_failures
            )
        else:
            wait = max(triggers.delay - state.piece, 0.0)
        if next_date < end_of_dates and origin + dates[next_date, DATE] - time <= wait:
            wait, on_date = max(origin + dates[next_date, DATE] - time, 0.0), True
            kind, observed = int(dates[next_date, DATE_ACTION]), dates[next_date, OBSERVED] > 0.0
        if recent_failures >= triggers.failure_count:
            wait, kind, on_date = 0.0, int(triggers.failure_action), False
        if kind > 0 and pms + 1.0 >= triggers.cycles:
            kind = REPLACEMENT
        due = born + triggers.replace_at * (1.0 - 1e-12) - time
        if due <= wait and due < math.inf:
            wait, kind, on_date = max(born + triggers.replace_at - time, 0.0), REPLACEMENT, False
        finished = time + wait >= horizon * (1.0 - 1e-12)  # nothing is done at the horizon itself
        if finished:
            wait, kind = horizon - time, NOTHING

        area = 0.0
        if observed:
            to_failure = math.inf if expected else time_to_accumulate(baseline, state, budget)
            if to_failure < wait:
                wait, kind, area, finished, on_date = to_failure, 0, budget, False, False
                failures += 1
                failures_in_tick += 1
                budget = exponential(key, failures)
            elif wait == math.inf:  # nothing will ever happen again
                tally[DURATION] += math.inf
                return 0 if burn_in == _PILOT else recorded
            else:
                area = cumulative_intensity(baseline, state, wait)
                budget = max(budget - area, 0.0)
        if not wait >= 0.0 or planned >= MAX_PLANNED:
            tally[CUT_SHORT] += 1.0
            return _MAX_BURN_IN if burn_in == _PILOT else recorded

        worth = 1.0 if rate == 0.0 else math.exp(-rate * (time + wait))
        if counting:
            tally[DURATION] += wait
            if rate > 0.0:
                tally[DISCOUNTED_DURATION] += (math.exp(-rate * time) - worth) / rate
            if expected:
                discounted = area
                if rate > 0.0:
                    discounted = _discounted_intensity(baseline, state, wait, rate)
                    discounted *= math.exp(-rate * time)
                _count(tally, 0, area, discounted)
            else:
                tally[SURPRISE] += (1.0 if kind == 0 else 0.0) - area
            if kind != NOTHING:
                _count(tally, kind, 1.0, worth)
        if expected:
            unharmed *= math.exp(-area)
        if kind == 0:
            unharmed = 0.0
        elif kind != NOTHING or finished:
            if counting:
                tally[STRETCHES] += 1.0
                tally[CLEAN_STRETCHES] += unharmed
            unharmed = 1.0
        time += wait
        if finished:
            return recorded
        state, plan_state = advance(state, wait), advance(plan_state, wait)

        tick = triggers.period == math.inf
        if on_date:
            next_date += 1
            if next_date == end_of_dates and not tick:
                next_date, origin, tick = first_date, origin + triggers.period, True
        if kind == NOTHING:
            continue
        recorded = _record(events, recorded, time, kind)
        if kind == REPLACEMENT:
            if ending != AT_HORIZON:
                return recorded
            state = plan_state = unit_of_age(0.0)
            for k in range(len(scratch)):
                scratch[k] = 0.0
            born, pms, recent_failures = time, 0.0, 0.0
            planned += 1
            if triggers.restart > 0.0:
                next_date, origin = first_date, time
            continue

        action = _drawn_action(setup, job, kind, key, failures if kind == 0 else planned)
        close_piece(state, pieces)
        state = apply_effect(action, baseline, state, pieces)
        if triggers.watches > 0.0:
            plan_state = _follow(
                plan_pools[0], plan_actions, kind, plan_baseline, plan_state, plan_pieces
            )
        if kind == 0:
            recent_failures += 1.0
            if failures >= start[LAST_FAILURE]:
                return recorded
            if failures_in_tick >= settings[MAX_FAILURES]:
                tally[RUNAWAYS] += 1.0
                return 0 if burn_in == _PILOT else _record(events, recorded, time, RUNAWAY)
        else:
            if ending == AT_FIRST_ACTION:
                return recorded
            planned += 1
            pms, recent_failures = pms + 1.0, 0.0

        if ending == IN_STEADY_STATE:
            if burn_in == _PILOT and (action.code == PERFECT or action.code == KIJIMA2):
                forgotten += 1.5 if action.code == PERFECT else min(-math.log1p(-action.rho), 1.5)
            if tick:
                ticks, failures_in_tick = ticks + 1, 0
                if burn_in == _PILOT and (forgotten >= _FORGOTTEN or ticks == _MAX_BURN_IN):
                    return ticks
                if burn_in != _PILOT and ticks >= 5 * burn_in:
                    return recorded


@subroutine
def _follow(
    pool: Any, actions: Any, kind: int, baseline: Baseline, state: State, pieces: Any
) -> State:
    """Apply an action to the planner's idea of the unit."""
    close_piece(state, pieces)
    return apply_effect(action_of(pool, actions, kind), baseline, state, pieces)


@kernel(
    _SETUP, numba.uint64, numba.int64, numba.int64, numba.int64, writes(1), writes(3), writes(2)
)
def run_paths(
    setup: Any,
    seed: Any,
    first: int,
    last: int,
    paths: int,
    scratch: Any,
    tallies: Any,
    events: Any,
) -> int:
    """Simulate ``paths`` paths for each batch numbered from ``first`` up to ``last``.

    ``tallies`` has a row for each job and batch. ``events`` receives (path, time, kind) while
    there is room. Returns the number of events, so that the caller can tell if it was enough.
    """
    recorded, batches = 0, tallies.shape[1]
    burn_in, piloted = 0, -1
    for number in range(first, last):
        job, batch = divmod(number, batches)
        tally = tallies[job, batch]
        stream = substream(seed, 0 if setup[11][ONE_STREAM] > 0.0 else job)
        if setup[11][ENDING] == IN_STEADY_STATE and job != piloted:
            pilot = _run_path(setup, job, substream(stream, -2), _PILOT, scratch, tally, events[:0])
            burn_in, piloted = max(pilot, 1), job
            for column in range(len(tally)):
                tally[column] = 0.0
        tally[UNSETTLED] += paths if burn_in == _MAX_BURN_IN else 0
        for path in range(paths):
            key = substream(substream(stream, batch), path)
            room = events[min(recorded, len(events)) :]
            count = _run_path(setup, job, key, burn_in, scratch, tally, room)
            for k in range(min(count, len(room))):
                room[k, 0] = number * paths + path
            recorded += count
            if tally[CUT_SHORT] > 0.0:  # the result is void, and the other paths as slow
                return recorded
    return recorded
