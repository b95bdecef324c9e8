"""Units to simulate under one fit's draws, and where each stands when a plan begins."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_pm.arrays import Floats, Integers
from bayes_pm.decisions.policies.plan import Plan
from bayes_pm.decisions.pricing.current_state import in_service, places_on_plan, seconds_in
from bayes_pm.decisions.pricing.outlook import course_ahead
from bayes_pm.errors import InputError
from bayes_pm.events.log import EventLog
from bayes_pm.inference.fits.courses import following, is_steady
from bayes_pm.inference.fits.fit import Fit
from bayes_pm.inference.fits.population import known_units, new_units, units_differ
from bayes_pm.inference.spec.model_spec import ModelSpec
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.process.kernels.course import Course
from bayes_pm.process.log_likelihood import Ends
from bayes_pm.process.population import Population
from bayes_pm.process.process import Process
from bayes_pm.process.simulation import Simulation
from bayes_pm.process.terms.condition import Condition
from bayes_pm.threads import in_threads

Unit = str | Mapping[str, Any] | None
type Places = Mapping[str, Floats]
_MIN_GAP = 1 / 200  # of a typical life
# A path is abandoned after this many times the failures that a typical life would give.
_PATIENCE, _LEAST_PATIENCE, MOST_PATIENCE = 50, 2_000, 200_000


def check_start(start: str, unit: Unit, log: EventLog | None) -> None:
    if start not in ("new", "now"):
        raise InputError(f"start is {start!r}. Use 'new', or 'now' for each unit's present state.")
    if start == "now" and (log is None or isinstance(unit, Mapping)):
        raise InputError("start='now' needs units with a history in a log. Use start='new'.")
    if unit is not None and not isinstance(unit, Mapping):
        if log is None:
            raise InputError(f"There is no log, so no unit {unit!r}. Leave unit out.")
        log.select(str(unit))


def _planner_values(planner: ModelSpec) -> dict[str, float]:
    names = planner.process.parameter_names if isinstance(planner, ModelSpec) else ("",)
    priors = getattr(planner, "priors", {})
    if not all(getattr(priors.get(name), "is_fixed", False) for name in names):
        raise InputError(
            "A planner must be a Model with a number for every parameter, as in "
            "Model(priors={'shape': 2.5, 'scale': 900, 'rho_cm': 0.3, 'rho_pm': 0.8})."
        )
    return {name: priors[name].numbers[0] for name in names}


class Choice(NamedTuple):
    """Which units stand for the fleet under each draw: those of the log, or so many new ones."""

    units: Integers | None
    size: int
    fleet_size: float


def choose_units(
    fits: Sequence[Fit], draws: int, from_now: bool, unit: Unit, size: int, rng: np.random.Generator
) -> Choice:
    """Take the given unit or, where units differ, up to ``size`` of the fleet for each draw."""
    log, differ = fits[0].log, any(map(units_differ, fits))
    # A frailty that is integrated out makes units differ only once one of them is named.
    named = unit is not None and any(fit.model.process.terms.frailty for fit in fits)
    if log is None or isinstance(unit, Mapping) or not (from_now or named or differ):
        count = size if differ else 1
        return Choice(None, count, math.inf if count > 1 else 1)
    fleet = in_service(log) if from_now else np.arange(log.n_units)
    if unit is not None:
        units = np.full((draws, 1), log.units.index.get_loc(str(unit)))
    elif size >= len(fleet):
        units = np.tile(fleet, (draws, 1))
    else:  # systematic, so that every unit is taken about equally often
        offsets = rng.random((draws, 1))
        units = fleet[((np.arange(size) + offsets) * len(fleet) / size).astype(np.int64)]
    return Choice(units, units.shape[1], len(fleet) if unit is None else 1)


@dataclass(frozen=True, eq=False)
class Cohort:
    """The same number of units under each of some draws of a fit.

    Attributes
    ----------
    units : ndarray or None
        By draw, the positions of the units in the log, if they are its units.
    fleet_size : float
        How many units those of a draw stand for.
    life : float
        A typical life, which sets the limits of a simulation.
    patience : float
        Follow a path to at least this many failures, unless its process can explode.
    future : DataFrame or None
        Steps of covariates from now, which go before those of the log.
    """

    fit: Fit
    draws: Integers
    population: Population
    units: Integers | None
    fleet_size: float
    from_now: bool
    life: float
    patience: float = 0.0
    future: pd.DataFrame | None = None
    _planners: dict[ModelSpec, Any] = field(default_factory=dict)
    _courses: dict[float, Course | None] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        fit: Fit,
        draws: Integers,
        *,
        start: str,
        unit: Unit,
        size: int,
        life: float,
        rng: np.random.Generator,
    ) -> Cohort:
        """Take the units that `choose_units` picks."""
        choice = choose_units([fit], len(draws), start == "now", unit, size, rng)
        given = unit if isinstance(unit, Mapping) else {}
        return cls.chosen(fit, draws, choice, start == "now", given, life, rng)

    @classmethod
    def chosen(
        cls,
        fit: Fit,
        draws: Integers,
        choice: Choice,
        from_now: bool,
        covariates: Mapping[str, Any],
        life: float,
        rng: np.random.Generator,
    ) -> Cohort:
        """Take these units. New ones have the ``covariates``."""
        if choice.units is None:
            population, from_now = new_units(fit, draws, choice.size, covariates, rng), False
        else:
            population = known_units(fit, draws, choice.units)
        return cls(fit, draws, population, choice.units, choice.fleet_size, from_now, life)

    @property
    def size(self) -> int:
        """The number of units under each draw."""
        return len(self.population) // len(self.draws)

    @property
    def process(self) -> Process:
        return self.fit.model.process

    @property
    def parameters(self) -> dict[str, Floats]:
        """The free scalars under each draw."""
        return {name: self.fit.draws[name][self.draws] for name in self.fit.structure.free}

    def with_patience(self, patience: float) -> Cohort:
        return replace(self, patience=patience)

    def with_future(self, future: pd.DataFrame | None) -> Cohort:
        return replace(self, future=future, _courses={})

    def _course(self, horizon: float) -> Course | None:
        if not self.from_now or self.units is None:
            return None
        if horizon not in self._courses:
            self._courses[horizon] = course_ahead(
                self.fit, self.draws, self.units, horizon, self.future
            )
        return self._courses[horizon]

    def meets_changes(self, horizon: float) -> bool:
        """Whether some unit's covariates change on the way to the horizon."""
        course = self._course(horizon)
        return course is not None and not is_steady(course)

    def min_gap(self, plan: Plan) -> float:
        return plan.min_gap or _MIN_GAP * self.life

    def failure_limit(self, plan: Plan, horizon: float) -> float:
        """Return the number of failures at which a path counts as running away."""
        length = horizon if horizon < math.inf else plan.replace_at
        length = length if length < math.inf else plan.period
        gap = self.life if self.fit.log is None else min(self.life, self.fit.structure.time_scale)
        patience = _PATIENCE * length / gap if length < math.inf else 0
        if not self.fit.model.process.effects[0].can_explode:
            patience = max(patience, self.patience)
        return round(min(max(patience, _LEAST_PATIENCE), MOST_PATIENCE))

    def places(self, plan: Plan) -> Places:
        """Return where each unit of the log now stands on a plan."""
        times = np.array([time for time, _ in plan.dates])
        times = times if plan.origin is None else times / seconds_in(self._log)
        return places_on_plan(self._log, self.fit.model.process, plan, times)

    def simulation(
        self,
        plan: Plan,
        horizon: float,
        population: Population | None = None,
        places: Places | None = None,
        *,
        can_fail: bool = True,
        **options: Any,
    ) -> Simulation:
        """Set the units up under a plan, which names its planner if it needs one.

        ``places`` are in place of `places`, where the plan is part of a larger one.
        """
        planner, planner_states = self._planner(plan) if plan.watches else (None, None)
        schedule = plan.schedule(self.fit.model.process, planner, self.min_gap(plan))
        if plan.origin is not None:
            schedule.dates["time"] /= seconds_in(self.fit.log if self.from_now else None)
        limit = self.failure_limit(plan, horizon)
        population = population or self.population
        if not can_fail:
            never = {"log_multiplier": np.full(len(population), -np.inf)}
            population = replace(population, values={**population.values, **never})
        elif (course := self._course(horizon)) is not None:
            population = following(population, course)
        simulation = Simulation.from_new(
            population, schedule, horizon, max_failures=limit, **options
        )
        if not self.from_now:
            if self.units is None or not self.fit.model.process.terms.frailty:
                return simulation
            frailty = [name in ("alpha", "beta") for name in Condition._fields]
            return simulation.in_conditions(self._states.conditions * frailty)
        assert self.units is not None
        by_unit = self.places(plan) if places is None else places
        by_job = {name: values[self.units.ravel()] for name, values in by_unit.items()}
        return simulation.from_states(self._states, planner_states).placed(**by_job)

    @property
    def _log(self) -> EventLog:
        assert self.fit.log is not None
        return self.fit.log

    @cached_property
    def _states(self) -> Ends:
        assert self.units is not None
        structure, units = self.fit.structure, self.units
        draws, places = np.unique(self.draws, return_inverse=True)  # a forecast repeats them

        def of_draw(numbered: tuple[int, Floats]) -> Ends:
            return structure.likelihood.ends(numbered[1]).of(units[places == numbered[0]].ravel())

        ends: list[Ends] = []
        for some in structure.in_batches(len(draws)):
            pools = structure.pools(self.fit.at(draws[some]))
            ends += in_threads(of_draw, list(enumerate(pools, some.start)))
        jobs = np.arange(units.size).reshape(units.shape)[np.argsort(places, kind="stable")]
        return Ends(*map(np.concatenate, zip(*ends, strict=True))).of(np.argsort(jobs.ravel()))

    def _planner(self, plan: Plan) -> tuple[Population, Ends | None]:
        planner = plan.planner
        assert planner is not None
        if planner not in self._planners:
            values = _planner_values(planner)
            if planner.process.pm_types != self.fit.model.process.pm_types:
                raise InputError("The planner and the fit must list the same types of PM.")
            states = None
            if self.from_now and self.units is not None:
                structure = Structure(planner, self._log)
                ends = structure.likelihood.ends(structure.pools(structure.complete({})))
                states = ends.of(self.units.ravel())
            arrays = {name: np.array([value]) for name, value in values.items()}
            self._planners[planner] = Population(planner.process, arrays), states
        return self._planners[planner]
