"""Open a text file, a workbook, a Parquet file or a DataFrame as a `Table`."""

import io
import os
import re
from collections.abc import Callable, Hashable, Sequence, Set
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_pm.display import plural, quoted
from bayes_pm.errors import InputError
from bayes_pm.events import delimited
from bayes_pm.events.options import Reading, Source
from bayes_pm.events.table import Table, as_text, cell_text
from bayes_pm.events.vocabulary import COLUMNS, TIME_UNITS, name_key, tidy

MAX_ROWS = 10_000_000
MAX_BYTES = 2**30
MAX_COLUMNS = 2_000
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_TOTAL = r"(?i)(grand |sub ?)?(totals?|sum|summe)\b.{0,20}"
_MEASURE = r"[(\[].*[)\]]|[-%$€£¥₹]|EUR|USD|GBP|CHF|kg|(?i:yyyy.mm.dd|dd.mm.yyyy|mm.dd.yyyy)"
_REMARK = r"(```|# |#$).*"

type Score = Callable[[Sequence[Any]], int]


def open_table(
    source: Source, roles: Sequence[str], reading: Reading, option: str | None = None
) -> Table:
    """Read the log, or the table that an option gives. `roles` says how its header looks."""
    named = {role: getattr(reading.options, role) for role in roles}
    wanted = [
        COLUMNS[role] | ({name_key(given)} if isinstance(given, str) else set())
        for role, given in named.items()
    ]
    if option is None:
        return open_with_columns(source, wanted, reading, reading.options.sheet)
    return open_with_columns(source, wanted, reading, frame_name=f"the {option} DataFrame")


def open_with_columns(
    source: Source,
    wanted: Sequence[Set[str]],
    reading: Reading,
    sheet: str | None = None,
    *,
    frame_name: str = "the DataFrame",
) -> Table:
    """Read a source whose header has a `name_key` from as many of the `wanted` sets as can be."""

    def score(row: Sequence[Any]) -> int:
        keys = {name_key(cell) for cell in row[:MAX_COLUMNS] if isinstance(cell, str)}
        return sum(not keys.isdisjoint(names) for names in wanted)

    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, frame_name, reading)
    else:
        data, name, sheet = _load(source, sheet)
        if data.startswith(_WORKBOOK_MARKS):
            table = _from_workbook(data, name, sheet, score, reading)
        elif sheet is not None:
            raise InputError(f"{name} is not a workbook, so it has no sheets. Leave out sheet=.")
        elif data.startswith(b"PAR1"):
            table = _from_parquet(data, name, reading)
        else:
            table = _from_text(data, name, score, reading)
    _drop_non_records(table)
    reading.notes.read.append(f"Read {plural(len(table), 'row')} from {table.name}.")
    return table


def _load(source: Any, sheet: str | None) -> tuple[bytes, str, str | None]:
    if hasattr(source, "read"):
        name, content = "the file", source.read(MAX_BYTES + 1)
        data = content.encode() if isinstance(content, str) else content
        _check_size(name, len(data), MAX_BYTES, "bytes")
        return data, name, sheet
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give a path or a pandas DataFrame, not {type(source).__name__}.")
    path = Path(os.path.expanduser(source))
    if "#" in path.name and not os.path.exists(path):
        file, _, sheet = str(path).rpartition("#")
        path = Path(file)
    name = path.name.encode(errors="replace").decode()
    try:
        _check_size(name, path.stat().st_size, MAX_BYTES, "bytes")
        with path.open("rb") as stream:
            return _load(stream, sheet)[0], name, sheet
    except OSError as error:
        raise InputError(f"Cannot open {str(path)!r}: {error.strerror}. Check the path.") from None


def _check_size(name: str, size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(
            f"There are {size:,} {what} in {name}, and the limit is {limit:,}. Keep only the "
            "columns you need, or split the fleet into groups of units."
        )


def _from_frame(frame: pd.DataFrame, name: str, reading: Reading) -> Table:
    _check_size(name, len(frame), MAX_ROWS, "rows")
    numbered = frame.index.dtype.kind in "iu" and frame.index.is_unique
    rows = frame.index if numbered and frame.index.name is None else np.arange(len(frame))
    levels = [level for level in frame.index.names if level is not None and level not in frame]
    frame = (frame.reset_index(levels) if levels else frame).set_axis(rows)
    columns = [frame.iloc[:, place] for place in range(frame.shape[1])]
    return Table(_assemble(list(frame.columns), columns, name), name, "row", reading)


def _from_parquet(data: bytes, name: str, reading: Reading) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        _check_size(name, file.metadata.num_rows, MAX_ROWS, "rows")
        frame = file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Export it again.") from None
    return _from_frame(frame, name, reading)


def _from_workbook(
    data: bytes, name: str, sheet: str | None, score: Score, reading: Reading
) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = book.sheet_names
        chosen = [t for t in titles if sheet is None or t.casefold() == str(sheet).casefold()]
        sheets = {t: book.get_sheet_by_name(t).to_python(skip_empty_area=False) for t in chosen}
    except CalamineError as error:
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). Unpack it if it is an archive, or "
            "save it again as .xlsx or CSV, without a password."
        ) from None
    if not sheets:
        raise InputError(f"{name} has no sheet {sheet!r}. Give sheet= one of {quoted(titles, 20)}.")
    merits = {
        title: max(map(score, rows[: delimited.HEADER_SEARCH_ROWS]), default=-1)
        for title, rows in sheets.items()
    }
    # A second sheet that could be the same kind of table must not be passed over.
    best = [title for title, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1:
        raise InputError(
            f"The sheets {quoted(best)} of {name} could each be the table. Choose one with "
            f"sheet=, or by ending the path in '#{best[0]}'."
        )
    rows = sheets[best[0]]
    if sheet is None and len(titles) > 1:
        others = [title for title in titles if title != best[0]]
        reading.notes.ignored.append(f"Ignored the other sheets of {name}: {quoted(others)}.")
    name = f"sheet {best[0]!r} of {name}"
    at = _header_position(rows[: delimited.HEADER_SEARCH_ROWS], name, score, reading)
    body = pd.DataFrame(rows[at + 1 :], columns=range(len(rows[at])), dtype=object)
    body.index += at + 2
    return Table(_assemble(rows[at], [body[place] for place in body], name), name, "row", reading)


def _from_text(data: bytes, name: str, score: Score, reading: Reading) -> Table:
    _check_size(name, max(data.count(b"\n"), data.count(b"\r")) - 1, MAX_ROWS, "rows")
    if data.startswith((b"\x1f\x8b", b"%PDF", b"\x89", b"\xff\xd8", b"\xfd7z")):
        raise InputError(f"{name} is not a table. Give a CSV, TSV, Excel or Parquet file.")
    text = delimited.decode(data, name, reading)
    if not text.strip("\0 \t\n"):
        raise InputError(f"{name} is empty. Export the log again.")
    separator = delimited.choose_separator(text, name, reading.options.separator, score)
    rows = delimited.split(text, name, separator, reading)
    head = rows.iloc[: delimited.HEADER_SEARCH_ROWS].tolist()
    at = _header_position(head, name, score, reading)
    header = head[at]
    while not header[-1].strip():
        header.pop()
    _check_size(name, len(header), MAX_COLUMNS, "columns")

    body, lines = pa.array(rows.iloc[at + 1 :]), rows.index[at + 1 :]
    cells, length = body.flatten(), pc.list_value_length(body).to_numpy()
    first = np.cumsum(length) - length
    columns = [
        pd.Series(cells.take(pa.array(first + place, mask=length <= place)), lines, dtype="str")
        for place in range(len(header))
    ]
    owner = np.repeat(np.arange(len(body)), length)
    beyond = np.flatnonzero(np.arange(len(cells)) - first[owner] >= len(header))
    filled = np.asarray(pc.not_equal(pc.utf8_trim_whitespace(cells.take(beyond)), ""))
    overlong = lines[np.unique(owner[beyond[filled]])]
    return Table(_assemble(header, columns, name), name, "line", reading, separator, overlong)


def _header_position(head: list[list[Any]], name: str, score: Score, reading: Reading) -> int:
    texts = [[text for cell in row if (text := cell_text(cell))] for row in head]
    if not any(texts):
        raise InputError(f"There is no table at the top of {name}. Export the log again.")
    # A title or a line of export details is narrower than the table, whatever words it has.
    usual = np.median([len(row) for row in texts if row])
    at = max(range(len(head)), key=lambda row: (len(texts[row]) >= usual, score(head[row]), -row))
    if above := [" ".join(row)[:60] for row in texts[:at] if row]:
        if score(head[at]) < 2 and len(texts[at]) <= max(map(len, texts[:at])):
            return next(row for row in range(at) if len(texts[row]) >= usual)
        reading.notes.ignored.append(
            f"Ignored the text above the header of {name}: {quoted(above)}."
        )
    return at


def _assemble(header: Sequence[Any], columns: Sequence[pd.Series], name: str) -> pd.DataFrame:
    """Name the columns, trim their text, and leave out those with neither name nor content."""
    _check_size(name, len(header), MAX_COLUMNS, "columns")
    named: dict[str, pd.Series] = {}
    for place, (cell, column) in enumerate(zip(header, columns, strict=True), 1):
        if isinstance(column.dtype, pd.CategoricalDtype | pd.ArrowDtype):
            column = column.astype(object)
        if column.dtype == object:
            if not all(issubclass(kind, Hashable) for kind in set(map(type, column))):
                column = column.map(cell_text)  # lists and the like
            column = column.where(column.notna() & (column.astype("str").str.strip() != ""), None)
            column = column.infer_objects()
        if isinstance(column.dtype, pd.StringDtype):
            column = column.astype("str").str.strip()
            column = column.where(column != "")
        title = tidy(cell_text(cell))
        if title or column.notna().any():
            title = title or f"column {place}"
            named[f"{title} ({place})" if title in named else title] = column
    if not named:
        raise InputError(f"There are no columns in {name}. Export the log again.")
    return pd.DataFrame(named)


def _is_unit_of_measure(text: str) -> bool:
    word = text.casefold() if len(text) > 1 else text  # 'D' is more likely a unit's name
    return word in TIME_UNITS or bool(re.fullmatch(_MEASURE, text))


def _drop_non_records(table: Table) -> None:
    """Drop empty rows, and the totals, remarks and repeated headers of a printed report."""
    table.keep(table.cells.notna().any(axis=1).to_numpy() | table.overlong)
    cells = table.cells
    if cells.shape[1] < 2 or not len(cells):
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
    total &= (filled < cells.shape[1]) & (np.arange(len(cells)) >= len(cells) - 3)
    units = np.zeros(len(cells), dtype=bool)
    first = {name: text for name in cells if (text := cell_text(cells[name].iloc[0]))}
    units[0] = bool(first) and all(map(_is_unit_of_measure, first.values()))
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
