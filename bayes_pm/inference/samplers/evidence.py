"""A model's marginal likelihood: bridged from its posterior's draws, or with none at hand."""

import numpy as np
from scipy import linalg, optimize, special, stats

from bayes_pm.arrays import Floats
from bayes_pm.inference.log_posterior import LogPosterior, values_from_scores
from bayes_pm.inference.mle.search import Search
from bayes_pm.inference.samplers.modes import find_modes, with_mass
from bayes_pm.inference.spec.structure import Structure

_WORK = 3_000_000  # intervals times draws, in one round
_MOST_DRAWS, _LEAST_DRAWS = 4_000, 40
_DEGREES_OF_FREEDOM = 5


def bridge(included: Floats, excluded: Floats) -> tuple[float, float]:
    """Return the log ratio of two densities' normalising constants, and its Monte Carlo error.

    The arguments are the log ratio of the densities under draws from the first and from the
    second: for a point's predictive density, its log-likelihood under the posteriors with it and
    without it. A plain average over the latter can hang on one draw; the bridge needs only overlap.
    """
    pooled = np.maximum(np.r_[included, excluded], np.median(included) - 1e3)
    odds, count = pooled + np.log(len(included) / len(excluded)), len(included)

    def imbalance(density: float) -> float:
        return special.logsumexp(special.log_expit(odds[count:] - density)) - special.logsumexp(
            special.log_expit(density - odds[:count])
        )

    density = optimize.brentq(imbalance, pooled.min() - 50, pooled.max() + 50)
    overlap = (special.expit(odds - density) * special.expit(density - odds)).sum()
    variance = 1 / max(overlap, 1e-12) - 1 / count - 1 / len(excluded)
    return density, float(np.sqrt(max(variance, 0.0)))


def bridged_evidence(
    target: LogPosterior, scores: Floats, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the log marginal likelihood and its standard error, by bridge sampling.

    Half of the draws shape a normal proposal and the other half are bridged to it.
    """
    shaping, kept = np.array_split(scores.reshape(-1, scores.shape[-1]), 2)
    count, size = kept.shape
    covariance = np.atleast_2d(np.cov(shaping.T))
    shrinkage = size / (size + count / 10)  # many latents leave correlations poorly estimated
    covariance = (1 - shrinkage) * covariance + shrinkage * np.diag(np.diag(covariance))
    mean, root = shaping.mean(axis=0), np.linalg.cholesky(covariance)

    def log_ratios(points: Floats) -> Floats:
        values = values_from_scores(target.structure, points, target.tables)
        age_weight = target.structure.derive(values, target.data).get("log_weight", np.zeros(1))
        whitened = linalg.solve_triangular(root, (points - mean).T, lower=True)
        proposal = -(whitened**2).sum(axis=0) / 2 - np.log(np.diag(root)).sum()
        return target.log_densities(points) + age_weight.sum(axis=-1) - proposal

    own, fresh = log_ratios(kept), log_ratios(mean + rng.normal(size=kept.shape) @ root.T)
    return bridge(own, np.where(np.isnan(fresh), -np.inf, fresh))


def sampled_evidence(structure: Structure, seed: int) -> tuple[float, float]:
    """Return the log marginal likelihood and its standard error.

    Adaptive importance sampling, for a model with no latent values.
    The value lacks a constant that depends on the log alone, so only differences mean anything.
    """
    target, rng = LogPosterior(structure), np.random.default_rng(seed)
    size = len(target.tables)
    draws = int(np.clip(_WORK // len(target.likelihood.widths), _LEAST_DRAWS, _MOST_DRAWS))
    modes = with_mass(find_modes(target, Search.of(target), rng))
    prior = stats.multivariate_normal(np.zeros(size))
    shapes = [(mode.scores, mode.spread) for mode in modes]

    for _ in range(2 if draws > 10 * _LEAST_DRAWS else 1):
        # A share drawn from the prior keeps the weights bounded.
        parts = [stats.multivariate_t(*shape, df=_DEGREES_OF_FREEDOM) for shape in shapes] + [prior]
        counts = rng.multinomial(draws, shares := np.r_[[0.9 / len(shapes)] * len(shapes), 0.1])
        scores = np.vstack(
            [p.rvs(n, random_state=rng) for p, n in zip(parts, counts, strict=True) if n]
        )
        proposal = special.logsumexp([p.logpdf(scores) for p in parts], axis=0, b=shares[:, None])
        ratios = target.log_densities(scores) + prior.logpdf(np.zeros(size)) - proposal
        total = special.logsumexp(ratios)
        if not np.isfinite(total):
            return np.nan, np.nan
        weights = np.exp(ratios - total)
        mean = weights @ scores
        learnt = mean, (weights * (scores - mean).T) @ (scores - mean) + 0.05 * shapes[0][1]
        shapes = shapes + [learnt] * 2 * len(shapes)
    return float(total - np.log(draws)), float(np.sqrt(max(weights @ weights - 1 / draws, 0)))
