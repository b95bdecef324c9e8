"""A declared prior, which takes τ as its unit of time, in the unit of a log."""

import math
from collections.abc import Mapping
from dataclasses import replace
from weakref import WeakKeyDictionary

from bayes_pm.errors import InputError
from bayes_pm.inference.priors.prior import Prior, as_prior
from bayes_pm.process.parameter import Parameter

# The arguments of each family that are values of the parameter, and those that are widths.
_ARGUMENTS = {
    "Normal": ("mu", "sigma"),
    "Laplace": ("mu", "b"),
    "Logistic": ("mu", "s"),
    "StudentT": ("mu", "sigma"),
    "Uniform": ("lower upper", ""),
    "Triangular": ("lower c upper", ""),
    "BetaScaled": ("lower upper", ""),
    "Truncated": ("lower upper", ""),
    "Mixture": ("", ""),
}
# Families that start at zero, with the argument that sets their size and its power.
_SIZES = {
    "HalfNormal": ("sigma", 1),
    "HalfStudentT": ("sigma", 1),
    "HalfCauchy": ("beta", 1),
    "Weibull": ("beta", 1),
    "InverseGamma": ("beta", 1),
    "Gamma": ("beta", -1),
    "Exponential": ("lam", -1),
}
_declared: WeakKeyDictionary[Parameter, Prior] = WeakKeyDictionary()


def declared_prior(kind: Parameter) -> Prior:
    """Return the default prior as it was declared."""
    if kind not in _declared:
        written = isinstance(kind.prior, Mapping)
        _declared[kind] = Prior.from_dict(kind.prior) if written else as_prior(kind.prior)
    return _declared[kind]


def in_time_unit(prior: Prior, kind: Parameter, tau: float) -> Prior:
    """Return the prior of a parameter once τ is ``tau`` units of time, and no longer one."""
    if not kind.time:
        return prior

    def times_tau(value: float, power: int = kind.time) -> float:
        return value * tau**power if power > 0 else value / tau**-power

    if prior.family == "Beta":
        prior = Prior.of("BetaScaled", **dict(prior.arguments), lower=0, upper=1)
    family, numbers = prior.family, dict(prior.arguments)
    if family in _ARGUMENTS:
        places, widths = (names.split() for names in _ARGUMENTS[family])
        if kind.log:
            numbers |= {name: numbers[name] + kind.time * math.log(tau) for name in places}
        else:
            numbers |= {name: times_tau(numbers[name]) for name in places + widths}
    elif family == "LogNormal" and not kind.log:
        numbers["mu"] = math.log(times_tau(math.exp(numbers["mu"])))
    elif family in _SIZES and _SIZES[family][0] in numbers and not kind.log:
        name, power = _SIZES[family]
        numbers[name] = times_tau(numbers[name], power * kind.time)
    else:
        raise InputError(
            f"The default prior {prior} cannot be moved to a log's unit of time. Use "
            f"{'Normal' if kind.log else 'LogNormal, Gamma, HalfNormal, Normal'} or Uniform."
        )
    parts = tuple(in_time_unit(part, kind, tau) for part in prior.parts)
    return replace(prior, arguments=tuple(numbers.items()), parts=parts)


def in_terms_of_tau(prior: Prior, kind: Parameter) -> str:
    """Write a declared prior with the part that τ plays in it."""
    tau = "τ" if abs(kind.time) == 1 else f"τ^{abs(kind.time)}"
    if kind.log:
        return f"{prior} {'+' if kind.time > 0 else '−'} log {tau}"
    return f"{prior} {'×' if kind.time > 0 else '/'} {tau}" if kind.time else str(prior)
