"""A model of a user's own parts goes wherever one from the catalogue does."""

import subprocess
import sys
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
import xarray as xr

import bayes_pm as bpm
from tests.process import own_parts as own

pytestmark = pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")
P, COSTS, QUIET = bpm.policies, bpm.Costs(20, 2, 50), {"random_seed": 1, "progressbar": False}
TRUTH = {"rate": 0.08, "delay": 60.0, "rho_pm": 0.7}
MODEL = bpm.Model(own.DelayTime(), "minimal", own.MyKijima2())
FORMAT_2 = Path(__file__).parent / "inference" / "fixtures" / "format_2.nc"


@pytest.fixture(scope="module")
def log():
    truth = MODEL.with_priors(**TRUTH).prior(draws=1, chains=1)
    return bpm.simulate(truth, P.Periodic(50), horizon=300, n_units=25, random_seed=1)


@pytest.fixture(scope="module")
def fit(log):
    return MODEL.fit(log, draws=500, **QUIET)


def test_fit_and_mle_find_the_truth(fit, log):
    summary = fit.summary()
    assert ((summary["mean"] - pd.Series(TRUTH)).abs() < 3 * summary["sd"]).all()
    assert (summary["r_hat"] < 1.02).all()
    best = MODEL.mle(log).log_likelihood
    at_draws = fit.idata["log_likelihood"]["time_to_event"].sum("unit")
    assert at_draws.max() <= best + 1e-6 < at_draws.max() + 0.1


def test_the_unit_of_time_does_not_matter(fit, log):
    frame = log.to_frame()
    hours = bpm.EventLog.from_arrays(frame["unit"], 24 * frame["time"], frame["event"])
    means, again = fit.summary()["mean"], MODEL.fit(hours, draws=500, **QUIET).summary()["mean"]
    np.testing.assert_allclose(again * [24, 1 / 24, 1], means, rtol=0.05)


def test_it_is_compared_checked_and_reported(fit, log, tmp_path):
    ranking = bpm.compare(log, [fit, bpm.Model(cm="minimal", pm="minimal")], chains=2, **QUIET)
    assert ranking.table.index[0] == "minimal/MyKijima2/DelayTime"
    assert ranking.table[["baseline", "pm"]].iloc[0].tolist() == ["DelayTime", "MyKijima2"]
    assert ranking.table["aicc"].notna().all()
    assert bpm.checks.trend(fit, replicates=40, random_seed=1).status == "passes"
    assert bpm.quality(fit).pm_beats_cm["probability"].item() > 0.99
    bpm.report(fit, COSTS, horizon=300, **QUIET).save(tmp_path / "report.html")
    assert "a PM has rho " in (tmp_path / "report.html").read_text()


def test_it_is_calibrated(log):
    priors = {"rate": pz.LogNormal(-2.5, 0.3), "delay": pz.LogNormal(4, 0.4)}
    result = bpm.calibrate(
        MODEL.with_priors(**priors), log.select(["1", "2", "3"]), replicates=40, **QUIET
    )
    assert len(result.ranks) == 40 and result.p_value > 0.01


def test_its_pymc_model_has_the_likelihood_in_a_process_that_never_saw_it(log, tmp_path):
    with MODEL.to_pymc(log) as model:
        assert pm.draw(model["time_to_event"], random_seed=1).shape == (len(log.intervals),)
    logp = pm.do(model, TRUTH).compile_logp()  # which is what pm.sample sends to its processes
    (tmp_path / "model").write_bytes(cloudpickle.dumps(logp))
    code = "import pickle; print(pickle.load(open('model', 'rb'))({}))"
    found = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True
    )
    assert float(found.stdout) == pytest.approx(MODEL.log_likelihood(log, **TRUTH))


def test_a_study_runs_on_dask_workers_and_resumes(fit, tmp_path):
    distributed = pytest.importorskip("distributed")

    def run(belief=fit, **options):
        vary = {"rho_pm": [pz.Beta(5, 2), 0.4]}
        policy = P.Periodic([10, 20, 40])
        return bpm.sensitivity.study(belief, policy, COSTS, vary=vary, horizon=200, **options).table

    with distributed.Client(n_workers=1, host="127.0.0.1", dashboard_address=None) as client:
        table = run(executor=client, checkpoint=tmp_path)
    assert table["cost_rate"].iloc[0] < table["cost_rate"].iloc[1]
    pd.testing.assert_frame_equal(table, run(), check_exact=True)
    pd.testing.assert_frame_equal(table, run(checkpoint=tmp_path))
    assert len(list(tmp_path.iterdir())) == 2


def test_a_saved_fit_names_its_parts_and_holds_no_code(fit, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    with xr.open_dataset(path, engine="h5netcdf") as file:
        assert "DelayTime" in file.attrs["bayes_pm"] and "exp" not in file.attrs["bayes_pm"]
    with pytest.raises(bpm.InputError, match=r"'DelayTime', with the parameters rate, delay.*own="):
        bpm.load(path, own=[own.MyKijima2()])
    with pytest.raises(bpm.InputError, match="instances"):
        bpm.load(path, own=[own.DelayTime, own.MyKijima2])
    changed = type("MyKijima2", (own.MyKijima1,), {})()
    with pytest.raises(bpm.InputError, match="another log-likelihood"):
        bpm.load(path, own=[own.DelayTime(), changed])
    again = bpm.load(path, own=[own.MyKijima2(), own.DelayTime()])
    assert again.model == fit.model and again.idata.equals(fit.idata)


def test_a_file_of_format_2_still_opens():
    fit = bpm.load(FORMAT_2, own=[own.DelayTime(), own.MyKijima2()])
    assert (fit.model.label, fit.log.n_replacements) == ("gqr_log/MyKijima2/DelayTime", 2)
    values = {name: draws[0] for name, draws in fit.draws.items()}
    stored = fit.idata["log_likelihood"]["time_to_event"][0, 0].sum()
    assert fit.model.log_likelihood(fit.log, **values) == pytest.approx(float(stored))
