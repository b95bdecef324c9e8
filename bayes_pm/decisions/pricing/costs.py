"""What each action costs, in money and in time."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.display import Displayable, number
from bayes_pm.errors import InputError
from bayes_pm.inference.priors.prior import Prior, as_prior
from bayes_pm.inference.spec.scalars import SPREAD, within

_BY_TYPE = ("pm", "pm_duration")


@dataclass(frozen=True, repr=False)
class Costs(Displayable):
    """The price of each action on one unit.

    Each is a number or, if its mean is uncertain, a PreliZ distribution.

    Parameters
    ----------
    cm : float or distribution
        A failure and its repair.
    pm : float, distribution or mapping
        A PM, or each type of PM by name.
    replace : float or distribution, optional
        Replacement by a new unit. Needed by policies that replace.
    cm_duration, pm_duration, replace_duration : float or distribution
        How long the unit is down for the action, in the log's time unit. It does not age then.
    downtime : float or distribution
        The cost of one time unit down, on top of the prices above.
    finding : float or distribution
        Repairing a defect that a PM finds, under a model with ``findings``. By default that is
        within the PM's price.
    """

    cm: Any
    pm: Any
    replace: Any = None
    _: KW_ONLY
    cm_duration: Any = 0.0
    pm_duration: Any = 0.0
    replace_duration: Any = 0.0
    downtime: Any = 0.0
    finding: Any = 0.0

    def __post_init__(self) -> None:
        self.priors()

    def _entries(self) -> Iterator[tuple[str, Any]]:
        for name in (entry.name for entry in fields(self)):
            value = getattr(self, name)
            if name in _BY_TYPE and isinstance(value, Mapping):
                yield from ((f"{name}[{kind}]", each) for kind, each in value.items())
            elif name != "replace" or value is not None:
                yield name, value

    def priors(self) -> dict[str, Prior]:
        """Return every entry as a prior; those by type of PM are named like ``pm[overhaul]``."""
        priors = {}
        for name, value in self._entries():
            try:
                priors[name] = within(name, SPREAD, as_prior(value), SPREAD.bounds)
            except InputError as error:
                raise InputError(
                    f"Costs has {name}={value!r}. Give a finite number, zero or more, or a PreliZ "
                    "distribution with no negative values."
                ) from error
        return priors

    @property
    def uncertain(self) -> tuple[str, ...]:
        """The names of the entries that are distributions."""
        return tuple(name for name, prior in self.priors().items() if not prior.is_fixed)

    def draw(self, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        """Return ``count`` values of each entry, one from each slice of its distribution."""
        levels = (np.arange(count) + 0.5) / count
        return {
            name: prior.ppf(levels if prior.is_fixed else rng.permutation(levels))
            for name, prior in self.priors().items()
        }

    def entry_for(self, name: str, pm_type: str | None) -> str:
        """Return the entry that holds ``"pm"`` or ``"pm_duration"`` for a type of PM."""
        given = getattr(self, name)
        if not isinstance(given, Mapping):
            return name
        kinds = [str(kind) for kind in given]
        if pm_type is None and len(kinds) == 1:
            return f"{name}[{kinds[0]}]"
        if pm_type not in kinds:
            raise InputError(
                f"Costs gives {name} for the types {kinds}, but the policy does PM of "
                f"{'no named type' if pm_type is None else f'type {pm_type!r}'}. Give one number, "
                "or name the same types in Model(pm={...}), in the policy and in Costs."
            )
        return f"{name}[{pm_type}]"

    def describe(self) -> str:
        shown = [
            f"{name} {number(prior.numbers[0], 6) if prior.is_fixed else prior}"
            for name, prior in self.priors().items()
            if name in ("cm", "pm", "replace") or prior.support[1] > 0
        ]
        return f"Costs: {', '.join(shown)}."
