"""What the package assumes of PyMC, PyTensor, nutpie, ArviZ and PreliZ, and leaves as it was."""

import ast
import json
import os
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import arviz as az
import numpy as np
import preliz as pz
import pymc as pm
import pytensor
import pytest
from arviz_stats.base import array_stats
from scipy import special, stats

import bayes_pm as bpm
from bayes_pm.inference.fits.reweighting import r_eff_of
from bayes_pm.inference.priors.prior import as_prior
from bayes_pm.inference.pymc import graphs
from bayes_pm.inference.samplers.importance import smooth
from tests.process.plain_process import plain_log_likelihood

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def stubs_fit(stubs):
    return bpm.Model().fit(stubs, random_seed=1, progressbar=False)


def test_fit_leaves_the_callers_pymc_model_alone(stubs, stubs_fit, monkeypatch):
    monkeypatch.setattr(graphs, "_compiled", {})
    with pm.Model("mine") as mine:
        pm.Normal("x")
        fit = bpm.Model().fit(stubs, random_seed=1, progressbar=False)
    assert list(mine.named_vars) == ["mine::x"]
    assert fit.idata.identical(stubs_fit.idata)


def test_fit_works_in_single_precision_without_a_cache(stubs_fit):
    code = (
        "import bayes_pm as bpm, pytensor;"
        "fit = bpm.Model().fit(bpm.example_log('stubs'), random_seed=1, progressbar=False);"
        "assert pytensor.config.floatX == 'float32';"
        "print(fit.summary()['median'].tolist())"
    )
    flags = {"PYTENSOR_FLAGS": "floatX=float32,numba__cache=False"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | flags)
    expected = stubs_fit.summary()
    assert (abs(json.loads(printed) - expected["median"]) < 0.15 * expected["sd"]).all()


def test_single_precision_does_not_turn_a_censored_interval_into_a_failure():
    log = bpm.EventLog.from_arrays(["A"] * 3, [0.3, 1.0, 1.7], ["CM", "PM", "END"])
    assert np.float32(0.7) < log.intervals.width[1]
    values = {"shape": 2.0, "scale": 4.0, "rho_cm": 0.25, "rho_pm": 0.5}
    with pytensor.config.change_flags(floatX="float32"):
        total = bpm.Model(priors=values).to_pymc(log).logp().eval(mode="FAST_COMPILE")
    assert total == pytest.approx(plain_log_likelihood(log, "weibull", *["kijima2"] * 2, values))


@pytest.mark.parametrize("change", ["other fields", "gone"])
def test_a_change_in_nutpies_internals_costs_only_time(stubs, stubs_fit, monkeypatch, change):
    if change == "gone":
        monkeypatch.delattr("nutpie.compile_pymc.CompiledPyMCModel")
    else:
        monkeypatch.setattr("nutpie.compile_pymc.CompiledPyMCModel", lambda new_field: None)
    fit = bpm.Model().fit(stubs, random_seed=1, progressbar=False)
    assert fit.idata.identical(stubs_fit.idata)


def test_nutpies_internals_are_as_the_fast_path_expects(stubs, monkeypatch):
    monkeypatch.delattr("nutpie.compiled_pyfunc.from_pyfunc")
    assert bpm.Model().fit(stubs, random_seed=1, progressbar=False).method == "nuts"


def test_arviz_takes_minus_the_log_ratios():
    # From N(0, 1) to N(0.5, 1). With psislw's sign reversed, the mean would be −0.5.
    draws = special.ndtri((np.arange(4000) + 0.5) / 4000)
    for log_weights in (array_stats.psislw(-0.5 * draws)[0], smooth(0.5 * draws)[0]):
        assert np.exp(log_weights) @ draws == pytest.approx(0.5, abs=0.01)


def test_pareto_k_allows_for_the_chains_correlation_as_arviz_does(engines):
    fit = bpm.Model().fit(engines, random_seed=1, progressbar=False)
    ess = az.ess(fit.idata, method="mean").to_dataset().to_dataarray()
    assert r_eff_of(fit) == pytest.approx(float(ess.mean()) / fit.n_draws)
    ours = bpm.loo(fit, max_refits=0).pointwise["pareto_k"].to_numpy()
    theirs, independent = (
        az.loo(fit.idata, pointwise=True, reff=reff).pareto_k.to_numpy() for reff in (None, 1.0)
    )
    smoothed = ~np.isnan(ours)
    np.testing.assert_allclose(ours[smoothed], theirs[smoothed], atol=1e-6)
    assert not np.allclose(ours[smoothed], independent[smoothed], atol=1e-6)


@pytest.mark.parametrize(
    ("prior", "exact"),
    [
        (pz.Weibull(2, 40), stats.weibull_min(2, scale=40)),
        (pz.Logistic(1, 0.2), stats.logistic(1, 0.2)),
        (pz.HalfCauchy(3), stats.halfcauchy(scale=3)),
    ],
    ids=["weibull", "logistic", "half cauchy"],
)
def test_the_far_tails_of_preliz_families_are_right(prior, exact):
    prior, masses = as_prior(prior), special.ndtr(-np.array([1, 5, 5.3, 8, 9, 15, 20]))
    np.testing.assert_allclose(prior.isf(masses), exact.isf(masses), rtol=1e-3)
    np.testing.assert_allclose(prior.sf(exact.isf(masses)), masses, rtol=1e-2)
    np.testing.assert_allclose(prior.ppf(masses[:4]), exact.ppf(masses[:4]), rtol=1e-3, atol=1e-14)


def test_data_overrule_a_preliz_prior_beyond_its_eighth_deviation():
    log = bpm.EventLog.from_arrays(["A"] * 100, 1000.0 * np.arange(1, 101), ["CM"] * 100)
    model = bpm.Model(cm="minimal", pm="minimal", priors={"shape": 1, "scale": pz.Weibull(2, 40)})
    with pytest.warns(bpm.BayesPMWarning):
        draws = model.fit(log, random_seed=1, progressbar=False).draws["scale"]
    grid = np.linspace(200, 600, 2000)
    density = stats.weibull_min(2, scale=40).logpdf(grid) - 100 * np.log(grid) - 1e5 / grid
    assert draws.mean() == pytest.approx(special.softmax(density) @ grid, rel=0.01)


def test_every_library_that_is_imported_is_declared_and_pinned():
    def normal(name):
        return re.match(r"[\w-]+", name)[0].lower().replace("_", "-")

    imported = set()
    for path in (ROOT / "bayes_pm").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    owners = packages_distributions()
    used = {normal(owners[name][0]) for name in imported - {"bayes_pm", *sys.stdlib_module_names}}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = set(map(normal, project["dependencies"]))
    # ArviZ is for the fits' `idata`, and xarray writes files through the other two.
    assert declared - {"arviz", "h5netcdf", "h5py"} == used - {"arviz", "h5netcdf", "h5py"}
    pins = (ROOT / "constraints.txt").read_text().splitlines()[1:]
    assert declared <= set(map(normal, pins))
