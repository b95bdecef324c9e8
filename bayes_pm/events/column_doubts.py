"""Hold the records against the columns that were ignored, any of which may contradict them."""

from bisect import bisect_right

import numpy as np
import pandas as pd

from bayes_pm.arrays import Floats
from bayes_pm.display import quoted
from bayes_pm.events import event_counts, labels, profiles, time_columns, vocabulary
from bayes_pm.events.columns import Columns
from bayes_pm.events.table import Mask, Table, cell_text
from bayes_pm.events.vocabulary import label_key, mentions, name_key, word_set

_CUMULATIVE = word_set("age odometer odo meter mileage cumulative cum total reading smu new stop")
_INTERVAL = word_set("interval ttf uptime since last elapsed duration life lifetime delta")
_CENSORING = word_set(
    "censored iscensored censor censoring cens suspended suspension failed isfailure failure event"
)
_FLAGS = word_set("0 1 2 -1 y n yes no true false t f s c x")
_LEAP = 10  # times the usual pace of a meter


def doubt_columns(table: Table, found: Columns, records: pd.DataFrame) -> None:
    """Warn of whatever suggests that these records, one for each row, are not the history."""
    if len(table) < 2:
        return
    times, kinds = records["time"].to_numpy(), records["kind"].to_numpy()
    _doubt_repeats(table, found, times, kinds)
    _doubt_kinds(table, found, kinds)
    if found.count is None and table.option is None:
        event_counts.doubt_amounts(table, found.time)
    if found.between:
        _doubt_sums(table, found.time, times)
    elif not table.reading.dated and not _checked_by_dates(table, found.time, times):
        _doubt_order(table, found.time, times, kinds)


def _doubt_repeats(table: Table, found: Columns, times: Floats, kinds: Floats) -> None:
    """Warn of events that were merged though they differ, or counted twice though they are one."""
    rows = pd.DataFrame(
        {"unit": table.units.codes, "kind": kinds, "time": times}, table.cells.index
    )
    clocks = time_columns.possible_clocks(table, found.time) if table.reading.dated else []
    for column in clocks if found.time_of_day is None else []:
        apart = rows.duplicated() & ~rows.assign(clock=table.cells[column]).duplicated()
        if apart.any():
            table.doubt(
                column,
                f"Records of one day were merged though their {column!r} differs: "
                f"{table.where(apart.to_numpy())}. If that is the time of day, give "
                f"{table.keyword('time', [found.time, column])}.",
            )
            break
    for column in table.unused:
        cells = table.cells[column]
        if not mentions(column, vocabulary.ORDER_WORDS) or cells.nunique() <= len(table) / 4:
            continue
        if not profiles.sample(table).text(column).str.fullmatch(r"\S*\d{3}\S*|").all():
            continue
        orders = rows.assign(order=cells)[cells.notna() & (rows["kind"] == labels.CM)]
        again = orders.duplicated(["unit", "order"]) & ~orders.duplicated()
        if again.any() and profiles.holds(table, column) != profiles.DATES:
            table.doubt(
                column,
                f"One {column!r} comes at several times, and each was counted as a failure: "
                f"{table.place(orders.index[again])}. If these are lines of one order, keep only "
                "its first.",
            )
    is_fixed = not found.between and profiles.is_fixed(table, found.time)
    if is_fixed and rows[kinds == labels.CM].duplicated().sum() > 1:
        table.reading.notes.doubt(
            f"Column {found.time!r} never changes within a unit, so all of a unit's records fall "
            "at one time. If another column says when they happened, name it with time=."
        )


def _doubt_kinds(table: Table, found: Columns, kinds: Floats) -> None:
    """Warn if every row was taken as a failure, beside a column that tells rows apart."""
    if not (kinds == labels.CM).all() or table.option is not None:
        return
    for column in table.unused:
        if profiles.holds(table, column) not in (profiles.LABELS, profiles.NUMBERS):
            continue
        if not 1 < table.cells[column].iloc[:2000].nunique() <= 12:
            continue
        texts = table.coded(column).texts
        keys = {label_key(text) for text in texts} - {""}
        is_flag = len(keys) > 1 and keys <= _FLAGS and name_key(column) in _CENSORING
        is_labelled = keys & (vocabulary.PM_SPELLINGS | vocabulary.END_LABELS) and (
            keys & vocabulary.CM_LABELS or mentions(column, vocabulary.COLUMNS["event"])
        )
        if is_flag or (is_labelled and found.event is None):
            table.doubt(
                column,
                f"Every row was read as a failure, but column {column!r} holds {quoted(texts)}. If "
                f"some rows are no failures, give event={column!r}"
                + ", and leave out failures_only=True" * table.reading.options.failures_only
                + ".",
            )


def _doubt_sums(table: Table, column: str, times: Floats) -> None:
    rows = profiles.in_time_order(table, times)
    lengths = profiles.steps(rows, "time").fillna(rows["time"])
    growth = profiles.steps(rows.assign(length=lengths), "length").dropna()
    if table.reading.options.time_between is None and len(growth) > 5 and (growth > 0).all():
        table.reading.notes.doubt(
            f"Column {column!r} was added up as times between records, but its values only ever "
            "grow. If they count from new, give time_between=False. If not, give time_between=True."
        )


def _doubt_order(table: Table, column: str, times: Floats, kinds: Floats) -> None:
    """Warn of times that go up and down in a file that is otherwise in order."""
    options, units = table.reading.options, table.units.codes
    is_reordered = not table.cells.index.is_monotonic_increasing  # as a shuffled DataFrame shows
    if options.time_between is not None or options.pm_table is not None or is_reordered:
        return
    if mentions(column, _CUMULATIVE) and not mentions(column, _INTERVAL):
        return
    # Rows that were shuffled, or sorted by something else, would not keep each unit's together.
    if (np.diff(units) < 0).any() and not (mentions(column, _INTERVAL) or _is_numbered(table)):
        return
    # An end before a record is refused, so ends vouch for the times unless they are very few.
    ends, closing = kinds == labels.END, ~pd.Series(units).duplicated(keep="last").to_numpy()
    if np.isin(units, units[ends]).all() and (ends.sum() > 2 or not closing[ends].all()):
        return
    steps = pd.Series(times).groupby([units, kinds]).diff()
    if (steps < 0).any() and (steps > 0).any() and not _sorted_by_label(table, steps < 0):
        table.reading.notes.doubt(
            f"Column {column!r} was read as time since new, but it falls on "
            f"{table.where((steps < 0).to_numpy())}. If each is the time since the row before, "
            "give time_between=True. If the rows are only out of order, give time_between=False."
        )


def _is_numbered(table: Table) -> bool:
    """Whether some column numbers each unit's rows in the order of the file."""
    sample = profiles.sample(table)
    place = pd.Series(sample.units.codes).groupby(sample.units.codes).cumcount().to_numpy()
    columns = profiles.unused_holding(table, profiles.NUMBERS)
    return any((profiles.trial_values(sample, name) == place + 1).all() for name in columns)


def _sorted_by_label(table: Table, falls: pd.Series) -> bool:
    """Whether times start over only where some column moves on to its next block of rows."""
    for column in table.cells:
        if table.cells[column].nunique() > len(table) / 2:
            continue
        blocks = pd.DataFrame({"unit": table.units.codes, "label": table.coded(column).codes})
        opens = blocks.diff().ne(0).any(axis=1)
        if opens[falls].all() and not blocks[opens].duplicated().any() and opens.mean() <= 0.5:
            return True
    return False


def _checked_by_dates(table: Table, meter: str, readings: Floats) -> bool:
    """Hold a meter against the dates beside it, if there are any that change within a unit."""
    sample = profiles.sample(table)
    small = pd.Series(readings, table.cells.index)[sample.cells.index].to_numpy()
    contradictions = {}
    for column in profiles.unused_holding(table, profiles.DATES):
        for dayfirst in (True, False):
            dates = profiles.trial_values(sample, column, dayfirst=dayfirst)
            rows = profiles.in_time_order(sample, dates, reading=small)
            if 2 * len(rows) > len(sample) and profiles.steps(rows, "time").gt(0).any():
                contradictions[column, dayfirst] = profiles.steps(rows, "reading").lt(0).mean()
    if not contradictions:
        return False
    column, dayfirst = min(contradictions, key=contradictions.__getitem__)
    dates = profiles.trial_values(table, column, dayfirst=dayfirst)
    rows = profiles.in_time_order(table, dates, reading=readings)
    if len(faulty := rows.index[_out_of_step(rows)].sort_values()):
        table.doubt(
            column,
            f"The dates in {column!r} contradict {meter!r} on {table.place(faulty)}, where it "
            f"reads {quoted([cell_text(cell) for cell in table.cells.loc[faulty[:6], meter]])}. "
            "Correct the readings, adding the old reading after a change of meter, or go by the "
            f"calendar with {table.keyword('time', column)}."
            + " If each is the time since the row before, give time_between=True."
            * (len(faulty) > len(rows) / 4),
        )
    return True


def _out_of_step(rows: pd.DataFrame) -> Mask:
    """Return the fewest readings without which none falls, and any last one that leaps."""
    rise, wait = (profiles.steps(rows, name).to_numpy() for name in ("reading", "time"))
    units, readings = rows["unit"].to_numpy(), rows["reading"].to_numpy()
    faulty = np.zeros(len(rows), dtype=bool)
    for unit in np.unique(units[rise < 0]):
        own = slice(*np.searchsorted(units, [unit, unit + 1]))
        faulty[own] = _off_the_longest_rise(readings[own].tolist())
    moving = (rise > 0) & (wait > 0) & ~faulty & ~np.roll(faulty, 1)
    if moving.sum() > 2:
        pace, usual = np.median(rise[moving] / wait[moving]), np.median(rise[moving])
        leaps = (rise > _LEAP * pace * wait) & (rise > _LEAP * usual)
        faulty |= leaps & ~np.roll(faulty, 1)
    return faulty


def _off_the_longest_rise(values: list[float]) -> Mask:
    tails: list[float] = []
    lengths = []
    for value in values:
        lengths.append(place := bisect_right(tails, value))
        tails[place : place + 1] = [value]
    off, wanted = np.ones(len(values), dtype=bool), len(tails) - 1
    for row in reversed(range(len(values))):
        if lengths[row] == wanted:
            off[row], wanted = False, wanted - 1
    return off
