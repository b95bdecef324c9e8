"""Pictures of a fit: its parameters, and the history of one unit."""

from functools import partial
from typing import Any

import numpy as np
from arviz_stats.base import array_stats
from matplotlib.axes import Axes

from bayes_pm.arguments import interval_limits
from bayes_pm.arrays import Floats
from bayes_pm.errors import InputError
from bayes_pm.events.intervals import CM, FIRST_PM, REPLACE
from bayes_pm.events.log import EventLog
from bayes_pm.inference.fits.fit import Fit
from bayes_pm.inference.fits.prior_draws import draw_prior
from bayes_pm.process.log_likelihood import evaluate_along
from bayes_pm.reporting.plots.style import band, choose, draw, marker, plain, style, time_label

_DRAWS = 400
_POINTS = 600


@draw.register(Fit)
def draw_fit(fit: Fit, ax: Axes, *, kind: str = "posterior", **options: Any) -> Axes:
    """Draw ``"posterior"`` (option ``var_name``), or a quantity along one ``unit``'s history."""
    quantities = ("virtual_age", "intensity", "cumulative_intensity")
    pictures = {"posterior": _densities} | {name: partial(_history, name) for name in quantities}
    return choose(kind, pictures)(fit, ax, **options)


def _chosen_scalars(fit: Fit, var_name: str | None) -> list[str]:
    scalars = [str(name) for name, array in fit.idata["posterior"].items() if array.ndim == 2]
    if not scalars:
        raise InputError("Every parameter is fixed, so there is no density. Try kind='intensity'.")
    if var_name is None:
        process = fit.model.process
        pure = [q.name for q in process.qualities() if not process.kinds[q.name].time]
        return [name for name in pure if name in scalars] or scalars[:1]
    if var_name not in scalars:
        raise InputError(f"There is no scalar {var_name!r}. Choose from: {', '.join(scalars)}.")
    return [var_name]


def _prior_density(fit: Fit, name: str, near: Floats) -> tuple[Floats, Floats]:
    """The prior over its bulk, or as much of it as leaves the posterior ``near`` readable."""
    if name not in fit.structure.parameters:  # an ordered quality, which has an implied prior
        prior = draw_prior(fit.model, fit.log, draws=1024, chains=4, random_seed=0)
        return array_stats.kde(prior.draws[name], bw="silverman")[:2]
    parameter = fit.structure.parameters[name]
    low, high = parameter.prior.support
    if not parameter.kind.is_share or not np.isfinite(low):
        bulk = parameter.prior.ppf([0.005, 0.995])
        low = np.clip(bulk[0], near[0] - np.ptp(near), near[0])
        high = np.clip(bulk[1], near[-1], near[-1] + np.ptp(near))
    x = np.linspace(low, high, 402)[1:-1]
    return x, np.exp(parameter.prior.logpdf(x))


def _axis_label(fit: Fit, name: str) -> str:
    """Name a parameter without its action, and say what it means or what unit it is in."""
    process, unit = fit.model.process, (fit.log and fit.log.time_unit) or "time units"
    symbol = next((q.symbol for q in process.qualities() if q.name == name), name)
    if (kind := process.kinds.get(name)) is None:
        return plain(name)
    in_unit = {0: "", 1: unit, -1: f"1/{unit}"}.get(kind.time, f"{unit}^{kind.time}")
    meaning = kind.meaning or (f"log of {in_unit}" if kind.log else in_unit)
    return plain(f"{symbol} ({meaning})" if meaning else symbol)


def _densities(fit: Fit, ax: Axes, *, var_name: str | None = None, ci_prob: float = 0.9) -> Axes:
    names, fitted = _chosen_scalars(fit, var_name), fit.method != "prior"
    for series, name in enumerate(names):
        draws, look = fit.draws[name], style(series)
        low, high = np.quantile(draws, interval_limits(ci_prob))
        shown = draws[draws <= high + 2 * (high - low)]  # a long tail would flatten the rest
        x, density = array_stats.kde(shown, bw="silverman")[:2]
        density = density * len(shown) / len(draws)
        prior = _prior_density(fit, name, x)
        text = plain(name) + " (mean)" * (name in fit.structure.varying)
        if fitted:
            unseen = " (not informed by the log)" * (name in fit.prior_only)
            ax.plot(x, density, linewidth=2.2, label=f"{text}, posterior{unseen}", **look)
        else:
            x, density = prior
        ax.plot(*prior, linewidth=0.9 if fitted else 2.2, label=f"{text}, prior", **look)
        ax.fill_between(
            x,
            density,
            where=((low <= x) & (x <= high)).tolist(),
            color=look["color"],
            alpha=0.18,
            linewidth=0,
            label=f"{100 * ci_prob:g}% interval" if series == len(names) - 1 else None,
        )
    labels = dict.fromkeys(_axis_label(fit, name) for name in names)
    ax.set(xlabel="\n".join(labels), ylabel="Density", ylim=(0, None))
    ax.legend(frameon=False, fontsize="small")
    return ax


def _unit_rows(log: EventLog, unit: str | None) -> tuple[str, slice]:
    """Find a unit's intervals; by default those of the unit with the longest record."""
    owners = log.intervals.unit
    name = log.units.index[np.bincount(owners).argmax()] if unit is None else str(unit)
    position = log.units.index.get_loc(log.select(name).units.index[0])
    return name, slice(*np.searchsorted(owners, [position, position + 1]))


def _curves(quantity: str, fit: Fit, log: EventLog, rows: slice) -> tuple[Floats, Floats]:
    """Return times on the unit's clock, and the quantity at them under each of some draws."""
    intervals, structure = log.intervals, fit.structure
    widths = intervals.width[rows]
    counts = 2 + (_POINTS * widths / (widths.sum() or 1)).astype(int)
    within = np.repeat(np.arange(len(widths)), counts)
    # A falling hazard is infinite at age zero, so the intensity starts just after each action.
    first = 0.01 if quantity == "intensity" else 0.0
    elapsed = widths[within] * np.concatenate([np.linspace(first, 1, count) for count in counts])
    history, actions, units = structure.likelihood.tables
    pools = structure.pools(fit.at(fit.spaced(_DRAWS)))
    curves = np.array(
        [
            evaluate_along(quantity, history[rows], actions, units, pool, within, elapsed)
            for pool in np.ascontiguousarray(pools)
        ]
    )
    if quantity == "cumulative_intensity":
        curves = np.where(intervals.scored[rows][within], curves, 0.0)
        whole = curves[:, np.cumsum(counts) - 1]
        curves += (np.cumsum(whole, axis=1) - whole)[:, within]
    kept = (widths[within] > 0) | (not widths.any())
    return ((intervals.end[rows] - widths)[within] + elapsed)[kept], curves[:, kept]


def _mark_events(ax: Axes, log: EventLog, name: str, rows: slice) -> None:
    ends, actions = log.intervals.end[rows], log.intervals.action[rows]
    marks = {"Failure": (CM, 0.03, "x", "black")}
    for k, pm_type in enumerate(log.pm_types):
        label = "PM" if len(log.pm_types) == 1 else f"PM: {plain(pm_type)}"
        marks[label] = FIRST_PM + k, 0.97, marker(k + 4), style(k + 1)["color"]
    marks["Replacement"] = REPLACE, 0.97, "s", "black"
    edge = ax.get_xaxis_transform()
    for label, (action, height, shape, colour) in marks.items():
        if (times := ends[actions == action]).size:
            heights = np.full(len(times), height)
            ax.plot(times, heights, shape, color=colour, markersize=5, transform=edge, label=label)
            if action != CM:
                ax.vlines(times, 0, 1, color=colour, linewidth=0.5, alpha=0.5, transform=edge)
    gaps = log.gaps[log.gaps["unit"] == name]
    for k, (start, end) in enumerate(zip(gaps["start"], gaps["end"], strict=True)):
        ax.axvspan(start, end, color="0.9", zorder=0, label=None if k else "Not observed")


def _history(
    quantity: str, fit: Fit, ax: Axes, *, unit: str | None = None, ci_prob: float = 0.9
) -> Axes:
    log = fit.log
    if log is None:
        raise InputError("This picture follows a unit of a log. Call model.prior(log), or fit.")
    name, rows = _unit_rows(log, unit)
    times, curves = _curves(quantity, fit, log, rows)
    label = "Model"
    if (curves != curves[0]).any():
        label = "Prior median" if fit.method == "prior" else "Posterior median"
        meaning = "interval of the mean" if quantity == "cumulative_intensity" else "interval"
        band(ax, times, curves, ci_prob, label=meaning)
    ax.plot(times, np.median(curves, axis=0), label=label, **style(0))
    if quantity == "cumulative_intensity":
        failures = log.intervals.end[rows][fit.structure.intervals.failed[rows]]
        counts = np.r_[np.arange(len(failures) + 1), len(failures)]
        steps = np.r_[0, failures, times[-1]]
        ax.step(steps, counts, where="post", color="black", linewidth=0.9, label="Observed")
    _mark_events(ax, log, name, rows)
    ylabel = {
        "virtual_age": time_label("Virtual age", log.time_unit),
        "intensity": f"Failure intensity (1/{plain(log.time_unit or 'time units')})",
        "cumulative_intensity": "Cumulative intensity (failures)",
    }[quantity]
    bottom, top = ax.dataLim.intervaly
    ax.set_ylim(min(bottom, 0) - 0.07 * abs(top), top + 0.1 * (abs(top) or 1))  # room for the marks
    ax.set(xlabel=time_label(f"Time, unit {plain(name)}", log.time_unit), ylabel=ylabel)
    ax.legend(
        frameon=False,
        fontsize="small",
        ncols=4 if quantity == "cumulative_intensity" else 5,
        loc="lower left",
        bbox_to_anchor=(0, 1),
    )
    return ax
