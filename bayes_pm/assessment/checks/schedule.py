"""Whether logs simulated under a log's own PM dates are a fair imitation of it."""

import numpy as np

from bayes_pm.assessment.checks.replicas import History, Portion
from bayes_pm.events.intervals import FIRST_PM, REPLACE

_CLEAR = 2.0  # as a normal score
_MANY = 0.1  # of the failures


def postponement(history: History) -> float:
    """Return the log-rank score for PM coming later in a cycle that has had a failure.

    A cycle runs from a PM, a replacement or a unit's start to the next. Where PM keeps to dates
    the score is about standard normal, whatever the failure process.
    """
    intervals = history.intervals
    is_pm = (intervals.action >= FIRST_PM) | (intervals.action == REPLACE)
    closes = is_pm | history.last
    opens = np.flatnonzero(np.roll(closes, 1))
    began, span = history.start[opens], max(intervals.end.max(), np.finfo(float).tiny)
    failure = np.minimum.reduceat(np.where(history.failed, intervals.end, np.inf), opens)
    # Rounding keeps cycles of one planned length tied.
    length, failure = (np.round((t - began) / span, 9) for t in (intervals.end[closes], failure))
    troubled, by_pm = np.isfinite(failure), is_pm[closes]
    times, pms = np.unique(length[by_pm], return_counts=True)
    running = len(length) - np.searchsorted(np.sort(length), times)
    failed = np.searchsorted(np.sort(failure), times, side="right")
    share = (failed - np.searchsorted(np.sort(length[troubled]), times)) / running
    variance = np.sum(pms * share * (1 - share) * (running - pms) / np.maximum(running - 1, 1))
    return float((pms @ share - np.sum(troubled & by_pm)) / np.sqrt(variance)) if variance else 0.0


def schedule_doubt(portion: Portion) -> str:
    """Say why the PM of simulated logs is unlike the log's, or return nothing."""
    history = portion.history
    if abs(postponement(history)) > _CLEAR:
        return "the log's PM dates depend on its failures"
    intervals = history.intervals
    if ((intervals.action == REPLACE) & np.roll(history.failed, 1) & (intervals.width == 0)).any():
        return "some of the log's replacements were made because of a failure"
    has_pm = ((intervals.action >= FIRST_PM) | (intervals.action == REPLACE)).any()
    if has_pm and portion.stops_at_failure.sum() > max(_MANY * history.failed.sum(), 1):
        return "many records stop at a failure, so their later PM dates are unknown"
    return ""
