"""NumPy access to the simulator of several modes at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_pm.arrays import Floats, Integers
from bayes_pm.process.compiled.state import STATE_SIZE
from bayes_pm.process.kernels import joint_paths, setup
from bayes_pm.process.kernels.course import COEFFICIENTS, COVARIATES, FIRST, LAST, NO_COURSE, Course
from bayes_pm.process.kernels.joint_paths import MODE_EVENT, MODE_WIDTH, Modes, run_joint_paths
from bayes_pm.process.kernels.tally import FAILURES, FINDINGS
from bayes_pm.process.simulation import Simulation


class Member(NamedTuple):
    """One mode of some jobs, under one model.

    Attributes
    ----------
    alone : Simulation
        Gives the population, and the state in which each of its jobs starts.
    jobs : ndarray
        The joint job of each of those.
    after_task, after_repair : sequence of int
        The position of the effect that each of the unit's own effects has here, and that of a
        repair of each mode; −1 for none.
    ageless : ndarray of bool or bool
        The jobs that have no start to forget on the way to a steady state.
    """

    mode: int
    alone: Simulation
    jobs: Integers
    after_task: Sequence[int]
    after_repair: Sequence[int]
    ageless: NDArray[np.bool_] | bool = False


def _stacked(tables: Sequence[Integers]) -> Integers:
    """Stack tables, padding the shorter ones."""
    stack = np.full((len(tables), max(map(len, tables)), tables[0].shape[1]), -1, dtype=np.int64)
    for layer, table in zip(stack, tables, strict=True):
        layer[: len(table)] = table
    return stack


def _joint_course(members: Sequence[Member], count: int) -> Course:
    """Join the members' courses, padding those that have fewer covariates."""
    own = [(x, course) for x in members if (course := x.alone.population.course) is not None]
    if not own:
        return NO_COURSE
    width = max(course.steps.shape[1] for _, course in own)
    jobs = np.zeros((count, len(members[0].after_repair), COEFFICIENTS + width - COVARIATES))
    steps, first = np.zeros((sum(len(course.steps) for _, course in own), width)), 0
    jobs[..., FIRST] = -1
    for member, course in own:
        steps[first : first + len(course.steps), : course.steps.shape[1]] = course.steps
        jobs[member.jobs, member.mode, : course.jobs.shape[1]] = course.jobs
        jobs[member.jobs, member.mode, FIRST : LAST + 1] += first
        first += len(course.steps)
    return Course(steps, jobs.reshape(-1, jobs.shape[2]))


def _laid_out(members: Sequence[Member], count: int) -> Modes:
    fleets, scatters = zip(*(member.alone.population.records for member in members), strict=True)
    shape = count, len(members[0].after_repair)
    models = np.zeros(shape, dtype=np.int64)
    pools = np.zeros((*shape, max(fleet.pools.shape[1] for fleet in fleets)))
    starts = np.zeros((*shape, joint_paths.MODE_PIECES + max(fleet.memory for fleet in fleets)))
    for model, (member, fleet) in enumerate(zip(members, fleets, strict=True)):
        own, rows = member.alone.starts, np.zeros((len(member.jobs), starts.shape[2]))
        rows[:, :STATE_SIZE] = own[:, :STATE_SIZE]
        rows[:, joint_paths.CONDITION : joint_paths.FORGOTTEN] = own[
            :, setup.CONDITION : setup.PIECES
        ]
        rows[:, joint_paths.FORGOTTEN] = np.where(member.ageless, np.inf, 0.0)
        rows[:, joint_paths.MODE_PIECES :][:, : fleet.memory] = own[:, setup.PIECES :]
        models[member.jobs, member.mode], starts[member.jobs, member.mode] = model, rows
        pools[member.jobs, member.mode, : fleet.pools.shape[1]] = fleet.pools
    firsts = np.cumsum([0, *(len(scatter.tables) for scatter in scatters[:-1])])
    table_rows = [
        np.where(scatter.table_rows < 0, -1, scatter.table_rows + first)
        for scatter, first in zip(scatters, firsts, strict=True)
    ]
    return Modes(
        models,
        pools,
        starts,
        _stacked([fleet.actions for fleet in fleets]),
        _stacked([fleet.units for fleet in fleets]),
        np.array([fleet.memory for fleet in fleets], dtype=np.int64),
        np.array([member.alone.population.swing_period for member in members], dtype=float),
        np.array([member.after_task for member in members], dtype=np.int64),
        np.array([member.after_repair for member in members], dtype=np.int64),
        _stacked(table_rows),
        _stacked([scatter.spread_slots for scatter in scatters]),
        np.concatenate([scatter.tables for scatter in scatters]),
        _joint_course(members, count),
    )


@dataclass(frozen=True, eq=False)
class JointSimulation(Simulation):
    """A `Simulation` of units that never fail, which follow the plan, and the modes that do.

    Its events also have a ``mode``, and its tallies are taken apart by `split`.
    """

    members: Sequence[Member] = ()
    _modes: Modes = field(init=False)
    _event: ClassVar[np.dtype] = MODE_EVENT

    def __post_init__(self) -> None:
        vars(self).update(_modes=_laid_out(self.members, len(self.population)))

    @property
    def tally_width(self) -> int:
        return super().tally_width + self._modes.models.shape[1] * MODE_WIDTH

    def _kernel(self, given: setup.Setup, seeds: NDArray[np.uint64]) -> Callable[..., int]:
        rows = np.empty(self._modes.starts.shape[1:])
        return partial(run_joint_paths, given, self._modes, rows, seeds[0])

    def _parts_of(self, job: int) -> str:
        return "; or ".join(
            member.alone.population.describe(int(own))
            for member in self.members
            for own in np.flatnonzero(member.jobs == job)
        )

    def split(self, tally: Floats) -> tuple[Floats, Floats]:
        """Return the unit's tally, and the modes' with one more axis before the columns."""
        width = super().tally_width
        unit, modes = tally[..., :width], tally[..., width:]
        modes = modes.reshape(*tally.shape[:-1], -1, MODE_WIDTH)
        return with_totals(unit, modes), modes


def with_totals(unit: Floats, modes: Floats) -> Floats:
    """Write the failures and findings of all modes together into a unit's tally."""
    columns = [FAILURES, FAILURES + 1, FINDINGS, FINDINGS + 1]
    unit[..., columns] = modes[..., columns].sum(axis=-2)
    return unit
