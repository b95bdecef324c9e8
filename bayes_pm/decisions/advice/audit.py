"""Try to break a piece of advice: by a backtest, by random PM dates, and by other terms."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_pm.assessment.screening import approximable
from bayes_pm.decisions.advice.options import Option
from bayes_pm.decisions.advice.placebo import placebo
from bayes_pm.decisions.advice.pm_effect import Amount, PMEffect
from bayes_pm.decisions.advice.variants import variants
from bayes_pm.decisions.advice.windows import Runs
from bayes_pm.decisions.forecast.backtesting.fitting import Approximately
from bayes_pm.decisions.forecast.backtesting.results import Backtest
from bayes_pm.decisions.forecast.backtesting.study import backtest
from bayes_pm.decisions.pricing.beliefs import leading_fit
from bayes_pm.decisions.pricing.problem import Problem
from bayes_pm.display import Displayable, percent
from bayes_pm.errors import InputError, silenced
from bayes_pm.parallel import child_seed
from bayes_pm.threads import in_threads

_TELLING = 0.5  # the share of PM's effect that random dates must not reproduce


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Displayable):
    """Tests of the leading model, and of the best change that the log supports.

    A test that could not be run is None, and `skipped` says why.

    Attributes
    ----------
    backtest : Backtest or None
    placebo : list of (mean, low, high), or None
        The failures that a PM seems to avoid, for each redraw of the PM dates.
    failures_avoided : (mean, low, high) or None
        The same on the real dates.
    variants : pandas.DataFrame or None
        The saving with each term switched on or off.
    raw_probability : float or None
        That the change saves money, by the log's raw rates after a PM and no model.
    skipped : mapping of str to str
    """

    backtest: Backtest | None
    placebo: list[Amount] | None
    failures_avoided: Amount | None
    variants: pd.DataFrame | None
    raw_probability: float | None
    skipped: Mapping[str, str]

    @property
    def fooled(self) -> bool:
        """Whether most redraws show a clear effect like that of the real PMs, and half its size."""
        if not self.placebo or self.failures_avoided is None:
            return False
        real = self.failures_avoided.mean
        side = np.sign(real) * np.array(self.placebo)
        return bool(np.mean((side.min(axis=1) > 0) & (side[:, 0] > _TELLING * abs(real))) > 0.5)

    def misleads(self, change: Option, today: Option) -> bool:
        """Whether the change counts on an effect of PM that random dates reproduce."""
        if not self.fooled or self.failures_avoided is None:
            return False
        return (change.interval > today.interval) == (self.failures_avoided.mean < 0)

    @property
    def overturned_by(self) -> list[str]:
        """The plausible variants under which the change saves nothing."""
        if (table := self.variants) is None:
            return []
        return table.loc[table["plausible"] & ~table["survives"], "variant"].tolist()

    def survives_misfit(self, least_probability: float) -> bool:
        """Whether the change holds under other terms and by raw counts, and forecasts hold up."""
        if self.variants is None or self.raw_probability is None or self.backtest is None:
            return False
        sound = self.variants["plausible"].any() and not self.overturned_by
        return sound and self.raw_probability >= least_probability and self.backtest.holds_up

    def sentences(self) -> dict[str, str]:
        """Return what each test found, or why it was not run."""
        found = {name: f"Not run. {reason}" for name, reason in self.skipped.items()}
        if self.backtest is not None:
            found["backtest"] = " ".join(self.backtest.describe().splitlines()[:3])
        if self.placebo and self.failures_avoided is not None:
            found["placebo"] = (
                "With the PM dates redrawn at random, a PM seems to avoid "
                f"{'; '.join(x.in_words() for x in self.placebo)} failures, against "
                f"{self.failures_avoided.in_words()} on the real dates."
                + " So any such effect comes from the prior, or from something other than PM."
                * self.fooled
            )
        if self.variants is not None:
            against = "; ".join(name[0].lower() + name[1:] for name in self.overturned_by)
            found["variants"] = (
                f"The change saves nothing under these plausible variants: {against}."
                if against
                else "The change saves money under every variant that the log leaves plausible."
            )
        if self.raw_probability is not None:
            found["raw"] = (
                "By the log's raw rates after a PM, the probability that the change saves money "
                f"is {percent(self.raw_probability)}."
            )
        return found

    def describe(self) -> str:
        return "\n".join(f"{name.capitalize()}: {x}" for name, x in self.sentences().items())

    def _display_table(self) -> pd.DataFrame | None:
        return self.variants

    def to_dict(self) -> dict[str, Any]:
        """Return the findings as plain data."""
        return {"description": self.describe()} | vars(self)


def _raw_probability(problem: Problem, change: Option, today: Option) -> float:
    """Price both intervals as if each PM began the same run, by the failures counted."""
    intervals, prices = np.array([change.interval, today.interval]), problem.cost_values
    if not np.isfinite(intervals).all() or "pm" not in prices:
        raise InputError("It needs a single type of PM, at a set interval, in both policies.")
    failures = Runs.of(leading_fit(problem.belief)).failures_by(intervals.tolist(), problem.seed)
    if np.isnan(failures).any():
        raise InputError("The log has no run after a PM that is as long as both intervals.")
    cm, pm = (
        np.mean(prices[name] + prices["downtime"] * prices[f"{name}_duration"])
        for name in ("cm", "pm")
    )
    after, before = (pm + prices["setup"].mean() + cm * failures) / intervals[:, None]
    return float(np.mean(after < before))


def audit(
    problem: Problem, change: Option | None, today: Option | None, effect: PMEffect | None
) -> Audit:
    """Run every test that applies. ``problem`` should be small."""
    fit, seed, reasons = leading_fit(problem.belief), problem.seed, {}
    log = fit.log
    if log is None or fit.method == "prior":
        raise InputError("No log was fitted, so there is nothing to audit.")

    def attempt(name: str) -> Any:
        try:
            with silenced():  # a backtest keeps its warnings
                return tests[name]()
        except InputError as error:
            reasons[name] = str(error)
            return None

    def pair() -> tuple[Option, Option]:
        if change is None or today is None or not change.saving > 0:
            raise InputError("No change from today's practice is expected to save anything.")
        return change, today

    def forecasts() -> Backtest:
        learner = Approximately(approximable(fit.model, log), fit.model.process.terms.swing)
        return backtest(log, learner, random_seed=child_seed(seed, 0), progressbar=False)

    def redraws() -> list[Amount]:
        if effect is None:
            raise InputError("The log shows no running before and after a PM.")
        return placebo(approximable(fit.model, log), log, child_seed(seed, 1))

    tests: dict[str, Callable[[], Any]] = {
        "backtest": forecasts,
        "placebo": redraws,
        "variants": lambda: variants(
            approximable(fit.model, log), problem, *(x.policy for x in pair())
        ),
        "raw": lambda: _raw_probability(problem, *pair()),
    }
    past, random, others, raw = in_threads(attempt, list(tests))
    avoided = None if effect is None else effect.failures_avoided
    skipped = {name: reasons[name] for name in tests if name in reasons}
    return Audit(past, random, avoided, others, raw, skipped)
