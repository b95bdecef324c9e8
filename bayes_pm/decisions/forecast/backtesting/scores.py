"""How near forecasts came to the counts that followed."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from bayes_pm.arguments import interval_limits
from bayes_pm.arrays import Floats
from bayes_pm.decisions.forecast.backtesting.naive import NEGATIVE_BINOMIAL, POISSON

MODEL = "model"
FORECASTS = (MODEL, POISSON, NEGATIVE_BINOMIAL)


def crps(samples: Floats, observed: Floats) -> Floats:
    """Return each column's continuous ranked probability score; a runaway makes it infinite."""
    finite, count = np.isfinite(samples), len(samples)
    ordered = np.sort(np.where(finite, samples, 0.0), axis=0)
    half_spread = (2 * np.arange(count) + 1 - count) @ ordered / count**2
    return np.where(finite.all(axis=0), np.abs(ordered - observed).mean(0) - half_spread, np.inf)


def score(samples: Floats, observed: Floats, ci_prob: float) -> pd.DataFrame:
    """Return a row of scores for each column of samples."""
    low, high = np.quantile(samples, interval_limits(ci_prob), axis=0, method="inverted_cdf")
    mean = samples.mean(axis=0)
    return pd.DataFrame(
        {
            "observed": observed.astype(int),
            "mean": mean,
            "low": low,
            "high": high,
            "covered": (low <= observed) & (observed <= high),
            "p_covered": ((low <= samples) & (samples <= high)).mean(axis=0),
            "absolute_error": np.abs(mean - observed),
            "crps": crps(samples, observed),
            "runaway_share": np.isinf(samples).mean(axis=0),
        }
    )


def pool(units: pd.DataFrame, fleet: pd.DataFrame) -> pd.DataFrame:
    """Average the scores over cut-offs, and set each forecast against the model on like cases."""
    rows = {}
    for level, scores in (("unit", units), ("fleet", fleet)):
        cases = scores.set_index(["cutoff", "unit"] if level == "unit" else "cutoff")
        model = cases[cases["forecast"] == MODEL]
        for name in FORECASTS:
            own = cases[cases["forecast"] == name]
            excess = own["crps"] - model["crps"].reindex(own.index)
            rival = name != MODEL
            rows[level, name] = {
                "n": len(own),
                "coverage": own["covered"].mean(),
                "expected_coverage": own["p_covered"].mean(),
                "mae": own["absolute_error"].mean(),
                "crps": own["crps"].mean(),
                "crps_diff": excess.mean() if rival else math.nan,
                "se_diff": _error_by_unit(excess) if rival and level == "unit" else math.nan,
            }
    index = pd.MultiIndex.from_tuples(rows, names=["level", "forecast"])
    return pd.DataFrame(rows.values(), index)


def _error_by_unit(values: pd.Series) -> float:
    """The standard error of a mean, where the windows of one unit are not independent."""
    if not np.isfinite(values).all():
        return math.nan
    sums = (values - values.mean()).groupby("unit").sum()
    return math.sqrt(len(sums) * sums.var()) / len(values) if len(sums) > 1 else math.nan
