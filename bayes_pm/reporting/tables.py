"""A result's table, and its text as CSV and Markdown, with the user's text kept as text."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from bayes_pm.decisions.pricing.evaluation import Evaluation
from bayes_pm.display import Displayable, number, per
from bayes_pm.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MARKUP = re.compile(r"[\\`*_\[\]<>|$&~]")
_FORMATTED = re.compile(r"-?([\d,]+\.\d+|inf)|nan")


def find_table(result: Any) -> pd.DataFrame | pd.Series | None:
    """Return a result's main table, if it has one."""
    if isinstance(result, pd.DataFrame | pd.Series):
        return result
    for name in ("table", "summary", "to_frame", "_display_table"):
        if hasattr(result, name):
            table = getattr(result, name)
            return table() if callable(table) else table
    return None


def table_of(result: Any) -> pd.DataFrame:
    """Return a result's main table, with a meaningful index turned into columns."""
    if (table := find_table(result)) is None:
        raise InputError(f"{type(result).__name__} has no table. Export a result or a DataFrame.")
    table = pd.DataFrame(table)
    if table.index.names == [None] and table.index.dtype.kind == "i":
        return table.reset_index(drop=True)
    return table.reset_index(
        names=[name or "" for name in table.index.names], allow_duplicates=True
    )


def table_for_reading(result: Any) -> pd.DataFrame:
    """Return every row of a result's table, but only the columns that printing it shows."""
    if isinstance(result, Evaluation):
        return _figures_of(result)
    table = table_of(result)
    if not isinstance(result, Displayable) or (printed := result._display_table()) is None:
        return table
    shown = table_of(printed)
    whole = len(shown) == len(table) or not set(shown) <= set(table)
    return shown if whole else table[list(shown)]


def _figures_of(result: Evaluation) -> pd.DataFrame:
    """One row would be far wider than a page, so a policy's figures go down it."""
    (low, high), unit = result.cost_interval, result.time_unit
    figures = {
        "Policy": result.policy.in_words(unit),
        f"Expected cost {per(unit)}": cell_text(result.cost_rate),
        f"{100 * result.ci_prob:g}% interval": f"{cell_text(low)} to {cell_text(high)}",
        "Monte Carlo error": number(result.mc_error, 2),
        f"Failures {per(unit)}": cell_text(result.failure_rate),
    }
    if result.total_cost < math.inf:
        figures["Total cost"] = cell_text(result.total_cost)
    if result.availability < 1:
        figures["Availability"] = cell_text(result.availability)
    rows = [*figures.items(), *(("Warning", warning) for warning in result.warnings)]
    return pd.DataFrame(rows, columns=["Figure", "Value"])


def cell_text(value: Any) -> str:
    """Write one cell for reading."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        return number(float(value), 4).replace("inf", "∞")
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    return " ".join(str(value).split())


def is_numeric(table: pd.DataFrame) -> list[bool]:
    """Say which columns hold numbers, be they formatted already."""
    return [
        column.dtype.kind in "iuf"
        or (len(column) > 0 and all(map(_FORMATTED.fullmatch, map(str, column))))
        for _, column in table.items()
    ]


def text_rows(table: pd.DataFrame) -> list[list[str]]:
    """Return the header and each row as text, not yet escaped."""
    rows = [table.columns, *table.itertuples(index=False)]
    return [[cell_text(value) for value in row] for row in rows]


def to_csv(table: pd.DataFrame) -> str:
    def defused(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{value}" if is_formula else value

    return table.map(defused).rename(columns=defused).to_csv(index=False, lineterminator="\n")


def to_markdown(table: pd.DataFrame) -> str:
    header, *rows = ([_MARKUP.sub(r"\\\g<0>", cell) for cell in row] for row in text_rows(table))
    rule = ["--:" if numeric else ":--" for numeric in is_numeric(table)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))
