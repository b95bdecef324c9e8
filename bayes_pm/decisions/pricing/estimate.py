"""Tallies and prices turned into a cost for each draw, with its simulation noise."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from bayes_pm.arrays import Floats, Integers
from bayes_pm.decisions.pricing.objective import Objective
from bayes_pm.decisions.pricing.tallies import Tallied, Tallies
from bayes_pm.process.kernels import setup, tally


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a plan gives under each of some equally likely draws, for one unit.

    Attributes
    ----------
    cost : ndarray
        Expected cost per unit of time. A path that ran away counts as far as it was followed.
    noise : ndarray
        The variance that simulation adds to ``cost``.
    time : ndarray
        The discounted time over which the cost falls, if the plan is followed to a horizon.
    downtime, failures, reliability : ndarray
        The share of time down, failures per unit of time, and the share of the stretches between
        planned actions that pass without a failure.
    runaway, unsettled : ndarray
        The shares of paths that ran away, and that did not reach their steady state.
    work : ndarray
        Events simulated for one path.
    by_mode : ndarray
        Failures per unit of running time, with a column for each mode, or one for all.
    """

    cost: Floats
    noise: Floats
    time: Floats
    downtime: Floats
    failures: Floats
    reliability: Floats
    runaway: Floats
    unsettled: Floats
    work: Floats
    by_mode: Floats

    @classmethod
    def joined(cls, parts: Sequence[Estimate]) -> Estimate:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def take(self, draws: Integers) -> Estimate:
        return Estimate(*(getattr(self, f.name)[draws] for f in fields(self)))

    @property
    def true_cost(self) -> Floats:
        """The cost, which is infinite for a draw under which failures run away."""
        return np.where(self.runaway > 0, np.inf, self.cost)

    @property
    def simulation_error(self) -> float:
        return float(np.sqrt(self.noise.sum()) / len(self.noise))

    def denoised(self) -> Floats:
        """Return ``cost`` drawn in towards its centre by as much as simulation spread it."""
        usable = np.isfinite(self.cost) & (self.cost > 0) & (self.runaway == 0)
        logs = np.log(self.cost[usable])
        if len(logs) < 2 or not self.noise[usable].any() or np.ptp(logs) == 0:
            return self.cost
        share = np.mean(self.noise[usable] / self.cost[usable] ** 2) / logs.var()
        shrunk = np.exp(np.sqrt(max(1 - share, 0)) * (logs - logs.mean()))
        result = self.cost.copy()
        result[usable] = shrunk * self.cost[usable].mean() / shrunk.mean()
        return result


def _ratio(top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
    """Return the ratio of means over the last axis and its variance, by the jackknife."""
    count = top.shape[-1]
    tops, bottoms = top.sum(axis=-1, keepdims=True), bottom.sum(axis=-1, keepdims=True)
    whole = (tops / bottoms)[..., 0]
    if count == 1:
        return whole, np.zeros_like(whole)
    without = (tops - top) / (bottoms - bottom)
    ratio = count * whole - (count - 1) * without.mean(axis=-1)
    sound = np.isfinite(ratio) & (ratio >= 0)
    return np.where(sound, ratio, whole), np.where(sound, (count - 1) * without.var(axis=-1), 0.0)


def _weighed(counts: Floats, prices: Floats) -> Floats:
    total = np.zeros((len(prices), *counts.shape[1:-1]))
    for action in np.flatnonzero(prices.any(axis=0)):  # nothing times infinity is nothing
        total += counts[..., action] * prices[:, action, None, None]
    return total


def price(
    tallies: Tallies, prices: Floats, durations: Floats, objective: Objective, fleet_size: float
) -> Estimate:
    """Price tallies. ``prices`` and ``durations`` are by draw and `Tallies.counts`."""
    t = tallies.values
    counts, duration = tallies.counts(), t[..., tally.DURATION]
    with np.errstate(all="ignore"):
        down = _weighed(counts, durations)
        worth, time = counts, duration
        if objective.discount:
            worth, time = tallies.counts(discounted=True), t[..., tally.DISCOUNTED_DURATION]
        elif objective.horizon is None:  # over a set running time, being down must not look cheap
            time = duration + down
        cost, noise = _ratio(_weighed(worth, prices), time)
        cost = np.where(t[..., tally.CUT_SHORT].any(axis=-1), np.nan, cost)
        cost = np.where(np.isinf(counts[..., 1]).any(axis=-1), np.inf, cost)
        size = cost.shape[1]
        noise = noise.mean(axis=1) / size
        if 1 < size < fleet_size:
            noise = noise + np.nan_to_num(cost.var(axis=1, ddof=1)) * (1 / size - 1 / fleet_size)
        elapsed = (duration + down).sum(axis=-1)
        stretches = t[..., tally.STRETCHES].sum(axis=-1)
        by_draw = (
            cost.mean(axis=1),
            noise,
            time.mean(axis=(1, 2)),
            (down.sum(axis=-1) / elapsed).mean(axis=1),
            (counts[..., 1].sum(axis=-1) / elapsed).mean(axis=1),
            (t[..., tally.CLEAN_STRETCHES].sum(axis=-1) / np.maximum(stretches, 1e-9)).mean(axis=1),
            t[..., tally.RUNAWAYS].mean(axis=(1, 2)),
            t[..., tally.UNSETTLED].mean(axis=(1, 2)),
            work_of(tallies),
        )
        modes = counts[..., 1:2] if tallies.modes is None else tallies.modes[..., tally.FAILURES]
        by_mode = (modes.sum(axis=2) / duration.sum(axis=2)[..., None]).mean(axis=1)
    # One draw meets many prices, if only those are uncertain.
    return Estimate(
        *(x if len(x) == len(prices) else x.repeat(len(prices), 0) for x in (*by_draw, by_mode))
    )


def price_groups(
    tallied: Tallied,
    prices: Sequence[Floats],
    durations: Sequence[Floats],
    objective: Objective,
    fleet_sizes: Sequence[float],
) -> Estimate:
    """`price` the draws of several models, in their order.

    Pricing a few draws costs as much as pricing many, so like tallies are priced together.
    """
    alike: dict[Hashable, Tallied] = {}
    for some, own in tallied:
        key = own.values.shape[1:], own.ending, own.exact, fleet_sizes[some[0]]
        alike.setdefault(key, []).append((some, own))
    parts, owners = [], []
    for found in alike.values():
        members, together = [k for some, _ in found for k in some], found[0][1]
        if len(found) > 1:
            together = replace(together, values=np.concatenate([x.values for _, x in found]))
        money, times = (np.concatenate([x[k] for k in members]) for x in (prices, durations))
        parts.append(price(together, money, times, objective, fleet_sizes[members[0]]))
        owners += members
    if len(parts) == 1 and owners == sorted(owners):
        return parts[0]
    by_draw = np.repeat(owners, [len(prices[k]) for k in owners])
    return Estimate.joined(parts).take(np.argsort(by_draw, kind="stable"))


def work_of(tallies: Tallies) -> Floats:
    """Return the events simulated for one path under each draw."""
    if tallies.work is not None:
        return tallies.work
    counts = tallies.values[..., tally.ACTIONS :: 2]
    if tallies.exact:
        return np.zeros(len(counts))
    # A steady state is reached, and its pilot run, before anything is counted.
    overhead = 1.5 if tallies.ending == setup.IN_STEADY_STATE else 1.0
    return 2 + overhead * np.minimum(counts, 1e5).sum(axis=-1).mean(axis=(1, 2))
