"""From a model and a log to a fit: sample the posterior, and label the draws."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_pm.arrays import Floats, Integers
from bayes_pm.errors import InputError
from bayes_pm.events.log import EventLog
from bayes_pm.inference.fits.fit import Fit, scoring_points
from bayes_pm.inference.log_posterior import (
    LARGE_LOG,
    OBSERVED,
    values_from_scores,
)
from bayes_pm.inference.samplers.dispatch import sample_posterior
from bayes_pm.inference.spec.model_spec import ModelSpec
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.parallel import Seed, resolve_seed

MAX_STORED = 20_000_000  # pointwise log-likelihood values kept in a fit


def fit_model[M: ModelSpec](
    model: M, log: EventLog, *, random_seed: Seed = None, **options: Any
) -> Fit[M]:
    """`Model.fit`, with the warnings kept in the fit but not issued."""
    if log is None:
        raise InputError("fit needs a log. With no data, use model.prior().")
    structure, seed = Structure(model, log), resolve_seed(random_seed)
    sample, warnings = sample_posterior(structure, seed=seed, **options)
    values = values_from_scores(structure, sample.scores)
    groups = {"posterior": labelled_draws(structure, values)}
    coords = {name: groups["posterior"][name] for name in ("chain", "draw")}
    if sample.statistics:
        statistics = {name: (("chain", "draw"), a) for name, a in sample.statistics.items()}
        groups["sample_stats"] = xr.Dataset(statistics, coords)
    groups |= prior_groups(structure, groups["posterior"], seed)
    groups |= _pointwise(structure, log, values, coords)
    return Fit(
        model,
        log,
        xr.DataTree.from_dict(groups),
        sample.method,
        seed,
        sample.settings,
        tuple(warnings),
    )


def labelled_draws(structure: Structure, values: dict[str, Floats]) -> xr.Dataset:
    """Label the free scalars, the latent scores, and what an analyst reads off them."""
    by_draw = ("chain", "draw")
    chains, draws = values[next(iter(structure.parameters))].shape
    variables: dict[str, Any] = {name: (by_draw, values[name]) for name in structure.free}
    is_needed = structure.latents or structure.model.ordered_qualities
    derived = structure.derive(values, structure.unit_data()) if is_needed else {}
    variables |= {name: (by_draw, derived[name]) for name in structure.model.ordered_qualities[1:]}
    for name, latent in structure.latents.items():
        variables[name] = ((*by_draw, *latent.dims), values[name])
        owner, dims = name.removesuffix("_score"), (*by_draw, latent.dims[0])
        if owner == "frailty":
            spread = values["frailty_spread"][..., None]
            variables[owner] = dims, np.exp(spread * (values[name] - spread / 2))
        elif owner in ("initial_age", "swing"):
            variables[owner] = dims, derived[owner]
        elif structure.levels[owner] == "action":
            variables[f"{owner}_each"] = dims, derived[owner]
        else:
            members = np.unique(structure.data()[f"{owner}_index"], return_index=True)[1]
            variables[f"{owner}_each"] = dims, derived[owner][..., members]
    used = {dim for latent in structure.latents.values() for dim in latent.dims}
    coords = {dim: labels for dim, labels in structure.coords.items() if dim in used}
    return xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(draws)} | coords)


def prior_groups(structure: Structure, posterior: xr.Dataset, seed: int) -> dict[str, xr.Dataset]:
    """Return the free scalars' log prior at the posterior's draws, and as many prior draws."""
    dims, rng = ("chain", "draw"), np.random.default_rng(seed)
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    densities, draws = {}, {}
    for name in structure.free:
        prior, values = structure.parameters[name].prior, posterior[name].to_numpy()
        densities[name] = dims, prior.logpdf(values)
        levels = (rng.permutation(count).reshape(values.shape) + 0.5) / count
        draws[name] = dims, prior.ppf(levels)
    coords = {dim: posterior[dim] for dim in dims}
    return {"log_prior": xr.Dataset(densities, coords), "prior": xr.Dataset(draws, coords)}


def distinct_draws(draws: Mapping[str, Floats]) -> tuple[dict[str, Floats], Integers]:
    """Return each draw once, and which of those each is. Resampling repeats them, as does NUTS."""
    rows = np.hstack([array.reshape(len(array), -1) for array in draws.values()])
    seen: dict[bytes, int] = {}
    places = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows])
    firsts = np.unique(places, return_index=True)[1]
    return {name: array[firsts] for name, array in draws.items()}, places


def _pointwise(
    structure: Structure, log: EventLog, values: dict[str, Floats], coords: dict[str, Any]
) -> dict[str, xr.Dataset]:
    """The log-likelihood by unit for a fleet, else by interval, unless it would be too large."""
    by = "unit" if log.n_units > 1 else "interval"
    points, labels = scoring_points(log, by)
    scored = points >= 0
    exposure = np.bincount(points[scored], log.intervals.width[scored], len(labels))
    groups = {"observed_data": xr.Dataset({OBSERVED: (by, exposure)}, {by: labels})}
    shape = (len(coords["chain"]), len(coords["draw"]), len(labels))
    if 0 < np.prod(shape) <= MAX_STORED and len(points) < LARGE_LOG:
        count = shape[0] * shape[1]
        flat = {name: array.reshape(count, *array.shape[2:]) for name, array in values.items()}
        flat, places = distinct_draws(flat)
        parts = [
            structure.likelihood.sums(
                structure.pools({n: a[some] for n, a in flat.items()}), points
            )
            for some in structure.in_batches(int(places.max()) + 1)
        ]
        variable = ("chain", "draw", by), np.concatenate(parts)[places].reshape(shape)
        groups["log_likelihood"] = xr.Dataset({OBSERVED: variable}, coords | {by: labels})
    return groups
