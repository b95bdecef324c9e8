"""`to_pymc` samples from PyMC's default start, in any unit of time or of a covariate."""

from pathlib import Path

import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytensor
import pytest
from pymc.initial_point import make_initial_point_fn

import bayes_pm as bpm
from bayes_pm.inference.fits.fitting import fit_model

RECORDS = pd.read_csv(Path(__file__).parents[1] / "reference" / "large_covariate.csv")
MINIMAL = {"cm": "minimal", "pm": "minimal", "covariates": ["km_at_purchase"]}


def fleet(time=1.0, distance=1.0):
    frame = RECORDS.assign(
        hours=RECORDS["hours"] * time, km_at_purchase=RECORDS["km_at_purchase"] * distance
    )
    return bpm.read_log(frame, time="hours", covariates=["km_at_purchase"])


@pytest.mark.parametrize(
    ("model", "log", "sampler"),
    [
        (bpm.Model(**MINIMAL), fleet(), "nutpie"),
        (bpm.Model("loglinear", **MINIMAL), fleet(), "pymc"),
        (bpm.Model("loglinear", **MINIMAL), fleet(1e-9, 1e-12), "pymc"),
        (bpm.Model("loglinear", "ari1", "ari1"), fleet(3600), "nutpie"),
    ],
    ids=["kilometres", "hours", "tiny units", "positive slope in seconds"],
)
def test_default_sampling_gives_the_posterior_of_fit(model, log, sampler):
    summary = fit_model(model, log, random_seed=1).summary()
    with model.to_pymc(log) as own:
        idata = pm.sample(
            400, tune=400, chains=2, cores=1, nuts_sampler=sampler, random_seed=1, quiet=True
        )
    assert [variable.name for variable in own.free_RVs] == list(summary.index)
    for name, row in summary.iterrows():
        means = idata["posterior"][name].mean("draw")
        np.testing.assert_allclose(means, row["mean"], atol=0.4 * row["sd"], err_msg=name)


@pytest.mark.parametrize(
    "priors",
    [
        {"coef_km_at_purchase": pz.Normal(0, 1)},
        {"coef_km_at_purchase": pz.Uniform(-1, 3)},
        {"coef_km_at_purchase": pz.Laplace(0, 0.1)},
        {"slope": pz.HalfNormal(0.05)},
        {"log_rate": pz.TruncatedNormal(-8, 2, -np.inf, 5)},
    ],
    ids=lambda priors: " ".join(f"{k} {type(v).__name__}" for k, v in priors.items()),
)
def test_every_jittered_start_is_within_reach_of_the_posterior(priors):
    log = fleet()
    own = bpm.Model("loglinear", priors=priors, **MINIMAL).to_pymc(log)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        start = make_initial_point_fn(model=own, jitter_rvs=set(own.free_RVs))
        density = own.compile_logp()
        heights = [density(start(seed)) for seed in range(20)]
    # A failure costs about 10 at the mode.
    assert min(heights) > -100 * log.n_cm


def test_the_start_is_the_same_in_single_precision():
    model, heights = bpm.Model("loglinear", "ari1", "ari1", covariates=["km_at_purchase"]), []
    for precision in ("float32", "float64"):
        with pytensor.config.change_flags(mode="FAST_COMPILE", floatX=precision):
            own = model.to_pymc(fleet())
            heights.append(own.compile_logp()(own.initial_point()))
    assert heights[0] == pytest.approx(heights[1], abs=1e-3)


def test_the_model_can_still_be_transformed():
    own = bpm.Model("loglinear", "ari1", "ari1").to_pymc(fleet())
    assert "slope" not in [variable.name for variable in pm.do(own, {"slope": 1e-4}).free_RVs]
