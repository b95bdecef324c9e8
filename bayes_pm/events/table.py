"""A source's cells, with what is needed to find a column and to point at a row."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_pm.display import listing, plural, quoted
from bayes_pm.errors import InputError
from bayes_pm.events.options import Reading
from bayes_pm.events.vocabulary import COLUMNS, name_key, tidy, unit_in_header, words

type Mask = NDArray[np.bool_]

SINGLE_UNIT = "1"


def cell_text(cell: Any) -> str:
    """Return a cell as it would be typed: a spreadsheet's 7.0 is 7, a missing value is empty."""
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip()


def as_text(column: pd.Series) -> pd.Series:
    """Return a column as text, empty where a value is missing."""
    if isinstance(column.dtype, pd.StringDtype):
        return column.fillna("")
    if column.dtype == object:
        return column.map(cell_text).astype("str")
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    texts = pd.array([cell_text(cell) for cell in distinct], dtype="str")
    return pd.Series(texts.take(codes), index=column.index)


@dataclass
class Table:
    """Cells under their header, indexed by the line or row on which the user would look."""

    cells: pd.DataFrame
    name: str
    row_word: str
    reading: Reading
    separator: str | None = None
    overlong_rows: Iterable[int] = ()
    used: dict[str, str] = field(default_factory=dict)
    unit_column: str | None = None
    units_row: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def unused(self) -> list[str]:
        """The columns that have no role yet."""
        return [name for name in self.cells if name not in self.used]

    @property
    def overlong(self) -> Mask:
        """Which rows have more cells than the header."""
        return self.cells.index.isin(self.overlong_rows)

    def keep(self, rows: Mask) -> None:
        """Drop every other row."""
        if not rows.all():
            self.cells = self.cells[rows]

    def text(self, column: str) -> pd.Series:
        """Return a column as tidy text."""
        codes, distinct = pd.factorize(as_text(self.cells[column]))
        texts = pd.array([tidy(text) for text in distinct.tolist()], dtype="str")
        return pd.Series(texts.take(codes), index=self.cells.index)

    def unit_names(self) -> pd.Series:
        """Return each row's unit: `SINGLE_UNIT` if the table has no unit column."""
        if self.unit_column is None:
            return pd.Series(SINGLE_UNIT, index=self.cells.index, dtype="str")
        names = self.text(self.unit_column)
        # One empty cell is enough for some programs to write every number as 7.0.
        return names.str.removesuffix(".0") if names.str.fullmatch(r"(\d+\.0)?").all() else names

    def time_unit_of(self, column: str) -> str | None:
        """Return the time unit stated in a column's name or in the row below it."""
        return unit_in_header(column) or unit_in_header(self.units_row.get(column, ""))

    def match(self, name: object) -> str | None:
        """Return the column that the user means by this name, whatever its case and spacing."""
        if (exact := tidy(str(name))) in self.cells:
            return exact
        found = [column for column in self.cells if words(column) == words(exact)]
        found = found or [c for c in self.cells if "".join(words(c)) == "".join(words(exact))]
        return found[0] if len(found) == 1 else None

    def named(self, name: object, option: str) -> str:
        """Take the column that an option names."""
        column = self.match(name)
        if column is None:
            raise InputError(f"{option}={name!r} names no column of {self.name}. {self.choices()}")
        return self.take(column, option)

    def candidates(self, role: str) -> list[str]:
        """Return the unused columns with a usual name for this role."""
        return [column for column in self.unused if name_key(column) in COLUMNS[role]]

    def only(self, candidates: list[str], role: str) -> str | None:
        """Take the one candidate, if any, and refuse to choose among several."""
        if len(candidates) > 1:
            raise InputError(
                f"In {self.name}, {quoted(candidates)} could each be the {role} column. "
                f"Choose one, as in {role}={candidates[0]!r}."
            )
        return self.take(candidates[0], role) if candidates else None

    def find(self, role: str, given: object = None) -> str | None:
        """Take the column for a role: the one named, or else the one with a usual name."""
        if given is not None:
            return self.named(given, role)
        candidates = self.candidates(role)
        exact = [column for column in candidates if name_key(column) == role]
        return self.only(exact or candidates, role)

    def take(self, column: str, role: str) -> str:
        """Record the role of a column."""
        self.used.setdefault(column, role)
        return column

    def choices(self) -> str:
        """Say which columns there are."""
        return f"Its columns are {quoted(self.cells.columns, 20)}."

    def where(self, rows: Mask) -> str:
        """Return ``lines 3, 8 of log.csv``."""
        lines = self.cells.index[rows]
        return (
            f"{self.row_word}{'s' * (len(lines) > 1)} {listing(lines, len(lines))} of {self.name}"
        )

    def refuse(self, rows: Mask, column: str | None, fault: str, remedy: str) -> NoReturn:
        """Raise for the first of these rows, naming its line, unit and value."""
        first = int(np.argmax(rows))
        row = self.cells.iloc[[first]]
        place = f"{self.row_word.capitalize()} {row.index[0]} of {self.name}"
        if not self.row_word:
            place = self.name
        if self.unit_column and (unit := cell_text(row[self.unit_column].iloc[0])):
            place += f", unit {unit!r}"
        if column is not None:
            value = cell_text(row[column].iloc[0])[:60]
            fault = f"{value!r} in column {column!r} {fault}" if value else f"{column!r} is empty"
        others = rows & (np.arange(len(rows)) != first)
        more = f" The same holds for {self.where(others)}." if others.any() else ""
        raise InputError(f"{place}: {fault}. {remedy}{more}")

    def set_aside(self, rows: Mask, column: str | None, fault: str, remedy: str) -> None:
        """Refuse faulty rows or, if the user allows it, drop them and say so."""
        if not rows.any():
            return
        if self.reading.options.bad_rows != "ignore":
            self.refuse(rows, column, fault, f"{remedy}, or give bad_rows='ignore'.")
        cause = fault if column is None else f"{column!r} is empty or {fault}"
        self.reading.notes.ignored.append(
            f"Ignored {plural(int(rows.sum()), 'row')} where {cause}: {self.where(rows)}."
        )
        self.keep(~rows)

    def set_aside_overlong(self) -> None:
        """Deal with the rows whose cells cannot be matched to the header."""
        self.set_aside(
            self.overlong,
            None,
            "there are more cells than the header has names",
            f"Put quotes round any text or number that contains {self.separator!r}",
        )

    def close(self) -> None:
        """Put the use of each column in the account."""
        notes = self.reading.notes
        roles = ", ".join(f"{column!r} as {role}" for column, role in self.used.items())
        notes.read.append(f"Took from {self.name} the columns {roles}.")
        if self.unused:
            notes.ignored.append(f"Ignored the columns {quoted(self.unused, 12)} of {self.name}.")
