"""The hazard of a lognormal life, which rises to a peak and then falls."""

import math
from typing import Any

import numpy as np
from scipy import special

from bayes_pm.arrays import Floats
from bayes_pm.process.baselines.baseline import Baseline, Roles, Values
from bayes_pm.process.parameter import lognormal


class LogNormal(Baseline):
    """The logarithm of a new unit's life is normal, about ``log(median)`` with sd ``sigma``."""

    name = "lognormal"
    parameters = {"median": lognormal(1, 1.5, time=1), "sigma": lognormal(0.8, 0.6)}
    life_roles = Roles(level="median", wear="sigma")

    def hazard(self, age: Any, median: Any, sigma: Any) -> Any:
        if age <= 0 or age == math.inf:
            return 0.0
        log_density = -((np.log(age / median) / sigma) ** 2) / 2 - math.log(2 * math.pi) / 2
        return np.exp(log_density + self.cumulative_hazard(age, median, sigma)) / (sigma * age)

    def cumulative_hazard(self, age: Any, median: Any, sigma: Any) -> Any:
        return -special.log_ndtr(-np.log(age / median) / sigma)

    def typical_life(self, values: Values) -> float:
        return float(values["median"] * np.exp(values["sigma"] * special.ndtri(-math.expm1(-1))))

    def log_life(self, share: float | None, log_level: Floats, wear: Floats) -> Floats:
        return log_level + wear * (wear / 2 if share is None else special.ndtri(share))
