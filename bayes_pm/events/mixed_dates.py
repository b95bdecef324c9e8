"""Hold the differently stored cells of one date column against each other."""

import numpy as np
import pandas as pd

from bayes_pm.arrays import Floats
from bayes_pm.events.table import Mask, Table
from bayes_pm.events.zones import DAY

DAYS_TO_1904 = 1462  # between the two origins of serial dates
_EARLY_IN_MONTH = 12 / 30.4  # the chance that a date's day could be a month
_BY_CHANCE = 0.05


def unswapped(table: Table, column: str, moments: Floats, written: Mask) -> Floats:
    """Undo what a spreadsheet does with dates that are not in its own order of day and month.

    It turns those up to the 12th into wrong dates, and leaves the others `written` as text.
    """
    known = ~np.isnan(moments)
    written, converted = written & known, ~written & known
    if not (written.any() and converted.any()):
        return moments
    stamps = pd.DatetimeIndex(np.where(known, moments, 0).astype("datetime64[us]"))
    early = stamps.day <= 12
    changing = converted & (stamps.day != stamps.month)
    if early[written].any() or not early[converted].all() or not changing.any():
        return moments
    n_converted, n_written = (len(np.unique(moments[rows] // DAY)) for rows in (converted, written))
    is_plain = _EARLY_IN_MONTH**n_converted * (1 - _EARLY_IN_MONTH) ** n_written < _BY_CHANCE
    table.reading.notes.doubt(
        f"In column {column!r}, every date left as text has a day above 12 and no other has, as "
        "when a spreadsheet swaps day and month. "
        f"{'They were swapped back' if is_plain else 'They may be swapped'} on "
        f"{table.where(changing)}. To be sure, export the dates again, written as 2021-04-23."
    )
    if not is_plain:
        return moments
    dates = stamps[changing]
    swapped = pd.to_datetime({"year": dates.year, "month": dates.day, "day": dates.month})
    moments = moments.copy()
    moments[changing] += (swapped.to_numpy() - dates.normalize()) / pd.Timedelta(microseconds=1)
    return moments


def doubt_serials(table: Table, column: str, moments: Floats, numeric: Mask) -> None:
    """Warn of bare numbers that lie years from the other dates, and among them if moved by four."""
    serials, dates = (moments[rows & ~np.isnan(moments)] for rows in (numeric, ~numeric))
    if not (serials.size and dates.size):
        return
    moved = serials + DAYS_TO_1904 * DAY * (-1 if table.dates_from_1904 else 1)
    distance, moved_distance = (
        np.abs(values - np.clip(values, dates.min(), dates.max())) for values in (serials, moved)
    )
    if (distance > 366 * DAY).all() and (moved_distance < 366 * DAY).all():
        table.reading.notes.doubt(
            f"In column {column!r}, the serial dates on {table.where(numeric)} lie years from the "
            "other dates, and would fit them in the other of Excel's date systems (1900 and 1904). "
            "Write those cells as dates, such as 2021-04-23."
        )
