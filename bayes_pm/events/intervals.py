"""The log as the models walk it: one row per stretch of time between records."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

REPLACE = -1  # below the others, so that ``action >= FIRST_PM`` means PM
NO_ACTION = 0
CM = 1
FIRST_PM = 2


@dataclass(frozen=True, eq=False)
class Intervals:
    """Consecutive stretches of each unit's history, sorted by unit and time.

    Every unit has at least one row. A row may have zero width: a PM or replacement at the time of
    a CM, or the only row of a unit with no exposure.

    Attributes
    ----------
    unit : ndarray of int
        Position of the row's unit in ``EventLog.units``.
    end : ndarray of float
        Time on the unit's clock at which the stretch ends.
    width : ndarray of float
        How much the unit ages in it. Positive wherever a scored CM ends it.
    action : ndarray of int
        What ends it: `NO_ACTION`, `CM`, `REPLACE`, or `FIRST_PM` plus the position in
        ``EventLog.pm_types``.
    scored : ndarray of bool
        False where the unit ages unobserved, which adds no exposure and no likelihood term.
    """

    unit: NDArray[np.int64]
    end: NDArray[np.float64]
    width: NDArray[np.float64]
    action: NDArray[np.int64]
    scored: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.width)

    @property
    def failed(self) -> NDArray[np.bool_]:
        """Which rows end in a failure that the likelihood counts."""
        return (self.action == CM) & self.scored

    @property
    def unit_starts(self) -> NDArray[np.int64]:
        """The first row of each unit."""
        return np.flatnonzero(self.first)

    @property
    def first(self) -> NDArray[np.bool_]:
        """Which rows open a unit."""
        return np.diff(self.unit, prepend=-1) != 0

    @property
    def last(self) -> NDArray[np.bool_]:
        """Which rows close a unit."""
        return np.roll(self.first, -1)

    @cached_property
    def operating_end(self) -> NDArray[np.float64]:
        """When each row ends, on a clock that stops while downtime does not age the unit."""
        return pd.Series(self.width).groupby(self.unit).cumsum().to_numpy()
