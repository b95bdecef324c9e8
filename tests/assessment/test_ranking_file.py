import json
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_pm as bpm
from bayes_pm.assessment.loading import load
from bayes_pm.errors import silenced

FORMAT_1 = Path(__file__).parent / "fixtures" / "ranking_format_1.nc"
FITS = Path(__file__).parents[1] / "inference" / "fixtures"


@pytest.fixture(scope="module")
def ranking():
    events = ["CM", "PM", "CM", "CM", "END"] * 3
    units = np.repeat(["007", "a/b", "Ö <1>"], 5)
    times = [4, 6, 9, 13, 14, 3, 5, 11, 12, 15, 5, 7, 10, 16, 17]
    log = bpm.EventLog.from_arrays(units, times, events)
    models = {
        "a/b ü": bpm.Model(cm="minimal", pm="perfect"),
        "renewal": bpm.Model(cm="perfect", pm="perfect"),
        "impossible": bpm.Model(covariates=["missing"]),
    }
    options = {"draws": 150, "chains": 2, "max_refits": 0, "progressbar": False}
    with silenced():
        found = bpm.compare(log, models, random_seed=2**62 + 1, **options)
    return replace(found, signs=("A sign.",), doubts=("A doubt.",))


@pytest.fixture(scope="module")
def saved(ranking, tmp_path_factory):
    path = tmp_path_factory.mktemp("ranking") / "ranking.nc"
    ranking.save(path)
    return path


def test_a_ranking_comes_back_whole_and_decides_the_same(ranking, saved):
    again = load(saved)
    pd.testing.assert_frame_equal(again.table, ranking.table, check_exact=True)
    assert again.table.loc["impossible", "failure"]
    for name in ("by", "random_seed", "signs", "doubts", "warnings", "verdict"):
        assert getattr(again, name) == getattr(ranking, name)
    assert again.average.weights.equals(ranking.average.weights)
    assert list(again.fits) == list(ranking.fits)
    for name, fit in again.fits.items():
        assert fit.log is again.log
        assert fit.model == ranking.fits[name].model
        assert fit.idata.identical(ranking.fits[name].idata)
        score = ranking.scores[name]
        pd.testing.assert_frame_equal(again.scores[name].pointwise, score.pointwise)
        assert repr(again.scores[name]) == repr(score)
    question = bpm.policies.Periodic(), bpm.Costs(20, 4)
    with silenced():
        first, second = (bpm.optimize(r, *question, random_seed=1) for r in (ranking, again))
    assert first.policy == second.policy
    assert np.array_equal(first.cost_draws, second.cost_draws)


def test_the_log_is_stored_once(saved):
    names = []
    with h5py.File(saved) as file:
        file.visit(names.append)
    assert [name for name in names if name.endswith("log_events")] == ["log_events"]


def test_files_of_earlier_formats_open(stubs):
    ranking = load(FORMAT_1)
    assert ranking.log.fingerprint == stubs.fingerprint
    assert (ranking.signs, ranking.doubts, ranking.random_seed) == (("A sign.",), ("A doubt.",), 1)
    assert sum(weight for weight, _ in ranking.components) == pytest.approx(1)
    for name, fit in ranking.fits.items():
        assert ranking.scores[name].elpd_loo == ranking.table.loc[name, "elpd_loo"]
        values = {parameter: draws[0] for parameter, draws in fit.draws.items()}
        stored = float(fit.idata["log_likelihood"]["time_to_event"][0, 0].sum())
        assert fit.model.log_likelihood(stubs, **values) == pytest.approx(stored)
    assert load(FITS / "format_1.nc").n_draws == 40


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "newer bayes_pm"),
        ({"models": None}, "damaged"),
        ({"weights": {"x": 1}}, "damaged"),
    ],
)
def test_a_newer_or_damaged_description_is_refused(tmp_path, change, message):
    path = tmp_path / "ranking.nc"
    path.write_bytes(FORMAT_1.read_bytes())
    with h5py.File(path, "r+") as file:
        about = json.loads(file.attrs["bayes_pm_ranking"])
        file.attrs["bayes_pm_ranking"] = json.dumps(about | change)
    with pytest.raises(bpm.InputError, match=message):
        load(path)


def test_a_cut_file_and_one_changed_draw_are_refused(ranking, saved, tmp_path):
    content, draws = saved.read_bytes(), ranking.best.draws["scale"][:4].tobytes()
    assert draws in content
    for damaged in (content[: len(content) // 2], content.replace(draws, draws[8:] + draws[:8])):
        (tmp_path / "damaged.nc").write_bytes(damaged)
        with pytest.raises(bpm.InputError, match="damaged"):
            load(tmp_path / "damaged.nc")


def test_a_failed_write_keeps_the_earlier_ranking(ranking, saved, monkeypatch):
    def interrupted(tree, path, **options):
        Path(path).write_bytes(b"part")
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ranking.save(saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]
