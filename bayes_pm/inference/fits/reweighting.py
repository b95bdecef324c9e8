"""Move a fit to other priors: by reweighting its draws where that is safe, else by refitting."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_pm.arrays import Floats
from bayes_pm.inference.fits.fit import Fit
from bayes_pm.inference.fits.fitting import fit_model, prior_groups
from bayes_pm.inference.fits.prior_draws import draw_prior
from bayes_pm.inference.log_posterior import free_scores
from bayes_pm.inference.priors.prior import Prior, as_prior
from bayes_pm.inference.samplers.diagnostics import (
    MAX_RHAT,
    MIN_ESS,
    mixing,
    prior_warnings,
    relative_efficiency,
)
from bayes_pm.inference.samplers.expert_sides import opinions_in
from bayes_pm.inference.samplers.importance import effective_draws, reliable_k, resample, smooth
from bayes_pm.inference.samplers.sample import Sample
from bayes_pm.inference.samplers.shortfall import HELD_BACK, STRANDED
from bayes_pm.inference.spec.explicit_priors import with_scalars
from bayes_pm.inference.spec.model_spec import ModelSpec
from bayes_pm.inference.spec.structure import Structure

_PROBES = np.linspace(0.001, 0.999, 200)
_MAX_UNSEEN = 0.05  # the most posterior mass that may lie where the fit has no draws


def pinned(fit: Fit, name: str, value: float) -> Fit:
    """Return the fit with one parameter set to a value and every other draw left as it is."""
    model = with_scalars(fit.model, {name: as_prior(value)})
    posterior = fit.idata["posterior"].to_dataset().drop_vars(name, errors="ignore")
    return replace(fit, model=model, idata=xr.DataTree.from_dict({"posterior": posterior}))


def _frame(structure: Structure) -> tuple[Any, ...]:
    """All of a model but the priors of its free scalars."""
    model = structure.model
    fixed = {n: p.prior for n, p in structure.parameters.items() if p.prior.is_fixed}
    varying = {name: (v.group, v.distribution) for name, v in structure.varying.items()}
    options = model.covariates, model.frailty, model.initial_age, model.pm_order
    return model.process, options, fixed, varying, structure.free


def _log_ratio(new: Prior, old: Prior, values: Floats) -> Floats:
    with np.errstate(all="ignore"):
        top, bottom = new.logpdf(values), old.logpdf(values)
        return np.where(top == -np.inf, -np.inf, top - bottom)


def r_eff_of(fit: Fit, draws: Mapping[str, Floats] | None = None) -> float:
    """Return the ``r_eff`` with which to smooth weights on a fit's draws, or on a thinned set."""
    if fit.method != "nuts" or not fit.structure.free:
        return 1.0
    columns = np.column_stack([(draws or fit.draws)[name] for name in fit.structure.free])
    chains = fit.idata["posterior"].sizes["chain"]
    whole = columns[: len(columns) // chains * chains]
    return relative_efficiency(whole.reshape(chains, -1, columns.shape[1]))


def _chain_efficiency(fit: Fit) -> float:
    """Return the share of the draws that count as independent, or 0 if they cannot be trusted."""
    if fit.method != "nuts":
        return fit.settings.get("ess", 0.0) / fit.n_draws if fit.method == "laplace" else 0.0
    posterior = fit.idata["posterior"].to_dataset()
    rhat, ess = mixing(np.stack([posterior[name].values for name in fit.structure.free], axis=-1))
    trusted = not fit.divergences and (rhat <= MAX_RHAT).all()
    return min(ess.min() / fit.n_draws, 1.0) if trusted else 0.0


def resampled(
    fit: Fit, model: ModelSpec, log_weights: Floats, settings: Mapping[str, float], seed: int
) -> Fit:
    """Return the draws of a fit in proportion to their weights, as a fit of this model."""
    structure = Structure(model, fit.log)
    sizes = fit.idata["posterior"].sizes
    shape = sizes["chain"], sizes["draw"]
    # Sorted, so that copies of a draw stay together and a thinned fit is still balanced.
    kept = np.sort(resample(np.exp(log_weights), fit.n_draws, np.random.default_rng(seed)))

    def taken(array: xr.DataArray) -> xr.DataArray:
        flat = array.values.reshape(fit.n_draws, *array.shape[2:])
        return array.copy(data=flat[kept].reshape(array.shape))

    groups = {name: node.to_dataset() for name, node in fit.idata.children.items()}
    groups.pop("sample_stats", None)
    for name in {"posterior", "log_likelihood"} & set(groups):
        groups[name] = groups[name].map(taken)
    posterior = groups["posterior"]
    groups |= prior_groups(structure, posterior, seed)
    scores = np.zeros((*shape, len(structure.parameters)))
    drawn = {name: posterior[name].to_numpy().ravel() for name in structure.free}
    scores[..., structure.is_free] = free_scores(structure, drawn).reshape(*shape, -1)
    warnings = [warning for warning in fit.warnings if warning.startswith((STRANDED, HELD_BACK))]
    warnings += prior_warnings(structure, Sample("reweighted", scores))
    tree = xr.DataTree.from_dict(groups)
    return Fit(model, fit.log, tree, "reweighted", seed, dict(settings), tuple(warnings))


def _reweighted(fit: Fit, model: ModelSpec, seed: int) -> Fit | None:
    """Return the reweighted fit, or None if it could not be relied on."""
    old, new = fit.structure, Structure(model, fit.log)
    if _frame(old) != _frame(new) or not old.free:
        return None
    log_ratios, ceiling = np.zeros(fit.n_draws), 0.0
    for name in new.free:
        before, after = old.parameters[name].prior, new.parameters[name].prior
        if before == after:
            continue
        if after.support[0] < before.support[0] or after.support[1] > before.support[1]:
            return None
        log_ratios += _log_ratio(after, before, fit.draws[name])
        probes = np.concatenate([opinion.ppf(_PROBES) for _, opinion in opinions_in(after)])
        ceiling += _log_ratio(after, before, probes).max()
    log_weights, k = smooth(log_ratios, r_eff_of(fit))
    effective = effective_draws(log_weights) * _chain_efficiency(fit)
    if k > reliable_k(fit.n_draws) or effective < min(MIN_ESS, fit.n_draws / 4):
        return None
    # Pareto k sees only where the draws are. Elsewhere the old posterior has about one draw's
    # worth of mass, which the new prior can magnify by at most the largest ratio of the priors.
    if not ceiling - np.logaddexp.reduce(log_ratios) < np.log(_MAX_UNSEEN):
        return None
    log_weights = np.where(log_ratios == -np.inf, -np.inf, log_weights)
    return resampled(fit, model, log_weights, {"pareto_k": max(k, -9.0), "ess": effective}, seed)


def refitted(fit: Fit, model: ModelSpec, seed: int) -> Fit:
    """Sample another model on the fit's log, with as many draws."""
    sizes = fit.idata["posterior"].sizes
    counts = {"draws": sizes["draw"], "chains": sizes["chain"]}
    if fit.method == "prior" or fit.log is None:
        return draw_prior(model, fit.log, random_seed=seed, **counts)
    return fit_model(model, fit.log, random_seed=seed, progressbar=False, **counts)


def under_model(fit: Fit, model: ModelSpec, seed: int) -> Fit:
    """Return what the fit's log says under another model; its ``method`` tells how it was got.

    Draws are reweighted if only priors differ, the old priors cover the new ones, the Pareto k
    is low and enough effective draws remain. Warnings are kept in the result, not issued.
    """
    if model == fit.model:
        return fit
    cheap = None if fit.method == "prior" else _reweighted(fit, model, seed)
    return cheap or refitted(fit, model, seed)
