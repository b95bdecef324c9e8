"""Draws from a model's prior, in the form of a fit."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayes_pm.arguments import check_counts
from bayes_pm.arrays import Floats
from bayes_pm.events.log import EventLog
from bayes_pm.inference.fits.fit import Fit
from bayes_pm.inference.fits.fitting import labelled_draws
from bayes_pm.inference.log_posterior import latent_places, values_from_scores
from bayes_pm.inference.priors.scores import normal_scores
from bayes_pm.inference.samplers.expert_sides import outside_gaps
from bayes_pm.inference.spec.model_spec import ModelSpec
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.parallel import Seed, resolve_seed

_AGE_STEPS = 30


def draw_prior[M: ModelSpec](
    model: M, log: EventLog | None, *, draws: int, chains: int, random_seed: Seed
) -> Fit[M]:
    """`Model.prior`, with the warnings kept in the result but not issued."""
    check_counts(draws=draws, chains=chains)
    structure, seed = Structure(model, log), resolve_seed(random_seed)
    rng, count = np.random.default_rng(seed), draws * chains
    latent_size = sum(place.stop - place.start for place in latent_places(structure).values())
    scalars = outside_gaps(structure, normal_scores(count, len(structure.parameters), rng))
    scores = np.hstack([scalars, rng.normal(size=(count, latent_size))]).reshape(chains, draws, -1)
    values = values_from_scores(structure, scores)
    if "past_repair" in structure.coords:
        values["initial_age_score"] = _weighted_age_scores(structure, values, rng)
    dataset = labelled_draws(structure, values)
    unscaled = [n for n, p in structure.parameters.items() if p.is_default and p.kind.time]
    warnings = []
    if log is None and unscaled:
        warnings.append(
            f"With no log, the default prior of {' and '.join(unscaled)} takes a typical life to "
            "be one time unit, so times are in typical lives. Give a prior in your own unit."
        )
    tree = xr.DataTree.from_dict({"prior": dataset, "posterior": dataset})
    return Fit(model, log, tree, "prior", seed, {}, tuple(warnings))


def _weighted_age_scores(
    structure: Structure, values: dict[str, Floats], rng: np.random.Generator
) -> Floats:
    """Move normal scores of stationary ages to their weighted law, by Crank-Nicolson steps."""

    scores = values["initial_age_score"]
    # The weight gives the newest term a long lower tail, which the proposals must reach.
    reach = np.r_[2.0, np.ones(scores.shape[-1] - 1)]

    def log_weight(scores: Floats) -> Floats:
        weight = structure.derive(values | {"initial_age_score": scores})["log_weight"]
        return weight - scores**2 @ (1 - reach**-2) / 2

    current = log_weight(scores)
    for _ in range(_AGE_STEPS):
        proposal = 0.8 * scores + 0.6 * reach * rng.normal(size=scores.shape)
        proposed = log_weight(proposal)
        accepted = proposed - current > -rng.exponential(size=current.shape)
        scores = np.where(accepted[..., None], proposal, scores)
        current = np.where(accepted, proposed, current)
    return scores
