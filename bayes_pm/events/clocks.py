"""Decide whether a column holds times or dates, and read it on the log's clock."""

import pandas as pd

from bayes_pm.arrays import Floats
from bayes_pm.errors import InputError
from bayes_pm.events import dates, durations
from bayes_pm.events.log import SECONDS
from bayes_pm.events.numbers import looks_numeric
from bayes_pm.events.options import Reading
from bayes_pm.events.table import Table
from bayes_pm.events.vocabulary import DATE_WORDS, conversion, name_key, standard_unit, words

_SAMPLE_ROWS = 1000


def settle_clock(table: Table, column: str) -> None:
    """Let the first table of records decide whether the log is dated, and its time unit."""
    reading = table.reading
    if reading.dated is not None:
        return
    form, given = reading.options.date_format, standard_unit(reading.options.time_unit)
    if form is not None and "%" not in form and form not in ("excel", "unix"):
        raise InputError(
            f"date_format= must be 'excel', 'unix' or a pattern like '%d/%m/%Y', not {form!r}."
        )
    reading.dated = form is not None or holds_dates(table, column, given)
    if reading.dated and given not in (None, "days"):
        raise InputError(f"A log of dates is kept in days. Leave out time_unit={given!r}.")
    if reading.dated:
        reading.time_unit = "days"
    elif table.cells[column].dtype.kind == "m":
        reading.time_unit = given or "days"
    else:
        reading.time_unit = given or table.time_unit_of(column) or durations.unit_of(table, column)


def holds_dates(table: Table, column: str, time_unit: str | None = None) -> bool:
    """Whether a column holds dates. Numbers with a `time_unit` never are."""
    cells = table.cells[column].dropna()
    if cells.dtype.kind in "Mm" or cells.empty:
        return cells.dtype.kind == "M"
    sample = cells.iloc[:: len(cells) // _SAMPLE_ROWS + 1]
    measured = durations.looks_measured(sample)
    if (dates.looks_dated(sample) & ~measured).sum() > (looks_numeric(sample) | measured).sum():
        return True
    if time_unit is not None:
        return False
    if not DATE_WORDS.isdisjoint(words(column)) or name_key(column).endswith(("date", "datum")):
        return True
    eight_digits = sample.astype("str").str.fullmatch(r"\d{8}(\.0)?").all()
    return bool(eight_digits and dates.are_yyyymmdd(sample.to_numpy(float)).all())


def read_moments(table: Table, column: str) -> Floats:
    """Return dates or times, whichever the log has. NaN marks a cell that is neither."""
    return dates.read_dates(table, column) if table.reading.dated else read_spans(table, column)


def unreadable(reading: Reading) -> tuple[str, str]:
    """Return the fault and the remedy for a cell that `read_moments` could not read."""
    if reading.dated:
        return (
            "is not a date between 1901 and 2199",
            "Write a date such as 2021-04-23, describe the spelling with date_format=",
        )
    return "is not a number, as the log's times are", "Write a plain number"


def read_spans(table: Table, column: str, unit: str | None = None) -> Floats:
    """Return lengths of time in the log's unit, converted from `unit` or from the header's."""
    reading, cells = table.reading, table.cells[column]
    if cells.dtype.kind == "m":
        values, unit = (cells / pd.Timedelta(seconds=1)).to_numpy(float), "seconds"
    else:
        # For the log's own times, time_unit= overrules the header.
        overruled = table.used.get(column) == "time" and reading.options.time_unit is not None
        unit = unit or (reading.time_unit if overruled else table.time_unit_of(column))
        values, unit = durations.read_lengths(table, column, unit)
    if unit is None or unit == reading.time_unit:
        return values
    factor = conversion(unit, reading.time_unit)
    if factor is None:
        raise InputError(
            f"Column {column!r} of {table.name} is in {unit}, which cannot be converted to the "
            f"log's time unit ({reading.time_unit or 'not stated'}). Convert the column, or give "
            f"time_unit= as one of {', '.join(SECONDS)}."
        )
    reading.notes.read.append(f"Converted {column!r} from {unit} to {reading.time_unit}.")
    return values * factor


def doubt_plain_times(table: Table, column: str, times: Floats) -> None:
    """Warn where times with no unit are huddled where dates stored as numbers would be."""
    if table.reading.time_unit is not None or len(times) < 5 or times.min() < 0.75 * times.max():
        return
    for form, (low, high) in {"excel": (dates.EXCEL_1970, 55_000), "unix": (5e8, 2.5e9)}.items():
        if low <= times.min() and times.max() <= high:
            table.reading.notes.doubt(
                f"Column {column!r} was read as time since new, but its values look like dates. "
                f"If they are, give date_format={form!r}; if not, give time_unit=."
            )
