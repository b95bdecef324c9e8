from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy.special import logsumexp

import bayes_pm as bpm
from bayes_pm.assessment import loo as loo_module
from bayes_pm.assessment import pointwise
from bayes_pm.inference.log_posterior import LogPosterior, values_from_scores
from bayes_pm.inference.samplers.evidence import bridge
from bayes_pm.inference.spec.structure import Structure

pytestmark = pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference" / "stubs_posterior.csv")
PRIORS = {
    "shape": pz.LogNormal(0.7, 0.5),
    "scale": pz.LogNormal(3.7, 0.7),
    "log_rate": pz.Normal(-4.5, 1.5),
    "slope": pz.Normal(0, 0.05),
    "rho": pz.Beta(2, 2),
    "theta": pz.LogNormal(0, 0.3),
}
# Invented: small enough for brute force, with one unit that fails far more than the others.
FLEET = bpm.EventLog.from_arrays(
    list("AAAABBBCCCCCCCDD"),
    [30, 50, 85, 100, 50, 95, 100, 12, 25, 31, 44, 50, 71, 80, 40, 90],
    "CM PM CM END PM CM END CM CM CM CM PM CM CM PM END".split(),  # noqa: SIM905
    covariates=pd.DataFrame({"site": list("xxyy")}, index=list("ABCD")),
)
FLEET_PRIORS = {"shape": 2, "scale": pz.LogNormal(3.9, 0.3), "rho_cm": 0.5}


def fitted(model, log, **options):
    return model.fit(log, random_seed=1, progressbar=False, **options)


def log_evidence(model, log):
    """Return a function that gives log p(some intervals), by plain sampling from the prior."""
    structure = Structure(model, log)
    scores = np.random.default_rng(0).normal(size=(300_000, LogPosterior(structure).size))
    values = values_from_scores(structure, scores)
    terms = structure.likelihood.terms(structure.pools(values))
    prior = np.atleast_2d(structure.derive(values).get("log_weight", 0.0)).sum(axis=1)
    return lambda kept: logsumexp(prior + terms[:, kept].sum(axis=1))


def brute_force(model, log, by):
    evidence = log_evidence(model, log)
    points = log.intervals.unit if by == "unit" else np.arange(len(log.intervals))
    return np.array([evidence(points >= 0) - evidence(points != p) for p in np.unique(points)])


@pytest.fixture(scope="module")
def stubs_fit(stubs):
    return fitted(bpm.Model(cm="perfect", pm="perfect"), stubs)


@pytest.mark.parametrize(
    ("names", "rows"), list(REFERENCE.groupby(["baseline", "cm", "pm"])), ids=lambda x: str(x)[:40]
)
def test_loo_on_the_stubs_is_the_exact_one(stubs, names, rows):
    priors = {n: PRIORS[n.removesuffix("_cm").removesuffix("_pm")] for n in rows["parameter"]}
    result = bpm.loo(fitted(bpm.Model(*names, priors), stubs))
    assert (result.by, len(result.pointwise), result.unreliable) == ("interval", 11, 0)
    assert result.elpd_loo == pytest.approx(rows["elpd_loo_exact"].iloc[0], abs=0.3)


def test_a_fleet_agrees_with_arviz_and_with_the_definition_of_waic(engines):
    fit = fitted(bpm.Model(), engines)
    result, theirs = bpm.loo(fit), az.loo(fit.idata, pointwise=True)
    assert result.by == "unit"
    np.testing.assert_allclose(result.pointwise["elpd_loo"], theirs.elpd_i, atol=2e-3)
    assert (result.p_loo, result.se) == pytest.approx((theirs.p, theirs.se), rel=0.01)
    values = fit.idata["log_likelihood"]["time_to_event"].to_numpy().reshape(4000, -1)
    penalties = values.var(axis=0, ddof=1)
    waic = (np.log(np.exp(values).mean(axis=0)) - penalties).sum()
    assert result.elpd_waic == pytest.approx(waic)
    assert result.waic_warning == (penalties.max() > 0.4)


def test_streaming_changes_nothing(stubs_fit, monkeypatch):
    whole = bpm.loo(stubs_fit, max_refits=0)
    monkeypatch.setattr(loo_module, "MAX_STORED", 10_000)
    monkeypatch.setattr(pointwise, "_BATCH", 7_000)
    streamed = bpm.loo(stubs_fit, max_refits=0)
    pd.testing.assert_frame_equal(streamed.pointwise, whole.pointwise)
    assert streamed.elpd_waic == pytest.approx(whole.elpd_waic)


def test_an_outlier_is_refitted_or_else_flagged():
    times = np.cumsum([10, 11, 9, 10.5, 9.5, 10.2, 30])
    log = bpm.EventLog.from_arrays(["A"] * 7, times, ["CM"] * 7)
    model = bpm.Model(cm="perfect", pm="perfect")
    fit, exact = fitted(model, log), brute_force(model, log, "interval")[6]
    with pytest.warns(bpm.BayesPMWarning, match="unreliable at 1 of 7 intervals. Raise max_refits"):
        flagged = bpm.loo(fit, max_refits=0).pointwise.loc[6]
    result = bpm.loo(fit)
    assert flagged["pareto_k"] > 0.7
    assert (result.refits, result.unreliable, result.waic_warning) == (1, 0, True)
    error = abs(result.pointwise.loc[6, "elpd_loo"] - exact)
    assert error < 0.3 < abs(flagged["elpd_loo"] - exact)


def test_a_refit_that_predicts_better_than_the_fit_itself_is_not_believed(stubs_fit, monkeypatch):
    honest = bpm.loo(stubs_fit, max_refits=0).pointwise
    monkeypatch.setattr(loo_module, "reliable_k", lambda draws: -np.inf)
    monkeypatch.setattr(loo_module, "refitted_density", lambda *arguments: (50.0, True))
    with pytest.warns(bpm.BayesPMWarning, match="unreliable"):
        points = bpm.loo(stubs_fit).pointwise
    assert points["refitted"].any()
    assert not points["reliable"][points["refitted"]].any()
    assert points["elpd_loo"].tolist() == honest["elpd_loo"].tolist()


def test_units_that_move_the_posterior_far_are_still_scored_exactly():
    counts = np.array([300, 400, 900])
    times = np.concatenate([np.arange(1, n + 1) / n for n in counts])
    log = bpm.EventLog.from_arrays(np.repeat(list("ABC"), counts), times, ["CM"] * len(times))
    priors = {"slope": 0, "log_rate": pz.Normal(6, 1)}
    result = bpm.loo(
        fitted(bpm.Model("loglinear", "minimal", "minimal", priors), log, method="laplace")
    )
    grid = np.linspace(5, 8, 3001)[:, None]
    terms = counts * grid - np.exp(grid)
    joint = terms.sum(axis=1, keepdims=True) - (grid - 6) ** 2 / 2
    exact = logsumexp(joint) - logsumexp(joint - terms, axis=0)
    np.testing.assert_allclose(result.pointwise["elpd_loo"], exact, atol=0.1)
    assert (result.refits, result.unreliable) == (3, 0)


@pytest.mark.parametrize(("shift", "reliable"), [(4, True), (12, False)])
def test_the_bridge_gives_a_known_ratio_or_owns_up(shift, reliable):
    # The likelihood exp(shift·x) turns N(0, 1) into N(shift, 1), and has mean exp(shift²/2).
    without, within = np.random.default_rng(1).normal(size=(2, 4000))
    density, error = bridge(shift * (within + shift), shift * without[:1000])
    assert (error < 0.3) == reliable
    assert abs(density - shift**2 / 2) < 3 * error


LATENT = {
    "frailty": {"frailty": True},
    "per action": {"priors": {"rho_pm": bpm.per_action(pz.Beta(1, 1))}},
    "by site and unit": {"priors": {"scale": bpm.by_group("site"), "rho_pm": bpm.by_group()}},
    "stationary": {"initial_age": "stationary"},
}


@pytest.mark.parametrize("kind", LATENT)
def test_latent_values_are_integrated_out(kind, monkeypatch):
    options = LATENT[kind]
    model = bpm.Model(**options | {"priors": FLEET_PRIORS | options.get("priors", {})})
    fit = fitted(model, FLEET)
    for by in ("unit", "interval"):
        exact = brute_force(model, FLEET, by)
        np.testing.assert_allclose(bpm.loo(fit, by=by).pointwise["elpd_loo"], exact, atol=0.2)
    # The same must come of refitting.
    monkeypatch.setattr(loo_module, "reliable_k", lambda draws: -np.inf)
    refitted = bpm.loo(fit, max_refits=1).pointwise
    exact = brute_force(model, FLEET, "unit")[refitted["refitted"]]
    assert refitted["elpd_loo"][refitted["refitted"]].item() == pytest.approx(exact[0], abs=0.15)


def test_frailty_needs_no_refit_even_when_each_unit_pins_its_own_down():
    rng = np.random.default_rng(3)
    counts = rng.poisson(100 * rng.lognormal(-0.125, 0.5, 12))
    times = [np.r_[np.sort(rng.uniform(0, 100, n)), 100] for n in counts]
    events = np.concatenate([["CM"] * n + ["END"] for n in counts])
    log = bpm.EventLog.from_arrays(np.repeat(range(12), counts + 1), np.concatenate(times), events)
    priors = {"shape": 1, "scale": 1, "frailty_spread": 0.5}
    fit = fitted(bpm.Model("weibull", "minimal", "minimal", priors, frailty=True), log, chains=2)
    scores = np.linspace(-6, 6, 4001)[:, None]
    log_rates = 0.5 * scores - 0.125
    integrand = counts * log_rates - 100 * np.exp(log_rates) - scores**2 / 2
    exact = logsumexp(integrand, axis=0) - logsumexp(-(scores**2) / 2)
    result = bpm.loo(fit, max_refits=0)
    np.testing.assert_allclose(result.pointwise["elpd_loo"], exact, atol=0.01)
    assert (result.unreliable, result.waic_warning) == (0, False)


@pytest.mark.parametrize("always_refit", [False, True])
def test_leave_future_out_predicts_each_interval_from_its_past(
    stubs, stubs_fit, always_refit, monkeypatch
):
    if always_refit:
        monkeypatch.setattr(loo_module, "reliable_k", lambda draws: -np.inf)
    result = bpm.loo(stubs_fit, by="future")
    evidence = log_evidence(stubs_fit.model, stubs)
    exact = np.diff([evidence(np.arange(11) < seen) for seen in range(6, 12)])
    assert result.pointwise.index.tolist() == [141, 163, 164, 195, 225]
    np.testing.assert_allclose(result.pointwise["elpd_loo"], exact, atol=0.15)
    assert np.isnan(result.elpd_waic)


def test_a_dated_fleet_is_ordered_by_the_calendar():
    days = {"old": [0, 10, 25, 45], "new": [100, 104, 111]}
    rows = [(u, pd.Timestamp("2020-01-01") + pd.Timedelta(days=d)) for u in days for d in days[u]]
    log = bpm.read_log(pd.DataFrame(rows, columns=["unit", "time"]).assign(event="CM"))
    result = bpm.loo(fitted(bpm.Model(cm="perfect"), log), by="future")
    assert result.pointwise.index.tolist() == [100, 104]


def test_mistakes_are_refused(stubs, stubs_fit):
    for fit, options, message in [
        (stubs_fit, {"by": "unit"}, "two or more"),
        (stubs_fit, {"by": "event"}, "'interval' or 'future'"),
        (stubs_fit, {"max_refits": -1}, "zero or more"),
        (stubs_fit.model, {}, "Use model.fit"),
        (stubs_fit.model.prior(stubs), {}, "prior draws"),
    ]:
        with pytest.raises(bpm.InputError, match=message):
            bpm.loo(fit, **options)
