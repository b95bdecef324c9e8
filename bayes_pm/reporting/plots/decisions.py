"""Pictures of costs: a policy's distribution, the cost curve, and the surface of two settings."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bayes_pm.decisions.pricing.evaluation import Evaluation
from bayes_pm.decisions.search.decision import Decision
from bayes_pm.display import number
from bayes_pm.errors import InputError
from bayes_pm.reporting.plots.style import choose, draw, plain, rate_label, style, time_label

_EXCESS = (1, 2, 5, 10, 25, 50, 100)  # per cent above the least cost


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


def _setting_axis(decision: Decision, axis: Any, name: str) -> None:
    kind = decision.best_settings[name][0]
    label = plain(name.rpartition(".")[2]).replace("_", " ").capitalize()
    axis.set_label_text(time_label(label, decision.time_unit) if kind == "time" else label)
    if kind != "ratio":
        getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        axis.set_minor_formatter(NullFormatter())


def _through_the_choice(decision: Decision, names: list[str]) -> xr.Dataset:
    """The surface in these settings' finite values, with the others as chosen."""
    surface = decision.surface
    if unknown := set(names) - set(surface.dims):
        raise InputError(f"{unknown.pop()!r} was not optimised. Choose from: {list(surface.dims)}.")
    others = {n: x for n, (_, x) in decision.best_settings.items() if n not in names}
    return surface.sel(others).isel({name: np.isfinite(surface[name].values) for name in names})


def _plot_curve(decision: Decision, ax: Axes, *, setting: str | None = None) -> Axes:
    name = setting or str(next(iter(decision.surface.dims)))
    curve = _through_the_choice(decision, [name])
    x, mean = curve[name].values, curve[next(iter(curve.data_vars))].values
    rivals = [decision.no_pm, decision.current_practice]
    if decision.problem.objective.goal != "cost":
        rivals = []
    least = np.nanmin(np.append(mean, np.inf))
    levels = [r.cost_rate for r in rivals if r is not None and r.cost_rate < 4 * least]
    top = max([2.2 * least, *(1.12 * level for level in levels)])
    if len(decision.cost_draws) > 1:
        label = f"{100 * decision.ci_prob:g}% interval"
        high = np.minimum(curve["high"], 10 * top)
        ax.fill_between(x, curve["low"], high, alpha=0.22, linewidth=0, label=label)
        top = max(top, min(1.1 * float(high[np.argmin(mean)]), 6 * least))
    ax.plot(x, np.minimum(mean, 10 * top), label="expected", **style(0))
    best = decision.best_settings[name][1]
    if np.isfinite(best):
        ax.plot(best, np.interp(best, x, mean), "o", color="black", label=f"best: {number(best)}")
        low, high = decision.near_best[name]
        span = [max(low, x[0]), min(high, x[-1])]
        ax.plot(span, [0.04 * top] * 2, "|-", color="black", label="within 1% of the best")
    elif decision.cost_rate < np.inf and decision.problem.objective.goal == "cost":
        ax.axhline(decision.cost_rate, color="black", linewidth=0.9, label="best: never")
    if "allowed" in curve:
        barred: Any = ~curve["allowed"].values
        look: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.7", "hatch": "//", "lw": 0}
        edge = ax.get_xaxis_transform()
        ax.fill_between(x, 0, 1, barred, transform=edge, label="too unreliable", **look)
    for series, (rival, label) in enumerate(
        zip(rivals, ("no PM", "today's practice"), strict=False), 1
    ):
        repeats = (
            series == 2
            and rival is not None
            and np.isclose(rival.cost_rate, decision.no_pm.cost_rate, 1e-6, 0)
        )
        if rival is not None and rival.cost_rate in levels and not repeats:
            ax.axhline(rival.cost_rate, label=label, **style(series))
    _setting_axis(decision, ax.xaxis, name)
    ax.set(ylabel=_cost_label(decision), ylim=(0, top if 0 < top < np.inf else None))
    shown = np.flatnonzero(np.minimum(mean, curve["low"]) <= top)
    if len(shown) > 1:
        ax.set_xlim(x[max(shown[0] - 1, 0)], x[min(shown[-1] + 1, len(x) - 1)])
    held = [
        f"{n.rpartition('.')[2]} {number(v)}"
        for n, (_, v) in decision.best_settings.items()
        if n != name and np.isfinite(v)
    ]
    ax.set_title(plain("Cost curve" + (f", with {', '.join(held)}" if held else "")))
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    return ax


def _plot_surface(decision: Decision, ax: Axes, *, settings: list[str] | None = None) -> Axes:
    names = list(settings or [str(name) for name in decision.surface.dims][:2])
    if len(names) != 2:
        raise InputError("A surface needs two open settings. Use kind='curve'.")
    grid = _through_the_choice(decision, names)
    mean = grid[next(iter(grid.data_vars))].transpose(*names[::-1]).values
    if min(mean.shape) < 2:
        raise InputError("A surface needs two or more values of each setting. Use kind='curve'.")
    excess = np.minimum(100 * (mean / np.nanmin(mean) - 1), 1e3)
    x, y = (grid[name].values for name in names)
    levels = [0, *_EXCESS]
    shades = [str(level) for level in np.linspace(0.45, 0.97, len(levels))]
    ax.contourf(x, y, excess, levels=levels, colors=shades, extend="max")
    lines = ax.contour(x, y, excess, levels=_EXCESS, colors="black", linewidths=0.6)
    _setting_axis(decision, ax.xaxis, names[0])
    _setting_axis(decision, ax.yaxis, names[1])
    ax.clabel(lines, fmt="%g%%", fontsize="small")
    best = [decision.best_settings[name][1] for name in names]
    if np.isfinite(best).all():
        ax.plot(*best, "o", color="white", markeredgecolor="black", label="best", clip_on=False)
        ax.legend()
    title = "Expected cost above the least on this grid"
    if never := [n.rpartition(".")[2] for n, x in zip(names, best, strict=True) if x == np.inf]:
        title += f"\nThe best lies off it, at infinite {' and '.join(never)} (never)"
    ax.set_title(plain(title))
    return ax
