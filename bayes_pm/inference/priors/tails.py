"""The far tails of a distribution that can give only its density there.

PreliZ takes ``sf(x)`` as ``1 − cdf(x)`` and ``isf(q)`` as ``ppf(1 − q)``, which end at 1e-16. A
prior's table goes much further, so that data can overrule a prior that is badly wrong.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_pm.arrays import Floats

TAIL_MASS = 1e-7  # where `1 − q` still has nine digits
_STEPS = np.r_[0.0, np.geomspace(1e-3, 700.0, 6000)]


@dataclass(frozen=True)
class Tail:
    """Points ``origin + distance·exp(steps)``, and the normal score of the mass beyond each."""

    origin: float
    distance: float
    steps: Floats
    scores: Floats

    @classmethod
    def integrate(
        cls, logpdf: Callable[[Floats], Floats], median: float, start: float, end: float
    ) -> "Tail":
        """Integrate a density from ``start``, beyond which lies `TAIL_MASS`, to its ``end``."""
        origin, steps = (end, -_STEPS) if np.isfinite(end) else (median, _STEPS)
        with np.errstate(all="ignore"):
            points = origin + (start - origin) * np.exp(steps)
            heights = logpdf(points) + steps
            usable = np.logical_and.accumulate(np.isfinite(heights) & (points != end))
            heights, steps = heights[usable], steps[usable]
            if len(steps) < 2:  # it starts within rounding of its end
                return cls(origin, start - origin, np.zeros(1), -special.ndtri([TAIL_MASS]))
            # Each piece is taken as exponential, which is exact for a power law.
            higher, fall = np.maximum(heights[1:], heights[:-1]), np.abs(np.diff(heights))
            pieces = higher + np.log(np.abs(np.diff(steps)) * special.exprel(-fall))
            beyond = np.logaddexp.accumulate(pieces[::-1])[::-1]
        scores = -special.ndtri_exp(beyond - beyond[0] + np.log(TAIL_MASS))
        return cls(origin, start - origin, steps[:-1], scores)

    def quantile(self, mass: Floats) -> Floats:
        """Return the points beyond which these probabilities lie."""
        steps = np.interp(-special.ndtri(mass), self.scores, self.steps)
        return self.origin + self.distance * np.exp(steps)

    def mass(self, x: Floats) -> Floats:
        """Return the probabilities beyond these points, which must lie in the tail."""
        with np.errstate(all="ignore"):
            steps = np.nan_to_num(np.log((x - self.origin) / self.distance), nan=np.inf)
        return special.ndtr(-np.interp(abs(steps), abs(self.steps), self.scores, right=np.inf))
