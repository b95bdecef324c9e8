"""Whether a unit that is never replaced has a long-run rate, and that rate in closed form."""

from __future__ import annotations

import math

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.decisions.policies.plan import Plan
from bayes_pm.errors import InputError
from bayes_pm.process import effects
from bayes_pm.process.compiled.quantiles import quantiles_and_slopes
from bayes_pm.process.simulation import Population
from bayes_pm.process.steady_state.age_chain import long_run_rates
from bayes_pm.process.steady_state.stationary import mean_time_between_failures

_SHARES = {effects.MINIMAL: 0.0, effects.PERFECT: 1.0}
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)


class NoLongRunRate(InputError):
    """The policy has no finite long-run cost rate."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return (
            f"There is no long-run cost rate: {self.reason}. Give a horizon, or a replacement cost "
            "and a policy that replaces, such as PeriodicReplacement."
        )


def mean_value(population: Population, name: str) -> Floats:
    """Return each job's value of a parameter, or its mean if it is drawn afresh at each action."""
    if name not in population.scatter:
        return population.values[name]
    table, spread = population.scatter[name]
    scores = population.values[name][:, None] + spread[:, None] * _NODES
    return quantiles_and_slopes(table, scores)[0] @ _WEIGHTS / _WEIGHTS.sum()


def _share_removed(population: Population, position: int) -> Floats:
    code = population.process.effects[position].code
    if code in _SHARES:
        return np.full(len(population), _SHARES[code])
    return mean_value(population, f"rho_{population.process.suffixes[position]}")


def _factor(population: Population) -> Floats:
    return np.exp(population.values.get("log_multiplier", np.zeros(len(population))))


def _weibull(population: Population) -> tuple[Floats, Floats]:
    shape = population.values["shape"]
    return shape, population.values["scale"] / _factor(population) ** (1 / shape)


def _limiting_hazard(population: Population) -> Floats:
    """The baseline's hazard at an infinite age."""
    values = population.values
    if population.process.baseline == "weibull":
        trend, level = values["shape"] - 1, 1 / values["scale"]
    else:
        trend, level = values["slope"], np.exp(values["log_rate"])
    return np.select([trend > 0, trend < 0], [np.inf, 0.0], level * _factor(population))


def known_failure_rates(population: Population, plan: Plan) -> Floats:
    """Return each job's long-run failure rate; NaN where a steady state has to be simulated.

    Raises `NoLongRunRate` if nothing is known to hold the process steady or to bring it to a limit.
    """
    process = population.process
    used = sorted({0, *(process.pm_position(kind) for kind in plan.pm_types)})
    codes = [process.effects[position].code for position in used]
    if plan.rule is not None or (plan.dates and plan.period == math.inf):
        raise NoLongRunRate("the plan does not repeat itself")
    rates = np.full(len(population), np.nan)
    if effects.PERFECT not in codes:
        if max(codes) > effects.MALIK:
            name = process.effects[used[int(np.argmax(codes))]].name
            raise NoLongRunRate(f"under {name!r} a unit that is never renewed does not settle")
        shares = np.array([_share_removed(population, position) for position in used])
        forgets = (shares[np.equal(codes, effects.KIJIMA2)] > 0).any(axis=0)
        if not forgets.all() and (plan.reacts or (shares[:, ~forgets] >= 1).any()):
            raise NoLongRunRate("no action removes a share of the whole virtual age")
        rates[~forgets] = _limiting_hazard(population)[~forgets]
    if used == [0] and codes[0] in (effects.PERFECT, effects.KIJIMA2):
        steady = np.isnan(rates)
        if process.baseline != "weibull":  # sooner or later, a next failure never comes
            rates[population.values["slope"] < 0] = 0.0
        elif "rho_cm" not in population.scatter and steady.any():
            shape, scale = _weibull(population.take(steady))
            rho = _share_removed(population, 0)[steady]
            rates[steady] = 1 / mean_time_between_failures(shape, scale, rho)
    return rates


def chain_rates(population: Population, plan: Plan, min_gap: float) -> tuple[float, float] | None:
    """Return failures and PMs per unit of time from the chain of virtual ages, if it applies.

    It does for one fully known Weibull unit, which is then its own planning model.
    """
    process = population.process
    codes = {effect.code for effect in process.effects}
    if len(population) > 1 or population.scatter or len(process.effects) > 2:
        return None
    if process.baseline != "weibull" or not codes <= {*_SHARES, effects.KIJIMA2}:
        return None
    kept = {"pm_type": plan.pm_type, "planner": plan.planner, "min_gap": plan.min_gap}
    if plan.delay < math.inf and plan == Plan(delay=plan.delay, slope=plan.slope, **kept):  # type: ignore[arg-type]
        delay, slope = plan.delay, plan.slope
    elif plan.age_limit < math.inf and plan == Plan(age_limit=plan.age_limit, **kept):  # type: ignore[arg-type]
        delay, slope = plan.age_limit, 1.0
    else:
        return None
    if plan.watches and not _plans_on_the_truth(population, plan):
        return None
    shape, scale = (float(values[0]) for values in _weibull(population))
    rho_cm, rho_pm = (float(_share_removed(population, position)[0]) for position in (0, 1))
    if min(rho_cm, rho_pm) < 0:
        return None
    return long_run_rates(shape, scale, rho_cm, rho_pm, delay, slope, min_gap * plan.watches)


def _plans_on_the_truth(population: Population, plan: Plan) -> bool:
    planner, process = plan.planner, population.process
    return (
        planner is not None
        and planner.process == process
        and all(
            getattr(planner.priors.get(name), "numbers", None) == (population.values[name][0],)
            for name, _, _ in process.qualities()
        )
    )
