"""A report as sections of text, tables and figures, and its one self-contained HTML page."""

from __future__ import annotations

import base64
import html
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

import jinja2
import matplotlib.text
import pandas as pd
from matplotlib.figure import Figure

from bayes_pm.display import Displayable
from bayes_pm.reporting import exports, tables

_LARGEST_SVG = 400_000  # bytes; a busier figure is embedded as pixels
_MOST_ROWS = 60
_CODE = re.compile(r"\w_\w|=|\w\(|\w/\w|\binf\b|\b(rho|theta)\b")


def names_code(text: str) -> bool:
    """Whether a message names an option, a call or a model, and so is for the analyst."""
    return bool(_CODE.search(text))


@dataclass(frozen=True)
class Text:
    """Paragraphs, or with the style ``"list"``, ``"caveats"`` or ``"doubts"`` a list's items."""

    lines: Sequence[str]
    style: str = "plain"
    heading: str = ""
    block: ClassVar[str] = "text"


@dataclass(frozen=True)
class Table:
    """A table; ``name`` is the stem of its exported files. The page shows only ``columns``.

    With ``fold``, the screen shows those words until they are opened. Print shows everything.
    """

    name: str
    caption: str
    frame: pd.DataFrame
    columns: Mapping[str, str] | None = None
    most_rows: int = _MOST_ROWS
    decimals: Mapping[str, int] = field(default_factory=dict)
    fold: str = ""
    block: ClassVar[str] = "table"

    @cached_property
    def for_reading(self) -> pd.DataFrame:
        """Every row of the columns shown, under their headings."""
        table = tables.table_of(self.frame)
        if self.columns is not None:
            table = table[[name for name in self.columns if name in table]]
        for name in self.decimals.keys() & set(table):
            table[name] = table[name].map(f"{{:,.{self.decimals[name]}f}}".format, "ignore")
        return table.rename(columns=dict(self.columns or {}))

    @cached_property
    def shown(self) -> dict[str, Any]:
        table, numeric = self.for_reading, tables.is_numeric(self.for_reading)
        rows = table.head(self.most_rows).itertuples(index=False)
        return {
            "header": list(zip(map(str, table.columns), numeric, strict=True)),
            "rows": [list(zip(map(tables.cell_text, row), numeric, strict=True)) for row in rows],
            "hidden": max(len(table) - self.most_rows, 0),
        }


@contextmanager
def _any_script(figure: Figure) -> Iterator[None]:
    """Measure text by a font that lacks no glyph, since the browser draws it in its own fonts."""
    families = {text: text.get_fontfamily() for text in figure.findobj(matplotlib.text.Text)}
    for text, family in families.items():
        text.set_fontfamily([*family, "Last Resort High-Efficiency"])
    try:
        yield
    finally:
        for text, family in families.items():
            text.set_fontfamily(family)


@dataclass(frozen=True)
class Picture:
    """A figure; ``name`` is the stem of its exported files. ``fold`` is as for `Table`."""

    name: str
    caption: str
    figure: Figure
    fold: str = ""
    block: ClassVar[str] = "picture"

    @cached_property
    def data_uri(self) -> str:
        content, kind = io.BytesIO(), "svg+xml"
        with _any_script(self.figure):
            exports.save_figure(self.figure, content, ".svg")
        if content.tell() > _LARGEST_SVG:
            content, kind = io.BytesIO(), "png"
            exports.save_figure(self.figure, content, ".png")
        return f"data:image/{kind};base64,{base64.b64encode(content.getvalue()).decode()}"


type Block = Text | Table | Picture


@dataclass(frozen=True, eq=False, repr=False)
class Report(Displayable):
    """An analysis written up. Made by `report`.

    Attributes
    ----------
    title : str
    sections : mapping
        The blocks under each heading.
    results : mapping
        The objects behind it by name, such as ``"decision"`` and ``"ranking"``.
    """

    title: str
    sections: Mapping[str, Sequence[Block]]
    results: Mapping[str, Any]

    def to_html(self) -> str:
        """Return the page, which needs no other file and no network."""
        loader = jinja2.PackageLoader("bayes_pm.reporting")
        templates = jinja2.Environment(
            loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
        )
        return templates.get_template("report.html").render(report=self)

    def save(self, path: str | PathLike[str]) -> Path:
        """Write the page to one HTML file."""
        exports.write_text(self.to_html(), path)
        return Path(path)

    def export(self, folder: str | PathLike[str]) -> list[Path]:
        """Write every table and figure in every format, and ``results.json``, into a folder."""
        exports.make_folder(folder, parents=True)
        files: dict[str, Any] = {"results.json": self.results}
        for block in (block for blocks in self.sections.values() for block in blocks):
            if isinstance(block, Table):
                files |= {
                    block.name + suffix: block.for_reading for suffix in exports.TABLE_FORMATS
                }
                files[f"{block.name}.csv"] = block.frame
            elif isinstance(block, Picture):
                files |= {block.name + suffix: block.figure for suffix in exports.FIGURE_FORMATS}
        return [exports.export(item, Path(folder) / name) for name, item in files.items()]

    def describe(self) -> str:
        opening = next(iter(self.sections.values()))
        return "\n".join(
            {"caveats": "Caveat: ", "doubts": "Doubt: "}.get(block.style, "") + line
            for block in opening
            if isinstance(block, Text)
            for line in block.lines
        )

    def _repr_html_(self) -> str:
        page = html.escape(self.to_html())
        return f'<iframe sandbox srcdoc="{page}" style="width:100%;height:40em;border:0"></iframe>'
