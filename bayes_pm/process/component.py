"""What baselines and effects share: a name, declared parameters, and a formula."""

import hashlib
import re
from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, Self

from bayes_pm.errors import InputError
from bayes_pm.process.formulas.formula import Formula
from bayes_pm.process.parameter import Parameter

# Names that the rest of a model, or a function that takes parameters as keywords, has taken.
_TAKEN = re.compile(
    r"log_multiplier|initial_age|frailty|chain|draw|unit|interval|time_to_event|self|age|log|name"
    r"|baseline|cm|pm|dims|per_action|coef_.*|.*_(spread|score|gain|each|life)"
)


def _prior_in_full(prior: Any) -> Any:
    """Describe a prior to the last digit, which PreliZ's own repr does not."""
    if isinstance(prior, Mapping):
        return sorted(prior.items())
    parts = getattr(prior, "dist", ())
    parts = parts if isinstance(parts, list | tuple) else [parts]
    numbers = [getattr(x, "tolist", lambda x=x: x)() for x in prior.params]
    return type(prior).__name__, numbers, [_prior_in_full(part) for part in parts]


class Component:
    """A baseline or an effect.

    The kernel has the papers' components written into it, each under a ``switch_code``. Any other
    is traced into a formula, which the kernel calls.
    """

    parameters: Mapping[str, Parameter] = MappingProxyType({})
    switch_code: int | None = None
    is_own = False  # written by the user, and so in no catalogue
    _most_parameters: ClassVar[int]
    _traits: ClassVar[tuple[str, ...]]  # those that a user may declare

    @cached_property
    def name(self) -> str:
        """What results and saved fits call it. By default, the name of its class."""
        return type(self).__name__

    def _trace(self) -> Formula:
        raise TypeError("Derive from Baseline or Effect.")

    @cached_property
    def formula(self) -> Formula:
        return self._trace()

    @property
    def is_formula(self) -> bool:
        return self.switch_code is None

    @property
    def code(self) -> int:
        """The number by which kernels know it."""
        return self.formula.key if self.switch_code is None else self.switch_code

    def settled(self) -> Self:
        """Return a user's component as plain data, which no later change to their code affects."""
        if self.is_own:
            return self
        self._check_declarations()
        root = next(kind for kind in type(self).__mro__ if Component in kind.__bases__)
        data: Self = object.__new__(root)
        vars(data).update({name: getattr(self, name) for name in ("name", *self._traits)})
        vars(data).update(parameters=dict(self.parameters), formula=self._trace(), is_own=True)
        return data

    def _check_declarations(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"The name of {type(self).__name__} must be text, or left out.")
        declared = self.parameters
        if not isinstance(declared, Mapping) or not all(
            isinstance(parameter, Parameter) for parameter in declared.values()
        ):
            raise InputError(
                f"{self.name}.parameters must map each name to a Parameter, as in "
                "{'rho': bayes_pm.Parameter(preliz.Beta(1, 1))}."
            )
        if len(declared) > self._most_parameters:
            raise InputError(
                f"{self.name} has {len(declared)} parameters, and the most is "
                f"{self._most_parameters}. Write the known ones into its formula."
            )
        for name in declared:
            if not str(name).isidentifier() or _TAKEN.fullmatch(name):
                raise InputError(f"{self.name} cannot call a parameter {name!r}. Rename it.")

    @cached_property
    def digest(self) -> str:
        """A digest of all that it declares and computes."""
        declared = [
            (name, _prior_in_full(p.prior), p.time, p.log, p.bounds, p.neutral)
            for name, p in self.parameters.items()
        ]
        parts = self.formula.digest, declared, [getattr(self, name) for name in self._traits]
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]

    @property
    def _identity(self) -> tuple[str, int | str | None]:
        return self.name, self.digest if self.is_own else self.switch_code

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Component) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return self.name
