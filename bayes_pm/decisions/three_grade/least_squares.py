"""Fit curves to cumulative failure counts by least squares."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from bayes_pm.arrays import Floats
from bayes_pm.decisions.three_grade.change_point import CHANGE_POINT_RANGE
from bayes_pm.decisions.three_grade.curves import PowerLaw, SegmentedPowerLaw

_LOG_BETA_LIMIT = 3.0


def _residuals(profile: Floats, counts: Floats) -> Floats:
    return counts - _best_multiple(profile, counts) * profile


def _best_multiple(profile: Floats, counts: Floats) -> float:
    return float(profile @ counts / (profile @ profile))


def fit_power_law(x: Floats, counts: Floats) -> PowerLaw:
    """Minimise the squared error of the counts themselves, not of their logarithms."""
    relative = x / x.max()
    found = optimize.least_squares(
        lambda log_beta: _residuals(relative ** np.exp(log_beta), counts),
        0.0,
        bounds=(-_LOG_BETA_LIMIT, _LOG_BETA_LIMIT),
    )
    beta = float(np.exp(found.x[0]))
    return PowerLaw(float(_best_multiple(relative**beta, counts) / x.max() ** beta), beta)


def fit_segmented(times: Floats, counts: Floats) -> SegmentedPowerLaw:
    """Minimise the squared error from several starts, since it has many local minima."""
    last = times.max()

    def curve(point: Floats, count: float = 1.0) -> SegmentedPowerLaw:
        return SegmentedPowerLaw(float(point[0] * last), count, *np.exp(point[1:]).tolist())

    early, late = CHANGE_POINT_RANGE
    bounds = [early, -_LOG_BETA_LIMIT, -_LOG_BETA_LIMIT], [late, _LOG_BETA_LIMIT, _LOG_BETA_LIMIT]
    searches = (
        optimize.least_squares(
            lambda point: _residuals(curve(point)(times), counts), [start, 0, 0], bounds=bounds
        )
        for start in np.linspace(early, late, 14)[1:-1]
    )
    best = min(searches, key=lambda search: search.cost).x
    return curve(best, _best_multiple(curve(best)(times), counts))
