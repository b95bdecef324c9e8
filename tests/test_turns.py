"""Jobs that overlap only while they wait."""

import threading

import pytest

import bayes_pm as bpm
from bayes_pm.turns import by_turns, waiting


def test_a_job_runs_only_while_the_other_waits():
    both_waiting, running, most = threading.Barrier(2, timeout=30), set(), []

    def job(k):
        for _ in range(50):
            running.add(k)
            threading.Event().wait(0.001)  # would let the other thread in, but for the turn
            most.append(len(running))
            running.remove(k)
            with waiting():
                both_waiting.wait()
        return k

    assert sorted(by_turns([lambda k=k: job(k) for k in range(2)])) == [0, 1]
    assert max(most) == 1


def test_an_error_stops_the_waiting_job_and_starts_no_more_than_one_other():
    started = []

    def endless():
        started.append("endless")
        while True:
            with waiting():
                threading.Event().wait(0.01)

    def failing():
        raise RuntimeError("stop")

    with pytest.raises(RuntimeError, match="stop"):
        list(by_turns([endless, failing, endless, endless, endless]))
    assert len(started) <= 2


@pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")
def test_a_ranking_does_not_depend_on_overlapping(monkeypatch):
    models = [bpm.Model(cm=cm, pm="perfect") for cm in ("minimal", "kijima1", "kijima2")]
    tables = []
    for threads in "12":
        monkeypatch.setenv("BAYES_PM_THREADS", threads)
        ranking = bpm.compare(bpm.example_log("stubs"), models, random_seed=1, progressbar=False)
        tables.append(ranking.table)
    assert tables[0].equals(tables[1])
