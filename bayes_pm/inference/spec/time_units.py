"""The time unit that a model names, and its agreement with the log's and with other models'."""

from collections.abc import Iterable

from bayes_pm.errors import InputError
from bayes_pm.events.log import EventLog
from bayes_pm.events.vocabulary import standard_unit


def named_unit(name: object) -> str | None:
    """Check a ``time_unit`` argument, and spell it as a log would."""
    if name is None:
        return None
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"time_unit is {name!r}. Give the name of a unit, such as 'days'.")
    return standard_unit(name.strip())


def common_unit(log: EventLog | None, named: Iterable[str | None]) -> str | None:
    """Return the one unit that a log and some models are in, or None if none names one.

    Nothing is converted: horizons, intervals and discount rates are bare numbers, so which unit
    was meant for them could only be guessed.
    """
    units = list({unit.casefold(): unit for unit in named if unit}.values())
    if len(units) > 1:
        raise InputError(
            f"Times are given in both {units[0]} and {units[1]}. Write all priors in one unit, "
            "and name that one."
        )
    logged = None if log is None else log.time_unit
    if logged and units and str(standard_unit(logged)).casefold() != units[0].casefold():
        raise InputError(
            f"The model's times are in {units[0]}, but the log's are in {logged}. Write the priors "
            f"in {logged}, and name that as the model's time_unit."
        )
    return logged or next(iter(units), None)
