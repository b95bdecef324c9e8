"""Choose the sampler that suits a posterior, and run it."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_pm.arguments import check_counts
from bayes_pm.errors import InputError
from bayes_pm.inference.log_posterior import (
    LARGE_LOG,
    LogPosterior,
)
from bayes_pm.inference.samplers.diagnostics import prior_warnings, sampler_warnings
from bayes_pm.inference.samplers.expert_sides import has_gaps, sample_apart
from bayes_pm.inference.samplers.laplace import sample_laplace
from bayes_pm.inference.samplers.sample import Sample
from bayes_pm.inference.spec.structure import Structure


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
    target, notes = LogPosterior(structure, omit), []
    large = len(target.likelihood.widths) >= LARGE_LOG and not structure.latents
    if method == "laplace" or (method == "auto" and large):
        result = sample_laplace(target, draws=draws, seed=seed)
        if isinstance(result, Sample):
            return result, prior_warnings(structure, result)
        notes.append(f"The Laplace approximation was poor ({result}), so NUTS was used instead.")

    from bayes_pm.inference.samplers.nuts import sample_nuts  # PyMC is slow to import

    sample = sample_nuts(target, seed=seed, **options)
    return sample, notes + sampler_warnings(structure, sample) + prior_warnings(structure, sample)
