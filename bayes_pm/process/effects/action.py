"""An action as the kernels hold it, and the codes of the effects that are written into them."""

from typing import NamedTuple

# A family's codes lie together, in the order of the switch. Any other code is a formula's key.
MINIMAL, KIJIMA1, KIJIMA2, ARA_M, MALIK, HYBRID = range(6)
PERFECT, GEOMETRIC, GFRR = range(6, 9)
GRA_CP, CP = range(9, 11)
ARA1_GLOBAL, ARA_INF_GLOBAL = range(11, 13)
CANFIELD, CANFIELD_TIME, ARI1, ARI_INF, ARI1_GLOBAL, ARI_INF_GLOBAL = range(13, 19)

MOST_QUALITIES = 4
RHO, THETA = range(2)  # the places of those effects' qualities; a restoration time takes rho's
OTHER_QUALITIES = (0.0,) * (MOST_QUALITIES - 2)


class Action(NamedTuple):
    """One maintenance action: its effect and its quality."""

    code: int
    memory: int  # m of ARA with memory m
    reads_hazard: bool  # whether a formula needs the baseline's hazard
    is_cm: float  # 1 or 0: a factor costs less than a branch that cannot be predicted
    qualities: tuple[float, ...]
