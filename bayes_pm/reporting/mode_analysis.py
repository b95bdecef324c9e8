"""The work behind the report on a unit with several failure modes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from bayes_pm.assessment import checks
from bayes_pm.assessment.checks.by_mode import ModeChecks
from bayes_pm.assessment.checks.results import FAILS
from bayes_pm.decisions import policies
from bayes_pm.decisions.advice.judgement import Thresholds
from bayes_pm.decisions.advice.task_review import TaskReview, logged_practice, modes_astray, review
from bayes_pm.decisions.advice.task_verdict import task_verdict
from bayes_pm.decisions.advice.verdict import Verdict
from bayes_pm.decisions.forecast.futures import forecast
from bayes_pm.decisions.forecast.tables import Forecast
from bayes_pm.decisions.pricing.beliefs import is_fitted
from bayes_pm.decisions.pricing.costs import Costs
from bayes_pm.decisions.pricing.current_state import in_service
from bayes_pm.decisions.pricing.ensemble import tasks_of
from bayes_pm.decisions.pricing.objective import Objective
from bayes_pm.decisions.pricing.problem import Problem
from bayes_pm.decisions.search.decision import Decision, decide
from bayes_pm.display import span
from bayes_pm.errors import InputError
from bayes_pm.events.modes import mode_table
from bayes_pm.inference.by_mode.fit import ModeFit
from bayes_pm.reporting.analysis import longest_life

_PRECISION = 0.005


@dataclass(frozen=True, eq=False)
class ModeAnalysis:
    """As `Analysis`, for a fit by mode. Each part is worked out when first asked for."""

    belief: ModeFit
    costs: Costs
    policy: policies.Policy | None
    objective: Objective
    seed: int
    thresholds: Thresholds
    fleet_size: int | None = None
    notes: list[str] = field(default_factory=list)

    @cached_property
    def problem(self) -> Problem:
        """With a horizon, since a mode that no task reaches may wear for ever."""
        objective, log = self.objective, self.belief.log
        if objective.horizon is None and log is not None:
            objective = replace(objective, horizon=longest_life(log))
            self.notes.append(
                f"No horizon was given, so costs are counted over "
                f"{span(longest_life(log), log.time_unit)} from new, the longest record in the log."
            )
        return Problem(self.belief, self.costs, objective, self.seed)

    @cached_property
    def astray(self) -> dict[str, str]:
        return modes_astray(self.problem)

    @cached_property
    def decision(self) -> Decision:
        """Today's practice, roughly priced, if a search would rest on costs that are far off."""
        if self.astray:
            return decide(self.problem, logged_practice(self.problem), precision=0.5)
        tasks, replacing = tasks_of(self.belief), self.costs.replace is not None
        policy: policies.Policy = (
            policies.PeriodicReplacement() if replacing else policies.Periodic()
        )
        if len(tasks) > 1:
            policy = policies.Tasks(tasks)
            policy = policies.FirstOf(policy, policies.ReplaceAtAge()) if replacing else policy
        return decide(self.problem, self.policy or policy, precision=_PRECISION)

    @cached_property
    def checks(self) -> ModeChecks:
        return checks.run(self.belief, random_seed=self.seed)

    @cached_property
    def _fits(self) -> ModeChecks | None:
        try:
            return self.checks if is_fitted(self.belief) else None
        except InputError:  # its section says why
            return None

    @cached_property
    def tasks(self) -> TaskReview | str:
        """The review, or why there is none."""
        log = self.belief.log
        if log is None:
            return "With no log, there is no present practice to compare with."
        if not log.n_pm:
            return "The log has no PM, so what a PM would do rests on opinion alone."
        misfits = self._fits.misfits if self._fits else ()
        try:
            return review(self.problem, None, self.thresholds.min_probability, misfits=misfits)
        except InputError as error:
            return f"The tasks could not be weighed. {error}"

    @cached_property
    def verdict(self) -> Verdict:
        log, fits = self.belief.log, self._fits.status if self._fits else ""
        fits = FAILS if self.astray else fits
        size = self.fleet_size or (1 if log is None else len(in_service(log)))
        return task_verdict(self.decision, self.tasks, fits, self.thresholds, size)

    @cached_property
    def modes(self) -> pd.DataFrame:
        """Each mode's logged failures, with their price and what they cost the fleet."""
        log = self.belief.log
        assert log is not None
        table = mode_table(log)
        table["price"] = [self.problem.prices.of_mode(mode)[0].mean() for mode in table.index]
        rates = table["failures"] * table["price"] / log.exposure
        table["fleet_cost"] = [self.verdict.for_fleet(rate)[0] for rate in rates]
        return table.sort_values("fleet_cost", ascending=False, kind="stable")

    @cached_property
    def forecast(self) -> Forecast:
        """The fleet under the verdict's policy, for a year where the log keeps the calendar."""
        assert self.belief.log is not None
        horizon = min(self.verdict.period[0], longest_life(self.belief.log) / 2)
        return forecast(
            self.belief,
            self.verdict.policy,
            horizon=round(horizon) or horizon,
            random_seed=self.seed,
        )
