"""What happens to a cohort under a plan: counts and durations, in closed form or by simulation."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bayes_pm.arrays import Floats, Integers
from bayes_pm.decisions.policies.plan import Plan
from bayes_pm.decisions.pricing.cohort import Cohort, Places
from bayes_pm.decisions.pricing.long_run import ending_of, known_tallies, may_be_known
from bayes_pm.decisions.pricing.objective import Objective
from bayes_pm.process.kernels import setup
from bayes_pm.process.kernels.tally import (
    ACTIONS,
    FAILURES,
    FINDINGS,
    REPLACEMENTS,
    RUNAWAYS,
    SURPRISE,
    UNSETTLED,
    VISITS,
)
from bayes_pm.process.population import MixedPopulation, Population
from bayes_pm.process.simulation import Seeds
from bayes_pm.threads import in_threads

_LONGEST_LIFE = 300  # PM intervals
_MOST_DRAWN = 300  # failures
_BATCHES, _BATCHES_OF_ONE_JOB = 4, 64


@dataclass(frozen=True, eq=False)
class Tallies:
    """Means per path, by draw, unit, batch and column of `bayes_pm.process.kernels.tally`.

    Attributes
    ----------
    exact : bool
        Whether no random number went into them.
    modes : ndarray or None
        For a unit with several modes, a tally of each one's failures and findings.
    work : ndarray or None
        The events simulated for one path under each draw, if the counts do not show that.
    """

    values: Floats
    ending: int
    exact: bool
    modes: Floats | None = None
    work: Floats | None = None

    def counts(self, discounted: bool = False) -> Floats:
        """Return what has a price: each action, visits, and each mode's failures and findings."""
        first = VISITS + discounted
        parts = [self.values[..., ACTIONS + discounted :: 2], self.values[..., first : first + 1]]
        if self.modes is not None:
            parts += [self.modes[..., column + discounted] for column in (FAILURES, FINDINGS)]
        return np.concatenate(parts, axis=-1)


type Tallied = list[tuple[tuple[int, ...], Tallies]]  # with the places of the cohorts in each


def _failures_change_nothing(population: Population, plan: Plan) -> bool:
    cm, *pms = population.process.effects
    by_piece = plan.pm_types and any(effect.reads_last_interval for effect in pms)
    return cm.does_nothing and not plan.reacts and not by_piece


def _with_mean_factors(population: Population) -> Population:
    """Put its mean in place of each fresh multiplier of the intensity, in which cost is linear."""
    process = population.process
    linear = {
        name: population.mean_value(name)
        for name, symbol, position in process.qualities()
        if name in population.scatter and symbol in process.effects[position].linear_qualities
    }
    scatter = {name: entry for name, entry in population.scatter.items() if name not in linear}
    return (
        replace(population, values={**population.values, **linear}, scatter=scatter)
        if linear
        else population
    )


def steady(tally: Floats, ends: Integers | None = None) -> None:
    """Take out the luck in the failure counts: N − Λ has mean zero and moves with N.

    How closely is found for each model, whose jobs go up to its entry of ``ends``.
    """
    surprise, failures = tally[..., SURPRISE], tally[..., FAILURES]
    whole = tally[..., RUNAWAYS] == 0
    luck = np.where(whole, surprise, 0.0)
    firsts = [0] if ends is None else np.r_[0, ends[:-1]]
    with np.errstate(all="ignore"):
        terms = np.stack([whole, luck, luck * luck, failures * whole, luck * failures])
        by_job = terms.reshape(len(terms), len(tally), -1).sum(axis=2)
        count, total, variance, seen, product = np.add.reduceat(by_job, firsts, axis=1)
        slopes = np.clip((product - total * seen / count) / variance, 0, 1)
        slopes = np.where((variance > 0) & (variance < np.inf) & (count >= 16), slopes, 0.0)
        slopes = np.repeat(slopes, np.diff(firsts, append=len(tally)))
        np.subtract(failures.T, slopes * luck.T, out=failures.T, where=slopes > 0)


def batches_of(jobs: int, each: int) -> int:
    """Return into how many batches a job's paths are split, to show their noise."""
    return min(each, _BATCHES if jobs > 1 else _BATCHES_OF_ONE_JOB)


def path_length(life: float, plan: Plan, objective: Objective, ending: int) -> tuple[float, bool]:
    """Return how far a path is followed at most, and whether that may cut a unit's life short."""
    by_failures = min(plan.replace_at, plan.cycles) == math.inf and bool(plan.pm_types)
    if ending == setup.AT_REPLACEMENT and by_failures:
        # PM keeps restarting the count of failures that would end the life, so cut it off.
        return _LONGEST_LIFE * min(life, plan.period, plan.delay, plan.age_limit), True
    return objective.length if ending == setup.AT_HORIZON else math.inf, False


class _Way(NamedTuple):
    """How a cohort's paths are followed. Cohorts that agree in this can be simulated as one."""

    ending: int
    expected: bool  # the intensity is added up, and no failure is drawn
    counts_beyond: bool  # it is added up after many failures
    exact: bool


def _way_of(cohort: Cohort, plan: Plan, objective: Objective) -> tuple[_Way, Population]:
    population, ending = cohort.population, ending_of(cohort, plan, objective)
    terms, length = population.process.terms, path_length(cohort.life, plan, objective, ending)[0]
    plain_sum = _failures_change_nothing(population, plan)
    if plain_sum and objective.discount:  # the discounted sum is that of the wear alone
        plain_sum = not (terms or cohort.meets_changes(length))
    expected = plain_sum and not terms.remembers_failures
    if expected and objective.min_reliability is None and population.scatter:
        population = _with_mean_factors(population)
    exact = expected and not population.scatter and not terms.swing
    # After so many failures, the terms add little to what the intensity alone gives.
    counts_beyond = plain_sum and not expected and ending != setup.IN_STEADY_STATE
    return _Way(ending, expected, counts_beyond, exact), population


def _simulated(
    cohort: Cohort,
    population: Population,
    way: _Way,
    plan: Plan,
    objective: Objective,
    seeds: Seeds,
    paths: tuple[int, int],
    one_stream: bool,
    places: Places | None = None,
) -> Floats:
    """Tally a population as the cohort would be, with ``paths`` as batches and paths in each."""
    length, open_ended = path_length(cohort.life, plan, objective, way.ending)
    simulation = cohort.simulation(
        plan,
        length,
        population,
        places,
        ending=way.ending,
        expected=way.expected,
        discount=objective.discount,
        one_stream=one_stream,
    )
    if way.counts_beyond:
        simulation = replace(simulation, counts_beyond=True, max_failures=_MOST_DRAWN)
    tally = simulation.tally(seeds) if way.exact else simulation.tally(seeds, *paths)
    if open_ended:
        tally[..., UNSETTLED] = 1 - tally[..., REPLACEMENTS]
    if not (way.expected or objective.discount or one_stream):
        steady(tally, population.ends)
    return tally


def _paths(cohort: Cohort, each: int) -> tuple[int, int]:
    batches = batches_of(len(cohort.population), each)
    return batches, each // batches


def _by_draw(tally: Floats, cohort: Cohort, ending: int, exact: bool) -> Tallies:
    return Tallies(tally.reshape(-1, cohort.size, *tally.shape[1:]), ending, exact)


def tally_cohort(
    cohort: Cohort,
    plan: Plan,
    objective: Objective,
    seed: int,
    each: int,
    one_stream: bool,
    places: Places | None = None,
) -> Tallies:
    """Follow every unit of a cohort along about ``each`` paths, unless a formula will do."""
    way, population = _way_of(cohort, plan, objective)
    known = known_tallies(cohort, plan, objective, way.ending)
    unknown = np.full(len(population), True) if known is None else np.isnan(known[:, 0, FAILURES])
    if known is not None and not unknown.any():
        return _by_draw(known, cohort, way.ending, True)
    population = population if unknown.all() else population.take(unknown)
    options = plan, objective, seed, _paths(cohort, each), one_stream
    tally = _simulated(cohort, population, way, *options, places)
    if known is not None and not unknown.all():
        merged = np.repeat(known, tally.shape[1], axis=1)
        merged[unknown] = tally
        tally = merged
    return _by_draw(tally, cohort, way.ending, way.exact)


def _likeness(cohort: Cohort, plan: Plan, objective: Objective, each: int) -> Hashable:
    """Return all that its simulation depends on but its jobs; the cohort itself if it has more."""
    population = cohort.population
    own_starts = cohort.units is not None and (cohort.from_now or population.process.terms.frailty)
    if own_starts or population.scatter or population.course is not None:
        return cohort
    way = _way_of(cohort, plan, objective)[0]
    if may_be_known(plan, objective, way.ending):
        return cohort
    limit = cohort.failure_limit(plan, path_length(cohort.life, plan, objective, way.ending)[0])
    units = cohort.size, cohort.fleet_size, population.fleet_size, population.swing_period
    return way, limit, population.process.pm_types, units, way.exact or _paths(cohort, each)


@dataclass(frozen=True, eq=False)
class Cohorts:
    """The cohorts of a belief's models. Those that are alike take one call of the simulator.

    A model has too few draws to be worth the Python around a call of its own.
    """

    members: Sequence[Cohort]
    _mixed: dict[tuple[int, ...], Population] = field(default_factory=dict)

    def tallies(
        self,
        plan: Plan,
        objective: Objective,
        seeds: Sequence[int],
        each: Sequence[int],
        one_stream: bool,
    ) -> Tallied:
        """Return what `tally_cohort` would, joined for some cohorts at a time."""
        alike: dict[Hashable, tuple[int, ...]] = {}
        for k, cohort in enumerate(self.members):
            key = _likeness(cohort, plan, objective, each[k])
            alike[key] = (*alike.get(key, ()), k)

        def tallied(some: tuple[int, ...]) -> Tallies:
            cohort, own = self.members[some[0]], [seeds[k] for k in some]
            if len(some) == 1:
                return tally_cohort(cohort, plan, objective, own[0], each[some[0]], one_stream)
            if some not in self._mixed:
                self._mixed[some] = MixedPopulation.of([self.members[k].population for k in some])
            way, paths = _way_of(cohort, plan, objective)[0], _paths(cohort, each[some[0]])
            tally = _simulated(
                cohort, self._mixed[some], way, plan, objective, own, paths, one_stream
            )
            return _by_draw(tally, cohort, way.ending, way.exact)

        groups = list(alike.values())
        return list(zip(groups, in_threads(tallied, groups), strict=True))
