"""The posterior's modes, found from the likelihood's own summits and from the prior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayes_pm.arrays import Floats
from bayes_pm.errors import InputError
from bayes_pm.inference.climbing import CLOSE
from bayes_pm.inference.log_posterior import LARGE_LOG, LogPosterior
from bayes_pm.inference.mle.search import Search
from bayes_pm.inference.priors.scores import normal_scores
from bayes_pm.process.compiled.quantiles import SCORES

NEGLIGIBLE = 5.0  # this far below the main mode in log mass, which is under 1% of it
_REACHES = (3.0, 5.0, np.inf)  # in normal scores
_SEGMENT = np.linspace(0, 1, 10)[1:-1, None]
_VALLEY = 0.5  # in log density; a shallower dip does not part two modes


@dataclass(frozen=True, eq=False)
class Mode:
    """A summit of the scalars' posterior, and the normal approximation there."""

    scores: Floats
    height: float
    precision: Floats

    @cached_property
    def spread(self) -> Floats:
        """The covariance that the curvature suggests, never wider than the prior's."""
        values, vectors = np.linalg.eigh(self.precision)
        return (vectors / np.maximum(values, 1.0)) @ vectors.T

    @cached_property
    def log_mass(self) -> float:
        return self.height + np.linalg.slogdet(self.spread)[1] / 2

    def share_of(self, draws: Floats) -> float:
        """Estimate the share of the draws that belong here, from those in its inner half."""
        offsets = draws - self.scores
        distances = (offsets @ np.linalg.inv(self.spread) * offsets).sum(axis=-1)
        return 2 * float(np.mean(distances < special.chdtri(len(self.scores), 0.5)))


def _likelihood_starts(target: LogPosterior, search: Search) -> list[Floats]:
    """Return the likelihood's distinct summits as scores of the priors."""
    starts = []
    for summit in search.distinct():
        scalars = search.surface.scalars(summit.point[None])[0]
        scores = np.array(
            [np.interp(x, t, SCORES) for x, t in zip(scalars, target.tables, strict=True)]
        )
        scores *= [name in search.surface.names for name in target.structure.parameters]
        # A summit on a bound has an infinite score, from which the prior would hurl a climb.
        choices = np.array([scores.clip(-reach, reach) for reach in _REACHES])
        starts.append(choices[np.argmax(target.log_densities(choices))])
    return starts


def _parted(target: LogPosterior, higher: Floats, lower: Floats, height: float) -> bool:
    if np.abs(higher - lower).max() < 1e-3:
        return False
    between = target.log_densities(lower + _SEGMENT * (higher - lower))
    return bool(between.min() < height - _VALLEY)


def find_modes(target: LogPosterior, search: Search, rng: np.random.Generator) -> list[Mode]:
    """Return the modes with latents at zero, the one with most mass first.

    Climbs begin at each summit of the likelihood. A firm prior makes modes of its own, so they go
    on from the best prior draws until one of those ends at the highest point known before it.
    """
    slope = target.slope
    summits = [slope.climb(start, until=CLOSE) for start in _likelihood_starts(target, search)]
    many, climbs = (128, 4) if len(target.likelihood.widths) < LARGE_LOG else (32, 2)
    draws = normal_scores(many, len(target.tables), rng)
    starts = np.vstack([np.zeros(len(target.tables)), draws, draws[:16] / 100])
    for start in starts[np.argsort(-target.log_densities(starts))[:climbs]]:
        known = max((height for height, _ in summits), default=-np.inf)
        summits.append(slope.climb(start, until=CLOSE))
        if np.isfinite(known) and abs(summits[-1][0] - known) < 1e-3:
            break

    modes: list[Mode] = []
    for height, scores in sorted(summits, key=lambda summit: -summit[0]):
        if np.isfinite(height) and all(_parted(target, m.scores, scores, height) for m in modes):
            modes.append(Mode(scores, height, slope.precision(scores)))
    if not modes:
        raise InputError(
            f"The log is impossible under every value tried for {target.structure.model.label}. "
            "Check the fixed parameters, and that the priors are in the log's time unit."
        )
    return sorted(modes, key=lambda mode: -mode.log_mass)


def with_mass(modes: list[Mode]) -> list[Mode]:
    """Keep the modes that hold a share of the posterior."""
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - NEGLIGIBLE]
