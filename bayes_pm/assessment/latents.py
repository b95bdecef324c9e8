"""Integrate a unit's latent values out of the likelihood of what is held out.

The integral is an importance sample on a lattice that passes through the draw's own latent
values. Weights built on it are then exact for any number of nodes, where plugging in an ordinary
Monte Carlo estimate would bias them; its noise shows in Pareto k.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from bayes_pm.arrays import Floats, Integers
from bayes_pm.inference.fits.fit import Fit
from bayes_pm.inference.log_posterior import free_scores
from bayes_pm.process.log_likelihood import effect_positions

NODES = 31  # prime, so that every step visits every stratum
_IMPOSSIBLE = -1e6  # stands for −inf in sums from which a term is taken out again


class LatentIntegral:
    """The integral over those latent values of a fit that belong to one unit alone.

    Nodes follow each score's posterior given the scalars, as a linear regression sees it.
    """

    def __init__(self, fit: Fit) -> None:
        self.structure = structure = fit.structure
        assert fit.log is not None
        self._intervals = intervals = fit.log.intervals
        self._shapes = {name: x.shape for name, x in structure.latents.items() if x.within_unit}
        process = fit.model.process
        ended_by = effect_positions(process, fit.log)
        by_action = {
            f"{name}_score": intervals.unit[ended_by == position]
            for name, _, position in process.qualities()
            if structure.levels.get(name) == "action"
        }
        self._owners = [
            by_action[name] if name in by_action else np.indices(shape)[0].ravel()
            for name, shape in self._shapes.items()
        ]
        owners = np.concatenate(self._owners)
        self.size = len(owners)

        values = fit.at(fit.spaced(max(20_000_000 // max(self.size, 1), 200)))
        predictors, scores = self._predictors(values), self._scores(values)
        self._slopes = np.linalg.lstsq(predictors, scores)[0]
        # Wider than the posterior, though less so where many scores multiply the mismatch.
        widening = 1 + 0.5 / np.bincount(owners)[owners]
        self._spreads = widening * np.maximum((scores - predictors @ self._slopes).std(0), 1e-6)

    def _scores(self, values: Mapping[str, Floats]) -> Floats:
        return np.hstack([values[name].reshape(len(values[name]), -1) for name in self._shapes])

    def _predictors(self, values: Mapping[str, Floats]) -> Floats:
        scores = free_scores(self.structure, values)
        return np.column_stack([np.ones(len(scores)), scores])

    def _nodes(
        self, values: Mapping[str, Floats], rng: np.random.Generator, own: bool
    ) -> tuple[Floats, Floats]:
        """Return scores by draw, node and entry, and their log ratio of prior to proposal."""
        centres = (self._predictors(values) @ self._slopes)[:, None]
        first = (self._scores(values)[:, None] - centres) / self._spreads
        if not own:
            first = rng.normal(size=first.shape)
        steps = rng.integers(1, NODES, first.shape) * np.arange(NODES)[:, None] % NODES / NODES
        standard = special.ndtri(np.clip((special.ndtr(first) + steps) % 1, 1e-15, 1 - 1e-15))
        standard[:, :1] = first
        scores = centres + self._spreads * standard
        return scores, (standard**2 - scores**2) / 2 + np.log(self._spreads)

    def log_likelihoods(
        self,
        values: Mapping[str, Floats],
        rows: Integers,
        by: str,
        rng: np.random.Generator,
        held_out: bool,
    ) -> Floats:
        """Score the intervals ``rows``, or the units that they lie in, under each draw.

        An interval is scored given the rest of its unit. ``held_out`` says that the draws come
        from a fit without what is scored.
        """
        structure, intervals = self.structure, self._intervals
        scores, log_ratios = self._nodes(values, rng, own=by != "unit" or not held_out)
        leading = scores.shape[:2]
        nodes = {name: array[:, None] for name, array in values.items()}
        weights = np.zeros((*leading, len(structure.fleet)))
        start = 0
        for (name, shape), owners in zip(self._shapes.items(), self._owners, strict=True):
            place = slice(start, start := start + len(owners))
            nodes[name] = scores[..., place].reshape(*leading, *shape)
            units, firsts = np.unique(owners, return_index=True)
            if len(units):
                weights[..., units] += np.add.reduceat(log_ratios[..., place], firsts, axis=-1)

        derived = structure.derive(nodes)
        pools = structure.likelihood.pool(derived)
        pools = np.broadcast_to(pools, (*leading, pools.shape[-1])).reshape(-1, pools.shape[-1])
        terms = np.maximum(structure.likelihood.terms(pools), _IMPOSSIBLE).reshape(*leading, -1)
        weights += derived.get("log_weight", 0.0)
        weights += np.add.reduceat(terms, intervals.unit_starts, axis=-1)
        joint = weights[..., intervals.unit[rows]]
        rest = np.log(NODES) if by == "unit" else special.logsumexp(joint - terms[..., rows], 1)
        return special.logsumexp(joint, axis=1) - rest
