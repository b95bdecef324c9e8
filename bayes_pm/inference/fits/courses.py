"""What covariates that change do to simulated units: on average, or step by step."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from bayes_pm.arrays import Floats, Integers
from bayes_pm.errors import InputError
from bayes_pm.events import conditions
from bayes_pm.inference.fits.fit import Fit
from bayes_pm.inference.spec.changes import Changes
from bayes_pm.inference.spec.covariates import design_matrix
from bayes_pm.process.kernels.course import COEFFICIENTS, COVARIATES, FIRST, LAST, OFFSET, Course
from bayes_pm.process.population import Population


def _is_number(value: object) -> bool:
    return isinstance(value, Real | np.bool_) and bool(np.isfinite(float(value)))


def logged_values(fit: Fit, column: str) -> pd.Series:
    """Return the values of a covariate that the fit has learnt from."""
    if column in fit.structure.fleet:
        return fit.structure.fleet[column]
    assert fit.log is not None
    return conditions.in_force(fit.log)[column][conditions.exposed(fit.log)]


def check_values(fit: Fit, given: Mapping[str, Iterable[object]]) -> None:
    """Refuse values of covariates for which the fit has no coefficient."""
    for column, level in {term.column: term.level for term in fit.structure.terms}.items():
        seen = None if level is None or column not in given else logged_values(fit, column)
        levels = [] if seen is None else sorted(seen.unique())
        for value in given.get(column, ()):
            if not (value in levels if levels else _is_number(value)):
                wanted = f"one of {levels}" if levels else "a number"
                raise InputError(f"{column} is {value!r}. Give {wanted}.")


def _coefficients(fit: Fit, draws: Integers) -> Floats:
    return np.column_stack([fit.draws[term.name][draws] for term in fit.structure.terms])


def _changes(fit: Fit) -> Changes:
    assert fit.structure.changes is not None
    return fit.structure.changes


def _factors(fit: Fit, draws: Integers, columns: Collection[str]) -> Floats:
    """The factor of some covariates by draw and pattern, times the season's mean over a year."""
    terms, coefficients = fit.structure.terms, _coefficients(fit, draws)
    factors = np.exp(coefficients * [x.column in columns for x in terms] @ _changes(fit).design)
    if any(term.phase is not None for term in terms):
        year = design_matrix(pd.DataFrame({conditions.SEASON: conditions.MONTHS}), terms)
        factors *= np.exp(coefficients @ year).mean(axis=1, keepdims=True)
    return factors


def fleet_levels(fit: Fit, draws: Integers, given: Collection[str] = ()) -> Floats:
    """Return by draw the log of the mean factor, over the whole log, of all changes not given."""
    changes = _changes(fit)
    exposure, columns = changes.exposure.sum(axis=0), set(changes.logged) - set(given)
    batches = fit.structure.in_batches(len(draws))
    totals = np.concatenate([_factors(fit, draws[some], columns) @ exposure for some in batches])
    return np.log(totals / exposure.sum())


def usual_levels(fit: Fit, draws: Integers, units: Integers) -> Floats:
    """Return the log of the mean factor over the record of each of ``units[d]``, by draw.

    The mean is of the factor and not of the covariates, since failures are in proportion to it.
    A unit that was never watched gets the fleet's.
    """
    changes, parts = _changes(fit), []
    for some in fit.structure.in_batches(len(draws)):
        totals = (changes.exposure @ _factors(fit, draws[some], changes.logged).T).T
        parts.append(np.take_along_axis(totals, units[some], axis=1))
    exposure = changes.exposure.sum(axis=1)[units]
    with np.errstate(invalid="ignore"):
        levels = np.log(np.concatenate(parts) / exposure)
    return (
        levels if exposure.all() else np.where(exposure, levels, fleet_levels(fit, draws)[:, None])
    )


def course_of(
    fit: Fit, draws: Integers, units: Integers, owners: Integers, ends: Floats, design: Floats
) -> Course:
    """Return the course of `known_units` through steps, each with its owner and end.

    ``design``, by term and step, is what the steps add to the units' constant covariates.
    """
    usual = usual_levels(fit, draws, units) if fit.structure.changes else np.zeros(units.shape)
    first, after = (np.searchsorted(owners, units.ravel(), side) for side in ("left", "right"))
    coefficients = np.repeat(_coefficients(fit, draws), units.shape[1], axis=0)
    jobs = np.column_stack([first, after - 1, -usual.ravel(), coefficients])
    return Course(np.ascontiguousarray(np.vstack([ends, design]).T), np.ascontiguousarray(jobs))


def logged_course(fit: Fit, draws: Integers, units: Integers) -> Course:
    """Return the course that the log gives these units, under each draw."""
    owners, ends, patterns = _changes(fit).steps
    everyone = np.tile(units, (len(draws), 1))
    return course_of(fit, draws, everyone, owners, ends, _changes(fit).design[:, patterns])


def is_steady(course: Course) -> bool:
    return bool((course.jobs[:, FIRST] == course.jobs[:, LAST]).all())


def following(population: Population, course: Course) -> Population:
    """Give a population its course or, if nothing changes on that, the same as a multiplier."""
    if not is_steady(course):
        return replace(population, course=course)
    design = course.steps[course.jobs[:, FIRST].astype(np.int64), COVARIATES:]
    level = course.jobs[:, OFFSET] + (course.jobs[:, COEFFICIENTS:] * design).sum(axis=1)
    level = level + population.values.get("log_multiplier", 0.0)
    return replace(population, values={**population.values, "log_multiplier": level})
