"""Long-run failure and PM rates of a unit that is never replaced, without simulation.

With a Weibull baseline and `kijima2` for both CM and PM, the virtual age just after an action is
a Markov chain. Its stationary law, solved on a grid of ages, gives the rates. Time is in units of
the Weibull scale until the last step.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_pm.arrays import Floats
from bayes_pm.errors import InputError
from bayes_pm.process.steady_state.stationary import (
    added_hazard,
    check_parameters,
    mean_time_between_failures,
)

_SURVEY_AGES = 80
_SOLUTION_AGES = 160
# The survey of reachable ages restarts the unit this rarely, and leaves out this much of the tail.
_RESTART = 1e-11
_NEGLIGIBLE = 1e-7

# Quadrature over the hazard met before a failure. Cubing crowds the nodes near 0, where the
# age of a new unit is not a smooth function of it.
_ROOTS, _ROOT_WEIGHTS = special.roots_sh_legendre(32)
_NODES, _WEIGHTS = _ROOTS**3, _ROOT_WEIGHTS * _ROOTS**2
_MAX_HAZARD = 30.0


def long_run_rates(
    shape: float,
    scale: float,
    rho_cm: float,
    rho_pm: float,
    delay: float,
    slope: float = 0.0,
    floor: float = 0.0,
) -> tuple[float, float]:
    """Return the failures and the PMs per unit of time, in the long run.

    Parameters
    ----------
    shape, scale : float
        The Weibull of a new unit.
    rho_cm, rho_pm : float
        The share of the age removed by a repair and by a PM: 0 is minimal, 1 is perfect.
    delay, slope, floor : float
        PM comes ``max(delay - slope * age, floor)`` after the last action of either kind, where
        ``age`` is the virtual age which that action left. Slope 0 is a fixed delay, slope 1 a
        limit on the virtual age, and an infinite delay no PM.

    Notes
    -----
    Either rate may be infinite. With minimal repairs and a rising hazard, failures can come so
    fast that the delay never runs out again. With a useless PM and no floor, a unit that reaches
    the limit stays overdue for ever.
    """
    check_parameters(shape, scale, rho_cm=rho_cm, rho_pm=rho_pm)
    if not (delay >= 0 and 0 <= slope < math.inf and floor >= 0 and max(delay, floor) > 0):
        raise InputError(
            "delay, slope and floor cannot be negative, and delay or floor must be above 0: "
            f"got delay={delay}, slope={slope}, floor={floor}."
        )
    if math.isinf(max(delay, floor)):
        with np.errstate(divide="ignore"):
            return float(1 / mean_time_between_failures(shape, scale, rho_cm)), 0.0
    chain = _AgeChain(shape, rho_cm, rho_pm, max(delay, floor) / scale, slope, floor / scale)
    failures, pms = chain.rates()
    return float(failures / scale), float(pms / scale)


@dataclass(frozen=True)
class _AgeChain:
    shape: float
    rho_cm: float
    rho_pm: float
    delay: float
    slope: float
    floor: float

    def rates(self) -> tuple[float, float]:
        final_delay = self.floor if self.slope > 0 else self.delay
        if self.rho_pm == 0 and final_delay == 0:
            return self.shape * (self.delay / self.slope) ** (self.shape - 1), math.inf
        if self.rho_cm == self.rho_pm == 0:
            if self.shape == 1:
                return 1.0, math.exp(-final_delay) / -math.expm1(-final_delay)
            return (math.inf, 0.0) if self.shape > 1 else (0.0, 1 / final_delay)

        oldest = self._oldest_reachable_age()
        runs_away = added_hazard(np.array(oldest), np.array(final_delay), self.shape) > _MAX_HAZARD
        if self.rho_cm == 0 and self.shape > 1 and runs_away:
            return math.inf, 0.0

        balance, per_action = self._transitions(self._grid(oldest, _SOLUTION_AGES), stencil=4)
        # One balance equation is redundant; the weights adding up to 1 takes its place.
        balance[:, 0] = 1.0
        weights = np.linalg.solve(balance.T, np.eye(1, _SOLUTION_AGES)[0])
        failures, pms, time = np.maximum(per_action @ weights, 0)
        return failures / time, pms / time

    def _age_bound(self) -> float:
        """Return an age that the unit all but never passes."""
        # PM only lowers the age, so the steady state without PM bounds it. Weak repairs hold the
        # age in a narrow band, which must not fall in the grid's last cell: hence the margin.
        removed = max(1 - (1 - self.rho_cm) ** self.shape, 1e-10)
        bounds = [1.5 * (1 / removed + 7 / math.sqrt(removed) + 20) ** min(1 / self.shape, 25)]
        if (weakest := min(self.rho_cm, self.rho_pm)) > 0:
            bounds.append(self.delay * max(1 - weakest, 1e-3) / weakest)
        if self.slope > 0 and self.floor == 0:
            bounds.append(self.delay / min(self.slope, 1) * max(1 - weakest, 1e-3))
        return min(bounds)

    def _oldest_reachable_age(self) -> float:
        """Tighten the bound on a coarse chain, whose linear weights are true probabilities."""
        ages = self._grid(self._age_bound(), _SURVEY_AGES)
        balance, _ = self._transitions(ages, stencil=2)
        visits = np.linalg.solve(
            balance.T + _RESTART * np.eye(len(ages)), np.eye(1, len(ages))[0] * _RESTART
        )
        beyond = np.cumsum(visits[::-1])[::-1]
        return ages[min(int(np.sum(beyond > _NEGLIGIBLE)) + 2, len(ages) - 1)]

    def _grid(self, oldest: float, size: int) -> Floats:
        """Return ages crowded near 0, evenly spaced at first and geometrically further out."""
        knee = min(self.delay, 1.0)
        return knee * np.expm1(np.linspace(0, 1, size) ** 1.5 * math.log1p(oldest / knee))

    def _transitions(self, ages: Floats, stencil: int) -> tuple[Floats, Floats]:
        """Return I - P, and the failures, PMs and time expected of the next action at each age."""
        wait = np.maximum(self.delay - self.slope * ages, self.floor)
        hazard = added_hazard(ages, wait, self.shape)
        pm_chance, cm_chance = np.exp(-hazard), -np.expm1(-hazard)

        met = np.minimum(hazard, _MAX_HAZARD)[:, None] * _NODES
        density = _WEIGHTS * np.exp(-met)
        density *= (cm_chance / density.sum(axis=1))[:, None]
        # The inverse of H is H with the reciprocal shape.
        to_failure = added_hazard(ages[:, None] ** self.shape, met, 1 / self.shape)

        runs = np.column_stack([to_failure, wait])
        chances = np.column_stack([density, pm_chance])
        kept = 1 - np.append(np.full(len(_NODES), self.rho_cm), self.rho_pm)
        moves = _spread_onto_grid(ages, (ages[:, None] + runs) * kept, chances, stencil)
        # Summing the moves away is exact where 1 minus the chance of staying would cancel.
        np.fill_diagonal(moves, 0.0)
        per_action = np.array([cm_chance, pm_chance, (chances * runs).sum(axis=1)])
        return np.diag(moves.sum(axis=1)) - moves, per_action


def _spread_onto_grid(ages: Floats, targets: Floats, chances: Floats, stencil: int) -> Floats:
    """Share each row's chances among the grid ages around its targets, by Lagrange weights."""
    size = len(ages)
    targets = np.minimum(targets, ages[-1])
    first = np.clip(np.searchsorted(ages, targets) - stencil // 2, 0, size - stencil)
    nearby = [ages[first + i] for i in range(stencil)]
    cells = first + size * np.arange(size)[:, None]
    moves = np.zeros(size * size)
    for i, age in enumerate(nearby):
        weights = chances
        for other in nearby[:i] + nearby[i + 1 :]:
            weights = weights * (targets - other) / (age - other)
        moves += np.bincount((cells + i).ravel(), weights.ravel(), size * size)
    return moves.reshape(size, size)
