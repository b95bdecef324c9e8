"""Pareto-smoothed importance sampling, on plain arrays."""

import numpy as np
from arviz_stats.base import array_stats
from numpy.typing import NDArray
from scipy.special import logsumexp

from bayes_pm.arrays import Floats


def reliable_k(draws: int) -> float:
    """Return the largest Pareto k at which this many draws can be trusted."""
    return float(min(1 - 1 / np.log10(max(draws, 11)), 0.7))


def smooth(log_ratios: Floats, r_eff: float = 1.0) -> tuple[Floats, float]:
    """Return normalised smoothed log weights and the Pareto k of a vector of log ratios.

    k is −inf for weights that are all the same, and inf where no estimate is possible.
    ``r_eff`` is the draws' effective share; correlated draws need a longer tail to be fitted.
    """
    count, top = len(log_ratios), np.max(log_ratios)
    if not np.isfinite(top):
        return np.full(count, -np.log(count)), np.inf
    if top - np.min(log_ratios) < 1e-9:
        return np.full(count, -np.log(count)), -np.inf
    ratios = np.maximum(log_ratios - top, -700.0)
    try:
        with np.errstate(all="ignore"):
            weights, k = array_stats.psislw(-ratios, r_eff)  # it negates its input, as LOO needs
    except ValueError:  # too few draws, or a flat tail, as for a ratio of uniform priors
        weights, k = ratios, np.nan
    if not np.isfinite(k) or not np.isfinite(weights).all():
        flat_tail = np.mean(ratios > -1e-9) * count >= max(3 * np.sqrt(count), 25)
        return ratios - logsumexp(ratios), -np.inf if flat_tail else np.inf
    return weights, float(k)


def effective_draws(log_weights: Floats) -> float:
    """Return how many equally weighted draws normalised log weights are worth."""
    return float(1 / np.exp(2 * log_weights).sum())


def resample(weights: Floats, count: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """Return ``count`` indices in proportion to the weights (systematic), in random order."""
    points = (rng.random() + np.arange(count)) / count
    cumulative = np.cumsum(weights)
    return rng.permutation(np.searchsorted(cumulative / cumulative[-1], points))
