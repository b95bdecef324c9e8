"""What a PM does, in terms that mean the same under every model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayes_pm.arrays import Floats
from bayes_pm.decisions.advice.windows import Runs, Windows
from bayes_pm.decisions.policies import NoPM, OnDates
from bayes_pm.decisions.pricing import beliefs
from bayes_pm.decisions.pricing.costs import Costs
from bayes_pm.decisions.pricing.objective import Objective
from bayes_pm.decisions.pricing.problem import Problem
from bayes_pm.decisions.pricing.savings import Pricing, central
from bayes_pm.display import Plottable, number, per, span, two_digits
from bayes_pm.errors import InputError
from bayes_pm.events.intervals import FIRST_PM
from bayes_pm.events.log import EventLog
from bayes_pm.events.pm_runs import stretches, usual_pm_interval

_EVENTS = 400_000
_BINS, _NEAR = 8, 0.25  # the latter as a share of the usual interval
_MOST_PMS = 12
_FAR, _BY_CHANCE = 1.5, 1e-3
_EVALUATIONS, _FEWEST_DRAWS, _MOST_DRAWS = 2_000_000, 40, 400


class Amount(NamedTuple):
    """A posterior mean with its 90% interval."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, draws: Floats) -> Amount:
        with np.errstate(invalid="ignore"):
            return cls(float(draws.mean()), *central(draws))

    def in_words(self, factor: float = 1.0) -> str:
        """Write all three to the same decimal place."""
        values = np.multiply(self, factor).round(10)  # what is left of nothing is nothing
        if not np.isfinite(values).all():
            return "countless"
        places = 1 - int(np.floor(np.log10(np.abs(values).max() or 1)))
        places += int(0 < np.ptp(values) < 2 * 10.0**-places)
        mean, low, high = (number(round(value, places) + 0.0, 4) for value in values.tolist())
        return mean if low == high else f"{mean} ({low} to {high})"


@dataclass(frozen=True, eq=False, repr=False)
class PMEffect(Plottable):
    """What a PM does under today's practice, averaged over the models.

    Attributes
    ----------
    failures_avoided : (mean, low, high)
        How many more failures would come within `interval` if one PM were skipped.
    rate_before, rate_after : (mean, low, high)
        Failures per unit of time in the `window` before the log's PMs, and after them.
    raw_before, raw_after : float
        The same, by counting.
    timed_by_failures : bool
        Whether the count before PMs is far from what the models expect, as when a failure brings a
        PM forward or puts it off.
    table : pandas.DataFrame
        By time since PM: the exposure and failures, their raw rate with its Poisson interval, and
        the rate that the models expect there.
    interval, window : float
        The log's typical run to a PM, and a quarter of it.
    time_unit : str or None
    """

    failures_avoided: Amount
    rate_before: Amount
    rate_after: Amount
    raw_before: float
    raw_after: float
    timed_by_failures: bool
    table: pd.DataFrame
    interval: float
    window: float
    time_unit: str | None

    def sentences(self, factor: float, per_time: str) -> list[str]:
        """Return the effect in words, with rates multiplied to suit ``per_time``."""
        raw = (number(factor * rate, 2) for rate in (self.raw_before, self.raw_after))
        interval, window = (
            span(two_digits(x), self.time_unit) for x in (self.interval, self.window)
        )
        rates = (
            f"A unit has {self.rate_before.in_words(factor)} failures {per_time} in the {window} "
            f"before a PM, and {self.rate_after.in_words(factor)} in those after it. Plain "
            f"counting gives {' and '.join(raw)}."
        )
        if self.timed_by_failures:
            rates += " That gap before a PM suggests that failures affect when PM is done."
        avoided = self.failures_avoided
        if not np.isfinite(avoided).all():
            return ["The models cannot bound what skipping a PM would bring.", rates]
        if avoided.high < 0:
            brought = Amount(-avoided.mean, -avoided.high, -avoided.low).in_words()
            return [f"One PM brings {brought} more failures in the next {interval}.", rates]
        return [f"One PM avoids {avoided.in_words()} failures in the next {interval}.", rates]

    def describe(self) -> str:
        return "\n".join([*self.sentences(1, per(self.time_unit)), "Ranges are 90% intervals."])

    def _display_table(self) -> pd.DataFrame:
        return self.table

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as plain data."""
        return {n: x._asdict() if isinstance(x, Amount) else x for n, x in vars(self).items()}


def _typical_run(log: EventLog) -> float:
    """The usual interval or, if most units never get a PM, the run of those that do."""
    (lengths, by_pm), usual = stretches(log), usual_pm_interval(log)
    done = lengths[by_pm & (lengths > 0)]
    return usual if not len(done) or usual <= done.max() else float(done.mean())


def failures_avoided(belief: beliefs.Belief, seed: int, events: float = _EVENTS) -> Amount:
    """Skip one PM of the log's commonest type, halfway through a typical unit's record."""
    log = belief.log
    assert log is not None
    interval, actions = _typical_run(log), log.intervals.action
    count = int(np.clip(log.units["end"].median() / interval / 2, 1, _MOST_PMS))
    kind = None
    if beliefs.leading_fit(belief).model.process.pm_types:
        kind = log.pm_types[np.bincount(actions[actions >= FIRST_PM]).argmax() - FIRST_PM]
    dates, horizon = interval * np.arange(1, count + 1), interval * (count + 1)
    done = OnDates(dates, pm_type=kind)
    skipped = OnDates(dates[:-1], pm_type=kind) if count > 1 else NoPM()
    problem = Problem(belief, Costs(cm=1, pm=0), Objective(horizon=horizon), seed)
    pricing = Pricing.around(problem, done, events)
    return Amount.of(horizon * pricing.saving(pricing.price(done), pricing.price(skipped)))


def _expected(belief: beliefs.Belief, log: EventLog, windows: Windows) -> Floats:
    """Return by draw the failures expected in each group of windows, given each unit's past."""
    count = int(np.clip(_EVALUATIONS // len(log.intervals), _FEWEST_DRAWS, _MOST_DRAWS))
    rows, times = np.tile(windows.rows, 2), np.r_[windows.starts, windows.ends]
    parts = []
    for fit, draws in beliefs.share_draws(belief, count):
        likelihood = fit.structure.likelihood
        for pool in fit.structure.pools(fit.at(draws)):
            areas = likelihood.evaluate("cumulative_intensity", pool[None], rows, times)
            parts.append(windows.totals(np.diff(areas.reshape(2, -1), axis=0)[0]))
    return np.array(parts)


def pm_effect(belief: beliefs.Belief, seed: int) -> PMEffect:
    """Work out what the log's PMs do."""
    log = belief.log
    if log is None or not log.n_pm:
        raise InputError("The log has no PM, so it cannot show what one does.")
    runs, interval = Runs.of(beliefs.leading_fit(belief)), _typical_run(log)
    edges, window = np.linspace(0, runs.usual_reach, _BINS + 1), _NEAR * interval
    windows = Windows.joined(
        [runs.before_pm(window), runs.after_pm(0, window)]
        + [runs.after_pm(*edges[k : k + 2]) for k in range(_BINS)]
    )
    exposure, failures = (
        windows.totals(windows.ends - windows.starts),
        windows.totals(windows.failed),
    )
    if not exposure[:2].all():
        raise InputError("The log shows no running both before a PM and after one.")
    with np.errstate(invalid="ignore", divide="ignore"):
        raw, rates = failures / exposure, _expected(belief, log, windows) / exposure
        raw_low = np.nan_to_num(stats.gamma.ppf(0.05, failures)) / exposure
        raw_high = stats.gamma.ppf(0.95, failures + 1) / exposure
    before, after, *binned = (Amount.of(column) for column in rates.T)
    counted = {"exposure": exposure, "failures": failures.astype(int), "raw_rate": raw}
    counted |= {"raw_low": raw_low, "raw_high": raw_high}
    table = pd.DataFrame(
        {"from": edges[:-1], "to": edges[1:]} | {name: x[2:] for name, x in counted.items()}
    ).join(pd.DataFrame(binned, columns=["rate", "rate_low", "rate_high"]))
    expected = before.mean * exposure[0]
    tail = min(
        stats.poisson.cdf(failures[0], expected), stats.poisson.sf(failures[0] - 1, expected)
    )
    far_off = bool(tail < _BY_CHANCE and not 1 / _FAR < raw[0] / before.mean < _FAR)
    avoided, table = failures_avoided(belief, seed), table[table["exposure"] > 0]
    return PMEffect(
        avoided, before, after, raw[0], raw[1], far_off, table, interval, window, log.time_unit
    )
