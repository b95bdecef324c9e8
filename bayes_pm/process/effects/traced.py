"""An effect that is a formula: what its update sees, its routines, and the kernels' calls."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from bayes_pm.process.baselines.curve import MOST_PARAMETERS, NOTHING, Curve, speed_of
from bayes_pm.process.baselines.switch import allows_negative_age, hazard
from bayes_pm.process.compiled.jit import inlined, subroutine
from bayes_pm.process.compiled.state import Adjoint, State
from bayes_pm.process.effects.action import MOST_QUALITIES, Action
from bayes_pm.process.formulas import tracing
from bayes_pm.process.formulas.derivatives import derivatives
from bayes_pm.process.formulas.expression import Expression, apply, lifted
from bayes_pm.process.formulas.formula import Formula, routine
from bayes_pm.process.formulas.machine_code import address_of, run

UPDATE, PULL_BACK = range(2)  # the routines


class Before(NamedTuple):
    """The routines' first inputs. The qualities follow, and then the derivatives by `After`."""

    age: Any  # in clock time, as in `State`
    log_speed: Any
    log_multiplier: Any
    offset: Any
    memory: Any
    clock: Any
    hazard: Any  # the baseline's, at the virtual age
    piece: Any
    number: Any


class After(NamedTuple):
    age: Any
    log_speed: Any
    log_multiplier: Any
    offset: Any
    memory: Any


_AFTER, _BEFORE = len(After._fields), len(Before._fields)
_DERIVATIVES = _BEFORE + MOST_QUALITIES


class Unit:
    """A unit just before an action, for `Effect.update` to change; that class lists its parts."""

    __slots__ = ("_before", "age", "memory", "multiplier", "offset", "speed")

    def __init__(self, before: Before) -> None:
        self._before = before
        self.speed = apply("exp", before.log_speed)
        self.multiplier = apply("exp", before.log_multiplier)
        self.age, self.offset, self.memory = self.speed * before.age, before.offset, before.memory

    @property
    def intensity(self) -> Any:
        before = self._before
        return apply("exp", before.log_multiplier) * before.hazard - before.offset

    @property
    def time_since_new(self) -> Any:
        return self._before.clock

    @property
    def time_since_action(self) -> Any:
        return self._before.piece

    @property
    def count(self) -> Any:
        return self._before.number


def effect_formula(update: Callable[[Unit, Sequence[Expression]], Any], title: str) -> Formula:
    """Build the routines from a function that changes a unit, given the qualities."""
    before = Before(*tracing.inputs(_BEFORE))
    qualities = tracing.inputs(MOST_QUALITIES, first=_BEFORE)

    def changed() -> After:
        unit = Unit(before)
        if (returned := update(unit, qualities)) is not None and returned is not unit:
            raise TypeError("it must change the unit, as in unit.age *= 0.5, and return nothing")
        log_speed, log_multiplier = apply("log", unit.speed), apply("log", unit.multiplier)
        age = lifted(unit.age) / unit.speed
        return After(age, log_speed, log_multiplier, unit.offset, unit.memory)

    after = After(*tracing.traced(changed, title))
    weights = tracing.inputs(_AFTER, first=_DERIVATIVES)
    total = sum((apply("times", *pair) for pair in zip(weights, after, strict=True)), lifted(0.0))
    return Formula([routine(after), routine(derivatives(total, [*before, *qualities]))])


def reads(formula: Formula, field: str) -> bool:
    """Whether an effect's formula depends on a field of `Before`."""
    return formula.reads(UPDATE, Before._fields.index(field))


def changes(formula: Formula, field: str) -> bool:
    """Whether an effect's formula may change a field of `After`."""
    update, position = formula.routines[UPDATE], After._fields.index(field)
    step = update.steps[update.outputs[position]]
    return (step.operation, step.value) != ("input", Before._fields.index(field))


@inlined
def _given(action: Action, state: State, hazard_now: float) -> tuple[float, ...]:
    number = 1.0 + (state.repairs if action.is_cm > 0.0 else state.pms)
    wear = state.age, state.log_speed, state.log_multiplier, state.offset, state.memory
    return (*wear, state.clock, hazard_now, state.piece, number, *action.qualities)


@subroutine
def apply_effect(action: Action, curve: Curve, state: State) -> State:
    """Return the state after the action. Its age is NaN if no unit could be in it."""
    now = hazard(curve, speed_of(state) * state.age).value if action.reads_hazard else 0.0
    given = _given(action, state, now)
    after = After(*run(address_of(action.code + UPDATE), given, _AFTER))
    age = 0.0 if -1e-12 * state.age < after.age < 0.0 else after.age  # rounding
    possible = age >= 0.0 or allows_negative_age(curve)
    possible &= not math.isnan(after.log_speed + after.log_multiplier + after.offset)
    if after.offset > 0.0:
        possible &= hazard(curve, age).value >= after.offset * (1 - 1e-9)
    return State(
        age if possible else math.nan,
        after.log_speed,
        after.log_multiplier,
        after.offset,
        state.clock,
        after.memory,
        state.since_pm,
        state.piece,
        state.repairs_since_pm,
        state.repairs,
        state.pms,
    )


@subroutine
def pull_back(
    action: Action, curve: Curve, state: State, after: Adjoint, by_curve: Any
) -> tuple[Adjoint, tuple[float, ...]]:
    speed = speed_of(state) if action.reads_hazard else 1.0
    now = hazard(curve, speed * state.age) if action.reads_hazard else NOTHING
    weights = after.age, after.log_speed, after.log_multiplier, after.offset, after.memory
    given = _given(action, state, now.value) + weights
    found = run(address_of(action.code + PULL_BACK), given, _DERIVATIVES)
    by = Before(*found[:_BEFORE])
    by_virtual_age = by.hazard * now.age * speed
    if action.reads_hazard:
        for k in range(MOST_PARAMETERS):
            by_curve[k] += by.hazard * now.parameters[k]
    before = Adjoint(
        by.age + by_virtual_age,
        by.log_speed + by_virtual_age * state.age,
        by.log_multiplier,
        by.offset,
        after.clock + by.clock,
        by.memory,
        after.since_pm,
    )
    return before, found[_BEFORE:]
