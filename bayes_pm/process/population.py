"""The units that a simulation follows, and their tables for the kernel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_pm.arrays import Floats, Integers
from bayes_pm.process.compiled.quantiles import KNOTS, quantiles_and_slopes
from bayes_pm.process.effects.action import MOST_QUALITIES
from bayes_pm.process.kernels.course import Course
from bayes_pm.process.kernels.setup import Fleet, Scatter
from bayes_pm.process.log_likelihood import action_table, unit_table
from bayes_pm.process.process import Process

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)


@dataclass(frozen=True, eq=False)
class Population:
    """Units to simulate, called jobs: one process, and a row of parameter values for each.

    Attributes
    ----------
    values : mapping of str to ndarray
        A value per job for each parameter and, optionally, ``log_multiplier``.
    scatter : mapping of str to (table, ndarray)
        Qualities drawn afresh at each action, as the table's entry at ``value + spread·normal``.
    swing_period : float
        The length of the periods of a swing, which ``fleet_size`` jobs in a row share.
    course : Course or None
        How covariates change each job's intensity as its path goes on.
    """

    process: Process
    values: Mapping[str, Floats]
    scatter: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    swing_period: float = np.inf
    fleet_size: int = 1
    course: Course | None = None

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    @cached_property
    def ends(self) -> Integers:
        """Where the jobs of each model end."""
        return np.array([len(self)])

    @property
    def memory(self) -> int:
        return self.process.memory

    def take(self, jobs: Any) -> "Population":
        scatter = {name: (table, spread[jobs]) for name, (table, spread) in self.scatter.items()}
        course = self.course and self.course._replace(jobs=self.course.jobs[jobs])
        values = {name: own[jobs] for name, own in self.values.items()}
        return replace(self, values=values, scatter=scatter, course=course)

    def describe(self, job: int) -> str:
        """Name the process, and one job's values."""
        parts = ", ".join(part.name for part in (self.process.baseline, *self.process.effects))
        return f"{parts}, at " + ", ".join(f"{n}={x[job]:.4g}" for n, x in self.values.items())

    def mean_value(self, name: str) -> Floats:
        """Return each job's value of a parameter, or its mean if it is drawn at each action."""
        if name not in self.scatter:
            return self.values[name]
        table, spread = self.scatter[name]
        scores = self.values[name][:, None] + spread[:, None] * _NODES
        return quantiles_and_slopes(table, scores)[0] @ _WEIGHTS / _WEIGHTS.sum()

    @cached_property
    def records(self) -> tuple[Fleet, Scatter]:
        """The kernel's view."""
        process = self.process
        slots = {name: slot for slot, name in enumerate(self.values)}
        pools = np.column_stack([*self.values.values(), *(s for _, s in self.scatter.values())])
        rows = np.full((len(process.effects), MOST_QUALITIES), -1, dtype=np.int64)
        for name, symbol, position in process.qualities():
            if name in self.scatter:
                place = process.effects[position].place_of(symbol)
                rows[position, place] = list(self.scatter).index(name)
        tables = np.array([table for table, _ in self.scatter.values()], float).reshape(-1, KNOTS)
        actions = action_table(process, slots, np.arange(len(process.effects)))
        pools = np.array(pools, float, order="C")
        units = unit_table(process, slots, in_steps=self.course is not None)
        fleet = Fleet(actions, units, pools, process.memory)
        return fleet, Scatter(rows, rows + len(slots), tables)


@dataclass(frozen=True, eq=False)
class MixedPopulation(Population):
    """The populations of several models, end to end, to be simulated in one call.

    They have the same types of PM, for which ``process`` stands, and neither scatter nor a course.
    """

    parts: Sequence[Population] = ()

    @classmethod
    def of(cls, parts: Sequence[Population]) -> "MixedPopulation":
        first = parts[0]
        return cls(first.process, {}, {}, first.swing_period, first.fleet_size, None, parts)

    def __len__(self) -> int:
        return int(self.ends[-1])

    @cached_property
    def ends(self) -> Integers:
        return np.cumsum([len(part) for part in self.parts])

    @property
    def memory(self) -> int:
        return self.records[0].memory

    def describe(self, job: int) -> str:
        model = int(np.searchsorted(self.ends, job, "right"))
        return self.parts[model].describe(job - self.ends[model] + len(self.parts[model]))

    @cached_property
    def records(self) -> tuple[Fleet, Scatter]:
        actions, units, pools, memories = zip(*(x.records[0] for x in self.parts), strict=True)
        joined = np.zeros((len(self), max(own.shape[1] for own in pools)))
        for end, own in zip(self.ends, pools, strict=True):
            joined[end - len(own) : end, : own.shape[1]] = own
        fleet = Fleet(np.vstack(actions), np.vstack(units), joined, max(memories))
        return fleet, self.parts[0].records[1]
