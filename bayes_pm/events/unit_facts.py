"""What is known of each unit apart from its events: dates, age, covariates and gaps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_pm.arrays import Floats
from bayes_pm.errors import InputError
from bayes_pm.events import clocks, columns, labels, spells, unit_columns
from bayes_pm.events.bounds import find_bounds
from bayes_pm.events.covariates import covariate_values
from bayes_pm.events.durations import unit_of
from bayes_pm.events.files import open_table
from bayes_pm.events.numbers import is_stated
from bayes_pm.events.options import Reading, Source, as_list
from bayes_pm.events.table import Table

FACTS = ("installed", "start", "end", "age")


@dataclass(frozen=True)
class UnitFacts:
    """Tables indexed by unit, and the values that options give for units that have none."""

    known: pd.DataFrame
    covariates: pd.DataFrame
    defaults: dict[str, float]
    listed: pd.Index | None


def open_units(source: Source, log: Table) -> Table:
    """Open the table that has a row for each unit."""
    return _open_by_unit(source, "units", FACTS, log.reading, log.units.texts)


def read_unit_facts(
    log_table: Table, time: str, units: Table | None, records: pd.DataFrame
) -> UnitFacts:
    """Gather facts from the table of units, from columns of the log, and from options."""
    options = log_table.reading.options
    tables = [log_table] if units is None else [units, log_table]

    def holder(name: object) -> Table | None:
        return next((t for t in tables if isinstance(name, str) and t.match(name)), None)

    places: dict[str, tuple[Table, str]] = {}
    defaults = {}
    for fact in FACTS:
        given = getattr(options, fact)
        if fact == "start" and log_table.used.get(log_table.match(given) or "") == spells.ROLE:
            continue
        if (table := holder(given)) is not None:
            places[fact] = table, table.named(given, fact)
        elif fact == "end" and given == "last":
            defaults[fact] = records["time"].max()
        elif given is not None:
            defaults[fact] = _option_value(fact, given, tables)
    for fact in FACTS:
        for table in tables if fact == "installed" else tables[:-1]:
            if fact not in places and (column := _usual_column(table, fact)) is not None:
                places[fact] = table, column
    given_by_rows = {"installed": labels.INSTALL, "end": labels.END}
    settled = {*places, *defaults}
    settled |= {fact for fact, kind in given_by_rows.items() if (records["kind"] == kind).any()}
    settled |= {"start"} if records["since"].notna().any() else set()
    for fact, column in find_bounds(log_table, time, settled).items():
        places[fact] = log_table, column

    wanted = [] if units is None else [(units, name) for name in units.unused]
    if options.covariates is not None:
        wanted = [(holder(name) or tables[0], name) for name in as_list(options.covariates)]
    wanted = [(table, table.named(name, "covariates")) for table, name in wanted]

    known = {f: _per_unit(t, c, _fact_values(t, c, f)) for f, (t, c) in places.items()}
    covariates = {c: _per_unit(t, c, covariate_values(t, c)) for t, c in wanted}
    listed = None
    if units is not None:
        unit_columns.check_unit(units)
        listed = units.units.texts
        units.close()
    frame = pd.DataFrame(known).reindex(columns=list(FACTS)).astype(float)
    return UnitFacts(frame, pd.DataFrame(covariates), defaults, listed)


def _usual_column(table: Table, fact: str) -> str | None:
    reading, column = table.reading, table.find(fact)
    if column is None:
        return None
    if fact == "installed" and not reading.dated and clocks.holds_dates(table, column):
        reading.notes.ignored.append(f"The dates in {column!r} have no use, as the log has none.")
        return None
    measured = table.time_unit_of(column) or unit_of(table, column)
    measured = measured or table.cells[column].dtype.kind == "m"
    if fact == "age" and reading.dated and not measured:
        raise InputError(
            f"Column {column!r} of {table.name} does not say what it is measured in. Rename it, "
            f"as in 'age (years)', or give age={column!r} if it is each unit's age in days when "
            "its clock starts."
        )
    return column


def read_gaps(source: Source, names: pd.Index, reading: Reading) -> pd.DataFrame:
    """Return unit, start and end of each stretch without observation, as the source has them."""
    table = _open_by_unit(source, "gaps", ("start", "end"), reading, names)
    table.keep(~table.units.rows(table.units.texts.isin(reading.excluded)))
    found = {role: table.find(role, table.given(role)) for role in ("start", "end")}
    gaps = pd.DataFrame(index=table.cells.index)
    for role, column in found.items():
        if column is None:
            raise InputError(
                f"The gaps need a column {role!r} in {table.name}. {table.choices()} Name it with "
                f"{table.keyword(role, '...')}."
            )
        gaps[role] = _fact_values(table, column, role)
        if (empty := gaps[role].isna().to_numpy()).any():
            table.refuse(empty, column, "", "Give both ends of every gap.")
    unit_columns.check_unit(table)
    gaps["unit"] = table.unit_names()
    faults = {
        "the gap ends before it starts": gaps["end"] < gaps["start"],
        "the log has no such unit": ~gaps["unit"].isin(names),
    }
    for fault, rows in faults.items():
        if rows.any():
            table.refuse(rows.to_numpy(), None, fault, "Correct the row, or remove it.")
    table.close()
    return gaps


def _open_by_unit(
    source: Source, option: str, roles: tuple[str, ...], reading: Reading, known: pd.Index
) -> Table:
    table = open_table(source, ("unit", *roles), reading, option)
    if option == "units":
        columns.reserve_named(table)
    unit_columns.find_unit(table, known)
    if table.unit_column is None and not reading.options.single_unit:
        ids = [name for name in table.unused if name.casefold() in ("id", "name")]
        table.unit_column = table.only(ids, "unit")
    if table.unit_column is None and len(table) > 1 and option == "units":
        raise InputError(
            f"No column of {table.name} has a usual name for the unit. {table.choices()} Name it, "
            f"as in {table.keyword('unit', table.cells.columns[0])}."
        )
    table.set_aside_overlong()
    if table.unit_column and (blank := table.blank(table.unit_column)).any():
        table.refuse(blank, table.unit_column, "names no unit", "Name the unit on every row.")
    return table


def _option_value(fact: str, given: object, tables: list[Table]) -> float:
    reading = tables[0].reading
    table = Table(pd.DataFrame({fact: [given]}), f"The option {fact}=", "", reading)
    value = _read_fact(table, fact, fact)[0]
    if np.isnan(value) or (value < 0 and (fact == "age" or not reading.dated)):
        kind = "a date" if reading.dated and fact != "age" else "a time of zero or more"
        raise InputError(
            f"{fact}={given!r} is neither {kind} nor a column of {tables[0].name}. "
            f"{tables[0].choices()}"
        )
    return float(value)


def _read_fact(table: Table, column: str, fact: str) -> Floats:
    return (clocks.read_spans if fact == "age" else clocks.read_moments)(table, column)


def _fact_values(table: Table, column: str, fact: str) -> Floats:
    reading = table.reading
    values = _read_fact(table, column, fact)
    dated = reading.dated and fact != "age"
    stated = is_stated(table.cells[column])
    if (bad := stated & (np.isnan(values) if dated else ~(values >= 0))).any():
        fault = clocks.unreadable(reading)[0] if dated else "is not a number of zero or more"
        remedy = (
            "Correct it, or leave it empty. Where the log has dates, so must this column; where "
            "it has times, give a time on the same clock or rename the column."
        )
        table.refuse(bad, column, fault, "Correct it." if fact == "age" else remedy)
    if fact == "age":
        reading.notes.assumed.append(
            f"Column {column!r} is each unit's virtual age when its clock starts, in "
            f"{table.time_unit_of(column) or reading.time_unit or 'the unit of the log'}."
        )
    return values


def _per_unit(table: Table, column: str, values: pd.Series | Floats) -> pd.Series:
    """Return the one value that each unit has in a column."""
    series = pd.Series(values, index=table.cells.index)
    grouped = series.groupby(table.unit_names())
    differs = (series.notna() & (series != grouped.transform("first"))).to_numpy()
    if differs.any():
        table.refuse(
            differs, column, "differs from the unit's earlier rows", "Give one value for each unit."
        )
    return grouped.first()
