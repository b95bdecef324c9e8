import numpy as np
import preliz as pz
import pytest

import bayes_pm as bpm
from bayes_pm.inference.fits.reweighting import refitted, under_model

pytestmark = pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")


@pytest.fixture(scope="module")
def fit(stubs):
    return bpm.Model().fit(stubs, draws=2000, random_seed=1, progressbar=False)


@pytest.mark.parametrize(
    "priors",
    [
        {"rho_pm": pz.Beta(8, 2)},
        {"rho_pm": pz.Uniform(0.5, 0.9), "shape": pz.LogNormal(0.9, 0.25)},
        {"rho_cm": pz.Mixture([pz.Uniform(0.1, 0.4), pz.Uniform(0.7, 0.9)], [1, 2])},
    ],
)
def test_reweighting_agrees_with_a_refit_within_monte_carlo_error(fit, priors):
    model = fit.model.with_priors(**priors)
    cheap, full = under_model(fit, model, 2), refitted(fit, model, 3)
    assert (cheap.method, full.method, cheap.model) == ("reweighted", "nuts", model)
    summary, moved = full.summary(), 0
    for name, row in summary.iterrows():
        # Compared on the refit's quantiles, where the error of a share is known.
        for level in (0.1, 0.5, 0.9):
            cut = np.quantile(full.draws[name], level)
            error = np.sqrt(level * (1 - level) * (1 / cheap.settings["ess"] + 1 / row.ess_bulk))
            assert abs(np.mean(cheap.draws[name] < cut) - level) < 4 * error
            moved = max(moved, abs(np.mean(fit.draws[name] < cut) - level) / error)
    assert moved > 6  # so draws that were left as they were would fail


def test_a_reweighted_fit_is_a_whole_fit(fit, tmp_path):
    cheap = under_model(fit, fit.model.with_priors(rho_pm=pz.Uniform(0.5, 0.9)), 2)
    assert 0.5 <= cheap.draws["rho_pm"].min() < cheap.draws["rho_pm"].max() <= 0.9
    stored = cheap.idata["log_likelihood"]["time_to_event"].values[1, 7].sum()
    values = {name: cheap.idata["posterior"][name].values[1, 7] for name in cheap.structure.free}
    assert stored == pytest.approx(cheap.model.log_likelihood(cheap.log, **values))
    assert cheap.idata["log_prior"]["rho_pm"].values == pytest.approx(np.log(2.5))
    cheap.save(tmp_path / "fit.nc")
    assert bpm.load(tmp_path / "fit.nc").summary().equals(cheap.summary())


@pytest.mark.parametrize(
    "priors",
    [
        {"shape": pz.LogNormal(np.log(12), 0.05)},  # far from the posterior
        {"rho_pm": pz.Uniform(-0.05, 1)},  # where the fit could have no draws
        {"rho_pm": 0.5},
    ],
)
def test_a_prior_that_the_draws_cannot_show_triggers_a_refit(fit, priors):
    moved = under_model(fit, fit.model.with_priors(**priors), 2)
    assert (moved.method, moved.n_draws) == ("nuts", fit.n_draws)


def test_a_second_mode_that_pareto_k_cannot_see_triggers_a_refit(engines):
    wrong, right = pz.LogNormal(0, 0.01), pz.LogNormal(np.log(2.6), 0.05)
    fit = bpm.Model(priors={"shape": wrong}).fit(engines, random_seed=1, progressbar=False)
    moved = under_model(fit, fit.model.with_priors(shape=pz.Mixture([wrong, right], [1, 1])), 2)
    assert moved.method == "nuts"
    assert np.median(moved.draws["shape"]) == pytest.approx(2.6, abs=0.2)
