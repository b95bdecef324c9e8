"""Choose a policy's open settings: a wide search on few paths, then a close one on many."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from scipy import optimize

from bayes_pm.decisions.policies import (
    NoPM,
    OnDates,
    Periodic,
    PeriodicReplacement,
    Policy,
    Sequential,
)
from bayes_pm.decisions.pricing.problem import Problem
from bayes_pm.decisions.search.line_search import Ladder, line_search
from bayes_pm.errors import InputError
from bayes_pm.parallel import serial_linear_algebra

CLOSE_SEARCH_EVENTS = 60_000
_MOST_EFFORT = 8
_MOST_SETTINGS = 4
_MOST_UNEQUAL = 40
_ROUGHNESS = 0.005  # of a simulated cost, where one path a draw cannot measure it
_MANY = 20  # a count that "never" need not be weighed against twice
_RARE, _LONG, _ENDLESS = 4, 30, 1100  # typical lives
# Ratios of the cost of "never" to the best: below the first two it is chosen, above the last not.
_WORTHLESS, _AT_THE_TOP, _CLEAR = 1.0001, 1.01, 1.05


@dataclass
class _NestedSearch:
    """One line search inside another, each starting where it last ended.

    Unlike a search along the axes, this follows valleys such as interval × cycles = constant.
    """

    policy: Policy
    ladders: dict[str, Ladder]
    caps_life: bool  # whether an endless life is left to "never"
    starts: dict[str, float] = field(default_factory=dict)
    never_over_best: dict[str, float] = field(default_factory=dict)

    def run(self, problem: Problem, tolerance: float) -> Policy:
        _, values, starts = self._best(problem, list(self.ladders), {}, tolerance)
        self.starts |= starts
        return self.policy.with_settings(values)

    def narrow(self) -> None:
        """Settle the counts for which "never" has clearly won or lost: it is dear to simulate."""
        for name, ladder in list(self.ladders.items())[:-1]:
            ratio = self.never_over_best.get(name, 1.0)
            if ladder.never is None or ratio > _CLEAR:
                self.ladders[name] = replace(ladder, never=None)
            elif ratio <= 1 and ladder.value(self.starts.get(name, 0)) > _MANY:
                self.policy = self.policy.with_settings({name: self.ladders.pop(name).never})

    def _best(
        self, problem: Problem, names: list[str], chosen: dict[str, float], tolerance: float
    ) -> tuple[float, dict[str, float], dict[str, float]]:
        """Return the least score, the settings that give it, and the rungs on which they lie."""
        if not names:
            policy = self.policy.with_settings(chosen)
            skipped = self.caps_life and _is_endless(problem, policy)
            return math.inf if skipped else problem.score(policy), chosen, {}
        name, ladder = names[0], self.ladders[names[0]]

        @cache
        def inner(value: float) -> tuple[float, dict[str, float], dict[str, float]]:
            return self._best(problem, names[1:], chosen | {name: value}, tolerance)

        # Cost may rise from a local best only to fall below it, so "never" is always weighed.
        never = math.inf if ladder.never is None else inner(ladder.never)[0]
        last, by_span = math.inf, {}

        def cost(rung: float) -> float:
            nonlocal last
            score, values, _ = inner(ladder.value(min(rung, last)))
            plan = problem.plan_of(self.policy.with_settings(values))
            spans = [x / problem.life for x in (plan.replace_at, plan.period, plan.delay)]
            by_span[span := max((x for x in spans if x < math.inf), default=0.0)] = score
            if rung < last and span > _LONG and _creeps_towards(never, by_span, span):
                last = rung  # long lives are dear to simulate
            return score

        # An outer setting is flat near its best, once the inner ones have adjusted to it.
        precision = tolerance if len(names) == 1 else 0.5
        rung, score = line_search(cost, ladder, self.starts.get(name), precision, _CLEAR * never)
        value = ladder.value(min(rung, last))
        if ladder.never is not None:
            margin = _AT_THE_TOP if rung == ladder.top else _WORTHLESS
            self.never_over_best[name] = never / (score * margin) if 0 < score < math.inf else 1.0
            value = ladder.never if never <= score * margin else value
        score, values, rungs = inner(value)
        # Towards "never" the cost is flat, and a search that starts there would stay there.
        if score < math.inf and (value != ladder.never or len(names) > 1):
            self.starts[name] = rungs[name] = rung
        else:
            self.starts.pop(name, None)
        return score, values, rungs


def _is_endless(problem: Problem, policy: Policy) -> bool:
    return _ENDLESS * problem.life < problem.plan_of(policy).replace_at < math.inf


def _creeps_towards(never: float, by_span: dict[float, float], span: float) -> bool:
    """Whether cost, extrapolated as a + b / span, stays above that of never acting."""
    shorter = max((x for x in by_span if 0 < x < span / 1.2), default=None)
    if shorter is None or not by_span[span] > never:
        return False
    limit = (span * by_span[span] - shorter * by_span[shorter]) / (span - shorter)
    return not _CLEAR * limit < never


def ladders_of(problem: Problem, policy: Policy) -> dict[str, Ladder]:
    """Return a ladder for each open setting, with the cheapest to search last."""
    settings = policy.settings()
    if len(policy.open_settings) > _MOST_SETTINGS:
        raise InputError(f"At most {_MOST_SETTINGS} settings can be optimised at once. Fix some.")
    order = {"count": 0, "ratio": 1}
    names = sorted(policy.open_settings, key=lambda n: order.get(settings[n][0], 2))
    return {name: Ladder.of(*settings[name], problem.life) for name in names}


def search(problem: Problem, policy: Policy) -> tuple[Policy, Problem]:
    """Return the best settings, and the larger problem on which they were last compared.

    ``problem`` should be small, as `Problem` is by default.
    """
    if not isinstance(policy, Policy) or not policy.open_settings:
        return policy, problem.sized(policy, CLOSE_SEARCH_EVENTS)
    if isinstance(policy, Sequential | OnDates):
        return _search_unequal(problem, policy)
    ladders = ladders_of(problem, policy)
    # A life that is endless at ordinary settings is the user's own.
    asked_for = _is_endless(problem, example_of(problem, policy))
    nested = _NestedSearch(
        policy, ladders, not asked_for and any(x.never for x in ladders.values())
    )
    rough = nested.run(problem, 0.3)
    if problem.score(rough) == math.inf:
        # Ordinary settings show why; "never" may fail for a reason of its own.
        rough = example_of(problem, policy)
        return rough, problem.sized(rough, CLOSE_SEARCH_EVENTS)
    close = problem.sized(rough, problem.enough_events(rough, CLOSE_SEARCH_EVENTS, _MOST_EFFORT))
    nested.narrow()
    exact = not problem.estimate(rough).work.any()
    best = nested.run(close, 0.01 if exact or problem.objective.min_reliability else 0.08)
    best = _past_the_teeth(close, _beyond_noise(close, best, policy), policy)
    return _within_the_horizon(close, best, policy), close


def _beyond_noise(problem: Problem, best: Policy, template: Policy) -> Policy:
    """Switch off an action that is hardly ever done and wins by no more than simulation noise."""
    for name, ladder in ladders_of(problem, template).items():
        kind, value = best.settings()[name]
        if kind == "time" and ladder.never and _RARE * problem.life < value < math.inf:
            never = best.with_settings({name: ladder.never})
            estimate, margin = problem.estimate(best), 0.0
            if estimate.work.any() and problem.objective.goal == "cost":
                margin = max(3 * estimate.simulation_error, _ROUGHNESS * estimate.cost.mean())
            best = never if problem.score(never) <= problem.score(best) + margin else best
    return best


def _past_the_teeth(problem: Problem, best: Policy, template: Policy) -> Policy:
    """Over a horizon, cost drops wherever one action fewer fits in. Look across those steps."""
    horizon = problem.objective.horizon
    for name, (kind, choices) in template.settings().items():
        value = best.settings()[name][1]
        if horizon is None or kind != "time" or choices is not None or value == math.inf:
            continue
        fitted = horizon / value
        counts = np.unique(np.maximum(np.round(fitted * np.geomspace(0.6, 1.6, 15)), 1))
        options = [value, *(horizon / counts), *(value * np.geomspace(0.7, 1.4, 12))]
        counted = [n for n in template.open_settings if template.settings()[n] == ("count", None)]
        variants = [best]
        for other in counted:
            count = best.settings()[other][1]
            variants += [best.with_settings({other: n}) for n in (count - 1, count + 1) if n >= 1]
        best = min(
            (v.with_settings({name: x}) for x in options for v in variants), key=problem.score
        )
    return best


def _within_the_horizon(problem: Problem, best: Policy, template: Policy) -> Policy:
    """Say "never" of an action that would come too late to be done, and so changes nothing."""
    if problem.objective.horizon is None:
        return best
    for name, ladder in ladders_of(problem, template).items():
        if ladder.never is not None:
            never = best.with_settings({name: ladder.never})
            best = never if math.isclose(problem.score(never), problem.score(best)) else best
    return best


def _search_unequal(problem: Problem, policy: Sequential | OnDates) -> tuple[Policy, Problem]:
    """Start from the best equal intervals, then free each one, for that count and those near it."""
    horizon = problem.objective.horizon
    if isinstance(policy, Sequential):
        choices = policy.cycles
        equal, close = search(problem, PeriodicReplacement(cycles=choices, pm_type=policy.pm_type))
        assert isinstance(equal, PeriodicReplacement)
        count, length = equal.cycles, equal.interval * equal.cycles
    elif horizon is None:
        raise InputError("To optimise dates, give a horizon.")
    else:
        choices = policy.count
        equal, close = search(problem, Periodic(pm_type=policy.pm_type))
        assert isinstance(equal, Periodic)
        count, length = max(math.ceil(horizon / equal.interval - 1e-9) - 1, 1), horizon
    if choices is None and (length == math.inf or count > _MOST_UNEQUAL):
        return equal, close  # too many intervals, or none, for unequal ones to differ
    if length == math.inf or np.max(choices or 1) > _MOST_UNEQUAL:
        raise InputError(
            f"Unequal intervals are optimised for up to {_MOST_UNEQUAL} of them, and only where "
            "replacement pays. Use Periodic or PeriodicReplacement."
        )
    counts = list(range(1, _MOST_UNEQUAL + 1)) if choices is None else np.ravel(choices).tolist()
    found: dict[float, Policy] = {}

    def cost(rung: float) -> float:
        found[rung] = _best_gaps(close, policy, counts[round(rung)], length)
        return close.score(found[rung])

    start = int(np.argmin(np.abs(np.subtract(counts, count))))
    best = found[line_search(cost, Ladder.of("count", counts, 1.0), start, 1.0)[0]]
    rivals = [NoPM()] if choices is None and isinstance(policy, OnDates) else []
    return min([*rivals, best], key=close.score), close


def _best_gaps(problem: Problem, policy: Sequential | OnDates, count: int, length: float) -> Policy:
    dated = isinstance(policy, OnDates)

    def at(logs: Sequence[float]) -> Policy:
        gaps = np.exp(logs)
        if isinstance(policy, OnDates):  # the last gap runs to the horizon
            return replace(policy, dates=length * np.cumsum(gaps)[:-1] / gaps.sum(), count=None)
        return replace(policy, intervals=gaps * length / count, cycles=None)

    start = np.zeros(count + dated)
    level = problem.score(at(start.tolist()))
    if not 0 < level < math.inf:
        return at(start.tolist())
    # Wide differences see through the noise of simulation.
    width = 0.08 if problem.estimate(at(start.tolist())).work.any() else 1e-4

    def relative(logs: Sequence[float]) -> float:
        return math.log(np.clip(problem.score(at(logs)) / level, 1e-300, 1e3))

    def slope(logs: np.ndarray) -> list[float]:
        steps = width * np.eye(len(logs))
        return [(relative(logs + step) - relative(logs - step)) / (2 * width) for step in steps]

    options = {
        "maxiter": 12 if width > 0.01 else 60,
        "maxls": 5,
        "ftol": width**3 / 100,
        "gtol": 1e-7,
    }
    bounds = [(-5, 3)] * len(start)
    with serial_linear_algebra():
        result = optimize.minimize(
            relative, start, jac=slope, method="L-BFGS-B", bounds=bounds, options=options
        )
    return min(at(result.x), at(start.tolist()), key=problem.score)


def example_of(problem: Problem, policy: Policy) -> Policy:
    """Return the policy with ordinary values for its open settings, to see what it may do."""
    if isinstance(policy, Sequential) and policy.open_settings:
        return replace(policy, intervals=[problem.life] * 2, cycles=None)
    if isinstance(policy, OnDates) and policy.open_settings:
        return replace(policy, dates=[problem.life], count=None)
    ladders = ladders_of(problem, policy)
    return policy.with_settings({name: ladder.usual for name, ladder in ladders.items()})


def at_the_edge(problem: Problem, template: Policy, best: Policy) -> list[str]:
    """Return the open settings whose best value is the last that the search would try."""
    if isinstance(template, Sequential | OnDates):
        return []
    edges = []
    for name, ladder in ladders_of(problem, template).items():
        (kind, choices), value = template.settings()[name], best.settings()[name][1]
        lowest = kind not in ("count", "ratio") and value <= ladder.value(0.5)
        if (
            choices is None
            and value != ladder.never
            and (lowest or value >= ladder.value(ladder.top))
        ):
            edges.append(name)
    if (
        template.open_settings
        and _ENDLESS / 2 < problem.plan_of(best).replace_at / problem.life < math.inf
    ):
        edges.append("life")
    return edges
