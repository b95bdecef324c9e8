"""Pictures of costs: a policy's distribution, the cost curve, and the surface of two settings."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullFormatter

from bayes_pm.decisions.pricing.evaluation import Evaluation
from bayes_pm.decisions.search.cost_curve import (
    CostCurve,
    check_settings,
    cost_curve,
    values_to_show,
)
from bayes_pm.decisions.search.decision import Decision
from bayes_pm.display import number
from bayes_pm.errors import InputError
from bayes_pm.reporting.plots.style import choose, draw, plain, rate_label, style, time_label

_EXCESS = (1, 2, 5, 10, 25, 50, 100)  # per cent above the least cost
_TICK_LETTERS = 36  # that fit along an axis, with the gaps between labels
_LEGEND: dict[str, Any] = {
    "loc": "center left",
    "bbox_to_anchor": (1, 0.5),
    "frameon": False,
    "fontsize": "small",
}


def _cost_label(result: Evaluation) -> str:
    if result.problem.objective.goal == "availability":
        return "Share of time down"
    return rate_label("Cost", result.time_unit)


@draw.register(Evaluation)
def plot_cost_draws(result: Evaluation, ax: Axes) -> Axes:
    """Draw the posterior of a policy's expected cost rate."""
    costs = result.cost_draws[np.isfinite(result.cost_draws)]
    low, high = result.cost_interval
    if len(costs) > 1:
        top = np.quantile(costs, 0.99)
        beyond = 1 - np.sum(costs <= top) / len(result.cost_draws)
        label = f"draws ({beyond:.0%} lie further right)"
        ax.hist(costs[costs <= top], bins=40, color="0.7", label=label)
        ax.axvspan(low, min(high, top), alpha=0.15, label=f"{100 * result.ci_prob:g}% interval")
    mean = f"mean {number(result.cost_rate)}"
    ax.axvline(
        result.cost_rate if np.isfinite(result.cost_rate) else np.nan, label=mean, **style(0)
    )
    ax.set(xlabel=rate_label("Expected cost", result.time_unit), ylabel="Draws")
    ax.set_title(plain(result.policy.in_words(result.time_unit)), fontsize="medium", wrap=True)
    ax.legend()
    return ax


@draw.register(Decision)
def plot_decision(decision: Decision, ax: Axes, *, kind: str = "curve", **options: Any) -> Axes:
    """Draw the cost ``"curve"`` of one setting, the ``"surface"`` of two, or its ``"draws"``."""
    pictures = {"curve": _plot_curve, "surface": _plot_surface, "draws": plot_cost_draws}
    picture = choose(kind, pictures)  # type: ignore[arg-type]
    return (picture if decision.surface.dims else plot_cost_draws)(decision, ax, **options)


def _round_ticks(low: float, high: float, whole: bool) -> list[float]:
    """The densest round values on a logarithmic axis whose labels keep clear of each other."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    ladders = [
        [step * 10.0**power for power in powers[::stride] for step in steps]
        for steps, stride in [
            ((1, 1.5, 2, 3, 5, 7), 1),
            ((1, 2, 5), 1),
            ((1, 3), 1),
            ((1,), 1),
            ((1,), 2),
            ((1,), 4),
        ]
    ]
    if high < 2.5 * low:
        ladders[:0] = [list(MaxNLocator(bins).tick_values(low, high)) for bins in (5, 3)]
    ticks: list[float] = []
    for ladder in ladders:
        ticks = [x for x in ladder if low <= x <= high and (not whole or float(x).is_integer())]
        letters = np.array([len(number(x)) + 1.5 for x in ticks])
        room = np.diff(np.log(ticks)) / math.log(high / low) * _TICK_LETTERS
        if (room >= (letters[1:] + letters[:-1]) / 2).all():
            break
    return ticks


def _setting_axis(decision: Decision, axis: Any, name: str, low: float, high: float) -> None:
    kind = decision.best_settings[name][0]
    label = plain(name.rpartition(".")[2]).replace("_", " ").capitalize()
    axis.set_label_text(time_label(label, decision.time_unit) if kind == "time" else label)
    if low == high:
        low, high = low / 2, 2 * high or 1
    if kind != "ratio":
        getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
        axis.set_major_locator(FixedLocator(_round_ticks(low, high, kind == "count")))
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        axis.set_minor_formatter(NullFormatter())
    getattr(axis.axes, f"set_{axis.axis_name}lim")(low, high)


def _around(shown: np.ndarray, x: np.ndarray) -> tuple[float, float]:
    """The range of the points that are worth showing, and of one more on each side."""
    places = np.flatnonzero(shown) if shown.any() else np.arange(len(x))
    return x[max(places[0] - 1, 0)], x[min(places[-1] + 1, len(x) - 1)]


def _mark_today(decision: Decision, curve: CostCurve, ax: Axes, top: float) -> None:
    practice = decision.current_practice if decision.problem.objective.goal == "cost" else None
    cost = math.nan if practice is None else practice.cost_rate
    if curve.today is None:
        if cost < top and not np.isclose(cost, decision.no_pm.cost_rate, 1e-6, 0):
            ax.axhline(cost, label="today's practice", **style(2))
        return
    label = f"today: {number(curve.today)}"
    if top < cost < math.inf:
        label += f",\nat a cost of {number(cost)}"
    elif practice is not None and decision.problem.plan_of(practice.policy).replaces:
        label += ", with its\nbest time to replace"
    ax.axvline(curve.today, label=label, linewidth=1.2, **style(2))
    if cost < top:
        ax.plot(curve.today, cost, "s", color=style(2)["color"])


def _mark_best(decision: Decision, name: str, curve: CostCurve, ax: Axes, top: float) -> None:
    best = decision.best_settings[name][1]
    if np.isfinite(best):
        cost = np.interp(best, curve.x, curve.mean)
        ax.plot(best, cost, "o", color="black", label=f"best: {number(best)}", zorder=3)
        low, high = decision.near_best[name]
        span = [max(low, curve.x[0]), min(high, curve.x[-1])]
        ax.plot(span, [0.04 * top] * 2, "|-", color="black", label="within 1% of the best")
    elif decision.cost_rate < np.inf and decision.problem.objective.goal == "cost":
        ax.axhline(decision.cost_rate, color="black", linewidth=0.9, label="best: never")


def _plot_curve(decision: Decision, ax: Axes, *, setting: str | None = None) -> Axes:
    name = setting or next(iter(decision.best_settings))
    curve = cost_curve(decision, name)
    x, mean = curve.x, curve.mean
    if not len(x):
        return plot_cost_draws(decision, ax)
    by_cost = decision.problem.objective.goal == "cost"
    rivals = [decision.no_pm, decision.current_practice] if by_cost else []
    least = np.nanmin(np.append(mean, np.inf))
    levels = [r.cost_rate for r in rivals if r is not None and r.cost_rate < 4 * least]
    top = max([2.2 * least, *(1.12 * level for level in levels)])
    if len(decision.cost_draws) > 1:
        top = max(top, min(1.1 * float(curve.high[np.argmin(mean)]), 6 * least))
        label, high = f"{100 * decision.ci_prob:g}% interval", np.minimum(curve.high, 10 * top)
        ax.fill_between(x, curve.low, high, alpha=0.22, linewidth=0, label=label)
    label = "expected" + " (uneven\nsplits of the horizon\nmay cost more)" * curve.toothed
    dots = None if curve.continuous else "."
    ax.plot(x, np.minimum(mean, 10 * top), label=label, marker=dots, **style(0))
    _mark_best(decision, name, curve, ax, top)
    if not curve.allowed.all():
        barred: Any = ~curve.allowed
        look: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.7", "hatch": "//", "lw": 0}
        edge = ax.get_xaxis_transform()
        ax.fill_between(x, 0, 1, barred, transform=edge, label="too unreliable", **look)
    if by_cost and decision.no_pm.cost_rate in levels:
        ax.axhline(decision.no_pm.cost_rate, label="no PM", **style(1))
    _mark_today(decision, curve, ax, top)
    low, high = _around(mean <= 1.5 * top, x)
    marks = [m for m in (curve.today, decision.best_settings[name][1]) if m and m < math.inf]
    low, high = min([low, *(m / 1.15 for m in marks)]), max([high, *(m * 1.15 for m in marks)])
    _setting_axis(decision, ax.xaxis, name, low, high)
    ax.set(ylabel=_cost_label(decision), ylim=(0, top if 0 < top < np.inf else None))
    held = [
        f"{n.rpartition('.')[2]} {number(v)}"
        for n, (_, v) in decision.best_settings.items()
        if n != name and np.isfinite(v)
    ]
    ax.set_title(plain("Cost curve" + (f", with {', '.join(held)}" if held else "")))
    ax.legend(**_LEGEND)
    return ax


def _plot_surface(decision: Decision, ax: Axes, *, settings: list[str] | None = None) -> Axes:
    names = list(settings or list(decision.best_settings)[:2])
    if len(names) != 2:
        raise InputError("A surface needs two open settings. Use kind='curve'.")
    check_settings(decision, names)
    surface = decision.surface
    others = {n: x for n, (_, x) in decision.best_settings.items() if n not in names}
    grid = surface.sel(others).sel({name: values_to_show(decision, name) for name in names})
    mean = grid[next(iter(grid.data_vars))].transpose(*names[::-1]).values
    if min(mean.shape) < 2:
        raise InputError("A surface needs two or more values of each setting. Use kind='curve'.")
    excess = np.minimum(100 * (mean / np.nanmin(mean) - 1), 1e3)
    x, y = (grid[name].values for name in names)
    levels = [0, *_EXCESS]
    shades = [str(level) for level in np.linspace(0.3, 0.97, len(levels))]
    ax.contourf(x, y, excess, levels=levels, colors=shades, extend="max")
    ax.contour(x, y, excess, levels=_EXCESS, colors="black", linewidths=0.6)
    near = excess < _EXCESS[-1]
    _setting_axis(decision, ax.xaxis, names[0], *_around(near.any(axis=0), x))
    _setting_axis(decision, ax.yaxis, names[1], *_around(near.any(axis=1), y))
    # A key, since labels on the contours collide where those crowd around the best.
    bands = [f"up to {level}%" for level in _EXCESS] + ["more"]
    handles: list[Any] = [
        Patch(facecolor=shade, edgecolor="black", linewidth=0.6, label=band)
        for shade, band in zip(shades, bands, strict=True)
    ]
    best = [decision.best_settings[name][1] for name in names]
    if np.isfinite(best).all():
        look: dict[str, Any] = {"color": "white", "markeredgecolor": "black", "clip_on": False}
        handles[:0] = ax.plot(*best, "o", label="best", **look)
    ax.legend(handles=handles, **_LEGEND)
    title = "Expected cost above the least on this grid"
    if never := [n.rpartition(".")[2] for n, x in zip(names, best, strict=True) if x == np.inf]:
        title += f"\nThe best lies off it, at infinite {' and '.join(never)} (never)"
    ax.set_title(plain(title))
    return ax
