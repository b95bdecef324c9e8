"""Tell a table's header and records from the titles, totals and blanks of a printed report."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayes_pm.display import quoted
from bayes_pm.errors import InputError
from bayes_pm.events.options import Reading, as_list
from bayes_pm.events.table import Table, as_text, cell_text
from bayes_pm.events.vocabulary import TIME_UNITS

_TOTAL = r"(?i)(grand |sub ?)?(totals?|sum|summe)\b.{0,20}|\*+"
_MEASURE = r"[(\[].*[)\]]|[-%$€£¥₹]|EUR|USD|GBP|CHF|kg|(?i:yyyy.mm.dd|dd.mm.yyyy|mm.dd.yyyy)"
_REMARK = r"(```|# |#$).*|\(\d+ rows?( affected)?\)"

type Score = Callable[[Sequence[object]], int]  # how many of the wanted columns a row names


def header_position(
    head: Sequence[Sequence[object]], name: str, score: Score, reading: Reading
) -> int:
    """Return which of a source's first rows is its header."""
    texts = [[text for cell in row if (text := cell_text(cell))] for row in head]
    if not any(texts):
        raise InputError(f"There is no table at the top of {name}. Export the log again.")
    usual = np.median([len(row) for row in texts if row])
    if usual == 1 and not any(map(score, head)):
        # In a single column, the header is the last text above the first number.
        first = next((n for n, row in enumerate(texts) if row and _is_figure(row[0])), 0)
        if named := [row for row in range(first) if texts[row] and not _is_measure(texts[row][0])]:
            return _after_title(named[-1], texts, name, reading)

    def spans_the_table(row: int) -> bool:
        # A title is narrower than the table, whatever words it has. A header may leave a column,
        # such as an index, unnamed, but is then all names, with records below it.
        names = not any(map(_is_figure, texts[row]))
        reach = max((n for n, cell in enumerate(head[row], 1) if cell_text(cell)), default=0)
        nearly = names and len(texts[row]) >= max(usual / 2, 2)
        below = next((cells for cells in texts[row + 1 :] if len(cells) >= usual), [])
        heads_records = any(map(_is_figure, below)) and (reach >= usual or score(head[row]) > 1)
        return len(texts[row]) >= usual or (nearly and heads_records)

    wide = [row for row in range(len(head)) if spans_the_table(row)]
    at = max(wide, key=lambda row: (score(head[row]), -row))
    # One usual word is too little to pass over an earlier row that is as wide.
    is_weak = score(head[at]) < 2 and wide[0] < at
    if is_weak and (len(texts[wide[0]]) < usual or len(texts[at]) <= max(map(len, texts[:at]))):
        at = wide[0]
    return _after_title(at, texts, name, reading)


def _after_title(at: int, texts: list[list[str]], name: str, reading: Reading) -> int:
    if above := [" ".join(row)[:60] for row in texts[:at] if row]:
        reading.notes.ignored.append(
            f"Ignored the text above the header of {name}: {quoted(above)}."
        )
    return at


def _is_figure(text: str) -> bool:
    return bool(re.match(r"-?\d", text))


def with_row_names(header: list[str], body: list[list[str]]) -> list[str]:
    """Give the header the first cell that R leaves out above its numbered rows."""
    rows = [row for row in body if row]
    numbered = all(
        len(row) == len(header) + 1 and row[0] == str(n) and row[-1].strip()
        for n, row in enumerate(rows, 1)
    )
    return ["", *header] if numbered and len(rows) > 1 else header


def fill_down(table: Table) -> None:
    """Give the empty cells of the columns in fill_down= the value above them."""
    names = as_list(table.reading.options.fill_down)
    columns = [column for name in names if (column := table.match(name)) is not None]
    if not columns:
        return
    for column in columns:
        table.put(column, table.cells[column].ffill())
    notes = table.reading.notes
    notes.read.append(f"Filled the empty cells of {quoted(columns)} in {table.name} from above.")
    headings = table.cells.drop(columns=columns).isna().all(axis=1).to_numpy()
    if headings.any() and not headings.all():
        notes.ignored.append(f"Ignored the heading of a group on {table.where(headings)}.")
        table.keep(~headings)


def _is_measure(text: str) -> bool:
    word = text.casefold() if len(text) > 1 else text  # 'D' is more likely a unit's name
    return word in TIME_UNITS or bool(re.fullmatch(_MEASURE, text))


def _ends_in_a_sum(cells: pd.DataFrame) -> bool:
    numbers = cells.apply(pd.to_numeric, errors="coerce").astype(float)
    return len(cells) > 2 and bool(np.isclose(numbers.iloc[:-1].sum(), numbers.iloc[-1]).any())


def drop_non_records(table: Table) -> None:
    """Drop empty rows, and the totals, remarks and repeated headers of a printed report."""
    table.keep(table.cells.notna().any(axis=1).to_numpy() | table.overlong)
    cells = table.cells
    if not len(cells):
        return
    filled = cells.notna().sum(axis=1).to_numpy()
    wordy = [name for name in cells if cells[name].dtype.kind == "O"]
    if not wordy:
        return
    lead = as_text(cells[wordy[0]])
    repeated = (lead == wordy[0]).to_numpy(copy=True)
    for name in cells:
        repeated[repeated] = (as_text(cells.loc[repeated, name]) == name).to_numpy()
    # Any other word in the row, such as an event label, makes it a record of a unit named Total.
    total = lead.str.fullmatch(_TOTAL).to_numpy(copy=True)
    for name in wordy[1:]:
        total[total] = ~as_text(cells.loc[total, name]).str.contains("[A-Za-z]").to_numpy()
    total &= np.arange(len(cells)) >= len(cells) - 3
    total &= (filled < cells.shape[1]) | (total[-1] and _ends_in_a_sum(cells))
    units = np.zeros(len(cells), dtype=bool)
    first = {name: text for name in cells if (text := cell_text(cells[name].iloc[0]))}
    units[0] = bool(first) and all(map(_is_measure, first.values()))
    table.units_row = first if units[0] else {}
    kinds = {
        "a repeat of the header": repeated,
        "a row of totals": total,
        "a remark": lead.str.fullmatch(_REMARK).to_numpy() & (filled == 1),
        f"a row of units ({quoted(list(first.values()))})": units,
    }
    for kind, found in kinds.items():
        if found.any():
            table.reading.notes.ignored.append(f"Ignored {kind} on {table.where(found)}.")
    table.keep(~np.any(list(kinds.values()), axis=0))
