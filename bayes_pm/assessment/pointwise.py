"""The points that cross-validation holds out, and their log-likelihood under any draws."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayes_pm.arrays import Floats, Integers
from bayes_pm.assessment.latents import NODES, LatentIntegral
from bayes_pm.errors import InputError
from bayes_pm.events.log import SECONDS, EventLog
from bayes_pm.inference.fits.fit import Fit, scoring_points
from bayes_pm.inference.fits.fitting import distinct_draws
from bayes_pm.inference.log_posterior import OBSERVED

MAX_STEPS = 100  # of leave-future-out
_BATCH = 4_000_000  # numbers in one working array
_INTEGRATED_DRAWS = 1000  # at least; a short log can afford more
_INTEGRATED_WORK = 200_000  # draws × intervals


def resolve_by(log: EventLog, by: str) -> str:
    """Return what to hold out, or refuse what this log cannot give."""
    if by not in ("auto", "unit", "interval", "future"):
        raise InputError(f"by is {by!r}. Use 'auto', 'unit', 'interval' or 'future'.")
    if log.exposure == 0:
        raise InputError("The log has no time under observation, so there is nothing to predict.")
    exposed = log.intervals.unit[log.intervals.scored & (log.intervals.width > 0)]
    fleet = exposed[0] != exposed[-1]
    if by == "unit" and not fleet:
        raise InputError("Leaving out a unit needs two or more of them. Use by='interval'.")
    if by == "future":
        _future_points(log)
    return by if by != "auto" else "unit" if fleet else "interval"


def _future_points(log: EventLog) -> tuple[Integers, list[float]]:
    """Number the later half of the intervals by when they begin, and label the steps so.

    An interval's start follows from the past alone; ordering by its end would favour short ones.
    """
    intervals = log.intervals
    starts = np.roll(intervals.end, 1)
    starts[intervals.unit_starts] = 0.0
    if log.dated and log.time_unit in SECONDS:
        origins = log.units["origin"]
        delays = (origins - origins.min()).dt.total_seconds().to_numpy() / SECONDS[log.time_unit]
        starts = starts + delays[intervals.unit]
    counted = intervals.scored & (intervals.width > 0)
    later = counted & (starts > np.quantile(starts[counted], 0.5, method="lower"))
    if not later.any():
        raise InputError("Too few intervals follow others for by='future'. Use by='auto'.")
    times, ranks = np.unique(starts[later], return_inverse=True)
    steps = np.arange(len(times)) * min(len(times), MAX_STEPS) // len(times)
    points = np.full(len(intervals), -1)
    points[later] = steps[ranks]
    return points, times[np.unique(steps, return_index=True)[1]].tolist()


class Pointwise:
    """The log-likelihood of a fit's log, point by point.

    Attributes
    ----------
    points : ndarray of int
        The point of each interval, or −1.
    labels : pandas.Index
    draws : dict
        The fit's own draws; an even selection of them where latent values are integrated out.
    """

    def __init__(self, fit: Fit, by: str, seed: int) -> None:
        assert fit.log is not None
        self.fit, self.by, self.seed = fit, by, seed
        self.structure = structure = fit.structure
        future = by == "future"
        self.points, labels = _future_points(fit.log) if future else scoring_points(fit.log, by)
        self.labels = pd.Index(labels, name="start" if future else by)
        integrate = not future and any(x.within_unit for x in structure.latents.values())
        self._integral = LatentIntegral(fit) if integrate else None
        affordable = max(_INTEGRATED_DRAWS, _INTEGRATED_WORK // len(self.points))
        kept = fit.spaced(affordable) if integrate else slice(None)
        self.draws = {n: fit.draws[n][kept] for n in (*structure.parameters, *structure.latents)}
        self.n_draws = len(next(iter(self.draws.values())))
        self._rng = np.random.default_rng(seed)

    def batches(
        self, columns: Integers, draws: Mapping[str, Floats] | None = None
    ) -> Iterator[Floats]:
        """Yield the log-likelihood of the points ``columns``, for a few draws at a time.

        ``draws``, if given, come from a fit that left those points out.
        """
        values = self.draws if draws is None else draws
        places = np.full(len(self.labels) + 1, -1)
        places[columns] = np.arange(len(columns))
        points, likelihood = places[self.points], self.structure.likelihood
        width = max(len(columns), sum(likelihood.sizes.values()))
        if self._integral is not None:
            width = NODES * max(width, len(points), self._integral.size)
            rows = np.flatnonzero(points >= 0)
            rows = rows[np.unique(points[rows], return_index=True)[1]]
        step = max(_BATCH // width, 1)
        for start in range(0, len(next(iter(values.values()))), step):
            batch = {name: array[start : start + step] for name, array in values.items()}
            if self._integral is None:
                yield likelihood.sums(self.structure.pools(batch), points)
            else:
                held_out = draws is not None
                yield self._integral.log_likelihoods(batch, rows, self.by, self._rng, held_out)

    def matrix(self, columns: Integers, draws: Mapping[str, Floats] | None = None) -> Floats:
        """Return all of `batches` at once, with a row for each draw."""
        tree = self.fit.idata
        stored = tree["log_likelihood"][OBSERVED] if "log_likelihood" in tree.children else None
        if draws is None and not self._integral and stored is not None and self.by in stored.dims:
            return stored.to_numpy().reshape(self.n_draws, -1)[:, columns]
        if self._integral:
            return np.vstack(list(self.batches(columns, draws)))
        distinct, places = distinct_draws(self.draws if draws is None else draws)
        return np.vstack(list(self.batches(columns, distinct)))[places]
