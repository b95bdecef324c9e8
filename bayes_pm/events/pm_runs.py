"""The runs between PMs that a log shows."""

import numpy as np
from numpy.typing import NDArray

from bayes_pm.arrays import Floats
from bayes_pm.events.intervals import FIRST_PM, REPLACE, Intervals
from bayes_pm.events.log import EventLog


def closes_a_run(intervals: Intervals) -> NDArray[np.bool_]:
    return (intervals.action >= FIRST_PM) | (intervals.action == REPLACE) | intervals.last


def stretches(log: EventLog) -> tuple[Floats, NDArray[np.bool_]]:
    """Return the length of each run between PMs, and whether a PM ends it."""
    intervals = log.intervals
    closes = closes_a_run(intervals)
    lengths = np.diff(np.cumsum(intervals.width)[closes], prepend=0)
    return lengths, intervals.action[closes] >= FIRST_PM


def time_since_pm(intervals: Intervals) -> Floats:
    """Return how long each row begins after the last PM, replacement or start of watching."""
    starts = np.cumsum(intervals.width) - intervals.width
    return starts - np.maximum.accumulate(starts * np.roll(closes_a_run(intervals), 1))


def usual_pm_interval(log: EventLog) -> float:
    """Return the mean time to PM, by Kaplan-Meier since the end of watching cuts runs short."""
    lengths, by_pm = stretches(log)
    # A run that is cut just as a PM falls due is no sign of a longer interval, so it goes first.
    order = np.argsort(lengths * np.where(by_pm, 1, 1 - 1e-6), kind="stable")
    lengths, by_pm = lengths[order], by_pm[order]
    still_running = np.cumprod(1 - by_pm / np.arange(len(lengths), 0, -1))
    seen = np.diff(lengths, prepend=0) @ np.append(1, still_running[:-1])
    mean = seen + still_running[-1] * log.exposure / log.n_pm
    return float(f"{mean:.12g}") or log.exposure  # so that a regular interval comes back exactly
