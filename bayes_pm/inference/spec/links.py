"""How latent normal scores become parameter values, written once for NumPy and PyTensor.

``xp`` supplies the array functions. Scalars may carry leading axes, such as draws.
"""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from bayes_pm.process.compiled.quantiles import SCORES, quantiles_and_slopes

NUMPY = SimpleNamespace(
    array=np.asarray,
    exp=np.exp,
    expm1=np.expm1,
    log=np.log,
    sqrt=np.sqrt,
    clip=np.clip,
    gammaln=special.gammaln,
    ndtr=special.ndtr,
    ndtri=special.ndtri,
    quantile=lambda table, scores: quantiles_and_slopes(table, scores)[0],
)

# The stationary age takes its newest terms exactly, and the rest as one matched lognormal.
STATIONARY_SCORES = 7
_EXPONENTIAL = -special.log_ndtr(-SCORES)
_PRODUCT_TERMS = 20


def centre_of(bounds: tuple[float, float], mean: Any, spread: Any, xp: Any) -> Any:
    """Return the centre, on the link's scale, that gives the values exactly this mean."""
    low, high = bounds
    if math.isfinite(high - low):
        share = xp.clip((mean - low) / (high - low), 1e-12, 1 - 1e-12)
        return xp.ndtri(share) * xp.sqrt(1 + spread**2)
    if math.isfinite(high):
        return spread**2 / 2 - xp.log(high - mean)
    return xp.log(mean - low) - spread**2 / 2 if math.isfinite(low) else mean


def inverse_link(bounds: tuple[float, float], score: Any, xp: Any) -> Any:
    """Map the real line into the bounds: by the probit, by the exponential, or unchanged."""
    low, high = bounds
    if math.isfinite(high - low):
        return low + (high - low) * xp.ndtr(score)
    if math.isfinite(high):
        return high - xp.exp(-score)
    return low + xp.exp(score) if math.isfinite(low) else score


def stationary_age(
    shape: Any, scale: Any, rho: Any, log_multiplier: Any, scores: Any, after_repair: Any, xp: Any
) -> tuple[Any, Any]:
    """Return each unit's age in the stationary regime of ARA∞, and the log weight of that age.

    Just before a repair, H(age) is W = Σ qᵏ·Eₖ; just after it, q·W. A unit first seen at an
    arbitrary moment is caught in proportion to the time spent at each age, 1/h(age), which the
    weight supplies. Its normaliser E[Wʳ] is Γ(1+r)·Π(1−q^(k+r))/(1−q^k).
    """
    decay = -shape * xp.log(1 - xp.clip(rho, 1e-9, 1 - 1e-9))  # −log q
    exact = STATIONARY_SCORES - 1
    total = sum(
        xp.exp(-k * decay) * xp.quantile(_EXPONENTIAL, scores[..., k]) for k in range(exact)
    )
    gap = -xp.expm1(-decay)  # 1 − q
    log_variance = xp.log(1 + gap / (2 - gap))
    tail = xp.sqrt(log_variance) * scores[..., exact] - log_variance / 2 - exact * decay
    log_total = xp.log(total + xp.exp(tail) / gap)
    age = scale * xp.exp((log_total - after_repair * decay - log_multiplier) / shape)

    power, k = 1 / shape - 1, np.arange(1.0, _PRODUCT_TERMS + 1)
    ratios = xp.expm1(-decay[..., None] * (k + power[..., None])) / xp.expm1(-decay[..., None] * k)
    remainder = -power * xp.log(-xp.expm1(-decay * (_PRODUCT_TERMS + (1 + power) / 2)))
    log_moment = xp.gammaln(1 + power) + xp.log(ratios).sum(axis=-1) + remainder
    return age, (1 - after_repair) * (power * log_total - log_moment)
