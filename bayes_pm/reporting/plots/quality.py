"""Each quality's posterior beside its prior, and how far the log moved every parameter."""

import numpy as np
from matplotlib.axes import Axes

from bayes_pm.arguments import interval_limits
from bayes_pm.assessment.quality import Quality
from bayes_pm.errors import InputError
from bayes_pm.reporting.plots.style import choose, draw, label_rows, marker, style


def _intervals(result: Quality, ax: Axes, ci_prob: float) -> Axes:
    table = result.table.dropna(subset="level")
    if table.empty:
        return _moved(result, ax, ci_prob)
    for series, (label, draws) in enumerate(
        [("Posterior", result.draws), ("Prior", result.prior_draws)]
    ):
        low, middle, high = np.transpose(
            [
                np.quantile(draws[name], sorted([0.5, *interval_limits(ci_prob)]))
                for name in table.index
            ]
        )
        rows = np.arange(len(table)) + (0.12 if series else -0.12)
        ax.hlines(rows, low, high, linewidth=1.5 if series else 3, **style(series))
        text = f"{label}: median, {100 * ci_prob:g}% interval"
        ax.plot(middle, rows, marker(series), color=style(series)["color"], ms=7, label=text)
    label_rows(ax, [f"{n}\n({word})" for n, word in table["identification"].items()])
    kinds = {name.partition("_")[0] for name in table.index}
    meanings = {"rho": "rho: share removed, 0 is useless", "theta": "theta: factor, 1 is neutral"}
    ax.set_xlabel("; ".join(text for kind, text in meanings.items() if kind in kinds))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def _moved(result: Quality, ax: Axes, ci_prob: float) -> Axes:
    table = result.table
    if table.empty:
        raise InputError("Every parameter is fixed, so there is nothing to plot. Free one.")
    bars = ax.barh(range(len(table)), table["moved"], 0.5, color=style(0)["color"])
    ax.bar_label(bars, table["identification"].tolist(), padding=4)
    label_rows(ax, table.index)
    ax.set_xlim(0, 1.2)
    ax.set_xticks(np.linspace(0, 1, 6))
    ax.set_xlabel("Probability that the log moved (0: the posterior is the prior)")
    return ax


@draw.register(Quality)
def _quality(
    result: Quality, ax: Axes, *, kind: str = "intervals", ci_prob: float | None = None
) -> Axes:
    picture = choose(kind, {"intervals": _intervals, "moved": _moved})
    return picture(result, ax, result.ci_prob if ci_prob is None else ci_prob)
