import csv
import warnings
from itertools import groupby
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import special, stats

import bayes_pm as bpm
from bayes_pm.inference.samplers.diagnostics import sampler_warnings
from bayes_pm.inference.samplers.dispatch import sample_posterior
from bayes_pm.inference.samplers.sample import Sample
from benchmarks.recovery import failure_times
from tests.process.plain_process import EVERY_EFFECT, plain_log_likelihood

REFERENCE_PRIORS = {
    "shape": pz.LogNormal(0.7, 0.5),
    "scale": pz.LogNormal(3.7, 0.7),
    "log_rate": pz.Normal(-4.5, 1.5),
    "slope": pz.Normal(0, 0.05),
    "rho": pz.Beta(2, 2),
    "theta": pz.LogNormal(0, 0.3),
}
with (Path(__file__).parents[1] / "reference" / "stubs_posterior.csv").open() as file:
    REFERENCE = {
        names: list(rows)
        for names, rows in groupby(csv.DictReader(file), lambda row: tuple(row.values())[:3])
    }


def fitted(model, log, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bpm.BayesPMWarning)
        return model.fit(log, **{"random_seed": 1, "progressbar": False} | options)


def log_of(**units):
    records = [
        (unit, float(time), event)
        for unit, text in units.items()
        for event, time in (record.split() for record in text.split(","))
    ]
    return bpm.read_log(pd.DataFrame(records, columns=["unit", "time", "event"]))


def fleet(units, *, shape=2.5, rho_cm=0.3, rho_pm=0.7):
    rng, records, dates = np.random.default_rng(5), [], (90.0, 180.0, 270.0)
    for unit in range(units):
        pms = [(date, rho_pm) for date in dates]
        times = failure_times(rng, 360, shape=shape, rho_cm=rho_cm, pms=pms)
        records += [(unit, time, "CM") for time in times]
        records += [*((unit, date, "PM") for date in dates), (unit, 360, "END")]
    return bpm.EventLog.from_arrays(*zip(*records, strict=True))


@pytest.fixture(scope="module")
def stubs_fit(stubs):
    return fitted(bpm.Model(), stubs)


@pytest.mark.parametrize("names", REFERENCE, ids="/".join)
def test_posterior_matches_the_reference(stubs, names):
    rows = REFERENCE[names]
    priors = {
        name: REFERENCE_PRIORS[name.removesuffix("_cm").removesuffix("_pm")]
        for name in (row["parameter"] for row in rows)
    }
    summary = fitted(bpm.Model(*names, priors), stubs).summary()
    for row in rows:
        mean, sd = summary.loc[row["parameter"], ["mean", "sd"]]
        assert mean == pytest.approx(float(row["mean"]), abs=0.15 * float(row["sd"]))
        assert sd == pytest.approx(float(row["sd"]), rel=0.15)


def test_default_fit_of_the_engines_is_clean(engines):
    fit = fitted(bpm.Model(), engines)
    summary = fit.summary()
    assert (fit.warnings, fit.divergences) == ((), 0)
    assert summary["r_hat"].max() < 1.01
    maximum = pd.Series({"shape": 2.6497, "rho_cm": 0.4762, "rho_pm": 0.8302})
    assert ((summary["mean"] - maximum).abs() / summary["sd"]).max() < 0.5


@pytest.mark.parametrize("baseline", ["weibull", "loglinear"])
@pytest.mark.parametrize(("cm", "pm"), EVERY_EFFECT)
def test_every_effect_agrees_with_weighted_prior_draws(stubs, baseline, cm, pm):
    model = bpm.Model(baseline, cm, pm)
    prior = model.prior(stubs, draws=2**15, random_seed=1)
    weights = special.softmax(prior.structure.likelihood.totals(prior.structure.pools(prior.draws)))
    for name, draws in fitted(model, stubs, chains=2).draws.items():
        below = weights[prior.draws[name] < np.median(draws)].sum()
        assert below == pytest.approx(0.5, abs=0.1), name


@pytest.mark.parametrize(
    "prior",
    [
        pz.Gamma(3, 100),
        pz.Weibull(2, 0.04),
        pz.Truncated(pz.Gamma(3, 100), 0.02, 0.04),
        pz.Mixture([pz.Gamma(9, 600), pz.Gamma(9, 200)], [0.3, 0.7]),
        pz.Mixture([pz.Uniform(0.005, 0.02), pz.Uniform(0.04, 0.08)], [0.5, 0.5]),
    ],
    ids=["gamma", "weibull", "truncated", "overlapping", "separate"],
)
def test_one_free_parameter_agrees_with_quadrature(stubs, prior):
    model = bpm.Model("loglinear", "perfect", "perfect", {"log_rate": -4.3, "slope": prior})
    grid = np.linspace(1e-4, 0.15, 1500)
    widths, failed = stubs.intervals.width, stubs.intervals.failed
    log_likelihood = grid * widths[failed].sum()
    log_likelihood -= np.exp(-4.3) * np.expm1(np.outer(grid, widths)).sum(axis=1) / grid
    density = prior.pdf(grid) * np.exp(log_likelihood - log_likelihood.max())
    cdf = np.cumsum(density) / density.sum()
    draws = fitted(model, stubs).draws["slope"]
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf)).statistic < 0.05
    assert (prior.pdf(draws) > 0).all()


def test_a_seed_gives_the_same_draws_on_any_number_of_threads(stubs, stubs_fit, monkeypatch):
    for threads in ("1", "3"):
        monkeypatch.setenv("BAYES_PM_THREADS", threads)
        assert fitted(bpm.Model(), stubs).idata.identical(stubs_fit.idata)
    assert (
        fitted(bpm.Model(), stubs, random_seed=2).draws["shape"] != stubs_fit.draws["shape"]
    ).all()
    assert len(set(stubs_fit.idata["posterior"]["shape"].values[:, 0])) == 4


def test_an_unseeded_fit_records_the_seed_that_repeats_it(stubs):
    first = fitted(bpm.Model(), stubs, draws=50, random_seed=None)
    again = fitted(bpm.Model(), stubs, draws=50, random_seed=first.random_seed)
    assert again.idata.identical(first.idata)


@pytest.mark.parametrize("factor", [3600, 1e-6, 1e9])
@pytest.mark.parametrize("baseline", ["weibull", "loglinear"])
def test_time_unit_row_order_and_unit_name_do_not_change_the_fit(stubs, baseline, factor):
    frame = stubs.to_frame().sample(frac=1, random_state=1)
    other = bpm.read_log(frame.assign(time=frame["time"] * factor, unit="007"))
    one, two = (fitted(bpm.Model(baseline), log, draws=200) for log in (stubs, other))
    expected = {"scale": lambda x: x * factor, "slope": lambda x: x / factor}
    expected["log_rate"] = lambda x: x - np.log(factor)
    for name, draws in one.draws.items():
        np.testing.assert_allclose(two.draws[name], expected.get(name, np.array)(draws), rtol=1e-6)
    totals = [fit.idata["log_likelihood"]["time_to_event"].sum("interval") for fit in (one, two)]
    np.testing.assert_allclose(totals[0] - totals[1], stubs.n_cm * np.log(factor), atol=1e-5)


def test_dates_give_the_same_fit_as_times(stubs, stubs_fit):
    frame, installed = stubs.to_frame(), pd.Timestamp("2020-01-01")
    dated = frame.assign(time=installed + pd.to_timedelta(frame["time"], unit="D"))
    fit = fitted(bpm.Model(), bpm.read_log(dated, installed=installed))
    pd.testing.assert_frame_equal(fit.summary(), stubs_fit.summary())


def test_units_without_failures_and_time_after_the_last_one_are_exposure():
    # A constant rate with a gamma prior is conjugate; its inverse, the scale, is inverse gamma.
    priors = {"shape": 1, "scale": pz.InverseGamma(3, 30)}
    model = bpm.Model(cm="minimal", pm="minimal", priors=priors)
    for log, failures, exposure in [
        (log_of(A="CM 10, CM 20, END 21"), 2, 21),
        (log_of(A="CM 10, CM 20, END 200"), 2, 200),
        (log_of(A="CM 5, END 10", B="END 10", C="PM 4, END 10"), 1, 30),
        (log_of(A="CM 10, CM 10, PM 10, END 20"), 1, 20),
        (log_of(A="CM 0, CM 7"), 1, 7),
    ]:
        exact = stats.invgamma(3 + failures, scale=30 + exposure)
        assert stats.kstest(fitted(model, log).draws["scale"], exact.cdf).statistic < 0.05


@pytest.mark.parametrize("shape", [0.2, 1, 8])
def test_tied_records_never_give_an_infinite_likelihood(shape):
    model = bpm.Model(cm="perfect", pm="perfect", priors={"shape": shape})
    fit = fitted(model, log_of(A="CM 10, CM 10, PM 10, END 20"), draws=100)
    assert np.isfinite(fit.idata["log_likelihood"]["time_to_event"]).all()


@pytest.mark.parametrize("baseline", ["weibull", "loglinear"])
@pytest.mark.parametrize("first", ["CM 5, END 10", "END 10"])
def test_few_failures_give_a_finite_posterior_and_a_warning(baseline, first):
    log = log_of(A=first, B="END 10", C="PM 4, END 10", D="END 10", E="END 10")
    with pytest.warns(bpm.BayesPMWarning) as caught:
        fit = bpm.Model(baseline).fit(log, random_seed=1, progressbar=False)
    assert any("the prior decides" in str(warning.message) for warning in caught)
    assert {warning.filename for warning in caught} == {__file__}
    assert np.isfinite(fit.summary().to_numpy()).all()


def test_a_quality_that_no_exposure_follows_is_said_to_be_the_prior():
    for text in ("CM 3, CM 8, CM 12, END 20", "CM 3, CM 8, CM 12, PM 20"):
        fit = fitted(bpm.Model(), log_of(A=text))
        assert fit.prior_only == ("rho_pm",)
        assert "says nothing about rho_pm" in repr(fit)
        assert stats.kstest(fit.draws["rho_pm"], "uniform").statistic < 0.05


def test_harmful_pm_presses_on_the_bound_until_the_advice_is_taken():
    log = fleet(40, rho_pm=-0.3)
    (warning,) = fitted(bpm.Model(), log).warnings
    assert "rho_pm presses on its lower bound, 0" in warning
    assert "priors={'rho_pm': preliz.Uniform(-1, 1)}" in warning
    widened = fitted(bpm.Model(priors={"rho_pm": pz.Uniform(-1, 1)}), log)
    assert widened.warnings == ()
    assert widened.draws["rho_pm"].mean() == pytest.approx(-0.3, abs=0.15)


@pytest.mark.parametrize(
    ("model", "truth", "expected"),
    [
        (bpm.Model(), {"rho_pm": 1.0}, "upper bound, 1. It cannot go further"),
        (bpm.Model(priors={"shape": pz.Uniform(1, 2)}), {}, "shape presses on its upper bound, 2"),
        (bpm.Model("weibull", "ari1", "ari1"), {"shape": 0.6}, "hazard may not rise"),
        (bpm.Model("loglinear", "ari1", "ari1"), {"shape": 0.6}, "hazard may not rise"),
        (bpm.Model(priors={"scale": pz.LogNormal(0, 0.5)}), {}, "in the log's time unit"),
    ],
)
def test_a_prior_that_holds_the_posterior_back_is_named(model, truth, expected):
    assert any(expected in warning for warning in fitted(model, fleet(60, **truth)).warnings)


def test_a_posterior_low_in_its_prior_but_clear_of_the_bound_is_not_said_to_press():
    fit = fitted(bpm.Model(priors={"rho_pm": pz.Beta(4, 2)}), fleet(60, rho_pm=0.15))
    assert pz.Beta(4, 2).cdf(np.median(fit.draws["rho_pm"])) < 0.02
    assert not any("presses" in warning for warning in fit.warnings)


def test_a_sampler_that_is_given_too_little_says_so(stubs):
    short = " ".join(fitted(bpm.Model(), stubs, draws=20).warnings)
    assert "R-hat" in short and "Raise draws" in short and "ESS" in short
    careless = fitted(bpm.Model(), stubs, target_accept=0.05)
    assert careless.divergences > 0
    assert any("Raise target_accept (it was 0.05)" in warning for warning in careless.warnings)


def test_the_depth_of_trajectories_can_be_capped(stubs_fit):
    sample, _ = sample_posterior(stubs_fit.structure, seed=1, draws=50, max_treedepth=2)
    assert (
        sample.statistics["n_steps"].max() <= 3 < stubs_fit.idata["sample_stats"]["n_steps"].max()
    )


def test_chains_that_never_moved_are_not_taken_to_agree(stubs_fit):
    statistics, stuck = {"diverging": np.zeros((4, 9), bool)}, (np.full(4, np.nan),) * 2
    sample = Sample("nuts", np.zeros((4, 9, 4)), statistics, {}, stuck)
    assert len(sampler_warnings(stubs_fit.structure, sample)) == 2


def test_units_of_unknown_age_are_said_to_be_taken_as_new():
    log = log_of(A="CM 0, CM 3, CM 8, CM 12", B="CM 4, END 9")
    assert "Taken as new at the first record: 1 unit" in repr(fitted(bpm.Model(), log, draws=50))


def test_stored_densities_are_in_the_logs_time_unit(stubs, stubs_fit):
    values = {name: draws[0] for name, draws in stubs_fit.draws.items()}
    first = stubs_fit.idata.isel(chain=0, draw=0)
    expected = plain_log_likelihood(stubs, "weibull", "kijima2", "kijima2", values)
    assert first["log_likelihood"]["time_to_event"].sum() == pytest.approx(expected)
    expected = stats.lognorm(1.5, scale=264 / 7).logpdf(values["scale"])
    assert first["log_prior"]["scale"] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_accepts_the_draws(stubs):
    priors = {name: REFERENCE_PRIORS[name] for name in ("shape", "scale")}
    fit = fitted(bpm.Model("weibull", "minimal", "perfect", priors), stubs)
    ours, theirs = fit.summary(), az.summary(fit.idata, ci_prob=0.9, round_to="none")
    columns = ["mean", "sd", "eti90_lb", "eti90_ub", "ess_bulk", "r_hat"]
    np.testing.assert_allclose(ours[columns], theirs[columns].astype(float), rtol=1e-3)
    exact = float(REFERENCE["weibull", "minimal", "perfect"][0]["elpd_loo_exact"])
    assert az.loo(fit.idata).elpd == pytest.approx(exact, abs=0.25)
    assert (az.psense_summary(fit.idata)[["prior", "likelihood"]] > 0).all(axis=None)
    lines = az.plot_trace(fit.idata).viz["plot"]["shape"].item().lines
    np.testing.assert_array_equal(lines[0].get_ydata(), fit.idata["posterior"]["shape"][0])
    assert az.bfmi(fit.idata)["energy"].min() > 0.3


def test_a_model_with_nothing_free_can_still_be_fitted(stubs):
    values = {"shape": 2, "scale": 40, "rho_cm": 0.3, "rho_pm": 0.5}
    fit = fitted(bpm.Model(priors=values), stubs, draws=20)
    assert fit.summary().empty and fit.warnings == ()
    totals = fit.idata["log_likelihood"]["time_to_event"].sum("interval")
    np.testing.assert_allclose(totals, bpm.Model().log_likelihood(stubs, **values))


@pytest.mark.parametrize(
    "options",
    [{"draws": 0}, {"chains": 1.5}, {"method": "advi"}, {"target_accept": 1}, {"random_seed": -1}],
)
def test_bad_options_are_refused_by_name(stubs, options):
    with pytest.raises(bpm.InputError, match=next(iter(options))):
        fitted(bpm.Model(), stubs, **options)


def test_a_frame_or_nothing_in_place_of_a_log_is_refused(stubs):
    with pytest.raises(bpm.InputError, match="read_log"):
        bpm.Model().fit(stubs.to_frame())
    with pytest.raises(bpm.InputError, match="prior"):
        bpm.Model().fit(None)


def test_laplace_agrees_with_nuts_and_reports_its_k():
    log = fleet(150)
    quick, full = (fitted(bpm.Model(), log, method=method) for method in ("laplace", "nuts"))
    assert (quick.method, quick.warnings) == ("laplace", ())
    assert quick.settings["pareto_k"] < 0.5 and "Pareto k" in repr(quick)
    one, two = quick.summary(), full.summary()
    assert ((one["mean"] - two["mean"]).abs() / two["sd"]).max() < 0.12
    np.testing.assert_allclose(one["sd"], two["sd"], rtol=0.08)


def test_the_draws_come_with_their_prior_for_arviz(stubs):
    fit = fitted(bpm.Model(priors={"rho_pm": pz.Beta(4, 2)}), stubs)
    prior = fit.idata["prior"]
    assert float(prior["rho_pm"].mean()) == pytest.approx(4 / 6, abs=1e-3)
    assert (
        abs(np.corrcoef(prior["rho_pm"].values.ravel(), prior["shape"].values.ravel())[0, 1]) < 0.1
    )
    assert set(az.plot_prior_posterior(fit.idata).viz["plot"].data_vars) == set(fit.summary().index)


def test_a_hard_prior_in_another_time_unit_is_suspected(engines):
    fit = fitted(bpm.Model(priors={"scale": bpm.between(0.6, 1.0)}), engines)
    assert any("prior of scale is not in the log's time unit" in text for text in fit.warnings)


def test_laplace_hands_over_to_nuts_when_it_is_poor(stubs):
    fit = fitted(bpm.Model("weibull", "ara_inf_global", "ara_inf_global"), stubs, method="laplace")
    assert fit.method == "nuts"
    assert "Pareto k" in fit.warnings[0] and "NUTS was used instead" in fit.warnings[0]


def test_a_large_log_is_approximated_and_keeps_no_pointwise_terms():
    fit = fitted(bpm.Model(), fleet(3000))
    assert fit.method == "laplace" and "log_likelihood" not in fit.idata.children
    summary = fit.summary()
    assert ((summary["mean"] - [2.5, 100, 0.3, 0.7]).abs() / summary["sd"]).max() < 3.5
