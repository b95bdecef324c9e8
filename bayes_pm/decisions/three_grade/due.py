"""When each unit's next PM of each grade falls due."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_pm.arrays import Floats
from bayes_pm.decisions.three_grade.cost_rates import COUNTED, GRADES
from bayes_pm.decisions.three_grade.curves import Curve, central_interval, draw_count
from bayes_pm.decisions.three_grade.fitting import CurveFit
from bayes_pm.errors import InputError
from bayes_pm.events.log import EventLog

_FEWEST_PATHS = 4000
_TIMES = ["counted_from", "due", "due_low", "due_high"]


def due_table(
    fit: CurveFit,
    settings: Sequence[float],
    pm_types: Sequence[str | None],
    ci_prob: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return one row for each unit and grade, as `Plan.due_dates` describes."""
    log, failures = fit.classes.log, fit.classes.failures
    events, ends = log.events, log.units["end"]
    rows = {}
    for place, (grade, setting) in enumerate(zip(GRADES, settings, strict=True)):
        # A PM does the work of the grades below it too.
        done = events[events["pm_type"].isin([kind for kind in pm_types[place:] if kind])]
        last = done.groupby("unit")["time"].max().reindex(ends.index, fill_value=0.0)
        counted = COUNTED[grade]
        recent = failures["time"].to_numpy() > last[failures["unit"]].to_numpy()
        since = failures[recent & (failures["failure_class"] == counted)]
        times_by_unit = {unit: times.to_numpy() for unit, times in since.groupby("unit")["time"]}
        for unit, end in ends.items():
            times = times_by_unit.get(unit, ())
            if counted is None or math.isinf(setting):
                due = np.array([last[unit] + setting])
            elif len(times) >= setting:
                due = np.array([times[int(setting) - 1]])
            else:
                due = _time_of_failure(getattr(fit.curves, counted), end, setting - len(times), rng)
            low, median, high = central_interval(due, ci_prob)
            count = len(times) if counted else None
            rows[unit, grade] = (count, median <= end, last[unit], median, low, high)

    table = pd.DataFrame(
        [(unit, grade, *rows[unit, grade]) for unit in ends.index for grade in GRADES],
        columns=["unit", "grade", "failures_since", "overdue", *_TIMES],
    ).astype({"failures_since": "Int64"})
    if log.dated:
        for column in _TIMES:
            dates = map(lambda unit, time: _date(log, unit, time), table["unit"], table[column])
            table[column] = pd.Series(dates, dtype="datetime64[s]")
    return table


def _time_of_failure(curve: Curve, age: float, ahead: float, rng: np.random.Generator) -> Floats:
    """Draw the age at which a unit now of `age` has had `ahead` more failures."""
    draws = draw_count(curve)
    hazard = rng.gamma(ahead, size=(math.ceil(_FEWEST_PATHS / draws), draws))
    return curve.inverse(curve(age) + hazard).ravel()


def _date(log: EventLog, unit: str, time: float) -> pd.Timestamp:
    try:
        return log.to_date(unit, time)
    except InputError:
        # The time is infinite, or beyond any calendar.
        return pd.NaT
