"""The posterior of a segmented power law, on a grid.

The intensity jumps at the change point, so the likelihood is a saw-tooth in it and a gradient
sampler cannot be used. The fleet's expected total is integrated out under Jeffreys' prior, which
leaves three dimensions: few enough to enumerate.
"""

from __future__ import annotations

import numpy as np
from scipy import special, stats

from bayes_pm.arrays import Floats
from bayes_pm.decisions.three_grade.curves import SegmentedPowerLaw

# As shares of the longest observation. Nearer to either end, one exponent would rest on nothing.
CHANGE_POINT_RANGE = (0.1, 0.9)
_LOG_BETA_SD = 0.75
_LOG_BETA_RANGE = (-4 * _LOG_BETA_SD, 4 * _LOG_BETA_SD)
_CELLS = (240, 64, 64)


def segmented_posterior(
    times: Floats, ends: Floats, size: int, rng: np.random.Generator
) -> tuple[SegmentedPowerLaw, float]:
    """Return draws of the curve, and the probability of a change from even prior odds."""
    longest = ends.max()
    times, ends = np.sort(times) / longest, np.sort(ends[ends > 0]) / longest
    box = [CHANGE_POINT_RANGE, _LOG_BETA_RANGE, _LOG_BETA_RANGE]
    # Many failures make the posterior narrow, so the grid closes in on it twice.
    for _ in range(3):
        edges = [np.linspace(*side, cells + 1) for side, cells in zip(box, _CELLS, strict=True)]
        log_mass = _log_mass(times, ends, *edges)
        log_evidence = special.logsumexp(log_mass)
        mass = np.exp(log_mass - log_evidence)
        box = [_occupied(mass, axis, side) for axis, side in enumerate(edges)]

    cells = np.unravel_index(rng.choice(mass.size, size, p=mass.ravel()), mass.shape)
    change, log_before, log_after = (
        rng.uniform(side[cell], side[cell + 1]) for side, cell in zip(edges, cells, strict=True)
    )
    before, after = np.exp(log_before), np.exp(log_after)
    relative = SegmentedPowerLaw(change, 1.0, before, after)
    exposure = sum(
        units * relative(end) for end, units in zip(*np.unique_counts(ends), strict=True)
    )
    count = rng.gamma(len(times) + 0.5, size=size) / exposure
    probability = special.expit(log_evidence - _log_evidence_of_no_change(times, ends))
    return SegmentedPowerLaw(change * longest, count, before, after), float(probability)


def _beta_prior(edges: Floats) -> tuple[Floats, Floats]:
    """Return the exponent at the middle of each cell, and the cell's log prior mass."""
    middle = (edges[1:] + edges[:-1]) / 2
    return np.exp(middle), stats.norm.logpdf(middle, scale=_LOG_BETA_SD) + np.log(np.diff(edges))


def _log_mass(times: Floats, ends: Floats, change: Floats, before: Floats, after: Floats) -> Floats:
    """Return log(prior × likelihood) for each cell, given the cells' edges on the three axes."""
    log_prior = np.log((change[1] - change[0]) / np.ptp(CHANGE_POINT_RANGE))
    log_change = np.log((change[1:] + change[:-1]) / 2)[:, None]
    log_times, log_ends = np.log(times), np.log(ends)

    def segment(edges: Floats, late: bool) -> tuple[Floats, Floats]:
        beta, log_beta_prior = _beta_prior(edges)
        inside = (log_times > log_change) == late
        failures = inside.sum(axis=1, keepdims=True)
        log_ratios = (inside @ log_times)[:, None] - failures * log_change
        ending_inside = (log_ends > log_change) == late
        exposure = ending_inside @ ends[:, None] ** beta * np.exp(-beta * log_change)
        return log_beta_prior + failures * np.log(beta) + beta * log_ratios, exposure

    early_terms, early_exposure = segment(before, late=False)
    late_terms, late_exposure = segment(after, late=True)
    log_exposure = np.log(early_exposure[:, :, None] + late_exposure[:, None, :])
    return log_prior + early_terms[:, :, None] + late_terms[:, None, :] - len(times) * log_exposure


def _log_evidence_of_no_change(times: Floats, ends: Floats) -> float:
    beta, log_prior = _beta_prior(np.linspace(*_LOG_BETA_RANGE, 4001))
    log_exposure = np.log([np.sum(ends**value) for value in beta])
    log_likelihood = len(times) * (np.log(beta) - log_exposure) + beta * np.log(times).sum()
    return special.logsumexp(log_prior + log_likelihood)


def _occupied(mass: Floats, axis: int, edges: Floats) -> tuple[float, float]:
    """Return the stretch of one axis that holds the posterior, with two cells to spare."""
    marginal = mass.sum(axis=tuple({0, 1, 2} - {axis}))
    first, last = np.flatnonzero(marginal > 1e-9)[[0, -1]]
    return edges[max(first - 2, 0)], edges[min(last + 3, len(edges) - 1)]
