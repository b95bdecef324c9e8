"""Share the cores among threads, however deeply the work is nested.

A caller works through its own items, and takes on a helper whenever a core is spare. So nothing
waits in a queue, and a core that one part of a report leaves idle goes to another.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cached_property
from typing import Any

from bayes_pm.errors import InputError

_MOST_THREADS = 1024  # they are made only as needed, and some may be waiting
_TURN = 5e-4  # seconds
_workers_here = 1  # the processes on this machine that share its cores


def thread_count() -> int:
    """Return how many cores to use: ``BAYES_PM_THREADS``, or this process's share of them."""
    setting = os.environ.get("BAYES_PM_THREADS")
    if setting is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return max((cores or 1) // _workers_here, 1)
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"BAYES_PM_THREADS is {setting!r}. Set it to a positive whole number.")
    return int(setting)


def share_cores(workers: int) -> None:
    """Take this process for one of so many on its machine."""
    global _workers_here
    _workers_here = workers


class _Cores:
    """The helpers' threads, and how many are at work less the threads that are waiting."""

    def __init__(self) -> None:
        self.begin()
        if hasattr(os, "register_at_fork"):  # a child inherits the pool but not its threads
            os.register_at_fork(after_in_child=self.begin)

    def begin(self) -> None:
        self.pool = ThreadPoolExecutor(_MOST_THREADS, "bayes_pm")
        self._lock, self._taken = threading.Lock(), 0

    def take(self, limit: float) -> bool:
        with self._lock:
            if spare := self._taken < limit:
                self._taken += 1
            return spare

    def give(self) -> None:
        with self._lock:
            self._taken -= 1


_cores = _Cores()
_enclosing: ContextVar[tuple["_Work", ...]] = ContextVar("enclosing", default=())


@contextmanager
def idle() -> Iterator[None]:
    """Lend this thread's core while it waits for another thread."""
    _cores.give()
    for work in _enclosing.get():
        work.recruit()
    try:
        yield
    finally:
        _cores.take(float("inf"))


@contextmanager
def spare_cores(most: int) -> Iterator[int]:
    """Set aside up to so many idle cores, for a library that starts threads of its own."""
    limit = thread_count() - 1
    taken = sum(_cores.take(limit) for _ in range(most))
    try:
        yield taken
    finally:
        for _ in range(taken):
            _cores.give()


@contextmanager
def taking_turns_quickly() -> Iterator[None]:
    """Make a thread that runs Python yield soon to one that only wants to start its next kernel."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(min(usual, _TURN))
    try:
        yield
    finally:
        if usual > _TURN:  # or it is for the caller that shortened it to restore
            sys.setswitchinterval(usual)


def stop_if_interrupted() -> None:
    """Pass an interruption on to a helper, since only the main thread receives it."""
    if any(work.interrupted for work in _enclosing.get()):
        raise KeyboardInterrupt


class _Work:
    """One call of `in_threads`."""

    def __init__(self, function: Callable[[Any], Any], items: Sequence[Any]) -> None:
        self.function, self.left, self.limit = function, deque(enumerate(items)), thread_count() - 1
        self.results: list[Any] = [None] * len(items)
        self.errors: dict[int, BaseException] = {}
        self.helpers: list[Future[None]] = []
        self.interrupted, self.context = False, copy_context()
        self.context.run(_enclosing.set, (*_enclosing.get(), self))

    def recruit(self) -> None:
        if self.left and _cores.take(self.limit):
            self.helpers.append(_cores.pool.submit(self.context.copy().run, self._help))

    def go_on(self) -> None:
        while True:
            stop_if_interrupted()
            try:
                index, item = self.left.popleft()
            except IndexError:
                return
            self.recruit()
            try:
                self.results[index] = self.function(item)
            except Exception as error:
                self.errors[index] = error
                self.left.clear()

    def _help(self) -> None:
        try:
            self.go_on()
        finally:
            _cores.give()


def in_threads[T, R](function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Map a function over items, on whichever cores are spare. It should mostly release the GIL.

    Items are begun in order, and the error raised is that of the first one to have any, as in a
    plain loop. Each sees the caller's context variables, such as NumPy's error state.
    """
    work = _Work(function, items)
    try:
        work.context.copy().run(work.go_on)
        for helper in work.helpers:  # which may still add to the list
            with idle():
                helper.result()
    except BaseException:
        work.interrupted = True
        raise
    if work.errors:
        raise work.errors[min(work.errors)]
    return work.results


class once[R](cached_property[R]):
    """A cached property that one thread works out while any others wait."""

    _begun: dict[tuple[int, int], threading.Event] = {}  # noqa: RUF012 (shared on purpose)

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        key, mine = (id(self), id(instance)), threading.Event()
        while (other := self._begun.setdefault(key, mine)) is not mine:
            with idle():
                other.wait()
        try:
            return super().__get__(instance, owner)
        finally:
            self._begun.pop(key).set()
