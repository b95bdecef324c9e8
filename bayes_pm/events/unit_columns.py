"""Find the columns that name the unit, and doubt a choice that would pool several machines."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_pm.display import quoted
from bayes_pm.errors import InputError
from bayes_pm.events import profiles, vocabulary
from bayes_pm.events.labels import share_known
from bayes_pm.events.table import SINGLE_UNIT, Table
from bayes_pm.events.vocabulary import mentions, name_key, plain_words, word_set, words

_MEASURES = word_set("ea each pc pcs st stk l kg m mi std hur tag au le eur usd") | set(
    vocabulary.TIME_UNITS
)
_NAME_PARTS = word_set("id no nr num number nummer code name loc location technischer platz")
_ANY_NAME = word_set("name object objekt bezeichnung nom")
_SPELL = word_set("entry exit start stop tstart tstop in out")
_IDENTIFIER = r"[A-Za-z]+[-_/ .]?\d[\w\-/.]*|\d+[-_/]?[A-Za-z][\w\-/.]*"


def find_unit(table: Table, known: pd.Index | None = None) -> None:
    """Set the table's unit column, if it has one. A further table may show the `known` names."""
    if table.reading.options.single_unit:
        return
    if given := table.given("unit"):
        _name_units_by(table, [table.named(name, "unit") for name in given])
        return
    named = table.candidates("unit")
    assets = [name for name in table.unused if name not in named and _names_an_asset(name)]
    assets = [name for name in assets if table.cells[name].nunique() > 1]
    if assets and all(_holds_measures(table, name) for name in named):
        named = assets
    exact = [name for name in named if name_key(name) == "unit"]
    if exact:
        # 'Unit' beside 'Asset' may be a business unit.
        count = table.cells[exact[0]].nunique()
        named = [name for name in named if table.cells[name].nunique() > count] + exact
    # In a log, an ID that never repeats numbers the work orders.
    ids = [name for name in table.unused if name_key(name) == "id"]
    named = named or [name for name in ids if not table.cells[name].is_unique]
    if known is not None and not any(_shows(table, name, known) for name in named):
        named = [name for name in table.unused if _shows(table, name, known, 0.9)] or named
    table.unit_column = table.only(named, "unit")


def _shows(table: Table, column: str, known: pd.Index, share: float = 0.0) -> bool:
    """Whether a column holds the log's names: any, or more than this share of those that it can."""
    if known.tolist() == [SINGLE_UNIT]:
        return False
    names = table.names_in(column).texts
    if share and profiles.holds(table, column) == profiles.NUMBERS:
        return False  # any count or time would match units that are numbered
    return bool(names.isin(known).sum() > share * min(len(names), len(known)))


def _names_an_asset(header: str) -> bool:
    parts = [part for part in plain_words(header) if part not in _NAME_PARTS]
    whole = "".join(plain_words(header))
    if any(character.isdigit() for character in header):
        return False  # 'Pump 1' is one asset, and names none
    known = vocabulary.ASSET_WORDS - vocabulary.UNIT_OR_PART_WORDS
    return whole in known or (len(parts) == 1 and mentions(parts[0], known))


def _holds_measures(table: Table, column: str) -> bool:
    """Whether 'Unit' is the unit of measure of some other column."""
    if name_key(column) != "unit":
        return False
    return bool(table.coded(column).texts.str.lower().isin([*_MEASURES, ""]).all())


def _name_units_by(table: Table, columns: Sequence[str]) -> None:
    if len(columns) == 1:
        table.unit_column = columns[0]
        return
    coded = [table.names_in(column) for column in columns]
    parts = [pd.Series(c.texts.array.take(c.codes), table.cells.index) for c in coded]
    joined = parts[0]
    for part in parts[1:]:
        joined = (joined + "/" + part).where((joined != "") & (part != ""), "")
    distinct = pd.concat(parts, axis=1)[joined != ""].drop_duplicates()
    if (clash := joined[distinct.index].duplicated()).any():
        raise InputError(
            f"Joined by '/', the columns {quoted(columns)} of {table.name} give two units the name "
            f"{joined[clash.idxmax()]!r}. Take the '/' out of their cells."
        )
    table.unit_column = "/".join(columns)
    table.put(table.unit_column, joined.where(joined != ""))
    table.take(table.unit_column, "unit")


def separate_sites(table: Table, time: str, event: str | None) -> None:
    """Tell apart the machines that share a name at different sites, or warn that some may."""
    unit, options = table.unit_column, table.reading.options
    if unit is None or table.option is not None:
        return
    chosen = table.given("unit")
    for column in table.unused:
        # A functional location is where a machine is fitted, and machines are swapped.
        if mentions(column, vocabulary.WORK_WORDS | vocabulary.ASSET_WORDS):
            continue
        is_site = mentions(column, vocabulary.SITE_WORDS)
        is_place = mentions(column, vocabulary.PLACE_WORDS)
        if not (is_site or (not chosen and (is_place or _sorts_the_file(table, column, event)))):
            continue
        if not is_place and _has_one_name(table) and _could_be_unit(table, column):
            continue  # it may name the machines by itself, which `check_unit` asks
        if not (shared := profiles.varying_units(table, column)).any():
            continue
        at_once = _at_two_places_at_once(table, column, time)
        if not (at_once or (is_site and not chosen)):
            continue
        both = [column, *(chosen or [unit])]
        seen = f"The name {quoted(table.units.texts[shared])} comes with more than one {column!r}"
        alone = all(getattr(options, other) is None for other in ("pm_table", "units", "gaps"))
        if is_site and at_once and alone and not chosen and not table.blank(column).any():
            _name_units_by(table, [table.take(column, "unit"), unit])
            table.doubt(
                column,
                f"{seen} in the same period, and was read as a unit for each. To confirm that, "
                f"give unit={both!r}.",
            )
            return
        table.doubt(
            column,
            f"{seen}, and was read as one unit. If they are separate machines, give unit={both!r}.",
        )


def _sorts_the_file(table: Table, column: str, event: str | None) -> bool:
    """Whether the rows come in one block for each value, as exports of several sites do."""
    if profiles.holds(table, column) != profiles.LABELS or share_known(table, column) > 0:
        return False
    coded = table.coded(column)
    if event is not None and np.array_equal(coded.codes, table.coded(event).codes):
        return False
    return np.count_nonzero(np.diff(coded.codes)) + 1 == len(coded.texts)


def _at_two_places_at_once(table: Table, column: str, time: str) -> bool:
    rows = pd.DataFrame({"unit": table.units.codes, "place": table.coded(column).codes})
    rows = rows.assign(time=profiles.trial_values(table, time))[~table.blank(column)]
    stays = rows.groupby(["unit", "place"])["time"].agg(["min", "max"]).reset_index()
    stays = stays[stays["max"] > stays["min"]].sort_values(["unit", "min"])
    reached = stays.groupby("unit")["max"].cummax().groupby(stays["unit"]).shift()
    return bool((stays["min"] < reached).any())


def check_unit(table: Table) -> None:
    """Refuse or doubt a fleet that is read as one unit. Call it once all columns have roles."""
    unit = table.unit_column
    if table.reading.options.single_unit or table.given("unit"):
        return
    if unit is None:
        first = table.cells.columns[0]
        suspects = [
            name
            for name in table.unused
            if (name == first or vocabulary.UNIT_WORDS & set(words(name)))
            and 1 < table.cells[name].nunique() < len(table)
        ]
        if suspects:
            raise InputError(
                f"No column of {table.name} has a usual name for the unit, but {quoted(suspects)} "
                f"could be one. Give {table.keyword('unit', suspects[0])}, or single_unit=True if "
                "every record is of one unit."
            )
        table.reading.notes.assumed.append(
            f"With no unit column, every row of {table.name} is of one unit, named "
            f"{SINGLE_UNIT!r}. For a fleet, name the column with unit=."
        )
    elif not _has_one_name(table):
        return
    if table.option is None and (suspects := [n for n in table.unused if _could_be_unit(table, n)]):
        names = table.coded(suspects[0]).texts
        table.doubt(
            suspects[0],
            f"The rows of {table.name} were read as of unit {quoted(table.units.texts)}, but "
            f"{suspects[0]!r} holds {quoted(names[names != ''], 4)}. If those are the machines, "
            f"give unit={suspects[0]!r}.",
        )


def _has_one_name(table: Table) -> bool:
    return len(table.units.texts) <= 1 or _holds_measures(table, table.unit_column or "")


def _could_be_unit(table: Table, column: str) -> bool:
    contents = profiles.holds(table, column)
    if name_key(column) == "id" and table.unit_column is None:
        # Life data has one row for each unit, from its entry to its exit.
        return sum(mentions(name, _SPELL) for name in table.cells) > 1
    if contents in (profiles.DATES, profiles.TIMES_OF_DAY) or table.time_unit_of(column):
        return False
    cells = table.cells[column].dropna()
    if not 1 < cells.nunique() <= 0.75 * len(cells) or 2 * len(cells) < len(table):
        return False
    misnamed = _holds_measures(table, table.unit_column or "")
    if mentions(column, vocabulary.WORK_WORDS):
        return misnamed and mentions(column, {"description"})
    if mentions(column, vocabulary.ASSET_WORDS) or name_key(column) in _ANY_NAME:
        return True
    if mentions(column, vocabulary.PLACE_WORDS):  # beside a unit, `separate_sites` asks about it
        return table.unit_column is None
    names = table.coded(column).texts
    if contents == profiles.NUMBERS:  # numbers that name things have many digits, and as many each
        return bool(names.str.fullmatch(r"\d{4,}").all() and names.str.len().nunique() == 1)
    return misnamed or bool(names[names != ""].str.fullmatch(_IDENTIFIER).all())
