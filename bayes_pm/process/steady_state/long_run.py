"""Whether a unit that is never replaced has a long-run rate, and that rate in closed form.

All of it is decided from what the baseline and the effects declare. Where they claim nothing,
the answer is to simulate, or to ask for a horizon.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bayes_pm.arrays import Floats
from bayes_pm.errors import InputError
from bayes_pm.process.population import Population
from bayes_pm.process.steady_state.age_chain import long_run_rates
from bayes_pm.process.steady_state.stationary import mean_time_between_failures

_STEADY_TERMS = {"background", "swing"}  # whose mean is the same at any age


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


def _share_removed(population: Population, position: int) -> Floats:
    process = population.process
    means = {
        q.symbol: population.mean_value(q.name)
        for q in process.qualities()
        if q.position == position
    }
    return np.broadcast_to(process.effects[position].share_removed(means), len(population))


def _log_factor(population: Population) -> Floats:
    return population.values.get("log_multiplier", np.zeros(len(population)))


def _shape_and_scale(population: Population) -> tuple[Floats, Floats]:
    baseline, values = population.process.baseline, population.values
    assert baseline.power_law is not None
    values = {**values, **(baseline.multiplied(values, _log_factor(population)) or {})}
    return values[baseline.power_law.wear], values[baseline.power_law.level]


def _limits(population: Population, used: Sequence[int], reacts: bool) -> Floats:
    """Return the hazard's limit for each job whose age grows without end, and NaN for the rest."""
    process = population.process
    effects = [process.effects[position] for position in used]
    for effect in effects:
        if not (effect.forgets_age or effect.only_slows_ageing):
            known = "is not known to" if effect.is_formula else "does not"
            raise NoLongRunRate(
                f"under {effect.name!r} a unit that is never renewed {known} settle"
            )
    shares = np.array([_share_removed(population, position) for position in used])
    ages = (shares[[effect.forgets_age for effect in effects]] <= 0).all(axis=0)
    if not ages.any():
        return np.full(len(population), np.nan)
    if reacts or (shares[:, ages] >= 1).any():
        raise NoLongRunRate("no action removes a share of the whole virtual age")
    limits = process.baseline.limiting_hazard(population.values)
    if process.terms.options.keys() - _STEADY_TERMS and np.isfinite(limits[ages]).any():
        raise NoLongRunRate("the unit ages for ever, and its terms have no known limit")
    limits = (limits + population.values.get("background", 0.0)) * np.exp(_log_factor(population))
    if np.isnan(limits[ages]).any():
        raise NoLongRunRate(f"the hazard of {process.baseline.name!r} has no known limit")
    return np.where(ages, limits, np.nan)


def known_failure_rates(population: Population, used: Sequence[int], reacts: bool) -> Floats:
    """Return each job's long-run failure rate; NaN where a steady state has to be simulated.

    ``used`` are the positions of the effects at work, and ``reacts`` says whether failures can
    move a PM. Raises `NoLongRunRate` if nothing is known to hold the process steady or to bring it
    to a limit.
    """
    process, repair = population.process, population.process.effects[0]
    rates = np.full(len(population), np.nan)
    if not any(process.effects[position].renews for position in used):
        rates = _limits(population, used, reacts)
    if list(used) == [0] and repair.forgets_age and not process.terms:
        steady = np.isnan(rates)
        fixed = not any(q.name in population.scatter for q in process.qualities() if not q.position)
        if process.baseline.power_law and repair.is_proportional and fixed and steady.any():
            shape, scale = _shape_and_scale(population.take(steady))
            rho = _share_removed(population, 0)[steady]
            rates[steady] = 1 / mean_time_between_failures(shape, scale, rho)
        # Sooner or later, a next failure then never comes.
        rates = np.where(process.baseline.may_stop_failing(population.values), 0.0, rates)
    return rates


def periodic_failure_rates(population: Population, position: int, interval: float) -> Floats:
    """Return each job's long-run failure rate under one PM at a set interval; NaN if unknown.

    If repairs do nothing and PM removes a share rho of the age, every cycle comes to end at the
    age ``interval / rho``.
    """
    process, rates = population.process, np.full(len(population), np.nan)
    simple = process.effects[0].does_nothing and process.effects[position].is_proportional
    varies = process.terms or population.scatter or population.course is not None
    if varies or not (simple and process.baseline.power_law):
        return rates
    (shape, scale), rho = _shape_and_scale(population), _share_removed(population, position)
    with np.errstate(all="ignore"):
        failures = (interval / (rho * scale)) ** shape * -np.expm1(shape * np.log1p(-rho))
    return np.where((rho > 0) & np.isfinite(failures), failures / interval, rates)


def ageless_jobs(population: Population, used: Sequence[int]) -> NDArray[np.bool_]:
    """Return the jobs whose age grows for ever but plays no part, their hazard being constant.

    Raises `NoLongRunRate` unless the effects ``used`` hold every other job steady.
    """
    process = population.process
    if any(process.effects[position].renews for position in used):
        return np.zeros(len(population), dtype=bool)
    ages = ~np.isnan(_limits(population, used, False))
    if ages.any():
        limits = np.broadcast_to(process.baseline.limiting_hazard(population.values), len(ages))
        if not (process.baseline.power_law and ((limits > 0) & (limits < np.inf))[ages].all()):
            raise NoLongRunRate("no action removes a share of the whole virtual age")
    return ages


def chain_rates(
    population: Population, delay: float, slope: float, floor: float
) -> tuple[float, float] | None:
    """Return `long_run_rates` if the population is the one fully known unit that it describes."""
    process = population.process
    if len(population) > 1 or population.scatter or len(process.effects) > 2 or process.terms:
        return None
    if not (process.baseline.power_law and all(e.is_proportional for e in process.effects)):
        return None
    shape, scale = (float(values[0]) for values in _shape_and_scale(population))
    rho_cm, rho_pm = (float(_share_removed(population, position)[0]) for position in (0, 1))
    if min(rho_cm, rho_pm) < 0:
        return None
    return long_run_rates(shape, scale, rho_cm, rho_pm, delay, slope, floor)
