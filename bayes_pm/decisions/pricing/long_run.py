"""How a plan is followed for ever: where its paths may end, and which rates need no paths."""

import math
from dataclasses import replace

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.decisions.policies.plan import Plan
from bayes_pm.decisions.pricing.cohort import Cohort
from bayes_pm.decisions.pricing.objective import Objective
from bayes_pm.process.kernels import setup
from bayes_pm.process.kernels.tally import (
    CLEAN_STRETCHES,
    DURATION,
    FAILURES,
    PMS,
    STRETCHES,
    VISITS,
    tally_width,
)
from bayes_pm.process.population import Population
from bayes_pm.process.steady_state.long_run import (
    NoLongRunRate,
    chain_rates,
    known_failure_rates,
    periodic_failure_rates,
)


def ending_of(cohort: Cohort, plan: Plan, objective: Objective) -> int:
    """Choose the shortest path that shows the whole future."""
    if objective.horizon is not None or cohort.from_now:
        return setup.AT_HORIZON
    repeats = not plan.dates or (plan.restart and plan.period < math.inf)
    if plan.replaces and plan.restart and (repeats or plan.replace_at < math.inf):
        return setup.AT_REPLACEMENT
    processes = [cohort.fit.model.process]
    processes += [plan.planner.process] if plan.watches and plan.planner else []
    renews = {p.effects[p.pm_position(kind)].renews for p in processes for kind in plan.pm_types}
    one_clock = not plan.dates or ([plan.period] == [t for t, _ in plan.dates] and not plan.reacts)
    # Those terms outlast a PM, so that one cycle is not like the next.
    lingers = processes[0].terms.remembers_failures or (processes[0].terms and objective.discount)
    if renews == {True} and one_clock and plan.rule is None and not lingers:
        return setup.AT_FIRST_ACTION
    return setup.AT_HORIZON if objective.discount else setup.IN_STEADY_STATE


def check_repeats(plan: Plan) -> None:
    """Refuse a plan that has no steady state."""
    if plan.rule is not None or (plan.dates and plan.period == math.inf):
        raise NoLongRunRate("the plan does not repeat itself")


def _may_be_a_chain(plan: Plan, objective: Objective) -> bool:
    for_ever = objective.length == math.inf and objective.min_reliability is None
    return for_ever and min(plan.delay, plan.age_limit) < math.inf


def may_be_known(plan: Plan, objective: Objective, ending: int) -> bool:
    """Whether `known_tallies` can have anything for this plan."""
    return ending == setup.IN_STEADY_STATE or _may_be_a_chain(plan, objective)


def known_tallies(cohort: Cohort, plan: Plan, objective: Objective, ending: int) -> Floats | None:
    """Return tallies from closed forms, with NaN failures for the jobs that must be simulated.

    Returns None if the plan is not followed for ever. May raise `NoLongRunRate`.
    """
    population = cohort.population
    by_chain = _may_be_a_chain(plan, objective)
    if by_chain and (both := _rates_by_chain(population, plan, cohort.min_gap(plan))):
        return _as_tally(cohort, plan, np.array(both[:1]), both[1])
    if ending != setup.IN_STEADY_STATE:
        return None
    check_repeats(plan)
    used = sorted({0, *(population.process.pm_position(kind) for kind in plan.pm_types)})
    rates = known_failure_rates(population, used, plan.reacts)
    if len(plan.dates) == 1 and len(used) == 2 and not (plan.reacts or plan.replaces):
        rates = np.where(
            np.isnan(rates), periodic_failure_rates(population, used[1], plan.period), rates
        )
    return _as_tally(cohort, plan, rates)


def _as_tally(cohort: Cohort, plan: Plan, failures: Floats, pms: float | None = None) -> Floats:
    """Write long-run rates as the tally of one unit of time."""
    process = cohort.population.process
    tally = np.zeros((len(failures), 1, tally_width(len(process.effects))))
    tally[..., DURATION] = tally[..., STRETCHES] = 1.0
    tally[:, 0, FAILURES] = failures
    if pms is not None:
        tally[..., PMS] = tally[..., VISITS] = pms
        tally[..., CLEAN_STRETCHES] = np.nan
        return tally
    for _, kind in plan.dates:
        tally[..., FAILURES + 2 * process.pm_position(kind)] += 1 / plan.period
    visits = len({time for time, _ in plan.dates})
    tally[..., VISITS], stretch = visits / plan.period, plan.period / max(visits, 1)
    tally[:, 0, CLEAN_STRETCHES] = np.exp(-failures * min(stretch, 1e300))
    return tally


def _rates_by_chain(
    population: Population, plan: Plan, min_gap: float
) -> tuple[float, float] | None:
    """Return failures and PMs per unit of time, for a plan that the chain of ages describes."""
    bare = Plan(pm_type=plan.pm_type, planner=plan.planner, min_gap=plan.min_gap)
    if plan.delay < math.inf and plan == replace(bare, delay=plan.delay, slope=plan.slope):
        delay, slope = plan.delay, plan.slope
    elif plan.age_limit < math.inf and plan == replace(bare, age_limit=plan.age_limit):
        delay, slope = plan.age_limit, 1.0
    else:
        return None
    if plan.watches and not _plans_on_the_truth(population, plan):
        return None
    return chain_rates(population, delay, slope, min_gap * plan.watches)


def _plans_on_the_truth(population: Population, plan: Plan) -> bool:
    planner, process = plan.planner, population.process
    return (
        planner is not None
        and planner.process == process
        and all(
            getattr(planner.priors.get(name), "numbers", None) == (population.values[name][0],)
            for name, _, _ in process.qualities()
        )
    )
