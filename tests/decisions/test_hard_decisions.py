"""Where PM does not pay, where no rate exists, and where the process runs away."""

import math

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import special

import bayes_pm as bpm
from tests.decisions.known import known, one_unit

P = bpm.policies
COSTS = bpm.Costs(cm=20, pm=10, replace=100)


@pytest.mark.parametrize("policy", [P.Periodic(), P.PeriodicReplacement(), P.AgeBased()], ids=repr)
@pytest.mark.parametrize(
    ("cm", "pm", "values", "rate"),
    [
        ("minimal", "perfect", {"shape": 0.8}, 0.0),
        ("minimal", "perfect", {"shape": 1}, 0.02),
        ("perfect", "perfect", {"shape": 0.8}, 0.02 / special.gamma(2.25)),
        ("kijima2", "kijima2", {"shape": 1, "rho_cm": 0.3, "rho_pm": 0.8}, 0.02),
        ("perfect", "kijima2", {"shape": 2, "rho_pm": 0}, 0.02 / special.gamma(1.5)),
    ],
)
def test_no_pm_wins_at_a_finite_cost(policy, cm, pm, values, rate):
    decision = bpm.optimize(known(cm, pm, scale=1000, **values), policy, COSTS, random_seed=1)
    assert decision.policy == P.NoPM()
    assert decision.no_pm_wins
    assert decision.cost_rate == pytest.approx(rate)
    assert "No PM wins" in repr(decision)
    assert not decision.warnings


def test_a_useless_pm_leaves_replacement_alone():
    belief = known("minimal", "kijima2", shape=2, scale=1000, rho_pm=0)
    decision = bpm.optimize(belief, P.PeriodicReplacement(), COSTS, random_seed=1)
    assert (decision.policy.cycles, decision.no_pm_wins) == (1, True)
    assert decision.policy.interval == pytest.approx(1000 * math.sqrt(5), rel=0.005)
    assert bpm.optimize(belief, P.Periodic(), COSTS, horizon=5000, random_seed=1).policy == P.NoPM()


def test_a_posterior_on_both_sides_of_one_gives_the_probability_that_pm_pays():
    belief = known("minimal", "perfect", shape=pz.Uniform(0.7, 1.7), scale=1000)
    decision = bpm.optimize(belief, P.Periodic(), COSTS, random_seed=1)
    assert math.isfinite(decision.cost_rate)
    assert decision.probability_pm_pays == pytest.approx(0.7, abs=0.005)
    assert decision.no_pm.cost_rate == math.inf
    assert "probability that PM pays" in repr(decision)


@pytest.mark.parametrize(
    ("cm", "pm", "values"),
    [
        ("kijima1", "kijima1", {"rho_cm": 0.3, "rho_pm": 0.8}),
        ("minimal", "malik", {"rho_pm": 0.8}),
        ("minimal", "gfrr", {"theta_pm": 1.1}),
        ("ari1", "ari1", {"rho_cm": 0.3, "rho_pm": 0.8}),
        ("minimal", "kijima2", {"rho_pm": 0}),
    ],
)
def test_with_no_long_run_rate_it_asks_for_a_horizon_or_a_replacement_cost(cm, pm, values):
    belief = known(cm, pm, shape=2.5, scale=1000, **values)
    for call, policy in ((bpm.optimize, P.Periodic()), (bpm.evaluate, P.Periodic(700))):
        with pytest.raises(bpm.InputError, match="Give a horizon, or a replacement cost"):
            call(belief, policy, COSTS, random_seed=1)
        assert math.isfinite(call(belief, policy, COSTS, horizon=3000, random_seed=1).cost_rate)
    assert math.isfinite(
        bpm.optimize(belief, P.PeriodicReplacement(), COSTS, random_seed=1).cost_rate
    )


def test_an_improving_unit_stops_failing():
    belief = known("minimal", "minimal", "loglinear", log_rate=0, slope=-0.5)
    log = bpm.simulate(belief, horizon=100, n_units=4000, random_seed=1)
    assert log.n_cm / 4000 == pytest.approx(2, abs=0.1)
    assert bpm.evaluate(belief, P.NoPM(), COSTS, horizon=100).total_cost == pytest.approx(40)
    waiting = bpm.evaluate(belief, P.AtFailure(5, replace=True), COSTS, random_seed=1)
    assert waiting.cost_rate == 0


def test_an_explosion_ends_and_says_so():
    belief = known("geometric", "minimal", shape=2, scale=1, theta_cm=1.5)
    with pytest.raises(bpm.InputError, match="explodes"):
        bpm.simulate(belief, horizon=100, n_units=1_000_000, random_seed=1)
    with pytest.warns(bpm.BayesPMWarning, match="explodes"):
        assert (
            bpm.evaluate(belief, P.NoPM(), COSTS, horizon=100, random_seed=1).cost_rate == math.inf
        )
    capped = bpm.evaluate(belief, P.AtFailure(3, replace=True), COSTS, random_seed=1)
    life = special.gamma(1.5) * (1 + 1 / 1.5 + 1 / 1.5**2)
    assert capped.cost_rate == pytest.approx(160 / life, rel=0.005)


def test_exploding_draws_are_counted_and_never_dropped_from_a_mean():
    belief = known("geometric", "minimal", shape=2, scale=1, theta_cm=pz.Uniform(0.5, 1.5))
    with pytest.warns(bpm.BayesPMWarning, match=r"Under [\d,]+ of [\d,]+ draws"):
        result = bpm.evaluate(belief, P.NoPM(), COSTS, horizon=20, random_seed=1)
    # The gaps add up to about Γ(1.5)·θ/(θ − 1), which is below 20 from θ = 1.046 on.
    error = 0.5 / math.sqrt(len(result.cost_draws))
    assert result.runaway_share == pytest.approx(0.454, abs=2.5 * error)
    assert result.cost_rate == math.inf
    assert np.isfinite(result.cost_interval[0])
    with pytest.warns(bpm.BayesPMWarning, match="explodes"):
        future = bpm.forecast(belief, horizon=20, samples=400, random_seed=1)
    assert future.table["failures_mean"].item() == math.inf
    assert future.table["failures_eti90_lb"].item() < 10
    assert "infinite" in repr(future)


def test_with_no_pm_in_the_log_the_answer_rests_on_the_prior():
    truth = known("kijima2", "kijima2", shape=2.5, scale=1000, rho_cm=0.5, rho_pm=0.5)
    log = bpm.simulate(truth, horizon=4000, n_units=5, random_seed=1)
    fit = bpm.Model().fit(log, random_seed=1, progressbar=False)
    with pytest.warns(bpm.BayesPMWarning, match="rests on the prior for PM quality alone"):
        decision = bpm.optimize(fit, P.Periodic(), bpm.Costs(20, 1), horizon=4000, random_seed=1)
    assert "rests on the prior" in repr(decision)


@pytest.mark.parametrize(
    ("interval", "horizon", "message"),
    [(20, 500, "hardly ever came sooner"), (500, 600, "no unit ran longer"), (100, 5000, "oldest")],
)
def test_a_plan_far_outside_the_log_is_flagged(interval, horizon, message):
    records = [(50, "CM"), (100, "PM"), (170, "CM"), (200, "PM"), (280, "CM"), (300, "PM")]
    fit = bpm.Model(cm="minimal", pm="perfect", priors={"shape": 2}).fit(
        one_unit(*records), random_seed=1, progressbar=False
    )
    assert not bpm.evaluate(fit, P.Periodic(100), COSTS, horizon=500, random_seed=1).warnings
    with pytest.warns(bpm.BayesPMWarning, match=message):
        bpm.evaluate(fit, P.Periodic(interval), COSTS, horizon=horizon, random_seed=1)


def test_stopping_all_pm_is_flagged_where_no_unit_went_long_without():
    records = [(50, "CM"), (100, "PM"), (170, "CM"), (200, "PM"), (280, "CM"), (300, "PM")]
    model = bpm.Model(cm="minimal", pm="perfect", priors={"shape": 2})
    fit = model.fit(one_unit(*records), random_seed=1, progressbar=False)
    assert not bpm.evaluate(fit, P.NoPM(), COSTS, horizon=150, random_seed=1).warnings
    with pytest.warns(bpm.BayesPMWarning, match="Doing no PM is far outside the log"):
        bpm.evaluate(fit, P.NoPM(), COSTS, horizon=500, random_seed=1)


def test_todays_interval_is_the_logged_one_when_watching_ends_as_a_pm_falls_due():
    truth = known("minimal", "perfect", shape=2, scale=150)
    log = bpm.simulate(truth, P.Periodic(200), horizon=1000, n_units=5, random_seed=1)
    belief = truth.model.prior(log, draws=1, chains=1)
    decision = bpm.optimize(belief, P.Periodic(), COSTS, horizon=1000, random_seed=1)
    assert decision.current_practice.policy.interval == pytest.approx(200)


@pytest.mark.parametrize("period", [{"horizon": 10_000}, {"discount": 1e-4}])
def test_a_dear_overhaul_is_found_hundreds_of_lives_away(period):
    belief, costs = known("minimal", "perfect", shape=1.3, scale=10), bpm.Costs(1, 500)
    decision = bpm.optimize(belief, P.Periodic(), costs, **period)
    for interval in (2500, 10_000 / 3, 5000):
        assert (
            decision.cost_rate
            < 1.001 * bpm.evaluate(belief, P.Periodic(interval), costs, **period).cost_rate
        )
    assert decision.no_pm.saving_share > 0.14


def test_many_failures_are_not_an_explosion():
    belief = known("kijima1", "perfect", shape=3, scale=100, rho_cm=0)
    future = bpm.forecast(belief, horizon=1500, samples=50, random_seed=1)
    assert future.table["failures_mean"].item() == pytest.approx(15**3, rel=0.01)
    result = bpm.evaluate(belief, P.NoPM(), bpm.Costs(1, 1), horizon=1500, random_seed=1)
    assert result.total_cost == pytest.approx(15**3, rel=0.01)


def test_costs_that_outgrow_the_discount_are_refused():
    def present_value(slope):
        belief = known("minimal", "minimal", "loglinear", log_rate=math.log(1e-3), slope=slope)
        return bpm.evaluate(belief, P.NoPM(), bpm.Costs(1, 1), discount=1e-4).total_cost

    assert present_value(5e-5) == pytest.approx(20, rel=0.002)
    for slope in (9e-5, 1.2e-4):
        with pytest.raises(bpm.InputError, match="as fast as they are discounted"):
            present_value(slope)


def test_times_seconds_and_shuffled_dates_give_one_ranking_and_one_policy(stubs):
    frame = stubs.to_frame()
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame["time"], unit="D")
    dated = frame.assign(time=dates).sample(frac=1, random_state=1)
    logs = [
        (stubs, 1),
        (bpm.read_log(frame.assign(time=3600 * frame["time"])), 3600),
        (bpm.read_log(dated, installed="2020-01-01"), 1),
    ]
    models = [bpm.Model("loglinear", "perfect", "perfect"), bpm.Model(cm="kijima1", pm="malik")]
    answers = []
    for log, unit in logs:
        ranking = bpm.compare(log, models, random_seed=1, progressbar=False)
        best = bpm.optimize(
            ranking, P.Periodic(), bpm.Costs(20, 2), horizon=250 * unit, random_seed=1
        )
        answers.append([*ranking.table["weight"], best.policy.interval / unit, best.total_cost])
    assert math.isfinite(answers[0][2])
    assert answers[1] == pytest.approx(answers[0], rel=1e-4)
    assert answers[2] == pytest.approx(answers[0], rel=1e-4)


def test_a_free_pm_is_flagged_as_the_edge_of_the_search():
    belief = known("minimal", "perfect", shape=2, scale=1000)
    with pytest.warns(bpm.BayesPMWarning, match="edge"):
        bpm.optimize(belief, P.Periodic(), bpm.Costs(20, 0), random_seed=1)
