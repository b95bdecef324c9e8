"""Numbers as people write them."""

import re
import unicodedata
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_pm.arrays import Floats
from bayes_pm.events.table import Mask, Table, as_text

_CURRENCY = "[$€£¥₹]|EUR|USD|GBP|CHF"
_SIGNS = str.maketrans({"−": "-", "’": "'", "\u200b": None, "\ufeff": None})
_SAMPLE_ROWS = 2000
_MISSING = ["", "-", "?", "na", "n/a", "nan", "null", "none", "unknown"]
_MISSING += ["#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?"]  # empty in a workbook too
_THOUSANDS_OR_DECIMALS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"


def _pattern(decimal: str) -> str:
    group = "[, ']" if decimal == "." else "[. ']"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})"
    return rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?"


def plain_text(column: pd.Series) -> pd.Series:
    """Return text with every digit, space and sign in its ASCII form."""
    text = as_text(column)
    odd = ~text.str.isascii()
    if odd.any():
        text[odd] = [_plain(cell) for cell in text[odd]]
    return text


def _plain(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip()
    return re.sub(r"(?![0-9])\d", lambda digit: str(int(digit[0])), cell)


def is_stated(column: pd.Series) -> Mask:
    """Which cells hold more than a way of saying that the value is missing."""
    return ~as_text(column).str.lower().isin(_MISSING).to_numpy()


def looks_numeric(column: pd.Series) -> Mask:
    """Which cells are a number under either decimal mark."""
    return plain_text(column).str.fullmatch(f"({_pattern('.')})|({_pattern(',')})").to_numpy()


def read_numbers(table: Table, column: str, *, money: bool = False) -> Floats:
    """Return a column's numbers, NaN where a cell is empty, not a number, or infinite."""
    cells = table.cells[column]
    if cells.dtype.kind in "iuf":
        values = cells.to_numpy(float, na_value=np.nan)
    else:
        # A number that a spreadsheet stores as one has no decimal mark to guess.
        stored = np.zeros(len(cells), dtype=bool)
        if cells.dtype == object:
            stored = cells.map(lambda c: isinstance(c, Real) and not isinstance(c, bool))
            stored = stored.to_numpy(bool)
        text = plain_text(cells.where(~stored))
        text = _without_currency(table, column, text) if money else text
        values = parse_numbers(table, column, _sign_first(text))
        values[stored] = cells[stored].to_numpy(float)
    return np.where(np.isfinite(values), values + 0.0, np.nan)


def _without_currency(table: Table, column: str, text: pd.Series) -> pd.Series:
    marked = text.str.contains(_CURRENCY).to_numpy()
    if not marked.any():
        return text
    signs = text.str.replace(f"^.*?({_CURRENCY}).*$", r"\1", regex=True)
    if (other := marked & (signs != signs[marked].iloc[0]).to_numpy()).any():
        table.refuse(other, column, "is in a second currency", "Convert all costs to one.")
    text = text.str.replace(rf" ?({_CURRENCY}) ?", "", regex=True)
    return text.str.replace(r"^\((.*)\)$", r"-\1", regex=True)


def _sign_first(text: pd.Series) -> pd.Series:
    """Respell an accountant's ``45,00-`` as ``-45,00``. In ``45,-`` the dash is no sign."""
    if not text.str.endswith("-").any():
        return text
    text = text.str.replace(r"(\d)[.,]--?$", r"\1", regex=True)
    return text.str.replace(r"^(\d.*\d|\d) ?-$", r"-\1", regex=True)


def parse_numbers(table: Table, column: str, text: pd.Series) -> Floats:
    """Return the numbers in `text`, which has an entry for each cell of the column."""
    decimal = table.reading.options.decimal or _decimal_mark(table, column, text)
    digits = text.where(text.str.fullmatch(_pattern(decimal)))
    for mark in " '" + ("," if decimal == "." else "."):
        digits = digits.str.replace(mark, "", regex=False)
    if decimal == ",":
        digits = digits.str.replace(",", ".", regex=False)
    return np.array(pa.array(digits).cast(pa.float64()).to_numpy(zero_copy_only=False))


def _evidence(text: pd.Series) -> dict[str, Mask]:
    """For each decimal mark, the cells that are a number under it alone."""
    point, comma = (text.str.fullmatch(_pattern(mark)).to_numpy() for mark in ".,")
    return {".": point & ~comma, ",": comma & ~point}


def _decimal_mark(table: Table, column: str, text: pd.Series) -> str:
    evidence = _evidence(text)
    marks = [mark for mark, rows in evidence.items() if rows.any()]
    if len(marks) == 2:
        rare, usual = sorted(evidence.values(), key=np.sum)
        table.refuse(
            rare,
            column,
            f"has another decimal mark than {text[usual].iloc[0]!r}",
            "Write all numbers one way.",
        )
    doubtful = text.str.fullmatch(_THOUSANDS_OR_DECIMALS).to_numpy()
    if not marks and doubtful.any():
        commas = text[doubtful].str.contains(",").any()
        # 1.234 is taken at face value unless the file hints at a country that writes 1.234,5.
        hinted = table.separator == ";" or (table.separator != "," and not doubtful.all())
        marks = _marks_elsewhere(table) if commas or hinted else ["."]
        if len(marks) != 1:
            table.refuse(
                doubtful,
                column,
                "could have a decimal mark or a thousands separator",
                "Name the decimal mark: decimal='.' or decimal=','.",
            )
    if marks == [","]:
        table.reading.notes.read.append(f"Numbers in {table.name} have a decimal comma.")
    return marks[0] if marks else "."


def _marks_elsewhere(table: Table) -> list[str]:
    """Return the decimal marks that the table's other columns of amounts show."""
    marks = set()
    for name, role in table.used.items():
        cells = table.cells[name].iloc[:_SAMPLE_ROWS]
        if role != "unit" and isinstance(cells.dtype, pd.StringDtype):
            marks |= {mark for mark, rows in _evidence(plain_text(cells)).items() if rows.any()}
    return sorted(marks)
