"""A process laid over a log: the tables the kernels need, and NumPy access to the kernels."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_pm.arrays import Floats, Integers
from bayes_pm.events.intervals import CM, FIRST_PM, NO_ACTION, REPLACE, Intervals
from bayes_pm.events.log import EventLog
from bayes_pm.process.baselines.curve import MOST_PARAMETERS
from bayes_pm.process.compiled.state import STATE_SIZE
from bayes_pm.process.effects.action import MOST_QUALITIES
from bayes_pm.process.effects.renewal import perfect
from bayes_pm.process.kernels import likelihood, tape
from bayes_pm.process.kernels.tape import blank_tape
from bayes_pm.process.kernels.term_scoring import TermScorer
from bayes_pm.process.process import Process
from bayes_pm.process.terms.condition import CONDITION_SIZE, Levels
from bayes_pm.process.terms.in_logs import FINDING, calendar_of
from bayes_pm.process.terms.terms import GAMMA, Terms
from bayes_pm.threads import in_threads, thread_count

Level = Literal["shared", "unit", "action", "period", "step"]

UNIT_EXTRAS = ("log_multiplier", "initial_age")
SWING = "swing"  # the factor of each period
STEP_FACTOR = "step factor"  # in its place, the factor of covariates that change, times any swing
# Sums are taken block by block in a fixed order, so the number of threads cannot change them.
_BLOCK = 50_000
_QUANTITIES = {
    "virtual_age": tape.VIRTUAL_AGE,
    "intensity": tape.INTENSITY,
    "cumulative_intensity": tape.CUMULATIVE_INTENSITY,
    "time_to_accumulate": tape.TIME_TO_ACCUMULATE,
}


def effect_positions(process: Process, log: EventLog) -> Integers:
    """Return, for each interval, the position in ``process.effects`` of what ends it.

    That is −1 for no action or a finding, and one past the last effect for a replacement.
    """
    actions = [FINDING, NO_ACTION, CM, *range(FIRST_PM, FIRST_PM + len(log.pm_types)), REPLACE]
    lookup = np.empty(len(actions), dtype=np.int64)
    lookup[actions] = -1, -1, 0, *map(process.pm_position, log.pm_types), len(process.effects)
    return lookup[process.read(log.intervals).action]


def action_table(process: Process, slots: Mapping[str, Any], positions: Integers) -> Integers:
    """Describe actions with these effects. ``slots`` places each quality in the pool."""
    effects = [
        (
            e.code,
            e.memory,
            e.reads_hazard,
            k == 0,
            e.forgets_age,
            k == len(process.effects),
            *[-1] * (2 + MOST_QUALITIES),
        )
        for k, e in enumerate([*process.effects, perfect])
    ]
    table = np.array(effects, dtype=np.int64)[positions]
    for name, symbol, position in process.qualities():
        column = tape.QUALITY_SLOTS + process.effects[position].place_of(symbol)
        table[positions == position, column] = slots[name]
    for name, symbol, position in process.terms.of_actions(process.suffixes):
        column = tape.EXTRA_SLOT if symbol == "extra" else tape.EXTRA_TIME_SLOT
        table[positions == position, column] = slots[name]
    return table


def unit_table(process: Process, slots: Mapping[str, Any], in_steps: bool = False) -> Integers:
    """Describe the units; one row does if every slot is a single number.

    A factor that changes ``in_steps`` goes the way of the terms, at no cost to a plain model.
    """
    columns = [process.baseline.code, *(slots.get(name, -1) for name in UNIT_EXTRAS)]
    alone = process.terms == Terms(frailty=GAMMA) and not in_steps
    columns += [tape.FRAILTY_ALONE if alone else bool(process.terms) or in_steps]
    own = process.terms.kinds(process.suffixes)
    columns += [slots[name] if name in own else -1 for name in Levels._fields]
    columns += [slots[name] for name in process.baseline.parameters]
    columns += [-1] * (tape.PARAMETER_SLOTS + MOST_PARAMETERS - len(columns))
    return np.column_stack(np.broadcast_arrays(*columns)).astype(np.int64)


def _inspections(intervals: Intervals) -> Floats:
    """What the PM that ends each row found, or 0. A second PM at one time finds nothing more."""
    clean = (intervals.action >= FIRST_PM) & (intervals.width > 0) & intervals.scored
    return np.select([intervals.action == FINDING, clean], [tape.FOUND, tape.NOTHING_FOUND], 0.0)


class Ends(NamedTuple):
    """Where histories leave their units, with a row for each."""

    states: Floats
    pieces: Floats
    conditions: Floats

    def of(self, units: Integers) -> "Ends":
        return Ends(*(table[units] for table in self))


def rounded(values: ArrayLike) -> Floats:
    """Keep 34 bits, so that a change of time unit leaves the sampler's input exactly the same."""
    mantissa, exponent = np.frexp(np.asarray(values, dtype=float))
    return np.ldexp(np.round(mantissa * 2.0**34), exponent - 34)


class LogLikelihood:
    """The likelihood of one log under one process.

    Parameters
    ----------
    process : Process
    log : EventLog
    levels : mapping, optional
        Parameters with a value for each ``"unit"`` or each ``"action"`` of their effect. Naming
        ``log_multiplier``, ``initial_age`` or ``swing`` here adds it to the parameters; the last
        has a value for each ``"period"``.
    time_scale : float, optional
        Measure time in multiples of this; parameters must then be in that unit too.
    omit : array of bool, optional
        Intervals to leave out of the likelihood. They still move the state.
    steps : (array of int, int), optional
        Which value of `STEP_FACTOR` each interval has, and how many there are, for a level
        ``"step"`` of that name.
    """

    def __init__(
        self,
        process: Process,
        log: EventLog,
        levels: Mapping[str, Level] | None = None,
        *,
        time_scale: float | None = None,
        omit: NDArray[np.bool_] | None = None,
        steps: tuple[Integers, int] | None = None,
    ) -> None:
        levels = levels or {}
        intervals = process.read(log.intervals)
        self.process, self.n_units = process, log.n_units
        # Pickled with the tables, which hold them by key.
        self.called = (*process.called, *([] if steps is None else [TermScorer()]))
        self.names = (
            *process.parameter_names,
            *(name for name in (*UNIT_EXTRAS, SWING, STEP_FACTOR) if name in levels),
        )
        self.levels: dict[str, Level] = {name: levels.get(name, "shared") for name in self.names}
        self.widths = np.array(intervals.width, dtype=float)
        if time_scale is not None:
            self.widths = rounded(self.widths / time_scale)

        positions = effect_positions(process, log)
        owners = {name: position for name, _, position in process.qualities()}
        slots: dict[str, Any] = {}
        self.sizes: dict[str, int] = {}
        for name, level in self.levels.items():
            if level == "action":
                within = np.arange(np.count_nonzero(positions == owners[name]))
            elif level == "unit" and name in owners:
                within = intervals.unit[positions == owners[name]]
            elif level == "period":
                calendar = calendar_of(log, process.terms.swing)
                within = calendar.periods(intervals)
            elif level == "step" and steps is not None:
                within = steps[0]
            elif name == SWING and level == "unit":
                within = intervals.unit
            else:
                within = np.arange(log.n_units if level == "unit" else 1)
            slots[name] = sum(self.sizes.values()) + within
            self.sizes[name] = log.n_units if level == "unit" else len(within)
            if level == "period":
                self.sizes[name] = calendar.size
            elif level == "step" and steps is not None:
                self.sizes[name] = steps[1]

        if all(self.levels[name] == "shared" for name in owners):
            rows, row_effects = positions, np.arange(len(process.effects) + 1)
        else:
            rows = np.where(positions >= 0, np.cumsum(positions >= 0) - 1, -1)
            row_effects = positions[positions >= 0]
        self.actions = action_table(process, slots, row_effects)
        self.units = unit_table(process, slots, in_steps=steps is not None)
        scored = intervals.scored if omit is None else intervals.scored & ~omit
        columns = [self.widths, self._limits(intervals), rows, intervals.unit, scored]
        if process.terms or steps is not None:
            inspections = _inspections(intervals) * process.terms.findings
            columns += [intervals.scored, inspections, slots.get(STEP_FACTOR, slots.get(SWING, -1))]
        self.history = np.column_stack(np.broadcast_arrays(*columns))
        self.failures = int((intervals.failed & scored).sum())

        starts = intervals.unit_starts
        self._longest = int(np.diff(starts, append=len(intervals)).max())
        cuts = starts[np.flatnonzero(np.diff(starts // _BLOCK, prepend=-1))]
        self._blocks = [slice(a, b) for a, b in zip(cuts, [*cuts[1:], len(intervals)], strict=True)]

    def _limits(self, intervals: Intervals) -> Floats:
        """How long each interval could have lasted: until the next planned action, or the end."""
        failed, count = intervals.failed, len(intervals)
        rows = np.arange(count)
        planned = intervals.action != CM
        following = np.minimum.accumulate(np.where(planned, rows, count - 1)[::-1])[::-1]
        elapsed = np.cumsum(self.widths)
        limits = self.widths + (elapsed[following] - elapsed)
        limits[~planned[following] | (intervals.unit[following] != intervals.unit)] = np.inf
        return np.where(failed, np.maximum(limits, np.nextafter(self.widths, np.inf)), self.widths)

    @property
    def tables(self) -> tuple[Floats, Integers, Integers]:
        return self.history, self.actions, self.units

    @property
    def is_one_block(self) -> bool:
        """Whether the log is short enough to be scored in one call, on one core."""
        return len(self.history) <= _BLOCK

    def blank_tape(self) -> tuple[Floats, Floats]:
        """Return the working space of one call to a kernel."""
        return blank_tape(self._longest + likelihood.BATCH, self.actions, self.units)

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each parameter lies in the pool."""
        ends = np.cumsum(list(self.sizes.values())).tolist()
        return {n: slice(end - self.sizes[n], end) for n, end in zip(self.sizes, ends, strict=True)}

    def pool(self, values: Mapping[str, ArrayLike]) -> Floats:
        """Lay parameter values end to end. Leading axes, such as draws, are kept."""
        parts = [np.asarray(values[name], dtype=float) for name in self.names]
        parts = [
            part[..., None] if level == "shared" else part
            for part, level in zip(parts, self.levels.values(), strict=True)
        ]
        leading = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        parts = [np.broadcast_to(part, (*leading, part.shape[-1])) for part in parts]
        return np.ascontiguousarray(np.concatenate(parts, axis=-1))

    def total_and_gradient(self, pool: Floats) -> tuple[float, Floats]:
        """Return the log-likelihood and its gradient by the pool."""

        def block(rows: slice) -> tuple[float, Floats]:
            gradient = np.zeros(len(pool))
            total = likelihood.total_and_gradient(
                self.history[rows],
                self.actions,
                self.units,
                pool,
                self.widths[rows],
                np.empty(0),
                gradient,
                *self.blank_tape(),
            )
            return total, gradient

        if self.is_one_block:
            return block(self._blocks[0])
        totals, gradients = zip(*in_threads(block, self._blocks), strict=True)
        return sum(totals), np.sum(gradients, axis=0)

    def sums(self, pools: Floats, points: Integers, rows: slice = slice(None)) -> Floats:
        """Sum the terms into points, for each row of ``pools``.

        ``points`` gives each interval's column in the result, or −1 to leave it out. ``rows``
        restricts the work to some whole units; ``points`` then covers those rows alone.
        """
        history, widths = self.history[rows], self.widths[rows]
        pools = np.ascontiguousarray(pools)
        points = np.ascontiguousarray(points, dtype=np.int64)
        sums = np.zeros((len(pools), points.max() + 1))

        def block(draws: slice) -> None:
            likelihood.sum_terms(
                history,
                self.actions,
                self.units,
                pools[draws],
                widths,
                points,
                sums[draws],
                *self.blank_tape(),
            )

        # A long log is read from memory once for several draws. The sums do not depend on that.
        step = max(4 * _BLOCK // len(history), min(len(pools) // (4 * thread_count()), 8), 1)
        in_threads(block, [slice(k, k + step) for k in range(0, len(pools), step)])
        return sums

    def terms(self, pools: Floats) -> Floats:
        """Return every interval's log-likelihood term, for each row of ``pools``."""
        return self.sums(pools, np.arange(len(self.history)))

    def totals(self, pools: Floats) -> Floats:
        """Return the log-likelihood for each row of ``pools``."""
        return self.sums(pools, np.zeros(len(self.history), dtype=np.int64))[:, 0]

    def ends(self, pool: Floats) -> Ends:
        """Return where each unit is at the end of its history."""
        ends = np.empty((self.n_units, STATE_SIZE + self.process.memory))
        conditions = np.zeros((self.n_units, CONDITION_SIZE))

        def block(rows: slice) -> None:
            room = self.blank_tape()
            tables = self.history[rows], self.actions, self.units
            likelihood.end_states(*tables, pool, self.widths[rows], ends, conditions, *room)

        in_threads(block, self._blocks)
        return Ends(ends[:, :STATE_SIZE], ends[:, STATE_SIZE:], conditions)

    def evaluate(
        self, quantity: str, pools: Floats, rows: Integers, arguments: ArrayLike
    ) -> Floats:
        """Evaluate a quantity inside the intervals ``rows``, for each row of ``pools``.

        ``"virtual_age"``, ``"intensity"`` and ``"cumulative_intensity"`` take the time since the
        interval began; ``"time_to_accumulate"`` is the inverse of the last.
        """
        arguments = np.broadcast_to(np.asarray(arguments, dtype=float), (len(pools), len(rows)))
        return np.array(
            [
                evaluate_along(quantity, *self.tables, pool, rows, argument)
                for pool, argument in zip(np.ascontiguousarray(pools), arguments, strict=True)
            ]
        )


def evaluate_along(
    quantity: str,
    history: Floats,
    actions: Integers,
    units: Integers,
    pool: Floats,
    rows: Integers,
    arguments: Floats,
) -> Floats:
    """`LogLikelihood.evaluate` for one pool, on bare tables."""
    states, pieces = blank_tape(len(history), actions, units)
    widths = np.ascontiguousarray(history[:, tape.WIDTH])
    tape.replay_all(history, actions, units, pool, widths, states, pieces, states[:0])
    results = np.empty(len(rows))
    rows, arguments = np.ascontiguousarray(rows, dtype=np.int64), np.ascontiguousarray(arguments)
    tape.evaluate_states(_QUANTITIES[quantity], units, pool, states, rows, arguments, results)
    return results
