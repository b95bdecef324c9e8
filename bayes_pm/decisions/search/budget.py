"""How many simulated events the search may spend on one candidate."""

from __future__ import annotations

import math
from dataclasses import dataclass

from bayes_pm.decisions.policies import Policy
from bayes_pm.decisions.pricing.problem import LEAST_DRAWS, Problem

MOST_EVENTS = 480_000
_HEADROOM = 8  # times the events of an ordinary candidate
CLOSE_EVENTS = MOST_EVENTS / _HEADROOM


@dataclass(frozen=True, eq=False)
class Budget:
    """Scores on a problem the candidates that it can afford.

    A dear candidate gets fewer paths. One that would pass ``events`` even on one path a draw is
    not simulated.
    """

    problem: Problem
    events: float

    @classmethod
    def around(cls, problem: Problem, *ordinary: Policy) -> Budget:
        """Return the budget, raised if the question makes even an ordinary candidate dear."""
        dearest = max(_least_events(problem, policy) for policy in ordinary)
        return cls(problem, max(MOST_EVENTS, _HEADROOM * dearest))

    def affords(self, policy: Policy) -> bool:
        return _least_events(self.problem, policy) <= self.events

    def score(self, policy: Policy) -> float:
        """Return the policy's score, or inf if it is not affordable."""
        return self.problem.score(policy) if self.affords(policy) else math.inf


def _least_events(problem: Problem, policy: Policy) -> float:
    """One path for each draw of the smallest close problem, on which it would be settled."""
    return problem.path_events(policy) * LEAST_DRAWS


def close_problem(problem: Problem, policy: Policy) -> Problem:
    """Return the problem on which settings near these can be told apart, within the budget."""
    return problem.sized(policy, problem.enough_events(policy, CLOSE_EVENTS, _HEADROOM))
