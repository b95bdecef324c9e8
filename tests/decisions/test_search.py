"""The search's budget, its paired comparison with "never", and the teeth of a horizon."""

import math

import numpy as np
import preliz as pz
import pytest
from scipy import optimize

import bayes_pm as bpm
from bayes_pm.decisions.pricing.objective import Objective
from bayes_pm.decisions.pricing.problem import Problem
from bayes_pm.decisions.search.budget import MOST_EVENTS
from bayes_pm.decisions.search.comparison import choose
from bayes_pm.decisions.search.settings import search
from tests.decisions.known import known, weibull_hazard

P = bpm.policies
COSTS = bpm.Costs(cm=20, pm=10, replace=100, cm_duration=4, pm_duration=1)
DOUBT = pz.LogNormal(math.log(1000), 0.3)
OBJECTIVES = [
    {},
    {"goal": "availability"},
    {"quantile": 0.8},
    {"cvar": 0.8},
    {"min_reliability": 0.1},
]


def simulated(draws=64, **priors):
    """Minimal repair and perfect PM, with every failure simulated."""
    model = bpm.Model(cm="kijima1", pm="perfect", priors={"rho_cm": 0} | priors)
    return model.prior(draws=draws, chains=1, random_seed=1)


def difference(problem):
    """How much more "never" scores than PM half way, and the standard error of that."""
    gaps = problem.resampled_scores(P.NoPM()) - problem.resampled_scores(P.Periodic(1000))
    return gaps.mean(), gaps.std(ddof=1)


@pytest.mark.parametrize("aim", OBJECTIVES, ids=str)
def test_exact_costs_differ_with_no_error(aim):
    belief = known("minimal", "perfect", shape=2.5, scale=DOUBT)
    problem = Problem(belief, COSTS, Objective(horizon=2000, **aim), draws=4096)
    gap, error = difference(problem)
    never, acting = (problem.losses(problem.estimate(p)) for p in (P.NoPM(), P.Periodic(1000)))
    summarise = problem.objective.summarise
    assert gap == pytest.approx(summarise(never) - summarise(acting))
    assert error < 1e-12 * gap


@pytest.mark.parametrize("aim", OBJECTIVES, ids=str)
@pytest.mark.parametrize("scale", [1000, DOUBT], ids=["known", "uncertain"])
def test_the_paired_error_is_the_scatter_between_seeds(scale, aim):
    belief, objective = (
        simulated(shape=2.5, scale=scale),
        Objective(horizon=2000, discount=1e-9, **aim),
    )
    gaps, errors = np.transpose(
        [difference(Problem(belief, COSTS, objective, seed)) for seed in range(30)]
    )
    assert 0.6 < gaps.std(ddof=1) / errors.mean() < 1.6


def test_the_error_of_a_poisson_difference():
    # On common random numbers the two counts differ by a Poisson count, of mean Λ(2) − 2Λ(1).
    # A discount, however slight, leaves the counts as they fell, with no control variate.
    objective, extra = Objective(horizon=2000, discount=1e-12), weibull_hazard(2000) - 2
    belief = simulated(shape=2.5, scale=pz.Uniform(999.99, 1000.01))
    problem = Problem(belief, bpm.Costs(20, 10), objective, draws=64, paths=64, allowance=math.inf)
    gap, error = difference(problem)
    expected = 20 / 2000 * math.sqrt(extra / 64**2)
    assert error == pytest.approx(expected, rel=0.25)
    assert gap == pytest.approx((20 * extra - 10) / 2000, abs=4 * expected)


def test_a_sample_of_the_draws_adds_its_own_error():
    belief = known("minimal", "perfect", shape=2.5, scale=DOUBT)
    problem = Problem(belief, bpm.Costs(20, 10), Objective(horizon=2000))
    scales = belief.draws["scale"][problem.cohorts[0].draws]
    gaps = 20 / 2000 * (weibull_hazard(2000, scale=scales) - 2 * weibull_hazard(1000, scale=scales))
    assert difference(problem)[1] == pytest.approx(gaps.std() / math.sqrt(len(gaps)), rel=0.25)


def test_a_free_and_useless_pm_ties_with_never_and_loses():
    belief = known("kijima2", "kijima2", shape=2.5, scale=1000, rho_cm=0.5, rho_pm=0)
    for seed in range(5):
        problem = Problem(belief, bpm.Costs(20, 0), seed=seed)
        assert choose(problem, [P.Periodic(700), P.NoPM()], actions=[1, 0]) == 1


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("gain", [-0.004, 0.004])
def test_a_slight_gain_from_a_rare_pm_is_told_from_a_slight_loss(exact, gain):
    priors = {"shape": 1.5, "scale": 1000}
    belief = known("minimal", "perfect", **priors) if exact else simulated(**priors)
    never, halves = weibull_hazard(10_000, 1.5), 2 * weibull_hazard(5000, 1.5)
    costs = bpm.Costs(cm=1, pm=float((1 - gain) * never - halves))
    decision = bpm.optimize(belief, P.Periodic(), costs, horizon=10_000, random_seed=1)
    assert decision.policy == (P.Periodic(5000) if gain > 0 else P.NoPM())


def test_a_few_very_dear_draws_make_no_tie():
    priors = {"shape": pz.LogNormal(0, 0.4), "scale": 1000}
    belief = bpm.Model(cm="minimal", pm="perfect", priors=priors).prior(draws=5000, random_seed=1)
    problem = Problem(belief, bpm.Costs(20, 10), Objective(horizon=100_000))
    larger = problem.sized(P.NoPM(), MOST_EVENTS)
    gaps = larger.resampled_scores(P.NoPM()) - larger.resampled_scores(P.Periodic(1000))
    assert gaps.mean() < 3 * gaps.std()
    assert choose(problem, [P.NoPM(), P.Periodic(1000)], actions=[0, 1]) == 1


def test_no_candidate_takes_more_than_the_budget(monkeypatch):
    spent, estimate = [], Problem.estimate

    def counted(problem, policy, *, thinning=1.0, stream=0):
        result = estimate(problem, policy, thinning=thinning, stream=stream)
        spent.append(result.work.sum())  # on one path for each draw
        return result

    monkeypatch.setattr(Problem, "estimate", counted)
    # Cost falls for ever as the life grows, and so the search is drawn to dear candidates.
    belief = simulated(draws=256, shape=pz.Uniform(0.97, 0.98), scale=1000)
    found = search(Problem(belief, COSTS), P.PeriodicReplacement(cycles=[1, 30]))
    assert found.policy.interval == math.inf
    assert MOST_EVENTS / 8 < max(spent) < MOST_EVENTS


@pytest.mark.parametrize(("failures", "reached"), [(300, True), (30_000, False)])
def test_a_best_beyond_the_budget_is_flagged_as_an_edge(failures, reached):
    # At the best interval, an overhaul costs (shape − 1) times as much as the failures before it.
    problem = Problem(simulated(shape=2, scale=1), bpm.Costs(1, failures))
    policy, _, edges = search(problem, P.Periodic())
    assert edges == (() if reached else ("interval",))
    assert (policy.interval == pytest.approx(math.sqrt(failures), rel=0.05)) == reached


def test_listed_values_are_tried_whatever_they_take():
    problem = Problem(simulated(shape=1.5, scale=1), bpm.Costs(1, 2000))
    assert search(problem, P.Periodic([1, 2, 250])).policy == P.Periodic(250)


@pytest.mark.parametrize(("horizon", "price"), [(2300, 15), (4100, 4), (9000, 30), (12_345, 2)])
def test_the_lowest_tooth_of_a_horizon_is_found_at_its_edge_or_inside(horizon, price):
    def total(interval, pms):
        starts = 0.7 * interval * np.arange(pms + 1)
        runs = np.append(np.full(pms, interval), horizon - pms * interval)
        return 20 * np.sum(weibull_hazard(starts + runs) - weibull_hazard(starts)) + price * pms

    least = total(horizon, 0)
    for pms in range(1, 120):
        tooth = horizon / (pms + 1), horizon / pms
        inside = optimize.minimize_scalar(total, bounds=tooth, args=(pms,)).fun
        least = min(least, total(tooth[0], pms), inside)
    belief = known("minimal", "malik", shape=2.5, scale=1000, rho_pm=0.3)
    decision = bpm.optimize(belief, P.Periodic(), bpm.Costs(20, price), horizon=horizon)
    assert decision.total_cost == pytest.approx(least, rel=1e-4)


def test_a_count_of_failures_that_the_horizon_never_reaches_is_never():
    policy = P.FirstOf(P.Periodic(), P.AtFailure(replace=True))
    belief, costs = simulated(shape=2.5, scale=1000), bpm.Costs(20, 10, 1000)
    found = search(Problem(belief, costs, Objective(horizon=2000)), policy)
    assert found.policy == P.FirstOf(P.Periodic(2000 / 3), P.AtFailure(math.inf, replace=True))
