"""A model's scalar parameters: their ranges, their default priors and their units."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from bayes_pm.errors import InputError
from bayes_pm.events.log import EventLog
from bayes_pm.inference.priors.prior import Prior
from bayes_pm.inference.priors.variation import Varying

_ANY, _POSITIVE, _SHARE = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)
_RANGES = {"log_rate": _ANY, "slope": _ANY, "coef": _ANY, "rho": (-math.inf, 1.0), "share": _SHARE}
_RISING = {"shape": (1.0, math.inf), "slope": _POSITIVE}
_MAY_BE_ZERO = ("slope", "eta", "age", "spread", "slope_spread", "share")
# A prior may have this much of its mass out of range, and is then truncated.
_NEGLIGIBLE = 1e-3

SCALED_DEFAULTS = {
    "scale": "LogNormal(mu=log τ, sigma=1.5)",
    "log_rate": "Normal(mu=−log τ, sigma=2)",
    "slope": "Normal(mu=0, sigma=2/τ)",
    "slope_spread": "HalfNormal(sigma=0.5/τ)",
    "eta": "LogNormal(mu=log(τ/2), sigma=1)",
}


@dataclass(frozen=True)
class Parameter:
    """One scalar of a model, with the range that its prior must keep to."""

    name: str
    kind: str
    bounds: tuple[float, float]
    prior: Prior
    is_default: bool


def time_scale(log: EventLog | None) -> float:
    """Return τ, the log's exposure per failure, from which default priors take their scale."""
    return 1.0 if log is None or log.exposure == 0 else log.exposure / max(log.n_cm, 1)


def to_unitless(kind: str, value: Any, tau: float) -> Any:
    """Express a value with τ as the unit of time."""
    if kind in ("scale", "eta", "age"):
        return value / tau
    if kind in ("slope", "slope_spread"):
        return value * tau
    return value + math.log(tau) if kind == "log_rate" else value


def allowed_range(kind: str, rising: bool = False) -> tuple[float, float]:
    """Return the values a kind of parameter may take; ``rising`` if the hazard must rise."""
    return _RISING[kind] if rising and kind in _RISING else _RANGES.get(kind, _POSITIVE)


def default_prior(kind: str, tau: float) -> Prior:
    """Return the weakly informative prior for a kind of parameter."""
    return {
        "shape": Prior.of("LogNormal", mu=math.log(1.5), sigma=0.6),
        "scale": Prior.of("LogNormal", mu=math.log(tau), sigma=1.5),
        "log_rate": Prior.of("Normal", mu=-math.log(tau), sigma=2),
        "slope": Prior.of("Normal", mu=0, sigma=2 / tau),
        "rho": Prior.of("Uniform", lower=0, upper=1),
        "share": Prior.of("Uniform", lower=0, upper=1),
        "theta": Prior.of("LogNormal", mu=0, sigma=0.3),
        "eta": Prior.of("LogNormal", mu=math.log(tau / 2), sigma=1),
        "coef": Prior.of("Normal", mu=0, sigma=1),
        "spread": Prior.of("HalfNormal", sigma=0.7),
        "slope_spread": Prior.of("HalfNormal", sigma=0.5 / tau),
    }[kind]


def within(name: str, kind: str, prior: Prior, bounds: tuple[float, float]) -> Prior:
    """Return the prior if it keeps to the bounds, cutting off a negligible tail; else refuse."""
    low, high = bounds
    zero = prior.is_fixed and prior.support[0] == 0 == low and kind not in _MAY_BE_ZERO
    if low <= prior.support[0] and prior.support[1] <= high and not zero:
        return prior
    if not prior.is_fixed and prior.cdf(low) + prior.sf(high) <= _NEGLIGIBLE:
        return prior.truncated(low, high)
    reason = " (this effect needs a rising hazard)" if bounds == _RISING.get(kind) else ""
    remedy = "Choose a value inside it."
    if not prior.is_fixed:
        remedy = (
            f"Use a prior that stays inside, such as preliz.Truncated(prior, {low:g}, {high:g})."
        )
    raise InputError(
        f"{name} must lie in the range {low:g} to {high:g}{reason}, but was given {prior}. {remedy}"
    )


def make_parameter(
    name: str, kind: str, bounds: tuple[float, float], given: Prior | Varying | None, default: Prior
) -> Parameter:
    if isinstance(given, Varying):
        raise InputError(f"{name} cannot vary by action or group. Give it an ordinary prior.")
    if given is not None:
        return Parameter(name, kind, bounds, within(name, kind, given, bounds), False)
    if default.support[0] < bounds[0]:
        default = default.truncated(*bounds)
    return Parameter(name, kind, bounds, default, True)
