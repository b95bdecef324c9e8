"""Find which column of a table holds the unit, the time, the event and the costs."""

import pandas as pd

from bayes_pm.display import quoted
from bayes_pm.errors import InputError
from bayes_pm.events import vocabulary
from bayes_pm.events.dates import TIME_OF_DAY
from bayes_pm.events.labels import share_known
from bayes_pm.events.options import as_list
from bayes_pm.events.table import SINGLE_UNIT, Table, as_text
from bayes_pm.events.vocabulary import name_key, words


def own_name(table: Table, option: str | None, *, lenient: bool) -> str | None:
    """Return the column an option names. A second table may use a usual name instead."""
    return None if option is None or (lenient and table.match(option) is None) else option


def reserve_named(table: Table, *, lenient: bool) -> None:
    """Keep the columns that options name from being taken for another role."""
    options = table.reading.options
    for role in ("event", "pm_type", "downtime"):
        if (name := own_name(table, getattr(options, role), lenient=lenient)) is not None:
            table.named(name, role)
    for role in ("installed", "start", "end", "age", "covariates"):
        for name in as_list(getattr(options, role)):
            if isinstance(name, str) and (column := table.match(name)) is not None:
                table.take(column, role)


def find_unit(table: Table, *, lenient: bool) -> None:
    """Set the table's unit column, if it has one."""
    options = table.reading.options
    if options.single_unit:
        return
    given = own_name(table, options.unit, lenient=lenient)
    table.unit_column = table.find("unit", given)
    if given is None and table.unit_column is not None:
        # 'Unit' beside 'Asset' may be a business unit or a unit of measure.
        count = table.cells[table.unit_column].nunique()
        finer = [name for name in table.candidates("unit") if table.cells[name].nunique() > count]
        table.only([*finer, table.unit_column], "unit")
    if table.unit_column is None:
        # In a log, an ID that never repeats numbers the work orders.
        ids = [name for name in table.unused if name_key(name) == "id"]
        ids = [name for name in ids if not table.cells[name].is_unique]
        table.unit_column = table.only(ids, "unit")


def checked_unit_names(table: Table) -> pd.Series:
    """Return each row's unit. Call it once every other column has been taken."""
    if table.unit_column is None and not table.reading.options.single_unit:
        # A fleet read as one unit would give a confident and wrong answer.
        suspects = [
            name
            for name in table.unused
            if (name == table.cells.columns[0] or vocabulary.UNIT_WORDS & set(words(name)))
            and 1 < table.cells[name].nunique() < len(table)
        ]
        if suspects:
            raise InputError(
                f"No column of {table.name} has a usual name for the unit, but {quoted(suspects)} "
                f"could be one. Give unit={suspects[0]!r}, or single_unit=True if every record "
                "is of one unit."
            )
        table.reading.notes.assumed.append(
            f"With no unit column, every row of {table.name} is of one unit, named "
            f"{SINGLE_UNIT!r}. For a fleet, name the column with unit=."
        )
    return table.unit_names()


def find_time(table: Table, given: str | None) -> str:
    """Take the time column. A date and a time of day in two columns are joined."""
    candidates = [table.named(given, "time")] if given is not None else table.candidates("time")
    dated = [name for name in table.unused if vocabulary.DATE_WORDS & set(words(name))]
    dated = [name for name in dated if name_key(name) not in vocabulary.COLUMNS["installed"]]
    clocks = [name for name in table.cells if name_key(name) == "time" and _is_clock(table, name)]
    candidates = [name for name in candidates if name not in clocks or given is not None]
    if given is None and not set(candidates) & set(dated):
        # 'hours' beside 'Start date' may be the labour booked, and not a meter.
        exact = [name for name in candidates if name_key(name) == "time"]
        candidates = exact or candidates + dated
    column = table.only(candidates, "time")
    if column is None:
        raise InputError(
            f"No column of {table.name} has a usual name for the time or date. {table.choices()} "
            "Name it with time=; the file needs a header row."
        )
    if clocks and name_key(column) == "date":
        day = as_text(table.cells[column]).str.removesuffix(" 00:00:00")
        hour = as_text(table.cells[table.take(clocks[0], "time of day")])
        table.cells[column] = (day + " " + hour).str.strip()
    return column


def _is_clock(table: Table, column: str) -> bool:
    sample = as_text(table.cells[column].dropna().iloc[:200]).str.lower()
    return bool(len(sample) and sample.str.fullmatch(TIME_OF_DAY).all())


def find_event(table: Table, given: str | None, *, required: bool) -> str | None:
    """Take the event column, by its name or else by the labels in it."""
    if given is not None:
        return table.named(given, "event")
    named = table.candidates("event")
    exact = [name for name in named if name_key(name) == "event"]
    labelled = [name for name in table.unused if share_known(table, name) > 0.5]
    column = table.only(
        exact or [name for name in named if name in labelled] or labelled or named * required,
        "event",
    )
    if column is None and required:
        raise InputError(
            f"No column of {table.name} says which rows are failures and which are PM. "
            f"{table.choices()} Name it with event=, or give failures_only=True."
        )
    return column


def find_costs(table: Table, *, lenient: bool) -> list[str]:
    """Take the columns to add up: those named, a total, or parts such as labour and material."""
    if (given := table.reading.options.cost) is not None:
        names = [name for name in as_list(given) if own_name(table, name, lenient=lenient)]
        return list(dict.fromkeys(table.named(name, "cost") for name in names))
    totals = table.candidates("cost")
    parts = [
        name
        for name in table.unused
        if name_key(name).removesuffix("s").removesuffix("cost") in vocabulary.COST_PARTS
        and "cost" in name_key(name)
    ]
    chosen = parts if not totals else totals if len(totals) == 1 else []
    return [table.take(name, "cost") for name in chosen]
