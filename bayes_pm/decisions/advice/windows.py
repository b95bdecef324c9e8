"""The parts of a log that lie a given time after a PM or before one, and what they show raw."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bayes_pm.arrays import Floats, Integers
from bayes_pm.events.intervals import FIRST_PM, Intervals
from bayes_pm.events.pm_runs import closes_a_run, time_since_pm
from bayes_pm.inference.fits.fit import Fit

_STEPS, _RESAMPLES = 24, 400
_ENOUGH_UNITS = 10


@dataclass(frozen=True, eq=False)
class Windows:
    """Parts of the log's intervals, in numbered groups. Times count from an interval's start."""

    rows: Integers
    starts: Floats
    ends: Floats
    failed: NDArray[np.bool_]
    group: Integers
    n_groups: int = 1

    @classmethod
    def joined(cls, parts: Sequence[Windows]) -> Windows:
        """Make each part a group."""
        own = [np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)[:4]]
        group = np.repeat(np.arange(len(parts)), [len(part.rows) for part in parts])
        return cls(own[0], own[1], own[2], own[3], group, len(parts))

    def totals(self, values: np.ndarray) -> Floats:
        return np.bincount(self.group, values, self.n_groups).astype(float)


@dataclass(frozen=True, eq=False)
class Runs:
    """For each interval: its run between PMs, when in that it begins, and what bounds the run."""

    intervals: Intervals
    run: Integers
    since: Floats
    length: Floats
    follows_pm: NDArray[np.bool_]
    precedes_pm: NDArray[np.bool_]

    @classmethod
    def of(cls, fit: Fit) -> Runs:
        """Read the log as the fit's model does, so that a finding is no failure."""
        intervals = fit.structure.intervals
        closes, since = closes_a_run(intervals), time_since_pm(intervals)
        run = np.cumsum(closes) - closes
        by_pm = intervals.action[closes] >= FIRST_PM
        follows = np.roll(by_pm & ~intervals.last[closes], 1)
        length = (since + intervals.width)[closes]
        return cls(intervals, run, since, length[run], follows[run], by_pm[run])

    @property
    def usual_reach(self) -> float:
        """The length that one run in twenty passes, of those that follow a PM."""
        lengths = self.length[self.follows_pm & closes_a_run(self.intervals)]
        return float(np.quantile(lengths, 0.95, method="higher")) if len(lengths) else 0.0

    def _within(self, start: Floats | float, end: Floats | float, among: np.ndarray) -> Windows:
        width = self.intervals.width
        starts, ends = (np.clip(time - self.since, 0, width) for time in (start, end))
        rows = np.flatnonzero(among & self.intervals.scored & (starts < ends))
        failed = self.intervals.failed & (ends == width)
        return Windows(rows, starts[rows], ends[rows], failed[rows], np.zeros_like(rows))

    def after_pm(self, start: float, end: float) -> Windows:
        return self._within(start, end, self.follows_pm)

    def before_pm(self, window: float) -> Windows:
        return self._within(self.length - window, np.inf, self.precedes_pm)

    def failures_by(self, times: Sequence[float], seed: int) -> Floats:
        """Return resamples of the raw mean count of failures from a PM to each of some times.

        This is the Nelson-Aalen estimate, on a Bayesian bootstrap of units or, if those are few,
        of runs. It is NaN at a time that the log does not reach.
        """
        unit = self.intervals.unit
        cluster = unit if unit[-1] + 1 >= _ENOUGH_UNITS else self.run
        cluster = cluster % (10 * _RESAMPLES)  # a huge log is resampled in blocks
        size = cluster.max() + 1
        weights = np.random.default_rng(seed).exponential(size=(_RESAMPLES, size))
        edges = np.union1d(np.linspace(0, max(times), _STEPS + 1), times)
        counts = [np.zeros(_RESAMPLES)]
        for start, end in pairwise(edges):
            part = self.after_pm(start, end)
            failures, exposure = (
                weights @ np.bincount(cluster[part.rows], x, size)
                for x in (part.failed, part.ends - part.starts)
            )
            with np.errstate(invalid="ignore"):
                counts.append(failures / exposure * (end - start))
        return np.cumsum(counts, axis=0)[np.searchsorted(edges, times)]
