"""The cost per unit and per unit of time of one cycle of each grade of PM.

Settings broadcast against the draws, which lie along the last axis.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.decisions.three_grade.curves import CLASSES, Curves

GRADES = ("I", "II", "III")
# The class whose failures each grade counts. Type I goes by the calendar.
COUNTED: dict[str, str | None] = {"I": None, "II": "moderate", "III": "major"}


@dataclass(frozen=True, eq=False)
class CostModel:
    """Curves, with the mean cost of a repair in each class and of a PM in each grade."""

    curves: Curves
    repair_costs: Sequence[Floats | float]
    pm_costs: Sequence[float]

    def cycle_length(self, grade: str, setting: Floats) -> Floats:
        """Return the age at which a new unit is expected to reach the setting."""
        counted = COUNTED[grade]
        return setting if counted is None else getattr(self.curves, counted).inverse(setting)

    def rate(self, grade: str, setting: Floats, lower: Sequence[float]) -> Floats:
        """Return a grade's cost rate, given the settings of the grades below it."""
        counted = COUNTED[grade]
        with np.errstate(over="ignore", invalid="ignore"):
            cycle_cost = self.pm_costs[GRADES.index(grade)] + sum(
                cost * self.curves.count(name, setting, by=counted)
                for name, cost in zip(CLASSES, self.repair_costs, strict=True)
            )
            if grade == "III":
                moderate = self.curves.count("moderate", setting, by=counted)
                cycle_cost = cycle_cost + self.pm_costs[1] * moderate / lower[1]
            rate = cycle_cost / self.cycle_length(grade, setting)
        # Only settings far beyond any optimum overflow.
        rate = np.where(np.isnan(rate), np.inf, rate)
        return rate if grade == "I" else rate + self.pm_costs[0] / lower[0]
