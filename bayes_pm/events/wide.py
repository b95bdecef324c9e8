"""Tables whose records stand side by side: a column for each unit, or a row for each."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_pm.display import quoted
from bayes_pm.errors import InputError
from bayes_pm.events import labels, profiles, time_columns, vocabulary
from bayes_pm.events.numbers import is_stated
from bayes_pm.events.profiles import DATES, LABELS, NOTHING, NUMBERS, holds
from bayes_pm.events.table import IGNORED_COLUMN, Table
from bayes_pm.events.vocabulary import mentions, word_set

_NUMBERED = re.compile(r"(.*?)[\s_#.-]*(?:\d+|(?<![^\W\d_])[^\W\d_])(?:\s*[(\[].*)?")
_UNNAMED = re.compile(r"column \d+|Unnamed: \d+")
_TIMES = word_set("failure fail fault breakdown repair event time t date tbf ttf gap age ausfall")


def _stem(header: str) -> str | None:
    """Return what ``Pump 1`` and ``Pump 2``, or ``A`` and ``B``, have in common."""
    numbered = _NUMBERED.fullmatch(header)
    is_name = any(map(str.isalpha, header)) and not _UNNAMED.fullmatch(header)
    return numbered[1] if numbered and is_name else None


def _family(columns: list[str]) -> list[str]:
    stems = Counter(stem for column in columns if (stem := _stem(column)) is not None)
    for stem, size in stems.most_common(1):
        if size > 1:
            return [column for column in columns if _stem(column) == stem]
    return []


def _name_units(columns: list[str]) -> bool:
    family = _family(columns)
    if family and not mentions(_stem(family[0]) or "", _TIMES | vocabulary.WORK_WORDS):
        return True
    return len(columns) > 1 and all(mentions(name, vocabulary.ASSET_WORDS) for name in columns)


def _numbers_rows(table: Table, column: str) -> bool:
    values = profiles.trial_values(table, column)
    return bool(len(values) and values[0] in (0, 1) and (np.diff(values) == 1).all())


def unfold(table: Table) -> Table:
    """Return the table with one record a row, which most tables have already."""
    options = table.reading.options
    # Asked for, it is asked of the log. A further table is unfolded only if it plainly is wide.
    asked = bool(options.wide) and table.option is None
    family = _family(table.unused)
    is_long = table.unit_column is not None and not (asked or family)
    if is_long or options.wide is False or options.single_unit or not len(table):
        return table
    given = [column for name in table.given("time") or () if (column := table.match(name))]
    times = given or [name for name in time_columns.usual_times(table) if name not in family]
    if family and table.unit_column is None and holds(table, family[0]) != DATES:
        times = times or profiles.unused_holding(table, DATES)
    others = [name for name in table.unused if name not in times and not _UNNAMED.fullmatch(name)]
    if table.unit_column is None and times:
        return _marks_by_unit(table, times[0], others, asked)
    if table.unit_column is None:
        return _times_by_unit(table, others, asked)
    stem = (_stem(family[0]) if family else None) or ""
    if not times and (asked or mentions(stem, _TIMES)):
        folded = [name for name in family or others if holds(table, name) != LABELS]
        return _unfolded(table, folded, stem if time_columns.says_between(stem) else None)
    if asked:
        raise InputError(f"Each row of {table.name} has a unit and a time. Leave out wide=True.")
    return table


def _times_by_unit(table: Table, columns: list[str], asked: bool) -> Table:
    """Unfold a table in which each unit's column lists its times."""
    family = _family(columns)
    folded = [name for name in columns if holds(table, name) in (NUMBERS, DATES, NOTHING)]
    folded = [name for name in folded if name in family or not _numbers_rows(table, name)]
    if not (asked or (_name_units(folded) and _family(folded) in ([], folded))):
        return table
    if beside := [name for name in table.unused if name not in folded]:
        table.reading.notes.ignored.append(f"Ignored the columns {quoted(beside)} of {table.name}.")
    return _unfolded(replace(table, cells=table.cells.drop(columns=beside)), folded, None)


def _marks_by_unit(table: Table, time: str, columns: list[str], asked: bool) -> Table:
    """Unfold a table with a row for each time, and each unit's label or count in its column."""
    marked = [name for name in columns if labels.share_known(table, name, blanks=False) > 0.5]
    if asked or (_name_units(marked) and not table.given("event")):
        counted = all(holds(table, name) in (NUMBERS, NOTHING) for name in columns)
        folded = [n for n in columns if asked or n in marked or holds(table, n) == NOTHING]
        return _unfolded(table, folded, "count" if counted else "event")
    if table.reading.options.wide is None and not (marked or table.given("event")):
        _doubt_siblings(table, time, columns)
    return table


def _doubt_siblings(table: Table, time: str, others: list[str]) -> None:
    """Warn of columns that look like units, beside a time column that may be one of them."""
    family = _family([time, *others])
    siblings = [name for name in family if name != time] if _name_units(family) else []
    is_one = time in family and bool(siblings)
    if not siblings and others and all(holds(table, n) == holds(table, time) for n in others):
        values = [pd.Series(profiles.trial_values(table, name)) for name in (time, *others)]
        ragged = any(column.isna().iloc[-1] for column in values)
        is_one = ragged and all(column.dropna().is_monotonic_increasing for column in values)
        siblings = others if is_one and table.given("time") else []
    if not siblings:
        return
    for name in siblings:
        table.take(name, IGNORED_COLUMN)
    table.reading.notes.doubt(
        f"Only {time!r} was read, and not {quoted(siblings)}. If each column is a unit, give "
        f"wide=True{' and leave out time=' * is_one}. If not, give wide=False."
    )


def _unfolded(table: Table, folded: list[str], title: str | None) -> Table:
    """Stack the `folded` columns into one, named `title` or else as times."""
    filled = [name for name in folded if holds(table, name) != NOTHING]
    if not filled:
        raise InputError(f"wide=True finds no columns of times in {table.name}. {table.choices()}")
    title = title or ("date" if holds(table, filled[0]) == DATES else "time")
    rest = table.cells.drop(columns=folded)
    by_column = table.unit_column is None
    # 'NA' pads a short history, but within one it is a time that is missing.
    stated = pd.DataFrame({name: is_stated(table.cells[name]) for name in filled}, rest.index)
    if title not in ("event", "count"):
        stated = stated[::-1].cummax()[::-1] if by_column else stated.T[::-1].cummax()[::-1].T
    pieces = [
        rest.assign(**{title: table.cells[name]}, **({"unit": name} if by_column else {}))[
            stated[name]
        ]
        for name in filled
    ]
    cells = pd.concat(pieces).dropna(subset=title)
    lines = pd.Series(cells.index)
    long = replace(table, cells=cells.reset_index(drop=True), lines=lines, spanned={})
    long.overlong_rows = lines.index[lines.isin(table.overlong_rows)]
    long.unit_column = long.take("unit", "unit") if by_column else table.unit_column
    measures = {table.time_unit_of(name) for name in filled if not by_column or name[-1] in ")]"}
    if len(measures) > 1:
        raise InputError(f"The columns of {table.name} are in different time units. Use one.")
    long.units_row = table.units_row | {title: next(iter(measures), None) or ""}
    everyone = pd.Index(folded) if by_column else table.units.texts
    table.reading.emptied |= set(everyone.difference(long.units.texts))
    table.reading.notes.read.append(
        f"Took the columns {quoted(folded)} of {table.name} as "
        f"{'a unit each' if by_column else 'the times of the unit on each row'}."
    )
    return long
