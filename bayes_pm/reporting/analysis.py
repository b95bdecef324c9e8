"""The work behind a report: the recommendation, and everything that it is held against."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_pm.assessment import checks
from bayes_pm.assessment.quality import Quality, quality
from bayes_pm.assessment.ranking import Ranking
from bayes_pm.decisions import policies
from bayes_pm.decisions.advice.audit import Audit, audit
from bayes_pm.decisions.advice.judgement import Case, Thresholds
from bayes_pm.decisions.advice.pm_effect import PMEffect, pm_effect
from bayes_pm.decisions.advice.verdict import CANNOT_TELL, Verdict
from bayes_pm.decisions.forecast.futures import forecast
from bayes_pm.decisions.forecast.tables import Forecast
from bayes_pm.decisions.pricing import beliefs
from bayes_pm.decisions.pricing.caveats import extrapolation_warnings
from bayes_pm.decisions.pricing.costs import Costs
from bayes_pm.decisions.pricing.current_state import in_service
from bayes_pm.decisions.pricing.objective import Objective
from bayes_pm.decisions.pricing.problem import Problem
from bayes_pm.decisions.search.decision import Decision, decide
from bayes_pm.decisions.search.second_thoughts import SecondThought
from bayes_pm.decisions.trials.advice import BestTrial
from bayes_pm.decisions.trials.choosing import best_trial_for
from bayes_pm.display import span, two_digits
from bayes_pm.errors import InputError
from bayes_pm.events.intervals import FIRST_PM, REPLACE
from bayes_pm.events.log import EventLog
from bayes_pm.inference.fits.fit import Fit
from bayes_pm.process.steady_state.long_run import NoLongRunRate
from bayes_pm.threads import once

_LEADERS = 5
_LEAST_CAP, _MOST_CAP = 10, 1500  # failures between PMs at which a unit is given up
_COST_FACTORS = {"half": 0.5, "double": 2.0}
# Without "never", whose cost would rest on how models that do not settle behave for ever.
_CYCLES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 30)


def longest_life(log: EventLog) -> float:
    return float(log.units["end"].max())


def _failure_cap(log: EventLog | None) -> int:
    """Return twice the most failures that the log shows between two PMs, within limits."""
    if log is None:
        return _LEAST_CAP
    intervals = log.intervals
    stretch = (
        np.cumsum((intervals.action >= FIRST_PM) | (intervals.action == REPLACE)) + intervals.unit
    )
    return int(np.clip(2 * np.bincount(stretch, intervals.failed).max(), _LEAST_CAP, _MOST_CAP))


@dataclass(frozen=True, eq=False)
class Analysis:
    """One question put to one belief. Each part is worked out when first asked for.

    Attributes
    ----------
    notes : list of str
        Where the question had to be changed to have an answer.
    """

    belief: beliefs.Belief
    costs: Costs
    policy: policies.Policy | None
    objective: Objective
    seed: int
    thresholds: Thresholds = field(default_factory=Thresholds)
    fleet_size: int | None = None
    remaining_life: float | None = None
    audited: bool = True
    notes: list[str] = field(default_factory=list)
    _repeated: list[str] = field(default_factory=list)

    def brief(self, text: str) -> str:
        """Leave out the safeguard that every policy has, which the caveats state once."""
        return text.replace(self._repeated[0], "") if self._repeated else text

    @property
    def log(self) -> EventLog | None:
        return self.belief.log

    @once
    def decision(self) -> Decision:
        """The recommendation. Only a policy that the user did not name is ever amended."""
        replacing, log = self.costs.replace is not None, self.log
        policy = self.policy or (
            policies.PeriodicReplacement() if replacing else policies.Periodic()
        )
        problem = Problem(self.belief, self.costs, self.objective, self.seed)
        try:
            decision = decide(problem, policy)
        except NoLongRunRate:
            if log is None or self.policy is not None:
                raise
            horizon = longest_life(log)
            self.notes.append(
                "There is no long-run cost rate, since under some models a unit that is never "
                f"replaced does not settle. Costs are counted over {span(horizon, log.time_unit)}, "
                "the longest life in the log. Give a horizon or a replacement cost to ask your own "
                "question."
            )
            problem = replace(problem, objective=replace(self.objective, horizon=horizon))
            decision = decide(problem, policy)
        if decision.runaway_share and replacing and self.policy is None:
            cap = policies.AtFailure(_failure_cap(log), replace=True)
            self.notes.append(
                "Some models let failures come ever faster, which would make the expected cost "
                f"infinite. Every policy here therefore has a safeguard: {cap.in_words()}."
            )
            self._repeated.append(f"; and {cap.in_words()}")
            cycles = _CYCLES if problem.objective.horizon is None else None
            decision = decide(
                problem, policies.FirstOf(policies.PeriodicReplacement(None, cycles), cap)
            )
        elif decision.runaway_share:
            self.notes.append(
                "Under some models failures come ever faster, so the expected cost is infinite and "
                "the choice of settings is not to be relied on. Give a replacement cost, so that a "
                "unit which keeps failing can be replaced, or leave those models out."
            )
        return decision

    @once
    def fits(self) -> dict[str, tuple[float, Fit]]:
        """Every model that was fitted, with its weight, the heaviest first."""
        belief = self.belief
        if isinstance(belief, Ranking):
            weights = belief.table["weight"]
            found = {label: (float(weights[label]), fit) for label, fit in belief.fits.items()}
        else:
            components = beliefs.components_of(belief)
            labels = getattr(belief, "labels", [fit.model.label for _, fit in components])
            found = dict(zip(labels, components, strict=True))
        return dict(sorted(found.items(), key=lambda item: -item[1][0]))

    @property
    def leader(self) -> Fit:
        return beliefs.leading_fit(self.belief)

    @once
    def quality_fit(self) -> Fit:
        """The heaviest model that estimates the quality of an action, where others assume it."""
        fits = [fit for weight, fit in self.fits.values() if weight > 0]

        def estimated(fit: Fit) -> int:
            free = fit.structure.free
            return sum(name in free for name, _, _ in fit.model.process.qualities())

        return max(fits, key=lambda fit: min(estimated(fit), 2))

    @once
    def quality(self) -> Quality:
        return quality(self.quality_fit, random_seed=self.seed)

    @once
    def checks(self) -> checks.Checks:
        return checks.run(self.leader, random_seed=self.seed)

    @once
    def pm_effect(self) -> PMEffect:
        return pm_effect(self.belief, self.seed)

    @once
    def _case(self) -> Case:
        return Case(self.decision, self.thresholds)

    @once
    def audit(self) -> Audit:
        case, problem = self._case, self.decision.small_problem
        return audit(problem, case.proposal, case.today, self.attempt("pm_effect"))

    @once
    def verdict(self) -> Verdict:
        fitted = self.leader.method != "prior"
        checks = self.attempt("checks") if fitted else None
        found = self.attempt("audit") if self.audited else None
        size = self.fleet_size or (1 if self.log is None else len(in_service(self.log)))
        return self._case.verdict(checks.status if checks else "", found, size)

    @once
    def trial(self) -> BestTrial:
        """The trial worth most, over the horizon or the log's longest life if no other is given."""
        life = self.remaining_life or self.decision.problem.objective.horizon
        if life is None and self.log is None:
            raise InputError("With no log, a trial needs the fleet's size and remaining life.")
        life = life or longest_life(self.log)  # type: ignore[arg-type]
        return best_trial_for(self.decision, self.verdict.n_units, life, self.verdict.policy)

    @once
    def forecast(self) -> Forecast:
        """The fleet under the verdict's policy, for about two of its intervals."""
        assert self.log is not None
        policy = self.verdict.policy
        plan = self.decision.problem.plan_of(policy)
        horizon = min(2 * plan.period, plan.replace_at, longest_life(self.log) / 2)
        horizon = two_digits(horizon)
        return forecast(self.belief, policy, horizon=horizon, random_seed=self.seed)

    def _decided_again(self, case: Callable[[], SecondThought]) -> dict[str, Any]:
        """What would be best under other assumptions, and the regret of not switching to it."""
        try:
            other = case()
            costs, problem = other.costs.mean(axis=1), other.problem
        except InputError as error:
            return {"best_policy": f"None: {error}"}
        least, best = float(costs.min()), other.policies[int(costs.argmin())]
        if least == np.inf:
            return {"best_policy": "None: no policy that was tried has a finite cost."}
        plan = problem.plan_of(best)
        return {
            "best_policy": self.brief(best.in_words(self.decision.time_unit)),
            "extrapolates": bool(
                extrapolation_warnings(problem.belief, plan, problem.objective.horizon)
            ),
            "cost_rate": least,
            "recommended_cost_rate": float(costs[0]),
            "regret_percent": round(100 * (costs[0] / least - 1), 1) if least > 0 else np.nan,
        }

    @once
    def by_model(self) -> pd.DataFrame:
        """What each leading model alone would choose."""
        leaders = [(n, w, fit) for n, (w, fit) in self.fits.items() if w > 0][:_LEADERS]
        return pd.DataFrame(
            [
                {"model": n, "weight": w}
                | self._decided_again(partial(SecondThought.under, self.decision, fit))
                for n, w, fit in leaders
            ]
        )

    @once
    def by_cost(self) -> pd.DataFrame:
        """What would be best if a failure cost half as much, or double."""
        price = float(self.decision.problem.cost_values["cm"].mean())
        return pd.DataFrame(
            [
                {"failure_cost": f"{name}: {factor * price:g}"}
                | self._decided_again(
                    partial(
                        SecondThought.at_price,
                        self.decision,
                        replace(self.costs, cm=factor * price),
                        (factor - 1) * price,
                    )
                )
                for name, factor in _COST_FACTORS.items()
            ]
        )

    def ahead(self) -> list[Callable[[], object]]:
        """Return the slow parts that a report will ask for, for spare cores to begin on."""
        fitted = self.leader.method != "prior"
        parts: list[tuple[bool, Callable[[], object]]] = [
            (fitted, lambda: self.checks),
            (self.log is not None and self.log.n_pm > 0, lambda: self.pm_effect),
            (True, lambda: self.decision.cost_grid),
            (True, lambda: self.quality),
            (fitted and self.audited, lambda: self.audit),
            (True, lambda: self.verdict.action == CANNOT_TELL and self.trial),
            (True, lambda: self.decision.sentences()),
            (self.log is not None, lambda: self.forecast),
            (len(beliefs.components_of(self.belief)) > 1, lambda: self.by_model),
            (True, lambda: self.by_cost),
            (fitted, lambda: self.decision.near_best and self.decision.plug_in.describe()),
        ]
        return [part for wanted, part in parts if wanted]

    def attempt(self, name: str) -> Any:
        """Return a part by name, or None if it cannot be had; its section then says why."""
        try:
            return getattr(self, name)
        except InputError:
            return None
