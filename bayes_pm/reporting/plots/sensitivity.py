"""Pictures of sensitivity studies."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_pm.assessment.power_scaling import THRESHOLD
from bayes_pm.decisions.sensitivity.breaking_even import BreakEven
from bayes_pm.decisions.sensitivity.one_at_a_time import Tornado
from bayes_pm.decisions.sensitivity.prior_checks import PowerScaling
from bayes_pm.decisions.sensitivity.regret import CHOICE, LeastRegret
from bayes_pm.decisions.sensitivity.running import Cells, place_of
from bayes_pm.decisions.sensitivity.studies import Study
from bayes_pm.decisions.sensitivity.variance import SobolIndices
from bayes_pm.display import number, plural
from bayes_pm.errors import InputError
from bayes_pm.reporting.plots.style import (
    choose,
    draw,
    label_rows,
    marker,
    plain,
    rate_label,
    style,
    time_label,
)

_MOST_LABELS = 25
_MOST_SERIES = 8
_REGRET = "Regret of the reference (% of the best cost)"
_HATCHES = ("", "///", "...")


def _note_missing(ax: Axes, values: Any) -> None:
    if missing := int((~np.isfinite(np.asarray(values, dtype=float))).sum()):
        text = f"Not shown: {plural(missing, 'value')} (failed, infinite or undefined)"
        ax.set_title(text, loc="right", fontsize="small")


def _bars(ax: Axes, table: pd.DataFrame, left: float = 0.0, errors: Any = None) -> None:
    """Draw a group of horizontal bars for each row, from ``left`` to the values."""
    height, places = 0.8 / table.shape[1], np.arange(len(table))
    for k, name in enumerate(table):
        widths = table[name].where(np.isfinite(table[name])) - left
        look = {"color": style(k)["color"], "hatch": _HATCHES[k], "edgecolor": "white"}
        offset = (k + 0.5) * height - 0.4
        error = None if errors is None else errors.get(name)
        ax.barh(places + offset, widths, height, left, xerr=error, label=name, **look)
    label_rows(ax, table.index)


def _quantity(result: Cells, kind: str) -> tuple[pd.Series, str, float]:
    """Return the values to draw, their label, and the reference's own value."""
    reference, table = result.reference, result.table
    if kind == "regret":
        return 100 * table["regret_share"], _REGRET, 0.0
    if kind == "cost":
        label = rate_label("Best expected cost", reference.time_unit)
        return table["cost_rate"], label, reference.cost_rate
    settings = reference.template.settings()
    if kind not in settings:
        kinds = ", ".join(["regret", "cost", *settings])
        raise InputError(f"There is no plot of kind {kind!r}. Choose from: {kinds}.")
    label = f"Best {plain(kind)}"
    label = time_label(label, reference.time_unit) if settings[kind][0] == "time" else label
    return table[kind], label, reference.policy.settings().get(kind, ("", np.inf))[1]


def _across_cells(result: Cells, ax: Axes, kind: str = "regret", x: str | None = None) -> Axes:
    table, (values, label, level) = result.table, _quantity(result, kind)
    x = x or max(result.axes, key=lambda a: (table[a].nunique(), table[a].dtype.kind == "f"))
    if x not in result.axes:
        raise InputError(f"There is no axis {x!r}. Choose from: {', '.join(result.axes)}.")
    others, numeric = [axis for axis in result.axes if axis != x], table[x].dtype.kind == "f"
    codes, names = pd.factorize(table[x])
    groups = [rows for _, rows in table.groupby(others, sort=False)] if others else [table]
    for series, rows in enumerate(groups):
        look = style(series) | {"marker": marker(series)}
        if len(groups) > _MOST_SERIES:
            look = style(0) | {"marker": ".", "alpha": 0.5}
        elif others:
            look["label"] = plain(place_of(rows.iloc[0], others))
        if numeric:
            rows = rows.sort_values(x)
            ax.plot(rows[x], values[rows.index], **look)
        else:
            ax.plot(values[rows.index], codes[rows.index], **look | {"linestyle": "none"})
    never = np.isposinf(values) & (kind not in ("regret", "cost"))
    if never.any():
        edge = np.full(never.sum(), 0.98)
        mark: dict[str, Any] = {"color": "black", "label": "never"}
        if numeric:
            ax.plot(table[x][never], edge, "^", transform=ax.get_xaxis_transform(), **mark)
        else:
            ax.plot(edge, codes[never], ">", transform=ax.get_yaxis_transform(), **mark)
    if np.isfinite(level):
        line = ax.axhline if numeric else ax.axvline
        line(level, color="0.5", linewidth=0.8, label=None if kind == "regret" else "reference")
    if numeric:
        ax.set(xlabel=plain(x), ylabel=label)
    else:
        step = -(-len(names) // _MOST_LABELS)
        ax.set_yticks(range(0, len(names), step), [plain(n)[:60] for n in names[::step]])
        ax.set(xlabel=label, ylabel=plain(x), ylim=(len(names) - 0.5, -0.5))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    _note_missing(ax, values[~never])
    return ax


draw.register(Study, _across_cells)


@draw.register(Tornado)
def _tornado(result: Tornado, ax: Axes, kind: str = "cost") -> Axes:
    reference = result.reference
    cost_label = rate_label("Expected cost of the reference policy", reference.time_unit)
    pictures: dict[str, Any] = {
        "cost": ("reference_cost_rate", 1, reference.cost_rate, cost_label),
        "regret": ("regret_share", 100, 0.0, _REGRET),
    }
    picture: Any = choose(kind, pictures)
    column, factor, centre, label = picture
    wide = result.table.pivot(index="input", columns="end")
    values = factor * wide[column][["low", "high"]]
    order = result.swings if kind == "cost" else values.max(axis=1).sort_values(ascending=False)
    values, ends = values.loc[order.index], wide["value"]
    values.index = [f"{n} ({number(ends.low[n])} to {number(ends.high[n])})" for n in order.index]
    _bars(ax, values.add_suffix(" end"), centre)
    ax.axvline(centre, color="black", linewidth=0.8)
    ax.use_sticky_edges = kind == "regret"
    ax.set_xlabel(label)
    ax.legend(loc="lower right")
    _note_missing(ax, values)
    return ax


@draw.register(PowerScaling)
def _power_scaling(result: PowerScaling, ax: Axes, kind: str = "parameters") -> Axes:
    if kind != "parameters":
        return _across_cells(result, ax, kind, "power")
    _bars(ax, result.parameters[["prior", "likelihood"]])
    ax.axvline(THRESHOLD, color="black", linestyle=":", label=f"sensitive from {THRESHOLD}")
    ax.set_xlabel("Shift of the posterior when the power doubles (Jensen-Shannon distance)")
    ax.set_xlim(0, 1.45 * ax.get_xlim()[1])  # room for the legend
    ax.legend(loc="upper right")
    return ax


@draw.register(BreakEven)
def _break_even(result: BreakEven, ax: Axes) -> Axes:
    table, name = result.table, result.axes[0]
    labels = dict(zip(("cost_rate", "reference_cost_rate"), result.names, strict=True))
    for series, (column, label) in enumerate(labels.items()):
        error = table.get(column.replace("cost_rate", "mc_error"))
        look = style(series) | {"marker": marker(series), "ms": 4, "elinewidth": 0.7}
        ax.errorbar(table[name], table[column], error, label=label, **look)
    for value in result.values:
        ax.axvline(value, color="black", linestyle=":", label=f"break-even at {number(value)}")
    label = rate_label("Best expected cost", result.reference.time_unit)
    ax.set(xlabel=plain(name), ylabel=label)
    ax.legend(title="Bars: one Monte Carlo error", title_fontsize="small")
    _note_missing(ax, table[list(labels)])
    return ax


@draw.register(SobolIndices)
def _sobol(result: SobolIndices, ax: Axes) -> Axes:
    table = result.table.set_index("input").sort_values("total", ascending=False)
    labels = {
        "first_order": "first order, inputs independent",
        "total": "total, inputs independent",
        "first_order_joint": "first order, correlations kept",
    }
    errors = {labels[name]: table[f"{name}_margin"] for name in ("first_order", "total")}
    _bars(ax, table[list(labels)].rename(columns=labels), errors=errors)
    ax.set_xlabel(f"Share of the variance of cost, with {100 * result.ci_prob:g}% interval")
    ax.legend(loc="lower right")
    return ax


@draw.register(LeastRegret)
def _least_regret(result: LeastRegret, ax: Axes) -> Axes:
    column, factor = ("regret_share", 100) if result.relative else ("regret", 1)
    names = result.summary().sort_values(f"worst_{column}", kind="stable").index[:_MOST_LABELS]
    rows = result.table[result.table["candidate"].isin(names)]
    cells = rows.groupby(list(result.axes), sort=False)
    for series, (_, cell) in enumerate(cells):
        few = len(cells) <= _MOST_SERIES
        look = {"marker": marker(series * few), "color": style(series * few)["color"]}
        label = plain(place_of(cell.iloc[0], result.axes)) if few else None
        ax.scatter(factor * cell[column], names.get_indexer(cell["candidate"]), label=label, **look)
    place = names.get_loc(CHOICE)
    ax.axhspan(place - 0.4, place + 0.4, color="0.92", zorder=0)
    label_rows(ax, [name[:60] for name in names])
    label = (
        "Regret (% of the best cost)" if result.relative else rate_label("Regret", result.time_unit)
    )
    ax.set(xlabel=label, ylabel="Policy")
    if len(cells) <= _MOST_SERIES:
        ax.legend(title="If this is true", fontsize="small")
    _note_missing(ax, rows[column])
    return ax
