"""Nelson's estimate of the failures per unit, which needs no model."""

import numpy as np

from bayes_pm.arrays import Floats


def mean_count(times: Floats, ends: Floats, at: Floats, starts: Floats | None = None) -> Floats:
    """Return the failures per unit by the ages ``at``, each shared among the units then watched.

    Spells of watching run from ``starts``, or from new, to ``ends``.
    """
    times = np.sort(times)
    begun = len(ends) if starts is None else np.searchsorted(np.sort(starts), times)
    watched = np.maximum(begun - np.searchsorted(np.sort(ends), times), 1)
    return np.append(0.0, np.cumsum(1 / watched))[np.searchsorted(times, at, side="right")]
