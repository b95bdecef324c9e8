"""Which terms a model has, and the parameters that they bring.

With all of them, and ``u`` the time since the last action of each kind, the intensity is

    frailty · swing · [wear + hidden wear + background
                       + Σ (extra / extra_time) · exp(−u / extra_time)].
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Self

from bayes_pm.errors import InputError
from bayes_pm.process.parameter import Parameter, half_normal, lognormal

GAMMA, DRIFTING = "gamma", "drifting"
SAMPLED = "lognormal"  # the frailty that has latent values, and so is no term
KINDS: Mapping[str, Parameter] = {
    "background": half_normal(0.6, time=-1),
    "extra": half_normal(0.35, meaning="failures that one action brings"),
    "extra_time": lognormal(0.1, 1.1, time=1),
    "frailty_sd": half_normal(0.7, meaning="of a unit's level, whose mean is 1"),
    "frailty_span": lognormal(10, 1.2),
    "frailty_start": lognormal(1, 0.7),
    "warning_time": lognormal(0.2, 1.5, time=1),
    "swing_sd": half_normal(0.15, meaning="of the logarithm of a period's level"),
    "hidden_life": lognormal(3, 0.7, time=1),
}


@dataclass(frozen=True)
class Terms:
    """The options of `Model` that add a term. That class describes them."""

    background: bool = False
    after_cm: bool = False
    after_pm: bool = False
    frailty: str = ""
    findings: bool = False
    swing: bool | float = False
    hidden_wear: bool = False

    def __post_init__(self) -> None:
        for name in ("background", "after_cm", "after_pm", "findings", "hidden_wear"):
            if getattr(self, name) not in (True, False):
                raise InputError(
                    f"{name} is {getattr(self, name)!r}. Give True or False; a belief about the "
                    "term goes into priors."
                )
        if self.frailty not in ("", GAMMA, DRIFTING):
            raise InputError(f"frailty is {self.frailty!r}. Give True, {GAMMA!r} or {DRIFTING!r}.")
        if not (isinstance(self.swing, Real) and 0 <= self.swing < float("inf")):
            raise InputError(
                f"swing is {self.swing!r}. Give True for years, or the length of a period."
            )

    @classmethod
    def implied_by(cls, names: Collection[str]) -> Self:
        """Return the terms that have parameters among these, but for a swing."""
        frailty = DRIFTING if "frailty_span" in names else GAMMA * ("frailty_sd" in names)
        after_pm = any(name.startswith("extra_pm") for name in names)
        return cls(
            background="background" in names,
            after_cm="extra_cm" in names,
            after_pm=after_pm,
            frailty=frailty,
            findings="warning_time" in names,
            hidden_wear="hidden_life" in names,
        )

    def __bool__(self) -> bool:
        return any(vars(self).values())

    @property
    def options(self) -> dict[str, Any]:
        """Those that are switched on."""
        return {f.name: value for f in fields(self) if (value := getattr(self, f.name))}

    @property
    def words(self) -> list[str]:
        """A short name for each."""
        names = {
            "after_cm": "after CM",
            "after_pm": "after PM",
            "hidden_wear": "hidden wear",
            "frailty": f"{self.frailty} frailty",
        }
        return [names.get(name, name) for name in self.options]

    @property
    def remembers_failures(self) -> bool:
        """Whether a failure changes the later intensity, even under minimal repair."""
        return self.after_cm or bool(self.frailty)

    def of_actions(self, suffixes: Sequence[str]) -> Iterator[tuple[str, str, int]]:
        """Yield the name, symbol and effect's position of each parameter that an action has."""
        for position, suffix in enumerate(suffixes):
            if self.after_pm if position else self.after_cm:
                yield from ((f"{s}_{suffix}", s, position) for s in ("extra", "extra_time"))

    def kinds(self, suffixes: Sequence[str]) -> dict[str, Parameter]:
        wanted = {
            "background": self.background,
            "frailty_sd": self.frailty,
            "frailty_span": self.frailty == DRIFTING,
            "frailty_start": self.frailty == DRIFTING,
            "warning_time": self.findings,
            "swing_sd": self.swing,
            "hidden_life": self.hidden_wear,
        }
        kinds = {name: KINDS[symbol] for name, symbol, _ in self.of_actions(suffixes)}
        return kinds | {name: KINDS[name] for name, present in wanted.items() if present}
