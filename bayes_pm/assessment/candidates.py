"""The models that an analyst would try on a log: structures of wear, with terms on and off."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import product

import numpy as np
from scipy import stats

from bayes_pm.assessment.screening import Screen, Screened
from bayes_pm.assessment.standard import with_common_priors
from bayes_pm.events.conditions import without_conditions
from bayes_pm.events.log import EventLog
from bayes_pm.events.pm_runs import usual_pm_interval
from bayes_pm.inference.model import Model
from bayes_pm.inference.priors.prior import Prior
from bayes_pm.inference.priors.variation import Varying
from bayes_pm.inference.spec.model_spec import ModelSpec, own_parameters
from bayes_pm.inference.spec.scalars import time_scale
from bayes_pm.process.baselines.lognormal import LogNormal
from bayes_pm.process.catalogue import STANDARD_BASELINES, mixed_pairs, standard_pairs
from bayes_pm.process.terms.in_logs import at_pm
from bayes_pm.process.terms.terms import DRIFTING, GAMMA, Terms

type Wear = tuple[str, str, str]  # baseline, CM and PM

_BY_CHANCE = 1e-3  # as a probability, of so many repairs at the times of PM
_ENOUGH_TO_DRIFT, _ENOUGH_FOR_A_SHAPE = 30, 100  # failures
_LEADERS = 3
_INTERVALS_TO_WEAR_OUT = 3.0


def shows_findings(log: EventLog) -> bool:
    """Whether more repairs fall at the time of a PM than the log's coarse clock explains."""
    widths = without_conditions(log).intervals.width
    if not (found := int(at_pm(log.intervals).sum())) or log.exposure == 0:
        return False
    by_chance = log.n_pm * log.n_cm / log.exposure * np.min(widths[widths > 0])
    return bool(found > 1 and stats.poisson.sf(found - 1, by_chance) < _BY_CHANCE)


@lru_cache(maxsize=16)
def _rising(default: Prior, least: float) -> Prior:
    """Return a half-normal prior from ``least``, with the median of the default's part above it.

    A log cannot rule out steep wear beyond its longest interval. Under a heavier tail than this,
    the expected failures of a longer one would be infinite.
    """
    spread = (default.truncated(least, np.inf).ppf(0.5) - least) / stats.halfnorm.median()
    return Prior.of("Normal", mu=least, sigma=float(spread)).truncated(least, np.inf)


def _needs_rising_wear(terms: Terms) -> bool:
    return terms.background or terms.after_cm or terms.after_pm


def wear_of(model: ModelSpec) -> Wear:
    cm, pm, *_ = model.process.effects
    return model.process.baseline.name, cm.name, pm.name


@dataclass(frozen=True)
class Candidates:
    """Makes the models for one log, all with the user's options."""

    log: EventLog
    priors: Mapping[str, Prior | Varying] = field(default_factory=dict)
    covariates: Sequence[str] = ()
    by_pm_type: bool = False

    @property
    def bare(self) -> Terms:
        """The terms that every model has, since they settle what counts as a failure."""
        return Terms(findings=shows_findings(self.log))

    @property
    def choices(self) -> dict[str, tuple[bool | str, ...]]:
        """The settings that the log can tell apart, for each other term; the fullest is last."""
        frailties = [GAMMA] * (self.log.n_units > 1) + [DRIFTING] * (
            self.log.n_cm >= _ENOUGH_TO_DRIFT
        )
        choices: dict[str, tuple[bool | str, ...]] = {"background": (False, True)}
        about_pm = ("after_pm", "hidden_wear") if self.log.n_pm else ()
        choices |= dict.fromkeys(("after_cm", *about_pm), (False, True))
        return choices | ({"frailty": ("", *frailties)} if frailties else {})

    @cached_property
    def _hidden_life(self) -> Prior:
        """People do PM for a reason, so what it holds off would come within a few intervals."""
        median = _INTERVALS_TO_WEAR_OUT * usual_pm_interval(self.log)
        return Prior.of("LogNormal", mu=math.log(median), sigma=0.5)

    def standard(self) -> list[Wear]:
        pairs = standard_pairs(with_pm=self.log.n_pm > 0)
        return [(baseline, *pair) for pair, baseline in product(pairs, STANDARD_BASELINES)]

    def mixed(self) -> list[Wear]:
        """Structures whose CM and PM differ in kind; the first is the most general."""
        return [(STANDARD_BASELINES[0], *pair) for pair in mixed_pairs(with_pm=self.log.n_pm > 0)]

    def model(self, wear: Wear, terms: Terms) -> Model:
        baseline, cm, pm = wear
        types = self.log.pm_types if self.by_pm_type else ()
        model = Model(
            baseline,
            cm,
            dict.fromkeys(types, pm) or pm,
            covariates=self.covariates,
            **terms.options,
        )
        return with_common_priors(self._with_own_priors(model), self.priors)

    def with_terms(self, model: Model, terms: Terms) -> Model:
        """Return any model with other terms, and those of its priors that still apply."""
        bare = model.replace(priors={}, **asdict(terms))
        return with_common_priors(self._with_own_priors(bare), model.priors)

    def _with_own_priors(self, model: Model) -> Model:
        terms = model.process.terms
        if _needs_rising_wear(terms):
            # Those terms stand for failures that do not grow with age, so wear must. A falling
            # hazard would imitate them, and then promise that a unit left alone gets better.
            defaults = own_parameters(model, time_scale(self.log))
            rising = (model.process.baseline.rising or {}).items()
            model = model.with_priors(
                **{
                    n: _rising(defaults[n].prior, least)
                    for n, least in rising
                    if defaults[n].bounds[0] < least
                }
            )
        if terms.frailty == DRIFTING:
            # Beyond an sd of 1 the level is nearly a random walk. It then imitates ageing, and
            # forecasts that a worn unit will return to the rate of a new one.
            default = own_parameters(model, 1.0)["frailty_sd"].prior
            model = model.with_priors(frailty_sd=default.truncated(0, 1))
        if terms.hidden_wear:
            model = model.with_priors(hidden_life=self._hidden_life)
        return model

    def neighbours(self, model: ModelSpec) -> list[Model]:
        """Return the model, and those that differ from it in one term."""
        wear, terms = wear_of(model), model.process.terms
        changes = [
            {name: setting} for name, settings in self.choices.items() for setting in settings
        ]
        return [self.model(wear, replace(terms, **change)) for change in changes]  # type: ignore[arg-type]

    def settle_terms(self, screen: Screen, model: ModelSpec) -> Screened:
        """Switch one term at a time while that raises the evidence."""
        while (best := screen.best_of(self.neighbours(model))).model != model and best.mode:
            model = best.model
        return best

    def fullest(self) -> Model:
        settings = {name: settings[-1] for name, settings in self.choices.items()}
        return self.model(self.mixed()[0], replace(self.bare, **settings))  # type: ignore[arg-type]

    def explore(self, screen: Screen) -> None:
        """Choose terms on the most general wear, then wear under those terms, then terms again."""
        terms = self.settle_terms(screen, self.fullest()).model.process.terms
        for chosen in dict.fromkeys((terms, self.bare)):
            models = [self.model(wear, chosen) for wear in (*self.mixed(), *self.standard())]
            screen.best_of(model for model in models if not _has_twin(model))
        leaders = {wear_of(s.model): s.model for s in reversed(screen.ranked)}
        order = dict.fromkeys(wear_of(screened.model) for screened in screen.ranked)
        for wear in list(order)[:_LEADERS]:
            settled = self.settle_terms(screen, leaders[wear]).model
            for model in self._with_lognormal_lives(settled):
                screen.best_of([model])

    def _with_lognormal_lives(self, model: ModelSpec) -> list[Model]:
        """Try a hazard that starts late and levels off, as that of parts which repairs renew."""
        (_, cm, pm), process = wear_of(model), model.process
        renewing = process.effects[0].forgets_age and not process.needs_rising_hazard
        if not renewing or self.log.n_cm < _ENOUGH_FOR_A_SHAPE:
            return []
        # Its falling tail would imitate a drifting level, and the terms that need rising wear.
        frailty = GAMMA * (bool(process.terms.frailty) and self.log.n_units > 1)
        plain = replace(self.bare, frailty=frailty, hidden_wear=process.terms.hidden_wear)
        return [self.model((LogNormal.name, cm, pm), terms) for terms in (plain, self.bare)]

    def with_hidden_wear(self, model: ModelSpec, hidden: bool) -> Model:
        return self.model(wear_of(model), replace(model.process.terms, hidden_wear=hidden))


def _has_twin(model: Model) -> bool:
    """Whether another candidate is the same model in other parameters."""
    process = model.process
    return bool(process.baseline.power_law and process.effects[0].same_under_power_law)
