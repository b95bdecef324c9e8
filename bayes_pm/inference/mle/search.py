"""The log-likelihood in coordinates fit for an optimiser, and the search for its highest point."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from bayes_pm.arrays import Floats
from bayes_pm.errors import InputError
from bayes_pm.inference.climbing import CLOSE, EXACT, Plain, Slope, Summit
from bayes_pm.inference.log_posterior import LARGE_LOG, LogPosterior
from bayes_pm.inference.priors.rescaling import declared_prior
from bayes_pm.inference.priors.scores import normal_scores
from bayes_pm.inference.spec.scalars import Scalar
from bayes_pm.inference.spec.structure import Structure, unseen_effects
from bayes_pm.process.compiled.quantiles import quantiles_and_slopes
from bayes_pm.process.parameter import ANY, Parameter

# How far a coordinate is searched. A maximum out there stands for one at infinity.
_REACH, _EXPONENT_REACH, _TREND_REACH, _SHARE_REACH = 20.0, 5.5, 500.0, 100.0
_WIDER = 1.5  # starting points scatter this many times as far as the default prior
_MARGIN = 1e-9  # at rho = 1 exactly the gradient may not exist
_STEP = 1e-6
_SAME_HEIGHT = 1e-4
FEW_FAILURES = 50


def _is_trend(kind: Parameter) -> bool:
    """Whether it is a rate of either sign, whose effect compounds over an interval."""
    return kind.time == -1 and kind.bounds == ANY and not kind.log


def _reach(kind: Parameter) -> float:
    if kind.time and kind.neutral is None:  # a level, which the failures pin down
        return np.inf
    if kind.is_positive and kind.neutral is None:
        return _EXPONENT_REACH
    return _SHARE_REACH if kind.is_share else _TREND_REACH if _is_trend(kind) else _REACH


def _uninformed(structure: Structure) -> set[str]:
    """Name the parameters of effects that no exposure follows."""
    unseen, model = unseen_effects(structure), structure.model
    names = {name for name, position in model.process.owners.items() if position in unseen}
    order = model.ordered_qualities
    # A weaker PM's rho is part of every stronger one's.
    names -= {name for k, name in enumerate(order) if not names.issuperset(order[k:])}
    return names | {f"{name}_gain" for name in names}


def _checked_bounds(parameter: Scalar, given: Any) -> tuple[float, float]:
    if given is None:
        low, high = parameter.kind.usual_bounds
        return max(low, parameter.bounds[0]), high
    name = parameter.name
    try:
        low, high = (
            default if end is None else float(end)
            for end, default in zip(given, _checked_bounds(parameter, None), strict=True)
        )
    except (TypeError, ValueError):
        raise InputError(f"The bounds of {name} are {given!r}. Give (lower, upper).") from None
    if not low < high:
        raise InputError(
            f"The bounds of {name} are {given!r}. Put the lower one first; to fix {name}, give "
            "the model a number as its prior."
        )
    least, most = (-np.inf, np.inf) if parameter.kind.may_pass_one else parameter.bounds
    if low < least or high > most:
        raise InputError(f"The bounds of {name} must lie in the range {least:g} to {most:g}.")
    return low, high


class LikelihoodSurface:
    """The log-likelihood over the parameters that are free and that the log informs.

    Coordinates are free of the time unit, and logarithmic for positive parameters. The target's
    priors are ignored, and its latent values stay at zero.

    Attributes
    ----------
    names : list of str
        The coordinates.
    uninformed : list of str
        Free parameters on which the likelihood does not depend.
    bounds : dict
        The range of each coordinate's parameter, in the log's time unit.
    box : ndarray
        The lower and upper limits of the coordinates, as two rows.
    offset : float
        What turns a height into the log-likelihood in the log's time unit.
    """

    def __init__(self, target: LogPosterior, bounds: Mapping[str, Any]) -> None:
        self._target = target
        self.structure = structure = target.structure
        tau = structure.time_scale
        for name in bounds:
            if name not in structure.free:
                raise InputError(
                    f"bounds names {name!r}, which is not a free parameter of "
                    f"{structure.model.label}. Valid names: {', '.join(structure.free)}."
                )
        self.likelihood, self._failures = target.likelihood, target.failures
        self.offset = -self._failures * float(np.log(tau))

        uninformed = _uninformed(structure)
        self.uninformed = [name for name in structure.free if name in uninformed]
        self.names = [name for name in structure.free if name not in uninformed]
        scalars = structure.parameters
        self.kinds = [scalars[name].kind for name in self.names]
        self._columns = np.array([list(scalars).index(name) for name in self.names], dtype=int)
        self._constants = np.array(
            [
                p.kind.in_units_of(p.prior.numbers[0], tau) if p.prior.is_fixed else 0.5
                for p in scalars.values()
            ]
        )
        sizes = {term.name: term.size for term in structure.terms}
        sizes |= {n: self.likelihood.widths.max() for n, p in scalars.items() if _is_trend(p.kind)}
        self._sizes = np.array([sizes.get(name, 1.0) for name in self.names])
        self._logged = np.array([kind.is_positive for kind in self.kinds], dtype=bool)

        self.bounds = {n: _checked_bounds(scalars[n], bounds.get(n)) for n in self.names}
        self.box = np.reshape([self._limits(k) for k in range(len(self.names))], (-1, 2)).T
        self._plain = None
        if structure.is_plain:
            unlogged = np.where(self._logged, 0.0, self._sizes)
            self._plain = Plain(
                self.likelihood, np.empty((0, 0)), self._columns, unlogged, self._constants
            )

    def _limits(self, k: int) -> Floats:
        kind, ends = self.kinds[k], np.array(self.bounds[self.names[k]])
        limits = kind.in_units_of(ends, self.structure.time_scale) * self._sizes[k]
        if self._logged[k]:
            with np.errstate(divide="ignore"):
                limits = np.log(limits)
        reach = _reach(kind)
        far = np.array([min(-reach, limits[1] - 1), max(reach, limits[0] + 1)])
        limits = np.where(np.isfinite(limits), limits, far)
        return limits - [0, _MARGIN * (kind.is_share and ends[1] == 1)]

    def value(self, k: int, coordinate: float) -> float:
        """Return the parameter that a coordinate stands for, in the log's time unit."""
        unitless = np.exp(coordinate) if self._logged[k] else coordinate / self._sizes[k]
        return float(self.kinds[k].in_units_of(unitless, 1 / self.structure.time_scale))

    def scalars(self, points: Floats) -> Floats:
        """Return every scalar's value at each point, with τ as the unit of time."""
        scalars = np.empty((len(points), len(self._constants)))
        scalars[:] = self._constants
        with np.errstate(over="ignore"):
            scalars[:, self._columns] = np.where(self._logged, np.exp(points), points / self._sizes)
        return scalars

    def _pools(self, points: Floats) -> Floats:
        return self._target.pools_at(self.scalars(points))

    def heights(self, points: Floats) -> Floats:
        return self.likelihood.totals(self._pools(points))

    def height_and_gradient(self, point: Floats) -> tuple[float, Floats]:
        pool = self._pools(point[None])[0]
        height, by_pool = self.likelihood.total_and_gradient(pool)
        if not (np.isfinite(height) and np.isfinite(by_pool).all()):
            return -np.inf, np.zeros(len(point))
        if self.structure.is_plain:
            slopes = np.where(self._logged, pool[self._columns], 1 / self._sizes)
            return height, by_pool[self._columns] * slopes
        steps = _STEP * np.eye(len(point))
        return height, (self._pools(point + steps) - self._pools(point - steps)) @ by_pool / (
            2 * _STEP
        )

    def _levelled(self, points: Floats, box: Floats) -> Floats:
        """Rescale each point's intensity so that it expects as many failures as were seen."""
        baseline = self.structure.model.process.baseline
        if self.structure.model.process.terms:  # the baseline is then only a part of the intensity
            return points
        pools, slices = self._pools(points), self.likelihood.slices
        values = {name: pools[:, slices[name].start] for name in baseline.parameters}
        with np.errstate(all="ignore"):
            changed = baseline.multiplied(values, 1.0) or {}
        levels = [self.names.index(name) for name in changed if name in self.names]
        if not changed or len(levels) < len(changed) or (box[0, levels] == box[1, levels]).any():
            return points
        by_log_factor = np.zeros(points.shape)
        for k, (name, value) in zip(levels, changed.items(), strict=True):
            with np.errstate(all="ignore"):
                step = np.log(value / values[name]) if self._logged[k] else value - values[name]
            by_log_factor[:, k] = np.nan_to_num(step, posinf=0.0, neginf=0.0)
        with np.errstate(all="ignore"):
            gain = self.heights(points + np.log(2) * by_log_factor) - self.heights(points)
            expected = np.maximum(self._failures * np.log(2) - gain, 1e-9)
            log_factor = np.nan_to_num(np.log(self._failures / expected), neginf=0.0)
        return np.clip(points + log_factor[:, None] * by_log_factor, *box)

    def _starts(self, count: int, box: Floats, rng: np.random.Generator) -> Floats:
        points = normal_scores(count, len(self.names), rng)
        # Effects compound along a history, so a long one needs starts very near "no effect".
        longest = np.bincount(self.structure.log.intervals.unit).max()  # type: ignore[union-attr]
        shrink = np.where(np.arange(count) % 2, float(longest) ** -rng.uniform(0, 1.5, count), 1)
        for k, kind in enumerate(self.kinds):
            if kind.is_share:
                low, high = np.clip(box[:, k], -2, 3)
                points[:, k] = low + (high - low) * (1.2 * special.ndtr(points[:, k]) - 0.1)
            else:
                values = quantiles_and_slopes(declared_prior(kind).table, _WIDER * points[:, k])[0]
                with np.errstate(divide="ignore"):
                    points[:, k] = np.log(values) if self._logged[k] else values
            if kind.neutral == (1 if self._logged[k] else 0):  # no effect, at coordinate 0
                points[:, k] *= shrink
            if kind.may_pass_one:  # or very near a perfect one
                points[3::4, k] = 1 - points[3::4, k]
        return self._levelled(np.clip(points, *box), box)

    def ascend(self, start: Floats, box: Floats) -> Summit:
        """Climb to the nearest summit within a box."""
        start = np.clip(start, *box)
        if (box[0] == box[1]).all():
            return Summit(float(self.heights(start[None])[0]), start)
        until = CLOSE if self.structure.latents else EXACT  # with latents, no estimate is reported
        return Slope(self.height_and_gradient, self._plain).climb(start, box, until=until)

    def _is_level(self, point: Floats, box: Floats) -> bool:
        with np.errstate(all="ignore"):
            height, gradient = self.height_and_gradient(point)
        allowed = np.clip(point + gradient, *box) - point
        return bool(np.isfinite(height) and np.abs(allowed).max() < 1e-3 * np.sqrt(self._failures))

    def polish(self, summit: Summit, box: Floats) -> Summit:
        """Finish a climb that stalled on a kink, or where the intensity would turn negative."""
        if self.structure.model.process.terms and self._failures > FEW_FAILURES:
            # Here it stalls on the ridge of a term that fades out, where a simplex only crawls.
            return summit if self._is_level(summit.point, box) else self.ascend(summit.point, box)
        for _ in range(8):
            if self._is_level(summit.point, box) or not np.isfinite(summit.height):
                break
            better = self.ascend(summit.point, box)
            if better.height < summit.height + _SAME_HEIGHT:
                with np.errstate(all="ignore"):
                    result = optimize.minimize(
                        lambda point: -self.heights(point[None])[0],
                        summit.point,
                        method="Nelder-Mead",
                        bounds=optimize.Bounds(*box),
                        options={"xatol": 1e-5, "fatol": 1e-6, "adaptive": len(self.names) > 4},
                    )
                better = Summit(-result.fun, result.x)
            gain, summit = (
                better.height - summit.height,
                max(summit, better, key=lambda s: s.height),
            )
            if gain < _SAME_HEIGHT:
                break
        return summit

    def _from_near(self, near: Mapping[str, float], other: Floats, box: Floats) -> list[Summit]:
        values = np.array([near.get(name, np.nan) for name in self.names])
        with np.errstate(all="ignore"):
            point = np.where(self._logged, np.log(values), values * self._sizes)
        starts = np.where(np.isnan(point), other, point), other
        best, second = sorted((self.ascend(x, box) for x in starts), key=lambda s: -s.height)
        return [self.polish(best, box), second]

    def search(
        self, box: Floats, rng: np.random.Generator, near: Mapping[str, float] | None = None
    ) -> list[Summit]:
        """Return the summits found within a box, the highest first.

        Climbs begin at the best of many scattered points, and then from the best summit with each
        rho moved to each of its bounds. Small logs have the most summits and get the most climbs.
        Given values ``near`` the posterior's mode, with τ as the unit of time, two climbs will do.
        """
        if not self.names:
            return [self.ascend(np.empty(0), box)]
        large = len(self.likelihood.widths) >= LARGE_LOG
        starts = self._starts(16 if large else 128, box, rng)
        heights = self.heights(starts)
        ranked = starts[[k for k in np.argsort(-heights) if np.isfinite(heights[k])]]
        if near and len(ranked) and self._failures > FEW_FAILURES:
            return self._from_near(near, ranked[0], box)
        least, most = (2, 4) if large else (3, 12) if self._failures > FEW_FAILURES else (12, 24)
        summits = [self.ascend(start, box) for start in ranked[:least]]
        if summits and not np.ptp([summit.height for summit in summits]) < _SAME_HEIGHT:
            # Further down the ranking, starts lie in other basins.
            summits += [self.ascend(start, box) for start in ranked[least::3][: most - least]]
        if not summits:
            return []
        best = max(summits, key=lambda summit: summit.height).point
        for k in (k for k, kind in enumerate(self.kinds) if kind.is_share):
            for end in box[:, k][box[:, k] != best[k]]:
                moved = np.where(np.arange(len(best)) == k, end, best)
                summits.append(self.ascend(self._levelled(moved[None], box)[0], box))
        summits.sort(key=lambda summit: -summit.height)
        rivals = [
            k
            for k, summit in enumerate(summits)
            if k == 0 or summits[0].height - 2 < summit.height < summits[k - 1].height - 1e-3
        ]
        for k in rivals[:3]:
            summits[k] = self.polish(summits[k], box)
        return sorted(summits, key=lambda summit: -summit.height)


class Search(NamedTuple):
    """A likelihood and its summits, the highest first: where `mle` ends and the samplers begin."""

    surface: LikelihoodSurface
    summits: list[Summit]

    @classmethod
    def of(
        cls,
        target: LogPosterior,
        bounds: Mapping[str, Any] | None = None,
        seed: int = 0,
        near: Mapping[str, float] | None = None,
    ) -> "Search":
        """Search a target's likelihood. With no failure, or no possible value, it has no summit."""
        surface = LikelihoodSurface(target, bounds or {})
        rng = np.random.default_rng(seed)
        found = surface.search(surface.box, rng, near) if target.failures else []
        return cls(surface, [summit for summit in found if np.isfinite(summit.height)])

    def distinct(self) -> list[Summit]:
        """Return one of each group of climbs that ended at the same height and place."""
        kept: list[Summit] = []
        for summit in self.summits:
            if not any(
                other.height - summit.height < 0.01
                and (np.abs(other.point - summit.point) <= 0.1).all()
                for other in kept
            ):
                kept.append(summit)
        return kept
