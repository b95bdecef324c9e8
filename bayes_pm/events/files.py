"""Open a text file, a workbook, a Parquet file or a DataFrame as a `Table`."""

import io
import os
import re
import zipfile
from collections.abc import Hashable, Sequence, Set
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_pm.display import listing, plural, quoted
from bayes_pm.errors import InputError
from bayes_pm.events import archives, delimited, layout
from bayes_pm.events.layout import Score
from bayes_pm.events.options import OWN_COLUMNS, Reading, Source, as_list
from bayes_pm.events.table import IGNORED_COLUMN, Table, cell_text
from bayes_pm.events.vocabulary import COLUMNS, name_key, tidy

MAX_ROWS = 10_000_000
MAX_BYTES = 2**30
MAX_COLUMNS = 2_000
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_table(
    source: Source, roles: Sequence[str], reading: Reading, option: str | None = None
) -> Table:
    """Read the log, or the table that an option gives. `roles` says how its header looks."""
    options = reading.options
    own = (getattr(options, OWN_COLUMNS[option][0]) if option else None) or {}
    given = {role: as_list(own.get(role, getattr(options, role))) for role in roles}
    wanted = [
        COLUMNS[role] | {name_key(name) for name in names if isinstance(name, str)}
        for role, names in given.items()
    ]
    if option is None:
        table = open_with_columns(source, wanted, reading, options.sheet)
    else:
        table = open_with_columns(source, wanted, reading, frame_name=f"the {option} DataFrame")
    table.option = option
    for name in as_list(options.ignore_columns):
        if (column := table.match(name)) is not None:
            table.take(column, IGNORED_COLUMN)
    layout.fill_down(table)
    return table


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
        data, name, sheet = archives.unpack(data, name, sheet, MAX_BYTES + 1)
        _check_size(name, len(data), MAX_BYTES, "bytes")
        if data.startswith(_WORKBOOK_MARKS):
            table = _from_workbook(data, name, sheet, score, reading)
        elif sheet is not None:
            raise InputError(f"{name} is not a workbook, so it has no sheets. Leave out sheet=.")
        elif data.startswith(b"PAR1"):
            table = _from_parquet(data, name, reading)
        else:
            table = _from_text(data, name, score, reading)
    layout.drop_non_records(table)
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
    table = Table(_assemble(list(frame.columns), columns, name), name, "row", reading)
    table.categorical = {tidy(cell_text(c.name)) for c in columns if _is_categorical(c)}
    return table


def _is_categorical(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.ArrowDtype):
        return pa.types.is_dictionary(column.dtype.pyarrow_dtype)
    return isinstance(column.dtype, pd.CategoricalDtype)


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
        pages = {title: book.get_sheet_by_name(title) for title in chosen}
        sheets = {title: page.to_python(skip_empty_area=False) for title, page in pages.items()}
    except CalamineError as error:
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). Save it again as .xlsx or CSV, "
            "without a password."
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
    at = layout.header_position(rows[: delimited.HEADER_SEARCH_ROWS], name, score, reading)
    spanned: dict[str, list[int]] = {}
    for (top, left), (bottom, _) in pages[best[0]].merged_cell_ranges or ():
        below = range(top + 1, min(bottom + 1, len(rows)))
        if top > at and left < len(rows[at]):
            for row in below:
                rows[row][left] = rows[top][left]
            spanned.setdefault(tidy(cell_text(rows[at][left])), []).extend(r + 1 for r in below)
    if merged := [title for title, lines in spanned.items() if lines]:
        reading.notes.read.append(f"Merged cells in {quoted(merged)} hold for each of their rows.")
    body = pd.DataFrame(rows[at + 1 :], columns=range(len(rows[at])), dtype=object)
    body.index += at + 2
    cells = _assemble(rows[at], [body[place] for place in body], name)
    return Table(cells, name, "row", reading, spanned=spanned, dates_from_1904=_from_1904(data))


def _from_1904(workbook: bytes) -> bool:
    """Whether serial dates count from 1904, as in workbooks first made on a Mac."""
    try:
        with zipfile.ZipFile(io.BytesIO(workbook)) as parts, parts.open("xl/workbook.xml") as part:
            return bool(re.search(rb"date1904=.(1|true)", part.read(2**20)))
    except (zipfile.BadZipFile, KeyError):  # an older format
        return False


def _from_text(data: bytes, name: str, score: Score, reading: Reading) -> Table:
    _check_size(name, max(data.count(b"\n"), data.count(b"\r")) - 1, MAX_ROWS, "rows")
    if data.startswith((b"%PDF", b"\x89", b"\xff\xd8", b"7z\xbc", b"Rar!")) or (
        data[257:262] == b"ustar"
    ):
        raise InputError(
            f"{name} is not a table. Give a CSV, TSV, Excel or Parquet file, plain or zipped."
        )
    text = delimited.without_rules(delimited.decode(data, name, reading))
    if not text.strip("\0 \t\n"):
        raise InputError(f"{name} is empty. Export the log again.")
    separator = delimited.choose_separator(text, name, reading.options.separator, score)
    rows = delimited.split(text, name, separator, reading)
    head = rows.iloc[: delimited.HEADER_SEARCH_ROWS].tolist()
    at = layout.header_position(head, name, score, reading)
    header = layout.with_row_names(head[at], head[at + 1 :])
    framed = separator == "|" and not (header[0].strip() or header[-1].strip())
    # A last column with no name is one only if most rows fill it. Else those that do have slipped.
    reach = [len(row) if row[-1].strip() else 0 for row in head[at + 1 :] if row]
    while not header[-1].strip() and 2 * reach.count(len(header)) <= len(reach):
        header.pop()
    _check_size(name, len(header), MAX_COLUMNS, "columns")

    rows = rows.iloc[at + 1 :]
    if framed and len(outside := rows.index[rows.list.len() == 1]):
        reading.notes.ignored.append(
            f"Ignored the text outside the frame of {name}, on line "
            f"{listing(outside, len(outside))}."
        )
        rows = rows.drop(outside)
    body, lines = pa.array(rows), rows.index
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


def _assemble(header: Sequence[Any], columns: Sequence[pd.Series], name: str) -> pd.DataFrame:
    """Name the columns, trim their text, and leave out those with neither name nor content."""
    _check_size(name, len(header), MAX_COLUMNS, "columns")
    named: dict[str, pd.Series] = {}
    for place, (cell, column) in enumerate(zip(header, columns, strict=True), 1):
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.to_timestamp()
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
