"""What happens to a cohort under a plan: counts and durations, in closed form or by simulation."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.decisions.policies.plan import Plan
from bayes_pm.decisions.pricing.cohort import Cohort
from bayes_pm.decisions.pricing.long_run import chain_rates, known_failure_rates, mean_value
from bayes_pm.decisions.pricing.objective import Objective
from bayes_pm.process import effects
from bayes_pm.process.kernels import paths
from bayes_pm.process.simulation import Population

FAILURES = paths.ACTIONS + 2
# These act on the time since the last action, which even a minimal repair restarts.
_BY_PIECE = (effects.KIJIMA1, effects.ARA_M, effects.ARI1)
_LONGEST_LIFE = 300  # PM intervals
_BATCHES, _BATCHES_OF_ONE_JOB = 4, 64


@dataclass(frozen=True, eq=False)
class Tallies:
    """Means per path, by draw, unit, batch and column of `bayes_pm.process.kernels.paths`.

    Attributes
    ----------
    exact : bool
        Whether no random number went into them.
    """

    values: Floats
    ending: int
    exact: bool


def _ending(cohort: Cohort, plan: Plan, objective: Objective) -> int:
    """Choose the shortest path that shows the whole future."""
    if objective.horizon is not None or cohort.from_now:
        return paths.AT_HORIZON
    repeats = not plan.dates or (plan.restart and plan.period < math.inf)
    if plan.replaces and plan.restart and (repeats or plan.replace_at < math.inf):
        return paths.AT_REPLACEMENT
    processes = [cohort.fit.model.process]
    processes += [plan.planner.process] if plan.watches and plan.planner else []
    codes = {p.effects[p.pm_position(kind)].code for p in processes for kind in plan.pm_types}
    one_clock = not plan.dates or ((plan.period,) == plan.dates[0][:1] and not plan.reacts)
    if codes == {effects.PERFECT} and one_clock and plan.rule is None:
        return paths.AT_FIRST_ACTION
    return paths.AT_HORIZON if objective.discount else paths.IN_STEADY_STATE


def _failures_change_nothing(population: Population, plan: Plan) -> bool:
    cm, *pms = (effect.code for effect in population.process.effects)
    by_piece = plan.pm_types and any(code in _BY_PIECE for code in pms)
    return cm == effects.MINIMAL and not plan.reacts and not by_piece


def _with_mean_factors(population: Population) -> Population:
    """Put its mean in place of each fresh multiplier of the intensity, in which cost is linear."""
    process = population.process
    linear = {
        name: mean_value(population, name)
        for name, kind, position in process.qualities()
        if name in population.scatter
        and kind == "theta"
        and process.effects[position].code != effects.GEOMETRIC
    }
    scatter = {name: entry for name, entry in population.scatter.items() if name not in linear}
    return Population(process, {**population.values, **linear}, scatter) if linear else population


def _from_rates(cohort: Cohort, plan: Plan, failures: Floats, pms: float | None = None) -> Floats:
    """Write long-run rates as the tally of one unit of time."""
    process = cohort.population.process
    tally = np.zeros((len(failures), 1, paths.tally_width(len(process.effects))))
    tally[..., paths.DURATION] = tally[..., paths.STRETCHES] = 1.0
    tally[:, 0, FAILURES] = failures
    if pms is not None:
        tally[..., FAILURES + 2] = pms
        tally[..., paths.CLEAN_STRETCHES] = np.nan
        return tally
    for _, kind in plan.dates:
        tally[..., FAILURES + 2 * process.pm_position(kind)] += 1 / plan.period
    stretch = plan.period / max(len(plan.dates), 1)
    tally[:, 0, paths.CLEAN_STRETCHES] = np.exp(-failures * min(stretch, 1e300))
    return tally


def _steadied(tally: Floats) -> None:
    """Take out the luck in the failure counts: N − Λ has mean zero and moves with N."""
    surprise, failures = tally[..., paths.SURPRISE], tally[..., FAILURES]
    whole = tally[..., paths.RUNAWAYS] == 0
    luck = np.where(whole, surprise, 0.0)
    variance = np.sum(luck**2)
    if 0 < variance < np.inf and whole.sum() >= 16:
        slope = np.sum(luck * (failures - failures[whole].mean())) / variance
        failures -= np.clip(slope, 0, 1) * luck


def tally_cohort(
    cohort: Cohort, plan: Plan, objective: Objective, seed: int, each: int, one_stream: bool
) -> Tallies:
    """Follow every unit of a cohort along about ``each`` paths, unless a formula will do."""
    population, ending = cohort.population, _ending(cohort, plan, objective)
    shape = (len(cohort.draws), cohort.size)

    def result(values: Floats, exact: bool) -> Tallies:
        return Tallies(values.reshape(*shape, *values.shape[1:]), ending, exact)

    by_chain = objective.length == math.inf and objective.min_reliability is None
    if by_chain and (rates := chain_rates(population, plan, cohort.min_gap(plan))):
        return result(_from_rates(cohort, plan, np.array(rates[:1]), rates[1]), True)
    known = np.full(len(population), np.nan)
    if ending == paths.IN_STEADY_STATE:
        known = known_failure_rates(population, plan)
    unknown = np.isnan(known)
    if not unknown.any():
        return result(_from_rates(cohort, plan, known), True)

    expected = _failures_change_nothing(population, plan)
    if expected and objective.min_reliability is None:
        population = _with_mean_factors(population)
    exact = expected and not population.scatter
    batches = min(each, _BATCHES if len(population) > 1 else _BATCHES_OF_ONE_JOB)
    length = objective.length if ending == paths.AT_HORIZON else math.inf
    by_failures = min(plan.replace_at, plan.cycles) == math.inf and bool(plan.pm_types)
    open_ended = ending == paths.AT_REPLACEMENT and by_failures
    if open_ended:
        # PM keeps restarting the count of failures that would end the life, so cut it off.
        length = _LONGEST_LIFE * min(cohort.life, plan.period, plan.delay, plan.age_limit)
    simulation = cohort.simulation(
        plan,
        length,
        population if unknown.all() else population.take(unknown),
        ending=ending,
        expected=expected,
        discount=objective.discount,
        one_stream=one_stream,
    )
    tally = simulation.tally(seed) if exact else simulation.tally(seed, batches, each // batches)
    if open_ended:
        tally[..., paths.UNSETTLED] = 1 - tally[..., paths.ACTIONS]
    if not (expected or objective.discount or one_stream):
        _steadied(tally)
    if not unknown.all():
        merged = np.repeat(_from_rates(cohort, plan, known), tally.shape[1], axis=1)
        merged[unknown] = tally
        tally = merged
    return result(tally, exact)
