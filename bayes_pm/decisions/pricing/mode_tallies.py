"""What happens to units with several modes under a plan.

Where no mode's failures can change what happens to another, each is tallied by itself, with every
shortcut of `tally_cohort`. Otherwise all are simulated together.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.decisions.policies.plan import Plan
from bayes_pm.decisions.pricing.cohort import Places
from bayes_pm.decisions.pricing.ensemble import Ensemble, Share, about_mode
from bayes_pm.decisions.pricing.estimate import work_of
from bayes_pm.decisions.pricing.long_run import check_repeats, ending_of
from bayes_pm.decisions.pricing.objective import Objective
from bayes_pm.decisions.pricing.tallies import (
    Tallied,
    Tallies,
    batches_of,
    path_length,
    steady,
    tally_cohort,
)
from bayes_pm.parallel import child_seed
from bayes_pm.process.joint_simulation import with_totals
from bayes_pm.process.kernels import setup, tally
from bayes_pm.process.kernels.joint_paths import MODE_WIDTH

_COUNTS = [tally.FAILURES, tally.FAILURES + 1, tally.FINDINGS, tally.FINDINGS + 1]
_TIMES = [tally.DURATION, tally.DISCOUNTED_DURATION] * 2  # over which each of those falls
_FLAGS = [tally.RUNAWAYS, tally.UNSETTLED, tally.CUT_SHORT]
_REMEMBERED = 8  # a search changes one task at a time, which leaves most modes as they were


class _Rates(NamedTuple):
    """One mode's `_COUNTS` per unit of time by draw, unit and batch, and how they were got."""

    rates: Floats
    flags: Floats
    work: Floats
    exact: bool


def own_plan(
    ensemble: Ensemble, share: Share, plan: Plan, places: Places | None, length: float
) -> tuple[Plan, Places | None]:
    """Return the part of a calendar that reaches one mode, and where units stand on that."""
    types, order = ensemble.types_in(share, plan), ensemble.process.pm_types
    reach = math.inf if places is not None or plan.origin is not None else length
    kept = [kind in types and time < reach for time, kind in plan.dates]
    dates = [date for date, keep in zip(plan.dates, kept, strict=True) if keep]
    if len(types) > 1 and order:  # tasks of one visit come in the order that a log gives them
        dates.sort(key=lambda date: (date[0], ensemble.process.pm_position(date[1])))
    own = replace(plan, dates=tuple((time, types[kind]) for time, kind in dates))
    if places is None:
        steps = own.period * np.arange(1, len(dates) + 1) / max(len(dates), 1)
        even = len(types) == 1 and len(dates) > 1 and own.period < math.inf
        if even and np.allclose([time for time, _ in dates], steps, rtol=1e-9, atol=0):
            own = replace(own, dates=own.dates[:1], period=dates[0][0])  # so that one cycle may do
        return own, None
    following = np.cumsum([0, *kept])[places["next_date"].astype(int)]
    wraps = (following == len(dates)) & (own.period < math.inf)
    calendar = places["calendar"] - np.where(wraps, own.period, 0.0)
    return own, {**places, "next_date": np.where(wraps, 0.0, following), "calendar": calendar}


def _rates_of(tallies: Tallies, batches: int) -> _Rates:
    """Turn counts into rates, since each mode's paths end where it suits that mode.

    A batch gets its jackknife pseudo-value, so that the batches' mean and spread are those of the
    ratio, and stay so when modes are added up.
    """
    values = tallies.values
    if values.shape[2] > batches:
        values = np.add.reduceat(values, np.arange(batches) * values.shape[2] // batches, axis=2)
    counts, times, size = values[..., _COUNTS], values[..., _TIMES], values.shape[2]
    total, time = counts.sum(axis=2, keepdims=True), times.sum(axis=2, keepdims=True)
    with np.errstate(all="ignore"):
        rates = np.where(time > 0, total / time, 0.0)
        pseudo = size * rates - (size - 1) * (total - counts) / (time - times)
        sound = np.isfinite(pseudo.sum(axis=2, keepdims=True)) & (
            pseudo.sum(axis=2, keepdims=True) >= 0
        )
    flags = tallies.values[..., _FLAGS].mean(axis=2, keepdims=True)
    return _Rates(np.where(sound, pseudo, rates), flags, work_of(tallies), tallies.exact)


def _apart(
    ensemble: Ensemble, plan: Plan, objective: Objective, seed: int, each: int, one_stream: bool
) -> Tallies:
    calendar, jobs = ensemble.calendar, ensemble.on_calendar
    places = calendar.places(plan) if calendar.from_now else None
    batches, found = batches_of(jobs.size, each), []
    plans: dict[object, tuple[Plan, Places | None]] = {}
    for k, share in enumerate(ensemble.shares):
        if (alike := (share.mode, share.process.pm_types)) not in plans:
            plans[alike] = own_plan(ensemble, share, plan, places, objective.length)
        own, own_places = plans[alike]
        key = own if places is None else plan, objective.length, seed, each, one_stream
        if (rates := share.recent.pop(key, None)) is None:
            with about_mode(share.mode):
                tallies = tally_cohort(
                    share.cohort, own, objective, child_seed(seed, k), each, one_stream, own_places
                )
            rates = _rates_of(tallies, batches)
        share.recent[key] = rates
        for stale in list(share.recent)[:-_REMEMBERED]:  # in steps that other threads cannot upset
            share.recent.pop(stale, None)
        found.append(rates)

    actions = tally_cohort(calendar, plan, objective, 0, 1, False, places)
    batches = max(rates.rates.shape[2] for rates in found)
    unit, names = np.repeat(actions.values[0][jobs], batches, axis=2), ensemble.belief.modes
    modes, work = np.zeros((*unit.shape[:3], len(names), MODE_WIDTH)), np.zeros(len(unit))
    for share, rates in zip(ensemble.shares, found, strict=True):
        own_unit, own_mode = unit[share.rows], modes[share.rows, :, :, names.index(share.mode)]
        own_mode[..., _COUNTS] = rates.rates * own_unit[..., _TIMES]
        own_unit[..., _FLAGS] = np.maximum(own_unit[..., _FLAGS], rates.flags)
        unit[share.rows], modes[share.rows, :, :, names.index(share.mode)] = own_unit, own_mode
        work[share.rows] += rates.work
    unit[..., tally.CLEAN_STRETCHES] = np.nan  # that takes the modes together
    exact = all(rates.exact for rates in found)
    return Tallies(with_totals(unit, modes), actions.ending, exact, modes, work)


def _together(
    ensemble: Ensemble, plan: Plan, objective: Objective, seed: int, each: int, one_stream: bool
) -> Tallies:
    ending, shape = ending_of(ensemble.calendar, plan, objective), ensemble.on_calendar.shape
    if ending == setup.IN_STEADY_STATE:
        check_repeats(plan)
    length, open_ended = path_length(ensemble.life, plan, objective, ending)
    simulation = ensemble.simulation(
        plan, length, ending=ending, discount=objective.discount, one_stream=one_stream
    )
    batches = batches_of(math.prod(shape), each)
    unit, modes = simulation.split(simulation.tally(seed, batches, each // batches))
    if open_ended:
        unit[..., tally.UNSETTLED] = 1 - unit[..., tally.REPLACEMENTS]
    if not (objective.discount or one_stream):
        modes[..., tally.RUNAWAYS] = unit[..., tally.RUNAWAYS, None]
        for mode in range(modes.shape[-2]):
            steady(modes[..., mode, :])
    unit, modes = (x.reshape(*shape, *x.shape[1:]) for x in (with_totals(unit, modes), modes))
    tallies = Tallies(unit, ending, False, modes)
    return replace(tallies, work=work_of(tallies) * modes.shape[-2])  # each event moves every mode


@dataclass(frozen=True, eq=False)
class AllModes:
    """Stands for `Cohorts`, where the one member is a unit with several modes."""

    members: Sequence[Ensemble]

    def tallies(
        self,
        plan: Plan,
        objective: Objective,
        seeds: Sequence[int],
        each: Sequence[int],
        one_stream: bool,
    ) -> Tallied:
        (ensemble,) = self.members
        # The last two count what happens to all modes: PMs of any task, and clean stretches.
        coupled = plan.reacts or ensemble.repairs_reach
        coupled = coupled or plan.cycles < math.inf or objective.min_reliability is not None
        follow = _together if coupled else _apart
        return [((0,), follow(ensemble, plan, objective, seeds[0], each[0], one_stream))]
