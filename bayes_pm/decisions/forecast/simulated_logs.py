"""Simulated logs, which can be fitted like real ones."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_pm.arguments import check_counts, check_positive
from bayes_pm.decisions.policies import NoPM, Policy
from bayes_pm.decisions.pricing import beliefs
from bayes_pm.decisions.pricing.cohort import MOST_PATIENCE, Cohort
from bayes_pm.decisions.pricing.problem import fixed_plan
from bayes_pm.errors import InputError
from bayes_pm.events.intervals import CM, FIRST_PM, REPLACE
from bayes_pm.events.log import EventLog
from bayes_pm.inference.fits.population import new_units
from bayes_pm.inference.fits.replicates import first_findings, refuse_runaway, untied
from bayes_pm.parallel import Seed, resolve_seed
from bayes_pm.process.kernels.setup import MAX_PLANNED
from bayes_pm.process.kernels.tally import CUT_SHORT
from bayes_pm.process.terms.in_logs import FINDING

_MOST_EVENTS = 20_000_000
_PILOT_UNITS = 20


def simulate(
    fit: beliefs.Belief,
    policy: Policy | None = None,
    *,
    horizon: float,
    n_units: int = 1,
    covariates: Mapping[str, Any] | None = None,
    random_seed: Seed = None,
) -> EventLog:
    """Simulate the log of a new fleet, under one draw picked at random.

    Parameters
    ----------
    fit : Fit, Average or Ranking
        For a known truth, use ``Model(priors={...numbers...}).prior()``.
    policy : Policy, optional
        With a number for every setting. By default, no PM.
    horizon : float
        How long each unit is watched.
    n_units : int
    covariates : mapping, optional
        The covariates that all units share, if the model has any.
    random_seed : int, optional

    Returns
    -------
    EventLog
        With ``n_units`` units. A replacement is a ``REPLACE`` event, after which the unit is new.

    Raises
    ------
    InputError
        If the process explodes before the horizon.
    """
    beliefs.check_belief(fit)
    check_positive("horizon", horizon)
    check_counts(n_units=n_units)
    seed = resolve_seed(random_seed)
    rng = np.random.default_rng(seed)
    weights, fits = zip(*fit.components, strict=True)
    chosen = fits[rng.choice(len(fits), p=np.divide(weights, sum(weights)))]
    draw = rng.integers(chosen.n_draws, size=1)
    plan = fixed_plan(NoPM() if policy is None else policy, lambda: beliefs.planning_model(fit))
    population = new_units(chosen, draw, n_units, covariates or {}, rng)
    life = beliefs.typical_life(fit)
    cohort = Cohort(chosen, draw, population, None, n_units, False, life, MOST_PATIENCE)
    names = [str(k + 1) for k in range(n_units)]

    pilot = cohort.simulation(plan, horizon, population.take(slice(_PILOT_UNITS))).record(seed)[0]
    refuse_runaway(pilot, names)
    if len(pilot) * n_units / min(n_units, _PILOT_UNITS) > _MOST_EVENTS:
        raise InputError(f"That is over {_MOST_EVENTS:,} events. Take fewer units or less time.")
    events, tally = cohort.simulation(plan, horizon).record(seed)
    refuse_runaway(events, names)
    if tally[:, CUT_SHORT].any():
        raise InputError(f"The plan calls for over {MAX_PLANNED:,} actions. Check its settings.")

    events = first_findings(events)
    actions, units = events["action"], np.array(names)
    labels = np.select(
        [np.isin(actions, (CM, FINDING)), actions == REPLACE], ["CM", "REPLACE"], "PM"
    )
    kinds = np.array(chosen.model.process.pm_types or ("PM",))
    return EventLog.from_arrays(
        np.append(units[events["path"]], units),
        np.append(untied(events), np.full(n_units, horizon)),
        np.append(labels, ["END"] * n_units),
        pm_type=np.append(kinds[np.maximum(actions - FIRST_PM, 0)], [""] * n_units),
        pm_types=chosen.model.process.pm_types or None,
        covariates=pd.DataFrame(dict(covariates), index=names) if covariates else None,
        time_unit=beliefs.time_unit_of(fit),
    )
