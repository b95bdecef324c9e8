"""Policies to hold a decision against: no PM, today's practice, and a point estimate's choice."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_pm.decisions.policies import (
    AtFailure,
    FirstOf,
    Nested,
    NoPM,
    Periodic,
    Policy,
    ReplaceAtAge,
    Tasks,
)
from bayes_pm.decisions.policies.calendar import MAX_DATES
from bayes_pm.decisions.policies.tasks import task_settings
from bayes_pm.decisions.pricing import beliefs
from bayes_pm.decisions.pricing.ensemble import tasks_of
from bayes_pm.decisions.pricing.evaluation import FINAL_EVENTS, Evaluation
from bayes_pm.decisions.pricing.problem import Problem
from bayes_pm.decisions.search.settings import example_of, search
from bayes_pm.display import Displayable, number, percent, rate_in_words, two_digits
from bayes_pm.events.intervals import FIRST_PM
from bayes_pm.events.log import EventLog
from bayes_pm.events.pm_runs import usual_pm_interval
from bayes_pm.events.task_habits import together, usual_intervals
from bayes_pm.process.steady_state.long_run import NoLongRunRate
from bayes_pm.threads import once

_NOTABLE_ERROR, _TRIFLE = 0.01, 0.0005  # shares of a cost
_MOSTLY = 0.5  # of a task's PMs
_SAFEGUARDED_LIVES = np.r_[np.geomspace(1 / 16, 1, 17)[:-1], 1:31]  # in PM intervals


@dataclass(frozen=True, eq=False, repr=False)
class Alternative(Displayable):
    """Another policy, judged on the same posterior as the chosen one.

    Attributes
    ----------
    name : str
    policy : Policy
    cost_rate : float
        Its posterior mean cost: inf if failures come ever faster, NaN if it has no long-run rate.
    mc_error, saving_mc_error : float
        The standard errors of `cost_rate` and of `saving`. The two policies share their draws, so
        the second may be much the smaller.
    """

    name: str
    policy: Policy
    cost_rate: float
    _chosen: Evaluation = field(repr=False)
    mc_error: float = math.nan
    saving_mc_error: float = math.nan

    @classmethod
    def of(cls, name: str, policy: Policy, chosen: Evaluation) -> Alternative:
        problem = chosen.problem
        if problem.plan_of(policy) == problem.plan_of(chosen.policy):
            return cls(name, policy, chosen.cost_rate, chosen, chosen.mc_error, 0.0)
        try:
            estimate = problem.patient_estimates(policy, 2 * FINAL_EVENTS, streams=1)[0]
        except NoLongRunRate:
            return cls(name, policy, math.nan, chosen)
        cost, noise = float(estimate.true_cost.mean()), estimate.simulation_error
        if not math.isfinite(cost - chosen.cost_rate):
            return cls(name, policy, cost, chosen)
        # The spread over many draws includes the simulation's noise; a single draw has no spread.
        joint = math.hypot(noise, chosen.estimate.simulation_error) * (len(estimate.cost) == 1)
        paired = problem.error_of_mean(estimate.cost - chosen.estimate.cost, joint)
        return cls(name, policy, cost, chosen, problem.error_of_mean(estimate.cost, noise), paired)

    @property
    def saving(self) -> float:
        """How much less the chosen policy costs, per unit of time: this policy's regret."""
        return 0.0 if self._is_chosen else self.cost_rate - self._chosen.cost_rate

    @property
    def saving_share(self) -> float:
        """The saving as a share of this policy's cost."""
        if self.cost_rate == 0 or self._is_chosen:
            return 0.0 if self.saving == 0 else -math.inf
        return 1 - self._chosen.cost_rate / self.cost_rate

    @property
    def _is_chosen(self) -> bool:
        plan_of = self._chosen.problem.plan_of
        return plan_of(self.policy) == plan_of(self._chosen.policy)

    @once
    def probability_of_saving(self) -> float:
        """The posterior probability that the chosen policy is the cheaper."""
        if math.isnan(self.cost_rate) or self._is_chosen:
            return math.nan if math.isnan(self.cost_rate) else 0.0
        # Many paths a draw: simulation noise would pull the probability towards one half.
        choice = self._chosen
        problem = choice.problem.sized(choice.policy, FINAL_EVENTS, 128, 3, choice.estimate)
        mine, chosen = (
            problem.estimate_within(policy, 2 * FINAL_EVENTS).true_cost
            for policy in (self.policy, self._chosen.policy)
        )
        return float(np.mean(chosen < mine))

    def describe(self) -> str:
        unit = self._chosen.time_unit
        opening = f"{self.name} ({self.policy.in_words(unit).removeprefix('no PM, and ')})"
        opening = self.name if isinstance(self.policy, NoPM) else opening
        if self._is_chosen:
            return f"{self.name} is the same policy."
        if math.isnan(self.cost_rate):
            return f"{opening} has no long-run cost rate to compare with; give a horizon for one."
        if self.cost_rate == math.inf:
            text = f"{opening} has no finite expected cost, since failures may come ever faster"
        else:
            text = f"{opening} costs {rate_in_words(self.cost_rate, unit)}"
            if self.mc_error > _NOTABLE_ERROR * self.cost_rate:
                text += f" (Monte Carlo error {number(self.mc_error, 2)})"
            if abs(self.saving) <= np.fmax(2 * self.saving_mc_error, _TRIFLE * self.cost_rate):
                return f"{text}, which is too close to the choice's cost to tell them apart."
            if math.isfinite(self.saving_share):
                verb = "saves" if self.saving >= 0 else "adds"
                share = abs(self.saving_share)
                amount = percent(share) if 0.1 < share <= 1 else f"{share:.1%}"
                text += f", so the choice {verb} {amount}"
        if len(self._chosen.cost_draws) > 1:
            chance = percent(self.probability_of_saving)
            text += f"; the probability that the choice is cheaper is {chance}"
        return f"{text}."


def _granted_replacement(problem: Problem, policy: Policy, template: Policy) -> Policy:
    """Add to a policy what the template has: replacement at its best age, and any safeguard."""
    parts = template.policies if isinstance(template, FirstOf) else ()
    safeguards = [part for part in parts if isinstance(part, AtFailure) and not part.open_settings]
    safeguards = [part for part in safeguards if part.replace]
    if not problem.plan_of(example_of(problem, template)).replaces:
        return policy
    # A safeguard stands for a unit that does not settle, whose cost for ever would be a guess.
    period = problem.plan_of(policy).period
    for_ever = safeguards and period < math.inf and problem.objective.horizon is None
    ages = period * _SAFEGUARDED_LIVES if for_ever else None
    best = search(problem, FirstOf(policy, ReplaceAtAge(ages), *safeguards)).policy
    return best if problem.plan_of(best).replaces else policy


def without_pm(problem: Problem, template: Policy) -> Policy:
    """Return no PM, with the best replacement time if the template may replace."""
    return _granted_replacement(problem, NoPM(), template)


def logged_tasks(log: EventLog) -> Tasks:
    """Return each task at its usual interval: on the visits of another, if it mostly is."""
    usual, shares = usual_intervals(log), together(log)
    intervals: dict[str, float] = {}
    leaders: dict[str, str] = {}
    for task in sorted(usual, key=usual.__getitem__):
        partner = max(intervals, key=lambda other: shares.loc[task, other], default=None)
        if partner is not None and shares.loc[task, partner] >= _MOSTLY:
            multiple = max(round(usual[task] / intervals[partner]), 1)
            intervals[task], leaders[task] = multiple * intervals[partner], leaders[partner]
        else:  # a mean that is not whole is no planned interval, and its digits mean nothing
            regular = float(usual[task]).is_integer()
            intervals[task], leaders[task] = (
                usual[task] if regular else two_digits(usual[task]),
                task,
            )
    apart = list(dict.fromkeys(leaders.values()))
    step = min(intervals.values()) / len(apart)
    early = {task: step * apart.index(own) for task, own in leaders.items() if own != apart[0]}
    return Tasks({task: intervals[task] for task in usual}, early=early)


def current_practice(problem: Problem, template: Policy) -> Policy | None:
    """Return periodic PM at the log's usual interval; None if there is no log.

    A log does not say when units are replaced, so that is granted its best time.
    """
    log = problem.belief.log
    if log is None:
        return None
    if log.n_pm == 0:
        return without_pm(problem, template)
    interval = usual_pm_interval(log)
    policy: Policy = Periodic(interval)
    if tasks_of(problem.belief) and (len(problem.modes) > 1 or task_settings(template)):
        policy = logged_tasks(log)
    elif tasks_of(problem.belief):
        actions = log.intervals.action
        counts = np.bincount(actions[actions >= FIRST_PM] - FIRST_PM)
        order = [k for k in np.argsort(-counts, kind="stable") if counts[k]]
        kinds = [log.pm_types[k] for k in order]
        at_least = np.cumsum(counts[order][::-1])[::-1]  # PMs of each type or a rarer one
        every = np.round(at_least[:-1] / at_least[1:]).clip(1, MAX_DATES ** (1 / len(kinds)) // 1)
        policy = replace(policy, pm_type=kinds[0])  # type: ignore[call-arg]
        if len(kinds) > 1:
            policy = Nested(kinds, interval, dict(zip(kinds[1:], every, strict=True)))
    return _granted_replacement(problem, policy, template)


def plug_in(problem: Problem, template: Policy) -> Policy:
    """Return the settings that would be best if the posterior medians were the truth."""
    return search(replace(problem, belief=beliefs.point_estimate(problem.belief)), template).policy
