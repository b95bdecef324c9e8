import json
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import special, stats

import bayes_pm as bpm
from bayes_pm.decisions.forecast.backtesting import fitting
from bayes_pm.decisions.forecast.backtesting.cutoffs import choose_windows
from bayes_pm.decisions.forecast.backtesting.naive import fit_regression
from bayes_pm.decisions.forecast.backtesting.scores import crps
from bayes_pm.decisions.forecast.backtesting.study import logged_failures
from bayes_pm.decisions.forecast.backtesting.window import Window

pytestmark = pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")

CLASSICAL = bpm.Model(cm="minimal", pm="perfect")
TRUTH = CLASSICAL.replace(priors={"shape": 2.5, "scale": 100})
QUIETLY = {"random_seed": 1, "progressbar": False}
DAY_ZERO = pd.Timestamp("2020-01-01")


def simulated(n_units):
    policy = bpm.policies.Periodic(300)
    return bpm.simulate(TRUTH.prior(), policy, horizon=1180, n_units=n_units, random_seed=1)


def dated(events, units):
    def dates(days):
        return DAY_ZERO + pd.to_timedelta(np.ceil(days), unit="D")

    orders = events.query("event != 'END'").assign(time=lambda table: dates(table["time"]))
    return bpm.read_log(
        orders, units=units.assign(installed=dates(units["installed"]), end=dates(units["end"]))
    )


@pytest.fixture(scope="module")
def small():
    return simulated(12)


@pytest.fixture(scope="module")
def known():
    log = simulated(150)
    return log, bpm.backtest(log, CLASSICAL, cutoffs=[910, 1040], horizon=130, **QUIETLY)


def test_crps_is_its_definition_and_the_poisson_closed_form():
    samples, observed = np.random.default_rng(1).poisson([1, 6], (300, 2)), np.array([4, 5])
    counts = np.arange(50)[:, None]
    below = (samples[:, None] <= counts).mean(axis=0)
    assert crps(samples, observed) == pytest.approx(((below - (counts >= observed)) ** 2).sum(0))

    law, levels = stats.poisson(6), (np.arange(20_000) + 0.5) / 20_000
    exact = (9 - 6) * (2 * law.cdf(9) - 1) + 12 * law.pmf(9) - 6 * special.ive([0, 1], 12).sum()
    assert crps(law.ppf(levels)[:, None], np.array([9]))[0] == pytest.approx(exact, rel=1e-3)


def test_the_regression_is_that_of_statsmodels():
    rng = np.random.default_rng(1)
    before, after = rng.poisson(rng.gamma(3, 4, 300) * rng.gamma(8, 1 / 8, (2, 300)))
    reference = sm.NegativeBinomial(after, sm.add_constant(np.log(before + 0.5))).fit(disp=0)
    intercept, slope, size = fit_regression(before, after)
    assert [intercept, slope, 1 / size] == pytest.approx(reference.params, abs=1e-3)


def test_the_regression_survives_counts_with_no_spread():
    assert fit_regression(np.zeros(20), np.full(20, 3.0)).mean(np.array([0, 9])) == pytest.approx(3)


def test_the_true_model_is_calibrated_and_beats_the_naive_forecasts(known):
    _, result = known
    row = result.table.loc["unit", "model"]
    assert row["n"] == 300
    assert 0.9 <= row["expected_coverage"] < 0.98
    assert row["coverage"] == pytest.approx(row["expected_coverage"], abs=0.045)  # three errors
    means = result.units.query("forecast == 'model'").groupby("cutoff")["mean"].mean()
    assert means.tolist() == pytest.approx([1.4**2.5 - 0.1**2.5, 2.7**2.5 - 1.4**2.5], rel=0.08)
    assert result.describe().startswith("The model beat both naive forecasts.")


def test_counts_and_the_own_rate_are_those_of_a_plain_reading(known):
    log, result = known
    failures = log.events.query("event == 'CM'")
    rows = result.units.query("forecast == 'poisson' and cutoff == 910").set_index("unit")
    followed = failures["time"].between(910, 1040, "right").groupby(failures["unit"]).sum()
    rate = (failures["time"] <= 910).groupby(failures["unit"]).sum() / 910
    assert rows["observed"].to_dict() == followed.to_dict()
    assert rows["mean"].to_dict() == pytest.approx((130 * rate).to_dict(), abs=0.005)
    assert result.fleet["observed"][0] == followed.sum()


def test_a_wrong_model_is_said_to_lose(small):
    wrong = CLASSICAL.replace(priors={"shape": 1, "scale": 4})
    text = bpm.backtest(small, wrong, cutoffs=900, horizon=280, **QUIETLY).describe()
    assert text.startswith("The model lost to both naive forecasts.")
    assert "too narrow or misplaced" in text


def test_another_future_leaves_the_forecasts_as_they_were(small):
    events = small.to_frame()
    units = pd.DataFrame({"unit": small.units.index, "installed": 0, "end": 1180})
    units["load"] = np.arange(12.0)
    later = [(name, t, "overhaul") for name in units["unit"] for t in range(801, 880, 10)]
    later += [("2", 801, "CM"), ("3", 850, "REPLACE"), ("13", 900, "CM")]
    other_events = pd.concat(
        [events.query("time <= 800"), pd.DataFrame(later, columns=events.columns)]
    )
    other_units = units.assign(end=[890, *[2000] * 11])
    other_units.loc[12] = ["13", 820, 2000, 500.0]

    model, options = CLASSICAL.replace(covariates=["load"]), {"horizon": 200, **QUIETLY}
    cutoff = DAY_ZERO + pd.Timedelta(days=800)
    one = bpm.backtest(dated(events, units), model, cutoffs=cutoff, **options)
    other = bpm.backtest(dated(other_events, other_units), model, cutoffs=cutoff, **options)
    forecasts = ["forecast", "unit", "mean", "low", "high", "p_covered"]
    assert len(other.units) == 3 * 11
    assert (
        one.units.query("unit != '1'")[forecasts].to_numpy().tolist()
        == other.units[forecasts].to_numpy().tolist()
    )
    assert one.cutoffs["policy"].equals(other.cutoffs["policy"])
    assert "Left out 1 whose unit was not watched throughout" in other.describe()
    assert "change of practice" in other.describe()
    assert "has one for 1 unit" in other.describe()


def test_only_units_watched_throughout_are_scored():
    orders = pd.DataFrame({"unit": "stays", "time": [50, 51, 80, 81], "event": "CM"})
    units = pd.DataFrame(
        [
            ("stays", 0, 90),
            ("quiet", 0, 80),
            ("left", 0, 40),
            ("leaves", 0, 79),
            ("gap", 0, 90),
            ("new", 49, 90),
            ("later", 60, 90),
        ],
        columns=["unit", "start", "end"],
    )
    gaps = pd.DataFrame({"unit": ["gap"], "start": [60], "end": [61]})
    window = Window.of(bpm.read_log(orders, units=units, gaps=gaps), 50.0, 30.0)
    assert window.followed["failures"].to_dict() == {"quiet": 0, "stays": 2}
    assert window.past.log.n_cm == 1
    left_out = {"left_before": 1, "incomplete": 2, "too_new": 1}
    assert window.counts == {"units_fitted": 6, "units_scored": 2, **left_out}


def test_a_window_is_running_time_where_downtime_stops_the_clock():
    orders = pd.DataFrame({"time": [45, 60, 95, 96], "downtime": [10, 10, 0, 0], "event": "CM"})
    log = bpm.read_log(orders, end=120, downtime_ages=False)
    assert Window.of(log, 50.0, 30.0).followed["failures"].tolist() == [2]  # 55-60, and 70-95


def test_default_windows(small):
    assert choose_windows(small, None, None) == ([610, 800, 990], 190)
    assert choose_windows(small, None, 300) == ([580, 880], 300)
    assert choose_windows(small, [1100, 600], None) == ([600, 1100], 80)
    units = pd.DataFrame({"unit": small.units.index, "installed": 0, "end": 4000})
    cutoffs, horizon = choose_windows(dated(small.to_frame(), units), None, None)
    assert ([(day - DAY_ZERO).days for day in cutoffs], horizon) == ([2905, 3270, 3635], 365)


def test_a_cutoff_that_fails_keeps_its_row(small, monkeypatch):
    def fit_late_only(log, seed, executor):
        if log.units["end"].max() < 500:
            raise FloatingPointError("it diverged")
        return TRUTH.prior(log)

    monkeypatch.setattr(fitting, "fit_by_default", fit_late_only)
    with pytest.warns(bpm.BayesPMWarning, match="At 400: Nothing was scored"):
        result = bpm.backtest(small, cutoffs=[400, 800, 1170], horizon=100, **QUIETLY)
    failed, scored, late = result.cutoffs["failure"]
    assert (failed, scored, late[:7]) == ("FloatingPointError: it diverged", "", "No unit")
    assert result.table["n"].tolist() == [12, 12, 12, 1, 1, 1]
    assert "omit 2 of the 3 cut-offs" in result.describe()

    nothing = bpm.backtest(small, cutoffs=400, **QUIETLY)
    assert "nothing was scored" in repr(nothing)
    assert nothing.table["n"].sum() == 0
    with pytest.raises(bpm.InputError, match="nothing to draw"):
        nothing.plot()


def test_a_runaway_future_makes_the_scores_infinite(monkeypatch):
    log = bpm.EventLog.from_arrays(["A"] * 3, [5, 9, 200], ["CM", "CM", "END"])
    priors = {"shape": 1, "scale": 10, "theta_cm": 1.5}
    exploding = bpm.Model(cm="geometric", pm="perfect", priors=priors)
    monkeypatch.setattr(fitting, "fit_by_default", lambda past, *_: exploding.prior(past))
    result = bpm.backtest(log, cutoffs=10, horizon=12, **QUIETLY)
    assert 0 < result.units["runaway_share"][0] < 1
    assert result.table.loc["unit", "model"][["mae", "crps"]].tolist() == [np.inf, np.inf]
    assert "failures ran away" in result.describe()
    assert "regression was left out" in result.describe()
    assert "ran away" in result.plot().get_xticklabels()[0].get_text()
    assert "ran away" in result.plot(kind="units").get_title()
    plt.close("all")


def test_findings_count_as_the_log_shows_them():
    futures = xr.Dataset({"failures": (("sample", "unit", "time"), [[[1, 2], [0, 3]]])})
    assert logged_failures(futures).tolist() == [[2, 3]]
    futures["pms_with_findings"] = ("sample", "unit"), [[1, 0]]
    assert logged_failures(futures).tolist() == [[3, 3]]


@pytest.mark.parametrize("models", [CLASSICAL, [CLASSICAL, "as_bad_as_old"]], ids=["one", "two"])
def test_an_executor_changes_nothing(small, models):
    options = {"cutoffs": 700, "horizon": 150, **QUIETLY}
    with ThreadPoolExecutor(1) as executor:
        shared = bpm.backtest(small, models, executor=executor, **options)
    assert len(shared.units) == 36
    assert shared.units.equals(bpm.backtest(small, models, **options).units)


def test_a_log_without_ends_is_warned_of(small):
    log = bpm.read_log(small.to_frame().query("event != 'END'"))
    with pytest.warns(bpm.BayesPMWarning, match="no end of observation for 12 units"):
        bpm.backtest(log, TRUTH, cutoffs=700, **QUIETLY)


def test_exports_hold_the_tables_and_the_pictures(known, tmp_path):
    _, result = known
    table = pd.read_csv(bpm.export(result, tmp_path / "scores.csv"))
    assert table["crps"].tolist() == pytest.approx(result.table["crps"].tolist())
    data = json.loads(bpm.export(result, tmp_path / "all.json").read_text())
    assert [len(data[name]) for name in ("table", "cutoffs", "fleet", "units")] == [6, 2, 6, 900]
    assert "negative binomial" in bpm.export(result, tmp_path / "scores.md").read_text()
    assert "150 scored" in bpm.export(result, tmp_path / "fleet.svg").read_text()
    assert "outside" in bpm.export(result, tmp_path / "units.svg", kind="units").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoffs": "2020-01-01"}, "has no dates"),
        ({"cutoffs": [500, 500]}, "all differ"),
        ({"cutoffs": []}, "one or more"),
        ({"cutoffs": -1}, "above 0"),
        ({"cutoffs": 5000}, "earlier cut-off"),
        ({"horizon": 1000}, "too little to fit"),
        ({"horizon": 0}, "above 0"),
        ({"ci_prob": 90}, "probability"),
        ({"models": 3}, "cannot take int"),
    ],
)
def test_mistakes_are_refused(small, options, message):
    with pytest.raises(bpm.InputError, match=message):
        bpm.backtest(small, **options)


def test_a_fit_and_a_cutoff_that_is_no_date_are_refused(small):
    with pytest.raises(bpm.InputError, match="seen what follows"):
        bpm.backtest(small, [TRUTH.prior(small)])
    log = dated(
        small.to_frame(), pd.DataFrame({"unit": small.units.index, "installed": 0, "end": 1180})
    )
    for cutoff in (2021, "01/02/2021"):
        with pytest.raises(bpm.InputError, match="year-month-day"):
            bpm.backtest(log, cutoffs=cutoff)
