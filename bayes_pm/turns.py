"""Run two jobs by turns: one goes on in Python while the other samples or simulates.

Only the job whose turn it is runs Python, so jobs need not be safe for threads, and none waits on
the interpreter's lock after every short kernel call.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice

_own = threading.local()


@contextmanager
def waiting() -> Iterator[None]:
    """Give the turn away while waiting for compiled code; wait in short spells, to be stopped."""
    if not hasattr(_own, "turn"):
        yield
        return
    _own.turn.release()
    try:
        yield
    finally:
        _own.turn.acquire()
    if _own.stopped.is_set():
        raise KeyboardInterrupt


def by_turns[R](jobs: Sequence[Callable[[], R]]) -> Iterator[R]:
    """Yield the jobs' results as they finish."""
    turn, stopped, queue = threading.Lock(), threading.Event(), iter(jobs)

    def run(job: Callable[[], R]) -> R:
        _own.turn, _own.stopped = turn, stopped
        with turn:
            return job()

    with ThreadPoolExecutor(2, thread_name_prefix="bayes_pm-turn") as pool:
        try:
            running = {pool.submit(run, job) for job in islice(queue, 2)}
            while running:
                finished, running = wait(running, return_when=FIRST_COMPLETED)
                running |= {pool.submit(run, job) for job in islice(queue, len(finished))}
                yield from (future.result() for future in finished)
        finally:
            stopped.set()
