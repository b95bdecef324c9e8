"""Each draw's cost over a grid of settings around a decision, and what follows from it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_pm.arguments import interval_limits
from bayes_pm.arrays import Floats
from bayes_pm.decisions.policies import OnDates, Policy, Sequential
from bayes_pm.decisions.policies.calendar import MAX_DATES
from bayes_pm.decisions.policies.tasks import task_settings
from bayes_pm.decisions.pricing.estimate import Estimate
from bayes_pm.decisions.pricing.problem import INFEASIBLE, Problem
from bayes_pm.decisions.pricing.savings import Pricing
from bayes_pm.decisions.search.smoothing import smoothed
from bayes_pm.decisions.search.teeth import has_teeth, last_foot, on_teeth

_EVENTS = 80_000  # for each point of the grid and each of two sets of random numbers
_OCTAVES = 4
_POINTS = {1: (37, 15), 2: (21, 8), 3: (11, 4), 4: (7, 3)}  # of a continuous setting, of a count
_NEAR = 0.01


def _axis(kind: str, choices: Any, best: float, life: float, dimensions: int) -> list[float]:
    points, counts = _POINTS[dimensions]
    if choices is not None:
        nearest = sorted(choices, key=lambda x: abs(choices.index(x) - choices.index(best)))
        return sorted(nearest[:points])
    if kind == "ratio":
        return sorted({*np.linspace(0, 2, counts + 1).tolist(), best})
    if kind == "count":
        near = {max(best + step, 1) for step in (-1, 1, -(best // 4), best // 3) if best < math.inf}
        wide = np.geomspace(1, max(3 * min(best, 30), 8), max(counts - 2, 2)).round().astype(int)
        return sorted({best, *near, *wide.tolist()})
    # Dense near the choice, yet wide enough for each draw's own optimum.
    factors = 2 ** (_OCTAVES * np.sinh(np.linspace(-3, 3, points)) / math.sinh(3))
    if kind == "probability":
        hazard = -math.log1p(-best) if best < 1 else 1.0
        return sorted({*(-np.expm1(-hazard * factors[factors != 1])).tolist(), best})
    centre = best if best < math.inf else life if kind == "time" else 1 / life
    return sorted({*(centre * factors).tolist(), best})


def _open_tasks(template: Policy) -> list[str]:
    return [name for name in task_settings(template) if name in template.open_settings]


def _at(policy: Policy, template: Policy, values: Mapping[str, float]) -> Policy:
    if "stretch" in values and (names := _open_tasks(template)):
        settings = policy.settings()
        return policy.with_settings({n: settings[n][1] * values["stretch"] for n in names})
    if "stretch" not in values or not isinstance(policy, Sequential | OnDates):
        return policy.with_settings(values)
    if isinstance(policy, Sequential):
        return replace(policy, intervals=np.multiply(policy.intervals, values["stretch"]))
    return replace(policy, dates=np.multiply(policy.dates, values["stretch"]))


@dataclass(frozen=True, eq=False)
class CostGrid:
    """Losses by set of random numbers, policy and draw.

    Choosing on one set and scoring on the other keeps simulation noise from passing for gain.
    The policies are the grid in C order, then the rival without PM. ``chosen`` is the place of
    the decision's own among them, and ``toothed`` names the settings whose cost is a saw-tooth.
    """

    problem: Problem
    axes: dict[str, list[float]]
    policies: list[Policy]
    losses: Floats
    denoised: Floats
    scores: Floats
    unlisted: frozenset[str]
    chosen: int
    toothed: frozenset[str]
    events: float
    failures: Floats  # per unit of time, by policy and draw

    @classmethod
    def around(cls, problem: Problem, best: Policy, template: Policy, rival: Policy) -> CostGrid:
        """Survey the template's open settings around their best values."""
        events = problem.enough_events(best, _EVENTS, 2)
        problem = problem.sized(best, events, least_paths=8, seed=4)
        settings = best.settings()
        # Tasks are stretched together, since apart they would no longer share their visits.
        if _open_tasks(template) or (
            isinstance(best, Sequential | OnDates) and template.open_settings
        ):
            axes = {"stretch": _axis("time", None, 1.0, 1.0, 1)}
        else:
            unequal = isinstance(template, Sequential | OnDates)
            names = list(settings) if unequal and template.open_settings else template.open_settings
            axes = {
                name: _axis(
                    settings[name][0],
                    None if unequal else template.settings()[name][1],
                    settings[name][1],
                    problem.life,
                    len(names),
                )
                for name in names
            }
        listed = {n for n, (_, x) in template.settings().items() if x is not None}
        unlisted, centre = frozenset(axes) - listed, {n: settings.get(n, ("", 1.0)) for n in axes}
        toothed = [n for n in unlisted if centre[n][0] == "time" and has_teeth(problem, best, n)]
        for name in toothed:
            value, horizon = centre[name][1], problem.objective.horizon or math.inf
            if value == math.inf:  # a typical life may lie beyond the horizon
                axes[name] = _axis("time", None, value, min(problem.life, horizon / 4), len(axes))
            axes[name] = on_teeth(axes[name], value, horizon, problem.objective.start == "new")
        points = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
        policies = [*(_at(best, template, point) for point in points), rival]
        pairs = problem.for_each(lambda policy: _estimates(problem, policy, events), policies)
        count = len(problem.cost_values["setup"])
        losses = np.full((2, len(policies), count), np.inf)
        denoised, scores = losses[0].copy(), np.full(len(policies), np.inf)
        failures = np.zeros((len(policies), count))
        for k, pair in enumerate(pairs):
            if pair:
                raw = [problem.losses(estimate) for estimate in pair]
                losses[:, k] = np.nan_to_num(raw, nan=np.inf, posinf=np.inf)
                failures[k] = np.mean([estimate.failures for estimate in pair], axis=0)
                by_cost = problem.objective.goal == "cost"
                denoised[k] = pair[0].denoised() if by_cost else losses[:, k].mean(axis=0)
                scores[k] = np.mean([problem.score_of(estimate) for estimate in pair])
        chosen = points.index({name: value for name, (_, value) in centre.items()})
        return cls(
            problem,
            axes,
            policies,
            losses,
            denoised,
            scores,
            unlisted,
            chosen,
            frozenset(toothed),
            events,
            failures,
        )

    def line_along(self, name: str) -> np.ndarray:
        """Return the places of the policies that differ from the chosen one in this setting."""
        shape = [len(axis) for axis in self.axes.values()]
        at = zip(self.axes, np.unravel_index(self.chosen, shape), strict=True)
        places = np.arange(math.prod(shape)).reshape(shape)
        return places[tuple(slice(None) if other == name else k for other, k in at)]

    def mean_loss(self, policy: Policy) -> float:
        """Return the mean loss of any policy on the grid's own draws and random numbers."""
        pair = _estimates(self.problem, policy, self.events)
        return float(np.mean([self.problem.losses(e) for e in pair])) if pair else math.inf

    def stated_loss(self, estimate: Estimate) -> float:
        """Return the mean loss that a decision with this final estimate states."""
        by_cost = self.problem.objective.goal == "cost"
        return float((estimate.true_cost if by_cost else estimate.downtime).mean())

    def dataset(self, ci_prob: float, stated: Estimate | None = None) -> xr.Dataset:
        """Return the mean loss and its interval over the grid.

        The grid has few draws. Given the chosen policy's ``stated`` estimate, which has more, it
        is scaled to agree with that.
        """
        losses, shape = self.losses.mean(axis=0)[:-1], [len(a) for a in self.axes.values()]
        low, high = np.quantile(
            self.denoised[:-1], interval_limits(ci_prob), axis=1, method="inverted_cdf"
        )
        name = "cost_rate" if self.problem.objective.goal == "cost" else "downtime"
        columns = {name: losses.mean(axis=1), "low": low, "high": high}
        if stated is not None:
            level, own = self.stated_loss(stated), columns[name][self.chosen]
            if 0 < level < math.inf and 0 < own < math.inf:
                columns = {key: x * level / own for key, x in columns.items()}
        if self.problem.objective.min_reliability is not None:
            columns["allowed"] = self._allowed[:-1]
        variables = {key: (list(self.axes), x.reshape(shape)) for key, x in columns.items()}
        return xr.Dataset(variables, self.axes, {"ci_prob": ci_prob})

    def near_best(self) -> dict[str, tuple[float, float]]:
        """Return the range of each setting that, with the others adjusted, is within 1% of best."""
        grid = self.scores[:-1].reshape([len(axis) for axis in self.axes.values()])
        ranges, horizon = {}, self.problem.objective.horizon or math.inf
        for k, (name, axis) in enumerate(self.axes.items()):
            profile = np.moveaxis(grid, k, 0).reshape(len(axis), -1).min(axis=1)
            with np.errstate(all="ignore"):
                # Near a minimum the root of the excess is straight, so it interpolates well.
                excess = np.sqrt(
                    np.where(profile == grid.min(), 0, profile / grid.min() - 1) / _NEAR
                )
            inside = np.flatnonzero(excess <= 1)
            ends = []
            for edge, beyond in ((inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1)):
                end = axis[edge]
                if name in self.unlisted and 0 <= beyond < len(axis):
                    share = (1 - excess[edge]) / (excess[beyond] - excess[edge])
                    if max(axis[beyond], end) < math.inf:
                        end += float(share) * (axis[beyond] - end)
                    if name in self.toothed:
                        end = last_foot(axis[edge], end, axis[beyond], horizon)
                whole = isinstance(axis[edge], int)  # a count is rounded inwards
                ends.append((math.floor if beyond > edge else math.ceil)(end) if whole else end)
            ranges[name] = ends[0], ends[1]
        return ranges

    def _quantities(self, position: int) -> dict[str, Floats]:
        """What is uncertain under one model, for each of its draws."""
        problem = self.problem
        group, place = problem.groups[position], problem.places[position]
        return (group.parameters if len(group.draws) > 1 else {}) | {
            name: problem.cost_values[name][place] for name in problem.costs.uncertain
        }

    @cached_property
    def _smooth(self) -> Floats:
        anchor = int(self.scores.argmin())
        parts = [
            smoothed(self.losses[..., place], anchor, list(self._quantities(k).values()))
            for k, place in enumerate(self.problem.places)
        ]
        return np.concatenate(parts, axis=2)

    @property
    def _allowed(self) -> np.ndarray:
        """A policy that breaks the constraint is no choice, even with the truth known."""
        return ~((self.scores >= INFEASIBLE) & (self.scores < np.inf))

    def own_optima(self) -> pd.DataFrame:
        """Return the best settings under each draw, between the grid's points where possible."""
        losses = np.where(self._allowed[:, None], self._smooth.mean(axis=0), np.inf)[:-1]
        best, draws = losses.argmin(axis=0), np.arange(losses.shape[1])
        shape, optima = [len(axis) for axis in self.axes.values()], {}
        for k, (name, values) in enumerate(self.axes.items()):
            axis, stride = np.array(values), math.prod(shape[k + 1 :])
            place = best // stride % shape[k]
            optima[name] = axis[place]
            inner = (place > 0) & (place < len(axis) - 1)
            if name in self.unlisted and isinstance(values[0], float) and inner.any():
                around = np.array([[-1], [0], [1]])
                x = axis[place[inner] + around]
                optima[name][inner] = _vertex(
                    x, losses[best[inner] + stride * around, draws[inner]]
                )
        return pd.DataFrame(optima, index=draws)

    def _informed(self, among: Any) -> Floats:
        """Each draw's loss under the best of some policies for that draw."""
        first, second = self._smooth[:, among]
        draws = np.arange(first.shape[1])
        return (first[second.argmin(axis=0), draws] + second[first.argmin(axis=0), draws]) / 2

    def probability_pm_pays(self) -> float:
        """Return the share of draws under which some PM on the grid beats all without."""
        does_pm = np.array([bool(self.problem.plan_of(p).pm_types) for p in self.policies])
        if not does_pm.any():  # stretching tasks that were all dropped surveys nothing
            return math.nan if "stretch" in self.axes else 0.0
        if self.scores[-1] == math.inf and not _estimates(self.problem, self.policies[-1], 1):
            return math.nan
        return float(np.mean(self._informed(does_pm) < self._informed(~does_pm) * (1 - 1e-9)))

    def value_of_information(self) -> pd.Series:
        """Return how much less the expected loss would be if a quantity, or all, were known."""
        allowed = self._allowed
        sets = self._smooth[:, allowed]
        everything = np.arange(sets.shape[2])

        def loss(groups: np.ndarray) -> float:
            """The mean loss when each group of draws gets its own best policy."""
            total = 0.0
            for group, half in product(np.unique(groups), (0, 1)):
                # Chosen on half of the group, and scored on the other half and random numbers.
                members = everything[groups == group]
                seen, unseen = (
                    members[half::2] if len(members) > 1 else members,
                    members[1 - half :: 2],
                )
                total += sets[1 - half][sets[half][:, seen].mean(axis=1).argmin(), unseen].sum()
            return total / len(everything)

        means = sets.mean(axis=2)
        uninformed = (means[0, means[1].argmin()] + means[1, means[0].argmin()]) / 2
        whole = float(uninformed - self._informed(allowed).mean())
        parts = {
            n: min(uninformed - loss(groups), whole) for n, groups in self._groupings().items()
        }
        values = pd.Series({"all": whole} | parts, name="value_of_information")
        return values.mask(values < 1e-9 * uninformed, 0.0)

    def _groupings(self) -> dict[str, np.ndarray]:
        """Group the draws by each uncertain quantity; within a group it counts as known."""
        problem, count = self.problem, self.losses.shape[2]
        groups, known = {}, self._quantities(0)
        if len(problem.groups) > 1:  # a parameter means something else in each model
            sizes = [len(cohort.draws) for cohort in problem.cohorts]
            groups["model"] = np.repeat(np.arange(len(sizes)), sizes)
            known = {name: problem.cost_values[name] for name in problem.costs.uncertain}
        bins = round(1.3 * count ** (1 / 3))
        return groups | {n: x.argsort().argsort() * bins // count for n, x in known.items()}


def _vertex(x: Floats, y: Floats) -> Floats:
    """The lowest point of the parabola through three points, of which the middle is lowest."""
    with np.errstate(all="ignore"):
        left, right = (y[1] - y[0]) / (x[1] - x[0]), (y[2] - y[1]) / (x[2] - x[1])
        vertex = (x[0] + x[1]) / 2 + left / (left - right) * (x[2] - x[0]) / 2
    return np.where(np.isfinite(vertex), vertex, x[1])


def _estimates(problem: Problem, policy: Policy, events: float) -> list[Estimate]:
    settings = policy.settings().values()
    if math.prod(x for kind, x in settings if kind == "count" and x < math.inf) > MAX_DATES:
        return []
    return Pricing(problem, events).price(policy, patient=False)
