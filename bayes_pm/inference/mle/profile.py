"""Profile-likelihood limits: how far a parameter can move before the best fit drops too low."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from bayes_pm.arrays import Floats
from bayes_pm.inference.climbing import Summit
from bayes_pm.inference.mle.search import LikelihoodSurface

_FAR = 1e4  # in coordinates: as good as infinite


def _pinned(surface: LikelihoodSurface, k: int, coordinate: float) -> Floats:
    box = surface.box.copy()
    box[:, k] = coordinate
    return box


def _follow_ridge(
    surface: LikelihoodSurface, k: int, inside: Summit, edge: float, floor: float
) -> Summit:
    """Walk towards ``edge``, and return where the ridge sinks to ``floor`` or ends."""

    def at(coordinate: float) -> Summit:
        box = _pinned(surface, k, coordinate)
        return surface.polish(surface.ascend(inside.point, box), box)

    step = 0.05
    while inside.point[k] != edge:
        here = inside.point[k]
        ahead = float(np.clip(edge, here - step, here + step))
        summit = at(ahead)
        if summit.height >= floor:
            inside, step = summit, 2 * step
        elif summit.height < floor - 20 and step > 1e-7:
            step /= 4  # too long a stride loses the ridge
        elif at(here).height <= floor or not np.isfinite(summit.height):
            break
        else:
            return at(
                optimize.brentq(lambda x: max(at(x).height - floor, -20), here, ahead, xtol=1e-7)
            )
    return inside


def profile_limit(
    surface: LikelihoodSurface,
    summits: Sequence[Summit],
    k: int,
    side: int,
    drop: float,
    rng: np.random.Generator,
) -> tuple[float, bool]:
    """Return the lower (``side`` 0) or upper (1) limit of a parameter, and whether it is a bound.

    The limit is the outermost value at which the profile is within ``drop`` of the maximum, so
    the interval spans every summit that is high enough.
    """
    floor, edge = summits[0].height - drop, float(np.clip(surface.box[side, k], -_FAR, _FAR))
    bound = surface.bounds[surface.names[k]][side]
    if any(s.height >= floor for s in surface.search(_pinned(surface, k, edge), rng)):
        return bound, True
    high_enough = [summit for summit in summits if summit.height >= floor]
    limit = min(high_enough, key=lambda summit: abs(summit.point[k] - edge))
    for _ in range(10):
        limit = _follow_ridge(surface, k, limit, edge, floor)
        if limit.point[k] == edge:
            return bound, True
        # Another ridge may pass above the end of this one.
        rivals = surface.search(_pinned(surface, k, limit.point[k]), rng)
        if not rivals or rivals[0].height < max(limit.height, floor) + 1e-3:
            break
        limit = rivals[0]
    return surface.value(k, limit.point[k]), False
