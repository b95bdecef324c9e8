"""Read a file as one log for each class of asset, so that a fault in one spares the others."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bayes_pm.display import plural, quoted
from bayes_pm.errors import InputError
from bayes_pm.events import selection, vocabulary
from bayes_pm.events.log import EventLog, natural_order
from bayes_pm.events.options import Options, Reading, Source, as_list
from bayes_pm.events.reader import open_events, read_log
from bayes_pm.events.table import Table, is_much
from bayes_pm.events.unit_facts import open_units

MOST_CLASSES = 500
type Logs = dict[str, EventLog | InputError]


def _tables(source: Source, options: Mapping[str, Any]) -> list[Table]:
    """Open the log, and the tables of PM and of units, with what ``where`` keeps of them."""
    reading = Reading(Options(**options))
    tables = [open_events(source, reading)]
    if reading.options.pm_table is not None:
        tables.append(open_events(reading.options.pm_table, reading, tables[0]))
    units = None if reading.options.units is None else open_units(reading.options.units, tables[0])
    for table, conditions in zip(tables, selection.select(tables, units), strict=True):
        selection.keep_records(table, conditions, None, set())
    return tables if units is None else [*tables, units]


def _names(classes: pd.Series, by: str) -> list[str]:
    names = natural_order(set(classes) - {""})
    if not names:
        raise InputError(f"Column {by!r} is empty. Choose the column that names each class.")
    if len(names) > MOST_CLASSES:
        raise InputError(
            f"Column {by!r} has {len(names):,} values, over {MOST_CLASSES}. Choose the column that "
            "names each class, or keep some with where=."
        )
    return names


def _read(
    source: Source, options: Mapping[str, Any], where: Mapping[str, Any]
) -> EventLog | InputError:
    given = options.get("where") or {}
    try:
        log = read_log(source, **{**options, "where": {**given, **where}})
    except InputError as error:
        return error
    # The account would credit the choice to a where= that the user never gave.
    lines = log.account.ignored
    for column in where.keys() - given.keys():
        asked = f" by their {column!r}, as where= asks."
        lines = tuple(line.replace(asked, ", which are not of this class.") for line in lines)
    return replace(log, account=replace(log.account, ignored=lines))


def _set_aside(logs: Logs, name: str, reason: str) -> None:
    while name in logs:
        name = f"({name})"
    logs[name] = InputError(reason)


def _by_records(source: Source, options: Mapping[str, Any], by: str, classes: pd.Series) -> Logs:
    logs: Logs = {name: _read(source, options, {by: name}) for name in _names(classes, by)}
    if blank := int((classes == "").sum()):
        reason = f"{by!r} is empty in {plural(blank, 'row')}. Events there count in no class."
        _set_aside(logs, "(no class)", f"{reason} Fill it in.")
    return logs


def _naming(members: pd.Index, tables: Sequence[Table]) -> dict[str, list[str]]:
    """Return the ``where`` that keeps these units: by the table of units, if that has them all."""
    listed = tables[-1].option == "units" and members.isin(tables[-1].units.texts).all()
    column = str(tables[-1 if listed else 0].unit_column)
    spelt = [
        table.text(own)[table.unit_names().isin(members)]
        for table in tables
        if (own := table.match(column)) is not None
    ]
    return {column: pd.concat(spelt).unique().tolist()}


def _by_units(
    source: Source, options: Mapping[str, Any], by: str, tables: Sequence[Table], owned: pd.Series
) -> Logs:
    """Choose by the units' names, so that a row with an empty class stays with its unit."""
    # The column has done its work, unless it also has a role or is one of the units' covariates.
    if not any((own := t.match(by)) and (own in t.used or t.option == "units") for t in tables):
        options = {**options, "ignore_columns": [*as_list(options.get("ignore_columns")), by]}
    logs: Logs = {}
    everyone = pd.Index([name for table in tables for name in table.units.texts]).unique()
    for name in _names(owned, by):
        members = owned.index[owned == name]
        if not members.isin(tables[0].units.texts).any() and options.get("pm_table") is None:
            reason = f"{tables[0].name} has no record of its units, {quoted(members)}."
            logs[name] = InputError(f"{reason} Check how their names are spelt.")
            continue
        logs[name] = log = _read(source, options, _naming(members, tables))
        if isinstance(log, EventLog):
            # A unit that only another table lists, under a heading of its own, slips through.
            strays = log.units.index.isin(everyone.difference(members))
            logs[name] = log.select(log.units.index[~strays]) if strays.any() else log
    return logs


def read_classes(source: Source, by: str, options: Mapping[str, Any]) -> tuple[Logs, list[str]]:
    """Return each class's log or why it has none, and what a reader should know of the division.

    ``options`` are those of `read_log`. Units and rows with no one class get an entry too.
    """
    tables = _tables(source, options)
    holders = [(table, column) for table in tables if (column := table.match(by)) is not None]
    if not holders:
        names = " or ".join(table.name for table in tables)
        raise InputError(f"There is no column {by!r} in {names}. {tables[0].choices()}")
    rows = pd.concat(
        pd.DataFrame({"unit": table.unit_names(), "class": table.text(column)})
        for table, column in holders
    )
    pairs = rows[(rows["class"] != "") & (rows["unit"] != "")].drop_duplicates()
    mixed = pd.Index(pairs["unit"][pairs["unit"].duplicated()].unique())
    # Sites may each have a machine of the same name, which the reader knows how to tell apart.
    sites = vocabulary.mentions(by, vocabulary.SITE_WORDS) and (rows["class"] != "").all()
    if sites:
        return _by_records(source, options, by, rows["class"]), []
    count = pairs["unit"].nunique()
    if tables[0].unit_column is None or len(mixed) == count or is_much(len(mixed), count):
        note = (
            f"Column {by!r} changes within units, so it divides the records and not the units. "
            "Every unit counts in every class, and a PM only in the class that its row names."
        )
        return _by_records(source, options, by, rows["class"]), [note] * bool(len(mixed))

    owned = pairs[~pairs["unit"].isin(mixed)].set_index("unit")["class"]
    logs = _by_units(source, options, by, tables, owned)
    units = pd.concat(table.unit_names() for table in tables)
    unclassed = units[~units.isin(pairs["unit"])]
    if named := natural_order(set(unclassed) - {""}):
        reason = f"{by!r} is not given for {plural(len(named), 'unit')}: {quoted(named)}."
        _set_aside(logs, "(no class)", f"{reason} No class counts those events. Fill it in.")
    if len(mixed):
        reason = f"{by!r} has several values for {plural(len(mixed), 'unit')}: {quoted(mixed)}."
        _set_aside(logs, "(several classes)", f"{reason} No class counts those events. Correct it.")
    if nameless := int((unclassed == "").sum()):
        reason = f"No unit is named in {plural(nameless, 'row')}."
        _set_aside(logs, "(no unit)", f"{reason} No class counts those events. Name the unit.")
    return logs, []
