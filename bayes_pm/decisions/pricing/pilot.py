"""Learn from a few paths what a plan would take to simulate."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, fields

import numpy as np

from bayes_pm.decisions.policies import Plan
from bayes_pm.decisions.pricing.estimate import work_of
from bayes_pm.decisions.pricing.long_run import NoLongRunRate
from bayes_pm.decisions.pricing.mode_tallies import AllModes
from bayes_pm.decisions.pricing.objective import Objective
from bayes_pm.decisions.pricing.tallies import Cohorts

_TIMES = ("period", "replace_at", "delay", "age_limit")


@dataclass(frozen=True, eq=False)
class Pilot:
    """Follows a few draws along one path each, once for all plans that are much alike."""

    groups: Cohorts | AllModes
    objective: Objective
    _events: dict[Hashable, float] = field(default_factory=dict)

    def path_events(self, plan: Plan) -> float:
        """Return roughly the number of events on a path; 0 if the plan is not simulated."""
        key = self._likeness(plan)
        if key not in self._events:
            try:
                count = len(self.groups.members)
                tallied = self.groups.tallies(plan, self.objective, [0] * count, [1] * count, False)
                self._events[key] = float(np.concatenate([work_of(t) for _, t in tallied]).mean())
            except NoLongRunRate:
                self._events[key] = 0.0
        return self._events[key]

    def _likeness(self, plan: Plan) -> Hashable:
        """The plan with its times rounded to half octaves of a typical life."""

        def rounded(time: float) -> float:
            return (
                round(2 * math.log2(time / self.groups.members[0].life))
                if 0 < time < math.inf
                else time
            )

        coarse = {entry.name: getattr(plan, entry.name) for entry in fields(plan)}
        coarse |= {name: rounded(getattr(plan, name)) for name in _TIMES}
        coarse["dates"] = tuple((rounded(time), kind) for time, kind in plan.dates)
        return plan.pm_types, *coarse.values()
