"""Sort the labels of the event column into CM, PM, replacement, end of observation and the rest."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_pm.arrays import Floats
from bayes_pm.display import listing, plural, quoted
from bayes_pm.errors import InputError
from bayes_pm.events import profiles, vocabulary
from bayes_pm.events.codes import has_vam_header, read_codes
from bayes_pm.events.log import EVENTS
from bayes_pm.events.options import Options, as_list
from bayes_pm.events.table import Mask, Table
from bayes_pm.events.vocabulary import label_key, tidy

CM, PM, REPLACE, END = range(len(EVENTS))
# A WATCHED record only shows that the unit was under observation.
INSTALL, WATCHED, IGNORED, UNKNOWN = range(len(EVENTS), len(EVENTS) + 4)
_OPTIONS = {"cm": CM, "pm": PM, "replace": REPLACE, "end_labels": END, "ignore": IGNORED}
_MEANINGS = {
    CM: "CM",
    PM: "PM",
    REPLACE: "replacement by a new unit",
    END: "the end of observation",
    INSTALL: "the install date",
}
_USUAL = {
    CM: vocabulary.CM_LABELS,
    PM: vocabulary.PM_SPELLINGS,
    END: vocabulary.END_LABELS,
    INSTALL: vocabulary.INSTALL_LABELS,
}

type Meanings = dict[str, tuple[int, str | None]]  # a label's kind, and its PM type if named


def boundary_labels(options: Options) -> set[str]:
    """Return the keys of the labels that begin or end a unit's history."""
    given = {key for key, (kind, _) in _given(options).items() if kind == END}
    return given | _USUAL[END] | _USUAL[INSTALL]


def share_known(table: Table, column: str, *, blanks: bool = True) -> float:
    """Return the share of a column's first rows, or first filled rows, that hold an event label."""
    known = set(_given(table.reading.options)).union(*_USUAL.values())
    cells = table.cells[column]
    sample = (cells if blanks else cells.dropna()).iloc[:200].astype("str").fillna("")
    return float(np.mean([label_key(label) in known for label in sample])) if len(sample) else 0


def pm_type_names(labels: Iterable[str]) -> dict[str, str]:
    """Give one name to the labels that differ in case or spacing, and ``PM`` to its spellings."""
    names = dict.fromkeys(vocabulary.PM_SPELLINGS | {""}, "PM")
    for label in sorted(labels):
        key = label_key(label)
        names.setdefault(key, key if re.fullmatch(r"[1-9]\d*", key) else label)
    return {label: names[label_key(label)] for label in labels}


def classify(table: Table, column: str, times: Callable[[], Floats]) -> pd.DataFrame:
    """Return each row's `kind` and `pm_type`. Rows of no interest are `IGNORED`, and noted.

    `times` gives the rows' order in time, on which the meaning of numeric codes may rest.
    """
    options, notes = table.reading.options, table.reading.notes
    coded = table.coded(column)
    order, distinct = pd.factorize(coded.texts, sort=True)
    codes = order[coded.codes]
    labels = distinct.tolist()
    keys = [label_key(label) for label in labels]
    meanings = _usual(table, column, set(keys), times) | _given(options)
    found = [meanings.get(key, (UNKNOWN, None)) for key in keys]
    kind = np.array([meaning[0] for meaning in found], dtype=np.int64)[codes]
    names = pm_type_names([text for text, m in zip(labels, found, strict=True) if m[0] == PM])
    types = [m[1] or names.get(text, "") for text, m in zip(labels, found, strict=True)]
    counts = np.bincount(codes, minlength=len(labels))

    def tally(rows: Mask) -> str:
        present = sorted(np.unique(codes[rows]), key=lambda code: -counts[code])
        return listing((f"{labels[c][:40]!r} ({counts[c]:,})" for c in present), len(present), 12)

    unknown = kind == UNKNOWN
    if options.other != "ignore" and options.bad_rows == "ignore":
        unknown &= ~table.overlong & (distinct != "")[codes]
    if unknown.any() and options.other != "ignore":
        if (blank := unknown & (distinct == "")[codes])[np.argmax(unknown)]:
            table.set_aside(blank, column, "", "Label every row")  # refuses them
        table.refuse(
            unknown,
            column,
            "is not a known event label",
            f"Say what each of {tally(unknown)} means with cm=[...], pm=[...], replace=[...] or "
            "end_labels=[...], or leave it out with ignore=[...]"
            + " or other='ignore'" * bool((kind == CM).any())
            + ".",
        )
    if unknown.any():
        table.reading.other_labels_ignored = True
        _refuse_unmatched(options, {meaning[0] for meaning in found}, column, labels)
    for meaning, text in _MEANINGS.items():
        if (kind == meaning).any():
            notes.read.append(f"Took {tally(kind == meaning)} as {text}.")
    if (left_out := kind >= IGNORED).any():
        count = plural(int(left_out.sum()), "row")
        notes.ignored.append(f"Ignored {count} with other labels: {tally(left_out)}.")
        _note_shifted(table, column, kind == UNKNOWN, set(meanings))
    return pd.DataFrame(
        {"kind": np.minimum(kind, IGNORED), "pm_type": pd.array(types, dtype="str").take(codes)},
        index=table.cells.index,
    )


def _given(options: Options) -> Meanings:
    groups: list[tuple[str, str | None, Any]]
    groups = [(option, None, getattr(options, option)) for option in _OPTIONS]
    if isinstance(options.pm, Mapping):
        groups = [group for group in groups if group[0] != "pm"]
        groups += [("pm", tidy(str(name)), labels) for name, labels in options.pm.items()]
    meanings: Meanings = {}
    for option, name, labels in groups:
        for label in as_list(labels):
            meaning = (_OPTIONS[option], name)
            if meanings.setdefault(label_key(str(label)), meaning) != meaning:
                raise InputError(f"The label {label!r} is given two meanings. Keep one.")
    return meanings


def _usual(table: Table, column: str, keys: set[str], times: Callable[[], Floats]) -> Meanings:
    """Return the usual meanings, for the kinds whose labels the user has not listed."""
    options, notes = table.reading.options, table.reading.notes
    usual = {kind: keys & labels for kind, labels in _USUAL.items()}
    usual[REPLACE] = keys & {"replace"}
    codes = {key for key in keys if re.fullmatch(r"-1|\d{1,2}", key)}
    is_coded = ("-1" in codes and "-1" not in _given(options)) or has_vam_header(table, column)
    if codes and is_coded and options.cm is None and not usual[CM]:
        usual |= zip((CM, PM, END), read_codes(table, column, codes, times()), strict=True)
    elif options.cm is None and usual[CM]:
        usual[PM] |= {key for key in keys if vocabulary.PM_GRADES.fullmatch(key)}
    elif options.cm is None and keys - usual[END] - usual[INSTALL] <= vocabulary.REPLACEMENT_LABELS:
        usual |= {CM: keys & vocabulary.REPLACEMENT_LABELS, REPLACE: set()}
        if usual[CM] and options.pm is None and options.replace is None:
            notes.assumed.append(
                "Every replacement is a failure, since the log has no other kind of action. "
                "If they were planned, list their label in pm=[...] or replace=[...]."
            )
            if "REPLACE" in table.coded(column).texts:
                notes.doubt(
                    "Each REPLACE was read as a failure, since the log has no other action. "
                    "To confirm that, give cm='REPLACE'. For renewals, give replace='REPLACE'."
                )
    listed = {kind for option, kind in _OPTIONS.items() if getattr(options, option) is not None}
    return {key: (kind, None) for kind in usual.keys() - listed for key in usual[kind]}


def _refuse_unmatched(options: Options, kinds: set[int], column: str, labels: list[str]) -> None:
    """Refuse to let other='ignore' hide a misspelt label."""
    for option in ("cm", "pm", "replace"):
        given = getattr(options, option)
        if as_list(given) and _OPTIONS[option] not in kinds and options.pm_table is None:
            raise InputError(
                f"{option}={given!r} matches no row of column {column!r}, whose labels are "
                f"{quoted(labels, 12)}. Correct it, or leave it out."
            )


def doubt_unmatched(tables: Sequence[Table]) -> None:
    """Warn of a label in the options that no row has, where that may leave rows misread."""
    reading = tables[0].reading
    for key, (kind, _) in _given(reading.options).items():
        if key in reading.labels:
            continue
        option = next(name for name in _OPTIONS if _OPTIONS[name] == kind)
        given = getattr(reading.options, option)
        groups = given.values() if isinstance(given, Mapping) else [given]
        label = next(x for group in groups for x in as_list(group) if label_key(str(x)) == key)
        fault = f"The label {str(label)!r} in {option}= is in no row of the event column"
        holders = [
            (column, [text for text in table.coded(column).texts if label_key(text) != key])
            for table in tables
            if kind == IGNORED
            for column in table.cells
            if profiles.holds(table, column) == profiles.LABELS
            and table.used.get(column) != "status"
            and key in map(label_key, table.coded(column).texts)
        ]
        for column, others in holders[:1]:
            reading.notes.doubt(
                f"{fault}, but in {column!r}. To leave those rows out, give "
                f"where={ {column: others}!r} in its place."
            )
        if not holders and (kind == IGNORED or reading.other_labels_ignored):
            reading.notes.doubt(f"{fault}, and has no effect. Correct it, or leave it out.")


def _note_shifted(table: Table, column: str, unknown: Mask, known: set[str]) -> None:
    """Name the ignored rows that are probably real events whose cells have slipped."""
    shifted = unknown & table.overlong
    place = table.cells.columns.get_loc(column)
    for neighbour in table.cells.columns[max(place - 2, 0) : place + 3]:
        if neighbour != column and table.cells[neighbour].dtype.kind == "O":
            cells = table.cells.loc[unknown, neighbour].dropna()
            labels = [
                cell
                for cell in cells.unique()
                if (key := label_key(str(cell))) in known and not key.lstrip("-").isdigit()
            ]
            shifted |= unknown & table.cells[neighbour].isin(labels).to_numpy()
    if shifted.any():
        table.reading.notes.ignored.append(
            f"Among them, the columns seem shifted on {table.where(shifted)}, as by an unquoted "
            "separator in some text. Mend the file to have such a row read."
        )
