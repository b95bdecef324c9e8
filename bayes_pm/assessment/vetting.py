"""Reasons to give a model no weight, however well it scores."""

import numpy as np

from bayes_pm.display import span
from bayes_pm.events.intervals import CM
from bayes_pm.inference.fits.fit import Fit
from bayes_pm.inference.fits.population import known_units
from bayes_pm.inference.fits.replicates import rerun
from bayes_pm.process.kernels.tally import FAILURES, RUNAWAYS
from bayes_pm.process.simulation import Schedule, Simulation, planned_dates

_REPLICATE_EVENTS, _LEAST_REPLICATES, _MOST_REPLICATES = 200_000, 20, 200
_FAR_OFF = 1.25  # as a factor, beyond every simulated log
_MOST_FAILURES = 1_000  # of one unit, or 20 times the most that one had


def _limit(fit: Fit) -> float:
    intervals = fit.structure.intervals
    return max(_MOST_FAILURES, 20 * np.bincount(intervals.unit, intervals.action == CM).max())


def _misfit(fit: Fit, seed: int) -> str:
    """Run the log's units again under their own PM dates, to their own ends."""
    intervals = fit.structure.intervals
    count = int(np.clip(_REPLICATE_EVENTS // len(intervals), _LEAST_REPLICATES, _MOST_REPLICATES))
    spans = intervals.operating_end[intervals.last]
    simulation = rerun(
        fit,
        fit.spaced(count),
        intervals,
        np.arange(len(spans)),
        horizons=spans,
        last_failures=np.full(len(spans), np.inf),
        max_failures=_limit(fit),
    )
    tally = simulation.tally(seed).reshape(-1, len(spans), simulation.tally_width).sum(axis=1)
    if share := np.mean(tally[:, RUNAWAYS] > 0):
        return f"it explodes under the logged practice, in {max(share, 0.01):.0%} of simulated logs"
    seen, (low, high) = intervals.failed.sum(), np.sort(tally[:, FAILURES])[[0, -1]]
    if not low / _FAR_OFF <= seen <= high * _FAR_OFF + 1:
        return (
            f"logs simulated from it have {low:,.0f} to {high:,.0f} failures, and this has {seen:,}"
        )
    return ""


def _runaway(fit: Fit, seed: int) -> str:
    """Leave a unit without PM, which every decision is held against."""
    process, log = fit.model.process, fit.log
    assert log is not None
    can_explode = process.effects[0].can_explode
    if process.baseline.power_law and not can_explode:  # its failures grow no faster than a power
        return ""
    # An explosion can come at any time, so a rare one is looked for further ahead.
    horizon = float(log.units["end"].max()) * (3 if can_explode else 1)
    draws = np.arange(fit.n_draws)
    units = known_units(fit, draws, draws[:, None] % log.n_units)
    schedule = Schedule(planned_dates([], []))
    tally = Simulation.from_new(units, schedule, horizon, max_failures=_limit(fit)).tally(seed)
    if not tally[..., RUNAWAYS].any():
        return ""
    return f"without PM, its failures would run away within {span(horizon, log.time_unit)}"


def objection(fit: Fit, seed: int) -> str:
    """Say why a model cannot be trusted to price policies, or return nothing."""
    return _runaway(fit, seed) or _misfit(fit, seed)
