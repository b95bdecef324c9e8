"""Columns of the log that have one value for each unit, and bound its history or give its age.

That they never change within a unit tells them from the start and end of the work.
"""

import numpy as np

from bayes_pm.events import profiles, vocabulary
from bayes_pm.events.table import Table
from bayes_pm.events.vocabulary import mentions, word_set
from bayes_pm.events.zones import DAY

_AGE = word_set("age alter edad")
_WORDS = {"start": vocabulary.START_WORDS, "end": vocabulary.END_WORDS}
_MEANINGS = {
    "installed": "when the unit was new",
    "start": "when observation began",
    "end": "when observation ended",
    "age": "the unit's age when its clock starts",
}
_LONGEST_JOB = 14 * DAY


def find_bounds(table: Table, time: str, settled: set[str]) -> dict[str, str]:
    """Take the columns that plainly give a fact which is not yet `settled`, and doubt others."""
    found: dict[str, str] = {}
    for column in table.unused:
        fact, fits = _suggested_fact(table, column, time)
        if (
            fact is None
            or fact in settled | set(found)
            or (fact == "age" and "installed" in settled)
        ):
            continue
        if fits and column in table.candidates(fact):
            found[fact] = table.take(column, fact)
        else:
            table.doubt(
                column,
                f"Column {column!r} has one value for each unit, and was ignored. If it is "
                f"{_MEANINGS[fact]}, give {fact}={column!r}.",
            )
    return found


def _suggested_fact(table: Table, column: str, time: str) -> tuple[str | None, bool]:
    """Return the fact that a column may give, and whether its values leave no doubt of it."""
    dated, contents = bool(table.reading.dated), profiles.holds(table, column)
    named = next((fact for fact, known in _WORDS.items() if mentions(column, known)), None)
    if mentions(column, _AGE) and (dated or not named):
        is_age = contents == profiles.NUMBERS and profiles.is_fixed(table, column)
        return "age" if is_age else None, False
    on_the_clock = contents == profiles.DATES if dated else named and contents == profiles.NUMBERS
    if not (on_the_clock and profiles.is_fixed(table, column)):
        return None, False
    sample, repeats = profiles.sample(table), not profiles.is_fixed(table, time)
    lead = profiles.trial_values(sample, time) - profiles.trial_values(sample, column)
    lead = lead[~np.isnan(lead)]
    if not lead.any() or (dated and not repeats and np.median(np.abs(lead)) <= _LONGEST_JOB):
        return None, False
    side = "start" if lead.min() >= 0 else "end" if lead.max() <= 0 else None
    if named:
        return named, side == named and (repeats or (side == "start" and not dated))
    return "installed" if side == "start" else side, False
