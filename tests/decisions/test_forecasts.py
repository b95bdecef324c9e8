import math

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import stats

import bayes_pm as bpm
from tests.decisions.known import known, one_unit, weibull_hazard

P = bpm.policies
WEIBULL = {"shape": 2.5, "scale": 1000}


@pytest.fixture(scope="module")
def dated_log():
    rows = [
        ("old", "2020-01-01", "PM"),
        ("old", "2022-09-27", "END"),
        ("young", "2020-01-01", "PM"),
        ("young", "2022-06-19", "PM"),
        ("young", "2022-09-27", "END"),
    ]
    return bpm.read_log(pd.DataFrame(rows, columns=["unit", "date", "event"]))


def test_counts_survival_and_spares_are_poisson_under_minimal_repair(dated_log):
    belief = known("minimal", "perfect", log=dated_log, **WEIBULL)
    future = bpm.forecast(belief, horizon=600, samples=20_000, random_seed=1)
    ages = np.array([1000, 100])
    means = weibull_hazard(ages + 600) - weibull_hazard(ages)
    table = future.table
    assert table.index.tolist() == ["old", "young"]
    assert table["failures_mean"].tolist() == pytest.approx(means, rel=0.04)
    assert table["failures_eti90_ub"].tolist() == stats.poisson.ppf(0.95, means).tolist()
    survival = np.exp(weibull_hazard(ages) - weibull_hazard(ages + 200))
    assert future.survival(200).tolist() == pytest.approx(survival, abs=0.012)
    median = 1000 * (1 + math.log(2)) ** 0.4 - 1000
    assert table["time_to_failure_median"].tolist() == pytest.approx([median, math.inf], rel=0.03)
    assert future.spares(0.9) == stats.poisson.ppf(0.9, means.sum())
    assert future.to_frame(fleet=True)["failures_mean"].iloc[-1] == pytest.approx(
        means.sum(), rel=0.02
    )
    assert len(future.to_frame()) == 2 * 21
    with pytest.raises(bpm.InputError, match="longer than the horizon"):
        future.survival(601)


@pytest.mark.parametrize(
    ("policy", "action", "days"),
    [
        (P.Periodic(300), "PM", [0, 200]),
        (P.AgeBased(1200), "PM", [200, 1100]),
        (P.VirtualAgeLimit(1050), "PM", [50, 950]),
        (P.ReplaceAtAge(1500), "replacement", [500, 1400]),  # a perfect PM renewed it
        (P.OnDates(["2022-01-01", "2022-10-07"]), "PM", [10, 10]),
    ],
    ids=repr,
)
def test_the_next_action_is_given_as_a_date(dated_log, policy, action, days):
    belief = known("minimal", "perfect", log=dated_log, **WEIBULL)
    table = bpm.forecast(belief, policy, horizon=30, samples=10, random_seed=1).table.sort_index()
    assert table["next_action"].tolist() == [action] * 2
    assert table["next_action_in"].tolist() == pytest.approx(days)
    due = pd.Timestamp("2022-09-27") + pd.to_timedelta(days, unit="D")
    assert table["next_action_date"].tolist() == due.tolist()


@pytest.mark.parametrize(
    ("policy", "history", "now", "action", "wait"),
    [
        (P.Periodic(180, pm_type="big"), {10: "big", 195: "small"}, 200, "big", 0),
        (P.Sequential([100] * 3, pm_type="big"), {}, 150, "big", 0),
        (P.Sequential([100] * 3, pm_type="big"), {100: "big"}, 100, "big", 100),
        (P.Sequential([100] * 3, pm_type="big"), {90: "big", 210: "big"}, 220, "replacement", 80),
        (P.Nested(["small", "big"], 30, {"big": 6}), {100: "big"}, 200, "small", 0),
        (P.Nested(["small", "big"], 30, {"big": 6}), {71: "big", 100: "small"}, 101, "small", 29),
        (P.Nested(["small", "big"], 30, {"big": 2}), {71: "big", 100: "small"}, 101, "big", 29),
        (P.PeriodicReplacement(60, 3, pm_type="small"), {990: "new"}, 1000, "small", 50),
    ],
)
def test_the_calendar_goes_on_from_what_was_done(policy, history, now, action, wait):
    log = bpm.EventLog.from_arrays(
        [1] * (len(history) + 1),
        [*history, now],
        ["PM"] * len(history) + ["END"],
        pm_type=[*history.values(), ""],
        pm_types=["small", "big", "new"],
    )
    effects = {"small": "minimal", "big": "minimal", "new": "perfect"}
    belief = known("minimal", effects, log=log, **WEIBULL)
    row = bpm.forecast(belief, policy, horizon=1, unit=1, samples=2).table.iloc[0]
    assert (row["next_action"], row["next_action_in"]) == (action, pytest.approx(wait))


def test_a_retired_unit_is_left_out_and_named():
    rows = [("gone", "2020-01-01", "PM"), ("gone", "2020-06-01", "END")]
    rows += [("here", "2020-06-01", "PM"), ("here", "2022-01-01", "END")]
    log = bpm.read_log(pd.DataFrame(rows, columns=["unit", "date", "event"]))
    belief = known("minimal", "perfect", log=log, **WEIBULL)
    with pytest.warns(bpm.BayesPMWarning, match="Left out 1 unit .*'gone'"):
        assert bpm.forecast(belief, horizon=9, samples=2).table.index.tolist() == ["here"]
    with pytest.warns(bpm.BayesPMWarning, match="Left out 1 unit"):
        result = bpm.evaluate(belief, P.NoPM(), bpm.Costs(1, 1), horizon=100, start="now")
    assert result.total_cost == pytest.approx(weibull_hazard(679) - weibull_hazard(579))
    assert len(bpm.forecast(belief, horizon=9, samples=2, unit=["gone", "here"]).table) == 2


def test_the_fleets_total_carries_the_doubt_that_units_share():
    log = bpm.EventLog.from_arrays(range(50), [1] * 50, ["END"] * 50)
    belief = known("minimal", "minimal", "loglinear", log=log, log_rate=pz.Normal(0, 0.3), slope=0)
    totals = bpm.forecast(belief, horizon=2, random_seed=1).fleet_failures.isel(time=-1)
    mean = 100 * math.exp(0.045)
    assert float(totals.var()) == pytest.approx(mean + mean**2 * math.expm1(0.09), rel=0.1)


def test_a_long_quiet_stretch_changes_posterior_loo_and_forecast():
    model = bpm.Model(cm="perfect", pm="perfect", priors={"shape": 1.5})
    logs = [one_unit((10, "CM"), (20, "CM"), (end, "END")) for end in (21, 200)]
    fits = [model.fit(log, random_seed=1, progressbar=False) for log in logs]
    soon, late = (bpm.forecast(fit, horizon=20, random_seed=1).survival().item() for fit in fits)
    assert soon + 0.2 < late
    assert 3 * np.median(fits[0].draws["scale"]) < np.median(fits[1].draws["scale"])
    assert bpm.loo(fits[0]).elpd_loo > bpm.loo(fits[1]).elpd_loo + 2


def test_a_simulated_log_gives_its_truth_back():
    truth = {"shape": 2.5, "scale": 1000, "rho_cm": 0.3, "rho_pm": 0.8}
    belief = known("kijima1", "malik", **truth)
    log = bpm.simulate(
        belief, P.PeriodicReplacement(700, 4), horizon=6000, n_units=300, random_seed=1
    )
    assert (log.n_units, log.n_replacements, log.n_pm) == (300, 600, 1800)
    planned = log.select("7").events.query("event in ('REPLACE', 'END')")
    assert planned["time"].tolist() == pytest.approx([2800, 5600, 6000])
    assert "Simulated" in repr(log)
    summary = (
        bpm.Model(cm="kijima1", pm="malik")
        .fit(log, draws=300, chains=2, random_seed=1, progressbar=False)
        .summary()
    )
    assert ((summary["mean"] - pd.Series(truth)).abs() < 3.5 * summary["sd"]).all()


def test_fresh_quality_scatters_between_actions_and_one_unknown_between_samples():
    def totals(theta):
        belief = known("minimal", "gfrr", shape=1, scale=0.05, theta_pm=theta)
        future = bpm.forecast(belief, P.Periodic(1), horizon=4, samples=4000, random_seed=1)
        return future.fleet_failures.isel(time=-1).mean().item()

    theta, k = pz.Uniform(0.2, 1.8), np.arange(4)
    assert totals(bpm.per_action(theta)) == pytest.approx(80, rel=0.03)
    moments = (1.8 ** (k + 1) - 0.2 ** (k + 1)) / (1.6 * (k + 1))
    assert totals(theta) == pytest.approx(20 * moments.sum(), rel=0.03)


def test_units_can_be_picked_and_mistakes_are_refused(dated_log):
    belief = known("minimal", "perfect", log=dated_log, **WEIBULL)
    assert bpm.forecast(belief, horizon=9, unit="young", samples=5).table.index.tolist() == [
        "young"
    ]
    assert bpm.forecast(belief, horizon=9, unit={}, samples=5).table.index.tolist() == ["new"]
    for options, message in [
        ({"unit": "other"}, "no unit 'other'"),
        ({"times": [10]}, "between 0 and the horizon"),
        ({"start": "later"}, "start is"),
        ({"policy": P.Periodic()}, "leaves interval open"),
    ]:
        with pytest.raises(bpm.InputError, match=message):
            bpm.forecast(belief, horizon=9, **options)
