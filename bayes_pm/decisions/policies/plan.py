"""A plan: everything that a policy may ask of the simulator."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from datetime import datetime
from functools import cached_property
from itertools import pairwise

from bayes_pm.errors import InputError
from bayes_pm.events.intervals import FIRST_PM, REPLACE
from bayes_pm.inference.spec.model_spec import ModelSpec
from bayes_pm.process.kernels.rules import RULE_SETTINGS, UnitView
from bayes_pm.process.kernels.triggers import Triggers
from bayes_pm.process.population import Population
from bayes_pm.process.process import Process
from bayes_pm.process.simulation import Schedule, planned_dates

_LOWEST_WINS = ("replace_at", "cycles", "age_limit", "intensity_limit", "failure_probability")
# Fields that only make sense together, led by the one that switches them on.
_GROUPS = (
    ("dates", "period", "restart", "origin"),
    ("failure_count", "failure_replaces"),
    ("delay", "slope"),
    ("rule", "rule_settings"),
    ("pm_type",),
    ("planner",),
    ("min_gap",),
)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """When to act, in terms that a planner can see. Whatever falls due first is done.

    Parameters
    ----------
    dates : tuple of (float, str or None)
        PMs by the calendar, in order: the time and the type of PM.
    period : float
        The dates repeat after this time.
    restart : bool
        If true the dates count from installation, and again from each replacement. If false they
        count from the start of the plan, or from ``origin``.
    origin : datetime, optional
        For a log with dates: the moment from which the dates count, which are then in seconds.
    replace_at : float
        Replace after this time in service.
    cycles : float
        Replace instead of doing this PM of a unit's life.
    failure_count, failure_replaces
        Do a PM, or replace, straight after this many failures since the last PM or replacement.
    delay, slope : float
        PM ``delay − slope × virtual age`` after the last action of any kind.
    age_limit, intensity_limit : float
        PM when the virtual age or the failure intensity reaches this.
    failure_probability : float
        PM when the probability of a failure since the last action reaches this.
    rule : callable, optional
        ``rule(unit, settings)`` returns the time from the last action to the next PM, or inf.
        ``unit`` is a `UnitView`. Numba compiles it, so keep to arithmetic and `math`.
    rule_settings : tuple of float
        Up to four numbers, handed to the rule as ``settings``.
    pm_type : str, optional
        The type of PM that all but the dates call for.
    planner : Model, optional
        The model, with every parameter fixed, from which virtual age, intensity and probability
        are worked out. By default, the fit's posterior median.
    min_gap : float, optional
        The least time from an action to a PM that the planner's model calls for. By default,
        1/200 of a typical life.

    Examples
    --------
    >>> plan = bpm.policies.Plan(dates=((90.0, None),), period=90.0)
    >>> plan == bpm.policies.Periodic(90).plan()
    True
    """

    dates: tuple[tuple[float, str | None], ...] = ()
    period: float = math.inf
    restart: bool = True
    origin: datetime | None = None
    replace_at: float = math.inf
    cycles: float = math.inf
    failure_count: float = math.inf
    failure_replaces: bool = False
    delay: float = math.inf
    slope: float = 0.0
    age_limit: float = math.inf
    intensity_limit: float = math.inf
    failure_probability: float = 1.0
    rule: Callable[[UnitView, tuple[float, ...]], float] | None = None
    rule_settings: tuple[float, ...] = ()
    pm_type: str | None = None
    planner: ModelSpec | None = None
    min_gap: float | None = None

    def __post_init__(self) -> None:
        dates = tuple((float(time), kind) for time, kind in self.dates if time != math.inf)
        vars(self).update(dates=dates, rule_settings=tuple(map(float, self.rule_settings)))
        if not dates:
            vars(self).update(period=math.inf, restart=True, origin=None)
        times = [time for time, _ in dates]
        if not all(a <= b for a, b in pairwise([0.0, *times, self.period])):
            raise InputError("A plan's dates must be in order, from 0 up to its period.")
        for name in ("period", *_LOWEST_WINS, "failure_count", "delay", "min_gap"):
            if getattr(self, name) is not None and not getattr(self, name) > 0:
                raise InputError(f"A plan's {name} is {getattr(self, name)}. It must be above 0.")
        if len(self.rule_settings) > RULE_SETTINGS:
            raise InputError(f"A rule takes at most {RULE_SETTINGS} settings.")

    @property
    def watches(self) -> bool:
        """Whether a PM can depend on the planning model."""
        limited = min(self.age_limit, self.intensity_limit) < math.inf
        sloped = self.slope != 0 and self.delay < math.inf
        return limited or sloped or self.failure_probability < 1 or self.rule is not None

    @property
    def reacts(self) -> bool:
        """Whether the unit's failures can move a planned action."""
        return self.watches or min(self.delay, self.failure_count) < math.inf

    @cached_property
    def pm_types(self) -> tuple[str | None, ...]:
        """The types of PM that the plan may do; None stands for a model's only type."""
        kinds = [kind for time, kind in self.dates if time < self.replace_at * (1 - 1e-12)]
        at_failure = self.failure_count < math.inf and not self.failure_replaces
        if self.watches or self.delay < math.inf or at_failure:
            kinds.append(self.pm_type)
        return tuple(dict.fromkeys(kinds)) if self.cycles > 1 else ()

    @property
    def replaces(self) -> bool:
        at_failure = self.failure_replaces and self.failure_count < math.inf
        at_pm = self.cycles < math.inf and (bool(self.dates) or self.reacts)
        return self.replace_at < math.inf or at_failure or at_pm

    def __or__(self, other: Plan) -> Plan:
        """Return the plan that does whatever either calls for first."""
        defaults = {entry.name: entry.default for entry in fields(self)}
        changes = {name: min(getattr(self, name), getattr(other, name)) for name in _LOWEST_WINS}
        for group in _GROUPS:
            mine, theirs = ({name: getattr(plan, name) for name in group} for plan in (self, other))
            if theirs[group[0]] == defaults[group[0]]:
                continue
            if mine[group[0]] != defaults[group[0]] and mine != theirs:
                raise InputError(
                    f"Both policies set {group[0]!r}, so they cannot be combined. Combine "
                    "policies of different kinds, such as Periodic and AtFailure."
                )
            changes |= theirs
        return replace(self, **changes)

    def schedule(self, process: Process, planner: Population | None, min_gap: float) -> Schedule:
        """Lay the plan out for the simulator."""
        actions = {kind: process.pm_action(kind) for kind in self.pm_types}
        times = [time for time, _ in self.dates]
        dates = planned_dates(times, [actions.get(kind, FIRST_PM) for _, kind in self.dates])
        action = actions.get(self.pm_type, FIRST_PM)
        probability = self.failure_probability
        triggers = Triggers(
            period=float(self.period),
            restart=bool(self.restart),
            replace_at=float(self.replace_at),
            cycles=float(self.cycles),
            failure_count=float(self.failure_count),
            failure_action=REPLACE if self.failure_replaces else action,
            pm_action=action,
            delay=float(self.delay),
            slope=float(self.slope),
            age_limit=float(self.age_limit),
            intensity_limit=float(self.intensity_limit),
            hazard_limit=-math.log1p(-probability) if probability < 1 else math.inf,
            min_gap=float(self.min_gap or min_gap),
            watches=bool(self.watches),
            rule_settings=(*self.rule_settings, 0.0, 0.0, 0.0, 0.0)[:RULE_SETTINGS],
        )
        return Schedule(dates, triggers, planner, self.rule)
