"""The sharing of cores. Barriers and events prove that work overlaps; nothing is timed."""

import threading

import numpy as np
import pytest

from bayes_pm.threads import in_threads, once, spare_cores

PATIENCE = 60  # seconds, after which a thread that waits in vain fails its test


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setenv("BAYES_PM_THREADS", "2")


def test_nested_results_keep_their_order():
    def row(k):
        return in_threads(lambda j: 10 * k + j, range(5))

    assert in_threads(row, range(6)) == np.arange(60).reshape(6, 10)[:, :5].tolist()


def test_no_more_items_run_at_once_than_there_are_cores():
    pair, lock, running, most = threading.Barrier(2), threading.Lock(), set(), []

    def item(k):
        with lock:
            running.add(k)
            most.append(len(running))
        pair.wait(PATIENCE)
        with lock:
            running.remove(k)

    in_threads(item, range(20))
    assert max(most) == 2


def test_the_error_is_that_of_the_first_item_even_if_a_later_one_fails_sooner():
    failed, begun = threading.Event(), []

    def item(k):
        begun.append(k)
        if k == 0:
            assert failed.wait(PATIENCE)
        failed.set()
        raise ValueError(k)

    with pytest.raises(ValueError, match=r"^0$"):
        in_threads(item, range(50))
    assert sorted(begun) == [0, 1]


def test_a_core_that_is_set_aside_is_spare_again_afterwards():
    with spare_cores(3) as first, spare_cores(3) as second:
        assert (first, second) == (1, 0)
        assert set(in_threads(lambda _: threading.get_ident(), range(9))) == {threading.get_ident()}
    with spare_cores(3) as again:
        assert again == 1


def test_a_helper_has_the_callers_error_state():
    pair = threading.Barrier(2)

    def item(_):
        pair.wait(PATIENCE)
        return np.geterr()["divide"]

    with np.errstate(divide="raise"):
        assert in_threads(item, range(2)) == ["raise", "raise"]


def test_an_interruption_stops_the_helpers_at_their_next_piece_of_work():
    begun, interrupted, stopped = threading.Event(), threading.Event(), threading.Event()

    def item(k):
        if k == 0:
            assert begun.wait(PATIENCE)
            raise KeyboardInterrupt
        begun.set()
        assert interrupted.wait(PATIENCE)
        try:
            in_threads(abs, [1])
        except KeyboardInterrupt:
            stopped.set()

    with pytest.raises(KeyboardInterrupt):
        in_threads(item, range(2))
    interrupted.set()
    assert stopped.wait(PATIENCE)


def test_a_part_is_worked_out_once_and_whoever_waits_for_it_lends_its_core():
    begun, third, calls = threading.Event(), threading.Event(), []

    class Parts:
        @once
        def slow(self):
            calls.append(1)
            begun.set()
            return third.wait(PATIENCE)

    parts = Parts()
    jobs = [lambda: parts.slow, lambda: begun.wait(PATIENCE) and parts.slow, third.set]
    assert in_threads(lambda job: job(), jobs) == [True, True, None]
    assert calls == [1]
