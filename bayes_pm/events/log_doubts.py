"""Hold the assembled records against what is plausible of a fleet."""

import numpy as np
import pandas as pd

from bayes_pm.arrays import Floats
from bayes_pm.display import plural, quoted
from bayes_pm.events import labels, profiles
from bayes_pm.events.options import Reading
from bayes_pm.events.table import Mask
from bayes_pm.events.zones import DAY

_ALIKE = 2  # the shape of a gamma spread of rates among units: they differ a good deal
_FALSE_ALARM = 0.01  # for a whole fleet
_LEAST_SILENCE = 90  # days


def doubt_no_failure(actions: pd.DataFrame, reading: Reading) -> None:
    """Warn of a log in which nothing fails."""
    if not (actions["kind"] == labels.CM).any():
        reading.notes.doubt(
            "The log has no failure, so the prior will decide. If it should have some, give their "
            "labels with cm=[...], and when units were new with installed=."
        )


def without_repeated_repairs(
    records: pd.DataFrame, pms: pd.DataFrame, reading: Reading
) -> pd.DataFrame:
    """Return the table of PM, which may list the repair of each failure as well."""
    choice, length = reading.options.pm_at_failure, DAY if reading.dated else None

    def moments(rows: pd.DataFrame) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays(
            [rows["unit"], rows["time"] // length if length else rows["time"]]
        )

    failures = moments(records[records["kind"] == labels.CM]).unique()
    repeats = moments(pms).isin(failures) & (pms["kind"] == labels.PM).to_numpy()
    count = len(moments(pms[repeats]).unique())
    if choice == "ignore" and count:
        reading.notes.ignored.append(
            f"Ignored {plural(int(repeats.sum()), 'row')} of pm_table= at the time of a failure."
        )
        return pms[~repeats]
    if choice is None and count >= min(2, len(failures)) and count > 0.3 * len(failures):
        reading.notes.doubt(
            f"For {count:,} of {plural(len(failures), 'failure')}, pm_table= has a PM at the same "
            f"{'date' if reading.dated else 'time'}. If those rows only repeat the repair, give "
            "pm_at_failure='ignore'. If they are PM, give pm_at_failure='keep'."
        )
    return pms


def doubt_retirement(
    names: pd.Index,
    actions: pd.DataFrame,
    begin: Floats,
    horizon: Floats,
    assumed: Mask,
    reading: Reading,
) -> None:
    """Name the units that are `assumed` to run until the `horizon`, but fell silent long before.

    All times are on the units' own clocks, on which observation starts at `begin`.
    """
    rows = actions[["unit", "time"]].drop_duplicates().sort_values(["unit", "time"])
    rows = rows[rows["time"] > begin[rows["unit"]]]
    if rows.empty:
        return
    waits = profiles.steps(rows, "time").fillna(rows["time"] - begin[rows["unit"]])
    own = waits.groupby(rows["unit"]).agg(["size", "sum", "max"])
    count, active, longest = own.reindex(range(len(names)), fill_value=0).to_numpy(float).T
    silence = np.maximum(horizon - begin - active, 0)
    # The chance of no record in that time, at a rate learnt from the unit and from the fleet.
    chance = (1 + silence / (active + _ALIKE * waits.mean())) ** -(count + _ALIKE)
    unheard_of = (silence > 2 * waits.max()) & (len(waits) > 3)
    quiet = assumed & (silence > 2 * longest) & (silence > _LEAST_SILENCE * bool(reading.dated))
    if (quiet & (unheard_of | (chance < _FALSE_ALARM / len(names)))).any():
        stopped = np.flatnonzero(quiet & (unheard_of | (chance < _FALSE_ALARM)))
        stopped = stopped[np.argsort(-silence[stopped], kind="stable")]
        reading.notes.doubt(
            f"end= counts {plural(len(stopped), 'unit')} as in service long after the last record: "
            f"{quoted(names[stopped], 20)}. If they were retired, failures will seem rarer than "
            "they are. Give each unit's own end in a column 'end' of units=, or leave out end= to "
            "end every unit at its last record."
        )
