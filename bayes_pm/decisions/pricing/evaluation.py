"""The cost of one policy, with its uncertainty."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_pm.arguments import check_positive, interval_limits
from bayes_pm.arrays import Floats
from bayes_pm.decisions.policies import Policy
from bayes_pm.decisions.pricing import beliefs, caveats
from bayes_pm.decisions.pricing.cohort import MOST_PATIENCE, Unit
from bayes_pm.decisions.pricing.costs import Costs
from bayes_pm.decisions.pricing.current_state import in_service
from bayes_pm.decisions.pricing.estimate import Estimate
from bayes_pm.decisions.pricing.objective import Objective
from bayes_pm.decisions.pricing.problem import FEW_RUNAWAYS, Problem
from bayes_pm.display import Plottable, number, rate_in_words
from bayes_pm.errors import InputError, warn
from bayes_pm.parallel import Seed, resolve_seed
from bayes_pm.process.kernels.paths import MAX_PLANNED
from bayes_pm.process.steady_state.long_run import NoLongRunRate

FINAL_EVENTS = 800_000
_MOST_EFFORT = 12  # times that, to reach the precision asked for
_FEW_DRAWS = 128


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Plottable):
    """What a policy costs for one unit. Made by `evaluate`.

    Attributes
    ----------
    policy : Policy
        With its planning model, if it needs one.
    ci_prob : float
        The probability of `cost_interval`.
    random_seed : int
    warnings : tuple of str
        Everything to know before acting on it, the fit's own warnings included.
    """

    policy: Policy
    problem: Problem
    estimate: Estimate
    ci_prob: float
    random_seed: int
    warnings: tuple[str, ...]

    @property
    def time_unit(self) -> str | None:
        return beliefs.time_unit_of(self.problem.belief)

    @property
    def cost_draws(self) -> Floats:
        """The expected cost rate under each draw; inf where failures run away."""
        return self.estimate.true_cost

    @property
    def cost_rate(self) -> float:
        """Cost per unit of time: the posterior mean. With discounting, the level equivalent."""
        return float(self.cost_draws.mean())

    @property
    def cost_interval(self) -> tuple[float, float]:
        """The equal-tailed credible interval of the cost rate."""
        draws = np.where(self.estimate.runaway > 0, np.inf, self.estimate.denoised())
        low, high = np.quantile(draws, interval_limits(self.ci_prob), method="inverted_cdf")
        return float(low), float(high)

    @property
    def mc_error(self) -> float:
        """The standard error of `cost_rate`, from simulation and from the finite draws."""
        return self.problem.error_of_mean(self.estimate.cost, self.estimate.simulation_error)

    @property
    def total_cost(self) -> float:
        """The expected cost to the horizon, or the present value of all costs; else inf."""
        objective = self.problem.objective
        if objective.horizon is not None:
            return float((self.cost_draws * self.estimate.time).mean())
        return self.cost_rate / objective.discount if objective.discount else math.inf

    @property
    def availability(self) -> float:
        """The share of time that the unit is up."""
        return 1 - float(self.estimate.downtime.mean())

    @property
    def failure_rate(self) -> float:
        """Failures per unit of time."""
        return math.inf if self.runaway_share else float(self.estimate.failures.mean())

    @property
    def reliability(self) -> float:
        """The share of the stretches between planned actions that pass with no failure."""
        estimate, problem = self.estimate, self.problem
        if np.isnan(estimate.reliability).any():  # a shortcut has none; asking simulates it
            asking = replace(problem.objective, min_reliability=1e-9)
            problem = replace(problem, objective=asking)
            with suppress(NoLongRunRate):  # a mode that ages for ever has a limit, but no paths
                estimate = problem.estimate_within(self.policy, FINAL_EVENTS)
        return float(estimate.reliability.mean())

    @property
    def by_mode(self) -> pd.DataFrame:
        """Each mode's failures, their cost and their downtime, per unit of running time.

        The costs are not discounted, and leave out findings.
        """
        if not self.problem.modes:
            raise InputError("There are no modes. Read the log with mode=, and fit a ByMode.")
        rows = {}
        for mode, rates in zip(self.problem.modes, self.estimate.by_mode.T, strict=True):
            rates = np.where(self.estimate.runaway > 0, np.inf, rates)
            price, duration, _ = self.problem.prices.of_mode(mode)
            rows[mode] = [np.mean(np.where(x > 0, rates, 0) * x) for x in (1, price, duration)]
        columns = ["failure_rate", "cost_rate", "downtime_rate"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("mode")

    @property
    def runaway_share(self) -> float:
        """The share of draws under which some path was abandoned because failures ran away."""
        return float(np.mean(self.estimate.runaway > 0))

    def _cost_sentence(self) -> str:
        objective, (low, high) = self.problem.objective, self.cost_interval
        period = objective.period_in_words(self.time_unit)
        text = f"Expected cost per unit {period}: {rate_in_words(self.cost_rate, self.time_unit)}"
        notes = [f"{100 * self.ci_prob:g}% interval {number(low)} to {number(high)}"] * (low < high)
        if 1e-9 * self.cost_rate < self.mc_error:
            notes.append(f"Monte Carlo error {number(self.mc_error, 2)}")
        text += f" ({'; '.join(notes)})" if notes else ""
        if self.total_cost < math.inf:
            text += f", or {number(self.total_cost)} in all"
        if self.availability < 1:
            text += f". Availability {number(100 * self.availability, 4)}%"
        return f"{text}."

    def _closing_lines(self) -> list[str]:
        plan, lines = self.problem.plan_of(self.policy), []
        if plan.watches and plan.planner is not None:
            values = ", ".join(f"{name} {prior}" for name, prior in plan.planner.priors.items())
            lines.append(f"The rule is worked out from {plan.planner.label} with {values}.")
        return lines + [f"Warning: {warning}" for warning in self.warnings]

    def describe(self) -> str:
        headline = f"Policy: {self.policy.in_words(self.time_unit)}."
        return "\n".join([headline, self._cost_sentence(), *self._closing_lines()])

    def to_dict(self) -> dict[str, Any]:
        """Return the policy and its figures as plain data."""
        names = ("cost_rate", "cost_interval", "ci_prob", "mc_error", "total_cost", "failure_rate")
        names += ("availability", "reliability", "runaway_share", "time_unit", "random_seed")  # type: ignore[assignment]
        return {
            "policy": repr(self.policy),
            "in_words": self.policy.in_words(self.time_unit),
            "settings": {name: value for name, (_, value) in self.policy.settings().items()},
            **{name: getattr(self, name) for name in names},
            "warnings": list(self.warnings),
        }

    @property
    def table(self) -> pd.DataFrame:
        """The policy and its figures, as one row."""
        row = self.to_dict()
        row["cost_low"], row["cost_high"] = row.pop("cost_interval")
        settings, row["warnings"] = row.pop("settings"), " ".join(row["warnings"])
        return pd.DataFrame([{"policy": row.pop("policy")} | settings | row])


def _refuse_undiscounted_growth(problem: Problem, policy: Policy, estimate: Estimate) -> None:
    """Refuse a present value that still grows where the discounted future is cut off."""
    objective = problem.objective
    if not objective.discount or objective.horizon is not None:
        return
    if estimate.time.min() * objective.discount > 0.9999:
        shorter = replace(problem, objective=replace(objective, horizon=0.85 * objective.length))
        if (
            not estimate.runaway.any()
            and estimate.cost.mean() > 1.01 * shorter.estimate(policy).cost.mean()
        ):
            raise NoLongRunRate("costs grow about as fast as they are discounted, or faster")


def final_estimate(problem: Problem, policy: Policy, precision: float) -> tuple[Problem, Estimate]:
    """Estimate on fresh random numbers, and again on more if that is not precise enough."""
    check_positive("precision", precision, 1)
    final = problem.sized(policy, FINAL_EVENTS, least_paths=8, seed=1)
    estimate = final.estimate(policy)
    if np.isnan(estimate.cost).any():
        raise InputError(
            f"{policy} calls for over {MAX_PLANNED:,} actions on one path, or its rule returns a "
            "negative time. Check that its settings are in the log's time unit."
        )
    if np.isinf(estimate.cost).any() and problem.objective.length == math.inf:
        share = np.isinf(estimate.cost).mean()
        doubt = "" if share == 1 else f" under {max(share, 0.01):.0%} of draws"
        raise NoLongRunRate(f"failures come ever faster{doubt}")
    if estimate.runaway.any():  # it may only have been more failures than a search allows
        patient = replace(final, patience=MOST_PATIENCE)
        if estimate.runaway.mean() > FEW_RUNAWAYS:
            patient = replace(patient, draws=_FEW_DRAWS, paths=2)
        if not (again := patient.estimate(policy)).runaway.any():
            final, estimate = patient, again
    _refuse_undiscounted_growth(final, policy, estimate)
    error = estimate.simulation_error
    if not (estimate.runaway.any() or final.patience) and error > precision * estimate.cost.mean():
        effort = min(1.3 * (error / (precision * estimate.cost.mean())) ** 2, _MOST_EFFORT)
        final = problem.sized(policy, effort * FINAL_EVENTS, least_paths=8, seed=2)
        estimate = final.estimate(policy)
    return final, estimate


def warnings_of(problem: Problem, policy: Policy, estimate: Estimate) -> list[str]:
    """Return what a reader must know about a policy's cost, beyond the fit's own warnings."""
    plan, log, objective = problem.plan_of(policy), problem.belief.log, problem.objective
    present = []
    if log is not None and objective.start == "now":
        units = log.units.index[in_service(log)] if objective.unit is None else [objective.unit]
        present = caveats.retired_warning(log) if objective.unit is None else []
        present += caveats.present_warnings(log, plan, [str(unit) for unit in units])
    return [
        *caveats.discount_warning(problem),
        *present,
        *caveats.pm_type_warning(problem.belief, plan),
        *caveats.simulation_warnings(problem, plan, estimate),
        *caveats.unseen_pm_warning(problem.belief, plan),
        *caveats.extrapolation_warnings(problem.belief, plan, problem.objective.horizon),
    ]


def with_planner(problem: Problem, policy: Policy) -> Policy:
    """Write the planning model into a policy that needs one, so that it can be followed."""
    plan = problem.plan_of(policy)
    return policy.with_planner(plan.planner) if plan.watches else policy


def evaluate(
    fit: beliefs.Belief,
    policy: Policy,
    costs: Costs,
    *,
    horizon: float | None = None,
    start: str = "new",
    discount: float = 0.0,
    unit: Unit = None,
    ci_prob: float = 0.9,
    precision: float = 0.002,
    random_seed: Seed = None,
) -> Evaluation:
    """Work out what a policy costs for one unit, over the posterior.

    Parameters
    ----------
    fit : Fit, Average, Ranking or ModeFit
        What is believed; a prior will do.
    policy : Policy
        With a number for every setting.
    costs : Costs
    horizon : float, optional
        Count costs over this much running time. By default, give the long-run rate.
    start : {"new", "now"}
        From a new unit, or from the state in which the log leaves each unit.
    discount : float
        A continuous rate per time unit: 5% a year on a log in days is ``log(1.05) / 365``.
    unit : str or mapping, optional
        A unit of the log, or the covariates of a new one. By default, the mean over the fleet.
    ci_prob : float
        Probability of the credible interval.
    precision : float
        The relative simulation error to aim for, within a bounded effort.
    random_seed : int, optional

    Returns
    -------
    Evaluation

    Raises
    ------
    InputError
        If there is no long-run rate and no horizon.

    Examples
    --------
    This unit fails 0.25 times between PMs that are 50 apart, so it costs (4 + 0.25 × 20) / 50:

    >>> known = bpm.Model(cm="minimal", pm="perfect", priors={"shape": 2, "scale": 100})
    >>> belief = known.prior(random_seed=1)
    >>> result = bpm.evaluate(belief, bpm.policies.Periodic(50), costs, random_seed=1)
    >>> round(result.cost_rate, 2)
    0.18
    """
    interval_limits(ci_prob)
    seed = resolve_seed(random_seed)
    objective = Objective(horizon=horizon, start=start, discount=discount, unit=unit)
    problem, estimate = final_estimate(Problem(fit, costs, objective, seed), policy, precision)
    found = warnings_of(problem, policy, estimate)
    for message in found:
        warn(message)
    policy = with_planner(problem, policy)
    return Evaluation(policy, problem, estimate, ci_prob, seed, (*found, *fit.warnings))
