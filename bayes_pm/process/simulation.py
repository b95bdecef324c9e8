"""NumPy access to the simulator: a population under a schedule, and what comes out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_pm.arrays import Floats
from bayes_pm.errors import InputError
from bayes_pm.process.compiled.state import State
from bayes_pm.process.kernels import setup
from bayes_pm.process.kernels.course import NO_COURSE
from bayes_pm.process.kernels.paths import run_paths
from bayes_pm.process.kernels.rules import Rule, UnitView, compiled_rule
from bayes_pm.process.kernels.setup import DATE, EVENT, Options, Place, Setup
from bayes_pm.process.kernels.tally import IMPOSSIBLE, tally_width
from bayes_pm.process.kernels.triggers import Triggers
from bayes_pm.process.log_likelihood import Ends
from bayes_pm.process.population import Population
from bayes_pm.threads import in_threads, thread_count

type Events = NDArray[np.void]  # of the type `EVENT`
type Seeds = int | Sequence[int]  # one for each model of the population

# Room for events: for each path, and the least and most for a block. Memory that is not written
# costs nothing, but a block that runs out is simulated again.
_EVENT_ROOM = 1_000, 100_000, 4_000_000
_WORTH_A_THREAD = 250  # paths
_BLOCKS = 4  # for each thread: enough to even out the work, and each must win the GIL back


def planned_dates(times: ArrayLike, actions: ArrayLike, observed: ArrayLike = True) -> Any:
    """Lay out dates for a `Schedule`."""
    dates = np.zeros(np.shape(times), DATE)
    dates["time"], dates["action"], dates["observed"] = times, actions, observed
    return dates


@dataclass(frozen=True, eq=False)
class Schedule:
    """Planned actions: `planned_dates`, triggers, the planner's model and a rule of the user's."""

    dates: Any
    triggers: Triggers = Triggers()  # noqa: RUF009 (a tuple)
    planner: Population | None = None
    rule: Rule | None = None


@dataclass(frozen=True, eq=False)
class Simulation:
    """A population under a schedule, from given starts to a given ending."""

    population: Population
    schedule: Schedule
    starts: Floats
    ending: int = setup.AT_HORIZON
    expected: bool = False  # add up the intensity instead of drawing failures; for minimal CM
    discount: float = 0.0
    max_failures: float = 2_000
    one_stream: bool = False  # every job meets the same random numbers
    counts_beyond: bool = False  # as in `Options`; for minimal CM
    _event: ClassVar[np.dtype] = EVENT

    @classmethod
    def from_new(
        cls, population: Population, schedule: Schedule, horizon: float, **options: Any
    ) -> "Simulation":
        """Start every job as a new unit."""
        memory = population.memory + (schedule.planner.memory if schedule.planner else 0)
        starts = np.zeros((1, setup.PIECES + memory))
        place = Place(end_of_dates=len(schedule.dates), horizon=horizon)
        starts[:, setup.PLACE : setup.CONDITION] = place
        return cls(population, schedule, starts, **options)

    @property
    def tally_width(self) -> int:
        return tally_width(len(self.population.process.effects))

    def _with_columns(self, columns: Mapping[int, Any]) -> "Simulation":
        shape = len(self.population), self.starts.shape[1]
        starts = np.array(np.broadcast_to(self.starts, shape), order="C")
        for first, value in columns.items():
            block = value if np.ndim(value) == 2 else np.reshape(value, (-1, 1))
            starts[:, first : first + block.shape[1]] = block
        return replace(self, starts=starts)

    def placed(self, **fields: Any) -> "Simulation":
        """Give each job its own value of some fields of `Place`."""
        return self._with_columns(
            {setup.PLACE + Place._fields.index(n): x for n, x in fields.items()}
        )

    def aged(self, ages: Floats) -> "Simulation":
        """Start each job as a unit first seen at an age."""
        return self._with_columns({State._fields.index(name): ages for name in ("age", "clock")})

    def in_conditions(self, conditions: Floats) -> "Simulation":
        """Start each job's terms in a `Condition`."""
        return self._with_columns({setup.CONDITION: conditions})

    def from_states(self, unit: Ends, planner: Ends | None = None) -> "Simulation":
        """Start each job where a history ends, and likewise the planner's idea of it."""
        columns = {setup.STATE: unit.states, setup.PIECES: unit.pieces}
        if planner is not None:
            columns[setup.PLANNER_STATE] = planner.states
            columns[setup.PIECES + unit.pieces.shape[1]] = planner.pieces
        return self._with_columns(columns | {setup.CONDITION: unit.conditions})

    def _setup(self) -> Setup:
        schedule, rule = self.schedule, self.schedule.rule
        address = 0 if rule is None else compiled_rule(rule).guarded.address
        options = Options(
            self.ending,
            bool(self.expected),
            float(self.discount),
            float(self.max_failures),
            bool(self.one_stream),
            bool(self.counts_beyond),
            float(self.population.swing_period),
            self.population.fleet_size,
        )
        return Setup(
            *self.population.records,
            (schedule.planner or self.population).records[0],
            self.starts,
            schedule.dates,
            schedule.triggers._replace(rule_address=address),
            options,
            self.population.course or NO_COURSE,
        )

    def _raise_from_rule(self, seen: Floats) -> None:
        """Ask the rule again where it gave no time, so that its own error reaches its author."""
        if self.schedule.rule is not None and not np.isnan(seen[0]):
            unit, settings = UnitView(*seen.tolist()), self.schedule.triggers.rule_settings
            try:
                compiled_rule(self.schedule.rule).raising(unit, settings)
            except Exception as error:
                error.add_note(f"Raised by the policy's rule, for {unit} and settings {settings}.")
                raise

    def _kernel(self, given: Setup, seeds: NDArray[np.uint64]) -> Callable[..., int]:
        """Return what runs one block of paths."""
        return partial(run_paths, given, self.population.ends, seeds)

    def _parts_of(self, job: int) -> str:
        return self.population.describe(job)

    def _run(self, seed: Seeds, batches: int, each: int, keep: bool) -> tuple[Floats, list[Events]]:
        given, width = self._setup(), self.tally_width
        seeds = np.array(seed, np.uint64, ndmin=1)
        tallies = np.zeros((len(self.population), batches, width))

        def block(span: tuple[int, int], room: int = 0) -> Events:
            if keep and not room:
                room = int(np.clip(_EVENT_ROOM[0] * each * (span[1] - span[0]), *_EVENT_ROOM[1:]))
            # Padded, so that threads do not share a cache line.
            scratch = np.empty(self.starts.shape[1] - setup.PIECES + 16)[:-16]
            events, refused = np.empty(room, self._event), np.full(len(UnitView._fields), np.nan)
            count = self._kernel(given, seeds)(*span, each, scratch, refused, tallies, events)
            self._raise_from_rule(refused)
            if 0 < room < count:
                tallies.reshape(-1, width)[slice(*span)] = 0.0
                return block(span, count)
            return events[:count].copy()

        total = len(self.population) * batches
        blocks = min(max(total * each // _WORTH_A_THREAD, 1), _BLOCKS * thread_count(), total)
        cuts = [total * k // blocks for k in range(blocks + 1)]
        events = in_threads(block, list(pairwise(cuts)))
        if tallies[..., IMPOSSIBLE].any():
            job = int(np.argmax(tallies[..., IMPOSSIBLE].any(axis=1)))
            raise InputError(
                "A simulated unit reached a negative or undefined age or intensity under "
                f"{self._parts_of(job)}. Check the formulas at great ages and after many actions, "
                "or narrow the priors."
            )
        return tallies, events

    def tally(self, seed: Seeds, batches: int = 1, each: int = 1) -> Floats:
        """Return means per path, by job, batch and tally column, with ``each`` paths a batch."""
        return self._run(seed, batches, each, keep=False)[0] / each

    def record(self, seed: int, each: int = 1) -> tuple[Events, Floats]:
        """Return the events in order, and the tally for each job.

        Job ``j`` has the paths from ``j·each`` on.
        """
        tallies, events = self._run(seed, 1, each, keep=True)
        return np.concatenate(events), tallies[:, 0] / each
