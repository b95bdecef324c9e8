"""Horizons, discounting, downtime, risk and constraints, and what a decision reports."""

import math

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import integrate, optimize, stats

import bayes_pm as bpm
from tests.decisions.known import known, one_unit, weibull_hazard

P = bpm.policies
COSTS = bpm.Costs(cm=20, pm=10, replace=100)
WEIBULL = {"shape": 2.5, "scale": 1000}
DOUBT = {"shape": 2.5, "scale": pz.LogNormal(np.log(1000), 0.4)}
# The same process twice: added up exactly, and with every failure simulated.
BOTH_WAYS = pytest.mark.parametrize(
    "cm", [{"cm": "minimal"}, {"cm": "kijima1", "rho_cm": 0}], ids=["exact", "simulated"]
)


def best(belief, policy=None, costs=COSTS, **options):
    return bpm.optimize(belief, policy or P.Periodic(), costs, random_seed=1, **options)


def best_interval(failure_to_pm, scale=1000):
    return scale * (1.5 * failure_to_pm) ** -0.4


@BOTH_WAYS
@pytest.mark.parametrize("horizon", [500, 2000, 7300])
def test_over_a_horizon_the_intervals_fill_it_exactly(cm, horizon):
    counts = np.arange(1, 40)
    totals = 20 * counts * weibull_hazard(horizon / counts) + 10 * (counts - 1)
    decision = best(known(pm="perfect", **cm, **WEIBULL), horizon=horizon)
    assert decision.total_cost == pytest.approx(totals.min(), rel=1e-3)
    assert (decision.policy == P.NoPM()) == (totals.argmin() == 0)


@pytest.mark.parametrize("horizon", [1500, 2000, 3100])
def test_no_replacement_is_named_that_the_horizon_would_not_reach(horizon):
    belief = known(cm="kijima2", pm="kijima2", rho_cm=0.3, rho_pm=0.7, **WEIBULL)
    decision = best(belief, P.PeriodicReplacement(), bpm.Costs(20, 4, 400), horizon=horizon)
    assert decision.policy.interval < horizon and decision.policy.cycles == math.inf


@BOTH_WAYS
def test_discounting(cm):
    rate = 4e-4

    def present_value(interval):
        repairs = integrate.quad(
            lambda t: math.exp(-rate * t) * 2.5e-3 * (t / 1000) ** 1.5, 0, interval
        )
        return (20 * repairs[0] + 10 * math.exp(-rate * interval)) / -math.expm1(-rate * interval)

    belief = known(pm="perfect", **cm, **WEIBULL)
    decision, truth = (
        best(belief, discount=rate),
        optimize.minimize_scalar(present_value, bounds=(100, 3000)),
    )
    assert decision.total_cost == pytest.approx(truth.fun, rel=0.006 if "rho_cm" in cm else 1e-4)
    assert decision.policy.interval == pytest.approx(truth.x, rel=0.06)
    # A PM that is perfect only by its number is no known renewal, so the whole future is followed.
    unrolled = known(pm="kijima2", rho_pm=1, **cm, **WEIBULL)
    result = bpm.evaluate(unrolled, P.Periodic(700), COSTS, discount=rate, random_seed=1)
    assert result.total_cost == pytest.approx(present_value(700), rel=0.006)


def test_downtime_and_availability():
    belief = known("minimal", "perfect", **WEIBULL)
    costs = bpm.Costs(20, 10, cm_duration=40, pm_duration=5, downtime=0.5)
    result, failures = bpm.evaluate(belief, P.Periodic(500), costs), weibull_hazard(500)
    down = 40 * failures + 5
    assert result.availability == pytest.approx(500 / (500 + down))
    assert result.cost_rate == pytest.approx((20 * failures + 10 + 0.5 * down) / (500 + down))
    decision = best(belief, costs=costs, goal="availability")
    assert decision.policy.interval == pytest.approx(best_interval(8), rel=0.005)


def test_over_a_running_time_being_down_does_not_look_cheap():
    belief = known("minimal", "perfect", **WEIBULL)
    costs = bpm.Costs(20, 10, pm_duration=500, cm_duration=50)
    assert best(belief, costs=costs, horizon=10_000).policy == best(belief, horizon=10_000).policy
    for_ever, far = (
        bpm.evaluate(belief, P.Periodic(600), costs, discount=1e-4, horizon=horizon).total_cost
        for horizon in (None, 200_000)
    )
    assert for_ever == pytest.approx(far, rel=1e-4)
    with pytest.raises(bpm.InputError, match="no long-run cost rate"):
        bpm.evaluate(belief, P.NoPM(), costs)


def test_reliability_is_known_where_the_cost_needed_no_simulation():
    result = bpm.evaluate(
        known("perfect", "perfect", **WEIBULL), P.AgeBased(500), COSTS, random_seed=1
    )
    assert result.reliability == pytest.approx(math.exp(-weibull_hazard(500)), abs=0.005)


def test_a_policy_with_nothing_to_choose_is_not_called_the_best():
    decision = best(known("minimal", "perfect", **WEIBULL), P.Sequential([700, 600, 500]))
    assert repr(decision).startswith("Policy: PM at 700; 1,300")


def test_uncertain_costs_widen_the_interval_and_have_a_value_of_information():
    decision = best(known("minimal", "perfect", **WEIBULL), costs=bpm.Costs(pz.Uniform(5, 35), 10))
    assert decision.policy.interval == pytest.approx(best_interval(2), rel=0.005)
    interval = decision.policy.interval
    ends = (np.array([6.5, 33.5]) * weibull_hazard(interval) + 10) / interval
    assert decision.cost_interval == pytest.approx(ends, rel=0.003)
    informed = np.mean(10 / 0.6 / best_interval(np.linspace(5, 35, 3001) / 10))
    assert decision.value_of_information["cm"] == pytest.approx(
        decision.cost_rate - informed, rel=0.1
    )


@BOTH_WAYS
def test_risk_aversion(cm):
    belief = known(pm="perfect", **cm, **DOUBT)
    z = stats.norm.ppf(0.9)
    by_quantile = best_interval(2, 1000 * math.exp(-0.4 * z))
    by_cvar = best_interval(2 * math.exp(0.5) * stats.norm.cdf(1 - z) / 0.1)
    assert best(belief, quantile=0.9).policy.interval == pytest.approx(by_quantile, rel=0.04)
    assert best(belief, cvar=0.9).policy.interval == pytest.approx(by_cvar, rel=0.04)


@BOTH_WAYS
def test_a_constraint_on_reliability(cm):
    decision = best(known(pm="perfect", **cm, **WEIBULL), min_reliability=0.95)
    assert decision.policy.interval == pytest.approx(1000 * (-math.log(0.95)) ** 0.4, rel=0.03)
    assert decision.reliability == pytest.approx(0.95, abs=0.004)


@BOTH_WAYS
@pytest.mark.parametrize(("end", "gaps"), [(1000, [300, 500, 200]), (1900, [0, 500, 500])])
def test_from_the_present_state_with_pm_due_or_overdue(cm, end, gaps):
    log = one_unit((300, "CM"), (800, "PM"), (end, "END"))
    belief = known(pm="kijima2", log=log, rho_pm=0.5, **cm, **WEIBULL)
    age, failures = 400 + end - 800, 0
    for gap in gaps:
        failures += weibull_hazard(age + gap) - weibull_hazard(age)
        age = (age + gap) / 2
    result = bpm.evaluate(belief, P.Periodic(500), COSTS, horizon=1000, start="now", random_seed=1)
    assert result.total_cost == pytest.approx(20 * failures + 20, rel=1e-3)


def test_units_that_differ_are_averaged_or_picked():
    names = [str(k) for k in range(200)]
    load = pd.DataFrame({"load": np.linspace(-1, 1, 200)}, index=names)
    log = bpm.EventLog.from_arrays(names, [100] * 200, ["END"] * 200, covariates=load)
    model = bpm.Model(
        cm="minimal", pm="perfect", priors={**WEIBULL, "coef_load": 1}, covariates=["load"]
    )
    belief = model.prior(log, random_seed=1)
    for unit, factor in (
        (None, np.exp(load["load"]).mean()),
        ("0", 1 / math.e),
        ({"load": 2}, math.e**2),
    ):
        decision = best(belief, unit=unit)
        assert decision.cost_rate == pytest.approx(10 / 0.6 / best_interval(2 * factor), rel=0.003)


def test_an_average_is_the_mixture_of_its_models():
    weak, strong = (known("minimal", "perfect", shape=2.5, scale=scale) for scale in (500, 2000))
    decision = best(bpm.average([weak, strong], [0.25, 0.75]))
    factor = 0.25 * 0.5**-2.5 + 0.75 * 2**-2.5
    assert decision.policy.interval == pytest.approx(best_interval(2 * factor), rel=0.005)
    informed = 10 / 0.6 * (0.25 / best_interval(2, 500) + 0.75 / best_interval(2, 2000))
    assert decision.value_of_information["model"] == pytest.approx(
        decision.cost_rate - informed, rel=0.03
    )


def test_the_saving_against_the_logs_practice_and_its_probability():
    log = one_unit((900, "PM"), (1800, "PM"), (2500, "END"))
    decision = best(known("minimal", "perfect", log=log, **DOUBT))
    practice, interval = decision.current_practice, decision.policy.interval
    assert practice.policy == P.Periodic(900)
    assert practice.cost_rate == pytest.approx(
        (10 + 20 * 0.9**2.5 * math.exp(0.5)) / 900, rel=0.002
    )
    even = (
        10
        * (1 / interval - 1 / 900)
        / (20 * (0.9**2.5 / 900 - weibull_hazard(interval) / interval))
    )
    assert practice.probability_of_saving == pytest.approx(stats.norm.sf(math.log(even)), abs=0.005)


def test_the_stated_error_is_the_scatter_between_seeds():
    belief = known("kijima2", "kijima2", rho_cm=0.5, rho_pm=0.6, **WEIBULL)
    policy = P.FirstOf(P.AgeBased(500), P.ReplaceAtPM(3))
    results = [bpm.evaluate(belief, policy, COSTS, random_seed=seed) for seed in range(20)]
    scatter = np.std([result.cost_rate for result in results], ddof=1)
    assert 0.6 < scatter / np.mean([result.mc_error for result in results]) < 1.6


def test_results_depend_on_neither_threads_nor_the_time_unit(monkeypatch):
    def decide(threads, unit):
        monkeypatch.setenv("BAYES_PM_THREADS", str(threads))
        scale = pz.LogNormal(np.log(1000 * unit), 0.2)
        belief = known("kijima1", "malik", shape=2.5, scale=scale, rho_cm=0.3, rho_pm=0.8)
        decision = best(belief, P.PeriodicReplacement())
        return decision.policy.interval / unit, decision.policy.cycles, decision.cost_rate * unit

    assert decide(1, 1) == decide(3, 1)
    assert decide(1, 3600) == pytest.approx(decide(1, 1), rel=1e-6)
