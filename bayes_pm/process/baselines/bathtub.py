"""Early failures and wear-out together: the sum of two Weibull hazards."""

from typing import Any

from bayes_pm.process.baselines.baseline import Baseline, Values
from bayes_pm.process.baselines.weibull import scale_times, weibull_hazard
from bayes_pm.process.parameter import POSITIVE, Parameter, lognormal


def _shape(median: float, **side: float) -> Parameter:
    prior = {"family": "Truncated", "parts": [lognormal(median, 0.6).prior], **side}
    return Parameter(prior, bounds=POSITIVE)


class Bathtub(Baseline):
    """A Weibull hazard that falls, plus one that rises.

    The default priors of the two shapes meet at 1, which keeps the parts from changing places.
    """

    name = "bathtub"
    parameters = {
        "shape_early": _shape(0.7, upper=1),
        "scale_early": lognormal(3, 1.5, time=1),
        "shape": _shape(2.5, lower=1),
        "scale": lognormal(1.5, 1.5, time=1),
    }

    def hazard(self, age: Any, shape_early: Any, scale_early: Any, shape: Any, scale: Any) -> Any:
        return weibull_hazard(age, shape_early, scale_early) + weibull_hazard(age, shape, scale)

    def cumulative_hazard(
        self, age: Any, shape_early: Any, scale_early: Any, shape: Any, scale: Any
    ) -> Any:
        return (age / scale_early) ** shape_early + (age / scale) ** shape

    def multiplied(self, values: Values, log_factor: Any) -> dict[str, Any]:
        return {
            f"scale{part}": scale_times(values[f"scale{part}"], values[f"shape{part}"], log_factor)
            for part in ("_early", "")
        }
