"""The validated maintenance log that every model reads."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayes_pm.display import Plottable, number, plural, quoted
from bayes_pm.errors import InputError
from bayes_pm.events.account import Account
from bayes_pm.events.intervals import CM, FIRST_PM, REPLACE, Intervals
from bayes_pm.events.timeline import cut_intervals

EVENTS = ("CM", "PM", "REPLACE", "END")  # in the order they take at one time
UNLABELLED = "unlabelled"  # the mode of the failures that have none
USE_PER_DAY = "use_per_day"  # a column of the units of a log on a meter's clock
DATE_TYPE = "datetime64[us]"
SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800}
SECONDS["years"] = round(365.25 * SECONDS["days"])
_DIGITS = re.compile(r"([0-9]{1,30})")
_NO_GAPS = pd.DataFrame(
    {"unit": pd.array([], dtype="str"), "start": np.empty(0), "end": np.empty(0)}
)


def natural_order(names: Iterable[str]) -> list[str]:
    """Sort names so that ``2`` comes before ``10``."""

    def key(name: str) -> tuple[list[str | int], str]:
        parts = _DIGITS.split(name)
        return [int(part) if place % 2 else part for place, part in enumerate(parts)], name

    return sorted(names, key=key)


@dataclass(frozen=True, eq=False, repr=False)
class EventLog(Plottable):
    """Failures (CM), preventive actions (PM) and replacements of one unit or a fleet.

    Make one with `read_log`. A log never changes: the tables it hands out are copies.

    Attributes
    ----------
    pm_types : tuple of str
        The kinds of PM. Empty for a log with no PM.
    time_unit : str or None
        The unit of every time, if known. ``"days"`` for a log read from dates.
    account : Account
        What was read, merged, ignored and assumed, and what is in doubt.
    downtime_ages : bool
        Whether a unit ages while it is down.
    modes : tuple of str
        The failure modes. Empty unless the log was read with ``mode=``.
    served : mapping of str to str
        The component that a type of PM serves, for the types that name one.
    seasonal : bool
        Whether `conditions` has the ``season``, which is the month by the calendar.

    Examples
    --------
    >>> small = bpm.EventLog.from_arrays(["A", "A", "A"], [40, 90, 120], ["CM", "PM", "END"])
    >>> small.n_cm, small.n_pm, small.exposure
    (1, 1, 120.0)
    """

    _events: pd.DataFrame
    _units: pd.DataFrame
    _covariates: pd.DataFrame
    _gaps: pd.DataFrame
    pm_types: tuple[str, ...]
    time_unit: str | None
    account: Account
    downtime_ages: bool = True
    modes: tuple[str, ...] = ()
    served: Mapping[str, str] = field(default_factory=dict)
    _conditions: pd.DataFrame | None = None
    seasonal: bool = False

    @classmethod
    def from_arrays(
        cls,
        unit: ArrayLike,
        time: ArrayLike,
        event: ArrayLike,
        *,
        pm_type: ArrayLike | None = None,
        mode: ArrayLike | None = None,
        cost: ArrayLike | None = None,
        downtime: ArrayLike | None = None,
        covariates: pd.DataFrame | None = None,
        pm_types: Sequence[str] | None = None,
        time_unit: str | None = None,
        note: str = "Simulated data, not the record of real equipment.",
    ) -> EventLog:
        """Build a log quickly from records that are already clean, such as simulated ones.

        Nothing is merged or guessed: what `read_log` would have to mend is refused.

        Parameters
        ----------
        unit, time, event : array-like
            One entry a record, in any order. `event` is ``"CM"``, ``"PM"``, ``"REPLACE"`` (a new
            unit takes the old one's place, name and clock) or ``"END"``.
        pm_type, cost, downtime : array-like, optional
            One entry a record. `pm_type` is read at PM records only.
        mode : array-like, optional
            One entry a record: a failure's mode, or the component that a PM served, which is the
            same for all PMs of a type. An empty text is no label.
        covariates : DataFrame, optional
            Indexed by unit.
        pm_types : sequence of str, optional
            The kinds of PM and their order, where some may not occur in the records.
        time_unit : str, optional
            The unit of `time`.
        note : str
            What the log's account says of its origin.
        """
        times = np.asarray(time, dtype=float)
        given = {"unit": unit, "event": event, "pm_type": pm_type}
        given |= {"cost": cost, "downtime": downtime, "mode": mode}
        arrays = {name: np.asarray(values) for name, values in given.items() if values is not None}
        if (
            times.ndim != 1
            or not times.size
            or any(a.shape != times.shape for a in arrays.values())
        ):
            raise InputError("Give flat arrays of one length, with at least one record.")
        rank = np.select([arrays["event"] == label for label in EVENTS], range(len(EVENTS)), -1)
        if (rank < 0).any():
            raise InputError(f"Every event must be one of {quoted(EVENTS)}. Or use read_log.")
        position, distinct = pd.factorize(arrays["unit"], use_na_sentinel=False)
        labels = [str(name) for name in distinct]
        names = pd.Index(natural_order(set(labels)), dtype="str", name="unit")
        position = names.get_indexer(labels)[position]

        is_pm = rank == EVENTS.index("PM")
        types = np.where(is_pm, arrays.get("pm_type", np.array("PM")).astype(str), "")
        found = set(types[is_pm].tolist())
        kinds = tuple(natural_order(found) if pm_types is None else pm_types)
        if not found <= set(kinds):
            raise InputError(f"Add {quoted(sorted(found - set(kinds)))} to pm_types.")
        kind = np.zeros(len(times), dtype=np.int64)
        for place, name in enumerate(kinds[1:], 1):
            kind[types == name] = place
        of_mode, modes, served = _modes(arrays.get("mode"), rank, types)
        for place, name in enumerate(modes):
            kind[(of_mode == name) & ~is_pm] = place

        order = np.lexsort((kind, rank, times, position))
        position, times, rank, kind = position[order], times[order], rank[order], kind[order]
        _refuse_unclean(names, position, times, rank, kind)
        unknown = np.full(len(times), np.nan)
        amounts = {name: arrays.get(name, unknown)[order] for name in ("cost", "downtime")}
        last = np.diff(position, append=len(names)) != 0
        events = events_table(names, position, times, rank, kind, kinds, **amounts)
        return cls(
            events.assign(mode=pd.array(of_mode[order], dtype="str")) if modes else events,
            units_table(names, end=times[last]),
            _aligned(covariates, names),
            _NO_GAPS,
            kinds,
            time_unit,
            Account(read=(note,)),
            modes=modes,
            served=served,
        )

    @property
    def events(self) -> pd.DataFrame:
        """One row an event: unit, time, event, pm_type, cost, downtime, and any mode."""
        return self._events.copy(deep=False)

    @property
    def units(self) -> pd.DataFrame:
        """One row a unit: origin (the date of time 0), end, age (at time 0), and more.

        `opened_by` is the record that started the clock: ``"CM"``, ``"PM"``, ``"REPLACE"`` or none.
        `opening_downtime` is how long that record kept the unit out of service. A log on a
        meter's clock has each unit's recent `use_per_day`.
        """
        return self._units.copy(deep=False)

    @property
    def covariates(self) -> pd.DataFrame:
        """One row a unit, with numeric or text columns."""
        return self._covariates.copy(deep=False)

    @property
    def conditions(self) -> pd.DataFrame:
        """Covariates that change: unit, time, and the values that hold from just after that time.

        Each unit has a row at time 0 and one for each change. Those after its end are its future.
        """
        if self._conditions is None:
            return self._no_conditions.copy(deep=False)
        return self._conditions.copy(deep=False)

    @cached_property
    def _no_conditions(self) -> pd.DataFrame:
        return self._events[["unit", "time"]].iloc[:0].copy()

    @property
    def gaps(self) -> pd.DataFrame:
        """Stretches in which a unit aged unobserved: unit, start, end."""
        return self._gaps.copy(deep=False)

    @cached_property
    def intervals(self) -> Intervals:
        """The log as the models walk it."""
        return cut_intervals(
            self._events,
            self._units,
            self._gaps,
            self.pm_types,
            downtime_ages=self.downtime_ages,
            changes=self._conditions,
        )

    @property
    def dated(self) -> bool:
        """Whether every unit's clock is tied to the calendar."""
        return bool(self._units["origin"].notna().all())

    @property
    def n_units(self) -> int:
        """The number of units."""
        return len(self._units)

    @property
    def n_cm(self) -> int:
        """The number of failures, without those that start a clock."""
        if self.modes:  # several may share one of the intervals
            return int((self._events["event"] == "CM").sum())
        return int((self.intervals.action == CM).sum())

    @property
    def n_pm(self) -> int:
        """The number of preventive actions, without those that start a clock."""
        return int((self.intervals.action >= FIRST_PM).sum())

    @property
    def n_replacements(self) -> int:
        """The number of replacements, without those that start a clock."""
        return int((self.intervals.action == REPLACE).sum())

    @property
    def exposure(self) -> float:
        """The time under observation, summed over units."""
        return float(self.intervals.width[self.intervals.scored].sum())

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 digest of all that the models see. Costs and the account are not in it."""
        rows, units = self.intervals, self._units
        facts = [units.index.tolist(), units["age"].tolist(), units["opened_by"].tolist()]
        facts += [self.pm_types, sorted(self._covariates.to_dict("list").items())]
        if self.modes:
            facts += [self._events.loc[self._events["event"] != "END", "mode"].tolist()]
        if self._conditions is not None:
            facts += [self.seasonal, sorted(self._conditions.to_dict("list").items())]
        digest = hashlib.sha256(json.dumps(facts).encode())
        for array in (rows.unit, rows.end, rows.width, rows.action, rows.scored):
            digest.update((array + 0.0).astype("<f8").tobytes())  # adding zero turns -0.0 into 0.0
        return digest.hexdigest()

    def to_frame(self, *, details: bool = False) -> pd.DataFrame:
        """Return unit, time, event and any mode; with `details`, also pm_type, cost, downtime."""
        shown = ["unit", "time", "event", *["mode"] * bool(self.modes)]
        return self.events if details else self._events[shown]

    def to_date(self, unit: str, time: float) -> pd.Timestamp:
        """Return the date, to the second, at which a unit's clock shows `time`."""
        origin = self._units["origin"].iloc[self._positions([unit])[0]]
        if pd.isna(origin) or self.time_unit not in SECONDS:
            raise InputError("This log has no dates. Read it from a column of dates to get some.")
        try:
            return origin + np.timedelta64(round(time * SECONDS[self.time_unit]), "s")
        except (OverflowError, ValueError):
            raise InputError(f"{time:g} {self.time_unit} from {origin} is not a date.") from None

    def select(self, units: str | Iterable[str]) -> EventLog:
        """Return the log of these units alone, in this log's order and with all its PM types."""
        kept = np.unique(self._positions([units] if isinstance(units, str) else units))
        if not kept.size:
            raise InputError("Select at least one unit.")
        names = self._units.index[kept]
        note = (
            f"Selected {len(names):,} of {plural(self.n_units, 'unit')}: {quoted(names)}. "
            "What follows describes the log before that."
        )
        steps = self.conditions[self.conditions["unit"].isin(names)].reset_index(drop=True)
        return replace(
            self,
            _conditions=None if steps.empty else steps,
            _events=self._events[self._events["unit"].isin(names)].reset_index(drop=True),
            _units=self._units.iloc[kept],
            _covariates=self._covariates.iloc[kept],
            _gaps=self._gaps[self._gaps["unit"].isin(names)].reset_index(drop=True),
            account=replace(self.account, read=(note, *self.account.read)),
        )

    def split(self, by: str) -> dict[str, EventLog]:
        """Return a log for each class of unit, as `fit_each` takes them.

        Parameters
        ----------
        by : str
            The covariate that names each unit's class.

        Returns
        -------
        dict of str to EventLog
            The logs by class, in the order of the names. Each keeps the account and its doubts.
        """
        if not isinstance(by, str) or by not in self._covariates:
            known = quoted(self._covariates.columns) or "none"
            raise InputError(
                f"The log has no covariate {by!r} (it has {known}). Give read_log a table of "
                f"units with that column, or covariates={[by]!r}."
            )
        values = self._covariates[by]
        if len(missing := values.index[values.isna()]):
            raise InputError(
                f"{by!r} is missing for {quoted(missing)}. Fill it in, or select the other units."
            )
        classes = values.map(lambda value: value if isinstance(value, str) else f"{value:.15g}")
        members = classes.groupby(classes).groups
        return {name: self.select(members[name]) for name in natural_order(members)}

    def describe(self) -> str:
        """Return the counts and the account, in plain words."""
        return "\n".join([self._headline(), *self.account.lines])

    def _headline(self) -> str:
        kinds = f" of types {quoted(self.pm_types)}" if len(self.pm_types) > 1 else ""
        modes = f" in {plural(len(self.modes), 'mode')}" * bool(self.modes)
        renewed = f", with {plural(self.n_replacements, 'replacement')}," * (
            self.n_replacements > 0
        )
        return (
            f"Log of {plural(self.n_units, 'unit')}: "
            f"{self.n_cm:,} CM{modes} and {self.n_pm:,} PM{kinds}{renewed} "
            f"in {number(self.exposure, 4)} {self.time_unit or 'time units'} of observation."
        )

    def _positions(self, units: Iterable[Any]) -> NDArray[np.int64]:
        names = [str(unit) for unit in units]
        positions = self._units.index.get_indexer(names)
        if (positions < 0).any():
            raise InputError(
                f"The log has no unit {names[np.argmin(positions)]!r}. "
                f"Its units are {quoted(self._units.index)}."
            )
        return positions


def events_table(
    names: pd.Index,
    position: NDArray[np.int64],
    time: NDArray[np.float64],
    rank: NDArray[np.int64],
    kind: NDArray[np.int64],
    pm_types: Sequence[str],
    cost: ArrayLike,
    downtime: ArrayLike,
) -> pd.DataFrame:
    """Lay out `EventLog.events` from positions in `names`, `EVENTS` and `pm_types`."""
    kind = np.where(rank == EVENTS.index("PM"), kind + 1, 0)
    return pd.DataFrame(
        {
            "unit": names.array.take(position),
            "time": time,
            "event": pd.array(EVENTS, dtype="str").take(rank),
            "pm_type": pd.array(["", *pm_types], dtype="str").take(kind),
            "cost": np.asarray(cost, dtype=float),
            "downtime": np.asarray(downtime, dtype=float),
        }
    )


def units_table(names: pd.Index, *, end: ArrayLike, **known: Any) -> pd.DataFrame:
    """Lay out `EventLog.units`. `known` may give any column but the end."""
    count = len(names)
    columns: Mapping[str, Any] = {
        "origin": np.asarray(known.get("origin", ["NaT"] * count), dtype=DATE_TYPE),
        "end": np.asarray(end, dtype=float),
        "age": np.asarray(known.get("age", [np.nan] * count), dtype=float),
        "opened_by": pd.array(known.get("opened_by", [""] * count), dtype="str"),
        "opening_downtime": np.asarray(known.get("opening_downtime", [0] * count), dtype=float),
    }
    return pd.DataFrame(columns, index=names)


def calendar_years(dates: pd.Series) -> pd.Series:
    """Return dates as a covariate: 2021.5 is the middle of 2021, and a slope is per year."""
    return 1970 + (dates - pd.Timestamp(0)) / pd.Timedelta(seconds=SECONDS["years"])


def _modes(
    given: NDArray[Any] | None, rank: NDArray[np.int64], types: NDArray[np.str_]
) -> tuple[NDArray[np.str_], tuple[str, ...], dict[str, str]]:
    """Return each record's label, the modes, and the component that each type of PM serves."""
    if given is None:
        return np.empty(0, dtype=str), (), {}
    failed, is_pm = (rank == EVENTS.index(name) for name in ("CM", "PM"))
    labels = np.where((failed | is_pm) & pd.notna(given), given, "").astype(str)
    labels = np.where(failed & (labels == ""), UNLABELLED, labels)
    pairs = sorted(set(zip(types[is_pm].tolist(), labels[is_pm].tolist(), strict=True)))
    if len(dict(pairs)) < len(pairs):
        raise InputError(
            "PMs of one type name different components. Give each its own pm_type, or use read_log."
        )
    served = {kind: label for kind, label in pairs if label}
    return labels, tuple(natural_order(set(labels[failed].tolist()))), served


def _aligned(covariates: pd.DataFrame | None, names: pd.Index) -> pd.DataFrame:
    if covariates is None:
        return pd.DataFrame(index=names)
    table = pd.DataFrame(covariates).rename(index=str, columns=str)
    if not table.index.is_unique or not names.isin(table.index).all():
        raise InputError("Index the covariates by unit, with one row for every unit.")
    for name in table:
        if pd.api.types.infer_dtype(table[name]) in ("datetime64", "datetime", "date"):
            table[name] = calendar_years(pd.to_datetime(table[name], utc=True).dt.tz_convert(None))
        elif table[name].dtype.kind == "m":
            table[name] = table[name] / pd.Timedelta(days=1)
    types = {name: float if table[name].dtype.kind in "biuf" else "str" for name in table}
    return table.reindex(names).astype(types)


def _refuse_unclean(
    names: pd.Index,
    position: NDArray[np.int64],
    time: NDArray[np.float64],
    rank: NDArray[np.int64],
    kind: NDArray[np.int64],
) -> None:
    same_unit = position[1:] == position[:-1]
    tied = same_unit & (time[1:] == time[:-1]) & (rank[1:] == rank[:-1]) & (kind[1:] == kind[:-1])
    faults = {
        "a time that is negative or not finite": ~np.isfinite(time) | (time < 0),
        "a failure at time 0": (time == 0) & (rank == EVENTS.index("CM")),
        "a record after its end": same_unit & (rank[:-1] == EVENTS.index("END")),
        "two records of one time and kind": tied,
    }
    for fault, found in faults.items():
        if found.any():
            row = int(np.argmax(found))
            raise InputError(
                f"Unit {names[position[row]]!r} has {fault} (at {time[row]:g}). "
                "from_arrays takes clean records only: mend them, or use read_log."
            )
