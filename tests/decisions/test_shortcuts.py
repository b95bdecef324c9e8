"""Each way of saving time, against the longer way."""

import numpy as np
import pytest

import bayes_pm as bpm
from bayes_pm.decisions.pricing.objective import Objective
from bayes_pm.decisions.pricing.problem import Problem
from bayes_pm.decisions.pricing.tallies import Cohorts, tally_cohort

pytestmark = pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")
P, COSTS = bpm.policies, bpm.Costs(cm=20, pm=4, replace=40)


@pytest.fixture(scope="module")
def average(stubs):
    models = [
        bpm.Model(),
        bpm.Model("loglinear", "kijima1", "perfect", {"slope": bpm.between(0.001, 0.01)}),
        bpm.Model(cm="ara3", pm="ara2"),
        bpm.Model(cm="minimal"),
        bpm.Model(cm="minimal", pm="kijima1", background=True),
        bpm.Model(cm="minimal", after_cm=True),
        bpm.Model(after_pm=True, hidden_wear=True, frailty="drifting"),
        bpm.Model(priors={"rho_pm": bpm.per_action(bpm.between(0.2, 0.9))}),
    ]
    wear = {"shape": bpm.between(1.5, 2.5), "scale": bpm.between(40, 80)}
    models = [x if x.baseline == "loglinear" else x.with_priors(**wear) for x in models]
    priors = [model.prior(stubs, draws=16, random_seed=k) for k, model in enumerate(models)]
    return bpm.average(dict(zip("abcdefgh", priors, strict=True)), weights=[1] * len(priors))


@pytest.mark.parametrize(
    ("policy", "objective"),
    [
        (P.Periodic(30), Objective(horizon=200)),
        (P.Periodic(30), Objective(horizon=200, discount=0.01)),
        (P.PeriodicReplacement(30, 4), Objective()),
        (P.AgeBased(25), Objective(horizon=200)),
        (P.NoPM(), Objective(horizon=100)),
    ],
    ids=["horizon", "discounted", "replaced", "watching", "no PM"],
)
def test_models_simulated_in_one_call_give_what_each_gives_alone(average, policy, objective):
    problem = Problem(average, COSTS, objective, seed=1, draws=64)
    cohorts, plan, seeds = problem.cohorts, problem.plan_of(policy), range(10, 18)
    tallied = Cohorts(cohorts).tallies(plan, objective, seeds, [8] * 8, False)
    assert 1 < len(tallied) < len(cohorts)
    assert sorted(k for some, _ in tallied for k in some) == list(range(8))
    for some, together in tallied:
        alone = [tally_cohort(cohorts[k], plan, objective, seeds[k], 8, False) for k in some]
        np.testing.assert_allclose(together.values, np.concatenate([x.values for x in alone]))


@pytest.mark.parametrize("shape", [0.7, 1.0, 2.6])
@pytest.mark.parametrize("rho", [0.03, 0.4, 1.0])
def test_the_long_run_under_minimal_repair_is_where_the_simulated_cycles_settle(shape, rho):
    known = bpm.Model(cm="minimal", priors={"shape": shape, "scale": 50, "rho_pm": rho})
    belief, policy = known.prior(random_seed=1), P.Periodic(20)
    before, after = (
        cycles * bpm.evaluate(belief, policy, COSTS, horizon=20 * cycles).failure_rate
        for cycles in (1000, 1001)
    )
    for_ever = bpm.evaluate(belief, policy, COSTS)
    assert for_ever.failure_rate == pytest.approx(after - before, rel=1e-7)
    assert not for_ever.estimate.work.any()
