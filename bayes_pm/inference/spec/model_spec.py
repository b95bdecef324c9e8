"""A model's description: a baseline, the effects of CM and PM, and priors."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from typing_extensions import TypeVar

from bayes_pm.display import Displayable
from bayes_pm.errors import InputError
from bayes_pm.inference.priors.prior import Prior, as_prior
from bayes_pm.inference.priors.rescaling import in_terms_of_tau
from bayes_pm.inference.priors.variation import Varying
from bayes_pm.inference.spec.own_parts import supplied, written
from bayes_pm.inference.spec.scalars import (
    AGE,
    GAIN,
    SPREAD,
    Scalar,
    default_prior,
    make_scalar,
    spread_of,
    within,
)
from bayes_pm.inference.spec.soundness import check_soundness
from bayes_pm.inference.spec.time_units import named_unit
from bayes_pm.process.component import Component
from bayes_pm.process.parameter import POSITIVE, SHARE, Bounds, Parameter
from bayes_pm.process.process import BaselineLike, EffectLike, Process
from bayes_pm.process.terms.terms import SAMPLED, Terms

_ROLES = ("baseline", "cm", "pm")


def _as_argument[C: Component](part: C) -> str | C:
    return part if part.is_own else part.name


@dataclass(frozen=True, init=False, repr=False)
class ModelSpec(Displayable):
    """All of a `Model` but the ways to fit it. `Model` documents the arguments."""

    process: Process
    _priors: tuple[tuple[str, Prior | Varying], ...]
    covariates: tuple[str, ...]
    frailty: bool | str
    initial_age: Prior | str | None
    pm_order: tuple[str, ...]
    time_unit: str | None

    def __init__(
        self,
        baseline: BaselineLike = "weibull",
        cm: EffectLike = "kijima2",
        pm: EffectLike | Mapping[str, EffectLike] = "kijima2",
        priors: Mapping[str, Any] | None = None,
        *,
        covariates: Sequence[str] = (),
        frailty: bool | str = False,
        initial_age: Any = None,
        pm_order: Sequence[str] = (),
        background: bool = False,
        after_cm: bool = False,
        after_pm: bool = False,
        findings: bool = False,
        swing: bool | float = False,
        hidden_wear: bool = False,
        time_unit: str | None = None,
    ) -> None:
        if not isinstance(priors, Mapping | None):
            raise InputError(
                "priors must map names to priors, as in {'rho_pm': preliz.Beta(4, 2)}."
            )
        beliefs = {
            str(n): b if isinstance(b, Varying) else as_prior(b) for n, b in (priors or {}).items()
        }
        if initial_age is not None and not isinstance(initial_age, str):
            initial_age = within("initial_age", AGE, as_prior(initial_age), POSITIVE)
        named = frailty if isinstance(frailty, str) and frailty != SAMPLED else ""
        terms = Terms(background, after_cm, after_pm, named, findings, swing, hidden_wear)
        vars(self).update(
            process=Process.named(baseline, cm, pm, frozenset(beliefs), terms),
            _priors=tuple(sorted(beliefs.items())),
            covariates=(covariates,) if isinstance(covariates, str) else tuple(covariates),
            frailty=named or bool(frailty),
            initial_age=initial_age,
            pm_order=tuple(pm_order),
            time_unit=named_unit(time_unit),
        )
        check_soundness(self.process)
        check_model(self)

    @property
    def baseline(self) -> BaselineLike:
        """The baseline's name or, if it is your own, the baseline. Likewise `cm` and `pm`."""
        return _as_argument(self.process.baseline)

    @property
    def cm(self) -> EffectLike:
        return _as_argument(self.process.effects[0])

    @property
    def pm(self) -> EffectLike | dict[str, EffectLike]:
        effects, types = map(_as_argument, self.process.effects[1:]), self.process.pm_types
        return dict(zip(types, effects, strict=True)) if types else next(effects)

    @property
    def priors(self) -> dict[str, Prior | Varying]:
        """The priors that were given, without the defaults."""
        return dict(self._priors)

    @property
    def pm_label(self) -> str:
        return "+".join(effect.name for effect in self.process.effects[1:])

    @property
    def label(self) -> str:
        """A short name: ``cm/pm/baseline``, and what else the model has."""
        extras = [
            *self.covariates,
            *["frailty"] * (self.frailty is True),
            *self.process.terms.words,
        ]
        extras += [
            f"{n} by {b.group or 'action'}" for n, b in self._priors if isinstance(b, Varying)
        ]
        extras += ["initial age"] * (self.initial_age is not None)
        return f"{self.cm}/{self.pm_label}/{self.baseline}" + (
            f" ({', '.join(extras)})" if extras else ""
        )

    @property
    def ordered_qualities(self) -> tuple[str, ...]:
        """The names of the rhos in ``pm_order``."""
        process = self.process
        return tuple(f"rho_{process.suffixes[process.pm_position(kind)]}" for kind in self.pm_order)

    def _arguments(self) -> dict[str, Any]:
        names = (
            "baseline",
            "cm",
            "pm",
            "priors",
            "covariates",
            "frailty",
            "initial_age",
            "pm_order",
        )
        # Only if named, since saved cells of studies are found by a digest of these arguments.
        unit = {"time_unit": self.time_unit} if self.time_unit else {}
        return {name: getattr(self, name) for name in names} | self.process.terms.options | unit

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some arguments of the constructor changed."""
        return type(self)(**self._arguments() | changes)

    def with_priors(self, **priors: Any) -> Self:
        """Return a copy with these priors in place of its own; the others stay."""
        return self.replace(priors=self.priors | priors)

    def to_dict(self) -> dict[str, Any]:
        """Return the model as plain data, for JSON."""
        data = self._arguments() | {"priors": {name: b.to_dict() for name, b in self._priors}}
        data |= {role: written(data[role]) for role in _ROLES}
        if isinstance(self.initial_age, Prior):
            data["initial_age"] = self.initial_age.to_dict()
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], own: Iterable[Component] = ()) -> Self:
        """Rebuild a model from `to_dict`. ``own`` supplies the parts that it holds by name only."""
        arguments = dict(data) | supplied({r: data[r] for r in _ROLES if r in data}, own)
        arguments["priors"] = {
            name: (Varying if "group" in belief else Prior).from_dict(belief)
            for name, belief in data.get("priors", {}).items()
        }
        if isinstance(data.get("initial_age"), Mapping):
            arguments["initial_age"] = Prior.from_dict(data["initial_age"])
        return cls(**arguments)

    def prior_lines(self, parameters: Mapping[str, Scalar] | None = None) -> list[str]:
        """List every prior: as numbers if the parameters of a fit are given, else in terms of τ."""
        lines = [f"  {name} ~ {b}" for name, b in self._priors if isinstance(b, Varying)]
        for name, p in (parameters or own_parameters(self, 1.0)).items():
            unscaled = parameters is None and p.is_default
            text = in_terms_of_tau(p.prior, p.kind) if unscaled else str(p.prior)
            lines.append(
                f"  {name} {'=' if p.prior.is_fixed else '~'} {text}" + " (default)" * p.is_default
            )
        if parameters is None and self.covariates:
            lines += [f"  {name} ~ {b}" for name, b in self._priors if name.startswith("coef_")]
            lines.append(
                "  other coef_* ~ Normal(mu=0, sigma=1) per sd of a number, or per level (default)"
            )
        return lines + ([] if self.initial_age is None else [f"  initial_age ~ {self.initial_age}"])

    def describe(self) -> str:
        lines = [
            f"Model: {self.baseline} baseline, CM {self.cm}, PM {self.pm}",
            *self.prior_lines(),
        ]
        if any("τ" in line for line in lines):
            lines.append("τ is the log's exposure per failure.")
        if self.time_unit:
            lines.append(f"Times are in {self.time_unit}.")
        return "\n".join(lines)


# Lets a result say that it holds a `Model`, without importing what made the result.
AnyModel = TypeVar("AnyModel", bound=ModelSpec, default=ModelSpec, covariant=True)


def own_parameters(model: ModelSpec, tau: float) -> dict[str, Scalar]:
    """Return every scalar parameter but the covariates' coefficients, which need a log."""
    process, given = model.process, model.priors
    wanted: list[tuple[str, Parameter, Bounds, Prior | Varying | None]] = []
    for name, kind in process.kinds.items():
        belief, bounds = given.get(name), process.bounds_of(name)
        if name in model.ordered_qualities[1:]:
            wanted.append((f"{name}_gain", GAIN, SHARE, given.get(f"{name}_gain")))
        elif not isinstance(belief, Varying):
            wanted.append((name, kind, bounds, belief))
        elif belief.distribution is None:
            bounds = max(bounds[0], kind.usual_bounds[0]), kind.usual_bounds[1]
            wanted.append((name, kind, bounds, belief.mean))
            wanted.append((f"{name}_spread", spread_of(kind, bounds), POSITIVE, belief.spread))
    if model.frailty is True:
        wanted.append(("frailty_spread", SPREAD, POSITIVE, given.get("frailty_spread")))
    if len({name for name, *_ in wanted}) < len(wanted):
        raise InputError("Two parameters would share a name. Rename the types of PM.")
    raised = {
        name for name, kind in process.kinds.items() if process.bounds_of(name) != kind.bounds
    }
    return {
        name: make_scalar(
            name,
            kind,
            bounds,
            belief,
            default_prior(kind, tau),
            " (this effect needs a rising hazard)" * (name in raised),
        )
        for name, kind, bounds, belief in wanted
    }


def check_model(model: ModelSpec) -> None:
    """Refuse priors that the model has no use for, and options that do not go together."""
    kinds, order = model.process.kinds, model.ordered_qualities
    if order and (
        len(set(order)) < max(len(order), 2)
        or not all(n in kinds and kinds[n].is_share for n in order)
    ):
        raise InputError(
            "pm_order needs two or more different types of PM whose effects have a rho."
        )
    spreads = {f"{name}_spread" for name in kinds}
    valid = [name for name in kinds if name not in order[1:]]
    valid += [name for name in own_parameters(model, 1.0) if name not in {*valid, *spreads}]
    for name, belief in model.priors.items():
        if name not in valid and not (model.covariates and name.startswith("coef_")):
            raise InputError(
                f"{model.label} has no parameter {name!r}. Valid names: {', '.join(valid)}."
            )
        if not isinstance(belief, Varying):
            continue
        if name not in kinds or name in (
            *order,
            *model.process.terms.kinds(model.process.suffixes),
        ):
            raise InputError(f"{name} needs an ordinary prior, not per_action or by_group.")
        if belief.group is None and name in model.process.baseline.parameters:
            raise InputError(
                f"Only an effect's parameters can vary per action. For {name}, use by_group."
            )
        if belief.distribution is not None:
            within(name, kinds[name], belief.distribution, kinds[name].bounds)
    if isinstance(model.initial_age, str):
        if model.initial_age != "stationary":
            raise InputError("initial_age must be a number, a PreliZ distribution or 'stationary'.")
        names = model.process.stationary_parameters
        rho = names and model.priors.get(names[-1])
        if names is None or (
            (isinstance(rho, Varying) and rho.group is None)
            or (isinstance(rho, Prior) and (rho.support[0] < 0 or rho.support[1] <= 0))
        ):
            raise InputError(
                "A stationary age needs the 'weibull' baseline and 'kijima2' CM with one positive "
                "rho_cm. Otherwise give initial_age a number or a distribution."
            )
