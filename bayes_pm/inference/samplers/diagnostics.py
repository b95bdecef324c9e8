"""Whether a posterior sample can be trusted, and what to do if not."""

import numpy as np
from arviz_stats.base.array import BaseArray
from scipy import fft, special

from bayes_pm.arrays import Floats
from bayes_pm.display import plural
from bayes_pm.inference.samplers.sample import Sample
from bayes_pm.inference.spec.scalars import Scalar
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.process.catalogue import EXTREMES
from bayes_pm.process.compiled.quantiles import quantiles_and_slopes

MAX_RHAT = 1.01
MIN_ESS = 400
_FEW_FAILURES = 3
_CONFLICT = 3.3  # in normal scores: the outer 0.1% of the prior


class _ThreadSafeStats(BaseArray):
    """ArviZ's diagnostics. Its own `autocov` turns off the warnings of every thread."""

    def autocov(self, ary: Floats, axis: int = -1) -> Floats:
        count = ary.shape[axis]
        padded = fft.next_fast_len(2 * count, real=True)
        spectrum = fft.rfft(ary - ary.mean(axis, keepdims=True), padded, axis)
        products = fft.irfft(spectrum * spectrum.conj(), padded, axis)
        return products.take(np.arange(count), axis) / count


array_stats = _ThreadSafeStats()


def relative_efficiency(draws: Floats) -> float:
    """Return PSIS's ``r_eff`` of (chain, draw, entry): the mean ESS over the number of draws."""
    if draws.shape[1] < 8 or not draws.shape[2]:
        return 1.0
    with np.errstate(all="ignore"):
        ess = array_stats.ess(np.moveaxis(draws, 2, 0), method="mean")
    return float(np.nan_to_num(ess.mean() / draws[..., 0].size, nan=1.0))


def _rank_scores(chains: Floats) -> Floats:
    """Rank-normalise each entry as ArviZ does, which would do so anew for each diagnostic."""
    flat = chains.reshape(len(chains), -1)
    count, scores = flat.shape[1], np.empty(flat.shape)
    for own, values in zip(scores, flat, strict=True):
        _, places, repeats = np.unique(values, return_inverse=True, return_counts=True)
        ranks = np.cumsum(repeats) - (repeats - 1) / 2
        own[:] = special.ndtri((ranks - 3 / 8) / (count + 1 / 4))[places]
    return scores.reshape(chains.shape)


def mixing(draws: Floats) -> tuple[Floats, Floats]:
    """Return rank R-hat and bulk ESS for each entry of the last axis of (chain, draw, entry)."""
    if draws.shape[1] < 8 or not draws.shape[2]:
        return np.full(draws.shape[2], np.nan), np.zeros(draws.shape[2])
    by_entry = np.moveaxis(draws, 2, 0)
    half = draws.shape[1] // 2
    halves = np.concatenate([by_entry[..., :half], by_entry[..., -half:]], axis=1)
    bulk = _rank_scores(halves)
    tails = _rank_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    with np.errstate(all="ignore"):
        rhat = np.maximum(*(array_stats.rhat(x, method="identity") for x in (bulk, tails)))
        if len(draws) == 1:  # its two halves stand for chains
            rhat = array_stats.rhat(halves)
        return rhat, array_stats.ess(bulk, method="identity")


def sampler_warnings(structure: Structure, sample: Sample) -> list[str]:
    """Return a sentence for each sign that the sampler failed."""
    if sample.method != "nuts" or not structure.free:
        return []
    names, found = structure.free, []
    columns = [list(structure.parameters).index(name) for name in names]
    rhat, ess = sample.mixing[0][columns], sample.mixing[1][columns]
    if not (rhat <= MAX_RHAT).all():
        found.append(
            f"The chains disagree: R-hat is {np.max(rhat):.3f} for {names[np.argmax(rhat)]}, above "
            f"{MAX_RHAT}. Do not rely on this fit. Raise draws and tune, or give firmer priors."
        )
    if not (ess >= MIN_ESS).all():
        found.append(
            f"The effective sample size (ESS) is only {np.min(ess):.0f} for "
            f"{names[np.argmin(ess)]}, below {MIN_ESS}, so intervals are rough. Raise draws."
        )
    diverging = sample.statistics["diverging"]
    if diverging.any():
        found.append(
            f"The sampler had {plural(int(diverging.sum()), 'divergence')} in {diverging.size:,} "
            "draws, so part of the posterior may be missed. Raise target_accept (it was "
            f"{sample.settings['target_accept']}), or give firmer priors."
        )
    return found


def _presses(parameter: Scalar, scores: Floats, side: int) -> bool:
    """Whether the draws pile up near an end of the prior, and do not thin out before it."""
    bound = parameter.prior.support[side]
    # Nothing lies beyond a scale, factor or spread of zero, so there is nothing to warn of.
    natural = bound == parameter.kind.bounds[side] == 0
    if natural or not np.isfinite(bound):
        return False
    values = quantiles_and_slopes(parameter.prior.table, scores)[0]
    nearest, middle = np.quantile(np.abs(values - bound), [0.1, 0.5])
    piled = np.mean(special.ndtr(-scores if side else scores) < 0.05) > 0.25
    return bool(piled and nearest <= 0.27 * middle)  # 0.2 for a flat density, 0.4 for a wedge


def _remedy(parameter: Scalar, side: int) -> str:
    name, bound = parameter.name, parameter.prior.support[side]
    if bound != parameter.bounds[side]:
        if not parameter.kind.may_pass_one or side or bound > 0:
            return f"Widen the prior, {parameter.prior}, unless you are sure of it."
        return (
            "The action may do nothing, or do harm (rho below 0). Widen the prior, as in "
            f"priors={{{name!r}: preliz.Uniform({bound - 1:g}, 1)}}."
        )
    if parameter.kind.is_share:
        return f"It cannot go further: compare with the {EXTREMES[side]!r} effect."
    if bound != parameter.kind.bounds[side]:
        return "The hazard may not rise, which this effect needs. Compare other effects."
    return "It cannot go further: compare with other models."


def _bound_warning(parameter: Scalar, scores: Floats, timed: list[str]) -> str | None:
    name, prior = parameter.name, parameter.prior
    for side, end in enumerate(("lower", "upper")):
        if _presses(parameter, scores, side):
            return (
                f"The posterior of {name} presses on its {end} bound, {prior.support[side]:g}. "
                + _remedy(parameter, side)
            )
    if abs(np.median(scores)) > _CONFLICT:
        remedy = "Widen it, unless you are sure of it."
        if parameter.kind.time:
            remedy = "Check that the prior is in the log's time unit, or widen it."
        elif timed:
            remedy = (
                f"That also happens if the prior of {' or '.join(timed)} is not in the log's time "
                "unit: check that first."
            )
        return f"The data pull {name} into the far tail of its prior, {prior}. {remedy}"
    return None


def prior_warnings(structure: Structure, sample: Sample) -> list[str]:
    """Return a sentence for each way in which the prior, not the log, settles the answer."""
    scalars = structure.parameters.values()
    timed = [p.name for p in scalars if p.kind.time and not p.is_default]
    found = [
        _bound_warning(parameter, sample.scores[..., k], timed)
        for k, parameter in enumerate(scalars)
        if not parameter.prior.is_fixed
    ]
    if structure.log is not None and structure.log.n_cm < _FEW_FAILURES and structure.free:
        found.append(
            f"The log has {plural(structure.log.n_cm, 'failure')}, so the prior decides most of "
            "the answer. Give priors that you believe, or add data."
        )
    return [sentence for sentence in found if sentence]
