"""The posterior in the sampler's coordinates: normal scores of the priors, with τ as time unit."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayes_pm.arrays import Floats
from bayes_pm.inference.climbing import Plain, Slope
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.process.compiled.quantiles import SCORES, quantiles_and_slopes

OBSERVED = "time_to_event"
LARGE_LOG = 20_000  # intervals, from which cheaper methods are tried first
_STEP = 1e-5


def latent_places(structure: Structure) -> dict[str, slice]:
    """Return where each latent lies in the vector of scores, after the scalars."""
    places, start = {}, len(structure.parameters)
    for name, latent in structure.latents.items():
        places[name] = slice(start, start := start + int(np.prod(latent.shape)))
    return places


def values_from_scores(
    structure: Structure, scores: Floats, tables: Floats | None = None
) -> dict[str, Floats]:
    """Name a vector of scores, with any leading axes. Latents that it stops short of are zero."""
    tables = structure.tables() if tables is None else tables
    scalars = quantiles_and_slopes(tables, scores[..., : len(tables)])[0]
    values = {name: scalars[..., k] for k, name in enumerate(structure.parameters)}
    for name, place in latent_places(structure).items():
        shape = (*scores.shape[:-1], *structure.latents[name].shape)
        values[name] = (
            scores[..., place].reshape(shape) if scores.shape[-1] >= place.stop else np.zeros(shape)
        )
    return values


class LogPosterior:
    """The log posterior of the scalars' scores with latents at zero, and the sampler's data."""

    def __init__(self, structure: Structure, omit: NDArray[np.bool_] | None = None) -> None:
        self.structure = structure
        self.likelihood = structure.make_likelihood(time_scale=structure.time_scale, omit=omit)
        self.data = structure.data(unitless=True)
        self.latent_places = latent_places(structure)
        self.size = max([len(structure.parameters), *(p.stop for p in self.latent_places.values())])
        self.failures = self.likelihood.failures

    @cached_property
    def tables(self) -> Floats:
        return self.structure.tables(unitless=True)

    def pools_at(self, scalars: Floats) -> Floats:
        """Return the likelihood's input for rows of the scalars' values, with latents at zero."""
        structure = self.structure
        if structure.is_plain:
            return scalars
        values = dict(zip(structure.parameters, scalars.T, strict=True))
        values |= {n: np.zeros((len(scalars), *x.shape)) for n, x in structure.latents.items()}
        return self.likelihood.pool(structure.derive(values, self.data))

    def pools(self, scores: Floats) -> Floats:
        if scores.shape[-1] == len(self.tables):
            return self.pools_at(quantiles_and_slopes(self.tables, scores)[0])
        values = values_from_scores(self.structure, scores, self.tables)
        return self.likelihood.pool(self.structure.derive(values, self.data))

    def log_likelihoods(self, scores: Floats) -> Floats:
        batches = self.structure.in_batches(len(scores))
        return np.concatenate([self.likelihood.totals(self.pools(scores[x])) for x in batches])

    def log_densities(self, scores: Floats) -> Floats:
        return self.log_likelihoods(scores) - (scores**2).sum(axis=1) / 2

    def log_density_and_gradient(self, scores: Floats) -> tuple[float, Floats]:
        if self.structure.is_plain:
            pool, slopes = quantiles_and_slopes(self.tables, scores)
            jacobian = np.diag(slopes)
        else:  # the map to the pool is cheap and smooth, so differences do
            steps = _STEP * np.eye(len(scores))
            pools = self.pools(np.vstack([scores, scores + steps, scores - steps]))
            pool, jacobian = pools[0], np.subtract(*np.split(pools[1:], 2)) / (2 * _STEP)
        total, by_pool = self.likelihood.total_and_gradient(pool)
        if not (np.isfinite(total) and np.isfinite(by_pool).all()):
            return -np.inf, np.zeros(len(scores))
        return float(total - scores @ scores / 2), jacobian @ by_pool - scores

    @property
    def slope(self) -> Slope:
        """The same density, to climb."""
        if not self.structure.is_plain:
            return Slope(self.log_density_and_gradient)
        slots, unused = np.arange(len(self.tables)), np.zeros(len(self.tables))
        plain = Plain(self.likelihood, self.tables, slots, unused, unused)
        return Slope(self.log_density_and_gradient, plain)


def free_scores(structure: Structure, values: Mapping[str, Floats]) -> Floats:
    """Return the free scalars as normal scores of their priors, with a row for each draw."""
    columns = [
        np.interp(values[n], structure.parameters[n].prior.table, SCORES) for n in structure.free
    ]
    return np.column_stack(columns) if columns else np.empty((len(next(iter(values.values()))), 0))
