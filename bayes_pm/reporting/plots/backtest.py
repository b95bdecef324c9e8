"""Pictures of a backtest: what was forecast beside what followed."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_pm.decisions.forecast.backtesting.cutoffs import cutoff_in_words
from bayes_pm.decisions.forecast.backtesting.results import Backtest
from bayes_pm.decisions.forecast.backtesting.scores import FORECASTS, MODEL
from bayes_pm.display import span
from bayes_pm.errors import InputError
from bayes_pm.reporting.plots.style import choose, draw, marker, plain, style, time_label


@draw.register(Backtest)
def plot_backtest(result: Backtest, ax: Axes, *, kind: str = "fleet") -> Axes:
    """Draw the totals of the ``"fleet"`` at each cut-off, or the model's counts for ``"units"``."""
    picture = choose(kind, {"fleet": _plot_fleet, "units": _plot_units})
    if result.units.empty:
        raise InputError("Nothing was scored, so there is nothing to draw. See result.cutoffs.")
    picture(result, ax)
    ax.set_ylabel(plain(f"Failures in the next {span(result.horizon, result.time_unit)}"))
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    return ax


def _ceiling(scores: pd.DataFrame) -> float:
    """The top of the axis, at which an interval without end is cut."""
    values = scores[["observed", "mean", "high"]].to_numpy(float)
    return 1.08 * max(values[np.isfinite(values)].max(), 1)


def _plot_fleet(result: Backtest, ax: Axes) -> Axes:
    fleet, cutoffs, top = result.fleet, result.cutoffs, _ceiling(result.fleet)
    for series, name in enumerate(FORECASTS):
        own, colour = fleet[fleet["forecast"] == name], style(series)["color"]
        if len(own):
            x = cutoffs.index.get_indexer(own["cutoff"]) + 0.2 * (series - 1)
            low, high = own["low"].clip(upper=top), own["high"].clip(upper=top)
            ax.vlines(x, low, high, color=colour, linewidth=5, alpha=0.45)
            label = name.replace("poisson", "Poisson")
            ax.plot(x, own["mean"], marker(series), color=colour, markersize=5, label=label)
    model = fleet[fleet["forecast"] == MODEL].set_index("cutoff")
    x = cutoffs.index.get_indexer(model.index)
    ax.hlines(model["observed"], x - 0.36, x + 0.36, color="black", label="observed")
    notes = cutoffs["units_scored"].map("{:,} scored".format)
    notes[model.index[model["runaway_share"] > 0]] += "\nmodel ran away"
    notes[cutoffs["failure"] != ""] = "no forecast"
    labels = [f"{cutoff_in_words(cutoff)}\n{note}" for cutoff, note in notes.items()]
    ax.set_xticks(range(len(labels)), labels, rotation=90 * (len(labels) > 5))
    dated = isinstance(cutoffs.index, pd.DatetimeIndex)
    ax.set_xlabel("Cut-off" if dated else time_label("Cut-off", result.time_unit))
    ax.set(xlim=(-0.6, len(labels) - 0.4), ylim=(0, top))
    ax.set_title(f"The fleet's total: means and {100 * result.ci_prob:g}% intervals")
    return ax


def _plot_units(result: Backtest, ax: Axes) -> Axes:
    own = result.units[result.units["forecast"] == MODEL].sort_values("mean", kind="stable")
    x, top, inside = np.arange(1, len(own) + 1), _ceiling(own), own["covered"].to_numpy()
    low, high = own["low"].clip(upper=top), own["high"].clip(upper=top)
    label = f"{100 * result.ci_prob:g}% interval"
    ax.bar(x, high - low, 1, low, color=style(0)["color"], alpha=0.22, label=label)
    ax.plot(x, own["mean"], label="mean", **style(0))
    for rows, words, shape, colour in (
        (inside, "inside", ".", "black"),
        (~inside, "outside", "x", style(1)["color"]),
    ):
        label = f"observed, {words} ({rows.sum():,})"
        ax.plot(x[rows], own["observed"][rows], shape, color=colour, markersize=4, label=label)
    runaway = int((own["runaway_share"] > 0).sum())
    ax.set(xlabel="Units at all cut-offs, in order of the mean forecast", ylim=(-0.02 * top, top))
    ax.set_title("The model's forecast for each unit" + f" ({runaway:,} ran away)" * (runaway > 0))
    return ax
