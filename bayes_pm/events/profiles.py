"""What a column holds, whatever its name: the evidence for choosing, and for doubting, columns."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_pm.arrays import Floats
from bayes_pm.errors import InputError
from bayes_pm.events import clocks, dates, durations
from bayes_pm.events.account import Notes
from bayes_pm.events.numbers import is_stated, looks_numeric, plain_text
from bayes_pm.events.table import Mask, Table
from bayes_pm.events.vocabulary import label_key

DATES, TIMES_OF_DAY, NUMBERS, LABELS, TEXT, NOTHING = (
    "dates", "times of day", "numbers", "labels", "text", "nothing"
)  # fmt: skip
_SAMPLE_ROWS = 2000
_MOST_LABELS = 60


def holds(table: Table, column: str) -> str:
    """Return what most of a column's cells are. It is judged once, from a sample."""
    if column not in table.contents:
        table.contents[column] = _contents(table, column)
    return table.contents[column]


def _contents(table: Table, column: str) -> str:
    cells = table.cells[column].dropna()
    cells = cells.iloc[:: len(cells) // _SAMPLE_ROWS + 1].drop_duplicates()
    few = len(cells) <= _MOST_LABELS
    cells = cells[is_stated(cells)]
    if cells.empty:
        return NOTHING
    if cells.dtype.kind in "Mm":
        return DATES if cells.dtype.kind == "M" else NUMBERS
    text = plain_text(cells).str.lower()
    if text.str.contains(r"\d").mean() > 0.5:
        if text.str.fullmatch(dates.TIME_OF_DAY).mean() > 0.5:
            return TIMES_OF_DAY
        if (looks_numeric(text) | durations.looks_measured(text)).mean() > 0.5:
            return DATES if clocks.holds_dates(table, column) else NUMBERS
        if dates.looks_dated(text).mean() > 0.5:
            return DATES
    return LABELS if few else TEXT


def unused_holding(table: Table, *contents: str) -> list[str]:
    """Return the columns with no role yet that hold any of these."""
    return [column for column in table.unused if holds(table, column) in contents]


def sample(table: Table) -> Table:
    """Return the rows of the first few units, which is enough to rule most columns out."""
    if len(table) <= _SAMPLE_ROWS:
        return table
    units = table.units.codes
    count = max(int(np.searchsorted(np.bincount(units).cumsum(), _SAMPLE_ROWS)), 1)
    small = replace(table, cells=table.cells.iloc[np.flatnonzero(units < count)[:_SAMPLE_ROWS]])
    small.contents = table.contents
    return small


def has_repeats(table: Table) -> bool:
    """Whether any unit has several rows, without which every column is fixed."""
    return len(table.units.texts) < len(table)


def varying_units(table: Table, column: str, *, blanks_count: bool = False) -> Mask:
    """Return, for each unit, whether its rows differ in a column."""
    rows = np.ones(len(table), dtype=bool) if blanks_count else ~table.blank(column)
    coded = table.coded(column)
    if holds(table, column) == LABELS:  # 'North' and 'NORTH.' are one
        coded = coded.respelt([label_key(text) for text in coded.texts])
    units, values = table.units.codes[rows], coded.codes[rows]
    one_value = np.zeros(len(table.units.texts), dtype=np.intp)
    one_value[units] = values
    return np.bincount(units[values != one_value[units]], minlength=len(one_value)) > 0


def is_fixed(table: Table, column: str) -> bool:
    """Whether a column never changes within a unit."""
    return not any(varying_units(rows, column).any() for rows in (sample(table), table))


def trial_values(table: Table, column: str, *, dayfirst: bool | None = None) -> Floats:
    """Read a column's dates or numbers with no note and no refusal: NaN if that fails.

    `dayfirst` is tried where nothing settles the order of day and month.
    """
    reading, dated = table.reading, holds(table, column) == DATES
    lenient = replace(reading.options, dayfirst=dayfirst, date_format=None)
    for options in (reading.options, lenient):
        trial = replace(table, reading=replace(reading, options=options, notes=Notes(quiet=True)))
        try:
            if dated:
                return dates.read_dates(trial, column)
            if table.cells[column].dtype.kind == "m":
                return (table.cells[column] / pd.Timedelta(days=1)).to_numpy(float)
            return durations.read_lengths(trial, column, table.time_unit_of(column))[0]
        except InputError:
            continue
    return np.full(len(table), np.nan)


def in_time_order(table: Table, times: Floats, **values: Floats | Mask) -> pd.DataFrame:
    """Return unit, time and `values` of the rows that have them all, by unit and time."""
    rows = pd.DataFrame({"unit": table.units.codes, "time": times, **values}, table.cells.index)
    rows = rows.dropna()
    return rows.iloc[np.lexsort([rows[key] for key in (*values, "time", "unit")])]


def steps(rows: pd.DataFrame, column: str) -> pd.Series:
    """Return the change from the row before, in rows sorted by unit: NaN at a unit's first."""
    return rows[column].diff().where(rows["unit"].diff() == 0)
