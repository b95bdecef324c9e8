"""A column that says how many failures each row stands for."""

import numpy as np
import pandas as pd

from bayes_pm.arrays import Floats
from bayes_pm.events import profiles
from bayes_pm.events.files import MAX_ROWS
from bayes_pm.events.labels import CM, END, WATCHED
from bayes_pm.events.numbers import is_stated, read_numbers
from bayes_pm.events.table import Table
from bayes_pm.events.vocabulary import mentions, word_set

_EVENTS = word_set("failures events breakdowns faults repairs ausfalle storungen pannes fallas")
_COUNTED = word_set("failure event breakdown fault repair")
_OTHER_MEASURES = word_set("prior previous past last total cumulative cum cost between per rate")
_AMOUNTS = word_set("qty quantity frequency freq menge cantidad quantite")
_PARTS = word_set("part parts material item spare article uom")


def find_count(table: Table, time: str) -> str | None:
    """Take the column of counts: the one named, or one whose name and cells both suggest it."""
    if given := table.given("count"):
        return table.find("count", given)
    usual = table.candidates("count")
    for column in table.unused:
        is_named = column in usual or (
            (
                mentions(column, _EVENTS)
                or (mentions(column, _COUNTED) and mentions(column, {"count"}))
            )
            and not mentions(column, _OTHER_MEASURES)
            and not table.time_unit_of(column)
        )
        if is_named and _holds_counts(table, column, time):
            return table.take(column, "count")
    return None


def doubt_amounts(table: Table, time: str) -> None:
    """Warn of an ignored quantity, unless the table lists parts that it could be of."""
    if any(mentions(column, _PARTS) for column in table.cells):
        return
    for column in table.unused:
        if not (mentions(column, _AMOUNTS) and _holds_counts(table, column, time)):
            continue
        if (odd := np.abs(profiles.trial_values(table, column) - 1) > 0).any():
            table.doubt(
                column,
                f"Each row was read as one event, but {column!r} is not 1 on {table.where(odd)}. "
                f"If it counts failures, give count={column!r}.",
            )


def _holds_counts(table: Table, column: str, time: str) -> bool:
    """Whether cells are small whole numbers that neither number a unit's rows nor total them."""
    if profiles.holds(table, column) != profiles.NUMBERS:
        return False
    sample = profiles.sample(table)
    times, values = (profiles.trial_values(sample, name) for name in (time, column))
    rows = profiles.in_time_order(sample, times, count=values)
    counts, steps = rows["count"], profiles.steps(rows, "count").dropna()
    if rows.empty or (counts % 1).any() or counts.min() < 0 or counts.median() > 20:
        return False
    if steps.empty:
        return True
    in_file_order = profiles.steps(rows.sort_index().sort_values("unit", kind="stable"), "count")
    numbering = any((s.dropna() == 1).all() for s in (steps, in_file_order))
    running = (steps >= 0).all() and (steps > 0).sum() > 2
    totals = not steps.any() and counts.nunique() > 1
    return not (numbering or running or totals)


def apply_counts(table: Table, column: str, records: pd.DataFrame, labelled: bool) -> pd.DataFrame:
    """Return the records with as many failures as each counts. One of none shows observation."""
    counts = read_numbers(table, column)
    if labelled:
        counts = np.where(is_stated(table.cells[column]), counts, 1)
    failed, ended = ((records["kind"] == kind).to_numpy() for kind in (CM, END))
    if (bad := failed & ~((counts >= 0) & (counts % 1 == 0) & (counts <= MAX_ROWS))).any():
        table.refuse(bad, column, "is not a count", "Write a whole number, or 0 for no failure.")
    if table.unit_column is None and (grouped := ended & (counts > 1)).any():
        table.refuse(
            grouped,
            column,
            "counts several units that end together",
            "Give each unit its own name and rows.",
        )
    counts = np.where(failed, counts, 1).astype(np.int64)
    if (none := counts == 0).any():
        sentence = f"Took {column!r} of 0 as observation with no failure: {table.where(none)}."
        if labelled and not table.given("count"):
            table.doubt(column, f"{sentence} To confirm that, give count={column!r}.")
        else:
            table.reading.notes.read.append(sentence)
        records = records.assign(kind=records["kind"].where(~none, WATCHED))
    since = _period_starts(table, records, counts)
    if (tied := (counts > 1) & np.isnan(since)).any():
        table.doubt(
            column,
            f"Column {column!r} counts {counts[tied].sum():,} failures on {table.where(tied)}. "
            f"Those of one unit and time are one event, so they count as {tied.sum():,}. To count "
            "them all, give each failure a row with its own time.",
        )
    if not (spread := (counts > 1) & ~tied).any():
        return records
    if counts[spread].sum() > MAX_ROWS:
        table.refuse(spread, column, "is part of too many failures", "Split the fleet.")
    table.doubt(
        column,
        f"Column {column!r} counts failures by period, so {counts[spread].sum():,} failures were "
        f"spaced evenly over the period that ends at their row: {table.where(spread)}. The "
        "rate of failure can be trusted, but not the effect of a repair. For that, give each "
        "failure a row with its own time.",
    )
    row = np.repeat(np.arange(len(records)), np.where(spread, counts - 1, 0))
    share = (pd.Series(row).groupby(row).cumcount().to_numpy() + 1) / counts[row]
    times = since[row] + share * (records["time"].to_numpy()[row] - since[row])
    return pd.concat([records, records.iloc[row].assign(time=times, cost=np.nan, downtime=np.nan)])


def _period_starts(table: Table, records: pd.DataFrame, counts: Floats) -> Floats:
    """Return when each row's period began, if the rows are periods and not moments."""
    since = records["since"]
    if since.isna().all():
        rows = profiles.in_time_order(table, records["time"].to_numpy(), count=counts)
        step = profiles.steps(rows, "time")
        quiet = (rows["count"] == 0) & rows["unit"].duplicated(keep="last")
        regular = step.count() > 1 and step.max() <= 1.15 * step.min()  # months differ by 11%
        if quiet.any() or regular:
            # A unit's first period is taken to be as long as the next.
            since = (rows["time"] - step.fillna(step.shift(-1))).reindex(records.index)
            since = since if table.reading.dated else since.clip(lower=0)
            records["since"] = since.where(~records.index.isin(step.dropna().index))
    return since.where(since < records["time"]).to_numpy()
