"""The classes of a plant in order of the saving in reach, and the page that shows them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
import pandas as pd

from bayes_pm.decisions.advice.verdict import CANNOT_TELL, CHANGE, KEEP, Verdict, in_words
from bayes_pm.decisions.pricing.beliefs import Belief
from bayes_pm.display import Displayable, number, plural, quoted, two_digits
from bayes_pm.errors import InputError
from bayes_pm.reporting.class_files import file_stems
from bayes_pm.reporting.exports import export, make_folder, write_text

# The table's columns, with what stands in them for a class that failed.
_EMPTY_ROW: dict[str, Any] = {
    "action": "",
    **dict.fromkeys(("saving_in_reach", "saving"), math.nan),
    "period": "",
    **dict.fromkeys(("probability", "units", "failures", "pms"), math.nan),
    **dict.fromkeys(("policy", "headline", "reason", "doubts", "failure"), ""),
}
_YEARLY = "a year"


def row_of(verdict: Verdict, belief: Belief) -> dict[str, Any]:
    """Return a class's row of the table."""
    log = belief.log
    in_reach, period = verdict.for_fleet(verdict.saving_in_reach)
    row = {name: getattr(verdict, name) for name in ("action", "probability", "headline", "reason")}
    row |= {
        "saving_in_reach": in_reach,
        "saving": verdict.for_fleet(verdict.saving)[0],
        "period": period,
        "span": (verdict.period[0], verdict.time_unit),
        "units": verdict.n_units,
        "policy": in_words(verdict.policy, verdict.time_unit),
    }
    if log is not None:
        row |= {"failures": log.n_cm, "pms": log.n_pm, "doubts": "\n".join(log.account.doubts)}
    return row


def _over_one_period(rows: Iterable[dict[str, Any]]) -> None:
    """Restate the savings of logs in one time unit over the longest period that any uses."""
    alike: dict[str | None, list[tuple[float, dict[str, Any]]]] = {}
    for row in rows:
        length, time_unit = row.pop("span", (math.nan, None))
        if row["period"] not in ("", _YEARLY):
            alike.setdefault(time_unit, []).append((length, row))
    for group in alike.values():
        longest, words = max((length, row["period"]) for length, row in group)
        for length, row in group:
            row |= {name: row[name] * longest / length for name in ("saving_in_reach", "saving")}
            row["period"] = words


def ranked(rows: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """Order by the saving in reach. Savings over different periods cannot be compared."""
    whole = {name: _EMPTY_ROW | dict(row) for name, row in rows.items()}
    _over_one_period(whole.values())

    def place(name: str) -> tuple[Any, ...]:
        row = whole[name]
        unknown = math.isnan(row["saving_in_reach"])
        period = "" if unknown or row["period"] == _YEARLY else row["period"]
        return bool(row["failure"]), unknown, period, 0 if unknown else -row["saving_in_reach"]

    names = sorted(whole, key=place)
    return pd.DataFrame([whole[name] for name in names], index=pd.Index(names, name="class"))


def _money(amount: float) -> str:
    """Two digits, which is all that such an estimate can carry."""
    return number(two_digits(amount), 2)


def _classes(count: int) -> str:
    return f"{count:,} class{'es' * (count != 1)}"


@dataclass(frozen=True, eq=False, repr=False)
class Plant(Displayable):
    """Classes of asset, ranked by the saving in reach. Made by `report_plant`.

    Attributes
    ----------
    title : str
    table : pandas.DataFrame
        A row for each class, the largest saving first and those that failed last. The manual
        explains the columns.
    pages : mapping
        The HTML report of each class that has one.
    notes : tuple of str
    random_seed : int
    """

    title: str
    table: pd.DataFrame
    pages: Mapping[str, str]
    notes: tuple[str, ...]
    random_seed: int

    def _summary(self) -> list[str]:
        table = self.table
        change, keep, unsure = (
            table[table["action"] == action] for action in (CHANGE, KEEP, CANNOT_TELL)
        )
        lines = ["No class has a change that its log supports."]
        if not self.pages:
            lines = ["No class could be analysed."]
        elif len(change):
            totals = change.groupby("period", sort=False)["saving"].sum()
            amounts = [f"{_money(x)} {period}" for period, x in totals.items() if 0 < x < math.inf]
            saving = f", to save about {' and '.join(amounts)}" * bool(amounts)
            lines = [f"Change the plan for {len(change):,} of {_classes(len(self.pages))}{saving}."]
        others = [f"Keep today's practice for {_classes(len(keep))}."] * bool(len(keep))
        if len(unsure):
            others.append(
                f"For {_classes(len(unsure))} the log cannot tell, so carry on as today and see "
                f"{'its' if len(unsure) == 1 else 'each'} report for the next step."
            )
        if failed := list(table.index[table["failure"] != ""]):
            others.append(f"There is no report for {quoted(failed)}; the reasons are below.")
        return lines + [" ".join(others)] * bool(others)

    def _remarks(self) -> list[str]:
        periods = self.table["period"][self.table["saving_in_reach"].notna()]
        apart = "The logs are in different units of time, so each unit is ranked apart."
        return [*self.notes, *[apart] * (periods.nunique() > 1)]

    def describe(self) -> str:
        rows = [
            f"{name}: {row['failure'] or row['headline']}" for name, row in self.table.iterrows()
        ]
        return "\n".join([*self._summary(), *self._remarks(), *rows])

    def _entries(self, folder: str | None) -> list[dict[str, Any]]:
        table, stems, entries = self.table, file_stems(self.table.index), []
        finite = table["saving_in_reach"].where(table["saving_in_reach"] < math.inf)
        largest = finite.groupby(table["period"]).max()
        for name, row in zip(table.index, table.to_dict("records"), strict=True):
            saving, amount, bar = row["saving_in_reach"], "not known", 0.0
            if 0 < saving < math.inf:
                amount, bar = _money(saving), 100 * saving / largest[row["period"]]
            elif not math.isnan(saving):
                amount, bar = ("no limit", 100) if saving > 0 else ("none", 0)
            counts = [
                (row[key], noun)
                for key, noun in (("units", "unit"), ("failures", "failure"), ("pms", "PM"))
            ]
            file = f"{folder}/{stems[name]}.html" if folder and name in self.pages else ""
            entries.append(
                row
                | {
                    "name": name,
                    "file": file,
                    "link": quote(file),
                    "amount": amount,
                    "period": row["period"] if 0 < saving < math.inf else "",
                    "bar": round(bar, 1),
                    "counts": ", ".join(plural(int(n), noun) for n, noun in counts if pd.notna(n)),
                    "doubts": len(row["doubts"].splitlines()),
                }
            )
        return entries

    def to_html(self, folder: str | None = None) -> str:
        """Return the page, with links into ``folder`` if the classes' reports lie there."""
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("bayes_pm.reporting"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
        )
        return templates.get_template("plant.html").render(
            plant=self,
            summary=self._summary(),
            remarks=self._remarks(),
            entries=self._entries(folder),
        )

    def save(self, path: str | PathLike[str]) -> Path:
        """Write the page, and each class's report into the folder ``<name>_classes`` beside it."""
        path = Path(path)
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot write {path}. Choose a file in an existing folder.")
        folder, stems = make_folder(classes_folder(path)), file_stems(self.table.index)
        for name, page in self.pages.items():
            write_text(page, folder / f"{stems[name]}.html")
        write_text(self.to_html(folder.name), path)  # last, so that no link leads nowhere
        return path

    def export(self, folder: str | PathLike[str]) -> list[Path]:
        """Write the table into a folder, as ``plant.csv`` and ``plant.json``."""
        target = make_folder(folder, parents=True)
        return [export(self.table, target / f"plant{suffix}") for suffix in (".csv", ".json")]


def classes_folder(page: Path) -> Path:
    return page.with_name(f"{page.stem}_classes")
