"""One table of events becomes records: unit, time, kind, PM type, cost and downtime."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from bayes_pm.arrays import Floats
from bayes_pm.display import plural
from bayes_pm.errors import InputError
from bayes_pm.events import clocks, columns, labels
from bayes_pm.events.numbers import is_stated, read_numbers
from bayes_pm.events.table import Table
from bayes_pm.events.vocabulary import BETWEEN_NAMES, name_key, standard_unit


def read_records(table: Table, default_kind: int | None) -> pd.DataFrame:
    """Return the table's records, indexed by line. Those of no interest leave the table too.

    `default_kind` is what every row is, if the table has no event column. The unit is added
    later, by `columns.checked_unit_names`.
    """
    reading, options = table.reading, table.reading.options
    second = default_kind == labels.PM
    own = partial(columns.own_name, table, lenient=second)
    columns.reserve_named(table, lenient=second)
    columns.find_unit(table, lenient=second)
    time = columns.find_time(table, own(options.time))
    event = None
    if not options.failures_only:
        event = columns.find_event(table, own(options.event), required=default_kind is None)
    pm_type = table.find("pm_type", own(options.pm_type))
    if second and event is None and pm_type is None:
        pm_type = table.only(table.candidates("event"), "pm_type")
    costs = columns.find_costs(table, lenient=second)
    downtime = table.find("downtime", own(options.downtime))

    if event is None:
        records = pd.DataFrame({"kind": default_kind, "pm_type": "PM"}, index=table.cells.index)
        reading.notes.read.append(f"Took every row of {table.name} as {'PM' if second else 'CM'}.")
    else:
        if options.other != "ignore" and options.bad_rows != "ignore":
            table.set_aside_overlong()
        records = labels.classify(table, event)
    if pm_type is not None and pm_type != event:
        named = table.text(pm_type).where(records["kind"] == labels.PM, "")
        named = named.map(labels.pm_type_names(named.unique().tolist())).where(named != "")
        records["pm_type"] = named.astype("str").fillna(records["pm_type"])

    between = options.time_between or (
        options.time_between is None and name_key(time) in BETWEEN_NAMES
    )
    if between:
        records["time"] = _running_times(table, time)
    named_units = pd.Index(table.unit_names().unique())
    table.keep((records["kind"] != labels.IGNORED).to_numpy())
    table.set_aside_overlong()
    if table.unit_column is not None:
        nameless = (table.text(table.unit_column) == "").to_numpy()
        table.set_aside(nameless, table.unit_column, "names no unit", "Name the unit on every row")
    if not between and len(table):
        records["time"] = _times(table, time)
    reading.emptied |= set(named_units.difference(["", *table.unit_names().unique()]))
    records = records.reindex(table.cells.index, columns=["time", "kind", "pm_type"])
    records["cost"] = _optional(table, "cost", costs, _total_cost)
    records["downtime"] = _optional(table, "downtime", [downtime] if downtime else [], _downtime)
    return records


def _times(table: Table, column: str) -> pd.Series:
    clocks.settle_clock(table, column)
    times = pd.Series(clocks.read_moments(table, column), index=table.cells.index)
    table.set_aside(times.isna().to_numpy(), column, *clocks.unreadable(table.reading))
    if not table.reading.dated:
        times = times.dropna()
        remedy = "Count time from when the unit was new or first seen"
        table.set_aside((times < 0).to_numpy(), column, "is a negative time", remedy)
        clocks.doubt_plain_times(table, column, times.to_numpy())
    return times


def _running_times(table: Table, column: str) -> pd.Series:
    """Add up the times between records. No row can be spared: all later times rest on it."""
    reading = table.reading
    clocks.settle_clock(table, column)
    if reading.dated or reading.options.pm_table is not None:
        raise InputError(
            "Times between records must be numbers in a single table. Give cumulative times, "
            "and time_between=False."
        )
    steps = clocks.read_spans(table, column)
    units = table.unit_names()
    faults = {
        column: (~(steps >= 0) | table.overlong, "is not a time of zero or more"),
        table.unit_column: (np.asarray(units == ""), "names no unit"),
    }
    for name, (rows, fault) in faults.items():
        if rows.any():
            table.refuse(rows, name, fault, "Mend it: the unit's later times depend on it.")
    reading.notes.assumed.append(
        f"Column {column!r} holds the time since the unit's previous row, in the order of the "
        "file. If it is cumulative, give time_between=False."
    )
    # Rounding keeps 0.1 + 0.2 from passing an end at 0.3.
    totals = pd.Series(steps, index=table.cells.index).groupby(units).cumsum()
    scale = 10.0 ** (14 - np.ceil(np.log10(totals.where(totals > 0, 1.0)))).clip(0, 22)
    return (totals * scale).round() / scale


def _optional(
    table: Table, role: str, names: list[str], read: Callable[[Table, list[str]], Floats]
) -> Floats:
    """Read amounts. A column that nobody asked for must not keep the events from being read."""
    options = table.reading.options
    if names:
        try:
            return read(table, names)
        except InputError as error:
            if getattr(options, role) is not None or not options.downtime_ages:
                raise
            table.reading.notes.ignored.append(f"Left every {role} unknown. {error}")
            for name in names:
                del table.used[name]
    return np.full(len(table), np.nan)


def _check_amounts(table: Table, column: str, values: Floats) -> Floats:
    missing = np.isnan(values)
    unreadable = missing.copy()
    unreadable[missing] = is_stated(table.cells.loc[missing, column])
    if unreadable.any():
        table.refuse(unreadable, column, "is not a number", "Write a plain number, or nothing.")
    return values


def _total_cost(table: Table, names: list[str]) -> Floats:
    parts = {n: _check_amounts(table, n, read_numbers(table, n, money=True)) for n in names}
    total = pd.DataFrame(parts).sum(axis=1, min_count=1).to_numpy()
    if (credit := total < 0).any():
        table.reading.notes.assumed.append(
            f"Kept {plural(int(credit.sum()), 'negative cost')} as credits: {table.where(credit)}."
        )
    return total


def _downtime(table: Table, names: list[str]) -> Floats:
    reading, (column,) = table.reading, names
    unit = standard_unit(reading.options.downtime_unit)
    stated = unit or table.time_unit_of(column) or table.cells[column].dtype.kind == "m"
    if not stated and reading.dated and not reading.options.downtime_ages:
        raise InputError(f"Say what {column!r} is measured in, as in downtime_unit='hours'.")
    if reading.options.downtime_ages and unit is None and table.cells[column].dtype.kind != "m":
        # It only grades failures then, for which the user's own unit serves best.
        values = read_numbers(table, column)
        reading.notes.read.append(f"Kept the downtime as {column!r} gives it, unconverted.")
    else:
        values = clocks.read_spans(table, column, unit)
    if (negative := values < 0).any():
        table.refuse(negative, column, "is a negative downtime", "Correct it, or leave it empty.")
    return _check_amounts(table, column, values)
