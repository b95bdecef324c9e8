"""A quasi-Newton climb within a box, in compiled code.

SciPy's L-BFGS-B spends far longer on each step than a small log's likelihood takes, and holds the
interpreter's lock meanwhile. This is BFGS with Powell's damping, self-scaling and a
backtracking search, whose steps grow at most fourfold.
"""

import math
from typing import Any

import numba

from bayes_pm.process.compiled.jit import inlined, kernel, writes

# Rows of ``vectors``. The caller gives the gradient at each trial point.
POINT, TRIAL, TRIAL_GRADIENT, LOW, HIGH, _GRADIENT, _WAY, _FREE, _PUSH, VECTORS = range(10)
# Entries of ``numbers``. A climb ends at a gradient of LEVEL, or once steps gain less than SLIGHT.
# SCALED says whether the curvature is more than a placeholder.
HEIGHT, LEVEL, SLIGHT, STEPS_LEFT, SCALED = range(5)
_LENGTH, _SLOPE, _TRIES, _CALM, _REACH, _FOOT, NUMBERS = range(5, 12)
_MOST_TRIES = 25
_FAR_BELOW = 1e3  # a curvature that was learnt at so many times the present depth is forgotten
# BFGS is quick to raise a curvature that is too low, and slow to lower one. So the first guess is
# this share of what the first step shows, and a flat step shrinks the whole by this much at most.
_FIRST_SHARE, _LEAST_SCALE = 0.1, 0.7


@inlined
def _solve(vectors: Any, curvature: Any, root: Any) -> bool:
    """Find Newton's step in the free coordinates, by Cholesky's method; False if that fails."""
    way, free = vectors[_WAY], vectors[_FREE]
    for i in range(len(way)):
        for j in range(i + 1):
            total = curvature[i, j] if free[i] * free[j] > 0.0 else 1.0 * (i == j)
            for k in range(j):
                total -= root[i, k] * root[j, k]
            if i == j and not 0.0 < total < math.inf:
                return False
            root[i, j] = math.sqrt(total) if i == j else total / root[j, j]
        total = free[i] * vectors[_GRADIENT, i]
        for k in range(i):
            total -= root[i, k] * way[k]
        way[i] = total / root[i, i]
    for i in range(len(way) - 1, -1, -1):
        for k in range(i + 1, len(way)):
            way[i] -= root[k, i] * way[k]
        way[i] /= root[i, i]
    return True


@inlined
def _forget(curvature: Any, level: float) -> None:
    for i in range(len(curvature)):
        for j in range(len(curvature)):
            curvature[i, j] = level * (i == j)


@inlined
def _learn(vectors: Any, numbers: Any, curvature: Any) -> None:
    """Update the curvature by the step to the trial point, and the fall of the gradient there."""
    step, fall, push = vectors[_WAY], vectors[_GRADIENT], vectors[_PUSH]
    seen = squares = expected = 0.0
    for i in range(len(step)):
        step[i] = vectors[TRIAL, i] - vectors[POINT, i]
        fall[i] = (fall[i] - vectors[TRIAL_GRADIENT, i]) * (vectors[LOW, i] < vectors[HIGH, i])
        seen, squares = seen + step[i] * fall[i], squares + step[i] ** 2
    if numbers[SCALED] == 0.0 and seen > 0.0:
        _forget(curvature, max(_FIRST_SHARE * seen / squares, min(1.0, seen / squares)))
        numbers[SCALED] = 1.0
    for i in range(len(step)):
        push[i] = 0.0
        for j in range(len(step)):
            push[i] += curvature[i, j] * step[j]
        expected += step[i] * push[i]
    # Where the surface is flatter than expected, or bends upwards, the next step is longer.
    share = 1.0 if seen > 0.2 * expected else 0.8 * expected / (expected - seen)
    seen = share * seen + (1.0 - share) * expected
    scale = max(min(seen / expected, 1.0), _LEAST_SCALE)
    for i in range(len(step)):
        fall[i] = share * fall[i] + (1.0 - share) * push[i]
    for i in range(len(step)):
        for j in range(len(step)):
            rest = curvature[i, j] - push[i] * push[j] / expected
            curvature[i, j] = scale * rest + fall[i] * fall[j] / seen


@inlined
def _leaves(vectors: Any, i: int, way: float) -> bool:
    point = vectors[POINT, i]
    return (way <= 0.0 and point <= vectors[LOW, i]) or (way >= 0.0 and point >= vectors[HIGH, i])


@inlined
def _aim(vectors: Any, numbers: Any, curvature: Any, root: Any) -> bool:
    """Choose the way on, with coordinates held at the bounds that they press on; False if level."""
    way, free, gradient = vectors[_WAY], vectors[_FREE], vectors[_GRADIENT]
    steepest = 0.0
    for i in range(len(way)):
        free[i] = 0.0 if _leaves(vectors, i, gradient[i]) else 1.0
        steepest = max(steepest, free[i] * abs(gradient[i]))
    if steepest <= numbers[LEVEL]:
        return False
    again = True
    while again:
        stale = numbers[_FOOT] < -_FAR_BELOW * (abs(numbers[HEIGHT]) + 1.0)
        again = stale or not _solve(vectors, curvature, root)
        if again:
            _forget(curvature, steepest)
            numbers[SCALED], numbers[_FOOT] = 0.0, numbers[HEIGHT]
            continue
        for i in range(len(way)):
            if free[i] > 0.0 and _leaves(vectors, i, way[i]):
                free[i], again = 0.0, True
    slope = squares = 0.0
    for i in range(len(way)):
        slope, squares = slope + way[i] * gradient[i], squares + way[i] ** 2
    numbers[_SLOPE], numbers[_TRIES] = slope, 0.0
    numbers[_LENGTH] = min(1.0, numbers[_REACH] / math.sqrt(squares))
    return 0.0 < slope < math.inf


@kernel(numba.float64, writes(2), writes(1), writes(2), writes(2))
def advance(height: float, vectors: Any, numbers: Any, curvature: Any, root: Any) -> bool:
    """Take the height at the trial point, and set the next one. Return False at the summit."""
    point, trial, first = vectors[POINT], vectors[TRIAL], numbers[HEIGHT] == -math.inf
    promised = moved = check = 0.0
    for i in range(len(point)):
        promised += (trial[i] - point[i]) * vectors[_GRADIENT, i]
        moved += (trial[i] - point[i]) ** 2
        check += 0.0 * vectors[TRIAL_GRADIENT, i]  # NaN unless every number is finite
    gain = height - numbers[HEIGHT] if check + 0.0 * height == 0.0 else -math.inf
    slight = numbers[SLIGHT] + 1e-14 * abs(numbers[HEIGHT])
    if gain > max(1e-4 * promised, 0.0):
        if first:
            numbers[_REACH], numbers[_FOOT] = 1.0 if numbers[SCALED] == 0.0 else 4.0, height
        else:
            _learn(vectors, numbers, curvature)
            numbers[_REACH] = max(4.0 * math.sqrt(moved), numbers[_REACH] / 2.0)
        for i in range(len(point)):
            point[i], vectors[_GRADIENT, i] = trial[i], vectors[TRIAL_GRADIENT, i]
        numbers[HEIGHT], numbers[STEPS_LEFT] = height, numbers[STEPS_LEFT] - 1.0
        if numbers[STEPS_LEFT] < 0.0 or not _aim(vectors, numbers, curvature, root):
            return False
        calm = not first and max(gain, numbers[_SLOPE]) < slight
        numbers[_CALM] = numbers[_CALM] + 1.0 if calm else 0.0
        if numbers[_CALM] >= 2.0:
            return False
    else:
        numbers[_TRIES] += 1.0
        if first or numbers[_TRIES] > _MOST_TRIES or 0.0 <= promised < 1e-14 * abs(numbers[HEIGHT]):
            return False
        # The top of a parabola, within reason: exponential walls would put it at the very start.
        share = promised / (2.0 * (promised - gain)) if promised > 0.0 else 0.5
        numbers[_LENGTH] *= min(max(share, 0.1 if gain > -math.inf else 0.3), 0.5)
    for i in range(len(point)):
        ahead = point[i] + numbers[_LENGTH] * vectors[_WAY, i]
        trial[i] = min(max(ahead, vectors[LOW, i]), vectors[HIGH, i])
    return True
