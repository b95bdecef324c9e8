"""A process laid over a log: the tables the kernels need, and NumPy access to the kernels."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_pm.arrays import Floats, Integers
from bayes_pm.events.intervals import CM, FIRST_PM, NO_ACTION, REPLACE
from bayes_pm.events.log import EventLog
from bayes_pm.parallel import in_threads
from bayes_pm.process.baselines.curve import MOST_PARAMETERS
from bayes_pm.process.compiled.state import STATE_SIZE
from bayes_pm.process.effects.action import MOST_QUALITIES
from bayes_pm.process.effects.renewal import perfect
from bayes_pm.process.kernels import likelihood, tape
from bayes_pm.process.process import Process

Level = Literal["shared", "unit", "action"]

UNIT_EXTRAS = ("log_multiplier", "initial_age")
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

    That is −1 for no action, and one past the last effect for a replacement.
    """
    actions = [NO_ACTION, CM, *range(FIRST_PM, FIRST_PM + len(log.pm_types)), REPLACE]
    lookup = np.empty(len(actions), dtype=np.int64)
    lookup[actions] = -1, 0, *map(process.pm_position, log.pm_types), len(process.effects)
    return lookup[log.intervals.action]


def action_table(process: Process, slots: Mapping[str, Any], positions: Integers) -> Integers:
    """Describe actions with these effects. ``slots`` places each quality in the pool."""
    effects = [
        (e.code, e.memory, e.reads_hazard, k == 0, e.forgets_age, *[-1] * MOST_QUALITIES)
        for k, e in enumerate([*process.effects, perfect])
    ]
    table = np.array(effects, dtype=np.int64)[positions]
    for name, symbol, position in process.qualities():
        column = tape.QUALITY_SLOTS + process.effects[position].place_of(symbol)
        table[positions == position, column] = slots[name]
    return table


def unit_table(process: Process, slots: Mapping[str, Any]) -> Integers:
    """Describe the units; one row does if every slot is a single number."""
    names = [*UNIT_EXTRAS, *process.baseline.parameters]
    columns = [process.baseline.code, *(slots.get(name, -1) for name in names)]
    columns += [-1] * (tape.PARAMETER_SLOTS + MOST_PARAMETERS - len(columns))
    return np.column_stack(np.broadcast_arrays(*columns)).astype(np.int64)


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
        ``log_multiplier`` or ``initial_age`` here adds it to the parameters.
    time_scale : float, optional
        Measure time in multiples of this; parameters must then be in that unit too.
    omit : array of bool, optional
        Intervals to leave out of the likelihood. They still move the state.
    """

    def __init__(
        self,
        process: Process,
        log: EventLog,
        levels: Mapping[str, Level] | None = None,
        *,
        time_scale: float | None = None,
        omit: NDArray[np.bool_] | None = None,
    ) -> None:
        levels = levels or {}
        intervals = log.intervals
        self.process, self.n_units = process, log.n_units
        self.names = (*process.parameter_names, *(name for name in UNIT_EXTRAS if name in levels))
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
            else:
                within = np.arange(log.n_units if level == "unit" else 1)
            slots[name] = sum(self.sizes.values()) + within
            self.sizes[name] = log.n_units if level == "unit" else len(within)

        if all(self.levels[name] == "shared" for name in owners):
            rows, row_effects = positions, np.arange(len(process.effects) + 1)
        else:
            rows = np.where(positions >= 0, np.cumsum(positions >= 0) - 1, -1)
            row_effects = positions[positions >= 0]
        self.actions = action_table(process, slots, row_effects)
        self.units = unit_table(process, slots)
        scored = intervals.scored if omit is None else intervals.scored & ~omit
        self.history = np.column_stack(
            [self.widths, self._limits(log), rows, intervals.unit, scored]
        )

        starts = intervals.unit_starts
        self._longest = int(np.diff(starts, append=len(intervals)).max())
        cuts = starts[np.flatnonzero(np.diff(starts // _BLOCK, prepend=-1))]
        self._blocks = [slice(a, b) for a, b in zip(cuts, [*cuts[1:], len(intervals)], strict=True)]

    def _limits(self, log: EventLog) -> Floats:
        """How long each interval could have lasted: until the next planned action, or the end."""
        intervals = log.intervals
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
                *_blank_tape(self._longest + likelihood.BATCH, self.process.memory),
            )
            return total, gradient

        if len(self._blocks) == 1:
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
                *_blank_tape(self._longest + likelihood.BATCH, self.process.memory),
            )

        step = max(4 * _BLOCK // len(history), 1)
        in_threads(block, [slice(k, k + step) for k in range(0, len(pools), step)])
        return sums

    def terms(self, pools: Floats) -> Floats:
        """Return every interval's log-likelihood term, for each row of ``pools``."""
        return self.sums(pools, np.arange(len(self.history)))

    def totals(self, pools: Floats) -> Floats:
        """Return the log-likelihood for each row of ``pools``."""
        return self.sums(pools, np.zeros(len(self.history), dtype=np.int64))[:, 0]

    def final_states(self, pool: Floats) -> tuple[Floats, Floats]:
        """Return each unit's state and remembered pieces at the end of its history."""
        ends = np.empty((self.n_units, STATE_SIZE + self.process.memory))
        tape.replay_all(
            *self.tables, pool, *_blank_tape(len(self.history), self.process.memory), ends
        )
        return ends[:, :STATE_SIZE], ends[:, STATE_SIZE:]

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


def _blank_tape(rows: int, memory: int) -> tuple[Floats, Floats]:
    return np.empty((rows, tape.TAPE_WIDTH)), np.empty((rows + 1, memory))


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
    states, pieces = _blank_tape(len(history), int(actions[:, tape.MEMORY].max(initial=0)))
    tape.replay_all(history, actions, units, pool, states, pieces, states[:0])
    results = np.empty(len(rows))
    rows, arguments = np.ascontiguousarray(rows, dtype=np.int64), np.ascontiguousarray(arguments)
    tape.evaluate_states(
        _QUANTITIES[quantity], units[0, tape.BASELINE_CODE], states, rows, arguments, results
    )
    return results
