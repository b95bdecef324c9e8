"""Gradients and whole climbs of a plain model, without the interpreter or its lock.

Importing this loads the likelihood's kernel, which it calls by a symbol.
"""

import math
from typing import Any

import numba

from bayes_pm.process.compiled import ascent
from bayes_pm.process.compiled.ascent import TRIAL, TRIAL_GRADIENT
from bayes_pm.process.compiled.jit import kernel, on_stack, reads, writes
from bayes_pm.process.compiled.quantiles import look_up
from bayes_pm.process.kernels import likelihood
from bayes_pm.process.kernels.tape import TABLES

_total_and_gradient = likelihood.total_and_gradient.external
_advance = ascent.advance.external
# The likelihood's tables, widths and tape; a `Plain`'s arrays; and a pool above its gradient.
_PROBLEM = numba.types.Tuple(
    (*TABLES, reads(1), writes(2), writes(2), reads(2), reads(1, numba.int64), reads(1), writes(2))
)


@kernel(_PROBLEM, reads(2), writes(1), writes(2))
def slopes_at(problem: Any, points: Any, heights: Any, gradients: Any) -> None:
    """Write the height and the gradient at each row of ``points``."""
    history, actions, units, widths, tape, pieces, tables, slots, sizes, room = problem
    pool, by_pool, prior = room[0], room[1], 1.0 * (len(tables) > 0)
    for row in range(len(points)):
        point, gradient = points[row], gradients[row]
        for k in range(len(point)):
            if len(tables) > 0:
                pool[slots[k]], gradient[k] = look_up(tables[k], point[k])
            elif sizes[k] > 0.0:
                pool[slots[k]], gradient[k] = point[k] / sizes[k], 1.0 / sizes[k]
            else:
                pool[slots[k]] = gradient[k] = math.exp(point[k])
        for k in range(len(pool)):
            by_pool[k] = 0.0
        heights[row] = _total_and_gradient(
            history, actions, units, pool, widths, widths[:0], by_pool, tape, pieces
        )
        for k in range(len(point)):
            heights[row] -= prior * point[k] ** 2 / 2.0
            gradient[k] = gradient[k] * by_pool[slots[k]] - prior * point[k]


_slopes_at = slopes_at.external


@kernel(_PROBLEM, writes(2), writes(1), writes(2), writes(2))
def climb_whole(problem: Any, vectors: Any, numbers: Any, curvature: Any, root: Any) -> None:
    """Go on with `advance` until it has reached the summit."""
    trial, gradient = vectors[TRIAL : TRIAL + 1], vectors[TRIAL_GRADIENT : TRIAL_GRADIENT + 1]
    height, going = on_stack(1, 1)[0], True
    while going:
        _slopes_at(problem, trial, height, gradient)
        going = _advance(height[0], vectors, numbers, curvature, root)
