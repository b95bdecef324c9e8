"""Times that a planner would write down."""

import math

_ROUND = (1, 1.2, 1.5, 1.8, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9)
_IN_DAYS = {15.0: 14.0, 20.0: 21.0, 350.0: 365.0, 700.0: 730.0}


def round_times(low: float, high: float, time_unit: str | None = None) -> list[float]:
    """Return the round times from ``low`` to ``high``."""
    powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    times = [float(f"{factor}e{power}") for power in powers for factor in _ROUND]
    if time_unit == "days":
        times = [_IN_DAYS.get(time, time) for time in times]
    return [time for time in times if low <= time <= high]


def round_time(time: float, time_unit: str | None = None) -> float:
    """Return the nearest round time."""
    return min(round_times(time / 2, 2 * time, time_unit), key=lambda x: abs(math.log(x / time)))
