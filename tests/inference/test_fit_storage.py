import json
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import preliz as pz
import pytest
import xarray as xr

import bayes_pm as bpm
from bayes_pm.inference.spec import model_spec as parameters

pytestmark = pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")

NAMES = ["007", "7", "<script>", "=1+1", "$x_1$", "a&b%", "Öl/泵 ", "NA"]
FORMAT_1 = Path(__file__).parent / "fixtures" / "format_1.nc"
RICH = bpm.Model(
    pm={"a/b": "kijima2", "läuft": "hybrid"},
    priors={
        "rho_cm": bpm.by_group("site"),
        "rho_pm_a_b": bpm.per_action(mean=pz.Beta(4, 2)),
        "theta_pm_läuft": bpm.per_action(pz.Uniform(1, 1.5)),
    },
    covariates=["load"],
    frailty=True,
    initial_age=pz.Gamma(2, 1),
)


@pytest.fixture(scope="module")
def log():
    times = np.arange(1, 9)[:, None] * 0.3 + [2, 5, 7, 11, 15]
    return bpm.EventLog.from_arrays(
        np.repeat(NAMES, 5),
        times.ravel(),
        ["CM", "PM", "CM", "PM", "END"] * 8,
        pm_type=["", "a/b", "", "läuft", ""] * 8,
        covariates=pd.DataFrame({"site": ["01", "1"] * 4, "load": range(8)}, index=NAMES),
    )


@pytest.fixture(scope="module")
def fit(log):
    priors = {"shape": pz.Truncated(pz.Gamma(4, 2), 1, np.inf), "rho_cm": 0.25}
    priors["rho_pm"] = pz.Mixture([pz.Beta(2, 4), pz.Beta(5, 2)], [1, 2])
    return bpm.Model(priors=priors).fit(log, draws=200, random_seed=1, progressbar=False)


def reloaded(fit, folder):
    fit.save(folder / "fit.nc")
    return bpm.load(folder / "fit.nc")


def test_a_fit_comes_back_whole(fit, tmp_path):
    loaded = reloaded(fit, tmp_path)
    assert loaded.idata.identical(fit.idata)
    assert (loaded.model, repr(loaded)) == (fit.model, repr(fit))
    assert (loaded.settings, loaded.warnings) == (fit.settings, fit.warnings)
    assert loaded.log.fingerprint == fit.log.fingerprint
    assert sorted(loaded.idata["log_likelihood"]["unit"].values) == sorted(NAMES)
    assert loaded.model.fit(loaded.log, draws=200, random_seed=1, progressbar=False).idata.equals(
        fit.idata
    )
    loaded.save(tmp_path / "fit.nc")  # the file is no longer held open
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_a_new_process_gets_the_same_summary_loo_and_decision(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    answers = (
        "[repr(fit), float(bpm.loo(fit).elpd_loo), bpm.optimize(fit, "
        "bpm.policies.Periodic([2, 4, 8]), bpm.Costs(cm=5, pm=1), random_seed=1).cost_rate]"
    )
    script = f"import json, bayes_pm as bpm; fit = bpm.load('fit.nc'); print(json.dumps({answers}))"
    output = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True
    ).stdout
    assert json.loads(output) == eval(answers)
    opened = az.from_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    assert az.loo(opened).elpd == az.loo(fit.idata).elpd


def test_latent_values_and_odd_names_come_back(log, tmp_path):
    belief = RICH.prior(log, draws=8, random_seed=1)
    loaded = reloaded(belief, tmp_path)
    assert loaded.model == RICH and loaded.idata.identical(belief.idata)
    np.testing.assert_array_equal(*(x.structure.pools(x.draws) for x in (belief, loaded)))
    assert list(loaded.summary("rho_cm_each").index) == ["rho_cm_each[01]", "rho_cm_each[1]"]


@pytest.mark.parametrize(
    "priors",
    [{}, {"rho_pm": bpm.per_action()}, {"shape": 2, "scale": 5, "rho_cm": 0, "rho_pm": 1}],
    ids=["defaults", "no actions", "all fixed"],
)
def test_a_prior_with_no_log_comes_back(priors, tmp_path):
    belief = bpm.Model(priors=priors).prior(draws=8, random_seed=1)
    loaded = reloaded(belief, tmp_path)
    assert loaded.log is None and repr(loaded) == repr(belief)
    assert loaded.idata.equals(belief.idata) and loaded.n_draws == 32


def test_a_loaded_fit_keeps_its_defaults_when_a_release_changes_them(log, tmp_path, monkeypatch):
    belief = RICH.prior(log, draws=8, random_seed=1)
    belief.save(tmp_path / "fit.nc")
    usual = parameters.default_prior
    monkeypatch.setattr(
        parameters, "default_prior", lambda kind, tau: usual(kind, tau).truncated(0.1, 0.9)
    )
    assert not RICH.prior(log, draws=8, random_seed=1).idata.equals(belief.idata)
    again = bpm.load(tmp_path / "fit.nc").model.prior(log, draws=8, random_seed=1)
    assert again.idata.equals(belief.idata)


def test_a_file_of_format_1_still_opens():
    fit = bpm.load(FORMAT_1)
    assert fit.log.fingerprint == bpm.example_log("stubs").fingerprint
    assert (fit.method, fit.n_draws, fit.model.cm) == ("nuts", 40, "kijima1")
    assert str(fit.model.priors["rho_pm"]) == "Beta(alpha=4, beta=2)"
    assert str(fit.structure.parameters["shape"].prior) == "LogNormal(mu=0.4055, sigma=0.6)"
    values = {name: draws[0] for name, draws in fit.draws.items()}
    stored = fit.idata["log_likelihood"]["time_to_event"][0, 0].sum()
    assert fit.model.log_likelihood(fit.log, **values) == pytest.approx(float(stored))


def test_a_failed_write_leaves_the_old_file(fit, tmp_path, monkeypatch):
    def full_disk(tree, path, **options):
        Path(path).write_bytes(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", full_disk)
    with pytest.raises(bpm.InputError, match="No space left"):
        fit.save(tmp_path / "fit.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_files_that_cannot_be_used_are_refused(fit, tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(bpm.InputError, match="There is no file"):
        bpm.load(path)
    with pytest.raises(bpm.InputError, match="existing folder"):
        fit.save(tmp_path / "missing" / "fit.nc")
    fit.idata.to_netcdf(path, engine="h5netcdf")
    for content in (path.read_bytes(), FORMAT_1.read_bytes()[:5000], b"unit,time", b""):
        path.write_bytes(content)
        with pytest.raises(bpm.InputError, match="not a fit saved by bayes_pm"):
            bpm.load(path)
    for change, message in [({"format": 99}, "newer bayes_pm"), ({"model": None}, "damaged")]:
        fit.save(path)
        with h5py.File(path, "r+") as file:
            file.attrs["bayes_pm"] = json.dumps(json.loads(file.attrs["bayes_pm"]) | change)
        with pytest.raises(bpm.InputError, match=message):
            bpm.load(path)
