"""Search settings that are single numbers: widely on few paths, then closely on many."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import combinations, compress
from typing import NamedTuple

from bayes_pm.decisions.policies import Plan, Policy
from bayes_pm.decisions.pricing.problem import INFEASIBLE, Problem
from bayes_pm.decisions.search.budget import CLOSE_EVENTS, Budget, close_problem
from bayes_pm.decisions.search.comparison import choose, unbeaten
from bayes_pm.decisions.search.ladders import Ladder, ladders_of, with_usual_settings
from bayes_pm.decisions.search.line_search import line_search

# Tolerances, in half octaves. An outer setting is flat near its best, once the inner ones adjust.
_OUTER, _ROUGH, _CLOSE, _SHARP = 0.5, 0.3, 0.08, 0.01

type Rungs = dict[str, float]


class Found(NamedTuple):
    """The best settings, and the larger problem on which they were settled.

    ``edges`` names the settings whose best value is the last that the search could try.
    """

    policy: Policy
    problem: Problem
    edges: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _Branch:
    """A policy with some of its actions switched off, and the best rungs yet for the others."""

    template: Policy
    ladders: dict[str, Ladder]
    budget: Budget
    rungs: Rungs = field(default_factory=dict)

    def at(self, rungs: Rungs) -> Policy:
        return self.template.with_settings({n: self.ladders[n].value(k) for n, k in rungs.items()})

    @property
    def policy(self) -> Policy:
        return self.at(self.rungs)

    @property
    def score(self) -> float:
        return self.budget.score(self.policy)

    @property
    def switches(self) -> list[str]:
        """The settings that could yet be "never"."""
        return [name for name, ladder in self.ladders.items() if ladder.never is not None]

    def without(self, *names: str) -> _Branch:
        return _Branch(
            self.template.with_settings({name: self.ladders[name].never for name in names}),
            {name: ladder for name, ladder in self.ladders.items() if name not in names},
            self.budget,
            {name: rung for name, rung in self.rungs.items() if name not in names},
        )

    def searched(self, tolerance: float, idle: float = math.inf) -> _Branch:
        """Run one line search inside another, each starting where it last beat ``idle``.

        Unlike a search along the axes, this follows valleys such as interval × cycles = constant.
        """
        starts = dict(self.rungs)

        def best(names: list[str], chosen: Rungs) -> tuple[float, Rungs]:
            if not names:
                return self.budget.score(self.at(chosen)), chosen
            name, *rest = names
            inner = cache(lambda rung: best(rest, chosen | {name: rung}))
            precision = _OUTER if rest else tolerance
            rung, score = line_search(
                lambda rung: inner(rung)[0], self.ladders[name], starts.pop(name, None), precision
            )
            # Towards "never" the cost is flat, and a search that starts there would stay there.
            if score < idle:
                starts[name] = rung
            return inner(rung)

        return replace(self, rungs=best(list(self.ladders), {})[1])

    def refined(self, problem: Problem) -> _Branch:
        """Search again from these rungs, on enough paths to settle them."""
        rough = self.policy
        budget = replace(self.budget, problem=close_problem(problem, rough))
        sharp = problem.objective.min_reliability or not problem.path_events(rough)
        return replace(self, budget=budget).searched(_SHARP if sharp else _CLOSE)

    def edges(self) -> tuple[str, ...]:
        def is_last(name: str) -> bool:
            ladder, rung = self.ladders[name], self.rungs[name]
            kind, choices = self.template.settings()[name]
            lowest = kind not in ("count", "ratio") and rung <= 0.5
            if choices is None and (lowest or rung >= ladder.top):
                return True
            beyond = (max(rung - 1, 0), min(rung + 1, ladder.top))
            return not all(self.budget.affords(self.at(self.rungs | {name: k})) for k in beyond)

        return tuple(filter(is_last, self.ladders))


def search_ladders(problem: Problem, policy: Policy) -> Found:
    """Find the best settings for each set of actions that may be switched off, and choose.

    Cost may rise from a local best only to fall below it, so "never" is always a rival.
    """
    # With every action switched off that can be, what is left is tried whatever it takes.
    whole = _Branch(policy, ladders_of(problem, policy), Budget(problem, math.inf))
    idle = whole.without(*whole.switches).searched(_ROUGH)
    usual = with_usual_settings(problem, policy)
    whole = replace(whole, budget=Budget.around(problem, usual, idle.policy))
    rough = [idle] + [
        whole.without(*names).searched(_ROUGH, idle.score)
        for count in range(len(whole.switches))
        for names in combinations(whole.switches, count)
    ]
    if all(branch.score == math.inf for branch in rough):
        # Ordinary settings show why; "never" may fail for a reason of its own.
        return Found(usual, problem.sized(usual, CLOSE_EVENTS))
    best = _best_of(problem, _entrants(problem, _contenders(problem, rough)))
    return Found(best.policy, best.budget.problem, best.edges())


def _contenders(problem: Problem, branches: list[_Branch]) -> list[_Branch]:
    """Return the simplest branch for each plan that is allowed, or else the nearest to that."""
    by_plan: dict[Plan, _Branch] = {}
    for branch in sorted(branches, key=lambda branch: len(branch.switches)):
        if branch.score < INFEASIBLE:
            by_plan.setdefault(problem.plan_of(branch.policy), branch)
    return list(by_plan.values()) or [min(branches, key=lambda branch: branch.score)]


def _entrants(problem: Problem, rough: list[_Branch]) -> list[_Branch]:
    """Refine the branches that may be best, and add each with one action switched off.

    The latter tie with it if the action is never reached, as beyond a horizon.
    """
    hopeful = unbeaten(problem, [branch.policy for branch in rough])
    refined = [branch.refined(problem) for branch in compress(rough, hopeful)]
    wide = Budget(problem, math.inf)
    simpler = [replace(b.without(name), budget=wide) for b in refined for name in b.switches]
    return [*refined, *compress(rough, ~hopeful), *simpler]


def _best_of(problem: Problem, entrants: list[_Branch]) -> _Branch:
    """Choose among the entrants. A rough one that wins is refined, and may then drop out."""
    rivals = _contenders(problem, entrants)
    best = rivals[choose(problem, [b.policy for b in rivals], [len(b.switches) for b in rivals])]
    if best.budget.problem is not problem:  # it has been refined
        return best
    refined = best.refined(problem)
    if refined.score < INFEASIBLE:
        return refined
    return _best_of(problem, [refined if branch is best else branch for branch in entrants])
