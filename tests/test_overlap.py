"""Tasks that run side by side."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import bayes_pm as bpm
from bayes_pm.decisions.sensitivity import cells
from bayes_pm.inference.fits import reweighting
from bayes_pm.inference.fits.reweighting import under_model
from bayes_pm.parallel import serial_linear_algebra


@pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")
def test_a_ranking_does_not_depend_on_overlapping(monkeypatch):
    models = [bpm.Model(cm=cm, pm="perfect") for cm in ("minimal", "kijima1", "kijima2")]
    tables = []
    for threads in "12":
        monkeypatch.setenv("BAYES_PM_THREADS", threads)
        ranking = bpm.compare(bpm.example_log("stubs"), models, random_seed=1, progressbar=False)
        tables.append(ranking.table)
    assert tables[0].equals(tables[1])


@pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")
@pytest.mark.parametrize("prices", [[20], [20, 40]], ids=["own refits", "shared refits"])
def test_a_study_and_its_refits_do_not_depend_on_overlapping(monkeypatch, prices):
    fit = bpm.Model().fit(bpm.example_log("stubs"), draws=100, random_seed=1, progressbar=False)
    question = fit, bpm.policies.PeriodicReplacement(cycles=3), bpm.Costs(20, 4, 40)
    vary = {"rho_cm": [0.2, 0.4, 0.6], "cost_cm": prices}
    refits, tables = [], []
    monkeypatch.setattr(reweighting, "under_model", lambda *a: refits.append(1) or under_model(*a))
    for threads in "12":
        monkeypatch.setenv("BAYES_PM_THREADS", threads)
        cells._under_model.cache_clear()
        tables.append(bpm.sensitivity.study(*question, vary=vary, progressbar=False).table)
    assert tables[0].equals(tables[1]) and not tables[0]["error"].any()
    assert len(refits) == 2 * 3


def test_linear_algebra_gets_its_threads_back_whichever_job_ends_first():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, user_api="blas"):
        first, second = serial_linear_algebra(), serial_linear_algebra()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in threads()
        second.__exit__(None, None, None)
        assert threads() == {2}
