"""Playback against closed forms; conflict against simulated logs with a known truth."""

import numpy as np
import preliz as pz
import pytest
from scipy import stats

import bayes_pm as bpm
from bayes_pm.assessment.playback import playback
from bayes_pm.assessment.power_scaling import log_densities, parameter_sensitivity, scaled
from bayes_pm.assessment.prior_conflict import prior_conflict

pytestmark = pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")


@pytest.fixture(scope="module")
def log():
    """Simulated: 30 units, shape 2 and scale 100, minimal repair, no PM, watched to 250."""
    rng = np.random.default_rng(1)
    counts = rng.poisson(2.5**2, 30)
    units = np.r_[np.repeat(np.arange(30), counts), np.arange(30)]
    times = np.r_[250 * np.sqrt(rng.random(counts.sum())), np.full(30, 250.0)]
    return bpm.EventLog.from_arrays(units, times, ["CM"] * counts.sum() + ["END"] * 30)


def test_playback_gives_the_poisson_counts_of_minimal_repair():
    model = bpm.Model(cm="minimal", priors={"shape": 2, "scale": 1})
    experts = {"renews": {"rho_pm": 1}, "$useless$": {"rho_pm": 0}}
    result = playback(model, 4, interval=1, experts=experts, draws=8192, random_seed=1)
    failures = result.dataset["failures"]
    assert failures.sel(time=4).mean("draw").values == pytest.approx([4, 16], rel=0.02)
    assert failures.sel(time=2).mean("draw").values == pytest.approx([2, 4], rel=0.03)
    row = result.table.loc["renews"]
    assert row["p_no_failure"] == pytest.approx(np.exp(-4), abs=0.005)
    assert row["median_first_failure"] == pytest.approx(np.sqrt(np.log(2)), rel=0.03)
    assert [row["eti90_lb"], row["eti90_ub"]] == list(stats.poisson(4).ppf([0.05, 0.95]))
    assert "renews: typically 4 failures" in result.describe()
    assert "90%" in result.plot().get_legend().get_title().get_text()


def test_playback_reports_paths_that_run_away():
    model = bpm.Model(cm="geometric", pm="perfect", priors={"shape": 2, "scale": 1, "theta_cm": 2})
    result = playback(model, 20, draws=64, random_seed=1)
    assert result.table["p_runaway"].item() == 1
    assert "countless" in result.describe()
    assert len(result.plot().lines) == 3  # the median, and both edges of its band


def test_only_priors_that_the_log_contradicts_are_in_conflict(log):
    experts = {
        "right": {"scale": bpm.between(80, 130, confidence=0.9), "shape": 2},
        "wrong unit": {"scale": bpm.between(3, 5, confidence=0.9)},
        "vague": {"scale": pz.LogNormal(4, 8)},
        "bold where the log is silent": {"rho_pm": bpm.between(0.98, 1)},
        "split round the truth": {
            "shape": bpm.elicit.pool([bpm.between(1, 1.2), bpm.between(3.5, 4)])
        },
    }
    result = prior_conflict(bpm.Model(cm="minimal").prior(log), experts=experts, random_seed=1)
    table = result.table.set_index("expert")
    assert list(table.index[table["conflict"]]) == ["wrong unit", "split round the truth"]
    assert table.loc["bold where the log is silent", "p_value"] == pytest.approx(0.02, abs=0.01)
    assert result.unchecked == ("shape",)
    assert "wrong unit: the log contradicts the prior of scale" in result.describe()
    assert result.dataset["conflict"].sel(expert="wrong unit", parameter="scale")
    assert "conflict" in result.plot(parameter="scale").get_yticklabels()[1].get_text()


def test_conflict_needs_a_log_and_a_prior(log):
    with pytest.raises(bpm.InputError, match="to a log"):
        prior_conflict(bpm.Model().prior(draws=8))
    with pytest.raises(bpm.InputError, match="no prior to check"):
        prior_conflict(bpm.Model().prior(log, draws=8))


def test_power_scaling_matches_the_conjugate_posterior(log):
    """With shape 1, an inverse-gamma prior of the scale is conjugate at every power."""
    a, b = 100.0, 5000.0
    priors = {"shape": 1, "scale": pz.InverseGamma(a, b)}
    model = bpm.Model(cm="minimal", pm="minimal", priors=priors)
    fit = model.fit(log, draws=2000, random_seed=1, progressbar=False)
    densities, n, exposure = log_densities(fit), log.n_cm, log.exposure
    for component, (p, q) in {"prior": (1.25, 1), "likelihood": (1, 1.25)}.items():
        exact = stats.invgamma(p * (a + 1) - 1 + q * n, scale=p * b + q * exposure)
        draws = scaled(fit, densities[component], 1.25, 1).draws["scale"]
        assert draws.mean() == pytest.approx(exact.mean(), abs=0.07 * exact.std())
        assert abs(fit.draws["scale"].mean() - exact.mean()) > 0.12 * exact.std()
    assert parameter_sensitivity(fit, densities)["diagnosis"].item() == "prior and log pull apart"
    with pytest.raises(bpm.InputError, match="cannot show a power of 30"):
        scaled(fit, densities["prior"], 30, 1)
