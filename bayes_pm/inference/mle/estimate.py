"""Maximum likelihood, the companion to the posterior."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np
import pandas as pd
from scipy import special

from bayes_pm.arguments import interval_limits
from bayes_pm.display import Displayable, plural
from bayes_pm.errors import InputError, warn
from bayes_pm.events.log import EventLog
from bayes_pm.events.modes import without_modes
from bayes_pm.inference.climbing import Summit
from bayes_pm.inference.log_posterior import LogPosterior
from bayes_pm.inference.mle.profile import profile_limit
from bayes_pm.inference.mle.search import LikelihoodSurface, Search
from bayes_pm.inference.spec.model_spec import AnyModel, ModelSpec
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.parallel import Seed, child_seed, resolve_seed


@dataclass(frozen=True, eq=False, repr=False)
class MaximumLikelihood(Displayable, Generic[AnyModel]):
    """The parameters under which a log is most likely. Made by `Model.mle`.

    Attributes
    ----------
    model : Model
    log : EventLog
    params : dict of str to float
        Estimates and fixed values, in the log's time unit. A parameter that the log says nothing
        about, such as ``rho_pm`` without any PM, is left out.
    log_likelihood : float
    bounds : dict
        The range searched for each estimated parameter.
    at_bound : tuple of str
        The parameters whose estimate is on a bound.
    unbounded : tuple of str
        The parameters that have no finite estimate; ``params`` has where the search stopped.
    random_seed : int
    warnings : tuple of str
    """

    model: AnyModel
    log: EventLog
    params: dict[str, float]
    log_likelihood: float
    bounds: dict[str, tuple[float, float]]
    at_bound: tuple[str, ...]
    unbounded: tuple[str, ...]
    random_seed: int
    warnings: tuple[str, ...]
    _summits: tuple[Summit, ...]

    @property
    def n_parameters(self) -> int:
        """How many parameters were estimated."""
        return len(self.bounds)

    @property
    def n_events(self) -> int:
        """The sample size of AICc and BIC: the number of CM and PM actions."""
        return without_modes(self.log).n_cm + self.log.n_pm

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def aicc(self) -> float:
        """AIC corrected for a small sample. NaN unless events outnumber parameters by two."""
        k, spare = self.n_parameters, self.n_events - self.n_parameters - 1
        return self.aic + 2 * k * (k + 1) / spare if spare > 0 else math.nan

    @property
    def bic(self) -> float:
        return self.n_parameters * math.log(self.n_events) - 2 * self.log_likelihood

    def intervals(
        self, var_names: Sequence[str] | None = None, *, ci_prob: float = 0.9
    ) -> pd.DataFrame:
        """Compute profile-likelihood confidence intervals.

        An interval spans the values at which the likelihood, maximised over the other parameters,
        is within half a χ²(1) quantile of its maximum. It never passes a bound.

        Parameters
        ----------
        var_names : sequence of str, optional
            By default, every estimated parameter.
        ci_prob : float
            The confidence level, which the columns' names repeat.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, the two limits, and ``lb_at_bound`` and ``ub_at_bound``, which are true
            where the bound, and not the log, ends the interval.
        """
        drop = special.ndtri(interval_limits(ci_prob)[1]) ** 2 / 2
        surface = LikelihoodSurface(LogPosterior(Structure(self.model, self.log)), self.bounds)
        names = [var_names] if isinstance(var_names, str) else var_names
        rows = {}
        for name in surface.names if names is None else names:
            if name not in surface.names:
                raise InputError(
                    f"{name!r} was not estimated. Choose from: {', '.join(surface.names)}."
                )
            k = surface.names.index(name)
            rng = np.random.default_rng(child_seed(self.random_seed, k))
            lower, upper = (profile_limit(surface, self._summits, k, s, drop, rng) for s in (0, 1))
            rows[name] = self.params[name], lower[0], upper[0], lower[1], upper[1]
        label = f"ci{100 * ci_prob:g}"
        columns = ["estimate", f"{label}_lb", f"{label}_ub", "lb_at_bound", "ub_at_bound"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    def to_model(self) -> AnyModel:
        """Return the model with its parameters fixed at the estimates.

        ``mle.to_model().prior(log)`` is accepted wherever a fit is, and gives the plug-in decision,
        which ignores the estimates' uncertainty. Parameters left out of `params` keep their prior.
        """
        return self.model.with_priors(**self.params)

    def describe(self) -> str:
        aicc = "undefined" if math.isnan(self.aicc) else f"{self.aicc:.2f}"
        lines = [
            f"Maximum likelihood of {self.model.label}: log-likelihood {self.log_likelihood:.3f}, "
            f"AIC {self.aic:.2f}, AICc {aicc}, BIC {self.bic:.2f} "
            f"({plural(self.n_parameters, 'parameter')}, {plural(self.n_events, 'event')})."
        ]
        if self.at_bound:
            lines.append(f"On a bound: {', '.join(self.at_bound)}.")
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def _display_table(self) -> pd.DataFrame:
        return pd.DataFrame({"estimate": self.params})


def _read_summit(
    surface: LikelihoodSurface, top: Summit
) -> tuple[dict[str, float], list[str], list[str]]:
    """Return the estimates, the names of those on a bound, and of those with no finite value."""
    estimates, at_bound, unbounded = {}, [], []
    for k, name in enumerate(surface.names):
        estimates[name] = surface.value(k, top.point[k])
        for side, outwards in enumerate((-3.0, 3.0)):
            edge, bound = surface.box[side, k], surface.bounds[name][side]
            reached = abs(top.point[k] - edge) < 1e-7
            attainable = np.isfinite(edge) and math.isclose(
                surface.value(k, edge), bound, rel_tol=1e-8
            )
            if attainable and reached:
                estimates[name] = bound
                at_bound.append(name)
            elif not attainable and name not in unbounded:
                further = top.point + outwards * (np.arange(len(top.point)) == k)
                if reached or surface.heights(further[None])[0] > top.height - 1e-3:
                    unbounded.append(name)
    return estimates, at_bound, unbounded


def find_maximum(
    structure: Structure,
    bounds: Mapping[str, tuple[float, float]],
    seed: int,
    search: Search | None = None,
) -> MaximumLikelihood[Any]:
    """`maximise`, with the warnings kept in the result but not issued.

    ``search`` is that for these bounds and this seed, if the caller has it already.
    """
    model, log = structure.model, structure.log
    if log is None:
        raise InputError("mle needs a log. Use read_log first.")
    if structure.latents:
        raise InputError(
            f"{model.label} has latent values, and maximising over them would overfit. Use "
            "model.fit, which integrates them out."
        )
    if not structure.intervals.failed.any():
        raise InputError("The log has no failure, so the likelihood has no maximum. Use model.fit.")
    surface, summits = search or Search.of(LogPosterior(structure), bounds, seed)
    if not summits:
        raise InputError(
            f"The log is impossible under every value tried for {model.label}. Check that the "
            "bounds and the fixed parameters are in the log's time unit."
        )
    estimates, at_bound, unbounded = _read_summit(surface, summits[0])
    params = {
        name: p.prior.numbers[0] if p.prior.is_fixed else estimates[name]
        for name, p in structure.parameters.items()
        if name not in surface.uninformed
    }
    warnings = []
    if unbounded:
        warnings.append(
            f"The likelihood has no peak in {', '.join(unbounded)}: the estimates are only where "
            "the search stopped. Give bounds, choose a simpler model, or use model.fit."
        )
    if surface.uninformed:
        warnings.append(
            f"The log says nothing about {', '.join(surface.uninformed)}, since no exposure "
            "follows such an action. It is neither estimated nor counted in AIC."
        )
    if log.n_cm + log.n_pm < len(estimates) + 2:
        warnings.append(
            f"AICc is undefined: {plural(len(estimates), 'parameter')} need at least "
            f"{len(estimates) + 2} events, and the log has {log.n_cm + log.n_pm}."
        )
    return MaximumLikelihood(
        model,
        log,
        params,
        float(summits[0].height + surface.offset),
        surface.bounds,
        tuple(at_bound),
        tuple(unbounded),
        seed,
        tuple(warnings),
        tuple(summits),
    )


def maximise[M: ModelSpec](
    model: M,
    log: EventLog,
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    random_seed: Seed = 0,
) -> MaximumLikelihood[M]:
    """Do the work of `Model.mle`."""
    if not isinstance(bounds, Mapping | None):
        raise InputError("bounds must map names to pairs, as in {'rho_pm': (0, 2)}.")
    result = find_maximum(Structure(model, log), bounds or {}, resolve_seed(random_seed))
    for message in result.warnings:
        warn(message)
    return result
