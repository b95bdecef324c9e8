"""Run a trial many times over, under each draw of a cost table."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_pm.arrays import Floats, Integers
from bayes_pm.decisions.policies import Plan, Policy
from bayes_pm.decisions.pricing.cohort import Cohort
from bayes_pm.decisions.pricing.current_state import in_service
from bayes_pm.decisions.pricing.problem import Problem
from bayes_pm.decisions.trials.cost_table import CostTable
from bayes_pm.decisions.trials.learning import savings
from bayes_pm.decisions.trials.summaries import Layout, counts_of
from bayes_pm.errors import InputError
from bayes_pm.events.intervals import FIRST_PM
from bayes_pm.inference.fits.courses import usual_levels
from bayes_pm.inference.fits.population import known_units, new_units, units_differ
from bayes_pm.parallel import child_seed
from bayes_pm.process.kernels.setup import MAX_PLANNED
from bayes_pm.process.kernels.tally import ACTIONS, CUT_SHORT, FAILURES
from bayes_pm.process.population import Population

_JOBS_AT_ONCE = 2_048
_PILOT_DRAWS = 64
_LEAST_RECORD, _LONGEST_RECORD = 50, 4  # failures; times those of a bad unit


class Sample(NamedTuple):
    """The draws of a cost table under which trials are run, and how often under each."""

    positions: Integers
    repeats: int
    seed: int

    @classmethod
    def of(cls, table: CostTable, trials: float, seed: int) -> Sample:
        """Take about so many trials, on as many draws as possible."""
        positions = table.spaced(trials)
        return cls(positions, max(round(trials / len(positions)), 1), seed)

    def savings(self, table: CostTable, features: Floats) -> Floats:
        """Return, for each of the table's draws, what choosing on these features saves."""
        saved = savings(features, table.excess[self.positions], self.seed)
        return table.over_all_draws(saved, self.positions)


@dataclass(frozen=True, eq=False)
class Arm:
    """Units that follow one policy from new.

    Attributes
    ----------
    durations : ndarray
        The times, in order, at which their records are read.
    events : float
        Roughly the events of one unit in the longest of those.
    most_failures : float
        A unit's record ends there. By then it has shown what it can, and it might run away.
    """

    plan: Plan
    durations: Floats
    events: float
    most_failures: float

    @classmethod
    def of(cls, problem: Problem, policy: Policy, durations: Sequence[float]) -> Arm:
        """Follow a few units, to learn what simulating the policy takes."""
        plan, rng = problem.plan_of(policy), np.random.default_rng(problem.seed)
        small = replace(problem, draws=_PILOT_DRAWS, paths=1)
        failures, others = [], []
        for cohort in small.cohorts:
            units = _units(small, cohort, cohort.draws, 1, rng)[0]
            simulation = _as_new(cohort).simulation(plan, durations[-1], units)
            tally = simulation.tally(problem.seed)[:, 0]
            if tally[:, CUT_SHORT].any():
                raise InputError(
                    f"{policy} calls for over {MAX_PLANNED:,} actions on one unit in the trial. "
                    "Check that its settings and the duration are in the log's time unit."
                )
            failures += tally[:, FAILURES].tolist()
            others += (tally[:, ACTIONS::2].sum(axis=1) - tally[:, FAILURES]).tolist()
        most = max(_LEAST_RECORD, _LONGEST_RECORD * float(np.quantile(failures, 0.9)))
        work = 2 + float(np.mean(others) + np.minimum(failures, most).mean())
        return cls(plan, np.array(durations, dtype=float), work, most)

    def until(self, durations: Sequence[float]) -> Arm:
        """Return the same arm, read at these times, of which none is later than its own."""
        share = durations[-1] / self.durations[-1]
        return replace(self, durations=np.array(durations), events=2 + (self.events - 2) * share)

    @property
    def interval(self) -> float:
        """About the longest that a unit runs with no planned action."""
        plan = self.plan
        gaps = np.diff([0.0, *(time for time, _ in plan.dates)])
        by_date = gaps.max() if len(gaps) else math.inf
        return min(by_date, plan.replace_at, plan.delay, plan.age_limit, self.durations[-1])

    def counts(
        self, problem: Problem, sample: Sample, sizes: Sequence[int], slots: int = 0
    ) -> Floats:
        """Return `counts_of` the trials by draw, repeat, size, duration and column.

        Arms with one ``sample`` and one number of ``slots`` are the same units, with the same luck
        and the same good and bad years. Each uses the first of the slots.
        """
        slots, parts = slots or sizes[-1], []
        step = max(_JOBS_AT_ONCE // slots, 1)
        positions, repeats, seed = sample
        same_types = len({cohort.fit.model.process.pm_types for cohort in problem.cohorts}) == 1
        taken = np.isin(np.arange(sum(len(cohort.draws) for cohort in problem.cohorts)), positions)
        for k, (cohort, place) in enumerate(zip(problem.cohorts, problem.places, strict=True)):
            draws, fresh = np.repeat(cohort.draws[taken[place]], repeats), _as_new(cohort)
            for start in range(0, len(draws), step):
                own, key = draws[start : start + step], child_seed(seed, k, start)
                units, levels = _units(problem, cohort, own, slots, np.random.default_rng(key))
                simulation = fresh.simulation(self.plan, self.durations[-1], units)
                if sizes[-1] < slots:
                    horizons = np.where(np.arange(slots) < sizes[-1], self.durations[-1], 0.0)
                    simulation = simulation.placed(horizon=np.tile(horizons, len(own)))
                events = replace(simulation, max_failures=self.most_failures).record(key)[0]
                if not same_types:  # the codes of the PMs would betray the model
                    events["action"] = np.minimum(events["action"], FIRST_PM)
                layout = Layout(
                    len(own), slots, np.array(sizes), self.durations, self.interval, problem.life
                )
                parts.append(counts_of(events, levels, layout))
        counts = np.concatenate(parts)
        return counts.reshape(-1, repeats, *counts.shape[1:])


def _as_new(cohort: Cohort) -> Cohort:
    return replace(cohort, units=None, from_now=False)


def _units(
    problem: Problem, cohort: Cohort, draws: Integers, count: int, rng: np.random.Generator
) -> tuple[Population, Floats]:
    """Take units for a trial under each draw, with what is known beforehand of their levels."""
    fit, unit = cohort.fit, problem.objective.unit
    differ = any(units_differ(each.fit) for each in problem.cohorts)
    if fit.log is None or isinstance(unit, Mapping) or not differ:
        given = unit if isinstance(unit, Mapping) else {}
        return new_units(fit, draws, count, given, rng), np.ones((len(draws), count))
    fleet = in_service(fit.log)
    order = rng.permuted(np.tile(fleet, (len(draws), 1)), axis=1)
    units = order[:, np.arange(count) % len(fleet)]
    # One set of levels serves every model, or they would betray the model behind a trial.
    return known_units(fit, draws, units), _known_levels(problem)[units]


def _known_levels(problem: Problem) -> Floats:
    """The factor on each unit's intensity, as far as the log shows it."""
    fit = max(problem.cohorts, key=lambda cohort: len(cohort.draws)).fit
    structure, draws = fit.structure, fit.spaced(_PILOT_DRAWS)
    logs = structure.derive(fit.at(draws), structure.unit_data()).get("log_multiplier")
    if structure.changes:
        everyone = np.tile(np.arange(len(structure.fleet)), (len(draws), 1))
        logs = usual_levels(fit, draws, everyone) + (0.0 if logs is None else logs)
    return np.ones(len(fit.structure.fleet)) if logs is None else np.exp(logs.mean(axis=0))
