"""What each check measures on one history, observed or simulated.

A measure of residuals returns its statistic followed by the curve that its plot shows. NaN
stands for too few failures to compute it.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from bayes_pm.arrays import Floats
from bayes_pm.assessment.checks.replicas import History
from bayes_pm.assessment.checks.residuals import Residuals
from bayes_pm.events.counts import mean_count
from bayes_pm.events.intervals import FIRST_PM

SHARES = np.linspace(0, 1, 41)
QUANTILES = np.arange(1, 40) / 40
LAGS = np.arange(1, 6)
COUNTS = ("failures", "units with no failure", "dispersion between units")
GAPS = ("short gap (10%)", "median gap", "long gap (90%)")
_LEAST_FAILURES = 3
_TINY = 1e-12


def time_grid(history: History) -> Floats:
    """Return the times at which curves are compared; fewer for a large fleet, to bound the cost."""
    count = np.clip(20_000 // history.n_units, 10, 100)
    return np.linspace(0, history.intervals.end.max(), count + 1)


def failure_numbers(history: History) -> Floats:
    """Return which failures, counted over the whole fleet, have their times compared."""
    total = int(history.failed.sum())
    return np.unique(np.linspace(1, total, min(total, 50)).round())


def _undefined(curve: NDArray[np.generic]) -> Floats:
    return np.full(1 + len(curve), np.nan)


def _too_few(history: History) -> bool:
    return bool(history.failed.sum() < _LEAST_FAILURES)


def residual_process(grid: Floats, residuals: Residuals) -> Floats:
    """N(t) − Λ(t) summed over units, after its largest size per root failure."""
    history = residuals.history
    if _too_few(history):
        return _undefined(grid)
    begun = np.searchsorted(grid, history.start, side="right")
    ended = np.searchsorted(grid, history.intervals.end)
    whole = np.bincount(ended, history.failed - residuals.expected, len(grid) + 1).cumsum()[:-1]
    inside = np.maximum(ended - begun, 0) * history.intervals.scored
    rows = np.repeat(np.arange(len(inside)), inside)
    points = begun[rows] + np.arange(len(rows)) - (inside.cumsum() - inside)[rows]
    partial = residuals.accumulated(rows, grid[points] - history.start[rows])
    process = whole - np.bincount(points, partial, len(grid))
    return np.r_[np.abs(process).max() / np.sqrt(history.failed.sum()), process]


def _excess(shares: Floats) -> Floats:
    """The distribution function of sorted shares, less the uniform one."""
    return np.searchsorted(shares, SHARES, side="right") / len(shares) - SHARES


def against_exponential(lengths: Floats, failed: NDArray[np.bool_]) -> Floats:
    """Anderson-Darling on the total time on test, which is uniform for censored exponentials."""
    order = np.argsort(lengths)
    lengths, at_risk = lengths[order], np.arange(len(lengths), 0, -1)
    on_test = np.cumsum(np.diff(lengths, prepend=0.0) * at_risk)
    if failed.sum() < _LEAST_FAILURES or not 0 < on_test[-1] < np.inf:
        return _undefined(SHARES)
    # The longest is left out: its share is 1 whatever the data.
    shares = np.clip(on_test[:-1][failed[order][:-1]] / on_test[-1], _TINY, 1 - _TINY)
    weights = np.arange(1, 2 * len(shares), 2)
    statistic = -len(shares) - np.mean(weights * (np.log(shares) + np.log1p(-shares[::-1])))
    return np.r_[statistic, _excess(shares)]


def _between_failures(history: History, amounts: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Sum amounts from one failure of a unit to its next; say which sums a failure closes."""
    closes = history.failed | history.last
    return np.add.reduceat(amounts, np.flatnonzero(np.roll(closes, 1))), history.failed[closes]


def rescaled_times(residuals: Residuals) -> Floats:
    return against_exponential(*_between_failures(residuals.history, residuals.expected))


def follows_pm(history: History) -> NDArray[np.bool_]:
    """Return which rows begin with a PM."""
    return np.roll(history.intervals.action >= FIRST_PM, 1) & ~history.first


def after_pm(residuals: Residuals) -> Floats:
    rows = follows_pm(residuals.history)
    return against_exponential(residuals.expected[rows], residuals.history.failed[rows])


def _places(history: History, amounts: Floats) -> Floats:
    """How far through its unit's total each failure comes, but for one that ends the record."""
    rows = history.failed & ~history.last
    totals, unit = history.by_unit(amounts), history.intervals.unit[rows]
    so_far = amounts.cumsum()[rows] - (totals.cumsum() - totals)[unit]
    return np.sort(so_far / np.maximum(totals[unit], np.finfo(float).tiny))


def laplace(history: History, amounts: Floats) -> Floats:
    """Laplace's score for failures coming late, with time measured in these amounts."""
    places = _places(history, amounts)
    if len(places) < _LEAST_FAILURES:
        return _undefined(SHARES)
    return np.r_[np.sum(places - 0.5) * np.sqrt(12 / len(places)), _excess(places)]


def trend(residuals: Residuals) -> Floats:
    return laplace(residuals.history, residuals.expected)


def _increments(residuals: Residuals) -> Floats | None:
    """The standardised increments of N − Λ from each record to the next."""
    history = residuals.history
    increments = (history.failed - residuals.expected)[history.exposure > 0]
    if _too_few(history) or not (spread := increments.std(ddof=1)) > 0:
        return None
    return (increments - increments.mean()) / spread


def cramer_von_mises(residuals: Residuals) -> Floats:
    """The increments' distance from a normal distribution, and their quantiles."""
    if (increments := _increments(residuals)) is None:
        return _undefined(QUANTILES)
    count = len(increments)
    distances = special.ndtr(np.sort(increments)) - (np.arange(count) + 0.5) / count
    return np.r_[1 / (12 * count) + distances @ distances, np.quantile(increments, QUANTILES)]


def breusch_godfrey(residuals: Residuals) -> Floats:
    """The signed root of the first-order statistic n·R², and the correlation at each lag.

    A lag never reaches into another unit: it is zero there, as before the first observation.
    """
    if (increments := _increments(residuals)) is None:
        return _undefined(LAGS)
    history, count = residuals.history, len(increments)
    unit = history.intervals.unit[history.exposure > 0]
    correlations = np.zeros(len(LAGS))
    for k, lag in enumerate(LAGS):
        within = (np.roll(unit, lag) == unit) & (np.arange(count) >= lag)
        if within.sum() >= _LEAST_FAILURES:
            lagged = np.roll(increments, lag) * within
            correlations[k] = np.corrcoef(increments, lagged)[0, 1]
        elif lag == 1:
            return _undefined(LAGS)
    return np.r_[np.sqrt(count) * correlations[0], correlations]


def textbook_p_values(residuals: Residuals) -> dict[str, float]:
    """Return the two tests' p-values as if the increments were normal and nothing was fitted."""
    increments = _increments(residuals)
    normal = np.nan if increments is None else stats.cramervonmises(increments, "norm").pvalue
    serial = stats.chi2.sf(breusch_godfrey(residuals)[0] ** 2, 1)
    return {"cramer_von_mises": float(normal), "breusch_godfrey": float(serial)}


def counts_and_gaps(history: History) -> Floats:
    """The values of `COUNTS` and `GAPS`. A gap ends at a failure; the first begins at time 0."""
    counts, exposure = history.by_unit(history.failed), history.by_unit(history.exposure)
    lengths, complete = _between_failures(history, history.exposure)
    values = np.full(len(COUNTS) + len(GAPS), np.nan)
    values[0] = counts.sum()
    counts, exposure = counts[exposure > 0], exposure[exposure > 0]
    if len(counts) > 1:
        values[1] = np.sum(counts == 0)
    if len(counts) > 1 and complete.any():
        even = exposure * counts.sum() / exposure.sum()
        values[2] = np.sum((counts - even) ** 2) / counts.sum()
    if complete.any():
        values[len(COUNTS) :] = np.quantile(lengths[complete], [0.1, 0.5, 0.9])
    return values


def mean_cumulative_function(grid: Floats, history: History) -> Floats:
    scored, end = history.intervals.scored, history.intervals.end
    return mean_count(end[history.failed], end[scored], grid, history.start[scored])


def failure_times(numbers: Floats, span: float, history: History) -> Floats:
    """When the fleet had its failures of these numbers, or ``span`` if not by then."""
    times = np.append(np.sort(history.intervals.end[history.failed]), span)
    return np.minimum(times[np.minimum(numbers.astype(int), len(times)) - 1], span)
