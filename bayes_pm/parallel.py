"""Seeds, and tasks on any executor, with results that do not depend on where they ran."""

import os
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from bayes_pm.errors import InputError
from bayes_pm.threads import in_threads, share_cores

Seed = int | np.random.Generator | None

_limits: list[Any] = []
_limits_lock = threading.Lock()


@cache
def _linear_algebra() -> Any:
    import scipy.linalg  # noqa: F401 (the controller sees only what is loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_linear_algebra() -> Iterator[None]:
    """Keep BLAS to one thread. On an optimiser's tiny matrices, more only spin and starve ours."""
    with _limits_lock:
        _limits.append(_linear_algebra().limit(limits=1))
    try:
        yield
    finally:
        with _limits_lock:  # threads leave in any order, so each undoes the newest, not its own
            _limits.pop().restore_original_limits()


def compiler_lock() -> AbstractContextManager[None]:
    """Return the lock under which to compile or call anything of PyTensor's, PreliZ included.

    Its functions share their storage between calls. It is Numba's own lock, because both
    libraries swap the process's warning filters while they compile.
    """
    from numba.core.compiler_lock import global_compiler_lock

    return global_compiler_lock


def resolve_seed(random_seed: Seed) -> int:
    """Return a whole number that reproduces the run, drawing one if none was given."""
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**31))
    if not isinstance(random_seed, int | np.integer) or not 0 <= random_seed < 2**63:
        raise InputError(f"random_seed is {random_seed!r}. Give a whole number, zero or more.")
    return int(random_seed)


@lru_cache(maxsize=4096)
def child_seed(seed: int, *path: int) -> int:
    """Derive an independent seed for one numbered part of a run."""
    return int(np.random.SeedSequence(seed, spawn_key=path).generate_state(1, np.uint64)[0] >> 1)


@dataclass(frozen=True)
class Outcome:
    """What one task gave: its value, or why it failed."""

    index: int
    value: Any = None
    error: str | None = None


def _attempt(function: Callable[[Any], Any], index: int, item: Any) -> Outcome:
    try:
        return Outcome(index, function(item))
    except Exception as error:
        return _failure(index, error)


def _failure(index: int, error: BaseException) -> Outcome:
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return Outcome(index, error=f"{kind}{error}")


def _as_worker(job: Callable[[], Outcome], workers: int, sender: int) -> Outcome:
    """Run a job on this process's share of the cores. Threads of the sender share its own."""
    if os.getpid() != sender:
        share_cores(workers)
    with serial_linear_algebra():
        return job()


def _submitted(jobs: Sequence[Callable[[], Outcome]], executor: Any) -> Iterator[Outcome]:
    workers = getattr(executor, "_max_workers", 1)  # a pool has no public name for it
    if hasattr(executor, "get_executor"):  # a Dask client
        hosts = Counter(address.rpartition(":")[0] for address in executor.nthreads())
        workers, executor = max(hosts.values(), default=1), executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise InputError("executor must be a concurrent.futures executor or a Dask client.")
    futures = {
        executor.submit(_as_worker, job, min(workers, len(jobs)), os.getpid()): k
        for k, job in enumerate(jobs)
    }
    try:
        for future in as_completed(futures):
            error = future.exception()  # the worker itself died
            yield future.result() if error is None else _failure(futures[future], error)
    finally:
        for future in futures:
            future.cancel()


def status(text: str, shown: bool) -> AbstractContextManager[Any]:
    """Show what is going on, during work that has no steps to count."""
    from rich.console import Console

    return Console(stderr=True).status(text) if shown else nullcontext()


def run_tasks(
    function: Callable[[Any], Any],
    items: Sequence[Any],
    *,
    executor: Executor | None = None,
    description: str = "Working",
    progressbar: bool = True,
    overlap: bool = False,
) -> Iterator[Outcome]:
    """Run a picklable function on every item, yielding outcomes as they finish.

    A task that raises yields an outcome with the reason, and the others go on. With no
    executor, ``overlap`` runs them on any spare cores, at that much more memory, and yields them
    once all have finished.
    """
    from rich.console import Console
    from rich.progress import Progress, track

    jobs = [partial(_attempt, function, k, item) for k, item in enumerate(items)]
    if executor is None and overlap:
        with Progress(console=Console(stderr=True), transient=True, disable=not progressbar) as bar:
            counter = bar.add_task(description, total=len(jobs))

            def counted(job: Callable[[], Outcome]) -> Outcome:
                outcome = job()
                bar.advance(counter)
                return outcome

            finished = in_threads(counted, jobs)
        yield from finished
        return
    outcomes = (job() for job in jobs) if executor is None else _submitted(jobs, executor)
    if progressbar:
        console = Console(stderr=True)
        yield from track(outcomes, description, total=len(items), console=console, transient=True)
    else:
        yield from outcomes
