from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_pm as bpm
from bayes_pm.inference.fits.replicates import replicate_log
from bayes_pm.process.log_likelihood import LogLikelihood
from tests.process.plain_process import (
    EVERY_EFFECT,
    EVERY_PAIR,
    plain_log_likelihood,
    typical_values,
)

REFERENCE = Path(__file__).parents[1] / "reference"
BASELINES = ["weibull", "loglinear"]


@pytest.fixture(scope="module")
def fleet():
    """Two long histories, with a CM and a PM at one time, and a unit that never fails."""
    rng = np.random.default_rng(3)
    rows = [("C", 31.0, "END")]
    for unit in "AB":
        times = np.cumsum(rng.uniform(3, 25, 14))
        rows += [
            (unit, t, e) for t, e in zip(times, rng.choice(["CM", "CM", "PM"], 14), strict=True)
        ]
        rows += [
            (unit, times[-1] + 5, "CM"),
            (unit, times[-1] + 5, "PM"),
            (unit, times[-1] + 20, "END"),
        ]
    return bpm.EventLog.from_arrays(*zip(*rows, strict=True))


def differences(likelihood, pool):
    steps = np.diag(1e-6 * np.maximum(np.abs(pool), 1e-2))
    return (likelihood.totals(pool + steps) - likelihood.totals(pool - steps)) / (
        2 * np.diag(steps)
    )


@pytest.mark.parametrize("name", ["stubs", "engines"])
def test_reference_log_likelihoods(name, request):
    log, table = (
        request.getfixturevalue(name),
        pd.read_csv(REFERENCE / f"{name}_log_likelihood.csv"),
    )
    found = [
        bpm.Model(row.baseline, row.cm, row.pm).log_likelihood(
            log, **row["shape":"theta_pm"].dropna()
        )
        for _, row in table.iterrows()
    ]
    assert len(found) == 70
    np.testing.assert_allclose(found, table.log_likelihood, rtol=0, atol=1e-6)


@pytest.mark.parametrize("age", [0.0, 12.0])
@pytest.mark.parametrize("baseline", BASELINES)
def test_every_pair_matches_the_plain_implementation(fleet, baseline, age):
    for cm, pm in EVERY_PAIR:
        model = bpm.Model(baseline, cm, pm, initial_age=age)
        values = typical_values(model)
        expected = plain_log_likelihood(fleet, baseline, cm, pm, values, age)
        assert model.log_likelihood(fleet, **values) == pytest.approx(expected, rel=1e-9), (cm, pm)


@pytest.mark.parametrize("baseline", BASELINES)
def test_every_pair_has_the_gradient_of_finite_differences(fleet, baseline):
    for cm, pm in EVERY_PAIR:
        model = bpm.Model(baseline, cm, pm)
        likelihood = LogLikelihood(model.process, fleet)
        pool = likelihood.pool(typical_values(model))
        total, gradient = likelihood.total_and_gradient(pool)
        assert total == pytest.approx(likelihood.totals(pool[None])[0])
        np.testing.assert_allclose(
            gradient, differences(likelihood, pool), 1e-5, 1e-5, err_msg=f"{cm} {pm}"
        )


@pytest.mark.parametrize("baseline", BASELINES)
def test_gradient_by_values_of_each_unit_and_action(fleet, baseline):
    rng = np.random.default_rng(0)
    for cm, pm in EVERY_PAIR:
        model = bpm.Model(baseline, cm, pm)
        centres = typical_values(model) | {"log_multiplier": 0.2, "initial_age": 9.0}
        levels = {name: "action" if name.endswith("_pm") else "unit" for name in centres}
        likelihood = LogLikelihood(model.process, fleet, levels)
        pool = likelihood.pool(
            {n: x * rng.uniform(0.9, 1.1, likelihood.sizes[n]) for n, x in centres.items()}
        )
        gradient = likelihood.total_and_gradient(pool)[1]
        np.testing.assert_allclose(
            gradient, differences(likelihood, pool), 1e-4, 1e-4, err_msg=f"{cm} {pm}"
        )


@pytest.mark.parametrize("baseline", BASELINES)
def test_restoration_given_as_a_time(fleet, baseline):
    model = bpm.Model(baseline, "minimal", "canfield", {"eta_pm": 30.0})
    values = typical_values(model)
    expected = plain_log_likelihood(fleet, baseline, "minimal", "canfield", values)
    assert model.log_likelihood(fleet, **values) == pytest.approx(expected)
    likelihood = LogLikelihood(model.process, fleet)
    pool = likelihood.pool(values)
    np.testing.assert_allclose(
        likelihood.total_and_gradient(pool)[1], differences(likelihood, pool), 1e-5
    )


def test_each_type_of_pm_has_its_own_effect():
    log = bpm.EventLog.from_arrays(
        ["A"] * 7,
        [10, 25, 31, 50, 66, 70, 95],
        ["PM", "CM", "PM", "CM", "PM", "CM", "END"],
        pm_type=["oil", "", "major", "", "oil", "", ""],
    )
    pm = {"oil": "kijima1", "major": "hybrid"}
    values = {"shape": 2, "scale": 30, "rho_cm": 0.2, "rho_pm_oil": 0.4}
    values |= {"rho_pm_major": 0.9, "theta_pm_major": 1.3}
    expected = plain_log_likelihood(log, "weibull", "kijima2", pm, values)
    assert bpm.Model(pm=pm).log_likelihood(log, **values) == pytest.approx(expected)


@pytest.mark.parametrize("slope", [0.0, 1e-300, -1e-12, 1e-9])
def test_loglinear_is_accurate_near_zero_slope(stubs, slope):
    found = bpm.Model("loglinear", "minimal", "minimal").log_likelihood(
        stubs, log_rate=-3.0, slope=slope
    )
    by_slope = 915 - np.exp(-3) * 264**2 / 2  # 915 is the sum of the failure times
    assert found == pytest.approx(7 * -3 - 264 * np.exp(-3) + slope * by_slope, abs=1e-12)


@pytest.mark.parametrize("shape", [0.3, 1.0, 4.0])
@pytest.mark.parametrize("effect", ["perfect", "minimal", "kijima1", "kijima2", "geometric", "cp"])
def test_tied_records_never_give_an_infinite_likelihood(effect, shape):
    frame = pd.DataFrame(
        {"unit": "A", "time": [10, 10, 10, 20], "event": ["CM", "CM", "PM", "END"]}
    )
    model = bpm.Model("weibull", effect, effect)
    likelihood = LogLikelihood(model.process, bpm.read_log(frame))
    total, gradient = likelihood.total_and_gradient(
        likelihood.pool(typical_values(model) | {"shape": shape})
    )
    assert np.isfinite([total, *gradient]).all()


def test_units_without_failures_add_exposure():
    frame = pd.DataFrame(
        [("A", 5, "CM"), ("A", 10, "END"), ("B", 10, "END"), ("C", 4, "PM"), ("C", 10, "END")],
        columns=["unit", "time", "event"],
    )
    found = bpm.Model(cm="minimal", pm="minimal").log_likelihood(
        bpm.read_log(frame), shape=1, scale=2
    )
    assert found == pytest.approx(np.log(0.5) - 30 / 2)


@pytest.mark.parametrize(("baseline", "effect"), [("weibull", "kijima2"), ("weibull", "ari_inf")])
def test_negative_age_or_intensity_is_impossible(stubs, baseline, effect):
    model = bpm.Model(baseline, effect, effect)
    assert model.log_likelihood(stubs, shape=2, scale=50, rho_cm=1.2, rho_pm=0.5) == -np.inf


@pytest.mark.parametrize("effect", ["gra_cp", "cp", "gfrr", "geometric"])
def test_long_products_do_not_underflow(effect):
    count, theta = 100_000, 0.9
    log = bpm.EventLog.from_arrays(np.zeros(count, int), np.arange(1.0, count + 1), ["CM"] * count)
    model = bpm.Model("weibull", effect, "minimal")
    quality = (
        {"theta_cm": theta}
        if effect.startswith("ge") or effect == "gfrr"
        else {"rho_cm": 1 - theta}
    )
    n = np.arange(count)
    age = 1.0 if "theta_cm" in quality else n + 1.0
    log_factor = n * np.log(theta) * (2 if effect == "geometric" else 1)
    expected = np.sum(log_factor + np.log(2 * age) - np.exp(log_factor) * (2 * age - 1))
    assert model.log_likelihood(log, shape=2, scale=1, **quality) == pytest.approx(expected)


def test_threads_do_not_change_the_gradient(monkeypatch):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.exponential(30, (3000, 50)), axis=1).ravel()
    log = bpm.EventLog.from_arrays(
        np.repeat(np.arange(3000), 50), times, rng.choice(["CM", "PM"], len(times))
    )
    likelihood = LogLikelihood(bpm.Model().process, log)
    pool, results = likelihood.pool(typical_values(bpm.Model())), []
    for threads in "12":
        monkeypatch.setenv("BAYES_PM_THREADS", threads)
        results.append(np.hstack(likelihood.total_and_gradient(pool)))
    assert (results[0] == results[1]).all()
    assert results[0][0] == pytest.approx(likelihood.totals(pool[None])[0])


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize(("cm", "pm"), EVERY_EFFECT)
def test_simulated_paths_rescale_to_standard_exponentials(baseline, cm, pm):
    units, dates = 1500, [30.0, 60.0, 90.0, 120.0]
    template = bpm.EventLog.from_arrays(
        np.repeat(np.arange(units), 4), dates * units, ["PM", "PM", "PM", "END"] * units
    )
    model = bpm.Model(baseline, cm, pm)
    values = typical_values(model)
    log = replicate_log(model.with_priors(**values).prior(template, draws=1, chains=1), 0, seed=5)
    likelihood, intervals = LogLikelihood(model.process, log), log.intervals

    def p_value(values):
        pool, rows = likelihood.pool(values)[None], np.arange(len(intervals))
        areas = likelihood.evaluate("cumulative_intensity", pool, rows, intervals.width)[0]
        # Laid end to end, the units' rescaled times are one unit-rate Poisson process.
        return stats.kstest(np.diff(np.cumsum(areas)[intervals.failed], prepend=0), "expon").pvalue

    assert log.n_cm > 1000
    assert p_value(values) > 0.001
    wrong = {"scale": 48.0} if baseline == "weibull" else {"log_rate": -4.5}
    assert p_value(values | wrong) < 0.001
