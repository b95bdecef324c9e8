"""Pictures of a forecast: failures to come, survival, and the units most at risk."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayes_pm.decisions.forecast.tables import Forecast
from bayes_pm.display import plural
from bayes_pm.errors import InputError
from bayes_pm.reporting.plots.style import band, choose, draw, label_rows, plain, style, time_label

_MOST_BARS, _MOST_CURVES = 15, 5


@draw.register(Forecast)
def plot_forecast(forecast: Forecast, ax: Axes, *, kind: str = "failures", **options: Any) -> Axes:
    """Draw cumulative ``"failures"``, ``"survival"`` curves, or the units by ``"risk"``."""
    pictures = {"failures": _plot_failures, "survival": _plot_survival, "risk": _plot_risk}
    return choose(kind, pictures)(forecast, ax, **options)  # type: ignore[arg-type]


def _ahead(forecast: Forecast) -> str:
    return time_label(f"Time from {'new' if forecast.log is None else 'now'}", forecast.time_unit)


def _checked(forecast: Forecast, unit: str) -> str:
    if str(unit) not in forecast.dataset.indexes["unit"]:
        raise InputError(f"The forecast has no unit {unit!r}. See forecast.table for its units.")
    return str(unit)


def _plot_failures(
    forecast: Forecast, ax: Axes, *, unit: str | None = None, ci_prob: float | None = None
) -> Axes:
    counts, who = forecast.fleet_failures, plural(forecast.dataset.sizes["unit"], "unit")
    if unit is not None:
        counts, who = (
            forecast.dataset["failures"].sel(unit=_checked(forecast, unit)),
            f"unit {unit}",
        )
    times = counts["time"].values
    band(ax, times, counts.values, ci_prob or forecast.ci_prob, label="predictive interval")
    ax.plot(times, counts.values.mean(axis=0), label="mean", **style(0))
    ax.plot(times, np.median(counts.values, axis=0), label="median", **style(1))
    ax.set(xlabel=_ahead(forecast), ylabel="Cumulative failures", xlim=(0, times[-1]), ylim=0)
    ax.set_title(plain(f"Failures to come: {who}"))
    ax.legend(loc="upper left")
    return ax


def _plot_survival(forecast: Forecast, ax: Axes, *, unit: str | None = None) -> Axes:
    ranked = forecast.table.index
    picks = np.unique(np.linspace(0, len(ranked) - 1, _MOST_CURVES).round().astype(int))
    times = np.linspace(0, forecast.horizon, 200)
    for series, name in enumerate(ranked[picks] if unit is None else [_checked(forecast, unit)]):
        waits = forecast.dataset["time_to_failure"].sel(unit=name).values
        ax.plot(times, (waits > times[:, None]).mean(axis=1), label=plain(name), **style(series))
    ax.set(xlabel=_ahead(forecast), ylabel="Probability of no failure yet", ylim=(0, 1.02))
    several = unit is None and len(ranked) > 1
    ax.set_title("Survival" + ", from the unit most at risk to the least" * several)
    ax.legend(title="Unit")
    return ax


def _plot_risk(forecast: Forecast, ax: Axes) -> Axes:
    table = forecast.table.head(_MOST_BARS)
    low, high = (table.filter(regex=f"^failures_eti.*_{end}$").iloc[:, 0] for end in ("lb", "ub"))
    rows, label = np.arange(len(table)), f"{100 * forecast.ci_prob:g}% predictive interval"
    ax.hlines(rows, low, high, color="0.6", linewidth=4, label=label)
    ax.plot(table["failures_mean"], rows, "o", color=style(0)["color"], label="mean")
    label_rows(ax, table.index)
    ax.set(xlabel="Failures within the horizon", ylabel="Unit")
    ax.set_title("The units likely to fail soonest")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    return ax
