"""Join runs that explored separate modes, in proportion to the mass of each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from bayes_pm.arrays import Floats
from bayes_pm.inference.log_posterior import LogPosterior, values_from_scores
from bayes_pm.inference.samplers.diagnostics import mixing
from bayes_pm.inference.samplers.evidence import bridged_evidence
from bayes_pm.inference.samplers.importance import resample
from bayes_pm.inference.samplers.sample import Sample

_APART = 1.1  # R-hat between two runs
_MENTIONED = 0.005  # the least share that rounds to 1%


def interleaved(samples: Sequence[Sample], shares: Floats, rng: np.random.Generator) -> Sample:
    """Take each draw from one of the samples, at its own place in the chains."""
    chains, draws = samples[0].scores.shape[:2]
    source = resample(shares, chains * draws, rng).reshape(chains, draws)
    picked = (source, *np.indices(source.shape))
    statistics = {
        name: np.array([sample.statistics[name] for sample in samples])[picked]
        for name in samples[0].statistics
    }
    scores = np.array([sample.scores for sample in samples])[picked]
    return Sample("nuts", scores, statistics, samples[int(np.argmax(shares))].settings)


def lie_apart(one: Floats, other: Floats) -> bool:
    """Whether two runs, by chain, draw and scalar, explored different places."""
    pair = np.stack([one, other]).reshape(2, -1, one.shape[-1])
    return bool((mixing(pair)[0] > _APART).any())


def weighed(target: LogPosterior, runs: Sequence[Sample], rng: np.random.Generator) -> Sample:
    """Mix the runs by their marginal likelihoods, with a warning if more than one holds mass."""
    if len(runs) == 1:
        return runs[0]
    masses, errors = np.transpose([bridged_evidence(target, run.scores, rng) for run in runs])
    shares = special.softmax(masses)
    held = [k for k in np.argsort(-shares) if shares[k] >= _MENTIONED]
    if len(held) == 1:
        return runs[held[0]]
    runs, shares, errors = [runs[k] for k in held], shares[held] / shares[held].sum(), errors[held]
    structure, mixed = target.structure, interleaved(runs, shares, rng)
    scalars = len(structure.parameters)
    # Mixing would hide a run whose own chains disagree.
    rhat, ess = mixing(mixed.scores[..., :scalars])
    rhat = np.max([rhat, *(run.mixing[0] for run in runs)], axis=0)

    medians = np.array([np.median(run.scores[..., :scalars], axis=(0, 1)) for run in runs])
    widths = np.mean([run.scores[..., :scalars].std(axis=(0, 1)) for run in runs], axis=0)
    name = list(structure.parameters)[np.argmax(np.ptp(medians, axis=0) / widths)]
    places = zip(shares, values_from_scores(structure, medians)[name], strict=True)
    listing = " and ".join(f"{share:.0%} near {name} {value:.3g}" for share, value in places)
    error = min(shares[0] * (1 - shares[0]) * np.hypot(*errors[:2]), 0.5)
    warning = (
        f"The posterior has {len(runs)} separate modes: {listing}. Each was sampled by itself and "
        f"weighed by its marginal likelihood, to about ±{max(2 * error, 0.01):.0%}. A mean or an "
        "interval may span values that neither supports, so look at the draws."
        if (rhat <= _APART).all()
        else f"Runs from {len(runs)} starts ended apart, and were weighed: {listing}. They may be "
        "separate modes, or only chains that have not mixed. Raise draws and tune."
    )
    return replace(mixed, mixing=(rhat, ess), warnings=(warning,))
