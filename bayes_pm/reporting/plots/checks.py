"""A log's curve against those of simulated logs, all checks at a glance, and the two-step rule."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from bayes_pm.arguments import interval_limits
from bayes_pm.assessment.checks import Check, Checks, TwoStep
from bayes_pm.assessment.checks.measurements import on_even_scales
from bayes_pm.assessment.checks.results import ALPHA, CANNOT_TELL, FAILS, PASSES, deviations
from bayes_pm.display import number
from bayes_pm.reporting.plots.style import band, draw, label_rows, plain, style, time_label

_TIME = "Operating time"
_EXCESS = "Share of failures, observed − expected"
_LABELS = {
    "residual_process": ("Residual process", _TIME, "Failures, observed − expected"),
    "rescaled_times": (
        "Rescaled times between failures",
        "Share of expected failures, from soonest to latest after the previous failure",
        _EXCESS,
    ),
    "after_pm": (
        "Failures after PM",
        "Share of expected failures, from soonest to latest after a PM",
        _EXCESS,
    ),
    "trend": ("Trend", "Share of a unit's expected failures, from its start to its end", _EXCESS),
    "cramer_von_mises": ("Cramér-von Mises", "Normal quantile", "Standardised residual increment"),
    "breusch_godfrey": ("Breusch-Godfrey", "Lag (records)", "Correlation of residual increments"),
    "mean_cumulative_function": ("Mean cumulative function", _TIME, "Failures per unit"),
    "failure_times": (
        "Failure times",
        "Observed time of the k-th failure",
        "Expected time, up to the log's end",
    ),
    "posterior_predictive": ("Posterior predictive", "", ""),
    "prior_predictive": ("Prior predictive", "", ""),
}
_MARKS = {PASSES: ("o", "#1f4e79"), FAILS: ("X", "#b2182b"), CANNOT_TELL: ("s", "white")}
_SHOWN = 15  # models


def _legend(ax: Axes) -> None:
    ax.legend(loc="best", fontsize="small", framealpha=0.7)


def _curve(check: Check, ax: Axes, ci_prob: float) -> None:
    x = special.ndtri(check.x) if check.name == "cramer_von_mises" else check.x
    band(ax, x, check.simulated, ci_prob, series=4, label="of simulated logs")
    if len(check.posterior):
        low, high = np.nanquantile(check.posterior, interval_limits(ci_prob), axis=0)
        label = f"The log, {100 * ci_prob:g}% posterior interval"
        ax.plot(x, low, label=label, linewidth=1, **style(1))
        ax.plot(x, high, linewidth=1, **style(1))
    fitted = check.name != "mean_cumulative_function"
    ax.plot(x, check.observed, label="The log" + ", at the best fit" * fitted, **style(0))
    if check.name == "breusch_godfrey":
        ax.set_xticks(x)


def _failure_times(check: Check, ax: Axes, ci_prob: float) -> None:
    band(ax, check.observed, check.simulated, ci_prob, series=4, label="of simulated logs")
    middle = np.median(check.simulated, axis=0)
    ax.plot(check.observed, middle, "o", ms=4, color=style(0)["color"], label="Their median")
    ax.axline((0, 0), slope=1, linewidth=1, label="Expected = observed", **style(1))


def _predictive(check: Check, ax: Axes, ci_prob: float) -> None:
    shown = np.flatnonzero(~np.isnan(check.observed) & ~np.isnan(check.simulated).all(axis=0))
    scores = deviations(on_even_scales(np.vstack([check.observed, check.simulated])))[:, shown]
    limits, rows = interval_limits(ci_prob), np.arange(len(shown))
    label = f"{100 * ci_prob:g}% of simulated logs"
    lower, upper = np.nanquantile(scores[1:], limits, axis=0)
    ax.hlines(rows, lower, upper, "0.75", linewidth=8, label=label)
    ax.plot(scores[0], rows, "D", color=style(0)["color"], label="The log")
    ranges = np.nanquantile(check.simulated[:, shown], limits, axis=0).T
    labels = [
        f"{check.x[k]}: {number(check.observed[k])}\n(simulated {number(low)} to {number(high)})"
        for k, (low, high) in zip(shown, ranges, strict=True)
    ]
    label_rows(ax, labels)
    ax.tick_params(axis="y", labelsize="small")
    ax.set_ylim(top=-1.5)  # room for the legend
    ax.set_xlabel(f"Distance from the median (±1 spans 90%); {time_label('gaps', check.time_unit)}")


@draw.register(Check)
def _check(check: Check, ax: Axes, *, ci_prob: float = 0.9) -> Axes:
    title, x_label, y_label = _LABELS[check.name]
    p = "" if np.isnan(check.p_value) else f" (p = {number(check.p_value, 2)})"
    ax.set_title(f"{title}: {check.status}{p}")
    if not len(check.simulated) or np.isnan(check.observed).all():
        text = plain(textwrap.fill(check.verdict, 60))
        ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
        ax.set_axis_off()
        return ax
    timed = check.name == "failure_times"
    ax.set_xlabel(time_label(x_label, check.time_unit) if timed or x_label == _TIME else x_label)
    ax.set_ylabel(time_label(y_label, check.time_unit) if timed else y_label)
    picture = (
        _predictive if check.name.endswith("predictive") else _failure_times if timed else _curve
    )
    picture(check, ax, ci_prob)
    _legend(ax)
    return ax


def _dots(ax: Axes, values: np.ndarray, statuses: list[str]) -> None:
    """Mark a value in each row by its status."""
    for status in dict.fromkeys(statuses):
        rows = np.flatnonzero(np.array(statuses) == status)
        shape, colour = _MARKS.get(status, (".", "0.5"))
        ax.plot(values[rows], rows, shape, mfc=colour, mec="0.2", ms=8, label=status)
    ax.grid(axis="y", color="0.9")


@draw.register(Checks)
def _checks(checks: Checks, ax: Axes) -> Axes:
    p_values = np.array([check.p_value for check in checks])
    ax.set_xscale("log")
    ax.set_xlim(np.nanmin([*p_values, 0.01]) / 2, 1.3)
    _dots(ax, p_values, [check.status for check in checks])
    ax.axvline(ALPHA, linewidth=1, label=f"p = {ALPHA}", **style(1))
    labels = [_LABELS[c.name][0] + " (not computed)" * bool(np.isnan(c.p_value)) for c in checks]
    label_rows(ax, labels)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlabel("p-value, calibrated by simulation")
    ax.set_title(f"The checks together: {checks.status}")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


@draw.register(TwoStep)
def _two_step(result: TwoStep, ax: Axes) -> Axes:
    table = result.table.head(_SHOWN)
    _dots(ax, table["aicc"].to_numpy(dtype=float), table["status"].tolist())
    label_rows(ax, table["model"])
    ax.set_xlabel("AICc (lower is better)")
    ax.set_title(f"Two-step rule: the first {len(table)} of {len(result.table)} models")
    _legend(ax)
    return ax
