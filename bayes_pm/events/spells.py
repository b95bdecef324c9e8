"""Rows that give the time at risk: each runs from a start to the time of its record."""

import numpy as np
import pandas as pd

from bayes_pm.events import clocks, profiles, vocabulary
from bayes_pm.events.profiles import holds
from bayes_pm.events.table import Table, is_much
from bayes_pm.events.vocabulary import mentions

ROLE = "start of the time at risk"


def read_spells(table: Table, time: str) -> pd.DataFrame | None:
    """Return each row's unit, `since` and time, if a column says when its spell at risk began."""
    column = _find_start(table, time)
    if column is None:
        return None
    table.used[column] = ROLE
    clocks.settle_clock(table, time)
    since, until = (clocks.read_moments(table, name) for name in (column, time))
    faulty = ~np.isnan(until) & ~((since <= until) & ((since >= 0) | bool(table.reading.dated)))
    if faulty.any():
        table.refuse(
            faulty, column, f"is not a time up to the row's {time!r}", "Give each row its start."
        )
    table.reading.notes.read.append(
        f"Each row of {table.name} is at risk from {column!r} to {time!r}. Between rows, a unit "
        "ages unobserved."
    )
    spells = pd.DataFrame({"unit": table.unit_names(), "since": since, "time": until})
    return spells[spells["time"].notna() & (spells["unit"] != "")]


def _find_start(table: Table, time: str) -> str | None:
    given = table.reading.options.start
    if isinstance(given, str) and (column := table.match(given)) is not None:
        return None if profiles.is_fixed(table, column) else column
    sample, contents = profiles.sample(table), holds(table, time)
    candidates = profiles.unused_holding(table, contents)
    until = profiles.trial_values(sample, time) if candidates else np.empty(0)
    for column in candidates:
        rows = profiles.in_time_order(sample, until, since=profiles.trial_values(sample, column))
        if (
            is_much(len(sample) - len(rows), len(sample))
            or not profiles.steps(rows, "since").abs().gt(0).any()
        ):
            continue
        length = rows["time"] - rows["since"]
        pause = (profiles.steps(rows, "time") - length).round(9).dropna()
        if (length < 0).mean() > 0.1 or (length > 0).mean() <= 0.5 or (pause < 0).mean() > 0.1:
            continue
        # Work has a start and an end too, but does not begin just as the last work ended.
        is_chain = bool((pause == 0).mean() >= 0.5)
        is_named = mentions(column, vocabulary.START_WORDS)
        from_new = contents == profiles.NUMBERS and bool((rows["since"] == 0).any())
        mostly_covered = length.sum() > pause.sum()
        is_pair = is_named and mostly_covered and mentions(time, {"stop", "tstop", "exit"})
        if is_named + is_chain + from_new > 1 or (is_pair and contents == profiles.NUMBERS):
            return column
        leaves_out = (pause > 0).any() or (contents == profiles.NUMBERS and _late(rows))
        if leaves_out and (is_chain or (is_named and (mostly_covered or (pause == 0).any()))):
            table.doubt(
                column,
                f"Column {column!r} was ignored, but could be when each row's time at risk begins, "
                f"which leaves some time unobserved. If so, give start={column!r}.",
            )
    return None


def _late(rows: pd.DataFrame) -> bool:
    return bool((rows.drop_duplicates("unit")["since"] > 0).any())


def between_spells(spells: pd.DataFrame) -> pd.DataFrame:
    """Return unit, start and end of the stretches that lie between a unit's spells."""
    spells = spells.dropna(subset="since").sort_values(["unit", "since"])
    reached = spells.groupby("unit")["time"].cummax().groupby(spells["unit"]).shift()
    gaps = pd.DataFrame({"unit": spells["unit"], "start": reached, "end": spells["since"]})
    return gaps[gaps["start"] < gaps["end"]]
