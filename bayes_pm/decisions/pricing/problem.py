"""A decision problem: fixed draws, costs and random numbers, on which policies are compared."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.decisions.policies import Plan, Policy
from bayes_pm.decisions.pricing import beliefs
from bayes_pm.decisions.pricing.cohort import MOST_PATIENCE, Cohort, check_start, choose_units
from bayes_pm.decisions.pricing.costs import Costs
from bayes_pm.decisions.pricing.ensemble import Ensemble, tasks_of
from bayes_pm.decisions.pricing.estimate import Estimate, price_groups
from bayes_pm.decisions.pricing.mode_tallies import AllModes
from bayes_pm.decisions.pricing.objective import Objective
from bayes_pm.decisions.pricing.pilot import Pilot
from bayes_pm.decisions.pricing.price_table import PriceList
from bayes_pm.decisions.pricing.tallies import Cohorts
from bayes_pm.errors import InputError
from bayes_pm.inference.by_mode.fit import ModeFit
from bayes_pm.inference.spec.model_spec import ModelSpec
from bayes_pm.parallel import child_seed
from bayes_pm.process.steady_state.long_run import NoLongRunRate
from bayes_pm.threads import in_threads

MAX_DRAWS = 4096
LEAST_DRAWS = 256
_MOST_UNITS = 64
QUIET = 0.005  # relative simulation error at which settings can be told apart
_FEW_PATHS, _LONG_PATH = 512, 8  # the latter in typical lives
_PILOT_DRAWS = 8
_LEAST_REPLICATES, _RESAMPLES = 16, 64
_COST_DRAWS = 1024
_BLOCKS = 32
FEW_RUNAWAYS = 0.02  # a share of the paths that is cheap to follow much further
INFEASIBLE = 1e200


@dataclass(frozen=True, eq=False)
class Problem:
    """Gives each policy a cost for each draw, on common random numbers.

    Attributes
    ----------
    draws : int
        How many draws of the belief to use, at most. Fewer draws get more paths each.
    paths : int
        Simulated paths for each draw.
    one_stream : bool
        Use the same random numbers for every draw, so that cost is a smooth function of the
        parameters. Its mean is then noisier.
    patience : float
        As for `Cohort`.
    allowance : float
        The events that a `score` may take. A dearer policy gets fewer paths, down to one a draw.
    sole_mode : str or None
        Set for a fit with a single mode, whose ``belief`` is then that mode's own.
    """

    belief: beliefs.Belief
    costs: Costs
    objective: Objective = field(default_factory=Objective)
    seed: int = 0
    draws: int = 128
    paths: int = 4
    one_stream: bool = False
    patience: float = 0.0
    allowance: float = 16_000
    sole_mode: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        beliefs.check_belief(self.belief)
        if isinstance(self.costs, Policy):
            raise InputError("The policy comes before the costs: (fit, policy, costs). Swap them.")
        if not isinstance(self.costs, Costs):
            raise InputError("costs must be a Costs, as in Costs(cm=20, pm=10, replace=100).")
        check_start(self.objective.start, self.objective.unit, self.belief.log)
        belief, mode = beliefs.sole_part(self.belief)
        vars(self).update(belief=belief, sole_mode=mode or self.sole_mode)
        logged = () if belief.log is None else belief.log.pm_types
        self.costs.check_names(self.modes, (*logged, *tasks_of(belief)))

    @cached_property
    def life(self) -> float:
        return beliefs.typical_life(self.belief)

    @cached_property
    def planner(self) -> ModelSpec:
        return beliefs.planning_model(self.belief)

    @cached_property
    def _sizes(self) -> tuple[int, int]:
        """The draws in use, and the paths for each."""
        draws = min(self.draws, beliefs.available_draws(self.belief))
        return draws, self.paths * self.draws // draws

    @property
    def _most_units(self) -> int:
        draws, each = self._sizes
        return min(max(each // 2, 2), _MOST_UNITS * MAX_DRAWS // max(draws, 64))

    @cached_property
    def cohorts(self) -> list[Cohort]:
        """One for each model, in the order of the draws. Several modes have `groups` instead."""
        objective, rng = self.objective, np.random.default_rng([self.seed, 0])
        return [
            Cohort.of(
                fit,
                own,
                start=objective.start,
                unit=objective.unit,
                size=self._most_units,
                life=self.life,
                rng=rng,
            ).with_patience(self.patience)
            for fit, own in beliefs.share_draws(self.belief, self._sizes[0])
        ]

    @cached_property
    def groups(self) -> Sequence[Cohort | Ensemble]:
        """What is tallied: the `cohorts`, or one ensemble of all modes."""
        if not isinstance(self.belief, ModeFit):
            return self.cohorts
        count, unit, rng = (
            self._sizes[0],
            self.objective.unit,
            np.random.default_rng([self.seed, 0]),
        )
        fits, from_now = beliefs.all_fits(self.belief), self.objective.start == "now"
        choice = choose_units(fits, count, from_now, unit, self._most_units, rng)
        ensemble = Ensemble.of(self.belief, count, np.arange(count), choice, from_now, unit, rng)
        return [ensemble.with_patience(self.patience)]

    @cached_property
    def _units(self) -> Cohorts | AllModes:
        groups: Any = self.groups
        return AllModes(groups) if isinstance(self.belief, ModeFit) else Cohorts(groups)

    @property
    def modes(self) -> tuple[str, ...]:
        """The failure modes that are told apart, if any."""
        if isinstance(self.belief, ModeFit):
            return self.belief.modes
        return () if self.sole_mode is None else (self.sole_mode,)

    @cached_property
    def cost_values(self) -> dict[str, Floats]:
        """Each entry of the costs, for each draw."""
        draws = self._sizes[0]
        count = _COST_DRAWS if draws == 1 and self.costs.uncertain else draws
        return self.costs.draw(count, np.random.default_rng(count))

    @cached_property
    def places(self) -> list[slice]:
        """Where each cohort's draws lie among all."""
        if len(self.groups) == 1:
            return [slice(None)]
        ends = np.cumsum([len(cohort.draws) for cohort in self.cohorts]).tolist()
        return [slice(end - len(c.draws), end) for end, c in zip(ends, self.cohorts, strict=True)]

    def plan_of(self, policy: Policy) -> Plan:
        """Return the plan of a policy with no open setting, with its planner named."""
        return fixed_plan(policy, lambda: self.planner)

    @cached_property
    def prices(self) -> PriceList:
        return PriceList(self.costs, self.cost_values, self.modes)

    def estimate(self, policy: Policy, *, thinning: float = 1.0, stream: int = 0) -> Estimate:
        """Return what the policy gives under each draw. May raise `NoLongRunRate`.

        ``thinning`` divides the number of paths. Another ``stream`` has other random numbers.
        """
        plan, groups = self.plan_of(policy), self.groups
        lives = min(plan.replace_at, self.objective.length) / self.life
        if self.draws * self.paths <= _FEW_PATHS and lives < math.inf:
            thinning = max(thinning, lives / _LONG_PATH)  # a long path averages its own luck out
        prices, durations = self._price_table(plan)
        each = [max(int(self._sizes[1] / group.size / thinning), 1) for group in groups]
        seeds = [child_seed(self.seed, 1, stream, k) for k in range(len(groups))]
        tallied = self._units.tallies(plan, self.objective, seeds, each, self.one_stream)
        sizes = [group.fleet_size for group in groups]
        return price_groups(tallied, prices, durations, self.objective, sizes)

    def _price_table(self, plan: Plan) -> tuple[list[Floats], list[Floats]]:
        """The prices and durations of each group's own draws."""
        key = plan.replaces, plan.pm_types
        for group in self.groups:
            if isinstance(group, Ensemble):
                group.check_tasks(plan)
        if key not in self._price_tables:
            both = [self.prices.table(group, plan) for group in self.groups]
            self._price_tables[key] = (
                [own[0][place] for own, place in zip(both, self.places, strict=True)],
                [own[1][place] for own, place in zip(both, self.places, strict=True)],
            )
        return self._price_tables[key]

    @cached_property
    def _price_tables(self) -> dict[Hashable, tuple[list[Floats], list[Floats]]]:
        return {}

    def for_each[R](self, function: Callable[[Policy], R], policies: Sequence[Policy]) -> list[R]:
        """Apply a function that estimates on this problem to many policies, on all cores."""
        first = [function(policy) for policy in policies[:1]]  # fills the caches that all share
        return first + in_threads(function, policies[1:])

    def estimate_within(self, policy: Policy, events: float) -> Estimate:
        """`estimate`, on fewer paths if all would take more than so many events."""
        return self.estimates_within(policy, events, streams=1)[0]

    def estimates_within(self, policy: Policy, events: float, streams: int) -> list[Estimate]:
        """`estimate_within` on each of some streams."""
        each = self._sizes[1]
        pilot = self.estimate(policy, thinning=each)
        excess = float(pilot.work.mean()) * self.draws * self.paths / events
        if excess == 0 or not excess < 8 * each:  # exact, or far too dear to run again
            return [pilot] * streams
        return [
            self.estimate(policy, thinning=max(excess, 1), stream=k)
            if k or excess < each / 2
            else pilot
            for k in range(streams)
        ]

    def patient_estimates(self, policy: Policy, events: float, streams: int) -> list[Estimate]:
        """`estimates_within`, following a few paths much further before they count as runaways."""
        estimates = self.estimates_within(policy, events, streams)
        if 0 < np.mean([estimate.runaway for estimate in estimates]) <= FEW_RUNAWAYS:
            return replace(self, patience=MOST_PATIENCE).estimates_within(policy, events, streams)
        return estimates

    def error_of_mean(self, by_draw: Floats, least: float) -> float:
        """Return the standard error of a mean over the draws, or ``least`` if that is more."""
        variance = 0.0
        for place in self.places:
            values = by_draw[place]
            # Draws are in chain order, so means of blocks allow for their autocorrelation.
            blocks = [block.mean() for block in np.array_split(values, min(_BLOCKS, len(values)))]
            if len(blocks) > 1:
                share = len(values) / len(by_draw)
                variance += share**2 * float(np.var(blocks, ddof=1)) / len(blocks)
        return max(math.sqrt(variance), least)

    def losses(self, estimate: Estimate) -> Floats:
        """Return, for each draw, what the objective would have small."""
        if self.objective.goal == "availability":
            return estimate.downtime
        return estimate.denoised() if self.objective.risk_averse else estimate.cost

    def score_of(self, estimate: Estimate) -> float:
        """Return the number to minimise; it is huge if the reliability falls short."""
        score = self.objective.summarise(self.losses(estimate))
        shortfall = (self.objective.min_reliability or 0) - estimate.reliability.mean()
        if math.isnan(score):
            return math.inf
        return INFEASIBLE * (1 + shortfall) if shortfall > 0 else score

    def score(self, policy: Policy) -> float:
        """Return `score_of` the policy, or inf if it has no long-run rate."""
        plan = self.plan_of(policy)
        if plan not in self._scores:
            try:
                estimate = self.estimate(policy, thinning=self._thinning(plan))
                self._scores[plan] = self.score_of(estimate)
            except NoLongRunRate:
                self._scores[plan] = math.inf
        return self._scores[plan]

    @cached_property
    def _scores(self) -> dict[Plan, float]:
        return {}

    def path_events(self, policy: Policy) -> float:
        """Return roughly the events on one of the policy's paths; 0 if it is not simulated."""
        return self._pilot.path_events(self.plan_of(policy))

    @cached_property
    def _pilot(self) -> Pilot:
        return Pilot(replace(self, draws=_PILOT_DRAWS, paths=1)._units, self.objective)

    def _thinning(self, plan: Plan) -> float:
        """Halve the paths until they fit the allowance, so that like policies get the same."""
        if self.allowance == math.inf:
            return 1.0
        excess = self._pilot.path_events(plan) * self.draws * self.paths / self.allowance
        return 2.0 ** math.ceil(math.log2(max(excess, 1)))

    def resampled_scores(self, policy: Policy) -> Floats:
        """Return the objective's values on resamples that are the same for every policy.

        Their mean is the policy's score, any limit on reliability aside, and their spread is its
        standard error. The spread of the difference of two policies is thus its paired error.
        """
        draws, rng = self._sizes[0], np.random.default_rng([self.seed, 1])
        # Some of the draws are a sample, whose scatter includes the simulation's. All of them
        # leave only the simulation's, which shows between streams of random numbers.
        sampled = draws < beliefs.available_draws(self.belief)
        streams = 1 if sampled else max(math.ceil(_LEAST_REPLICATES / draws), 2)
        thinning = streams * self._thinning(self.plan_of(policy))
        runs = streams if self.path_events(policy) else 1
        try:
            estimates = [self.estimate(policy, thinning=thinning, stream=k) for k in range(runs)]
        except NoLongRunRate:
            return np.full(_RESAMPLES, np.inf)
        losses = np.array([self.losses(estimate) for estimate in estimates])
        picks = rng.integers(draws if sampled else runs, size=(_RESAMPLES, draws))
        resamples = losses[0, picks] if sampled else losses[picks, np.arange(losses.shape[1])]
        scores = np.array([self.objective.summarise(resample) for resample in resamples])
        score = np.mean([self.objective.summarise(run) for run in losses])
        if not np.isfinite([score, *scores]).all():
            return np.full(_RESAMPLES, score if score < np.inf else np.inf)
        return score + (scores - scores.mean()) / math.sqrt(max(runs - 1, 1))

    def enough_events(self, policy: Policy, events: float, most: float) -> float:
        """Return ``events``, or up to ``most`` times as many if the cost would still be noisy."""
        estimate = self.estimate(policy)
        spent, cost = estimate.work.mean() * self.draws * self.paths, estimate.cost.mean()
        if not (spent and 0 < cost < math.inf):
            return events
        needed = spent * (estimate.simulation_error / (QUIET * cost)) ** 2
        return float(np.clip(needed, events, most * events))

    def sized(
        self,
        policy: Policy,
        events: float,
        least_paths: int = 1,
        seed: int = 0,
        known: Estimate | None = None,
    ) -> Problem:
        """Return this problem on fresh random numbers, with about so many events for the policy.

        A ``known`` estimate of the policy spares making one.
        """
        work = float((known or self.estimate(policy)).work.mean())
        if self.plan_of(policy).reacts:  # a ratio of two random sums needs several paths
            least_paths = max(least_paths, 8)
        if self.objective.risk_averse or self.groups[0].size > 1:
            least_paths = max(least_paths, 16)
        if self.objective.risk_averse:  # it turns on the few draws in the tail
            events *= 8
        total = events / work if work else MAX_DRAWS * least_paths
        fewest = min(LEAST_DRAWS, 2 * beliefs.available_draws(self.belief))
        draws = int(np.clip(total / least_paths, fewest, MAX_DRAWS))
        # The steady state and long lives average within one path, so they need fewer.
        each = max(round(total / draws), min(least_paths, 4))
        allowance = 2 * max(events, draws * each * work)  # room for the policy's neighbours
        fresh = child_seed(self.seed, 2, seed)
        larger = replace(self, seed=fresh, draws=draws, paths=each, allowance=allowance)
        vars(larger)["_pilot"] = self._pilot  # so that both can afford the same policies
        return larger


def fixed_plan(policy: Policy, planner: Callable[[], ModelSpec]) -> Plan:
    """Return the plan of a policy that has no open setting, with the planner that it needs."""
    if not isinstance(policy, Policy):
        raise InputError(f"{policy!r} is not a policy. Make one, as in policies.Periodic(700).")
    if policy.open_settings:
        raise InputError(
            f"{policy} leaves {' and '.join(policy.open_settings)} open. Give one number for "
            "each, or call optimize."
        )
    plan = policy.plan()
    return replace(plan, planner=planner()) if plan.watches and plan.planner is None else plan
