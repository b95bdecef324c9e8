"""Sample a target with nutpie's NUTS, from each mode that holds mass."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow
from scipy import special

from bayes_pm.arrays import Floats
from bayes_pm.inference.log_posterior import LogPosterior
from bayes_pm.inference.pymc.graphs import compiled_density
from bayes_pm.inference.samplers.diagnostics import MAX_RHAT, mixing
from bayes_pm.inference.samplers.escalation import Attempt
from bayes_pm.inference.samplers.modes import NEGLIGIBLE, Mode, with_mass
from bayes_pm.inference.samplers.sample import Sample
from bayes_pm.inference.samplers.weighing import lie_apart, weighed
from bayes_pm.parallel import child_seed
from bayes_pm.process.compiled.quantiles import quantiles_and_slopes
from bayes_pm.threads import spare_cores, stop_if_interrupted

_REJECTED = 0.2  # the share of proposals that a first attempt aims to reject
_PILOT: dict[str, Any] = {"draws": 100, "chains": 1, "tune": 150, "target_accept": 0.8}
# nutpie's cutoff of 2 leaves mild correlations in, which costs a fifth of the effective draws.
_DENSE = {"adaptation": "low_rank", "mass_matrix_eigval_cutoff": 1.4}
_STATISTICS = ("diverging", "energy", "depth", "maxdepth_reached", "step_size", "n_steps")


def _finished(sampler: Any) -> Any:
    """Wait for a sampler's trace, and stop the sampler if the wait is interrupted."""
    try:
        while True:
            with suppress(TimeoutError):
                return sampler.wait(timeout=1.0)
            stop_if_interrupted()
    except BaseException:
        with suppress(ValueError):  # it had stopped already
            sampler.cancel()
        raise


def _run(compiled: Any, draws: int, **options: Any) -> tuple[Any, dict[str, Any]]:
    # Arrow batches, because building nutpie's own DataTree takes as long as a small fit.
    options |= {"return_raw_trace": True, "blocking": False}
    with spare_cores(options["chains"] - 1) as spare:
        trace = _finished(nutpie.sample(compiled, draws=draws, cores=1 + spare, **options))
    values, statistics = trace.get_arrow_trace()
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


@dataclass
class Nuts:
    """Samples around the main mode, and around any other that those chains did not reach.

    More effort means smaller steps and a longer warm-up, unless ``target_accept`` is given. With
    ``lengthen`` it also means more draws, once chains have disagreed.
    """

    target: LogPosterior
    modes: list[Mode]
    seed: int
    draws: int
    chains: int
    tune: int
    target_accept: float | None
    progressbar: bool
    max_treedepth: int
    lengthen: bool

    def __post_init__(self) -> None:
        self._runs, self._disagreed = 0, False
        self.modes = self._piloted() if self.target.structure.latents else with_mass(self.modes)

    def _sample(self, mode: Mode, draws: int, **options: Any) -> Sample:
        target, scalars = self.target, len(mode.scores)
        # With many latents only a diagonal mass matrix is affordable, so the correlated scalars
        # are turned to the posterior's own axes.
        axes = np.linalg.eigh(mode.precision)[1] if target.structure.latents else np.eye(scalars)
        density, data = compiled_density(target, axes)
        root = np.linalg.cholesky(mode.spread)

        def initial_point(chain_seed: int) -> Floats:
            rng = np.random.default_rng(chain_seed)
            # Scatter the chains more widely than the posterior, but not off the mode.
            direction = 2 * root @ rng.normal(size=scalars)
            steps = mode.scores + direction * np.append(0.5 ** np.arange(8), 0)[:, None]
            start = steps[np.argmax(target.log_densities(steps) > mode.height - 5 * scalars)]
            return np.r_[start @ axes, rng.normal(scale=0.1, size=density.size - scalars)]

        scores, statistics = _run(
            density.with_data(data, initial_point),
            draws,
            maxdepth=self.max_treedepth,
            seed=child_seed(self.seed, self._runs),
            progress_bar=self.progressbar,
            **options,
            **({"adaptation": "diag"} if target.structure.latents else _DENSE),
        )
        self._runs += 1
        own = scores[..., :scalars] = scores[..., :scalars] @ axes.T
        # R-hat is taken of the values, so that it is the one that a summary shows.
        values = quantiles_and_slopes(target.tables, own)[0]
        diagnosis = mixing(np.where(target.structure.is_free, values, own))
        settings = {name: options[name] for name in ("tune", "target_accept")}
        return Sample("nuts", scores[..., : target.size], statistics, settings, diagnosis)

    def _piloted(self) -> list[Mode]:
        """Rank the modes by short runs, since their heights with latents at zero can mislead."""
        if len(self.modes) == 1:
            return self.modes
        found = []
        for mode in self.modes:
            draws = self._sample(mode, **_PILOT).scores[0]
            with np.errstate(divide="ignore"):
                mass = self.target.log_densities(draws).mean() + np.log(draws.std(axis=0)).sum()
            found.append((mass, mode))
        found.sort(key=lambda pair: -pair[0])
        # So rough a mass, the mean height plus a normal's entropy, errs more with every latent.
        floor = found[0][0] - 2 * NEGLIGIBLE - self.target.size / 4
        return [mode for mass, mode in found if mass >= floor]

    def __call__(self, effort: int) -> Attempt:
        draws = self.draws * (effort if self.lengthen and self._disagreed else 1)
        acceptance = self.target_accept or round(1 - _REJECTED / effort**2, 2)
        options = {"chains": self.chains, "tune": self.tune * effort, "target_accept": acceptance}
        scalars = len(self.target.tables)
        runs: list[Sample] = []
        shares = special.softmax([mode.log_mass for mode in self.modes])
        for mode, share in zip(self.modes, shares, strict=True):
            # Chains that all stay in one mode agree with each other, and are wrong.
            seen = [run.scores[..., :scalars] for run in runs]
            if self.target.structure.latents or all(mode.share_of(s) < share / 2 for s in seen):
                run = self._sample(mode, draws, **options)
                if all(lie_apart(run.scores[..., :scalars], other) for other in seen):
                    runs.append(run)
        sample = weighed(self.target, runs, np.random.default_rng(self.seed))
        # Short chains have a noisy R-hat, which smaller steps would not mend.
        disagree = bool((sample.mixing[0] > 1 + (MAX_RHAT - 1) * max(1000 / draws, 1)).any())
        self._disagreed |= disagree
        poor = disagree or sample.statistics["diverging"].any()
        return Attempt(sample, "the run was poor" if poor else "", self.target_accept is None)
