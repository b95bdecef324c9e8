"""Dates as people write them, read as microseconds since 1970 (which floats hold exactly)."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_pm.arrays import Floats
from bayes_pm.errors import InputError
from bayes_pm.events import mixed_dates
from bayes_pm.events.log import DATE_TYPE
from bayes_pm.events.numbers import looks_numeric, plain_text, read_numbers
from bayes_pm.events.table import Mask, Table
from bayes_pm.events.zones import DAY, Zones

EXCEL_1970 = 25_569
TIME_OF_DAY = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?"
)
_OTHER_CLOCKS = {
    r"^(1899-12-3[01]|1900-01-01|1970-01-01|0 days) | ?(uhr|h|hrs)$": "",
    r"^(\d\d?)[.h]?(\d\d)$": r"\1:\2",
    r"^(\d\d)(\d\d)(\d\d)$": r"\1:\2:\3",
    r"^(\d\d?) ?([ap]m)$": r"\1:00\2",
}
_DATE = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
    r"(?P<a>\d{1,4}|\pL{3,10})(?:st|nd|rd|th|年)?[-/., ]*"
    r"(?P<b>\d{1,2}|\pL{3,10})(?:st|nd|rd|th|月)?[-/., ]*(?P<c>\d{1,4})[.日]?"
    rf"(?:(?:t|[, ]+|:){TIME_OF_DAY})?"
    r" ?(?P<zone>z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?$"
)
# Digits must be set apart, or the pattern above would cut a plain number into a date.
_SET_APART = r"^\D*\d{1,4}(\D+\d{1,2}\D+\d|\D*\pL{3}\D*\d)|^\D*\pL{3}\D*\d{1,2}\D+\d"
_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_FIRST_YEAR, _LAST_YEAR = 1901, 2199  # outside lie the placeholders: 1900-01-01, 9999-12-31


def looks_dated(column: pd.Series) -> Mask:
    """Which cells are spelt like a date."""
    return _parts(plain_text(column))["c"].notna().to_numpy()


def are_yyyymmdd(values: Floats) -> Mask:
    """Which numbers are a date such as 20210304."""
    return ~np.isnan(_from_yyyymmdd(values))


def show_date(moment: float) -> str:
    """Return a date for a message."""
    return str(np.datetime64(round(moment / 1e6), "s")).replace("T", " ").removesuffix(" 00:00:00")


def read_dates(table: Table, column: str) -> Floats:
    """Return a column's dates, NaN where a cell is empty or not a date."""
    cells, form = table.cells[column], table.reading.options.date_format
    if cells.dtype.kind == "M":
        moments, offsets = _from_stamps(cells)
    else:
        text = plain_text(cells)
        moments, offsets = np.full((2, len(text)), np.nan)
        if form is not None and "%" in form:
            moments, offsets = _from_format(text, form)
        pending = np.isnan(moments) & (text != "").to_numpy()
        numeric = pending & looks_numeric(text)
        if numeric.any():
            moments[numeric] = _from_numbers(table, column, read_numbers(table, column)[numeric])
        pending &= ~numeric
        written = ~np.isnan(moments) & ~numeric  # by the user's pattern
        if form is not None and "%" in form:
            pending &= text.str.match(r"\d{4}-\d\d-\d\d").to_numpy()
        if pending.any():
            found, zones, open_order = _from_text(table, column, text.where(pending, ""))
            moments[pending], offsets[pending] = found[pending], zones[pending]
            written |= open_order
        moments = mixed_dates.unswapped(table, column, moments, written)
        mixed_dates.doubt_serials(table, column, moments, numeric)
    first, last = _calendar(np.array([_FIRST_YEAR, _LAST_YEAR + 1.0]), np.ones(2), np.ones(2))
    moments = np.where((moments >= first) & (moments < last), moments, np.nan)
    return _on_one_clock(table, moments, offsets)


def _microseconds(stamps: pd.Series) -> Floats:
    values = stamps.to_numpy(DATE_TYPE)
    return np.where(np.isnat(values), np.nan, values.astype(np.int64))


def _from_stamps(stamps: pd.Series) -> tuple[Floats, Floats]:
    """Return the time on the wall and its offset from UTC, which is NaN if there is no zone."""
    if stamps.dt.tz is None:
        return _microseconds(stamps), np.full(len(stamps), np.nan)
    wall = _microseconds(stamps.dt.tz_localize(None))
    return wall, wall - _microseconds(stamps.dt.tz_convert(None))


def _from_format(text: pd.Series, form: str) -> tuple[Floats, Floats]:
    try:
        stamps = pd.to_datetime(text, format=form, errors="coerce", utc="%z" in form.lower())
    except ValueError as error:
        raise InputError(
            f"date_format={form!r} is not a pattern like '%d/%m/%Y': {error}"
        ) from None
    moments, offsets = _from_stamps(stamps)
    if form.lower().endswith("%z"):  # pandas reads several offsets only by turning them to UTC
        wall = pd.to_datetime(text, format=form[:-2].rstrip(), exact=False, errors="coerce")
        offsets = _microseconds(wall) - moments
        moments = moments + offsets
    return moments, offsets


def _on_one_clock(table: Table, wall: Floats, offsets: Floats) -> Floats:
    reading = table.reading
    if reading.zones is None:
        reading.zones = Zones.of(wall, offsets)
        if not np.isnan(offsets + wall).all():
            reading.notes.assumed.append(reading.zones.describe())
    return reading.zones.on_clock(wall, offsets)


def _calendar(year: Floats, month: Floats, day: Floats) -> Floats:
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    first, following = (
        (months + step).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for step in (0, 1)
    )
    return np.where(valid & (day <= following - first), (first + day - 1) * DAY, np.nan)


def _from_yyyymmdd(values: Floats) -> Floats:
    plausible = (values // 1e4 >= _FIRST_YEAR) & (values // 1e4 <= _LAST_YEAR) & (values % 1 == 0)
    values = np.where(plausible, values, np.nan)
    return _calendar(values // 1e4, values // 100 % 100, values % 100)


def _from_numbers(table: Table, column: str, values: Floats) -> Floats:
    form = table.reading.options.date_format
    if form == "unix":
        return np.round(values * 1e6)
    if form is not None and "%" in form and table.cells[column].dtype.kind != "O":
        return np.full(len(values), np.nan)
    if form != "excel" and are_yyyymmdd(values).any():
        table.reading.notes.assumed.append(f"Numbers in {column!r} are dates written yyyymmdd.")
        return _from_yyyymmdd(values)
    if form != "excel":
        # A year or a meter reading would otherwise pass for a day early in the last century.
        values = np.where((values >= 10_000) & (values < 80_000), values, np.nan)
    if not np.isnan(values).all():
        table.reading.notes.assumed.append(
            f"Numbers in {column!r} are Excel serial dates, counted from "
            f"{'1904-01-01, as the workbook says' if table.dates_from_1904 else '1899-12-30'}."
        )
    days = values - EXCEL_1970 + mixed_dates.DAYS_TO_1904 * table.dates_from_1904
    return np.round(days * 86_400) * 1e6


def _parts(text: pd.Series) -> pd.DataFrame:
    codes, distinct = pd.factorize(text)
    lower = pc.utf8_lower(pa.array(distinct.array))
    found = pc.extract_regex(
        pc.if_else(pc.match_substring_regex(lower, _SET_APART), lower, ""), _DATE
    )
    fields = zip(found.type, found.flatten(), strict=True)
    return pd.DataFrame(
        {field.name: pd.array(values, dtype="str").take(codes) for field, values in fields}
    )


def _digits(part: pd.Series, default: float = np.nan) -> Floats:
    digits = part.where(part.str.match(r"\d")).str.replace(",", ".", regex=False)
    return pa.array(digits).cast(pa.float64()).fill_null(default).to_numpy(zero_copy_only=False)


def _month_names(part: pd.Series) -> Floats:
    return np.array([*_MONTHS.values(), np.nan])[pd.Index(list(_MONTHS)).get_indexer(part)]


def _from_text(table: Table, column: str, text: pd.Series) -> tuple[Floats, Floats, Mask]:
    """Return wall times, offsets, and the rows whose spelling leaves day and month open."""
    parts = _parts(text)
    a, b, c = (_digits(parts[name]) for name in "abc")
    length = {name: parts[name].str.len().to_numpy() for name in "ac"}
    year_first = (length["a"] == 4) & ~np.isnan(a)
    short = ~year_first & (length["c"] == 2)
    year = np.where(short, c + np.where(c < 69, 2000, 1900), c)
    if short.any():
        table.reading.notes.assumed.append("Two-digit years lie between 1969 and 2068.")
    named_first, named_second = _month_names(parts["a"]), _month_names(parts["b"])
    days = np.select(
        [year_first, ~np.isnan(named_first), ~np.isnan(named_second)],
        [
            _calendar(a, np.fmax(b, named_second), c),
            _calendar(year, named_first, b),
            _calendar(year, named_second, a),
        ],
        np.nan,
    )
    open_order = ~year_first & ~np.isnan(a + b)
    if open_order.any():
        options = table.reading.options
        could_lead = short & ~np.isnan(_calendar(a + 2000, b, c))
        if options.dayfirst is None and could_lead[open_order].all():
            table.refuse(
                open_order,
                column,
                "does not show which of its parts is the year",
                "Give dayfirst=True or dayfirst=False if it is the last, or else a pattern such "
                "as date_format='%y-%m-%d'.",
            )
        day_first, month_first = (
            np.where(open_order, _calendar(year, *order), np.nan) for order in ((b, a), (a, b))
        )
        chosen = day_first if _is_day_first(table, column, day_first, month_first) else month_first
        days = np.where(open_order, chosen, days)

    offsets = (_digits(parts["zone_hour"]) * 60 + _digits(parts["zone_minute"], 0)) * 60e6
    offsets = np.where(parts["sign"] == "-", -offsets, offsets)
    offsets = np.where(np.isnan(offsets) & (parts["zone"].str.len() > 0), 0, offsets)
    return days + _since_midnight(parts), offsets, open_order


def _since_midnight(parts: pd.DataFrame) -> Floats:
    hour, minute, second = (_digits(parts[name], 0) for name in ("hour", "minute", "second"))
    morning, afternoon = ((parts["half"] == half).to_numpy() for half in ("am", "pm"))
    valid = (hour <= np.where(morning | afternoon, 12, 24)) & (minute < 60) & (second < 61)
    hour = np.where(morning | afternoon, hour % 12 + 12 * afternoon, hour)
    return np.where(valid, np.round((hour * 3600 + minute * 60 + second) * 1e6), np.nan)


def read_times_of_day(table: Table, column: str) -> Floats:
    """Return the time since midnight: 0 where a cell is empty, NaN where it is no time of day."""
    coded = table.coded(column)
    text = plain_text(pd.Series(coded.texts)).str.lower()
    fractions = pd.to_numeric(text.str.replace(",", "."), errors="coerce")[text != ""]
    if fractions.between(0, 1, inclusive="left").all():  # of a day, as a spreadsheet has them
        return (fractions.reindex(text.index, fill_value=0) * 86_400).round().to_numpy()[
            coded.codes
        ] * 1e6
    if text.str.fullmatch(r"\d{0,6}").all():
        text = text.str.zfill(6 if text.str.len().max() > 4 else 4)
    for spelling, usual in _OTHER_CLOCKS.items():
        text = text.str.replace(spelling, usual, regex=True)
    parts = text.where(text != "", "0:00").str.extract(f"^{TIME_OF_DAY}$").astype("str")
    return np.where(parts["hour"].isna(), np.nan, _since_midnight(parts.fillna("")))[coded.codes]


def _is_day_first(table: Table, column: str, day_first: Floats, month_first: Floats) -> bool:
    if table.reading.options.dayfirst is not None:
        return table.reading.options.dayfirst
    proof = {
        True: ~np.isnan(day_first) & np.isnan(month_first),
        False: np.isnan(day_first) & ~np.isnan(month_first),
    }
    orders = [order for order, rows in proof.items() if rows.any()]
    if len(orders) == 2:
        rare, usual = sorted(proof.values(), key=np.sum)
        table.refuse(
            rare,
            column,
            f"has day and month in another order than {table.cells[column][usual].iloc[0]!r}",
            "Write all dates one way, best as 2021-04-23.",
        )
    if orders and table.reading.day_first is None:
        table.reading.day_first = orders[0]
    doubtful = np.abs(day_first - month_first) > 0
    if not doubtful.any():
        return orders != [False]
    orders = orders or _orders_elsewhere(table)
    if not (orders or table.row_word) and table.reading.day_first is not None:
        table.reading.notes.assumed.append(f"{table.name} has day and month in the log's order.")
        return table.reading.day_first
    if len(orders) != 1:
        table.refuse(
            doubtful,
            column,
            "could have the day or the month first, and no other date settles it",
            "Give dayfirst=True or dayfirst=False.",
        )
    table.reading.notes.read.append(
        f"Dates in {table.name} have the {'day' if orders[0] else 'month'} first, as those past "
        "the 12th of a month show."
    )
    return orders[0]


def _orders_elsewhere(table: Table) -> list[bool]:
    """Return what the table's other dates say about the day coming first."""
    late, early = "(1[3-9]|2[0-9]|3[01])", "(0?[1-9]|1[0-2])"
    texts = [table.cells[name] for name in table.cells if table.cells[name].dtype == "str"]
    return [
        order
        for order, (a, b) in {True: (late, early), False: (early, late)}.items()
        if any(text.str.match(rf"{a}[-/.]{b}[-/.]\d{{4}}").any() for text in texts)
    ]
