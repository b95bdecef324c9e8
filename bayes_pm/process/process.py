"""A baseline with its effects, and which of them may be combined."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple, Self

from bayes_pm.errors import InputError
from bayes_pm.events.intervals import CM, Intervals
from bayes_pm.process.baselines.baseline import Baseline
from bayes_pm.process.catalogue import find_baseline, find_effect
from bayes_pm.process.component import Component
from bayes_pm.process.effects.effect import NEUTRAL, Effect
from bayes_pm.process.formulas.formula import Formula
from bayes_pm.process.kernels.scoring import FormulaScorer, Scorer, SwitchScorer
from bayes_pm.process.kernels.term_scoring import TermScorer
from bayes_pm.process.parameter import Bounds, Parameter
from bayes_pm.process.terms.in_logs import with_findings
from bayes_pm.process.terms.terms import Terms

type BaselineLike = str | Baseline
type EffectLike = str | Effect


class Quality(NamedTuple):
    """A parameter of one of a process's effects."""

    name: str  # as in rho_pm
    symbol: str  # as in rho
    position: int  # of the effect


def identifier(text: str) -> str:
    """Turn a user's label into part of a parameter name that any file format accepts."""
    return re.sub(r"\W", "_", text)


def _check_pair(one: Effect, other: Effect) -> None:
    apart = NEUTRAL not in (one.family, other.family) and one.family != other.family
    for reader, keeper in ((one, other), (other, one)):
        apart |= reader.reads_pieces and not keeper.keeps_pieces
    if apart:
        raise InputError(
            f"{one.name!r} and {other.name!r} keep incompatible accounts of a unit's past, "
            "so they cannot be paired. Pair either with 'perfect' or 'minimal', or use "
            "two age effects such as 'kijima1' and 'kijima2'."
        )


@dataclass(frozen=True)
class Process:
    """A baseline with one effect for CM and one for each type of PM, parameters left open.

    ``pm_types`` is empty when one effect serves every PM in a log, whatever its label.
    """

    baseline: Baseline
    effects: tuple[Effect, ...]
    pm_types: tuple[str, ...] = ()
    terms: Terms = field(default_factory=Terms)

    @classmethod
    def named(
        cls,
        baseline: BaselineLike,
        cm: EffectLike,
        pm: EffectLike | Mapping[str, EffectLike],
        given: frozenset[str] = frozenset(),
        terms: Terms | None = None,
    ) -> Self:
        """Look up and check a combination. The parameters ``given`` choose an effect's form."""
        curve = find_baseline(baseline)
        by_type = {str(key): name for key, name in pm.items()} if isinstance(pm, Mapping) else None
        if by_type is not None and len({identifier(key) for key in by_type}) < max(len(by_type), 1):
            raise InputError(
                "pm needs at least one type, and names that differ in a letter or digit."
            )
        chosen = [find_effect(name) for name in (cm, *(by_type.values() if by_type else [pm]))]
        process = cls(curve, tuple(chosen), tuple(by_type or ()), terms or Terms())
        forms = (
            effect.given(frozenset(name.removesuffix(f"_{suffix}") for name in given))
            for effect, suffix in zip(chosen, process.suffixes, strict=True)
        )
        process = replace(process, effects=tuple(forms))
        process._check()
        return process

    def _check(self) -> None:
        if self.effects[0].pm_only:
            raise InputError(
                f"{self.effects[0].name!r} describes PM only. Choose another effect for CM."
            )
        for pair in combinations(self.effects, 2):
            _check_pair(*pair)
        for effect in self.effects:
            if effect.needs_rising_hazard and self.baseline.rising is None:
                raise InputError(
                    f"{effect.name!r} needs a rising hazard, and {self.baseline.name!r} is not "
                    "known to rise. Choose another effect or baseline, or, for a Baseline of your "
                    "own, declare rising."
                )
        if len({part.name for part in self.own}) < len(self.own):
            raise InputError("Two different parts of the model have one name. Give each a name=.")
        if len(self.kinds) < len(self.baseline.parameters) + len(
            [*self.qualities(), *self.terms.kinds(self.suffixes)]
        ):
            raise InputError("Two parameters would share a name. Rename one, or the types of PM.")

    @property
    def own(self) -> tuple[Component, ...]:
        """The parts that the user wrote, once each."""
        return tuple(dict.fromkeys(x for x in (self.baseline, *self.effects) if x.is_own))

    @property
    def called(self) -> tuple[Formula | Scorer, ...]:
        """What the cached kernels call by a key, ready in this process."""
        formulas = [x.formula for x in (self.baseline, *self.effects) if x.is_formula]
        plain = FormulaScorer if self.baseline.is_formula else SwitchScorer
        return (*formulas, (TermScorer if self.terms else plain)())

    @property
    def suffixes(self) -> tuple[str, ...]:
        """What follows a quality's symbol and an underscore, for each effect."""
        return ("cm", *([f"pm_{identifier(name)}" for name in self.pm_types] or ["pm"]))

    @property
    def action_names(self) -> tuple[str, ...]:
        """What each effect's action is called in results."""
        return ("CM", *([f"PM {name!r}" for name in self.pm_types] or ["PM"]))

    def qualities(self) -> Iterator[Quality]:
        for position, (effect, suffix) in enumerate(zip(self.effects, self.suffixes, strict=True)):
            for symbol in effect.parameters:
                yield Quality(f"{symbol}_{suffix}", symbol, position)

    @property
    def owners(self) -> dict[str, int]:
        """The position of the action that each quality, or each parameter of its terms, is of."""
        parameters = (*self.qualities(), *self.terms.of_actions(self.suffixes))
        return {name: position for name, _, position in parameters}

    def read(self, intervals: Intervals) -> Intervals:
        """Return a log's intervals as this process takes them: with findings apart, or not."""
        return with_findings(intervals) if self.terms.findings else intervals

    def values_of(self, position: int, values: Mapping[str, Any]) -> dict[str, Any]:
        """Pick out one effect's qualities, under its own names for them."""
        return {q.symbol: values[q.name] for q in self.qualities() if q.position == position}

    @cached_property
    def kinds(self) -> Mapping[str, Parameter]:
        """What the baseline, the effects and the terms declare of each parameter."""
        qualities = {
            q.name: self.effects[q.position].parameters[q.symbol] for q in self.qualities()
        }
        return {**self.baseline.parameters, **qualities, **self.terms.kinds(self.suffixes)}

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self.kinds)

    def bounds_of(self, name: str) -> Bounds:
        """Return the values that a parameter may take in this combination."""
        if name in self.baseline.parameters:
            return self.baseline.bounds_of(name, self.needs_rising_hazard)
        return self.kinds[name].bounds

    @property
    def needs_rising_hazard(self) -> bool:
        return any(effect.needs_rising_hazard for effect in self.effects)

    @property
    def memory(self) -> int:
        """How many pieces of the age must be remembered one by one."""
        return max(effect.memory for effect in self.effects)

    @property
    def stationary_parameters(self) -> tuple[str, str, str] | None:
        """The shape, scale and share removed by a repair, if the stationary age's law is known."""
        roles, repairs = self.baseline.power_law, [q for q in self.qualities() if not q.position]
        if roles is None or not (repairs and self.effects[0].is_proportional):
            return None
        return roles.wear, roles.level, repairs[0].name

    def pm_position(self, pm_type: str | None) -> int:
        """Return the position in ``effects`` of the effect of a type of PM."""
        if not self.pm_types or (pm_type is None and len(self.pm_types) == 1):
            return 1
        if pm_type not in self.pm_types:
            raise InputError(
                f"The model has no effect for PM of type {pm_type!r}. Its types are "
                f"{', '.join(map(repr, self.pm_types))}: name one of them, or add it to pm={{...}}."
            )
        return 1 + self.pm_types.index(pm_type)

    def pm_action(self, pm_type: str | None) -> int:
        """Return the code of a type of PM among a simulation's events."""
        return CM + self.pm_position(pm_type)
