"""What trials are worth to a fleet, in money, against simply going on recording."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.decisions.trials.cost_table import CostTable
from bayes_pm.decisions.trials.simulated_trials import Arm, Sample
from bayes_pm.decisions.trials.summaries import features_of


@dataclass(frozen=True, eq=False)
class FleetWorth:
    """Simulated futures of a fleet, in which the first units may be taken for a trial.

    Attributes
    ----------
    control : Arm
        What units do unless they are in a trial.
    sizes : list of int
        The numbers of units that a trial may take, in order.
    watched : int
        How many of the fleet's units are simulated.
    """

    table: CostTable
    control: Arm
    sizes: list[int]
    watched: int
    fleet_size: int
    remaining_life: float
    sample: Sample

    def time_between(self, start: float, end: float) -> float:
        """Return the length of a stretch of the future, discounted."""
        rate = self.table.problem.objective.discount
        return (math.exp(-rate * start) - math.exp(-rate * end)) / rate if rate else end - start

    @cached_property
    def _usual(self) -> Floats:
        sizes = sorted({*self.sizes, self.watched})
        return self.control.counts(self.table.problem, self.sample, sizes)

    def counts(self, arm: Arm) -> Floats:
        """Return the records of the units that a trial takes, for each size and duration."""
        return arm.counts(self.table.problem, self.sample, self.sizes, self.watched)

    def _money(self, features: Floats, when: int) -> Floats:
        left = self.time_between(self.control.durations[when], self.remaining_life)
        return self.fleet_size * left * self.sample.savings(self.table, features)

    def of_waiting(self, when: int) -> Floats:
        """Return, by draw, the saving from deciding at one of the durations, with no trial."""
        return self._money(features_of(self._usual[:, :, -1, when]), when)

    def of_trial(self, counts: Floats, size: int, when: int) -> Floats:
        """Return the same with a trial, whose records stand beside those of the other units."""
        others = self._usual[:, :, -1, when] - self._usual[:, :, size, when]
        arms = [features_of(counts[:, :, size, when]), features_of(others)]
        return self._money(np.concatenate(arms, axis=-1), when)
