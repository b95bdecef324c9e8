"""What the terms read from a log: which repairs a PM found, and the fleet's calendar."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_pm.arrays import Floats, Integers
from bayes_pm.errors import InputError
from bayes_pm.events.intervals import FIRST_PM, REPLACE, Intervals
from bayes_pm.events.log import SECONDS, EventLog

FINDING = REPLACE - 1  # as an action: a repair that the PM at the same moment found
_MOST_PERIODS = 200


def at_pm(intervals: Intervals) -> NDArray[np.bool_]:
    """Return which rows end in a repair at the very time of a PM."""
    tied_pm = (intervals.action >= FIRST_PM) & (intervals.width == 0) & ~intervals.first
    return intervals.failed & np.roll(tied_pm, -1)


def with_findings(intervals: Intervals) -> Intervals:
    """Take each repair at the time of a PM for a finding, and so for no failure."""
    return replace(intervals, action=np.where(at_pm(intervals), FINDING, intervals.action))


class Calendar(NamedTuple):
    """Periods shared by a fleet, counted so that the last ends with the log."""

    length: float
    phases: Floats  # how far the periods have come when each unit's clock starts
    size: int

    def periods(self, intervals: Intervals) -> Integers:
        """Return the period in which each row begins."""
        starts = self.phases[intervals.unit] + intervals.operating_end - intervals.width
        return np.minimum(starts // self.length, self.size - 1).astype(np.int64)


def calendar_of(log: EventLog | None, swing: bool | float) -> Calendar:
    """Lay periods over a log. Units with no dates are taken to start together."""
    seconds = None if log is None else SECONDS.get(log.time_unit or "")
    if swing is True and seconds is None:
        raise InputError(
            "swing=True needs a log whose time unit is known, to tell how long a year is. Give "
            "the length of a period instead, as in swing=365."
        )
    length = SECONDS["years"] / seconds if swing is True and seconds else float(swing)
    if log is None:
        return Calendar(length, np.zeros(1), 1)
    starts = np.zeros(log.n_units)
    if log.dated and seconds:
        origins = log.units["origin"]
        starts = (origins - origins.min()).dt.total_seconds().to_numpy() / seconds
    end = float((starts + log.units["end"].to_numpy()).max())
    count = max(int(np.ceil(end / length - 1e-9)), 1)
    if count > _MOST_PERIODS:
        raise InputError(
            f"swing cuts the log into {count:,} periods, and the most is {_MOST_PERIODS}. Give a "
            "longer period, in the log's time unit."
        )
    return Calendar(length, np.maximum(starts + count * length - end, 0.0), count)
