"""Weigh acting against never acting, by the standard error of their paired difference."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bayes_pm.arrays import Floats
from bayes_pm.decisions.policies import Policy
from bayes_pm.decisions.pricing.problem import QUIET, Problem
from bayes_pm.decisions.search.budget import CLOSE_EVENTS, MOST_EVENTS

_CLEAR = 3  # standard errors
_NEGLIGIBLE = 1e-4  # share of a cost; "exact" ones come from numerical integration


def _behind_the_best(problem: Problem, policies: Sequence[Policy]) -> tuple[Floats, Floats]:
    """Return by what share each score is above the least, and the standard error of that."""
    scores = np.array([problem.resampled_scores(policy) for policy in policies])
    best = scores[scores.mean(axis=1).argmin()]
    with np.errstate(all="ignore"):
        gaps = np.where(scores == best, 0.0, (scores - best) / best.mean())
        return gaps.mean(axis=1), np.nan_to_num(gaps.std(axis=1, ddof=1))


def unbeaten(problem: Problem, policies: Sequence[Policy]) -> NDArray[np.bool_]:
    """Return which policies may be the best, for all that this problem can tell."""
    if len(policies) == 1:
        return np.array([True])
    gap, error = _behind_the_best(problem, policies)
    return gap <= _CLEAR * error + _NEGLIGIBLE


def choose(problem: Problem, policies: Sequence[Policy], actions: Sequence[int]) -> int:
    """Return the place of the best policy, or of one that ties with it by fewer ``actions``.

    The random numbers are fresh, since a search's winner is flattered by those it was found on.
    """
    left, counts = np.arange(len(policies)), np.array(actions)
    if len(left) == 1:
        return 0
    for seed, events in enumerate((CLOSE_EVENTS, MOST_EVENTS), start=5):
        rivals = [policies[k] for k in left.tolist()]
        larger = problem.sized(max(rivals, key=problem.path_events), events, seed=seed)
        gap, error = _behind_the_best(larger, rivals)
        # A few dear draws make the error as large as the gap, and that is no tie.
        tied = np.flatnonzero(gap <= np.minimum(_CLEAR * error, QUIET) + _NEGLIGIBLE)
        choice = left[min(tied, key=lambda k: (counts[left[k]], gap[k]))]
        leader = left[gap.argmin()]
        left = left[gap <= _CLEAR * error + _NEGLIGIBLE]
        if counts[leader] == counts[left].min() or not error.any():
            break
    return int(choice)
