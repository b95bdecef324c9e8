"""A log density with its gradient: its summits, and its curvature."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bayes_pm.arrays import Floats, Integers
from bayes_pm.inference.priors.scores import normal_scores
from bayes_pm.parallel import compiler_lock
from bayes_pm.process.compiled import ascent
from bayes_pm.process.log_likelihood import LogLikelihood

_NEARBY_STEPS = 20  # more would only crawl along a kink
# The gradient, and the gain of a step, at which a climb stops.
EXACT, CLOSE, ROUGH = (1e-4, 1e-10), (1e-3, 1e-6), (0.03, 1e-3)
_STEP = 1e-4
_PASSES = 3
_MOST_WIDENING, _STEEPEST = 5.0, 1e3  # in one pass, in the normal's own sds


@cache
def _kernels() -> Any:
    """Importing them compiles. Taking that lock first keeps it in one order with the import's."""
    with compiler_lock():
        from bayes_pm.process.kernels import climbs

    return climbs


class Summit(NamedTuple):
    height: float
    point: Floats


class Plain(NamedTuple):
    """A likelihood whose pool has one entry, at ``slots``, for each coordinate.

    With ``tables``, the coordinates are normal scores, and their prior is part of the height.
    Otherwise each is its entry times its size, or the entry's logarithm where that size is 0.
    """

    likelihood: LogLikelihood
    tables: Floats
    slots: Integers
    sizes: Floats
    pool: Floats

    def problem(self) -> tuple[Any, ...]:
        """Return what the kernels take, with working space of its own."""
        own, room = self.likelihood, np.array([self.pool, self.pool])
        return *own.tables, own.widths, *own.blank_tape(), self.tables, self.slots, self.sizes, room


@dataclass(frozen=True)
class Slope:
    """A function that returns height and gradient, and may fall off cliffs to −inf.

    Where ``plain`` describes the same function, the work is done wholly in compiled code.
    """

    function: Callable[[Floats], tuple[float, Floats]]
    plain: Plain | None = None

    @property
    def _compiled(self) -> Plain | None:
        # A very long log is better shared among the cores, and its climbs must be interruptible.
        return self.plain if self.plain and self.plain.likelihood.is_one_block else None

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """Return heights and gradients at rows of points; −inf and 0 where they do not exist."""
        heights, gradients = np.empty(len(points)), np.empty(points.shape)
        if plain := self._compiled:
            _kernels().slopes_at(plain.problem(), np.ascontiguousarray(points), heights, gradients)
        else:
            with np.errstate(all="ignore"):
                for k, point in enumerate(points):
                    heights[k], gradients[k] = self.function(point)
        impossible = ~(np.isfinite(heights) & np.isfinite(gradients).all(axis=1))
        heights[impossible], gradients[impossible] = -np.inf, 0.0
        return heights, gradients

    def precision(self, point: Floats) -> Floats:
        """Return minus the second derivatives."""
        steps = _STEP * np.eye(len(point))
        gradients = self.at(np.vstack([point - steps, point + steps]))[1]
        with np.errstate(all="ignore"):
            rows = gradients[: len(point)] - gradients[len(point) :]
            return np.nan_to_num((rows + rows.T) / (4 * _STEP))

    def peak_across(
        self, centre: Floats, spread: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Move a normal's mean and covariance until its gradients vary as these do across it.

        On a kink, the curvature at the very top says nothing of the peak's shape.
        """
        size, root = len(centre), np.linalg.cholesky(spread)
        for _ in range(_PASSES):
            half = normal_scores(2 * size, size, rng)
            half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
            heights, gradients = self.at(centre + np.vstack([half, -half]) @ root.T)
            if not np.isfinite(heights).all():
                break
            gradients = np.clip(gradients @ root, -_STEEPEST, _STEEPEST)
            values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(gradients.T, bias=True)))
            widths = np.maximum(values, _MOST_WIDENING**-4) ** -0.25
            move = (vectors * widths**2) @ vectors.T @ gradients.mean(axis=0)
            centre, root = centre + root @ move.clip(-1, 1), root @ (vectors * widths)
        return centre, root @ root.T

    def climb(
        self,
        start: Floats,
        box: Floats | None = None,
        *,
        until: tuple[float, float] = EXACT,
        most_steps: int = 300,
        spread: Floats | None = None,
    ) -> Summit:
        """Find the nearest summit, within the lower and upper limits that are the rows of ``box``.

        A `ROUGH` climb finds the height to about a hundredth. ``spread`` is a guess at the
        covariance there, which saves steps.
        """
        size = len(start)
        vectors, numbers = np.zeros((ascent.VECTORS, size)), np.zeros(ascent.NUMBERS)
        vectors[ascent.LOW], vectors[ascent.HIGH] = (-np.inf, np.inf) if box is None else box
        vectors[ascent.POINT] = vectors[ascent.TRIAL] = start if box is None else start.clip(*box)
        numbers[ascent.LEVEL], numbers[ascent.SLIGHT] = until
        numbers[ascent.HEIGHT], numbers[ascent.STEPS_LEFT] = -np.inf, most_steps
        numbers[ascent.SCALED] = spread is not None
        curvature = np.eye(size) if spread is None else np.linalg.inv(spread)
        state = vectors, numbers, curvature, np.zeros((size, size))
        if plain := self._compiled:
            _kernels().climb_whole(plain.problem(), *state)
        else:
            going = True
            with np.errstate(all="ignore"):
                while going:
                    height, vectors[ascent.TRIAL_GRADIENT] = self.function(vectors[ascent.TRIAL])
                    going = ascent.advance(height, *state)
        return Summit(float(numbers[ascent.HEIGHT]), vectors[ascent.POINT].copy())

    def climb_nearby(self, centre: Floats, spread: Floats) -> Summit:
        """`climb` a function that is like one with this peak."""
        return self.climb(centre, until=ROUGH, most_steps=_NEARBY_STEPS, spread=spread)
