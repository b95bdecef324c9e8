"""Sample under a pool of experts whose ranges leave a gap between them.

A gap is a cliff in the prior's quantile table. A sampler crosses it badly, and the table's
interpolation puts mass inside it, where data that favour the gap would settle. So each side is
sampled by itself, and the sides are mixed in proportion to weight times marginal likelihood.
"""

import copy
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayes_pm.arrays import Floats
from bayes_pm.errors import InputError
from bayes_pm.inference.log_posterior import LogPosterior
from bayes_pm.inference.priors.prior import Prior
from bayes_pm.inference.samplers.diagnostics import mixing, prior_warnings, sampler_warnings
from bayes_pm.inference.samplers.evidence import bridged_evidence
from bayes_pm.inference.samplers.sample import Sample
from bayes_pm.inference.samplers.weighing import interleaved
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.parallel import child_seed
from bayes_pm.process.compiled.quantiles import SCORES, quantiles_and_slopes

type Weighted = tuple[tuple[float, Prior], ...]

MAX_COMBINATIONS = 64
_CLIFF = 3.0  # a step of the table this many times those a few knots to either side
_KNOTS_AWAY = 4
_HEAVY = 0.25  # the share from which a side's own warnings are passed on
_ROUGH_EVIDENCE = 0.15  # relative standard error


def opinions_in(prior: Prior) -> Weighted:
    """Return the parts of a mixture with their weights, through nesting and truncation."""
    if prior.family == "Mixture":
        parts = zip(prior.weights, prior.parts, strict=True)
        return tuple((w * v, p) for w, part in parts for v, p in opinions_in(part) if w > 0)
    if prior.family != "Truncated" or len(inner := opinions_in(prior.parts[0])) == 1:
        return ((1.0, prior),)
    low, high = prior.support
    kept = [(w * float(p.cdf(high) - p.cdf(low)), p.truncated(low, high)) for w, p in inner]
    return tuple((w / sum(w for w, _ in kept), p) for w, p in kept if w > 0)


@lru_cache(maxsize=512)
def sides(prior: Prior) -> Weighted:
    """Split a prior at its gaps, into weighted priors that have none."""
    opinions = sorted(opinions_in(prior), key=lambda opinion: float(opinion[1].ppf(0.5)))
    if len(opinions) == 1:
        return ((1.0, prior),)
    medians = np.array([p.ppf(0.5) for _, p in opinions])
    table, away = prior.table, _KNOTS_AWAY
    rises, middles = np.diff(table), (table[1:] + table[:-1])[away:-away] / 2
    steepness = rises[away:-away] - _CLIFF * np.maximum(rises[: -2 * away], rises[2 * away :])
    cliffs = middles[(steepness > 0) & (medians[0] < middles) & (middles < medians[-1])]
    if not len(cliffs):
        return ((1.0, prior),)
    cut, found = np.searchsorted(medians, cliffs[0]), []
    for group in (opinions[:cut], opinions[cut:]):
        weights, parts = zip(*group, strict=True)
        side = parts[0] if len(parts) == 1 else Prior.mixture(parts, weights)
        found += [(sum(weights) * w, p) for w, p in sides(side)]
    return tuple(found)


def has_gaps(structure: Structure) -> bool:
    """Whether the prior of any scalar is a pool with a gap."""
    return any(len(sides(p.prior)) > 1 for p in structure.parameters.values())


def scores_of(prior: Prior, values: Floats) -> Floats:
    """Return the normal scores at which the prior's table gives these values."""
    low, high = np.full(values.shape, SCORES[1]), np.full(values.shape, SCORES[-2])
    for _ in range(55):
        middle = (low + high) / 2
        below = quantiles_and_slopes(prior.table, middle)[0] < values
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


def outside_gaps(structure: Structure, scores: Floats) -> Floats:
    """Move scores drawn from the prior so that none of their values falls into a gap."""
    scores = scores.copy()
    for k, parameter in enumerate(structure.parameters.values()):
        if len(sides(prior := parameter.prior)) > 1:
            scores[..., k] = scores_of(prior, prior.ppf(special.ndtr(scores[..., k])))
    return scores


def sample_apart(
    structure: Structure,
    sample_side: Callable[..., tuple[Sample, list[str]]],
    *,
    seed: int,
    omit: NDArray[np.bool_] | None = None,
) -> tuple[Sample, list[str]]:
    """Sample every combination of sides with ``sample_side(structure, seed=...)``, and mix them."""
    parameters = structure.parameters
    choices = [sides(parameter.prior) for parameter in parameters.values()]
    if (count := math.prod(map(len, choices))) > MAX_COMBINATIONS:
        raise InputError(
            f"The pools leave gaps that need {count} separate fits, and the limit is "
            f"{MAX_COMBINATIONS}. Give the experts' intervals a confidence so that they overlap, "
            "or fit expert by expert in a sensitivity study."
        )
    rng = np.random.default_rng(seed)
    parts, samples, log_shares, errors = [], [], [], []
    for index, combination in enumerate(itertools.product(*choices)):
        part = copy.copy(structure)
        part.parameters = {
            name: replace(parameters[name], prior=prior)
            for name, (_, prior) in zip(parameters, combination, strict=True)
        }
        # Draws can be mixed only if one method made them all.
        sample = sample_side(part, seed=child_seed(seed, index), method="nuts")[0]
        evidence, error = bridged_evidence(LogPosterior(part, omit), sample.scores, rng)
        parts.append(part)
        samples.append(sample)
        log_shares.append(evidence + sum(math.log(weight) for weight, _ in combination))
        errors.append(error)

    shares = special.softmax(log_shares)
    mixed = _mixed(structure, parts, samples, shares, rng)
    warnings = [*sampler_warnings(structure, mixed), *mixed.warnings]
    for part, sample, share in zip(parts, samples, shares, strict=True):
        if share > _HEAVY:
            warnings += prior_warnings(part, sample)
    if np.max(np.array(errors) * 4 * shares * (1 - shares)) > _ROUGH_EVIDENCE:
        warnings.append(
            "How far the log favours one expert of the pool over another is only roughly "
            "estimated. Raise draws."
        )
    return mixed, list(dict.fromkeys(warnings))


def _mixed(
    structure: Structure,
    parts: list[Structure],
    samples: list[Sample],
    shares: Floats,
    rng: np.random.Generator,
) -> Sample:
    """Take each draw from one side's chains, as scores of the whole pool."""
    pooled = []
    for part, sample in zip(parts, samples, strict=True):
        scores = sample.scores.copy()
        for k, (name, parameter) in enumerate(structure.parameters.items()):
            if len(sides(parameter.prior)) > 1:
                values = quantiles_and_slopes(part.parameters[name].prior.table, scores[..., k])[0]
                scores[..., k] = scores_of(parameter.prior, values)
        pooled.append(replace(sample, scores=scores))
    mixed = interleaved(pooled, shares, rng)
    heavy = [sample for sample, share in zip(samples, shares, strict=True) if share > _HEAVY]
    return replace(
        mixed,
        mixing=mixing(mixed.scores[..., : len(structure.parameters)]),
        warnings=tuple(warning for sample in heavy for warning in sample.warnings),
    )
