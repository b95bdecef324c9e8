"""Importance sampling from a mixture that learns the posterior's shape, for a first look at many.

This is adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert, 2012). It takes a
tenth of the work of NUTS, and suits skewed peaks, several of them, and a swing.
"""

import numpy as np
from scipy import special

from bayes_pm.arrays import Floats
from bayes_pm.inference.climbing import ROUGH, Slope
from bayes_pm.inference.log_posterior import LogPosterior
from bayes_pm.inference.samplers.escalation import Attempt
from bayes_pm.inference.samplers.importance import effective_draws, resample, smooth
from bayes_pm.inference.samplers.modes import Mode, with_mass
from bayes_pm.inference.samplers.periods import StandardisedPeriods
from bayes_pm.inference.samplers.sample import Sample

_ROUNDS = 50
# As shares of the draws that are kept: those proposed in a round, and the effective ones.
_EACH, _WANTED, _LEAST = 0.6, 0.5, 0.15
_USUAL_DRAWS = 1000  # the shares are of no fewer
_DEGREES = 8
_MOST_K = 0.7
_POOR = 0.1  # a first round's effective share, below which its weights are too few to learn from


class _Student:
    """A multivariate Student's t. SciPy's spends more on its checks than on its arithmetic."""

    def __init__(self, centre: Floats, shape: Floats) -> None:
        self.centre, self.shape = centre, shape
        values, vectors = np.linalg.eigh(shape)
        widths = np.sqrt(np.maximum(values, 1e-12 * values[-1]))
        self._root, self._whitening = (vectors * widths).T, vectors / widths
        self._log_volume = np.log(widths).sum()

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        stretch = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        return self.centre + stretch * rng.standard_normal((count, len(self.centre))) @ self._root

    def log_density(self, points: Floats) -> Floats:
        """Less a constant that all of one dimension share."""
        standard = (points - self.centre) @ self._whitening
        distances = np.einsum("ij,ij->i", standard, standard)
        return (
            -(_DEGREES + len(self.centre)) / 2 * np.log1p(distances / _DEGREES) - self._log_volume
        )


class AdaptiveImportance:
    """Gives one chain of resampled draws, from a Student's t about each mode."""

    def __init__(self, target: LogPosterior, modes: list[Mode], draws: int, seed: int) -> None:
        self._target, self._modes, self._draws = target, with_mass(modes), draws
        self._rng = np.random.default_rng(seed)

    def _peak(self, periods: StandardisedPeriods, mode: Mode) -> _Student:
        shape = np.eye(self._target.size)
        shape[: len(mode.scores), : len(mode.scores)] = mode.spread
        slope = Slope(periods.log_density_and_gradient)
        centre = slope.climb(periods.start(mode.scores), until=ROUGH).point
        return _Student(*slope.peak_across(centre, shape, self._rng))

    def _refitted(self, part: _Student, points: Floats, weights: Floats) -> _Student:
        """Move a part to the moments of its points, as far as their effective number allows."""
        if not weights.sum() > 1e-6:
            return part
        weights = weights / weights.sum()
        count, size = 1 / (weights @ weights), len(part.centre)
        centre = part.centre + count / (count + 2) * (weights @ points - part.centre)
        spread = (weights * (points - centre).T) @ (points - centre)
        return _Student(centre, part.shape + count / (count + 3 * size) * (spread - part.shape))

    def __call__(self, effort: int) -> Attempt:
        target, structure = self._target, self._target.structure
        if len(structure.latents) > bool(structure.calendar):
            return Attempt(None, "the model has latent values")
        periods = StandardisedPeriods(target, self._modes[0].scores) if structure.latents else None
        parts = [
            self._peak(periods, mode) if periods else _Student(mode.scores, mode.spread)
            for mode in self._modes
        ]
        used: list[_Student] = []
        size = max(self._draws, _USUAL_DRAWS)
        points, heights, proposed = np.empty((0, target.size)), np.empty(0), np.empty(0)
        for done in range(_ROUNDS):
            each = max(int(_EACH * size) // len(parts), 2)
            fresh = np.vstack([part.draw(each, self._rng) for part in parts])
            points = np.vstack([points, fresh])
            heights = np.r_[heights, (periods or target).log_densities(fresh)]
            # Every point is weighed against all proposals so far, so that none is wasted.
            earlier = [np.full(len(fresh), -np.inf), *(part.log_density(fresh) for part in used)]
            latest, used = np.array([part.log_density(points) for part in parts]), used + parts
            proposed = np.logaddexp.reduce([np.r_[proposed, np.logaddexp.reduce(earlier)], *latest])
            log_weights, k = smooth(heights - proposed)
            weights, effective = np.exp(log_weights), effective_draws(log_weights)
            if effective >= _WANTED * size and k <= _MOST_K:
                break
            if not (done or periods) and effective < _POOR * len(points):
                peaks = [
                    target.slope.peak_across(m.scores, m.spread, self._rng) for m in self._modes
                ]
                parts = [_Student(*peak) for peak in peaks]
                continue
            shares = special.softmax(latest, axis=0) * weights
            parts = [self._refitted(p, points, w) for p, w in zip(parts, shares, strict=True)]
        if not (effective >= _LEAST * size and k <= _MOST_K):
            return Attempt(None, f"its Pareto k is {k:.2f}, with {effective:.0f} effective draws")
        kept = points[resample(weights, self._draws, self._rng)]
        settings = {"pareto_k": max(k, -9.0), "ess": min(effective, self._draws)}
        return Attempt(
            Sample(
                "laplace", (periods.scores(kept)[0] if periods else kept)[None], settings=settings
            )
        )
