"""What each choice that could follow a trial would cost, under each of many draws."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_pm.arrays import Floats, Integers
from bayes_pm.decisions.policies import Policy
from bayes_pm.decisions.pricing import beliefs
from bayes_pm.decisions.pricing.problem import MAX_DRAWS, Problem
from bayes_pm.decisions.pricing.savings import Pricing
from bayes_pm.decisions.search.decision import Decision
from bayes_pm.decisions.search.smoothing import smoothed
from bayes_pm.display import plural
from bayes_pm.errors import InputError
from bayes_pm.parallel import child_seed
from bayes_pm.process.steady_state.long_run import NoLongRunRate

_FEW_DRAWS, _LEAST_DRAWS = 512, 50
_EVENTS = 100_000  # for each choice and each of two sets of random numbers
_DEAR = 3  # times those events, beyond which a choice gets fewer paths
_CHOICES, _EXACT_CHOICES = 10, 24  # if costs are simulated, and if not
_NEGLIGIBLE = 0.0005  # share of what the choices before it gain
_DOMINANT = 0.5  # share of the value that comes from 1% of draws


@dataclass(frozen=True, eq=False)
class CostTable:
    """Cost rates by set of random numbers (two), choice and draw.

    Attributes
    ----------
    problem : Problem
        Its cohorts say which fit and draw each column stands for.
    choices : list of Policy
        Those with a finite cost under every draw.
    warnings : tuple of str
        Of choices that were ruled out, and costs that were cut short.
    """

    problem: Problem
    choices: list[Policy]
    sets: Floats
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, decision: Decision, seed: int, most_draws: int = MAX_DRAWS) -> CostTable:
        """Price the choices that matter on many draws; the decision's grid has too few."""
        problem = _wide_problem(decision, seed, most_draws)
        choices, sets, cut_short, endless = [], [], np.array(False), 0
        pricing, policies = Pricing(problem, _DEAR * _EVENTS), _shortlist(decision)
        pairs = problem.for_each(lambda policy: pricing.price(policy, patient=False), policies)
        for policy, pair in zip(policies, pairs, strict=True):
            costs = np.array([estimate.cost for estimate in pair])
            if not (pair and np.isfinite(costs).all()):
                endless += 1
                continue
            choices.append(policy)
            sets.append(costs)
            cut_short = cut_short | (pair[0].runaway > 0) | (pair[1].runaway > 0)
        if not choices:
            raise InputError(
                "No setting of the policy has a finite cost under every draw, so there is no "
                "saving to weigh. Give a horizon, or a policy that replaces."
            )
        return cls(problem, choices, np.stack(sets, axis=1), _warnings(endless, cut_short))

    @cached_property
    def best(self) -> int:
        """The position of the choice that is cheapest with no more data."""
        return int(self.sets.mean(axis=(0, 2)).argmin())

    @cached_property
    def excess(self) -> Floats:
        """By draw and choice, the cost above that of `best`."""
        costs = self.sets.mean(axis=0)
        return np.ascontiguousarray((costs - costs[self.best]).T)

    @property
    def cost_rate(self) -> float:
        """The expected cost of `best`."""
        return float(self.sets[:, self.best].mean())

    def spaced(self, count: float) -> Integers:
        """Return the positions of about so many evenly spaced draws, or of all."""
        total = len(self.excess)
        count = int(np.clip(count, min(_FEW_DRAWS, total), total))
        return np.arange(count) * total // count

    @property
    def perfect_information(self) -> float:
        """The mean saving if each draw got its own best choice."""
        return max(float(self._informed.mean()), 0.0)

    @cached_property
    def _informed(self) -> Floats:
        problem, parts = self.problem, []
        for cohort, place in zip(problem.cohorts, problem.places, strict=True):
            free = cohort.fit.structure.free if len(cohort.draws) > 1 else []
            known = [cohort.fit.draws[name][cohort.draws] for name in free]
            known += [problem.cost_values[name][place] for name in problem.costs.uncertain]
            parts.append(smoothed(self.sets[..., place], self.best, known))
        # Chosen on one set of random numbers and scored on the other, so that luck is no gain.
        picks = np.concatenate(parts, axis=2).argmin(axis=1, keepdims=True)[::-1]
        saved = self.sets[:, [self.best]] - np.take_along_axis(self.sets, picks, axis=1)
        return saved.mean(axis=(0, 1))

    def over_all_draws(self, saved: Floats, positions: Integers) -> Floats:
        """Spread savings found at some positions over all draws, with their mean and its error.

        A draw's saving moves with what knowing the truth would save there. That is known for all
        draws, so only the remainder suffers from the smaller sample.
        """
        informed = self._informed
        if len(positions) == len(informed):
            return saved
        own = informed[positions] - informed[positions].mean()
        slope = float(np.clip(own @ saved / (own @ own), 0, 1)) if own.any() else 0.0
        rest = saved - slope * informed[positions]
        spread = slope * informed + rest.mean()
        spread[positions] += (rest - rest.mean()) * len(informed) / len(positions)
        return spread

    def cost_of(self, policy: Policy) -> Floats:
        """Return any policy's cost under each draw; inf if it has no long-run rate."""
        try:
            cost = self.problem.estimate_within(policy, _DEAR * _EVENTS).cost
        except NoLongRunRate:
            return np.full(len(self.excess), math.inf)
        return np.where(np.isnan(cost), math.inf, cost)

    def error_of(self, by_draw: Floats) -> float:
        """Return the standard error of a mean over the draws."""
        return self.problem.error_of_mean(by_draw, 0.0)


def tail_warning(savings: Floats, error: float) -> list[str]:
    """Say so if a few draws make up most of a saving that is not plainly nil."""
    tail = np.sort(savings)[-max(len(savings) // 100, 1) :].sum()
    if not (savings.mean() > error and tail > _DOMINANT * savings.sum()):
        return []
    return [
        "Most of the trial's value comes from 1% of the draws, so it is unstable and its Monte "
        "Carlo error may be understated. Give firmer priors, a horizon or an earlier replacement."
    ]


def _warnings(endless: int, cut_short: np.ndarray) -> tuple[str, ...]:
    found = []
    if endless:
        found.append(
            f"Ruled out {plural(endless, 'setting')} with no finite cost under some draws, since "
            "no trial makes those draws impossible. Give a horizon to have every setting weighed."
        )
    if cut_short.any():
        found.append(
            f"Under {cut_short.sum():,} of {len(cut_short):,} draws, failures run away at some "
            "setting. Those costs count only as far as they were followed, so the value is rough. "
            "Shorten the horizon, or replace earlier."
        )
    return tuple(found)


def _wide_problem(decision: Decision, seed: int, most_draws: int) -> Problem:
    """Many draws on few paths each, since the noise of a path averages out over the draws."""
    problem = decision.problem
    available = beliefs.available_draws(problem.belief)
    if available < _LEAST_DRAWS:
        raise InputError(
            f"The belief has {plural(available, 'draw')}, too few to show what a trial could "
            "teach. Raise draws to 1,000 or more."
        )
    work = float(decision.estimate.work.mean())
    # A ratio of two random sums needs several paths, and units that differ need one each.
    least = 4 if problem.plan_of(decision.policy).reacts else min(problem.cohorts[0].size, 2)
    paths = _EVENTS / work if work else 2 * MAX_DRAWS
    draws = min(int(max(paths / least, _FEW_DRAWS)), most_draws, available)
    each = max(round(paths / draws), least)
    return replace(problem, seed=child_seed(seed, 0), draws=draws, paths=each, patience=0.0)


def _shortlist(decision: Decision) -> list[Policy]:
    """The decision's policy, and the few on its grid that best serve the draws it does not suit."""
    grid = decision.cost_grid
    # The grid ends with doing no PM, which a list of values or a fixed setting may not allow.
    free = all(value is None for _, value in decision.template.settings().values())
    losses = grid.losses.mean(axis=0)[: None if free else -1]
    finite = np.isfinite(losses).all(axis=1)
    picks = [int(np.where(finite, losses.mean(axis=1), np.inf).argmin())]
    reached, gained = losses[picks[0]], 0.0
    most = _CHOICES if decision.estimate.work.any() else _EXACT_CHOICES
    while len(picks) < most and finite.any():
        gains = np.maximum(reached - losses, 0).mean(axis=1) * finite
        if not gains.max() > _NEGLIGIBLE * gained:
            break
        picks.append(int(gains.argmax()))
        reached, gained = np.minimum(reached, losses[picks[-1]]), gained + gains.max()
    # A choice that is sometimes infinite stays on the list, so that ruling it out is reported.
    tempting = ~finite & (losses < reached).any(axis=1)
    picks += np.flatnonzero(tempting).tolist()[-1:]
    policies = [*(grid.policies[k] for k in picks), decision.policy]
    return list({decision.problem.plan_of(policy): policy for policy in policies}.values())
