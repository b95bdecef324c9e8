"""The baselines and effects by name, and which of them may be combined."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations

from bayes_pm.errors import InputError
from bayes_pm.process import baselines
from bayes_pm.process import effects as codes

BASELINES = {
    "weibull": (baselines.WEIBULL, ("shape", "scale")),
    "loglinear": (baselines.LOGLINEAR, ("log_rate", "slope")),
}
EXTREMES = ("minimal", "perfect")
MAX_MEMORY = 100


@dataclass(frozen=True)
class Effect:
    """An entry of the catalogue. Effects pair within a family, and any pairs with ``neutral``."""

    name: str
    code: int
    family: str
    qualities: tuple[str, ...] = ("rho",)
    pm_only: bool = False
    memory: int = 0

    @property
    def needs_rising_hazard(self) -> bool:
        return self.code >= codes.CANFIELD


_EFFECTS = {
    effect.name: effect
    for effect in (
        Effect("perfect", codes.PERFECT, "neutral", ()),
        Effect("minimal", codes.MINIMAL, "neutral", ()),
        Effect("kijima1", codes.KIJIMA1, "age"),
        Effect("kijima2", codes.KIJIMA2, "age"),
        Effect("malik", codes.MALIK, "age", pm_only=True),
        Effect("geometric", codes.GEOMETRIC, "age", ("theta",)),
        Effect("gfrr", codes.GFRR, "age", ("theta",)),
        Effect("hybrid", codes.HYBRID, "age", ("rho", "theta"), pm_only=True),
        Effect("canfield", codes.CANFIELD, "canfield", pm_only=True),
        Effect("gra_cp", codes.GRA_CP, "age"),
        Effect("cp", codes.CP, "age"),
        Effect("ari1", codes.ARI1, "intensity"),
        Effect("ari_inf", codes.ARI_INF, "intensity"),
        Effect("ara1_global", codes.ARA1_GLOBAL, "ara1_global"),
        Effect("ara_inf_global", codes.ARA_INF_GLOBAL, "ara_inf_global"),
        Effect("ari1_global", codes.ARI1_GLOBAL, "ari1_global"),
        Effect("ari_inf_global", codes.ARI_INF_GLOBAL, "ari_inf_global"),
    )
}
_ALIASES = {"ara1": "kijima1", "ara_inf": "kijima2"}


def find_effect(name: object) -> Effect:
    """Return the effect with this name or alias."""
    if isinstance(name, str):
        if effect := _EFFECTS.get(_ALIASES.get(name, name)):
            return effect
        if match := re.fullmatch(r"ara([1-9]\d*)", name):
            if int(match[1]) > MAX_MEMORY:
                raise InputError(f"{name!r} has a memory above {MAX_MEMORY}. Use 'kijima2'.")
            return Effect(name, codes.ARA_M, "age", memory=int(match[1]))
    known = ", ".join([*_EFFECTS, *_ALIASES, "ara2", "ara3"])
    raise InputError(f"There is no effect {name!r}. Choose from: {known}, ...")


def identifier(text: str) -> str:
    """Turn a user's label into part of a parameter name that any file format accepts."""
    return re.sub(r"\W", "_", text)


@dataclass(frozen=True)
class Process:
    """A baseline with one effect for CM and one for each type of PM, parameters left open.

    ``pm_types`` is empty when one effect serves every PM in a log, whatever its label.
    """

    baseline: str
    effects: tuple[Effect, ...]
    pm_types: tuple[str, ...] = ()

    @classmethod
    def named(
        cls,
        baseline: str,
        cm: str,
        pm: str | Mapping[str, str],
        given: frozenset[str] = frozenset(),
    ) -> "Process":
        """Look up and check a combination; an ``eta`` name in ``given`` times Canfield's PM."""
        if not isinstance(baseline, str) or baseline not in BASELINES:
            raise InputError(f"There is no baseline {baseline!r}. Use 'weibull' or 'loglinear'.")
        by_type = {str(key): name for key, name in pm.items()} if isinstance(pm, Mapping) else None
        if by_type is not None and len({identifier(key) for key in by_type}) < max(len(by_type), 1):
            raise InputError(
                "pm needs at least one type, and names that differ in a letter or digit."
            )
        chosen = [find_effect(name) for name in (cm, *(by_type.values() if by_type else [pm]))]
        if chosen[0].pm_only:
            raise InputError(f"{cm!r} describes PM only. Choose another effect for CM.")
        for one, other in combinations(chosen, 2):
            if "neutral" not in (one.family, other.family) and one.family != other.family:
                raise InputError(
                    f"{one.name!r} and {other.name!r} keep incompatible accounts of a unit's past, "
                    "so they cannot be paired. Pair either with 'perfect' or 'minimal', or use "
                    "two age effects such as 'kijima1' and 'kijima2'."
                )
        process = cls(baseline, tuple(chosen), tuple(by_type or ()))
        timed = tuple(
            replace(effect, code=codes.CANFIELD_TIME, qualities=("eta",))
            if effect.code == codes.CANFIELD and f"eta_{suffix}" in given
            else effect
            for effect, suffix in zip(chosen, process.suffixes, strict=True)
        )
        return replace(process, effects=timed)

    @property
    def baseline_code(self) -> int:
        return BASELINES[self.baseline][0]

    @property
    def baseline_names(self) -> tuple[str, ...]:
        return BASELINES[self.baseline][1]

    @property
    def suffixes(self) -> tuple[str, ...]:
        """What follows ``rho_`` or ``theta_`` for each effect."""
        return ("cm", *([f"pm_{identifier(name)}" for name in self.pm_types] or ["pm"]))

    @property
    def action_names(self) -> tuple[str, ...]:
        """What each effect's action is called in results."""
        return ("CM", *([f"PM {name!r}" for name in self.pm_types] or ["PM"]))

    def qualities(self) -> Iterator[tuple[str, str, int]]:
        """Yield each quality parameter's name, its kind, and the position of its effect."""
        for position, (effect, suffix) in enumerate(zip(self.effects, self.suffixes, strict=True)):
            for kind in effect.qualities:
                yield f"{kind}_{suffix}", kind, position

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (*self.baseline_names, *(name for name, _, _ in self.qualities()))

    @property
    def needs_rising_hazard(self) -> bool:
        return any(effect.needs_rising_hazard for effect in self.effects)

    @property
    def memory(self) -> int:
        """How many pieces of the age must be remembered one by one."""
        return max(effect.memory for effect in self.effects)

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
