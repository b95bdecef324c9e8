"""Climb to the nearest summit of a log density."""

from typing import Any

import numpy as np
from scipy import optimize

from bayes_pm.arrays import Floats
from bayes_pm.parallel import serial_linear_algebra

_NEARBY_STEPS = 20  # more would only crawl along a kink


def climb(
    function: Any, start: Floats, bounds: Any = None, rough: bool = False, most_steps: int = 300
) -> tuple[float, Floats]:
    """Maximise a function that returns value and gradient, and may fall off cliffs to −inf.

    A ``rough`` climb finds the height to about a hundredth.
    """
    ceiling = function(start)[0]

    def depth(x: Floats) -> tuple[float, Floats]:
        # Exponential walls defeat a line search, so anything below the start is compressed.
        value, gradient = function(x)
        drop = min(ceiling - value, 1e300)
        return (drop, -gradient) if drop <= 0 else (np.log1p(drop), -gradient / (1 + drop))

    if not np.isfinite(ceiling):
        return -np.inf, start
    with np.errstate(all="ignore"), serial_linear_algebra():
        options = {
            "ftol": 1e-13,
            "gtol": 0.03 if rough else 1e-4,
            "maxiter": most_steps,
            "maxcor": 20 if rough else 10,
        }
        result = optimize.minimize(
            depth, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
    return function(result.x)[0], result.x


def climb_nearby(function: Any, centre: Floats, spread: Floats) -> tuple[float, Floats]:
    """`climb` a function that is like one with this peak, in units that make the peak round."""
    root = np.linalg.cholesky(spread)

    def whitened(x: Floats) -> tuple[float, Floats]:
        value, gradient = function(centre + root @ x)
        return value, gradient @ root

    height, top = climb(whitened, np.zeros(len(centre)), rough=True, most_steps=_NEARBY_STEPS)
    return height, centre + root @ top
