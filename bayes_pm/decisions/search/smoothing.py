"""Take simulation noise out of costs, by borrowing from nearby draws or nearby settings."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import interpolate, special

from bayes_pm.arrays import Floats

_DRAWS_PER_TERM = 6
_STIFFNESSES = (0.0, 1e-5, 1e-4, 1e-3, 1e-2)
_FEWEST_POINTS = 5  # that SciPy's smoothing spline takes


def _design(quantities: list[Floats], count: int) -> Floats:
    """The richest polynomial in the quantities' normal scores that so many draws can carry."""
    scores = [special.ndtri((x.argsort().argsort() + 0.5) / count) for x in quantities]
    linear = [np.ones(count), *scores]
    quadratic = linear + [a * b for a, b in combinations_with_replacement(scores, 2)]
    affordable = [t for t in (quadratic, linear) if len(t) * _DRAWS_PER_TERM <= count]
    return np.column_stack(affordable[0] if affordable else linear[:1])


def smoothed(losses: Floats, anchor: int, quantities: list[Floats]) -> Floats:
    """Smooth losses by set of random numbers (two), policy and draw.

    Each policy's log ratio to the ``anchor`` policy is regressed on the uncertain quantities. Of
    the residual, only the share on which the two sets agree is kept, so exact losses stay as
    they are.
    """
    with np.errstate(all="ignore"):
        ratios = np.log(losses / losses[:, [anchor]])
    usable = np.isfinite(ratios).all(axis=(0, 2)) & (ratios[0] != ratios[1]).any(axis=1)
    design = _design(quantities, losses.shape[2])
    ratios = ratios[:, usable]
    fitted = ratios @ np.linalg.pinv(design).T @ design.T
    first, second = residuals = ratios - fitted
    spread = (residuals**2).mean(axis=(0, 2))
    kept = np.clip((first * second).mean(axis=1) / np.maximum(spread, 1e-300), 0, 1)
    result = losses.copy()
    result[:, anchor] = level = losses[:, anchor].mean(axis=0)
    result[:, usable] = level * np.exp(fitted + kept[:, None] * residuals)
    return result


def smooth_along(x: Floats, y: Floats, stiffness: float) -> Floats:
    """Smooth values along a setting, by a spline on logarithmic scales."""
    usable = (y > 0) & (y < np.inf)
    if not stiffness or usable.sum() < _FEWEST_POINTS:
        return y
    logs, result = np.log(x[usable]), y.copy()
    spline = interpolate.make_smoothing_spline(logs, np.log(y[usable]), lam=stiffness)
    result[usable] = np.exp(spline(logs))
    return result


def stiffness_for(x: Floats, sets: Floats) -> float:
    """Return the stiffness at which each of two sets of random numbers best predicts the other.

    Exact values are thus left as they are.
    """
    usable = ((sets > 0) & (sets < np.inf)).all(axis=0)
    x, sets = x[usable], sets[:, usable]

    def misses(stiffness: float) -> float:
        fitted = np.array([smooth_along(x, own, stiffness) for own in sets])
        return float(np.abs(np.log(fitted / sets[::-1])).sum())

    return min(_STIFFNESSES, key=misses)
