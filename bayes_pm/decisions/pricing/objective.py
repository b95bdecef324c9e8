"""What is to be made small, over what time, and for which units."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayes_pm.arguments import check_positive
from bayes_pm.arrays import Floats
from bayes_pm.decisions.pricing.cohort import Unit
from bayes_pm.display import number, per, span
from bayes_pm.errors import InputError

_FADED = 14.0  # costs discounted by exp(−14) no longer count


@dataclass(frozen=True, kw_only=True)
class Objective:
    """The keywords of `optimize` that define the problem; it describes them."""

    horizon: float | None = None
    start: str = "new"
    discount: float = 0.0
    unit: Unit = None
    goal: str = "cost"
    quantile: float | None = None
    cvar: float | None = None
    min_reliability: float | None = None

    def __post_init__(self) -> None:
        limits = {"horizon": math.inf, "quantile": 1, "cvar": 1, "min_reliability": 1}
        for name, below in limits.items():
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name), below)
        if self.discount != 0:
            check_positive("discount", self.discount)
        if self.goal not in ("cost", "availability"):
            raise InputError(f"goal is {self.goal!r}. Use 'cost' or 'availability'.")
        if self.quantile is not None and self.cvar is not None:
            raise InputError("Give quantile or cvar, not both.")
        if self.start == "now" and self.length == math.inf:
            raise InputError(
                "In the long run the present state is forgotten. With start='now', give a horizon "
                "or a discount rate."
            )

    @property
    def length(self) -> float:
        """How far ahead costs count."""
        return min(self.horizon or math.inf, _FADED / self.discount if self.discount else math.inf)

    @property
    def risk_averse(self) -> bool:
        return self.quantile is not None or self.cvar is not None

    def summarise(self, losses: Floats) -> float:
        """Reduce each draw's loss to the one number that is minimised."""
        if self.quantile is not None:
            return float(np.quantile(losses, self.quantile, method="inverted_cdf"))
        if self.cvar is not None:
            return float(np.sort(losses)[int(self.cvar * len(losses)) :].mean())
        return float(losses.mean())

    def period_in_words(self, time_unit: str | None) -> str:
        text = "in the long run"
        if self.horizon is not None:
            text = f"over {span(self.horizon, time_unit)} from {self.start}"
        elif self.discount:
            text = f"for ever from {self.start}"
        discounted = f", discounted at {number(self.discount)} {per(time_unit)}"
        return text + (discounted if self.discount else "")

    def aim_in_words(self) -> str:
        loss = "cost" if self.goal == "cost" else "downtime"
        text = f"expected {loss}"
        if self.quantile is not None:
            text = f"{100 * self.quantile:g}% quantile of {loss}"
        elif self.cvar is not None:
            text = f"mean {loss} in the worst {100 * (1 - self.cvar):.3g}% of draws"
        if self.min_reliability is not None:
            text += f" at a reliability of {100 * self.min_reliability:g}% or more"
        return text
