"""Bytes of a text file become rows of cells, each with its line number."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import batched, islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_pm.errors import InputError
from bayes_pm.events.options import Reading

HEADER_SEARCH_ROWS = 50
_SEPARATORS = ",;\t| "
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "cp949", "gb18030", "big5"]
_RULE = re.compile(r"^[ \t|+:┌├└╔╠╚]*[-=_─━═]{3}[-=_+|: \t\u2500-\u257f]*$", re.MULTILINE)
_HEAD = 100_000  # characters from which the layout is judged


def decode(data: bytes, name: str, reading: Reading) -> str:
    """Return the text, with every kind of line end as a newline."""
    encoding = reading.options.encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        guess = None if encoding else _code_page(data)
        if guess is None:
            raise InputError(
                f"Line {line} of {name} has bytes that are not {encoding or 'UTF-8'} text. Retype "
                "that line, save the file as UTF-8, or name its encoding, as in encoding='cp1252'."
            ) from None
        text = data.decode(guess)
        message = (
            f"{name} is not UTF-8 (line {line}) and was read as {guess}. If names look wrong, "
            "give encoding=."
        )
        # A few names are too little to tell the other code pages apart.
        (reading.notes.assumed.append if guess == "cp1252" else reading.notes.doubt)(message)
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > 0.4 * len(head):
            return encoding
    return None


def _code_page(data: bytes) -> str | None:
    """Guess a legacy encoding, unless the file is UTF-8 in part: that would split a name in two."""
    import charset_normalizer

    runs = [run[0] for run in islice(re.finditer(rb"[\x80-\xff]+", data), 2000)]
    if sum(run.decode(errors="ignore").encode() == run for run in runs) > 0.1 * len(runs):
        return None
    # Lone accents are too little for statistics, and are nearly always Western European.
    candidates = ["cp1252"] if sum(map(len, runs)) < 1.5 * len(runs) else _CODE_PAGES
    best = charset_normalizer.from_bytes(data, cp_isolation=candidates, threshold=1.0).best()
    return best.encoding if best else None


def without_rules(text: str) -> str:
    """Empty the ruled lines of a printed list, which keeps every other line's number."""
    if not _RULE.search(text, 0, _HEAD):
        return text
    return _RULE.sub("", text).replace("│", "|").replace("║", "|")


def choose_separator(
    text: str, name: str, given: str | None, score: Callable[[Sequence[str]], int]
) -> str:
    """Return the separator under which some early row looks most like a header."""
    if given is not None:
        separator = "\t" if given in ("tab", "\\t") else given
        if len(separator) != 1 or separator in '"\r\n':
            raise InputError(f"separator= must be one character, such as ';', not {given!r}.")
        return separator
    if declared := re.match(r'"?sep=([^"\n])"?\n', text):
        return declared[1]

    def merit(separator: str) -> tuple[bool, int, int]:
        rows = list(islice(_rows(text[:_HEAD], name, separator), HEADER_SEARCH_ROWS))
        split = [row for row in rows if len(row) > 1]
        # Spaces also split prose and the names of columns, so they are the last resort.
        regular = 2 * len(split) > sum(map(bool, rows)) - 10 and bool(split)
        best = max(map(score, split), default=0)
        if separator == " ":
            return False, best if len({len(row) for row in rows if row}) == 1 else -1, -1
        return regular, best, len(split)

    return max(_SEPARATORS, key=merit)


def split(text: str, name: str, separator: str, reading: Reading) -> pd.Series:
    """Return each row's list of cells, indexed by the line on which the row begins."""
    kind = pa.list_(pa.large_string())
    chunks = [pa.array(batch, kind) for batch in batched(_rows(text, name, separator), 500)]
    rows = pa.concat_arrays(chunks)
    lines = np.arange(1, len(rows) + 1)
    if len(rows) < text.count("\n") + (not text.endswith("\n")):
        # A stray quote swallows the rows after it; only the strict dialect notices.
        for _ in _rows(text, name, separator, strict=True):
            pass
        breaks = pc.count_substring(rows.flatten(), "\n").to_numpy()
        extra = np.bincount(pc.list_parent_indices(rows), breaks, len(rows)).astype(int)
        lines += np.cumsum(extra) - extra
        reading.notes.read.append(
            f"In {name}, quoted text runs over a line end in {np.count_nonzero(extra):,} of the "
            f"rows, first on line {lines[np.argmax(extra > 0)]}."
        )
    return pd.Series(pd.arrays.ArrowExtensionArray(rows), index=lines)


def _rows(text: str, name: str, separator: str, *, strict: bool = False) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(text.replace("\0", "").encode()), encoding="utf-8")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    done = 0
    try:
        for row in reader:
            yield row
            done = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"Line {done + 1} of {name} opens a quote that is not properly closed ({error}). "
            'Remove the stray ", or double it inside quoted text.'
        ) from None
