"""A model's scalars: each a declared parameter with the prior that it gets on a log."""

from dataclasses import dataclass
from functools import lru_cache

from bayes_pm.errors import InputError
from bayes_pm.events.intervals import CM
from bayes_pm.events.log import EventLog
from bayes_pm.inference.priors.prior import Prior
from bayes_pm.inference.priors.rescaling import declared_prior, in_time_unit
from bayes_pm.inference.priors.variation import Varying
from bayes_pm.process.parameter import ANY, SHARE, Bounds, Parameter, half_normal, normal

# A prior may have this much of its mass out of range, and is then truncated.
_NEGLIGIBLE = 1e-3


# The kinds of number that a model has beside those of its process.
AGE, SPREAD, COEFFICIENT = half_normal(1, time=1), half_normal(0.7), normal(1)
GAIN = Parameter({"family": "Uniform", "lower": 0, "upper": 1}, bounds=SHARE)


@dataclass(frozen=True)
class Scalar:
    """One scalar of a model, with the range that its prior must keep to."""

    name: str
    kind: Parameter
    bounds: Bounds
    prior: Prior
    is_default: bool


def time_scale(log: EventLog | None) -> float:
    """Return τ, the log's exposure per failure, from which default priors take their scale."""
    if log is None or log.exposure == 0:
        return 1.0
    return log.exposure / max(int((log.intervals.action == CM).sum()), 1)


def spread_of(kind: Parameter, bounds: Bounds) -> Parameter:
    """Return the kind of the spread of a varying parameter, which is taken on its link's scale."""
    return (
        half_normal(0.5, time=kind.time) if bounds == ANY and kind.time and not kind.log else SPREAD
    )


@lru_cache(maxsize=256)
def default_prior(kind: Parameter, tau: float) -> Prior:
    """Return the declared prior, in the log's time unit."""
    return in_time_unit(declared_prior(kind), kind, tau)


def within(name: str, kind: Parameter, prior: Prior, bounds: Bounds, reason: str = "") -> Prior:
    """Return the prior if it keeps to the bounds, cutting off a negligible tail; else refuse."""
    low, high = bounds
    zero = prior.is_fixed and prior.support[0] == 0 and not kind.may_be_zero
    if low <= prior.support[0] and prior.support[1] <= high and not zero:
        return prior
    if not prior.is_fixed and prior.cdf(low) + prior.sf(high) <= _NEGLIGIBLE:
        return prior.truncated(low, high)
    remedy = "Choose a value inside it."
    if not prior.is_fixed:
        remedy = (
            f"Use a prior that stays inside, such as preliz.Truncated(prior, {low:g}, {high:g})."
        )
    raise InputError(
        f"{name} must lie in the range {low:g} to {high:g}{reason}, but was given {prior}. {remedy}"
    )


def make_scalar(
    name: str,
    kind: Parameter,
    bounds: Bounds,
    given: Prior | Varying | None,
    default: Prior,
    reason: str = "",
) -> Scalar:
    """Give a parameter its prior. ``reason`` says why ``bounds`` are narrower than its own."""
    if isinstance(given, Varying):
        raise InputError(f"{name} cannot vary by action or group. Give it an ordinary prior.")
    if given is not None:
        return Scalar(name, kind, bounds, within(name, kind, given, bounds, reason), False)
    if default.support[0] < bounds[0] or default.support[1] > bounds[1]:
        default = default.truncated(*bounds)
    return Scalar(name, kind, bounds, default, True)
