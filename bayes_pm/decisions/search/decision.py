"""The best settings of a policy, and what the choice is worth."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_pm.arguments import interval_limits
from bayes_pm.decisions.policies import NoPM, Plan, Policy
from bayes_pm.decisions.pricing import caveats
from bayes_pm.decisions.pricing.beliefs import Belief, is_fitted
from bayes_pm.decisions.pricing.cohort import Unit
from bayes_pm.decisions.pricing.costs import Costs
from bayes_pm.decisions.pricing.evaluation import (
    Evaluation,
    final_estimate,
    warnings_of,
    with_planner,
)
from bayes_pm.decisions.pricing.objective import Objective
from bayes_pm.decisions.pricing.problem import INFEASIBLE, Problem
from bayes_pm.decisions.pricing.savings import LIKELY, Pricing
from bayes_pm.decisions.search import alternatives
from bayes_pm.decisions.search.alternatives import Alternative
from bayes_pm.decisions.search.cost_grid import CostGrid
from bayes_pm.decisions.search.settings import does_nothing, example_of, search
from bayes_pm.display import percent, span
from bayes_pm.errors import InputError, warn
from bayes_pm.events.pm_runs import usual_pm_interval
from bayes_pm.parallel import Seed, resolve_seed
from bayes_pm.threads import once

_QUICK_EVENTS = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Decision(Evaluation):
    """The best policy and its cost, estimated on fresh random numbers. Made by `optimize`.

    It has all that an `Evaluation` has. The rest is worked out when first asked for.

    Attributes
    ----------
    template : Policy
        The policy as it was asked for.
    settled : Policy
        The template with its best settings, which `policy` may put more simply.
    small_problem : Problem
        The question on few draws, from which further estimates are sized.
    """

    template: Policy
    settled: Policy
    small_problem: Problem

    @property
    def _afresh(self) -> Problem:
        """With no memory of other searches, so that their order cannot change a result."""
        return replace(self.small_problem)

    @once
    def no_pm(self) -> Alternative:
        """No PM, with replacement at its best time if the policy may replace."""
        rival = self.policy
        if not self._does_no_pm:
            rival = alternatives.without_pm(self._afresh, self.template)
        return Alternative.of("Going without PM", rival, self)

    @property
    def _does_no_pm(self) -> bool:
        return not self.problem.plan_of(self.policy).pm_types

    @property
    def no_pm_wins(self) -> bool:
        """Whether the choice does no PM, or was held to settings that are dearer than none."""
        plain = self.problem.objective.aim_in_words() == Objective().aim_in_words()
        return self._does_no_pm or (plain and self.no_pm.saving < 0)

    @once
    def _todays_policy(self) -> Policy | None:
        return alternatives.current_practice(self._afresh, self.template)

    @once
    def current_practice(self) -> Alternative | None:
        """Periodic PM at the log's mean interval, replacing at the best time, if it has a price."""
        try:
            policy = self._todays_policy
            return None if policy is None else Alternative.of("Today's practice", policy, self)
        except InputError:  # the log has a type of PM that the costs do not price
            return None

    @once
    def plug_in(self) -> Alternative:
        """What the posterior medians alone would choose. Its ``saving`` is the regret of that."""
        policy = alternatives.plug_in(self.small_problem, self.template)
        return Alternative.of("Planning on a point estimate", policy, self)

    @once
    def cost_grid(self) -> CostGrid:
        """Each draw's cost over a grid of the open settings."""
        return CostGrid.around(self.small_problem, self.settled, self.template, self.no_pm.policy)

    @property
    def surface(self) -> xr.Dataset:
        """The mean cost rate and its interval on a grid of the open settings."""
        return self.cost_grid.dataset(self.ci_prob, self.estimate)

    @property
    def best_settings(self) -> dict[str, tuple[str, float]]:
        """The kind and the chosen value of each setting of `surface`."""
        settings = self.settled.settings()  # unequal intervals are surveyed by a common stretch
        return {name: settings.get(name, ("factor", 1.0)) for name in self.cost_grid.axes}

    @property
    def near_best(self) -> dict[str, tuple[float, float]]:
        """The range of each open setting within 1% of the best, the others adjusting to it."""
        # The survey is rougher than the search, so its ranges may just miss the choice.
        ranges = self.cost_grid.near_best()
        chosen = {name: value for name, (_, value) in self.best_settings.items()}
        return {n: (min(low, chosen[n]), max(high, chosen[n])) for n, (low, high) in ranges.items()}

    @property
    def own_optima(self) -> pd.DataFrame:
        """The best settings under each draw, among the allowed ones on the grid of `surface`."""
        return self.cost_grid.own_optima()

    @property
    def probability_pm_pays(self) -> float:
        """The posterior probability that PM at some setting is cheaper than no PM."""
        return self.cost_grid.probability_pm_pays()

    @once
    def value_of_information(self) -> pd.Series:
        """The cost rate saved by knowing ``all``, or one parameter, before choosing."""
        return self.cost_grid.value_of_information()

    def summary(self) -> pd.DataFrame:
        """Tabulate each open setting: the choice, its 1% range, and the draws' own optima."""
        optima = self.own_optima
        rows = {
            name: [
                self.best_settings[name][1],
                *near,
                *np.quantile(optima[name], interval_limits(self.ci_prob), method="inverted_cdf"),
            ]
            for name, near in self.near_best.items()
        }
        label = f"own_optimum_eti{100 * self.ci_prob:g}"
        columns = ["best", "within_1%_low", "within_1%_high", f"{label}_lb", f"{label}_ub"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        # A limit on reliability holds on average, so it would give every draw the same optimum.
        varies = len(self.cost_draws) > 1 and self.problem.objective.min_reliability is None
        return table if varies else table.iloc[:, :3]

    def sentences(self) -> list[str]:
        """Return the recommendation, its cost and the comparisons, without the warnings."""
        aim = self.problem.objective.aim_in_words()
        opening = f"For the least {aim}" if self.template.open_settings else "Policy"
        lines = [f"{opening}: {self.policy.in_words(self.time_unit)}."]
        lines.append(self._cost_sentence())
        if not self._does_no_pm:
            lines.append(self.no_pm.describe())
        if self.no_pm_wins:
            lines.append("No PM wins.")
        practice, log = self.current_practice, self.problem.belief.log
        if log is not None and log.n_pm:
            if practice is None:
                lines.append("To compare with today's practice, price every type of PM in the log.")
            elif self.problem.plan_of(practice.policy).pm_types:
                lines.append(practice.describe())
            else:
                usual = span(usual_pm_interval(log), self.time_unit)
                lines.append(
                    f"Today's PM, every {usual} on average, is too rare to differ from none."
                )
        by_cost = (
            self.problem.objective.goal == "cost" and not self.problem.objective.min_reliability
        )
        if (
            by_cost
            and len(self.cost_draws) > 1
            and not math.isnan(chance := self.probability_pm_pays)
        ):
            lines.append(f"The probability that PM pays, at some setting, is {percent(chance)}.")
        return lines

    def describe(self) -> str:
        return "\n".join([*self.sentences(), *self._closing_lines()])

    def _display_table(self) -> pd.DataFrame | None:
        return self.summary() if self.near_best else None

    def to_dict(self) -> dict[str, Any]:
        """Return the policy and its figures as plain data."""
        data = super().to_dict()
        for name in ("no_pm", "current_practice"):
            if (other := getattr(self, name)) is not None:
                data[f"{name}_cost_rate"] = other.cost_rate
                data[f"{name}_probability_of_saving"] = other.probability_of_saving
        return data | {"no_pm_wins": self.no_pm_wins}


def _check_aim(problem: Problem, best: Policy) -> None:
    objective = problem.objective
    if objective.goal == "availability" and not any(
        name.partition("[")[0].endswith("_duration") and prior.support[1] > 0
        for name, prior in problem.costs.priors().items()
    ):
        raise InputError("Availability needs durations. Give Costs a cm_duration and pm_duration.")
    if INFEASIBLE <= problem.score(best) < math.inf:
        reached = problem.estimate(best).reliability.mean()
        raise InputError(
            f"No setting reaches a reliability of {objective.min_reliability}; the best found is "
            f"{reached:.3g}. Lower min_reliability, or allow other settings."
        )


def decide(
    problem: Problem, policy: Policy, *, ci_prob: float = 0.9, precision: float = 0.002
) -> Decision:
    """`optimize` on a small `Problem`, with the warnings kept in the result but not issued."""
    interval_limits(ci_prob)
    settled, close, edges = search(problem, policy)
    _check_aim(close, settled)
    idle = bool(policy.open_settings) and does_nothing(problem, settled)
    best = NoPM() if idle else with_planner(problem, settled)
    final, estimate = final_estimate(problem, best, precision)
    asked: Plan = problem.plan_of(example_of(problem, policy))
    found = [
        *caveats.unseen_pm_warning(problem.belief, asked),
        *caveats.pm_type_warning(problem.belief, asked),
        *warnings_of(final, best, estimate),
        *(
            f"The best value of {name!r} is at the edge of those searched, so one beyond it may "
            "cost less. Check the costs, or list the values that you can use."
            for name in edges
        ),
    ]
    warnings = (*dict.fromkeys(found), *problem.belief.warnings)
    return Decision(
        best, final, estimate, ci_prob, problem.seed, warnings, policy, settled, problem
    )


def _hesitation(decision: Decision) -> list[str]:
    """Say so if the choice is not likely to be cheaper than a fitted log's practice."""
    problem = decision.small_problem
    log, plain = problem.belief.log, problem.objective.aim_in_words()
    learnt = is_fitted(problem.belief) and log is not None and log.n_pm > 0
    if not (learnt and decision.template.open_settings and plain == Objective().aim_in_words()):
        return []
    try:
        today = decision._todays_policy
        assert today is not None
        pricing = Pricing.around(problem, decision.policy, _QUICK_EVENTS)
        savings = pricing.saving(pricing.price(decision.policy), pricing.price(today))
    except InputError:  # the log has a type of PM that the costs do not price
        return []
    if np.isnan(savings).all() or not savings.any() or np.mean(savings > 0) >= LIKELY:
        return []
    return [
        "The choice has the least expected cost, but it may well be no cheaper than today's "
        "practice. A report's verdict says whether to change."
    ]


def optimize(
    fit: Belief,
    policy: Policy,
    costs: Costs,
    *,
    horizon: float | None = None,
    start: str = "new",
    discount: float = 0.0,
    unit: Unit = None,
    goal: str = "cost",
    quantile: float | None = None,
    cvar: float | None = None,
    min_reliability: float | None = None,
    ci_prob: float = 0.9,
    precision: float = 0.002,
    random_seed: Seed = None,
) -> Decision:
    """Choose a policy's open settings to minimise its cost averaged over the posterior.

    Parameters
    ----------
    fit : Fit, Average, Ranking or ModeFit
        What is believed; a prior will do.
    policy : Policy
        A setting that is left out is optimised, a list restricts it, and a number fixes it.
    costs : Costs
    horizon, start, discount, unit, ci_prob, precision
        As for `evaluate`.
    goal : {"cost", "availability"}
        Minimise cost, or the share of time down.
    quantile, cvar : float, optional
        Minimise this posterior quantile of the cost, or the mean beyond it, instead of the mean.
    min_reliability : float, optional
        The least share of the stretches between planned actions that must pass with no failure.
    random_seed : int, optional

    Returns
    -------
    Decision
        Its ``policy`` is `policies.NoPM` if doing nothing is best.

    Examples
    --------
    With known parameters, the answer is the textbook's, 100 × √(4 / 20):

    >>> known = bpm.Model(cm="minimal", pm="perfect", priors={"shape": 2, "scale": 100})
    >>> belief = known.prior(random_seed=1)
    >>> decision = bpm.optimize(belief, bpm.policies.Periodic(), costs, random_seed=1)
    >>> round(decision.policy.interval)
    45

    A list keeps the choice to the intervals that you can use:

    >>> bpm.optimize(belief, bpm.policies.Periodic([7, 30, 90]), costs).policy.in_words("days")
    'PM every 30 days'
    """
    objective = Objective(
        horizon=horizon,
        start=start,
        discount=discount,
        unit=unit,
        goal=goal,
        quantile=quantile,
        cvar=cvar,
        min_reliability=min_reliability,
    )
    problem = Problem(fit, costs, objective, resolve_seed(random_seed))
    decision = decide(problem, policy, ci_prob=ci_prob, precision=precision)
    # In place, so that today's practice is not searched for a second time.
    vars(decision)["warnings"] = (*_hesitation(decision), *decision.warnings)
    for message in decision.warnings:
        if message not in fit.warnings:
            warn(message)
    return decision
