"""The ranks of simulation-based calibration against the band that chance allows."""

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from bayes_pm.arguments import interval_limits
from bayes_pm.assessment.calibration import (
    LEVELS,
    Calibration,
    counts_below,
    least_tails_by_chance,
)
from bayes_pm.errors import InputError
from bayes_pm.reporting.plots.style import draw, marker, plain, style


@draw.register(Calibration)
def _calibration(result: Calibration, ax: Axes, *, ci_prob: float = 0.95) -> Axes:
    total = len(result.ranks)
    if not total:
        raise InputError("No replicate could be ranked, so there is nothing to plot. Print it.")
    tail = np.quantile(least_tails_by_chance(total), 2 * interval_limits(ci_prob)[0])
    low, high = (
        end(tail, total, LEVELS) / total - LEVELS for end in (stats.binom.ppf, stats.binom.isf)
    )
    label = f"{100 * ci_prob:g}% band for\none whole curve"
    ax.fill_between(LEVELS, low, high, color="0.87", linewidth=0, label=label)
    for series, (name, ranks) in enumerate(result.ranks.items()):
        excess = counts_below(ranks.to_numpy()) / total - LEVELS
        ax.plot(LEVELS, excess, marker=marker(series), ms=3, label=plain(name), **style(series))
    ax.set_xlabel("Posterior quantile")
    ax.set_ylabel("Share of true values below it, less the quantile")
    ax.set_title(f"{plain(result.model.label)}, {total:,} replicates: {result.status}")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax
