"""The caller's options, and what one reading has settled so far."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from os import PathLike
from typing import IO, Any

import pandas as pd

from bayes_pm.errors import InputError
from bayes_pm.events.account import Notes

type Source = str | PathLike[str] | IO[Any] | pd.DataFrame
type Names = str | Iterable[str]
type Labels = str | int | Iterable[str | int]
type Fact = str | float | date

_CHOICES = {
    "other": ("refuse", "ignore"),
    "bad_rows": ("refuse", "ignore"),
    "decimal": (None, ".", ","),
    "dayfirst": (None, True, False),
    "time_between": (None, True, False),
    "single_unit": (True, False),
    "failures_only": (True, False),
    "downtime_ages": (True, False),
}


@dataclass(frozen=True)
class Options:
    """The keywords of `read_log`, which describes them."""

    unit: str | None = None
    time: str | None = None
    event: str | None = None
    cm: Labels | None = None
    pm: Labels | Mapping[str, Labels] | None = None
    replace: Labels | None = None
    other: str = "refuse"
    ignore: Labels | None = None
    end_labels: Labels | None = None
    pm_type: str | None = None
    cost: Names | None = None
    downtime: str | None = None
    covariates: Names | None = None
    pm_table: Source | None = None
    units: Source | None = None
    gaps: Source | None = None
    installed: Fact | None = None
    start: Fact | None = None
    end: Fact | None = None
    age: str | float | None = None
    single_unit: bool = False
    failures_only: bool = False
    time_between: bool | None = None
    time_unit: str | None = None
    downtime_unit: str | None = None
    downtime_ages: bool = True
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    bad_rows: str = "refuse"

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                allowed = " or ".join(repr(choice) for choice in choices if choice is not None)
                raise InputError(f"{name}= must be {allowed}, not {getattr(self, name)!r}.")
        if self.single_unit and self.unit is not None:
            raise InputError("Give unit= or single_unit=True, not both.")
        if self.failures_only and self.event is not None:
            raise InputError("Give event= or failures_only=True, not both.")


@dataclass
class Reading:
    """One call of `read_log`. The first table settles the clock for those that follow."""

    options: Options
    notes: Notes = field(default_factory=Notes)
    dated: bool | None = None
    time_unit: str | None = None
    utc_offset: float | None = None
    day_first: bool | None = None  # as the first dates to show it had it
    emptied: set[str] = field(default_factory=set)  # units whose every row in a table was ignored


def as_list(value: Any) -> list[Any]:
    """Return an option that takes one item or several as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
