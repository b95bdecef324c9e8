"""Quasi-random standard normal scores, from which priors are drawn."""

import numpy as np
from scipy import special
from scipy.stats import qmc

from bayes_pm.arrays import Floats


def normal_scores(count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    """Return standard normal points that fill space evenly (scrambled Sobol), in random order."""
    points = qmc.Sobol(dimensions, rng=rng).random_base2((count - 1).bit_length())[:count]
    return special.ndtri(np.clip(rng.permutation(points), 1e-12, 1 - 1e-12))
