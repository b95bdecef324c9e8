"""Sample a target with nutpie's NUTS, taking smaller steps if the first run goes badly."""

from contextlib import suppress
from typing import Any

import numpy as np
import nutpie
import pyarrow
from scipy import special

from bayes_pm.inference.log_posterior import LogPosterior
from bayes_pm.inference.pymc.graphs import compiled_density
from bayes_pm.inference.samplers.diagnostics import MAX_RHAT, mixing
from bayes_pm.inference.samplers.sample import Sample
from bayes_pm.parallel import child_seed, thread_count
from bayes_pm.turns import waiting

_CARE = ((0.8, 1), (0.95, 2), (0.99, 3))  # acceptance rate aimed at, and multiple of the warm-up
# nutpie's cutoff of 2 leaves mild correlations in, which costs a fifth of the effective draws.
_DENSE = {"adaptation": "low_rank", "mass_matrix_eigval_cutoff": 1.4}
_STATISTICS = ("diverging", "energy", "depth", "maxdepth_reached", "step_size", "n_steps")


def _finished(sampler: Any) -> Any:
    """Wait for a sampler's trace, and stop the sampler if the wait is interrupted."""
    try:
        while True:
            with waiting(), suppress(TimeoutError):
                return sampler.wait(timeout=1.0)
    except BaseException:
        with suppress(ValueError):  # it had stopped already
            sampler.cancel()
        raise


def _run(compiled: Any, draws: int, **options: Any) -> tuple[Any, dict[str, Any]]:
    # Arrow batches, because building nutpie's own DataTree takes as long as a small fit.
    options |= {"return_raw_trace": True, "blocking": False, "cores": thread_count()}
    values, statistics = _finished(
        nutpie.sample(compiled, draws=draws, **options)
    ).get_arrow_trace()
    scores = [
        pyarrow.array(c.column("scores")).flatten().to_numpy().reshape(c.num_rows, -1)
        for c in values
    ]
    columns = {
        name: np.array([np.asarray(chain.column(name))[-draws:] for chain in statistics])
        for name in _STATISTICS
    }
    columns["reached_max_treedepth"] = columns.pop("maxdepth_reached")
    columns["tree_depth"] = columns.pop("depth")
    return np.array(scores)[:, -draws:], columns


def sample_nuts(
    target: LogPosterior,
    *,
    draws: int,
    chains: int,
    tune: int,
    target_accept: float | None,
    seed: int,
    progressbar: bool,
    max_treedepth: int = 10,
) -> Sample:
    """Draw from the posterior. With no ``target_accept``, a poor run is repeated with more care."""
    modes = target.modes(4, np.random.default_rng(seed))
    scalars = modes.shape[1]
    # Chains that all start on a minor summit would agree with each other, and be wrong.
    modes = modes[np.sort(np.unique(modes.round(1) + 0.0, axis=0, return_index=True)[1])]
    chances = special.softmax(target.log_densities(modes) / 2)
    # With many latents only a diagonal mass matrix is affordable, so the correlated scalars are
    # turned to the posterior's own axes.
    axes = np.eye(scalars)
    if target.structure.latents:
        axes = np.linalg.eigh(np.nan_to_num(target.precision(modes[0])))[1]
    density, data = compiled_density(target, axes)

    def initial_point(chain_seed: int) -> Any:
        rng = np.random.default_rng(chain_seed)
        mode, direction = rng.choice(modes, p=chances), rng.normal(size=scalars)
        # Scatter the chains as far from the mode as the posterior plausibly reaches.
        steps = mode + direction * np.append(0.5 ** np.arange(16), 0)[:, None]
        heights = target.log_densities(steps)
        start = steps[np.argmax(heights > heights[-1] - 5 * scalars)]
        return np.r_[start @ axes, rng.normal(scale=0.1, size=density.size - scalars)]

    compiled = density.with_data(data, initial_point)
    for attempt, (acceptance, longer) in enumerate(
        _CARE if target_accept is None else [(target_accept, 1)]
    ):
        scores, statistics = _run(
            compiled,
            draws,
            chains=chains,
            tune=tune * longer,
            target_accept=acceptance,
            maxdepth=max_treedepth,
            seed=child_seed(seed, attempt),
            progress_bar=progressbar,
            **({"adaptation": "diag"} if target.structure.latents else _DENSE),
        )
        scores[..., :scalars] = scores[..., :scalars] @ axes.T
        rhat, ess = mixing(scores[..., :scalars])
        # Short chains have a noisy R-hat, which smaller steps would not mend.
        if (
            not statistics["diverging"].any()
            and not (rhat > 1 + (MAX_RHAT - 1) * max(1000 / draws, 1)).any()
        ):
            break
    settings = {"tune": tune * longer, "target_accept": acceptance}
    return Sample("nuts", scores[..., : target.size], statistics, settings, (rhat, ess))
