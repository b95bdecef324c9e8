"""A normal approximation at the posterior mode, corrected by importance sampling."""

import numpy as np
from scipy import stats

from bayes_pm.inference.log_posterior import LogPosterior
from bayes_pm.inference.priors.scores import normal_scores
from bayes_pm.inference.samplers.importance import effective_draws, reliable_k, resample, smooth
from bayes_pm.inference.samplers.sample import Sample

# For each try: the proposal's degrees of freedom, its draws for each one kept, and the largest
# Pareto k. A quality pressed against its bound needs heavy tails. Later tries are judged more
# strictly, since one may pass by luck.
_ROUNDS = ((30, 1, 0.7), (4, 2, 0.35), (4, 4, 0.35))
_MIN_EFFICIENCY = 0.4
_LEAST_TO_LEARN = 5  # effective draws for each parameter, from which to shape a better proposal


def sample_laplace(target: LogPosterior, *, draws: int, seed: int) -> Sample | str:
    """Return one chain of resampled draws, or the reason why the approximation is poor."""
    if target.structure.latents:
        return "the model has latent values"
    rng = np.random.default_rng(seed)
    modes = target.modes(3, rng)
    mode, size = modes[0], modes.shape[1]
    precision = target.precision(mode)
    if not np.isfinite(precision).all() or np.linalg.eigvalsh(precision)[0] <= 0:
        return "the posterior has no rounded peak"
    if np.einsum("ij,jk,ik->i", modes - mode, precision, modes - mode).max() > 9:
        return "the posterior has more than one peak"

    centre, spread = mode, np.linalg.inv(precision)
    for degrees, multiple, most in _ROUNDS:
        proposal, count = stats.multivariate_t(centre, spread, df=degrees), multiple * draws
        normal = normal_scores(count, size, rng) @ np.linalg.cholesky(spread).T
        scores = centre + normal / np.sqrt(rng.chisquare(degrees, (count, 1)) / degrees)
        log_weights, k = smooth(target.log_densities(scores) - proposal.logpdf(scores))
        weights, effective = np.exp(log_weights), effective_draws(log_weights)
        if k <= min(most, reliable_k(draws)) and effective >= _MIN_EFFICIENCY * draws:
            settings = {"pareto_k": max(k, -9.0), "ess": min(effective, draws)}
            return Sample("laplace", scores[resample(weights, draws, rng)][None], settings=settings)
        if effective < _LEAST_TO_LEARN * size:
            break
        centre = weights @ scores
        spread = (weights * (scores - centre).T) @ (scores - centre)
    return f"its Pareto k is {k:.2f}, with {effective:.0f} effective draws of {count}"
