"""The priors as PyMC variables that start well, in any unit of time or of a covariate.

PyMC starts each chain within ±1 of a variable's support point, on its unconstrained scale. For a
parameter that multiplies an age or a covariate in an exponent, that can be thousands of standard
deviations. Such a variable keeps its name and its prior, and is sampled in a unit that suits it.
"""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Chain, Interval, Transform
from pymc.pytensorf import floatX

from bayes_pm.arrays import Floats
from bayes_pm.inference.log_posterior import LogPosterior
from bayes_pm.inference.priors.prior import Prior
from bayes_pm.inference.pymc.ops import PYTENSOR
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.process.compiled.quantiles import SCORES, quantiles_and_slopes
from bayes_pm.process.parameter import Parameter

_NATIVE = (
    "Normal",
    "LogNormal",
    "HalfNormal",
    "Exponential",
    "Gamma",
    "Beta",
    "Uniform",
    "Triangular",
)


class _Start(NamedTuple):
    """Where chains start and how far they may scatter, as normal scores of the prior."""

    score: float
    spread: float


class _Scaled(Transform):
    name = "scaled"
    ndim_supp = 0

    def __init__(self, unit: float) -> None:
        self.unit = unit

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.cast(value / self.unit, value.dtype)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.cast(value * self.unit, value.dtype)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.full_like(value, np.log(self.unit))


def _is_native(prior: Prior) -> bool:
    if prior.family == "Truncated":
        return prior.parts[0].family in ("Normal", "LogNormal")
    return prior.family in _NATIVE


def _has_a_unit(kind: Parameter) -> bool:
    """Whether the unit of time scales it. A positive one is logged, which makes that a shift."""
    return bool(kind.time) and not kind.log and not kind.is_positive


def _starts(structure: Structure) -> dict[str, _Start]:
    """Place the parameters that are per unit of something, with the others at their medians."""
    scalars, terms = structure.parameters.values(), {term.name for term in structure.terms}
    scaled = np.array([_has_a_unit(p.kind) or p.name in terms for p in scalars])
    scaled &= structure.is_free
    if not scaled.any():
        return {}
    target = LogPosterior(structure)
    # The median of a prior on one side of zero may overflow on a long history.
    movable = scaled & [_is_native(p.prior) and p.prior.family != "Normal" for p in scalars]
    nearest_zero = np.clip([np.interp(0.0, table, SCORES) for table in target.tables], -4, 4)
    reach = np.where(movable, np.inf, 0.0)
    scores = np.where(movable, nearest_zero, 0.0)
    if movable.any():
        scores = target.slope.climb(scores, np.array([-reach, reach])).point
    starts = {}
    for k in np.flatnonzero(scaled):
        spreads = 0.5 ** np.arange(40.0)
        steps = np.outer(spreads, np.arange(len(scores)) == k)
        above, below, here = np.split(
            target.log_densities(np.vstack([scores + steps, scores - steps, scores])), [40, 80]
        )
        with np.errstate(invalid="ignore"):
            gentle = here - (above + below) / 2 <= 1
        starts[list(structure.parameters)[k]] = _Start(scores[k], spreads[np.argmax(gentle)])
    return starts


def _unconstrained(values: Floats, lower: float | None, upper: float | None) -> Floats:
    """What PyMC's interval transform gives, apart from its sign."""
    distances = [np.log(np.abs(values - end)) for end in (lower, upper) if end is not None]
    return distances[0] - sum(distances[1:]) if distances else values


def _prior_variable(name: str, prior: Prior, start: _Start | None) -> Any:
    if prior.is_fixed:
        return pt.constant(prior.numbers[0], name=name, dtype="float64")
    if not _is_native(prior):
        options = {"default_transform": _Scaled(start.spread)} if start else {}
        score = pm.Normal(f"{name}_quantile_score", **options)
        return pm.Deterministic(name, PYTENSOR.quantile(prior.table, score[None])[0])
    truncated = prior.family == "Truncated"
    base = prior.parts[0] if truncated else prior
    family, arguments = getattr(pm, base.family), dict(base.arguments)
    if truncated and base.family == "Normal":  # its bound may be far away, in any unit
        start = start or _Start(0.0, 1.0)
    if start is None and not truncated:
        return family(name, **arguments)
    if start and prior.family == "Normal":
        unit = start.spread * arguments["sigma"]
        return family(name, **arguments, default_transform=_Scaled(unit))

    lower, upper = (end if np.isfinite(end) else None for end in prior.support)
    score, spread = start or (0.0, 0.0)
    values = quantiles_and_slopes(prior.table, [score - spread, score, score + spread])[0]
    transform = Interval(*(None if end is None else floatX(end) for end in (lower, upper)))
    if start:
        unit = float(np.ptp(_unconstrained(values, lower, upper))) / 2
        transform = Chain([transform, _Scaled(unit)])

    def distribution(size: Any) -> Any:
        if truncated:
            return pm.Truncated.dist(family.dist(**arguments), lower, upper, size=size)
        return family.dist(**arguments, size=size)

    # A truncated prior would start 1 from its bound. An `initval` would break `pm.do`.
    return pm.CustomDist(
        name,
        dist=distribution,
        support_point=lambda rv, *_: pt.full_like(rv, values[1]),
        default_transform=transform,
        class_name=prior.family,
    )


def prior_variables(structure: Structure) -> dict[str, Any]:
    """Add every scalar to the current PyMC model, and return them by name."""
    starts = _starts(structure)
    return {
        name: _prior_variable(name, parameter.prior, starts.get(name))
        for name, parameter in structure.parameters.items()
    }
