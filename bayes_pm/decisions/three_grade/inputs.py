"""The costs, grades and fixed settings of a plan: checked if given, or else read from the log."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.decisions.three_grade.curves import draw_count
from bayes_pm.decisions.three_grade.fitting import CurveFit
from bayes_pm.display import number, plural, quoted
from bayes_pm.errors import InputError
from bayes_pm.events.log import EventLog


def check_setting(name: str, value: float | None) -> None:
    """Refuse a fixed setting that is not positive, or a count that is not whole."""
    if value is None:
        return
    whole = name != "period"
    if np.ndim(value) or not value > 0 or (whole and value != np.floor(value)):
        kind = "whole number" if whole else "number"
        raise InputError(f"{name} must be a positive {kind}, or None to optimise it; got {value}.")


def three_costs(name: str, costs: Sequence[float] | None) -> list[float]:
    """Return three positive costs, from the lowest grade or class to the highest."""
    try:
        values = np.asarray(costs, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (3,) or not np.all(np.isfinite(values) & (values > 0)):
        raise InputError(f"Give {name} as three positive numbers, lowest grade first; got {costs}.")
    return values.tolist()


def graded_pm_types(
    log: EventLog, given: Sequence[str | None] | None
) -> tuple[str | None, ...] | None:
    """Return the log's PM types for grades I, II and III, or None if nothing settles them."""
    if given is None:
        if len(log.pm_types) != 3:
            return None if log.pm_types else (None, None, None)
        done = log.events["pm_type"].value_counts()
        return tuple(sorted(log.pm_types, key=lambda kind: -done.get(kind, 0)))
    types = tuple(None if kind is None else str(kind) for kind in given)
    named = [kind for kind in types if kind is not None]
    if len(types) != 3 or len(set(named)) < len(named) or not set(named) <= set(log.pm_types):
        raise InputError(
            f"pm_types takes three different PM types of the log ({quoted(log.pm_types)}), lowest "
            f"grade first, with None for a grade never done; got {given!r}."
        )
    return types


def logged_pm_costs(
    log: EventLog, types: Sequence[str | None] | None, notes: list[str]
) -> list[float]:
    """Return the mean logged cost of each grade, and note what it rests on."""
    events = log.events
    costs = [events.loc[events["pm_type"] == kind, "cost"] for kind in types or [None]]
    means = [float(cost.mean()) for cost in costs]
    if not all(mean > 0 for mean in means):
        raise InputError(
            "The log does not give a cost for each of three grades of PM. "
            "Give pm_costs=(type I, type II, type III), each for one unit."
        )
    sources = (f"{number(cost.mean())} from {plural(cost.count(), 'order')}" for cost in costs)
    note = f"PM costs are the log's means: {', '.join(sources)}."
    if blank := sum(int(cost.isna().sum()) for cost in costs):
        note += f" {plural(blank, 'order')} with no cost did not count."
    notes.append(note)
    return means


def logged_repair_costs(fit: CurveFit, rng: np.random.Generator) -> list[Floats | float]:
    """Return each class's mean cost; for a posterior, gamma draws with its standard error."""
    costs = fit.classes.failures.groupby("failure_class")["cost"]
    size = draw_count(fit.curves.minor)
    return [
        rng.gamma((mean / error) ** 2, error**2 / mean, size) if size > 1 and error > 0 else mean
        for mean, error in zip(costs.mean(), costs.sem(), strict=True)
    ]
