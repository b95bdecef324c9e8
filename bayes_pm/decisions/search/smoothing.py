"""Take simulation noise out of each draw's costs by borrowing from the draws around it."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from bayes_pm.arrays import Floats

_DRAWS_PER_TERM = 6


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
