"""Where a backtest cuts a log, and how far it looks ahead."""

from __future__ import annotations

import math
from collections.abc import Iterable
from datetime import date

import numpy as np
import pandas as pd

from bayes_pm.arguments import check_positive
from bayes_pm.arrays import Floats
from bayes_pm.decisions.pricing.current_state import in_service, seconds_in
from bayes_pm.display import number, span, two_digits
from bayes_pm.errors import InputError
from bayes_pm.events.log import SECONDS, EventLog

type Cutoff = pd.Timestamp | float
GivenCutoff = str | date | np.datetime64 | float
_WINDOWS = 3  # by default, and as many lie before the first cut-off
_YEAR = 365 * SECONDS["days"]


def on_clocks(log: EventLog, cutoff: Cutoff) -> Floats:
    """Return what each unit's clock shows at the cut-off; it is negative before the unit began."""
    if isinstance(cutoff, pd.Timestamp):
        return ((cutoff - log.units["origin"]) / pd.Timedelta(seconds=seconds_in(log))).to_numpy()
    return np.full(log.n_units, cutoff)


def cutoff_in_words(cutoff: Cutoff) -> str:
    if isinstance(cutoff, pd.Timestamp):
        return f"{cutoff:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
    return number(cutoff, 6)


def choose_windows(
    log: EventLog, cutoffs: GivenCutoff | Iterable[GivenCutoff] | None, horizon: float | None
) -> tuple[list[Cutoff], float]:
    """Return the cut-offs in order and the horizon, checked, with a default for either."""
    if horizon is not None:
        check_positive("horizon", horizon)
    zero = log.units["origin"].min().normalize() if log.dated else 0.0
    first, last = _watched_span(log, zero)
    if cutoffs is not None:
        chosen = _read_cutoffs(log, cutoffs)
        if horizon is None:
            earliest, latest = (_elapsed(log, zero, chosen[k]) for k in (0, -1))
            lengths = [(earliest - first) / _WINDOWS, last - latest]
            horizon = _round_horizon(log, min([n for n in lengths if n > 0] or [last - first]))
        return chosen, float(horizon)
    horizon = horizon or _round_horizon(log, (last - first) / (2 * _WINDOWS))
    if log.dated and horizon >= 1:
        last = math.floor(last)
    times = [last - k * horizon for k in range(_WINDOWS, 0, -1)]
    times = [time for time in times if time - first >= (last - first) / 3]
    if not times:
        raise InputError(
            f"A horizon of {span(horizon, log.time_unit)} leaves too little to fit, as the log "
            f"spans {span(last - first, log.time_unit)}. Shorten it, or give cutoffs."
        )
    if log.dated:
        return [zero + pd.Timedelta(seconds=int(t * seconds_in(log))) for t in times], horizon
    return list(times), float(horizon)


def _elapsed(log: EventLog, zero: Cutoff, cutoff: Cutoff) -> float:
    return float(on_clocks(log, cutoff)[0] - on_clocks(log, zero)[0])


def _watched_span(log: EventLog, zero: Cutoff) -> tuple[float, float]:
    """When watching began, and until when half of the units in service were watched."""
    offsets, rows = -on_clocks(log, zero), log.intervals
    starts = (offsets[rows.unit] + rows.end - rows.width)[rows.scored]
    ends = (offsets + log.units["end"].to_numpy())[in_service(log)]
    return float(starts.min(initial=ends.max())), float(np.quantile(ends, 0.5, method="higher"))


def _round_horizon(log: EventLog, length: float) -> float:
    """Round down: on a calendar to whole days and at most a year, otherwise to two digits."""
    if length <= 0:
        raise InputError("Most units were watched for no time. Give cutoffs and a horizon.")
    if log.dated and length >= 1:
        return float(math.floor(min(length, _YEAR / seconds_in(log))))
    step = 10.0 ** (math.floor(math.log10(length)) - 1)
    return two_digits(math.floor(length / step) * step)


def _read_cutoffs(log: EventLog, given: GivenCutoff | Iterable[GivenCutoff]) -> list[Cutoff]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    cutoffs = [_read_date(value) if log.dated else _read_time(value) for value in values]
    if not cutoffs or len(set(cutoffs)) < len(cutoffs):
        raise InputError("Give one or more cutoffs that all differ, or leave cutoffs out.")
    return sorted(cutoffs)


def _read_date(value: object) -> pd.Timestamp:
    if isinstance(value, str | date | np.datetime64):
        moment = pd.to_datetime(value, format="ISO8601", errors="coerce")
        if pd.notna(moment):
            return moment.tz_localize(None)
    raise InputError(
        f"The log has dates, so a cut-off must be one, not {value!r}. Write it as "
        "year-month-day, as in '2022-01-01'."
    )


def _read_time(value: object) -> float:
    if isinstance(value, str | date | np.datetime64):
        raise InputError(
            f"The log has no dates, so a cut-off cannot be {value!r}. Give a number: a time on "
            "the units' clocks."
        )
    check_positive("A cut-off", value)
    return float(value)  # type: ignore[arg-type]
