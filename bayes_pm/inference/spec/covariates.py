"""The units' covariates as a design matrix, and their groups as indices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_pm.errors import InputError
from bayes_pm.events.log import natural_order
from bayes_pm.process.process import identifier

MAX_LEVELS = 30


@dataclass(frozen=True)
class Term:
    """One column of the design: a number less its fleet mean, or a level against the first."""

    name: str
    column: str
    level: str | None = None
    centre: float = 0.0
    size: float = 1.0


def column_of(table: pd.DataFrame, name: str) -> pd.Series:
    """Return a complete covariate; ``"unit"`` is always there."""
    if name not in table:
        if name == "unit":
            return table.index.to_series()
        known = ", ".join(map(repr, table.columns)) or "none"
        raise InputError(
            f"There is no covariate {name!r} (there are: {known}). Give read_log a table of units "
            "with that column, or name it in covariates=[...]."
        )
    missing = table[name].isna() | table[name].isin([np.inf, -np.inf])
    if missing.any():
        raise InputError(f"Unit {missing.idxmax()!r} has no value for {name!r}. Fill it in.")
    return table[name]


def labels_of(values: pd.Series) -> list[str]:
    """Return the values as group labels, so that site 1 and site 1.0 are one."""
    return [value if isinstance(value, str) else f"{value:.15g}" for value in values]


def design_terms(table: pd.DataFrame, columns: Sequence[str]) -> tuple[Term, ...]:
    """Choose the design's columns from the fleet's covariates."""
    terms: list[Term] = []
    for name in columns:
        values = column_of(table, name)
        if values.nunique() < 2:
            raise InputError(f"Every unit has the same {name!r}. Leave it out of covariates.")
        if pd.api.types.is_numeric_dtype(values):
            terms.append(
                Term(f"coef_{identifier(name)}", name, None, values.mean(), values.std(ddof=0))
            )
        elif values.nunique() > MAX_LEVELS:
            raise InputError(f"{name!r} has over {MAX_LEVELS} levels. Pool them with by_group.")
        else:
            levels = natural_order(set(values))[1:]
            terms += [
                Term(f"coef_{identifier(f'{name}_{level}')}", name, level) for level in levels
            ]
    if len({term.name for term in terms}) < len(terms):
        raise InputError(
            "Covariates and their levels must differ in a letter or digit. Rename them."
        )
    return tuple(terms)


def design_matrix(table: pd.DataFrame, terms: Sequence[Term]) -> NDArray[np.float64]:
    """Return a row for each term and a column for each unit of the table."""
    rows = [
        column_of(table, term.column).to_numpy(dtype=float) - term.centre
        if term.level is None
        else (column_of(table, term.column) == term.level).to_numpy(dtype=float)
        for term in terms
    ]
    return np.reshape(rows, (len(terms), len(table)))
