"""The Weibull hazard of a unit that is already some way along its curve when new."""

from typing import Any

import numpy as np

from bayes_pm.process.baselines.baseline import Baseline, Values
from bayes_pm.process.baselines.weibull import SCALE, SHAPE, scale_times, weibull_hazard
from bayes_pm.process.parameter import lognormal


class Weibull3(Baseline):
    """The Weibull hazard at ``age + shift``, as in the R package VAM."""

    name = "weibull3"
    parameters = {"shape": SHAPE, "scale": SCALE, "shift": lognormal(0.25, 1.5, time=1, neutral=0)}
    rising = {"shape": 1.0}

    def hazard(self, age: Any, shape: Any, scale: Any, shift: Any) -> Any:
        return weibull_hazard(age + shift, shape, scale)

    def cumulative_hazard(self, age: Any, shape: Any, scale: Any, shift: Any) -> Any:
        whole = ((age + shift) / scale) ** shape
        # Less the part before the shift, in a form that keeps its digits at a small age.
        return whole if shift == 0 else whole * -np.expm1(-shape * np.log1p(age / shift))

    def multiplied(self, values: Values, log_factor: Any) -> dict[str, Any]:
        return {"scale": scale_times(values["scale"], values["shape"], log_factor)}
