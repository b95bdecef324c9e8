"""NumPy access to the simulator: who is simulated, under what schedule, and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.parallel import in_threads, thread_count
from bayes_pm.process.catalogue import Process
from bayes_pm.process.compiled.quantiles import KNOTS
from bayes_pm.process.compiled.state import STATE_SIZE
from bayes_pm.process.kernels import paths
from bayes_pm.process.kernels.triggers import Triggers
from bayes_pm.process.log_likelihood import action_table, unit_table
from bayes_pm.turns import waiting

NO_TRIGGERS = Triggers(
    period=np.inf,
    restart=1.0,
    replace_at=np.inf,
    cycles=np.inf,
    failure_count=np.inf,
    failure_action=1.0,
    pm_action=1.0,
    delay=np.inf,
    slope=0.0,
    age_limit=np.inf,
    intensity_limit=np.inf,
    hazard_limit=np.inf,
    min_gap=0.0,
    watches=0.0,
    custom_rule=0.0,
    rule_settings=(0.0, 0.0, 0.0, 0.0),
)
_EVENT_BUFFER = 100_000
_WORTH_A_THREAD = 500  # paths


@dataclass(frozen=True, eq=False)
class Population:
    """Units to simulate, called jobs: one process, and a row of parameter values for each.

    Attributes
    ----------
    values : mapping of str to ndarray
        A value per job for each parameter and, optionally, ``log_multiplier``.
    scatter : mapping of str to (table, ndarray)
        Qualities drawn afresh at each action, as the table's entry at ``value + spread·normal``.
    """

    process: Process
    values: Mapping[str, Floats]
    scatter: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values[self.process.baseline_names[0]])

    def take(self, jobs: Any) -> "Population":
        scatter = {name: (table, spread[jobs]) for name, (table, spread) in self.scatter.items()}
        return Population(self.process, {n: v[jobs] for n, v in self.values.items()}, scatter)

    @cached_property
    def arrays(self) -> tuple[Any, ...]:
        """The kernel's view: actions, units, pools, scatter and its tables."""
        process = self.process
        slots = {name: slot for slot, name in enumerate(self.values)}
        pools = np.column_stack([*self.values.values(), *(s for _, s in self.scatter.values())])
        scatter = np.full((len(process.effects), 2, 2), -1, dtype=np.int64)
        for name, kind, position in process.qualities():
            if name in self.scatter:
                k = list(self.scatter).index(name)
                scatter[position, int(kind == "theta")] = k, len(slots) + k
        tables = np.reshape([table for table, _ in self.scatter.values()], (-1, KNOTS))
        actions = action_table(process, slots, np.arange(len(process.effects)))
        return (
            actions,
            unit_table(process, slots),
            np.array(pools, float, order="C"),
            scatter,
            tables,
        )


@dataclass(frozen=True, eq=False)
class Schedule:
    """Planned actions: rows of (date, action, observed), triggers, and the planner's model."""

    dates: Floats = field(default_factory=lambda: np.empty((0, 3)))
    triggers: Triggers = NO_TRIGGERS
    planner: Population | None = None


@dataclass(frozen=True, eq=False)
class Simulation:
    """A population under a schedule, from given starts to a given ending."""

    population: Population
    schedule: Schedule
    starts: Floats
    ending: int = paths.AT_HORIZON
    expected: bool = False  # add up the intensity instead of drawing failures; for minimal CM
    discount: float = 0.0
    max_failures: float = 2_000
    one_stream: bool = False  # every job meets the same random numbers

    @classmethod
    def from_new(
        cls, population: Population, schedule: Schedule, horizon: float, **options: Any
    ) -> "Simulation":
        """Start every job as a new unit."""
        memory = population.process.memory + (
            schedule.planner.process.memory if schedule.planner else 0
        )
        starts = np.zeros((1, paths.START_WIDTH + memory))
        starts[:, paths.END_OF_DATES] = len(schedule.dates)
        starts[:, paths.HORIZON] = horizon
        starts[:, paths.LAST_FAILURE] = np.inf
        return cls(population, schedule, starts, **options)

    def starting(self, columns: Mapping[int, Any]) -> "Simulation":
        """Give each job its own start. A two-dimensional value fills consecutive columns."""
        starts = np.array(
            np.broadcast_to(self.starts, (len(self.population), self.starts.shape[1])), order="C"
        )
        for column, value in columns.items():
            if np.ndim(value) == 2:
                starts[:, column : column + value.shape[1]] = value
            else:
                starts[:, column] = value
        return replace(self, starts=starts)

    def from_states(
        self, unit: tuple[Floats, Floats], planner: tuple[Floats, Floats] | None = None
    ) -> "Simulation":
        """Start each job from a state and its pieces, and likewise the planner's idea of it."""
        columns = {0: unit[0], paths.START_WIDTH: unit[1]}
        if planner is not None:
            columns |= {STATE_SIZE: planner[0], paths.START_WIDTH + unit[1].shape[1]: planner[1]}
        return self.starting(columns)

    def _run(self, seed: int, batches: int, each: int, room: int) -> tuple[Floats, list[Floats]]:
        planner = self.schedule.planner or self.population
        settings = [self.ending, self.expected, self.discount, self.max_failures, self.one_stream]
        triggers = self.schedule.triggers
        setup = (
            *self.population.arrays,
            *planner.arrays[:3],
            self.starts,
            np.ascontiguousarray(self.schedule.dates, dtype=float),
            np.array([*triggers[:-1], *triggers.rule_settings], dtype=float),
            np.array(settings, dtype=float),
        )
        width = paths.tally_width(len(self.population.process.effects))
        tallies = np.zeros((len(self.population), batches, width))

        def block(span: tuple[int, int], room: int = room) -> Floats:
            # Padded, so that threads do not share a cache line.
            scratch = np.empty(self.starts.shape[1] - paths.START_WIDTH + 16)[:-16]
            events = np.empty((room, 3))
            count = paths.run_paths(setup, np.uint64(seed), *span, each, scratch, tallies, events)
            if 0 < room < count:
                tallies.reshape(-1, width)[slice(*span)] = 0.0
                return block(span, count)
            return events[:count]

        total = len(self.population) * batches
        blocks = min(max(total * each // _WORTH_A_THREAD, 1), 16 * thread_count(), total)
        cuts = np.linspace(0, total, blocks + 1).astype(int).tolist()
        with waiting():
            return tallies, in_threads(block, list(pairwise(cuts)))

    def tally(self, seed: int, batches: int = 1, each: int = 1) -> Floats:
        """Return means per path, by job, batch and tally column, with ``each`` paths a batch."""
        return self._run(seed, batches, each, 0)[0] / each

    def record(self, seed: int, each: int = 1) -> tuple[Floats, Floats]:
        """Return rows of (path, time, kind), in order, and the tally for each job.

        Job ``j`` has the paths from ``j·each`` on.
        """
        tallies, events = self._run(seed, 1, each, _EVENT_BUFFER)
        return np.concatenate(events), tallies[:, 0] / each
