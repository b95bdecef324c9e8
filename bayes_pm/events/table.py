"""A source's cells, with what is needed to find a column and to point at a row."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_pm.display import listing, plural, quoted
from bayes_pm.errors import InputError
from bayes_pm.events.options import OWN_COLUMNS, Reading, as_list
from bayes_pm.events.vocabulary import COLUMNS, name_key, tidy, unit_in_header, words

type Mask = NDArray[np.bool_]

SINGLE_UNIT = "1"
IGNORED_COLUMN = "nothing"  # the role of the columns in ignore_columns=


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


def is_much(lost: int, total: int) -> bool:
    """Whether so many faulty rows point to a misread table, and not to a few slips."""
    return lost > max(1, total / 5)


@dataclass(frozen=True)
class Coded:
    """A column as its distinct texts and each row's position among them."""

    codes: NDArray[np.intp]
    texts: pd.Index

    def rows(self, chosen: Sequence[bool] | Mask) -> Mask:
        """Return the rows that hold any of the chosen texts."""
        return np.asarray(chosen, dtype=bool)[self.codes]

    def of_rows(self, rows: Mask) -> "Coded":
        """Return the column of these rows, without the texts that only others hold."""
        codes, present = pd.factorize(self.codes[rows])
        return Coded(codes, self.texts[present])

    def respelt(self, texts: Sequence[str] | pd.Index) -> "Coded":
        """Return the column with each text replaced. Some may become the same."""
        codes, distinct = pd.factorize(pd.Index(texts, dtype="str"))
        return Coded(codes[self.codes], distinct)


@dataclass
class Table:
    """Cells under their header, indexed by the line or row on which the user would look.

    Attributes
    ----------
    option : str or None
        The option that gave the table. None for the log itself.
    categorical : set of str
        The columns that their source declares to be categories.
    spanned : dict
        For each column, the rows that only show the value of a merged cell above.
    dates_from_1904 : bool
        Whether the workbook counts its serial dates from 1904.
    lines : Series or None
        Each row's line, where a line of the source has become several rows.
    contents : dict
        What each column holds, as far as `profiles.holds` has looked.
    """

    cells: pd.DataFrame
    name: str
    row_word: str
    reading: Reading
    separator: str | None = None
    overlong_rows: Iterable[int] = ()
    used: dict[str, str] = field(default_factory=dict)
    unit_column: str | None = None
    units_row: dict[str, str] = field(default_factory=dict)
    option: str | None = None
    categorical: set[str] = field(default_factory=set)
    spanned: dict[str, list[int]] = field(default_factory=dict)
    dates_from_1904: bool = False
    lines: pd.Series | None = None
    contents: dict[str, str] = field(default_factory=dict, init=False)
    _coded: dict[str, Coded] = field(default_factory=dict, init=False)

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
            self._coded = {name: coded.of_rows(rows) for name, coded in self._coded.items()}

    def put(self, column: str, cells: pd.Series) -> None:
        """Add a column, or give it other cells."""
        self.cells = self.cells.assign(**{column: cells})
        self._coded.pop(column, None)
        self.contents.pop(column, None)

    def coded(self, column: str) -> Coded:
        """Return a column by its distinct tidy texts. This is worked out once."""
        if column not in self._coded:
            coded = Coded(*pd.factorize(as_text(self.cells[column])))
            if coded.texts.str.contains(r"[^ -~]|  ").any():
                coded = coded.respelt([tidy(text) for text in coded.texts.tolist()])
            self._coded[column] = coded
        return self._coded[column]

    def text(self, column: str) -> pd.Series:
        """Return a column as tidy text."""
        return self._spelt_out(self.coded(column))

    def blank(self, column: str) -> Mask:
        """Return which cells of a column are empty."""
        coded = self.coded(column)
        return coded.rows(coded.texts == "")

    def names_in(self, column: str | None) -> Coded:
        """Return a column as names of units: `SINGLE_UNIT` if there is no column."""
        if column is None:
            return Coded(np.zeros(len(self), np.intp), pd.Index([SINGLE_UNIT][: len(self)]))
        names = self.coded(column)
        # One empty cell is enough for some programs to write every number as 7.0.
        floats = names.texts.str.fullmatch(r"(\d+\.0)?").all()
        return Coded(names.codes, names.texts.str.removesuffix(".0")) if floats else names

    @property
    def units(self) -> Coded:
        """Each row's unit."""
        return self.names_in(self.unit_column)

    def unit_names(self) -> pd.Series:
        """Return the name of each row's unit."""
        return self._spelt_out(self.units)

    def _spelt_out(self, coded: Coded) -> pd.Series:
        return pd.Series(coded.texts.array.take(coded.codes), self.cells.index, dtype="str")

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

    def given(self, role: str) -> list[str] | None:
        """Return the names that the options give for a role, if they give any.

        A further table has its own, or else those of the log as far as it has such columns.
        """
        options = self.reading.options
        if self.option is None:
            names = getattr(options, role)
            return None if names is None else as_list(names)
        own = getattr(options, OWN_COLUMNS[self.option][0]) or {}
        if role in own:
            return as_list(own[role])
        names = getattr(options, role) if role not in ("start", "end") else None
        shared = [name for name in as_list(names) if self.match(name) is not None]
        return shared if shared or (role == "cost" and names is not None) else None

    def keyword(self, role: str, names: object) -> str:
        """Spell the option that gives this table's column a role, for a remedy."""
        option, roles = OWN_COLUMNS.get(self.option or "", ("", ()))
        return f"{option}={{{role!r}: {names!r}}}" if role in roles else f"{role}={names!r}"

    def named(self, name: object, role: str) -> str:
        """Take the column that an option names."""
        column = self.match(name)
        if column is None:
            raise InputError(
                f"{self.keyword(role, name)} names no column of {self.name}. {self.choices()}"
            )
        return self.take(column, role)

    def candidates(self, role: str) -> list[str]:
        """Return the unused columns with a usual name for this role."""
        return [column for column in self.unused if name_key(column) in COLUMNS[role]]

    def only(self, candidates: list[str], role: str) -> str | None:
        """Take the one candidate, if any, and refuse to choose among several."""
        if len(candidates) > 1:
            raise InputError(
                f"In {self.name}, {quoted(candidates)} could each be the {role} column. "
                f"Choose one, as in {self.keyword(role, candidates[0])}."
            )
        return self.take(candidates[0], role) if candidates else None

    def find(self, role: str, given: Sequence[str] | None = None) -> str | None:
        """Take the column for a role: the one named, or else the one with a usual name."""
        if given:
            return self.only([self.named(name, role) for name in given], role)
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
        return self.place(self.cells.index[rows])

    def place(self, rows: Iterable[int]) -> str:
        """Return `where` for rows by their index, which may have left the table."""
        lines = pd.Index(rows)
        lines = (lines if self.lines is None else pd.Index(self.lines[lines])).unique()
        return (
            f"{self.row_word}{'s' * (len(lines) > 1)} {listing(lines, len(lines))} of {self.name}"
        )

    def refuse(self, rows: Mask, column: str | None, fault: str, remedy: str) -> NoReturn:
        """Raise for the first of these rows, naming its line, unit and value."""
        first = int(np.argmax(rows))
        row = self.cells.iloc[[first]]
        place = self.place(row.index)
        place = place[0].upper() + place[1:] if self.row_word else self.name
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
        lost, notes = int(rows.sum()), self.reading.notes
        much = is_much(lost, len(self))
        if self.reading.options.bad_rows != "ignore":
            way_out = "" if much else ", or give bad_rows='ignore'"
            self.refuse(rows, column, fault, f"{remedy}{way_out}.")
        cause = fault if column is None else f"{column!r} is empty or {fault}"
        sentence = f"Ignored {plural(lost, 'row')} where {cause}: {self.where(rows)}."
        notes.ignored.append(sentence)
        if much:
            notes.doubt(f"{sentence} That is {lost / len(self):.0%} of the records. {remedy}.")
        self.keep(~rows)

    def doubt(self, column: str, message: str) -> None:
        """Warn of what a column seems to say, and tell how to have it passed over."""
        self.reading.notes.doubt(
            f"{message} If the column means something else, give ignore_columns={[column]!r}."
        )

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
        taken = {column: role for column, role in self.used.items() if role != IGNORED_COLUMN}
        roles = ", ".join(f"{column!r} as {role}" for column, role in taken.items())
        notes.read.append(f"Took from {self.name} the columns {roles}.")
        if ignored := [column for column in self.cells if column not in taken]:
            notes.ignored.append(f"Ignored the columns {quoted(ignored, 12)} of {self.name}.")
