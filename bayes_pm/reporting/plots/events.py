"""The timeline of a log."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import MaxNLocator

from bayes_pm.display import plural
from bayes_pm.errors import InputError
from bayes_pm.events.log import SECONDS, EventLog
from bayes_pm.reporting.plots.style import draw, marker, plain, style, time_label

_MOST_PM_TYPES = 6
_LONGEST_NAME = 20


@draw.register(EventLog)
def _timeline(log: EventLog, ax: Axes, *, max_units: int = 25, dates: bool = True) -> Axes:
    """Draw a lane for each unit, or the count of failures of a single one.

    A larger fleet is shown by `max_units` units, from the shortest observed to the longest.
    With ``dates=False``, a dated log is drawn on each unit's own clock.
    """
    if max_units < 2:
        raise InputError(f"max_units is {max_units}. Give 2 or more, or plot log.select(unit).")
    title = f"{plural(log.n_units, 'unit')}: {log.n_cm:,} CM and {log.n_pm:,} PM"
    title += f", with {plural(log.n_replacements, 'replacement')}" * (log.n_replacements > 0)
    if log.n_units > max_units:
        by_length = log.units["end"].sort_values(kind="stable").index
        log = log.select(by_length[np.linspace(0, log.n_units - 1, max_units).round().astype(int)])
        title += f"; {max_units} units shown"

    dates = dates and log.dated
    units, events, gaps = log.units, log.events, log.gaps
    origin = date2num(units["origin"].to_numpy()) if dates else np.zeros(len(units))
    scale = SECONDS[str(log.time_unit)] / SECONDS["days"] if dates else 1.0
    lane = units.index.get_indexer(events["unit"])
    events["x"] = origin[lane] + scale * events["time"]
    ends = origin + scale * units["end"].to_numpy()
    gap_lane = units.index.get_indexer(gaps["unit"])
    unseen = [origin[gap_lane] + scale * gaps[side].to_numpy() for side in ("start", "end")]

    if len(units) == 1:
        events["y"] = (events["event"] == "CM").cumsum()
        x, y = [*origin, *events["x"], *ends], [0, *events["y"], log.n_cm]
        ax.step(x, y, where="post", color="0.55", linewidth=1, label="under observation")
        ax.set_ylabel("Failures so far")
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        bottom, height = np.zeros(len(gaps)), max(log.n_cm, 1.0)
    else:
        # PM sits just above its lane, where crowded failures cannot hide it.
        events["y"] = lane - 0.25 * (events["event"] == "PM")
        lanes = np.arange(len(units))
        ax.hlines(lanes, origin, ends, color="0.55", linewidth=1, label="under observation")
        ax.set_yticks(lanes, [_name(unit) for unit in units.index], fontsize="small")
        ax.set(ylim=(len(units) - 0.4, -0.8), ylabel="Unit")
        bottom, height = gap_lane - 0.3, 0.6
    if len(gaps):
        look: dict[str, Any] = {
            "facecolor": "white",
            "edgecolor": "0.6",
            "hatch": "////",
            "linewidth": 0,
        }
        width = unseen[1] - unseen[0]
        ax.bar(unseen[0], height, width, bottom, align="edge", label="unobserved", **look)
    _mark_events(ax, events, log.pm_types)
    if len(renewals := events[events["event"] == "REPLACE"]):
        # A bar across the lane, which leaves the failure that it may follow in sight.
        ax.plot(
            renewals["x"], renewals["y"], "|", color="black", markersize=11, label="replacement"
        )

    ax.set(title=title, xlabel="Date" if dates else time_label("Time", log.time_unit))
    if dates:
        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax


def _mark_events(ax: Axes, events: pd.DataFrame, pm_types: tuple[str, ...]) -> None:
    groups = {"CM": events["event"] == "CM"}
    if 1 < len(pm_types) <= _MOST_PM_TYPES:
        groups |= {f"PM {_name(kind)}": events["pm_type"] == kind for kind in pm_types}
    else:
        groups["PM"] = events["event"] == "PM"
    crowded = events["unit"].value_counts().max() > 50
    small = crowded or events["unit"].nunique() > 12
    for series, (label, rows) in enumerate(groups.items()):
        if rows.any():
            ax.plot(
                events.loc[rows, "x"],
                events.loc[rows, "y"],
                marker(series - 1) if series else "|" if crowded else "x",
                color=style(series)["color"],
                markerfacecolor="none",
                markersize=3.5 if small and series else 5,
                markeredgewidth=0.6 if crowded else 1.2,
                label=label,
                rasterized=len(events) > 5000,
            )


def _name(text: str) -> str:
    """Shorten a long name in its middle, since names often differ in their last characters."""
    half = _LONGEST_NAME // 2
    return plain(text if len(text) <= _LONGEST_NAME else f"{text[: half - 1]}…{text[-half:]}")
