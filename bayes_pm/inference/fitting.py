"""From a model and a log to a fit: choose the sampler, run it, and label the draws."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_pm.arguments import check_counts
from bayes_pm.arrays import Floats
from bayes_pm.errors import InputError
from bayes_pm.events.log import EventLog
from bayes_pm.inference.diagnostics import prior_warnings, sampler_warnings
from bayes_pm.inference.fit import Fit, scoring_points
from bayes_pm.inference.laplace import sample_laplace
from bayes_pm.inference.pooled import has_gaps, sample_apart
from bayes_pm.inference.sample import Sample
from bayes_pm.inference.structure import Structure
from bayes_pm.inference.target import (
    OBSERVED,
    Target,
    values_from_scores,
)
from bayes_pm.parallel import Seed, resolve_seed

if TYPE_CHECKING:
    from bayes_pm.inference.model import Model

LARGE_LOG = 20_000  # intervals, from which the approximation is tried first
MAX_STORED = 20_000_000  # pointwise log-likelihood values kept in a fit


def sample_posterior(
    structure: Structure,
    *,
    seed: int,
    draws: int = 1000,
    chains: int = 4,
    tune: int = 400,
    target_accept: float | None = None,
    method: str = "auto",
    progressbar: bool = False,
    omit: NDArray[np.bool_] | None = None,
    max_treedepth: int = 10,
) -> tuple[Sample, list[str]]:
    """Return the posterior's scores, leaving out the intervals ``omit``, and any warnings."""
    check_counts(draws=draws, chains=chains, tune=tune)
    if method not in ("auto", "nuts", "laplace"):
        raise InputError(f"method is {method!r}. Use 'auto', 'nuts' or 'laplace'.")
    if target_accept is not None and not 0 < target_accept < 1:
        raise InputError(f"target_accept is {target_accept!r}. Give a number between 0 and 1.")
    options: dict[str, Any] = {"draws": draws, "chains": chains, "tune": tune}
    options["max_treedepth"] = max_treedepth
    options |= {"target_accept": target_accept, "progressbar": progressbar}
    if has_gaps(structure):
        sample_side = partial(sample_posterior, omit=omit, **options)
        return sample_apart(structure, sample_side, seed=seed, omit=omit)
    target, notes = Target(structure, omit), []
    large = len(target.walk.widths) >= LARGE_LOG and not structure.latents
    if method == "laplace" or (method == "auto" and large):
        result = sample_laplace(target, draws=draws, seed=seed)
        if isinstance(result, Sample):
            return result, prior_warnings(structure, result)
        notes.append(f"The Laplace approximation was poor ({result}), so NUTS was used instead.")

    from bayes_pm.inference.nuts import sample_nuts  # PyMC is slow to import

    sample = sample_nuts(target, seed=seed, **options)
    return sample, notes + sampler_warnings(structure, sample) + prior_warnings(structure, sample)


def fit_model(model: Model, log: EventLog, *, random_seed: Seed = None, **options: Any) -> Fit:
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
    derived = (
        structure.derive(values) if structure.latents or structure.model.ordered_qualities else {}
    )
    variables |= {name: (by_draw, derived[name]) for name in structure.model.ordered_qualities[1:]}
    for name, latent in structure.latents.items():
        variables[name] = ((*by_draw, *latent.dims), values[name])
        owner, dims = name.removesuffix("_score"), (*by_draw, latent.dims[0])
        if owner == "frailty":
            spread = values["frailty_spread"][..., None]
            variables[owner] = dims, np.exp(spread * (values[name] - spread / 2))
        elif owner == "initial_age":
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
        pools = structure.pools(values)
        sums = structure.walk.sums(pools.reshape(-1, pools.shape[-1]), points).reshape(shape)
        variable = ("chain", "draw", by), sums
        groups["log_likelihood"] = xr.Dataset({OBSERVED: variable}, coords | {by: labels})
    return groups
