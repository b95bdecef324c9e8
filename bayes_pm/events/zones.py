"""Put times with and without a time zone on one clock, in microseconds since 1970."""

from dataclasses import dataclass

import numpy as np

from bayes_pm.arrays import Floats

DAY = 86_400e6


@dataclass(frozen=True)
class Zones:
    """The offsets from UTC that the log's own times have, in the order of their wall times.

    With none, the log keeps the time on the wall: it has no zones, or holds only calendar dates.
    """

    wall: Floats
    offsets: Floats

    @classmethod
    def of(cls, wall: Floats, offsets: Floats) -> "Zones":
        """Return the zones of a column. An offset is NaN where a time has none."""
        zoned = ~np.isnan(wall + offsets)
        wall, offsets = wall[zoned], offsets[zoned]
        if not (wall % DAY).any():
            return cls(np.empty(0), np.empty(0))
        order = np.lexsort((offsets, wall))
        return cls(wall[order], offsets[order])

    def describe(self) -> str:
        """Say what was done with the zones."""
        if not self.wall.size:
            return "Every time with a zone is a midnight, and was taken as that calendar date."
        return (
            f"Times with a zone were moved to UTC{self.offsets[0] / 3600e6:+g}, that of the "
            "earliest. Any without a zone take that of the record nearest in time."
        )

    def on_clock(self, wall: Floats, offsets: Floats) -> Floats:
        """Move times to the offset of the earliest, so that elapsed time is kept."""
        if not self.wall.size:
            return wall
        return wall - np.where(np.isnan(offsets), self._nearest(wall), offsets) + self.offsets[0]

    def on_wall(self, moments: Floats) -> Floats:
        """Return the local time of moments on the log's clock."""
        return moments + self._nearest(moments) - self.offsets[0] if self.wall.size else moments

    def _nearest(self, wall: Floats) -> Floats:
        return self.offsets[np.searchsorted((self.wall[1:] + self.wall[:-1]) / 2, wall)]
