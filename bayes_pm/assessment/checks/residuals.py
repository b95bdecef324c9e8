"""A history with the failures that a model expects in it, at a draw or refitted."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayes_pm.arrays import Floats, Integers
from bayes_pm.assessment.checks.replicas import History, Parts, Portion
from bayes_pm.events.conditions import moments
from bayes_pm.inference.climbing import CLOSE
from bayes_pm.inference.fits.fit import Fit
from bayes_pm.inference.log_posterior import LogPosterior, free_scores
from bayes_pm.inference.mle.search import Search
from bayes_pm.inference.samplers.modes import Mode, find_modes
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.process.log_likelihood import STEP_FACTOR, Level, LogLikelihood, evaluate_along

_UNIT_DATA = ("design", "known_age", "age_unknown", "after_repair")
_PROBES, _CLIMBS = 16, 3


@dataclass(frozen=True, eq=False)
class Residuals:
    """A history, and its cumulative intensity within any row up to any time since it began."""

    history: History
    accumulated: Callable[[Integers, Floats], Floats]

    @classmethod
    def along(
        cls,
        history: History,
        parts: Parts | None,
        tables: tuple[Floats, Integers, Integers],
        pool: Floats,
    ) -> Residuals:
        """Evaluate ``tables``, whose rows are the history's or, if it has them, its ``parts``."""
        within = partial(evaluate_along, "cumulative_intensity", *tables, pool)
        if parts is None or len(parts.history.intervals) == len(history.intervals):
            return cls(history, within)
        finer = parts.history.intervals
        whole = np.where(finer.scored, within(np.arange(len(finer)), finer.width), 0.0)
        before, ends = np.cumsum(whole) - whole, moments(finer.unit, finer.end)

        def accumulated(rows: Integers, times: Floats) -> Floats:
            reached, first = history.start[rows] + times, parts.firsts[rows]
            part = np.searchsorted(ends, moments(history.intervals.unit[rows], reached))
            part = np.clip(part, first, parts.lasts[rows])
            rest = times - (parts.history.start[part] - history.start[rows])
            return before[part] - before[first] + within(part, np.maximum(rest, 0.0))

        return cls(history, accumulated)

    @classmethod
    def at(cls, structure: Structure, portion: Portion, values: Mapping[str, Any]) -> Residuals:
        """Take the log's own residuals at one value of every parameter and latent."""
        rows, actions, units = structure.likelihood.tables
        tables = rows[portion.rows], actions, units
        return cls.along(portion.history, portion.parts, tables, structure.pools(values))

    @cached_property
    def expected(self) -> Floats:
        """The expected failures of each row; zero where the unit was not watched."""
        intervals = self.history.intervals
        expected = self.accumulated(np.arange(len(intervals)), intervals.width)
        return np.where(intervals.scored, np.maximum(expected, 0.0), 0.0)


def without_latents(
    structure: Structure, scalars: Mapping[str, Floats], units: Integers, unitless: bool = False
) -> dict[str, Floats]:
    """Derive the kernel's parameters for some units, with every latent value at its median."""
    data = {
        name: array[..., units] if name in _UNIT_DATA else array
        for name, array in structure.data(unitless).items()
    }
    data |= {name: np.zeros(1, dtype=np.int64) for name in data if name.endswith("_index")}
    leading = np.shape(next(iter(scalars.values())))
    zeros = {name: np.zeros((*leading, 1, *x.shape[1:])) for name, x in structure.latents.items()}
    return structure.derive({**scalars, **zeros}, data)


class _HistoryPosterior(LogPosterior):
    """The posterior given a history of some units, in the log's time unit or with τ as unit."""

    def __init__(
        self,
        structure: Structure,
        history: History,
        units: Integers,
        tables: Floats,
        unitless: bool,
    ) -> None:
        self.structure, self.tables, self._units = structure, tables, units
        self.failures, self._unitless = int(history.failed.sum()), unitless
        self._levels: dict[str, Level] = dict.fromkeys(structure.levels, "unit")
        levels, steps, self.parts = dict(self._levels), None, None
        if changes := structure.changes:
            self.parts = Parts.at(history, *changes.times_of(units))
            history, levels[STEP_FACTOR] = self.parts.history, "step"
            patterns = changes.until(units[history.intervals.unit], history.intervals.end)
            steps = patterns, changes.size
            del self._levels[STEP_FACTOR]
        self.likelihood = LogLikelihood(
            structure.model.process,
            history.as_log,
            levels,
            steps=steps,
            time_scale=structure.time_scale if unitless else None,
        )

    def pools_at(self, scalars: Floats) -> Floats:
        if self.structure.is_plain:
            return scalars
        named = dict(zip(self.structure.parameters, scalars.T, strict=True))
        derived = without_latents(self.structure, named, self._units, self._unitless)
        shape = (len(scalars), len(self._units))
        return self.likelihood.pool(
            derived | {n: np.broadcast_to(derived[n], shape) for n in self._levels}
        )


def _mode_among(target: LogPosterior, fit: Fit) -> Mode | None:
    """Climb from a fit's draws, which its own search has led to the modes that matter."""
    draws = fit.at(fit.spaced(_PROBES))
    free = free_scores(fit.structure, draws)
    starts = np.zeros((len(free), len(target.tables)))
    starts[:, fit.structure.is_free] = free
    best = starts[np.argsort(-target.log_densities(starts))[:_CLIMBS]]
    height, top = max(
        (target.slope.climb(x, until=CLOSE) for x in best), key=lambda summit: summit.height
    )
    return Mode(top, height, target.slope.precision(top)) if np.isfinite(height) else None


class Refitter:
    """Finds the main posterior mode on the checked history, and then on any simulated copy of it.

    Latent values are not refitted. That costs power but not validity, since the log and its
    copies are treated alike. A ``posterior`` of the same structure saves a search for the mode.
    """

    def __init__(
        self, structure: Structure, portion: Portion, seed: int, posterior: Fit | None = None
    ) -> None:
        self._given = partial(_HistoryPosterior, structure, units=portion.units)
        self._tables = structure.tables()
        target = self._given(portion.history, tables=structure.tables(unitless=True), unitless=True)
        mode = _mode_among(target, posterior) if posterior else None
        rng = np.random.default_rng(seed)
        mode = mode or find_modes(target, Search.of(target), rng)[0]
        self._peak = mode.scores, target.slope.peak_across(mode.scores, mode.spread, rng)[1]

    def residuals(self, history: History) -> Residuals | None:
        """Refit, or return None if the history is impossible at the log's own mode."""
        target = self._given(history, tables=self._tables, unitless=False)
        height, scores = target.slope.climb_nearby(*self._peak)
        if not np.isfinite(height):
            return None
        pool = target.pools(scores[None])[0]
        return Residuals.along(history, target.parts, target.likelihood.tables, pool)
