"""Lengths of time whose cells carry their unit: ``26.0 Hrs``, ``2d 4h``, ``211:08:29``."""

import re

import numpy as np
import pandas as pd

from bayes_pm.arrays import Floats
from bayes_pm.events.log import SECONDS
from bayes_pm.events.numbers import parse_numbers, plain_text, read_numbers
from bayes_pm.events.table import Mask, Table
from bayes_pm.events.vocabulary import TIME_UNITS, conversion

_SAMPLE_ROWS = 1000
_UNITS = TIME_UNITS | {"std": "hours", "stunden": "hours", "tage": "days", "mi": "miles"}
_WORD = "|".join(sorted(_UNITS, key=len, reverse=True))
_SINGLE = rf"([-+]?[\d.,' ]*\d) ?({_WORD})\.?"
_PART = rf"(\d+(?:[.,]\d+)?) ?({_WORD}|m)"
_CLOCK = r"(?:(\d+) ?(?:days?|d),? )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?: ?h)?"
_COMPOUND = rf"{_PART}(,? ?{_PART})+|p(\d+d)?(t(\d+h)?(\d+m)?([\d.]+s)?)|p\d+d"


def looks_measured(cells: pd.Series) -> Mask:
    """Which cells are an amount with its unit."""
    if cells.dtype.kind != "O":
        return np.zeros(len(cells), dtype=bool)
    pattern = f"({_SINGLE})|({_CLOCK})|({_COMPOUND})"
    return plain_text(cells).str.lower().str.fullmatch(pattern).to_numpy()


def unit_of(table: Table, column: str) -> str | None:
    """Return the unit that most of a column's first cells with one carry."""
    sample = table.cells[column].dropna().iloc[:_SAMPLE_ROWS]
    units = _units(plain_text(sample[looks_measured(sample)]).str.lower())
    return units.mode().iloc[0] if len(units) else None


def _units(text: pd.Series) -> pd.Series:
    word = text.str.replace(f"^{_SINGLE}$", r"\2", regex=True)
    return word.map(_UNITS).astype("str").fillna("hours")


def read_lengths(table: Table, column: str, unit: str | None) -> tuple[Floats, str | None]:
    """Return a column's amounts and their unit: `unit`, or else the one usual in its cells.

    NaN marks a cell that is no amount, or whose unit is not known or cannot be converted.
    """
    values = read_numbers(table, column)
    measured = np.isnan(values)
    measured[measured] = looks_measured(table.cells.loc[measured, column])
    if not measured.any():
        return values, unit
    text = plain_text(table.cells[column]).str.lower().where(measured, "")
    units = _units(text[measured])
    if unit is None and units.nunique() > 1:
        values[:] = np.nan  # a bare number could be in any of them
    unit = unit or units.mode().iloc[0]

    single = text.str.fullmatch(_SINGLE).to_numpy()
    digits = text.where(single, "").str.replace(f"^{_SINGLE}$", r"\1", regex=True)
    amounts = parse_numbers(table, column, digits)
    others = text[measured & ~single]
    amounts[measured & ~single] = others.map({cell: _hours(cell) for cell in others.unique()})
    factors = {name: conversion(name, unit) or np.nan for name in units.unique()}
    values[measured] = amounts[measured] * units.map(factors).to_numpy(float)
    if others.str.fullmatch(r"\d+:\d\d").any():
        table.reading.notes.assumed.append(f"In {column!r}, 1:30 is an hour and a half.")
    return values, unit


def _hours(cell: str) -> float:
    if clock := re.fullmatch(_CLOCK, cell):
        parts = list(zip(clock.groups("0"), ("d", "h", "m", "s"), strict=True))
    else:
        parts = re.findall(_PART, cell)
    seconds = (
        float(amount.replace(",", ".")) * SECONDS.get(_UNITS.get(word, "minutes"), np.nan)
        for amount, word in parts
    )
    return sum(seconds) / SECONDS["hours"]
