"""Fit again without the held-out points, where reweighting cannot be trusted."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_pm.arrays import Floats
from bayes_pm.assessment.pointwise import Pointwise
from bayes_pm.inference.fits.fit import Fit
from bayes_pm.inference.log_posterior import LogPosterior, free_scores, values_from_scores
from bayes_pm.inference.samplers import presets
from bayes_pm.inference.samplers.diagnostics import relative_efficiency
from bayes_pm.inference.samplers.dispatch import sample_posterior
from bayes_pm.inference.samplers.evidence import bridge, bridged_evidence
from bayes_pm.inference.samplers.shortfall import STRANDED
from bayes_pm.parallel import child_seed

MAX_ERROR = 0.3  # Monte Carlo error of one point's elpd
_WORK = 200_000  # intervals × leapfrog steps a draw, summed over a model's refits
_USUAL_STEPS = 10
_UNMIXED = 1.1  # R-hat
_EVIDENCE_DRAWS = 1000


class Refit(NamedTuple):
    draws: dict[str, Floats]
    sampled_well: bool
    r_eff: float


def default_budget(fit: Fit) -> int:
    """Return how many refits a model may have: 20, or fewer where each is expensive.

    Cost is counted in intervals walked, not in seconds, so that results can be reproduced.
    """
    assert fit.log is not None
    by_nuts = fit.method == "nuts"
    if (
        by_nuts and fit.warnings and fit.summary()["r_hat"].max() > _UNMIXED
    ):  # a refit would mix no better
        return 0
    steps = float(fit.idata["sample_stats"]["n_steps"].mean()) if by_nuts else _USUAL_STEPS
    affordable = _WORK // (len(fit.log.intervals) * max(steps, 1))
    return int(np.clip(affordable, 0 if by_nuts else 2, 20))


def refit(pointwise: Pointwise, omit: NDArray[np.bool_], point: int) -> Refit:
    """Sample the posterior without the intervals ``omit``."""
    fit, structure = pointwise.fit, pointwise.structure
    sample, _ = sample_posterior(
        structure,
        seed=child_seed(pointwise.seed, point),
        target_accept=max(fit.settings.get("target_accept", 0.0), 0.9),
        **presets.for_refit(structure, omit, fit.method),
    )
    # One average is wanted of these draws, so they need not meet a fit's standard.
    poor = sample.method == "nuts" and (
        (sample.mixing[0] > 1.05).any() or sample.statistics["diverging"].mean() > 0.02
    )
    poor = poor or any(warning.startswith(STRANDED) for warning in sample.warnings)
    scalars = sample.scores[..., : len(structure.parameters)]
    r_eff = relative_efficiency(scalars) if sample.method == "nuts" else 1.0
    return Refit(values_from_scores(structure, np.vstack(list(sample.scores))), not poor, r_eff)


def _log_evidence(
    pointwise: Pointwise, draws: dict[str, Floats], omit: NDArray[np.bool_]
) -> tuple[float, float]:
    """Return the log marginal likelihood without the intervals ``omit``, and its error."""
    structure, rng = pointwise.structure, np.random.default_rng(pointwise.seed)
    free = free_scores(structure, draws)
    free = free[:: max(len(free) // _EVIDENCE_DRAWS, 1)]
    scores = rng.normal(size=(len(free), len(structure.parameters)))  # a fixed one's is its prior
    scores[:, structure.is_free] = free
    level, error = bridged_evidence(LogPosterior(structure, omit), scores, rng)
    failures = (structure.intervals.failed & ~omit).sum()
    return level - failures * np.log(structure.time_scale), error


def refitted_density(pointwise: Pointwise, point: int, included: Floats) -> tuple[float, bool]:
    """Return a point's log predictive density by refitting, and whether it can be relied on.

    ``included`` is its log-likelihood under the fit's own draws.
    """
    omit = pointwise.points == point
    draws, sampled_well, _ = refit(pointwise, omit, point)
    density, error = bridge(included, pointwise.matrix(np.array([point]), draws)[:, 0])
    if error > MAX_ERROR / 3 and not pointwise.structure.latents:
        # The posteriors lie too far apart, so normalise each by itself.
        whole = _log_evidence(pointwise, pointwise.draws, np.zeros_like(omit))
        rest = _log_evidence(pointwise, draws, omit)
        error, density = min((error, density), (np.hypot(whole[1], rest[1]), whole[0] - rest[0]))
    return density, sampled_well and error <= MAX_ERROR
