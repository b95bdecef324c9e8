"""Hold a sample against the likelihood's maximum, and say why if it lies far below."""

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.inference.log_posterior import LogPosterior
from bayes_pm.inference.mle.search import Search
from bayes_pm.inference.samplers.modes import Mode, with_mass

# How each warning begins, by which a saved fit's is known.
STRANDED = "The draws have missed the main mode"
HELD_BACK = "The priors hold the posterior away from the likelihood's maximum"
_PROBES = 64
_ALLOWED = 6.0  # beyond the half a unit by which each parameter lowers a typical draw


def shortfall_warnings(
    target: LogPosterior, search: Search, modes: list[Mode], scores: Floats
) -> tuple[str, ...]:
    """Return a warning if draws, by chain, draw and coordinate, fit far worse than is possible."""
    if not search.summits:
        return ()
    surface, top = search.surface, search.summits[0]
    flat = scores.reshape(-1, scores.shape[-1])
    probes = flat[:: max(len(flat) // _PROBES, 1)]
    typical = np.median(target.log_likelihoods(probes))
    if target.structure.latents:  # the maximum has them at zero, and a prior may scatter them
        typical = max(typical, np.median(target.log_likelihoods(probes[:, : len(target.tables)])))
    gap, allowed = top.height - typical, _ALLOWED + len(surface.names) / 2
    if not gap > allowed:
        return ()
    place = ", ".join(
        f"{name} {surface.value(k, top.point[k]):.3g}" for k, name in enumerate(surface.names)
    )
    fact = f"a typical draw's log-likelihood is {gap:,.0f} below that at {place}"
    # The modes are where the priors put the posterior. Any further fall is the sampler's.
    at_mode = target.log_likelihoods(np.array([mode.scores for mode in with_mass(modes)])).min()
    if at_mode - typical > max(allowed, (top.height - at_mode) / 2):
        return (
            f"{STRANDED}: {fact}. Do not rely on this fit. Raise tune and target_accept, or "
            "choose a simpler model.",
        )
    return (
        f"{HELD_BACK}: {fact}. The sampler is not at fault. Keep the priors if you believe them; "
        "otherwise widen them towards those values.",
    )
