"""A normal approximation at the posterior mode, corrected by importance sampling."""

import numpy as np
from scipy import stats

from bayes_pm.inference.log_posterior import LogPosterior
from bayes_pm.inference.priors.scores import normal_scores
from bayes_pm.inference.samplers.escalation import Attempt
from bayes_pm.inference.samplers.importance import effective_draws, reliable_k, resample, smooth
from bayes_pm.inference.samplers.modes import Mode, with_mass
from bayes_pm.inference.samplers.sample import Sample

_MIN_EFFICIENCY = 0.4
_LEAST_TO_LEARN = 5  # effective draws for each parameter, from which to shape a better proposal


class Laplace:
    """Gives one chain of resampled draws. Each attempt shapes the proposal of the next."""

    def __init__(self, target: LogPosterior, modes: list[Mode], draws: int, seed: int) -> None:
        self._target, self._modes, self._draws = target, modes, draws
        self._centre, self._rng = modes[0].scores, np.random.default_rng(seed)
        self._spread = modes[0].spread

    def _obstacle(self) -> str:
        if self._target.structure.latents:
            return "the model has latent values"
        if len(with_mass(self._modes)) > 1:
            return "the posterior has more than one peak"
        if np.linalg.eigvalsh(self._modes[0].precision)[0] <= 0:
            return "the posterior has no rounded peak"
        return ""

    def __call__(self, effort: int) -> Attempt:
        """Propose ``effort`` draws for each one that is kept."""
        if obstacle := self._obstacle():
            return Attempt(None, obstacle)
        # A quality pressed against its bound needs heavy tails. A further try is judged more
        # strictly, since one of several may pass by luck.
        degrees, most = (30, 0.7) if effort == 1 else (4, 0.35)
        draws, rng, size = self._draws, self._rng, len(self._centre)
        count, proposal = effort * draws, stats.multivariate_t(df=degrees, shape=np.eye(size))
        standard = normal_scores(count, size, rng)
        standard /= np.sqrt(rng.chisquare(degrees, (count, 1)) / degrees)
        scores = self._centre + standard @ np.linalg.cholesky(self._spread).T
        log_weights, k = smooth(self._target.log_densities(scores) - proposal.logpdf(standard))
        weights, effective = np.exp(log_weights), effective_draws(log_weights)
        if k <= min(most, reliable_k(draws)) and effective >= _MIN_EFFICIENCY * draws:
            settings = {"pareto_k": max(k, -9.0), "ess": min(effective, draws)}
            kept = scores[resample(weights, draws, rng)]
            return Attempt(Sample("laplace", kept[None], settings=settings))
        self._centre = weights @ scores
        self._spread = (weights * (scores - self._centre).T) @ (scores - self._centre)
        fault = f"its Pareto k is {k:.2f}, with {effective:.0f} effective draws of {count}"
        return Attempt(None, fault, mendable=effective >= _LEAST_TO_LEARN * size)
