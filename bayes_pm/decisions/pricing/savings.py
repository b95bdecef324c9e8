"""What one policy saves over another under each draw, without the simulation's noise."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.decisions.policies import Policy
from bayes_pm.decisions.pricing.estimate import Estimate
from bayes_pm.decisions.pricing.problem import Problem
from bayes_pm.process.steady_state.long_run import NoLongRunRate

LIKELY = 0.9
_PATHS, _ENOUGH = 32, 8  # for each draw; draws of one model


@dataclass(frozen=True, eq=False)
class Pricing:
    """Prices policies on the same draws, twice each, so that noise can be told from spread."""

    problem: Problem
    events: float

    @classmethod
    def around(cls, small: Problem, policy: Policy, events: float) -> Pricing:
        """Spend about so many events on each policy that is like this one."""
        return cls(small.sized(policy, events / 2, least_paths=_PATHS // 2, seed=7), events)

    def price(self, policy: Policy, patient: bool = True) -> list[Estimate]:
        """Return two independent estimates, or none if there is no long-run rate.

        Unless ``patient``, the paths that seem to run away are not followed further.
        """
        estimates = self.problem.patient_estimates if patient else self.problem.estimates_within
        try:
            return estimates(policy, self.events, streams=2)
        except NoLongRunRate:
            return []

    def saving(self, chosen: list[Estimate], rival: list[Estimate]) -> Floats:
        """Return the rival's cost less the chosen one's, by draw; NaN if either has none."""
        if not (chosen and rival):
            return np.array([math.nan])
        with np.errstate(invalid="ignore"):
            first, second = (b.true_cost - a.true_cost for a, b in zip(chosen, rival, strict=True))
            return np.concatenate([denoised(first[at], second[at]) for at in self.problem.places])


def denoised(first: Floats, second: Floats) -> Floats:
    """Average two noisy copies of one model's values, and take out the spread that is surely noise.

    The true variance is their covariance. Where noise drowns that, its upper limit is kept.
    """
    values = (first + second) / 2
    if len(values) < _ENOUGH or not np.isfinite(values).all() or not values.var() > 0:
        return values
    products = (first - first.mean()) * (second - second.mean())
    most = max(products.mean(), 0) + 2 * products.std() / math.sqrt(len(values))
    return values.mean() + math.sqrt(min(most / values.var(), 1)) * (values - values.mean())


def central(draws: Floats) -> tuple[float, float]:
    """Return the equal-tailed 90% interval."""
    low, high = np.quantile(draws, [0.05, 0.95], method="inverted_cdf")
    return float(low), float(high)
