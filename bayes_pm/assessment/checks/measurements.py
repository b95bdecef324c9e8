"""Measure a log and its simulated copies, and turn the measurements into checks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.assessment.checks import measures
from bayes_pm.assessment.checks.replicas import History, Portion
from bayes_pm.assessment.checks.residuals import Refitter, Residuals
from bayes_pm.assessment.checks.results import (
    ALPHA,
    CANNOT_TELL,
    FAILS,
    PASSES,
    Check,
    deviations,
    p_value,
)
from bayes_pm.assessment.checks.schedule import schedule_doubt
from bayes_pm.display import number, plural
from bayes_pm.inference.fits.fit import Fit
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.parallel import child_seed
from bayes_pm.threads import in_threads

ENOUGH_FAILURES = 20  # with fewer, even a gross misfit usually passes
# These rest on N − Λ being a martingale, which it is however PM is timed.
_ANY_SCHEDULE = ("residual_process", "rescaled_times", "after_pm", "trend", "breusch_godfrey")
_BY_SHARE = ("rescaled_times", "after_pm")


@dataclass(frozen=True)
class Recipe:
    """How one check is done and worded.

    ``judged`` is ``"size"`` for a positive statistic of the residuals that grows with misfit,
    ``"sign"`` for one that may stray either way, and ``"curve"`` for a curve of the bare history.
    ``too_low`` and ``too_high`` may use ``{x}``, where the curve strays most.
    """

    measure: Callable[[Any], Floats]
    x: Any
    judged: str
    fine: str
    too_low: str
    too_high: str


def recipes(history: History) -> dict[str, Recipe]:
    """Return every check, laid out for this history."""
    grid, numbers = measures.time_grid(history), measures.failure_numbers(history)
    predictive = Recipe(
        measures.counts_and_gaps,
        [*measures.COUNTS, *measures.GAPS],
        "curve",
        "counts and gaps are like those of simulated logs",
        "'{x}' is lower in the log than in simulated logs",
        "'{x}' is higher in the log than in simulated logs",
    )
    return {
        "residual_process": Recipe(
            partial(measures.residual_process, grid),
            grid,
            "size",
            "observed and expected failures keep pace",
            "the log has fewer failures than expected by time {x}",
            "the log has more failures than expected by time {x}",
        ),
        "rescaled_times": Recipe(
            measures.rescaled_times,
            measures.SHARES,
            "size",
            "rescaled times between failures look exponential",
            "too few failures come soon after the previous one",
            "too many failures come soon after the previous one",
        ),
        "after_pm": Recipe(
            measures.after_pm,
            measures.SHARES,
            "size",
            "the first failures after PM come when expected",
            "too few failures come soon after PM",
            "too many failures come soon after PM",
        ),
        "trend": Recipe(
            measures.trend,
            measures.SHARES,
            "sign",
            "no trend is left in the residuals",
            "units improve with time more than the model allows",
            "units worsen with time more than the model allows",
        ),
        "cramer_von_mises": Recipe(
            measures.cramer_von_mises,
            measures.QUANTILES,
            "sign",
            "the residual increments have the shape that the model implies",
            "the residual increments are closer to normal than the model implies",
            "the residual increments are further from normal than the model implies",
        ),
        "breusch_godfrey": Recipe(
            measures.breusch_godfrey,
            measures.LAGS,
            "sign",
            "successive residual increments are no more related than the model implies",
            "successive residual increments alternate more than the model implies",
            "successive residual increments are more alike than the model implies",
        ),
        "mean_cumulative_function": Recipe(
            partial(measures.mean_cumulative_function, grid),
            grid,
            "curve",
            "failures per unit build up as in simulated logs",
            "units have had fewer failures by time {x} than in simulated logs",
            "units have had more failures by time {x} than in simulated logs",
        ),
        "failure_times": Recipe(
            partial(measures.failure_times, numbers, grid[-1]),
            numbers,
            "curve",
            "failures come at the times expected",
            "failure number {x} came earlier than expected",
            "failure number {x} came later than expected",
        ),
        "posterior_predictive": predictive,
        "prior_predictive": predictive,
    }


def on_even_scales(values: Floats) -> Floats:
    """Take the skew out of rows of `measures.counts_and_gaps`."""
    counts, gaps = np.split(values, [len(measures.COUNTS)], axis=1)
    return np.hstack([np.sqrt(counts), np.log(gaps)])


class Measurements:
    """Some checks of a portion of a log, against copies simulated from the draws of ``source``.

    Residuals are taken after refitting ``structure`` to each copy as to the log, so that the
    p-values allow for fitted parameters and for a small sample.
    """

    def __init__(
        self,
        source: Fit,
        structure: Structure,
        portion: Portion,
        names: Sequence[str],
        replicates: int,
        seed: int,
    ) -> None:
        self.source, self.portion, self.replicates, self.seed = source, portion, replicates, seed
        history = portion.history
        self.recipes = {name: recipe for name, recipe in recipes(history).items() if name in names}
        refits = any(recipe.judged != "curve" for recipe in self.recipes.values())
        own = source if source.method != "prior" and source.model == structure.model else None
        self._refitter = Refitter(structure, portion, child_seed(seed, 1), own) if refits else None
        self._values = {
            name: np.full((1 + replicates, len(recipe.x) + (recipe.judged != "curve")), np.nan)
            for name, recipe in self.recipes.items()
        }
        residuals = self._measure(0, history)
        self._textbook = measures.textbook_p_values(residuals) if residuals else {}
        self._doubt = schedule_doubt(portion)
        draws = np.resize(source.spaced(replicates), replicates).tolist()
        self.runaways = sum(in_threads(self._runs_away, list(enumerate(draws))))

    def _runs_away(self, numbered_draw: tuple[int, int]) -> bool:
        """Simulate one copy, and measure it unless it runs away."""
        k, draw = numbered_draw
        if copy := self.portion.simulate(self.source, draw, child_seed(self.seed, 2, k)):
            self._measure(1 + k, copy)
        return copy is None

    def _measure(self, row: int, history: History) -> Residuals | None:
        residuals = self._refitter.residuals(history) if self._refitter else None
        for name, recipe in self.recipes.items():
            if subject := history if recipe.judged == "curve" else residuals:
                self._values[name][row] = recipe.measure(subject)
        return residuals

    def _deviations(self, name: str) -> Floats:
        """Return how far out each log lies, in the columns that the check is judged by."""
        values, judged = self._values[name], self.recipes[name].judged
        if judged != "curve":
            return deviations(np.log(values[:, :1]) if judged == "size" else values[:, :1])
        if name.endswith("predictive"):
            values = on_even_scales(values)
        return deviations(np.where(np.isnan(values[0]), np.nan, values))

    def surprise(self, name: str) -> Floats:
        """Score the log and then each copy; higher is stranger, and NaN is unusable."""
        scores = self._deviations(name)
        if self.recipes[name].judged == "size":
            return scores[:, 0]
        return np.fmax.reduce(np.abs(scores), axis=1, initial=np.nan)

    def can_reject(self, name: str) -> bool:
        """Whether a small p-value could be blamed on the model, and not on how PM is imitated."""
        return name in _ANY_SCHEDULE or not self._doubt

    def _misfit(self, name: str) -> str:
        recipe, values = self.recipes[name], self._values[name]
        strays = self._deviations(name)[0]
        if recipe.judged == "size":
            strays = values[0, 1:] - np.nanmedian(values[1:, 1:], axis=0)
        worst = np.nanargmax(np.abs(strays))
        x = recipe.x[worst]
        late = name in _BY_SHARE and x > 0.5  # too few by then are too many afterwards
        text = recipe.too_high if (strays[worst] > 0) != late else recipe.too_low
        text = text.replace("soon", "long") if late else text
        return text.format(x=x if isinstance(x, str) else number(x))

    def _judge(self, name: str, p: float, left_out: int) -> tuple[str, str]:
        """Return the status and the verdict."""
        history = self.portion.history
        rows = measures.follows_pm(history) if name == "after_pm" else slice(None)
        count = int(history.failed[rows].sum())
        few = plural(count, "failure") + " straight after PM" * (name == "after_pm")
        if p <= ALPHA and self.can_reject(name):
            status, reason = FAILS, self._misfit(name)
        elif p <= ALPHA:
            status = CANNOT_TELL
            reason = f"{self._misfit(name)}, but that may be only because {self._doubt}"
        elif name == "after_pm" and not history.exposure[rows].any():
            status, reason = CANNOT_TELL, "the log has no running time after a PM"
        elif np.isnan(self.surprise(name)[0]):
            status, reason = CANNOT_TELL, f"it cannot be computed from this log's {few}"
        elif np.isnan(p):
            status, reason = CANNOT_TELL, "too few simulated logs could be compared with the log"
        elif count < ENOUGH_FAILURES:
            status, reason = CANNOT_TELL, f"no misfit shows, but with {few} little would"
        else:
            status, reason = PASSES, self.recipes[name].fine
        figure = "" if np.isnan(p) else f" (p = {number(p, 2)})"
        sentences = [f"{status.capitalize()}{figure}: {reason}."]
        if name == "trend" and np.isfinite(raw := measures.laplace(history, history.exposure)[0]):
            sense = "no clear trend" if abs(raw) < 1.96 else "worsening" if raw > 0 else "improving"
            sentences.append(f"The log itself has a Laplace score of {raw:z.1f} ({sense}).")
        if left_out:
            causes = {"ran away": self.runaways, "could not be measured": left_out - self.runaways}
            said = " and ".join(f"{n:,} {cause}" for cause, n in causes.items() if n)
            sentences.append(f"Of {self.replicates:,} simulated logs, {said}.")
        return status, " ".join([*sentences, self.portion.note]).strip()

    @cached_property
    def _over_posterior(self) -> dict[str, Floats]:
        """The log's own residual curves, with a row for each of some posterior draws."""
        fit = self.source
        curves: dict[str, list[Floats]] = {
            n: [] for n, p in self.recipes.items() if p.judged != "curve"
        }
        if not curves or fit.method == "prior":
            return {}
        for draw in fit.spaced(self.replicates // 2):
            residuals = Residuals.at(fit.structure, self.portion, fit.at(draw))
            for name, rows in curves.items():
                rows.append(self.recipes[name].measure(residuals)[1:])
        return {name: np.array(rows) for name, rows in curves.items()}

    def check(self, name: str) -> Check:
        recipe, values, surprise = self.recipes[name], self._values[name], self.surprise(name)
        usable = ~np.isnan(surprise[1:])
        left_out = 0 if np.isnan(surprise[0]) else int(np.sum(~usable))
        p = p_value(surprise)
        curves = values if recipe.judged == "curve" else values[:, 1:]
        statistic = surprise[0] if recipe.judged == "curve" else values[0, 0]
        assert self.source.log is not None
        return Check(
            name,
            *self._judge(name, p, left_out),
            p_value=p,
            textbook_p_value=self._textbook.get(name, np.nan),
            statistic=float(statistic**2 if name == "breusch_godfrey" else statistic),
            x=np.array(recipe.x),
            observed=curves[0],
            simulated=curves[1:][usable],
            posterior=self._over_posterior.get(name, np.empty((0, len(recipe.x)))),
            left_out=left_out,
            time_unit=self.source.log.time_unit,
            random_seed=self.seed,
        )
