"""The cost along one setting of a decision: smooth, and level with the costs that it states."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import interpolate

from bayes_pm.arrays import Floats
from bayes_pm.decisions.search.alternatives import usual_pm_interval
from bayes_pm.decisions.search.cost_grid import CostGrid
from bayes_pm.decisions.search.decision import Decision
from bayes_pm.decisions.search.smoothing import smooth_along, stiffness_for
from bayes_pm.decisions.search.teeth import tooth
from bayes_pm.errors import InputError

_POINTS = 240
_APART = 1.25  # closer than this, two stated costs would put their own noise into the curve
_BAND_STIFFNESS = 0.02


@dataclass(frozen=True, eq=False)
class CostCurve:
    """The expected loss and its interval along one setting, with the others as chosen.

    Attributes
    ----------
    x, mean, low, high : ndarray
    allowed : ndarray of bool
        Whether each point meets the limit on reliability.
    continuous : bool
        Whether values between the points can be chosen.
    toothed : bool
        Whether the curve follows the foot of a saw-tooth, so that values between may cost more.
    today : float or None
        Today's interval, if this setting is the time between PMs and the log has some.
    """

    x: Floats
    mean: Floats
    low: Floats
    high: Floats
    allowed: np.ndarray
    continuous: bool
    toothed: bool
    today: float | None


def check_settings(decision: Decision, names: list[str]) -> None:
    if unknown := [name for name in names if name not in decision.best_settings]:
        raise InputError(
            f"{unknown[0]!r} was not optimised. Choose from: {list(decision.best_settings)}."
        )


def values_to_show(decision: Decision, name: str) -> list[float]:
    """Return a setting's finite values on the grid, with one for each tooth if it has teeth."""
    grid, best = decision.cost_grid, decision.best_settings[name][1]
    values = [x for x in grid.axes[name] if x < math.inf]
    if name not in grid.toothed:
        return values
    horizon = grid.problem.objective.horizon or math.inf
    return [x for x in values if x in (best, horizon / tooth(x, horizon)) or x > horizon]


def _feet(grid: CostGrid, places: np.ndarray, x: Floats, mean: Floats) -> list[int]:
    """Return the cheapest point of each tooth. In the choice's own, that is the choice."""
    horizon, centre = grid.problem.objective.horizon, grid.policies[grid.chosen]
    assert horizon is not None
    life = grid.problem.plan_of(centre).replace_at
    teeth: dict[tuple[str, float], list[int]] = {}
    for k, place in enumerate(places):
        own = grid.problem.plan_of(grid.policies[place]).replace_at
        key = ("pm", tooth(x[k], horizon) if x[k] <= horizon else -x[k])
        if tooth(own, horizon) > tooth(life, horizon):  # each further new unit is a larger tooth
            key = ("replacement", tooth(own, horizon))
        teeth.setdefault(key, []).append(k)
    return sorted(
        min(members, key=lambda k: (places[k] != grid.chosen, mean[k]))
        for members in teeth.values()
    )


def _todays_interval(decision: Decision, grid: CostGrid, name: str, value: float) -> float | None:
    log = decision.problem.belief.log
    if log is None or not log.n_pm or decision.best_settings[name][0] != "time":
        return None
    dates = grid.problem.plan_of(grid.policies[grid.chosen].with_settings({name: value})).dates
    spaces_pm = dates[0][0] == value if dates else name.rpartition(".")[2] == "interval"
    return usual_pm_interval(log) if spaces_pm else None


def _corrections(
    decision: Decision, grid: CostGrid, name: str, today: float | None, at_best: float
) -> dict[float, float]:
    """Return the ratio of a stated cost to the survey's, by the value of the setting.

    The survey has fewer draws than the stated costs. Its error comes from which draws those are,
    and so changes slowly along the curve.
    """
    objective, best = grid.problem.objective, decision.best_settings[name][1]
    pairs = [(best, grid.stated_loss(decision.estimate), at_best)]
    if objective.goal == "cost":
        practice = decision.current_practice
        if today is not None and practice is not None:
            pairs.append((today, practice.cost_rate, grid.mean_loss(practice.policy)))
        idle = not grid.problem.plan_of(grid.policies[grid.chosen]).replaces
        if name in grid.toothed and idle and objective.horizon is not None:
            pairs.append((objective.horizon, decision.no_pm.cost_rate, grid.losses[:, -1].mean()))
    ratios: dict[float, float] = {}
    for x, stated, surveyed in pairs:
        apart = not any(other / _APART < x < other * _APART for other in ratios)
        if apart and 0 < stated < math.inf and 0 < surveyed < math.inf:
            ratios[x] = stated / surveyed
    return ratios


def _between(x: Floats, y: Floats, fine: Floats, may_turn: bool) -> Floats:
    """Interpolate on logarithmic scales. Next to a value that has no logarithm, go straight."""
    with np.errstate(all="ignore"):
        result = np.interp(fine, x, np.minimum(y, 1e300))
    usable = (y > 0) & (y < np.inf)
    if usable.sum() > 2:
        # A spline is the more exact, but it would swing around a sharp bend.
        kind = interpolate.CubicSpline if may_turn else interpolate.PchipInterpolator
        inside = np.interp(fine, x, usable) == 1
        result[inside] = np.exp(kind(np.log(x[usable]), np.log(y[usable]))(np.log(fine[inside])))
    return np.where(result > 1e290, np.inf, result)


def cost_curve(decision: Decision, name: str) -> CostCurve:
    """Return the curve through the choice, along one of its open settings."""
    check_settings(decision, [name])
    grid, kind = decision.cost_grid, decision.best_settings[name][0]
    surface, places = grid.dataset(decision.ci_prob), grid.line_along(name)
    x = np.array(grid.axes[name], dtype=float)
    places, x = places[np.isfinite(x)], x[np.isfinite(x)]
    if name in grid.toothed:
        feet = _feet(grid, places, x, grid.losses[:, places].mean(axis=(0, 2)))
        places, x = places[feet], x[feet]
    sets = grid.losses[:, places].mean(axis=2)
    mean, (low, high) = (
        sets.mean(axis=0),
        (surface[n].values.ravel()[places] for n in ("low", "high")),
    )
    allowed = surface["allowed"].values.ravel()[places] if "allowed" in surface else np.isfinite(x)
    continuous = name in grid.unlisted and kind != "count" and len(x) > 2
    smooth = continuous and kind != "ratio"  # a ratio starts at 0, which has no logarithm
    noisy = not np.array_equal(*sets)
    if smooth:
        with np.errstate(all="ignore"):
            widths = low / mean, high / mean
        mean = smooth_along(x, mean, stiffness_for(x, sets))
        low, high = (
            np.where(
                np.isfinite(width), mean * smooth_along(x, width, _BAND_STIFFNESS * noisy), end
            )
            for width, end in zip(widths, (low, high), strict=True)
        )

    on_curve = places == grid.chosen
    at_best = mean[on_curve][0] if on_curve.any() else grid.losses[:, grid.chosen].mean()
    today = _todays_interval(decision, grid, name, float(x[0])) if len(x) else None
    ratios = _corrections(decision, grid, name, today, float(at_best))
    if len(ratios) > 1:
        ratios.pop(math.inf, None)
    factor = np.full(len(x), next(iter(ratios.values()), 1.0))
    if len(ratios) > 1:
        anchors = sorted(ratios)
        factor = np.interp(np.log(x), np.log(anchors), [ratios[anchor] for anchor in anchors])
    mean, low, high = mean * factor, low * factor, high * factor
    if on_curve.any() and decision.problem.objective.goal == "cost":
        for ends, stated in zip((low, high), decision.cost_interval, strict=True):
            if 0 < (surveyed := ends[on_curve][0]) < math.inf and stated < math.inf:
                ends *= stated / surveyed

    if smooth:
        fine = np.union1d(np.geomspace(x[0], x[-1], _POINTS)[1:-1], x)
        may_turn = not noisy and name not in grid.toothed
        mean = _between(x, mean, fine, may_turn and np.isfinite(mean).all())
        low, high = (_between(x, ends, fine, False) for ends in (low, high))
        x, allowed = fine, np.interp(fine, x, allowed) == 1
    return CostCurve(x, mean, low, high, allowed, continuous, name in grid.toothed, today)
