"""Pictures of what experts believe: their priors, the failures implied, and the log's verdict."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayes_pm.arguments import interval_limits
from bayes_pm.assessment.playback import Playback
from bayes_pm.assessment.prior_conflict import PriorConflict
from bayes_pm.errors import InputError
from bayes_pm.inference.elicit.panel import Panel
from bayes_pm.inference.priors.prior import Prior
from bayes_pm.reporting.plots.style import band, draw, marker, plain, style, time_label


@draw.register(Panel)
def _panel(panel: Panel, ax: Axes, parameter: str | None = None, **options: Any) -> Axes:
    qualities = [name for name in panel.parameters if "_pm" in name]
    parameter = parameter or (qualities or panel.parameters)[0]
    views = panel.views(parameter)
    priors = {e: b if isinstance(b, Prior) else b.distribution for e, b in views.items()}
    drawn = {expert: prior for expert, prior in priors.items() if prior is not None}
    ends = np.array([prior.ppf([0.002, 0.998]) for prior in drawn.values()])
    margin = 0.05 * (np.ptp(ends) or 1)
    x = np.linspace(ends.min() - margin, ends.max() + margin, 600)
    for series, (expert, prior) in enumerate(drawn.items()):
        look = style(series) | {"label": plain(expert)} | options
        if prior.is_fixed:
            ax.axvline(prior.numbers[0], **look)
        else:
            ax.plot(x, np.exp(prior.logpdf(x)), **look)
    if len(views) > 1 and all(isinstance(b, Prior) and not b.is_fixed for b in views.values()):
        pool = Prior.mixture(list(drawn.values()), [panel.weights[expert] for expert in drawn])
        ax.fill_between(x, np.exp(pool.logpdf(x)), color="0.85", label="weighted pool", zorder=0)
    ax.set(xlabel=plain(parameter), ylabel="Prior density", ylim=(0, None))
    ax.legend()
    return ax


@draw.register(Playback)
def _playback(result: Playback, ax: Axes, ci_prob: float | None = None, **options: Any) -> Axes:
    times, ci_prob = result.dataset["time"].values, ci_prob or result.ci_prob
    for series, counts in enumerate(result.dataset["failures"]):
        median = np.quantile(counts.values, 0.5, axis=0, method="inverted_cdf")
        label = plain(counts["expert"].item())
        look = style(series) | {"label": label, "linewidth": 2.2} | options
        ax.step(times, median, where="post", **look)
        band(ax, times, counts.values, ci_prob, series=series, label=None, step="post")
        # Shades alone could not be matched to their experts in greyscale.
        for edge in np.quantile(counts, interval_limits(ci_prob), axis=0, method="inverted_cdf"):
            ax.step(times, edge, where="post", linewidth=0.7, **style(series))
    ax.set(xlabel=time_label("Age", result.time_unit), ylabel="Failures of a new unit so far")
    ax.legend(title=f"Median and {100 * ci_prob:g}% interval", loc="upper left")
    return ax


@draw.register(PriorConflict)
def _conflict(result: PriorConflict, ax: Axes, parameter: str | None = None) -> Axes:
    table = result.table
    parameter = parameter or table["parameter"][table["p_value"].idxmin()]
    rows = table[table["parameter"] == parameter]
    if rows.empty:
        names = ", ".join(table["parameter"].unique())
        raise InputError(f"{parameter!r} was not checked. Choose from: {names}.")
    for series, (of, label) in enumerate({"prior": "prior", "log": "the log alone"}.items()):
        middle = rows[f"{of}_median"]
        reach = [middle - rows[f"{of}_eti90_lb"], rows[f"{of}_eti90_ub"] - middle]
        places, colour = np.arange(len(rows)) + 0.2 * series - 0.1, style(series)["color"]
        ax.errorbar(middle, places, xerr=reach, fmt=marker(series), color=colour, label=label)
    ticks = [plain(r.expert) + "\n(conflict)" * bool(r.conflict) for r in rows.itertuples()]
    ax.set_yticks(range(len(rows)), ticks)
    ax.set(xlabel=f"{plain(parameter)}: median and 90% interval", ylim=(len(rows) - 0.4, -0.9))
    ax.legend(loc="upper center", ncols=2)
    return ax
