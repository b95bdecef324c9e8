"""Read a column that describes the units as numbers or as categories."""

import unicodedata

import numpy as np
import pandas as pd

from bayes_pm.arrays import Floats
from bayes_pm.display import listing, quoted
from bayes_pm.events import dates, profiles
from bayes_pm.events.log import DATE_TYPE, calendar_years
from bayes_pm.events.numbers import is_stated, looks_numeric, read_numbers
from bayes_pm.events.table import Table


def covariate_values(table: Table, column: str) -> pd.Series | Floats:
    """Return each row's value. A type that the source declares goes before what cells look like."""
    cells, notes = table.cells[column], table.reading.notes
    text = table.text(column)
    if column in table.categorical:
        return _one_spelling(table, column, text).where(text != "")
    if cells.dtype.kind == "b":
        return cells.to_numpy(float, na_value=np.nan)
    if cells.dtype.kind == "m":
        notes.read.append(f"Covariate {column!r} is in days.")
        return cells / pd.Timedelta(days=1)
    stated = is_stated(cells)
    numeric = looks_numeric(cells)[stated]
    is_code = text.str.match(r"0\d").any()
    if cells.dtype.kind in "iuf" or (numeric.all() and numeric.size and not is_code):
        return read_numbers(table, column)
    if profiles.holds(table, column) == profiles.DATES and not numeric.all():
        return _years(table, column)
    if 2 * numeric.sum() > numeric.size and not is_code:
        notes.doubt(
            f"Covariate {column!r} is a category and not a number, because of "
            f"{quoted(text[stated][~numeric].unique())}. If it is a number, correct those cells."
        )
    return _one_spelling(table, column, text).where(text != "")  # 'NA' may be North America


def _years(table: Table, column: str) -> pd.Series:
    """Return dates as years. One that cannot be read is missing, and a model then asks for it."""
    notes = table.reading.notes
    if table.reading.options.covariates is None:  # nobody asked for it, so it stops no reading
        moments = profiles.trial_values(table, column)
    else:
        moments = dates.read_dates(table, column)
    notes.read.append(f"Covariate {column!r} holds dates, and counts them in years.")
    if (unread := np.isnan(moments) & is_stated(table.cells[column])).any():
        notes.ignored.append(
            f"Left {column!r} unknown on {table.where(unread)}. Write such dates as 2021-04-23."
        )
    return calendar_years(pd.Series(moments.astype(DATE_TYPE), table.cells.index))


def _one_spelling(table: Table, column: str, text: pd.Series) -> pd.Series:
    """Give the categories that differ in case or a full stop their most frequent spelling."""
    usual: dict[str, str] = {}
    respelt = {}
    for level in text.value_counts().sort_index().sort_values(ascending=False, kind="stable").index:
        key = unicodedata.normalize("NFKC", level).casefold().removesuffix(".")
        if usual.setdefault(key, level) != level:
            respelt[level] = usual[key]
    if respelt:
        pairs = listing((f"{old!r} as {new!r}" for old, new in respelt.items()), len(respelt))
        table.reading.notes.merged.append(f"In covariate {column!r}, read {pairs}.")
    return text.replace(respelt)
