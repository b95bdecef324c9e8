"""Weigh many models cheaply, by a normal approximation at each one's posterior mode."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import islice
from typing import cast

import numpy as np
import xarray as xr

from bayes_pm.arrays import Floats
from bayes_pm.errors import InputError
from bayes_pm.events.log import EventLog
from bayes_pm.inference.climbing import ROUGH, Summit
from bayes_pm.inference.fits.fit import Fit
from bayes_pm.inference.fits.fitting import labelled_draws
from bayes_pm.inference.log_posterior import LogPosterior, values_from_scores
from bayes_pm.inference.model import Model
from bayes_pm.inference.priors.scores import normal_scores
from bayes_pm.inference.samplers.modes import Mode
from bayes_pm.inference.spec.model_spec import ModelSpec
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.process.compiled.quantiles import SCORES, quantiles_and_slopes
from bayes_pm.process.process import Process
from bayes_pm.process.terms.terms import GAMMA, Terms
from bayes_pm.threads import in_threads

ROUGH_DRAWS = 1024
_STARTS = 32
_WAVE = 8  # models that are weighed side by side, on any number of cores
_PLENTY, _FEWEST_UNITS = 20_000, 100  # intervals and units
_LONG_HISTORY, _SLIGHT = 100, -1.7  # records of one unit; as a normal score
# Perfect actions fit as well as very good ones with a parameter fewer, so by evidence alone they
# would crowd those out. Yet they are rare, and the boldest guide to longer intervals.
_ODDS_OF_PERFECTION = 0.1
_WITHIN = 3.0  # in normal scores: how far out a borrowed value may start


def _wear(model: ModelSpec) -> Process:
    return replace(model.process, terms=Terms())


@lru_cache(maxsize=64)
def _scattered(size: int, seed: int) -> Floats:
    return normal_scores(_STARTS, size, np.random.default_rng(seed))


@dataclass(frozen=True, eq=False)
class Screened:
    model: Model
    mode: Mode | None  # None if the log is impossible wherever the search began
    values: dict[str, float]  # at the mode, with τ as the unit of time

    @classmethod
    def at(cls, model: Model, target: LogPosterior, top: Summit) -> "Screened":
        quantiles = quantiles_and_slopes(target.tables, top.point)[0]
        values = dict(zip(target.structure.parameters, quantiles, strict=True))
        if not np.isfinite(top.height):
            return cls(model, None, values)
        return cls(model, Mode(top.point, top.height, target.slope.precision(top.point)), values)

    @cached_property
    def wear(self) -> Process:
        """The process without its terms."""
        return _wear(self.model)

    @cached_property
    def evidence(self) -> float:
        """The logarithm of the marginal likelihood times the prior odds, less a constant."""
        if self.mode is None:
            return -np.inf
        perfect = sum(effect.renews for effect in self.model.process.effects[:2])
        return self.mode.log_mass + perfect * np.log(_ODDS_OF_PERFECTION)


class Screen:
    """The models that have been weighed on one log. Each search starts from the best so far."""

    def __init__(self, log: EventLog, seed: int) -> None:
        self.log, self.seed = log, seed
        self._found: dict[Model, Screened] = {}

    @property
    def ranked(self) -> list[Screened]:
        return sorted(self._found.values(), key=lambda screened: -screened.evidence)

    def best_of(self, models: Iterable[Model]) -> Screened:
        """Weigh these models, if that is not done, and return the best of them."""
        models = list(models)
        fresh = iter([model for model in dict.fromkeys(models) if model not in self._found])
        while wave := list(islice(fresh, _WAVE if self._found else 1)):
            known = [screened for screened in self.ranked if screened.mode]
            self._found |= zip(wave, in_threads(partial(self._screened, known), wave), strict=True)
        return max((self._found[model] for model in models), key=lambda s: s.evidence)

    def _starts(self, known: list[Screened], target: LogPosterior) -> list[Floats]:
        """Start where the same wear peaked under other terms; or at the best so far, and afar."""
        structure, size = target.structure, len(target.tables)
        wear = _wear(structure.model)
        kin = list(islice((screened for screened in known if screened.wear == wear), 1))
        starts = []
        for values in (screened.values for screened in (kin or known)[:1]):
            scores = [
                np.interp(values[name], table, SCORES) if name in values else 0.0
                for name, table in zip(structure.parameters, target.tables, strict=True)
            ]
            starts.append(np.clip(scores, -_WITHIN, _WITHIN) * structure.is_free)
        draws = np.vstack([*starts, np.zeros(size), _scattered(size, self.seed)])
        heights = target.log_densities(draws)
        if kin and heights.argmax() == 0:
            return starts
        starts.append(draws[len(starts) + heights[len(starts) :].argmax()])
        shares = np.array([p.kind.is_share for p in structure.parameters.values()])
        if shares.any() and np.bincount(self.log.intervals.unit).max() >= _LONG_HISTORY:
            # Slight effects compound along a long history, and make a peak of their own.
            starts.append(np.where(shares & structure.is_free, _SLIGHT, starts[-1]))
        return starts

    def _screened(self, known: list[Screened], model: Model) -> Screened:
        target = LogPosterior(Structure(model, self.log))
        climbs = [target.slope.climb(x, until=ROUGH) for x in self._starts(known, target)]
        return Screened.at(model, target, max(climbs, key=lambda summit: summit.height))

    def on_whole(self, log: EventLog, chosen: Iterable[Screened]) -> "Screen":
        """Weigh some models again, on the log of which this one is a sample."""
        whole, share = Screen(log, self.seed), len(self.log.intervals) / len(log.intervals)
        for screened in chosen:
            model, mode = screened.model, screened.mode
            assert mode is not None
            target = LogPosterior(Structure(model, log))
            top = target.slope.climb_nearby(mode.scores, share * mode.spread)
            whole._found[model] = Screened.at(model, target, top)
        return whole

    def rough_fit(
        self, screened: Screened, draws: int, widening: float = 1.0, swing: bool | float = False
    ) -> Fit:
        """Return draws from the normal approximation, with its spread multiplied.

        A ``swing`` is added with the size that its prior gives it.
        """
        if (mode := screened.mode) is None:
            raise InputError(f"{screened.model.label} gives the log no chance at all.")
        model = screened.model.replace(swing=swing) if swing else screened.model
        structure = Structure(model, self.log)
        scores = normal_scores(draws, len(structure.parameters), np.random.default_rng(self.seed))
        own = [list(structure.parameters).index(name) for name in screened.values]
        scores[:, own] = mode.scores + widening * scores[:, own] @ np.linalg.cholesky(mode.spread).T
        posterior = labelled_draws(structure, values_from_scores(structure, scores[None]))
        tree = xr.DataTree.from_dict({"posterior": posterior})
        return Fit(model, self.log, tree, "laplace", self.seed)


def sample_of_units(log: EventLog, seed: int) -> EventLog:
    """Return the log or, if it is very large, random units that are plenty to choose models on."""
    count = max(log.n_units * _PLENTY // max(len(log.intervals), 1), _FEWEST_UNITS)
    if 2 * count > log.n_units:
        return log
    return log.select(np.random.default_rng(seed).choice(log.units.index, count, replace=False))


def rough_fit_of(model: Model, log: EventLog, seed: int, swing: bool | float = False) -> Fit:
    """Fit one model by the normal approximation alone."""
    screen = Screen(log, seed)
    return screen.rough_fit(screen.best_of([model]), ROUGH_DRAWS, swing=swing)


def approximable(model: ModelSpec, log: EventLog) -> Model:
    """Return the model without a swing and with a gamma frailty, so that it has no latent value."""
    priors = {n: p for n, p in model.priors.items() if n not in ("swing_sd", "frailty_spread")}
    frailty = GAMMA if model.frailty is True else model.frailty
    plain = model.replace(swing=False, frailty=frailty, priors=priors)
    if Structure(plain, log).latents:
        raise InputError("The model has latent values, so it cannot be refitted quickly.")
    return cast(Model, plain)
