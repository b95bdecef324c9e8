"""Pictures of a comparison of models, and of their average."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from matplotlib.transforms import ScaledTranslation

from bayes_pm.assessment.averaging import Average
from bayes_pm.assessment.loo import METHODS
from bayes_pm.assessment.ranking import SMALL_DIFFERENCE, Ranking
from bayes_pm.reporting.plots.style import FIGURE_SIZE, choose, draw, label_rows, style

_ROW_HEIGHT = 0.2  # inches
_LABEL_WIDTH = 50  # characters; longer names would squeeze the axes
_LINEAR_RANGE = 100  # of elpd; hopeless models beyond it must not squeeze the leaders together


def _label_models(ax: Axes, labels: Sequence[str]) -> None:
    wrapped = [textwrap.wrap(label, _LABEL_WIDTH, break_long_words=False) for label in labels]
    label_rows(ax, map("\n".join, wrapped), fontsize="small")
    figure = ax.figure
    # A figure that `plot` made grows with the rows; the caller's own keeps its size.
    if isinstance(figure, Figure) and tuple(figure.get_size_inches()) == FIGURE_SIZE:
        figure.set_figheight(2.0 + _ROW_HEIGHT * len(labels) * max(map(len, wrapped)))


def _differences(ranking: Ranking, ax: Axes) -> Axes:
    table = ranking.table
    rows, failed = np.arange(len(table)), ~table.index.isin(ranking.fits)
    ax.axvspan(-SMALL_DIFFERENCE, 0, color="0.92", label=f"within {SMALL_DIFFERENCE:g}")
    groups = {
        "tied with the leader": (table["tied"], style(0)["color"], style(0)["color"]),
        "clearly behind": (~table["tied"] & ~failed, "0.4", "white"),
    }
    for label, (chosen, colour, face) in groups.items():
        if chosen.any():
            ax.errorbar(
                table["elpd_diff"][chosen],
                rows[chosen],
                xerr=2 * table["se_diff"][chosen].fillna(0),
                fmt="o",
                color=colour,
                markerfacecolor=face,
                markersize=5,
                linewidth=1,
                label=label,
            )
    for row, model in enumerate(table.itertuples()):
        note = f"{model.weight:.0%}" if model.weight else "repeat" if model.same_as else "–"
        note += " (flagged)" * bool(model.unreliable or not model.sampler_ok)
        note = "failed" if model.failure else "set aside" if model.objection else note
        ax.text(1.02, row, note, transform=ax.get_yaxis_transform(), va="center", fontsize="small")
    ax.text(1.02, 1.01, "Weight", transform=ax.transAxes, va="bottom", fontsize="small")
    scale = ""
    if table["elpd_diff"].min() < -_LINEAR_RANGE:
        ax.set_xscale("symlog", linthresh=10)
        ax.xaxis.set_major_formatter("{x:,.0f}")
        scale = "\n(logarithmic beyond ±10)"
    _label_models(ax, list(table.index))
    ax.set_xlabel(f"elpd less the leader's, ± 2 standard errors{scale}")
    ax.set_title(f"Models by {METHODS[ranking.by][0]} score")
    below = ax.transAxes + ScaledTranslation(
        0, -0.45 - 0.17 * bool(scale), ax.figure.dpi_scale_trans
    )
    place: dict[str, Any] = {
        "loc": "upper right",
        "bbox_to_anchor": (1, 0),
        "bbox_transform": below,
    }
    ax.legend(ncols=3, fontsize="small", frameon=False, **place)
    return ax


@draw.register(Average)
def plot_average(average: Average, ax: Axes) -> Axes:
    """Draw the weight of each model."""
    bars = ax.barh(range(len(average.labels)), average.weights, color=style(0)["color"])
    ax.bar_label(bars, fmt="{:.0%}", padding=3, fontsize="small")
    _label_models(ax, average.labels)
    ax.margins(x=0.1)
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(xlabel="Weight", title="Models in the average")
    return ax


@draw.register(Ranking)
def plot_ranking(ranking: Ranking, ax: Axes, *, kind: str = "elpd") -> Axes:
    """Draw each model's distance from the leader or, with ``kind="weights"``, the weights."""
    pictures = {"elpd": _differences, "weights": lambda r, ax: plot_average(r.average, ax)}
    return choose(kind, pictures)(ranking, ax)
