"""Gamma frailty as a filter: given its past, a unit's level has the mean ``alpha / beta``.

Let L integrate the intensity without the frailty. Both numbers start at k; a failure adds 1 to
alpha, and L adds to beta. With drift, both also fall back towards k, at the rate ``fading`` for
each unit of L. Drift on that clock has a closed form, keeps the mean level at 1, and does not
depend on where a history is cut, so that a PM which does nothing changes nothing.
"""

import math
from typing import NamedTuple

from bayes_pm.process.compiled import elementary
from bayes_pm.process.compiled.jit import inlined
from bayes_pm.process.compiled.roots import NEARLY, halley

_SMALL = 1e-3  # below this, a series is more exact than a difference


class Frailty(NamedTuple):
    """What is known of a unit's level, and the filter's two constants. All 0 for no frailty."""

    alpha: float
    beta: float
    shape: float
    fading: float


class Stretch(NamedTuple):
    """A stretch with no failure: the failures expected in it, and alpha and beta at its end."""

    expected: float
    alpha: float
    beta: float
    kept: float  # the share of the past that outlasts it
    gained: float  # the part of its own L that does
    ratio: float  # log(1 + z) / z, where z is beta at its start over beta at its end, less 1


@inlined
def _floor(frailty: Frailty) -> float:
    """The level to which a unit that never fails would sink."""
    return frailty.shape * frailty.fading / (1.0 + frailty.shape * frailty.fading)


@inlined
def outlasting(fading: float, area: float, in_bulk: bool) -> tuple[float, float]:
    """Return `Stretch.kept` and `Stretch.gained`, which do not depend on the past."""
    if not fading > 0.0:
        return 1.0, area
    spent = area * fading
    lost = elementary.one_minus_exp(spent) if in_bulk else -elementary.lone_expm1(-spent)
    return 1.0 - lost, lost * (1.0 / fading)


@inlined
def carried(frailty: Frailty, kept: float, gained: float) -> tuple[float, float]:
    """Return alpha and beta at the end of a stretch."""
    alpha, beta, shape, _ = frailty
    return shape + (alpha - shape) * kept, shape + (beta - shape) * kept + gained


@inlined
def stretch_from(
    frailty: Frailty, area: float, kept: float, gained: float, in_bulk: bool
) -> Stretch:
    """`stretch`, given `outlasting`. ``in_bulk`` suits a loop that takes several at once."""
    (alpha, beta), floor = carried(frailty, kept, gained), _floor(frailty)
    shrunk = frailty.beta / beta
    z, log_shrunk = shrunk - 1.0, elementary.log(shrunk) if in_bulk else math.log(shrunk)
    ratio = log_shrunk / z if abs(z) > _SMALL else 1 - z * (1 / 2 - z * (1 / 3 - z / 4))
    expected = floor * area + (frailty.alpha - floor * frailty.beta) * gained / beta * ratio
    return Stretch(expected if area < math.inf else math.inf, alpha, beta, kept, gained, ratio)


@inlined
def stretch(frailty: Frailty, area: float) -> Stretch:
    """Run the filter while L grows by ``area``."""
    kept, gained = outlasting(frailty.fading, area, False)
    return stretch_from(frailty, area, kept, gained, False)


@inlined
def back_through_stretch(
    frailty: Frailty, area: float, own: Stretch, by_expected: float, by_alpha: float, by_beta: float
) -> tuple[Frailty, float]:
    """Turn derivatives by a stretch's results into those by the filter and by the area."""
    alpha, beta, shape, fading = frailty
    floor, z, end = _floor(frailty), beta / own.beta - 1.0, own.beta
    slope = (end / beta - own.ratio) / z if abs(z) > _SMALL else z * (2 / 3 - z * 3 / 4) - 1 / 2
    integral = own.gained / end * own.ratio  # of kept / beta over the stretch
    by_integral = by_expected * (alpha - floor * beta)
    by_start = by_integral * own.gained * slope / end**2
    by_beta -= (by_integral * integral + by_start * beta) / end
    by_gained = by_beta + by_integral * own.ratio / end
    by_shape = by_fading = 0.0
    by_area = by_gained * own.kept
    if fading > 0.0:
        by_kept, y = by_alpha * (alpha - shape) + by_beta * (beta - shape), area * fading
        by_floor = by_expected * (area - beta * integral) * (1.0 - floor) ** 2
        bend = (area * own.kept - own.gained) / fading if y > _SMALL else area**2 * (y / 3 - 1 / 2)
        by_area += by_expected * floor - by_kept * own.kept * fading
        by_fading = by_gained * bend - by_kept * own.kept * area + by_floor * shape
        by_shape = (by_alpha + by_beta) * (1.0 - own.kept) + by_floor * fading
    by_alpha = by_alpha * own.kept + by_expected * integral
    by_beta = by_beta * own.kept + by_start - by_expected * floor * integral
    return Frailty(by_alpha, by_beta, by_shape, by_fading), by_area


@inlined
def compensator(frailty: Frailty, area: float) -> float:
    """Return the failures expected of a unit, given its past, while L grows by ``area``."""
    return stretch(frailty, area).expected if frailty.beta > 0.0 else area


@inlined
def _towards(frailty: Frailty, alpha: float, beta: float, amount: float) -> float:
    """Return about how much more L brings ``amount`` more failures, from this alpha and beta."""
    inverse = 1.0 / alpha
    # The slope of the level's logarithm against the failures expected.
    bend = (frailty.fading * frailty.shape * (beta - alpha) * inverse - 1.0) * inverse
    return halley(amount * beta * inverse, amount * bend)


@inlined
def area_for(frailty: Frailty, amount: float) -> float:
    """Invert `compensator`. With drift that is concave or convex, so the steps are safe."""
    if not frailty.beta > 0.0:
        return amount
    if frailty.fading == 0.0:
        return frailty.beta * elementary.lone_expm1(amount / frailty.alpha)
    area = _towards(frailty, frailty.alpha, frailty.beta, amount)
    for _ in range(100):
        own = stretch(frailty, area)
        step = _towards(frailty, own.alpha, own.beta, amount - own.expected)
        area += step
        if not abs(step) > NEARLY * area:
            break
    return area


@inlined
def surprise_of_none(alpha: float, beta: float, mean: float) -> float:
    """Return minus the log of the chance that a PM finds nothing."""
    return alpha * math.log1p(mean / beta) if beta > 0.0 else mean


@inlined
def findings_if_any(alpha: float, beta: float, mean: float) -> float:
    """Return the expected number of findings given some, which is all that a log shows."""
    chance = -math.expm1(-surprise_of_none(alpha, beta, mean))
    return mean * alpha / beta / chance if chance > 0.0 else 1.0
