"""Find the prior that has the quantiles an expert stated, inside a parameter's range."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, special

from bayes_pm.arrays import Floats
from bayes_pm.display import number
from bayes_pm.errors import InputError, warn
from bayes_pm.inference.priors.prior import Prior

type Bounds = tuple[float, float]
type Family = Callable[[float, float], Prior]  # from two unconstrained numbers, near 0 at a guess

_MISFIT = 0.03  # in probability


def likely_bounds(values: Floats) -> Bounds:
    """Guess the range of a quantity from the numbers said about it."""
    if values.min() < 0:
        return -math.inf, math.inf
    return (0.0, 1.0) if values.max() <= 1 else (0.0, math.inf)


def checked_bounds(bounds: Any, values: Floats) -> Bounds:
    """Return the bounds given, or a guess, once the stated values are seen to keep to them."""
    if bounds is None:
        return likely_bounds(values)
    try:
        low, high = map(float, bounds)
    except (TypeError, ValueError):
        raise InputError(f"bounds is {bounds!r}. Give two numbers, such as (0, 1).") from None
    if not (low <= values.min() and values.max() <= high):
        raise InputError(
            f"The statement runs from {values.min():g} to {values.max():g}, but the quantity must "
            f"lie in the range {low:g} to {high:g}. Check the numbers and their unit."
        )
    return low, high


def _clipped(prior: Prior, bounds: Bounds) -> Prior:
    low, high = prior.support
    return prior if bounds[0] <= low and high <= bounds[1] else prior.truncated(*bounds)


def _beta(alpha: float, beta: float, bounds: Bounds) -> Prior:
    if bounds == (0, 1):
        return Prior.of("Beta", alpha=alpha, beta=beta)
    return Prior.of("BetaScaled", alpha=alpha, beta=beta, lower=bounds[0], upper=bounds[1])


def _line(scores: Floats, values: Floats) -> tuple[float, float]:
    """Return the mean and sd of the normal distribution that comes closest."""
    sd, mean = np.polyfit(scores, values, 1)
    return mean, sd


def _families(scores: Floats, values: Floats, bounds: Bounds) -> list[Family]:
    """Return the families that suit the range, the usual one first."""
    low, high = bounds
    mean, sd = _line(scores, values)

    def normal(a: float, b: float) -> Prior:
        return _clipped(Prior.of("Normal", mu=mean + a * sd, sigma=sd * np.exp(b)), bounds)

    if math.isfinite(high - low):
        centre, spread = _line(scores, special.logit((values - low) / (high - low)))
        alpha, beta = (1 + np.exp([centre, -centre])) / spread**2
        return [lambda a, b: _beta(alpha * np.exp(a), beta * np.exp(b), bounds), normal]
    if low < 0:
        return [normal]
    mu, sigma = _line(scores, np.log(values))

    def lognormal(a: float, b: float) -> Prior:
        return _clipped(Prior.of("LogNormal", mu=mu + a * sigma, sigma=sigma * np.exp(b)), bounds)

    def gamma(a: float, b: float) -> Prior:
        alpha = np.exp(b) / sigma**2
        return _clipped(Prior.of("Gamma", alpha=alpha, beta=alpha / np.exp(mu + a * sigma)), bounds)

    return [lognormal, gamma, normal]


def _closest(family: Family, levels: Floats, values: Floats) -> tuple[float, Prior]:
    def misses(x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            reached = np.clip(np.nan_to_num(family(*x).cdf(values)), 1e-300, 1 - 1e-16)
        return special.ndtri(reached) - special.ndtri(levels)

    best = optimize.least_squares(misses, np.zeros(2), bounds=(-30, 30), xtol=1e-13, gtol=1e-13)
    prior = family(*best.x)
    return float(np.abs(prior.cdf(values) - levels).max()), prior


def match_quantiles(levels: Floats, values: Floats, bounds: Bounds) -> Prior:
    """Return the prior closest to these increasing quantiles, and warn if it is not close."""
    if values[0] == bounds[0] or values[-1] == bounds[1]:
        raise InputError(
            f"A quantile lies on the edge of the range {bounds[0]:g} to {bounds[1]:g}, which "
            "leaves no room for the probability beyond it. Move it inside."
        )
    fits = [_closest(f, levels, values) for f in _families(special.ndtri(levels), values, bounds)]
    misfit, prior = min(fits, key=lambda fit: round(fit[0], 4))
    if misfit > _MISFIT:
        warn(
            f"No standard distribution has the quantiles {', '.join(map(number, values))}. The "
            f"closest, {prior}, has {', '.join(map(number, prior.ppf(levels)))}. Ask the expert "
            "again, or pool intervals to get the shape that was meant."
        )
    return prior


def match_interval(lower: float, upper: float, confidence: float, bounds: Bounds) -> Prior:
    """Return a prior with this probability inside, and the rest shared by the sides with room."""
    low, high = bounds
    if low < lower and upper < high:
        tail = (1 - confidence) / 2
        return match_quantiles(np.array([tail, 1 - tail]), np.array([lower, upper]), bounds)
    if (lower, upper) == bounds:
        raise InputError(
            f"{lower:g} to {upper:g} is the whole range, so it is certain. Leave out confidence."
        )
    if math.isfinite(high - low):
        power = math.log(1 - confidence) / math.log(1 - (upper - lower) / (high - low))
        return _beta(1, power, bounds) if lower == low else _beta(power, 1, bounds)
    sigma = (upper - lower) / special.ndtri((1 + confidence) / 2)
    return Prior.of("Normal", mu=low if lower == low else high, sigma=sigma).truncated(*bounds)
