"""Coordinates in which a posterior with a swing is near to normal."""

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.inference.log_posterior import LogPosterior
from bayes_pm.process.compiled.quantiles import quantiles_and_slopes

_STEP = 1e-5


class StandardisedPeriods:
    """The scalars' scores, and then each period's level against its mean and spread given those.

    A period's own score and the size of the swing form a funnel, since the log pins down their
    product. Any guess at the mean and spread gives the same posterior; a good one has no funnel.
    """

    def __init__(self, target: LogPosterior, near: Floats) -> None:
        self._target, self._scalars = target, len(target.tables)
        self._column = list(target.structure.parameters).index("swing_sd")
        point = self.start(near)
        sd = self._sd(point[None])[0]
        self._pull = target.log_density_and_gradient(point)[1][self._scalars :] / sd
        curvature = np.diag(target.slope.precision(point))[self._scalars :]
        self._information = np.maximum(curvature - 1, 0) / sd**2

    def start(self, scalars: Floats) -> Floats:
        return np.r_[scalars, np.zeros(self._target.size - self._scalars)]

    def _sd(self, points: Floats) -> Floats:
        values = quantiles_and_slopes(self._target.tables, points[:, : self._scalars])[0]
        return values[:, [self._column]]

    def scores(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the sampler's usual scores for rows of points, and the log of the Jacobian."""
        sd = self._sd(points)
        share = 1 / (1 + self._information * sd**2)
        own = share * sd * self._pull + np.sqrt(share) * points[:, self._scalars :]
        return np.hstack([points[:, : self._scalars], own]), np.log(share).sum(axis=1) / 2

    def log_densities(self, points: Floats) -> Floats:
        scores, log_jacobian = self.scores(points)
        return self._target.log_densities(scores) + log_jacobian

    def log_density_and_gradient(self, point: Floats) -> tuple[float, Floats]:
        steps = _STEP * np.eye(len(point))
        scores, log_jacobian = self.scores(np.vstack([point, point + steps, point - steps]))
        height, gradient = self._target.log_density_and_gradient(scores[0])
        change = np.subtract(*np.split(scores[1:] @ gradient + log_jacobian[1:], 2))
        return height + log_jacobian[0], change / (2 * _STEP)
