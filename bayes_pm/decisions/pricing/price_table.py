"""Lay costs out against the columns of a tally."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.decisions.policies import Plan
from bayes_pm.decisions.pricing.cohort import Cohort
from bayes_pm.decisions.pricing.costs import Costs
from bayes_pm.decisions.pricing.ensemble import Ensemble
from bayes_pm.errors import InputError


@dataclass(frozen=True, eq=False)
class PriceList:
    """Costs with each entry's value by draw, and the failure modes that are told apart."""

    costs: Costs
    values: Mapping[str, Floats]
    modes: tuple[str, ...]

    def of_mode(self, mode: str | None) -> tuple[Floats, Floats, Floats]:
        """Return by draw a failure's price with its downtime, that time, and a finding's price."""
        cm, duration, finding = (self.values[x] for x in self.costs.entries_of_mode(mode))
        return cm + self.values["downtime"] * duration, duration, finding

    def table(self, group: Cohort | Ensemble, plan: Plan) -> tuple[Floats, Floats]:
        """Return the price and the duration of each of `Tallies.counts`, by draw."""
        process, values = group.process, self.values
        if plan.replaces and "replace" not in values:
            raise InputError("This policy replaces the unit. Give Costs a replace=.")
        entries = {0: ("replace", "replace_duration")} if plan.replaces else {}
        for kind in plan.pm_types:
            position = process.pm_position(kind)
            named = process.pm_types[position - 1] if process.pm_types else kind
            entry = self.costs.entry_for("pm", named), self.costs.entry_for("pm_duration", named)
            if entries.setdefault(position + 1, entry) != entry:
                raise InputError(
                    "The model takes all types of PM as one, so it cannot weigh one against "
                    "another. Give each type its effect, as in Model(pm={'A': 'kijima2', ...})."
                )
        visits, count = len(process.effects) + 2, len(self.modes) * isinstance(group, Ensemble)
        table = np.zeros((2, len(values["setup"]), visits + 1 + 2 * count))
        table[0, :, visits] = values["setup"]
        # Each mode with the columns of its failures and its findings.
        columns: list[tuple[str | None, int, int]] = [
            (self.modes[k], visits + 1 + k, visits + 1 + count + k) for k in range(count)
        ]
        for mode, cm, finding in columns or [(next(iter(self.modes), None), 1, visits - 1)]:
            table[0, :, cm], table[1, :, cm], table[0, :, finding] = self.of_mode(mode)
        for column, (cost, duration) in entries.items():
            table[0, :, column] = values[cost] + values["downtime"] * values[duration]
            table[1, :, column] = values[duration]
        return table[0], table[1]
