"""From a fit's draws to units that the simulator can run: those of the log, or new ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_pm.arrays import Floats, Integers
from bayes_pm.errors import InputError
from bayes_pm.inference.fits.courses import check_values, fleet_levels, usual_levels
from bayes_pm.inference.fits.fit import Fit
from bayes_pm.inference.spec import links
from bayes_pm.inference.spec.covariates import design_matrix, labels_of
from bayes_pm.process.compiled.quantiles import SCORES
from bayes_pm.process.population import Population

_RECENT = 3  # periods


def _usual_swing(fit: Fit) -> float:
    """The mean factor of the log's last periods, about which future ones are drawn.

    It is near 1, unless the fleet has changed for good, or a prior holds its rate of failure down.
    """
    sd, scores = fit.draws["swing_sd"][:, None], fit.draws["swing_score"][:, -_RECENT:]
    return float(np.exp(sd * (scores - sd / 2)).mean())


def _population(
    fit: Fit,
    values: Mapping[str, Floats],
    derived: Mapping[str, Any],
    units: Integers,
    usual: Floats | None,
) -> Population:
    def by_job(array: Any, by_unit: bool = False) -> Floats:
        if by_unit:
            return np.take_along_axis(np.atleast_2d(array), units, axis=1).ravel()
        return np.repeat(np.broadcast_to(array, len(units)), units.shape[1])

    structure, jobs, scatter = fit.structure, {}, {}
    for name in structure.kinds:
        if structure.levels.get(name) != "action":
            jobs[name] = by_job(derived[name], name in structure.levels)
        elif name in structure.parameters:
            bounds, spread = structure.parameters[name].bounds, values[f"{name}_spread"]
            jobs[name] = by_job(links.centre_of(bounds, values[name], spread, links.NUMPY))
            scatter[name] = links.inverse_link(bounds, SCORES, links.NUMPY), by_job(spread)
        else:
            jobs[name] = by_job(0.0)
            scatter[name] = structure.data()[f"{name}_table"], by_job(1.0)
    if "log_multiplier" in derived:
        jobs["log_multiplier"] = by_job(derived["log_multiplier"], True)
    if usual is not None:
        jobs["log_multiplier"] = jobs.get("log_multiplier", 0.0) + usual.ravel()
    if structure.calendar and fit.method != "prior":
        level = by_job(np.log(_usual_swing(fit)))
        jobs["log_multiplier"] = jobs.get("log_multiplier", 0.0) + level
    period = structure.calendar.length if structure.calendar else np.inf
    return Population(structure.model.process, jobs, scatter, period, units.shape[1])


def units_differ(fit: Fit) -> bool:
    """Whether two new units of the fleet may have different parameters."""
    levels, changes = fit.structure.levels, fit.structure.changes
    by_unit = any(level == "unit" and name != "initial_age" for name, level in levels.items())
    return by_unit or bool(changes and changes.logged)


def known_units(fit: Fit, draws: Integers, units: Integers) -> Population:
    """Return the log's units ``units[d]`` under draw ``draws[d]``, as jobs in that order.

    Covariates that change count by their `usual_levels`, until the jobs are given a course.
    """
    structure, values = fit.structure, fit.at(draws)
    usual = usual_levels(fit, draws, units) if structure.changes else None
    return _population(fit, values, structure.derive(values, structure.unit_data()), units, usual)


def initial_ages(fit: Fit, draw: int) -> Floats:
    """Return each unit's age at time 0 under one draw."""
    ages = fit.structure.derive(fit.at(draw), fit.structure.unit_data()).get("initial_age", 0.0)
    return np.broadcast_to(ages, len(fit.structure.fleet))


def describers(fit: Fit) -> tuple[set[str], set[str]]:
    """Return the covariates that describe a new unit: those it needs, and those it may have."""
    structure = fit.structure
    groups = {v.group for v in structure.varying.values() if v.group not in (None, "unit")}
    changing = structure.changes.logged if structure.changes else ()
    needed = {term.column for term in structure.terms if term.column in structure.fleet}
    return needed, {*map(str, groups), *changing}


def new_units(
    fit: Fit, draws: Integers, count: int, covariates: Mapping[str, Any], rng: np.random.Generator
) -> Population:
    """Return ``count`` units that the log has not seen, under each draw.

    A group that is not given, or that the log does not have, is a new one. A covariate that
    changes in the log stays at the value given or, with none, counts as it did over the fleet.
    """
    structure, values = fit.structure, fit.at(draws)
    needed, groups = describers(fit)
    if not needed <= set(covariates) <= needed | groups:
        raise InputError(
            f"Describe the new unit by {sorted(needed) or 'an empty mapping'}"
            + (f", and optionally {sorted(groups)}" if groups else "")
            + f", not by {sorted(covariates)}."
        )
    table = pd.DataFrame(dict(covariates), index=["new"])
    check_values(fit, {name: [value] for name, value in covariates.items()})

    # A new unit is followed from new, so the fleet's initial ages play no part.
    data = {k: v for k, v in structure.unit_data().items() if k not in ("known_age", "age_unknown")}
    if not covariates.keys().isdisjoint(term.column for term in structure.terms):
        data["design"] = np.repeat(design_matrix(table, structure.terms), count, axis=1)
    values["frailty_score"] = rng.normal(size=(len(draws), count))
    for name, varying in structure.varying.items():
        if varying.group is None:
            continue
        levels = list(structure.coords[structure.latents[f"{name}_score"].dims[0]])
        label = labels_of(table[varying.group])[0] if varying.group in table else None
        if label in levels:
            data[f"{name}_index"] = np.full(count, levels.index(label))
        else:
            data[f"{name}_index"] = np.arange(count)
            values[f"{name}_score"] = rng.normal(size=(len(draws), count))
    units = np.tile(np.arange(count), (len(draws), 1))
    usual = np.repeat(fleet_levels(fit, draws, covariates), count) if structure.changes else None
    return _population(fit, values, structure.derive(values, data), units, usual)
