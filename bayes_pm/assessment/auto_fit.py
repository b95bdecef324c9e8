"""Choose, fit and weigh the models that a log calls for."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayes_pm.assessment.by_mode import auto_fit_by_mode
from bayes_pm.assessment.candidates import Candidates, Wear, wear_of
from bayes_pm.assessment.comparison import EMPTY_ROW, Lead, description, rank
from bayes_pm.assessment.loo import check_budget
from bayes_pm.assessment.screening import ROUGH_DRAWS, Screen, Screened, sample_of_units
from bayes_pm.assessment.signs import CLEAR, pm_removes_nothing, signs
from bayes_pm.assessment.vetting import objection
from bayes_pm.display import plural
from bayes_pm.errors import InputError, warn
from bayes_pm.events.log import SECONDS, EventLog
from bayes_pm.inference.fits.batch import check_fit_options
from bayes_pm.inference.model import Model
from bayes_pm.inference.priors.prior import as_prior
from bayes_pm.inference.priors.rescaling import declared_prior
from bayes_pm.inference.spec.model_spec import ModelSpec
from bayes_pm.parallel import Seed, resolve_seed, status
from bayes_pm.process.terms.in_logs import calendar_of
from bayes_pm.process.terms.terms import KINDS
from bayes_pm.threads import in_threads

# Evidence assumes that one of the models is true. None is, so it is taken at half its logarithm.
_TEMPERING = 0.5
_ODDS_OF_HIDDEN_WEAR = 0.5  # before the log is seen
_WINDOW = 8.0  # in log evidence: a model further behind the best is not sampled
_WORK, _FEWEST, _MOST = 10_000, 2, 16  # intervals times the models that are sampled for their rank
_WIDENING = 1.3
_SWING_BY_CHANCE, _MOST_SWING = 0.01, 2.0  # the latter in times the years' scatter
_SMALL_LOG = 100  # failures, below which a fit is quick, and one point may sway it
# One run of NUTS at most, for the models that the approximation does not suit.
_SAMPLER: dict[str, Any] = {"method": "laplace", "chains": 2, "tune": 300, "target_accept": 0.9}
_SAMPLER |= {"max_treedepth": 7}


def _features(candidates: Candidates) -> list[Callable[[ModelSpec], object]]:
    """What could change a decision: whether PM does anything, whether CM does, and each term."""
    terms = [lambda m, n=name: getattr(m.process.terms, n) for name in candidates.choices]
    return [pm_removes_nothing, lambda m: m.process.effects[0].does_nothing, *terms]


def _structure_of(screened: Screened) -> tuple[Wear, bool]:
    return wear_of(screened.model), screened.model.process.terms.hidden_wear


def _one_of_each(ranked: list[Screened]) -> list[Screened]:
    """Keep the best of each structure of wear, so that variants of one do not fill the places."""
    by_wear: dict[object, Screened] = {}
    for screened in ranked:
        by_wear.setdefault(_structure_of(screened), screened)
    return list(by_wear.values())


def _contenders(candidates: Candidates, screen: Screen) -> tuple[list[Screened], dict[Model, str]]:
    """Return the sound models that are worth sampling, and why any other of those is not."""
    objections: dict[Model, str] = {}

    def vetted(screened: Screened) -> tuple[Model, str]:
        rough = screen.rough_fit(screened, ROUGH_DRAWS, _WIDENING)
        return screened.model, objection(rough, screen.seed)

    def is_sound(screened: Screened) -> bool:
        if screened.model not in objections:
            objections.update([vetted(screened)])
        return not objections[screened.model]

    possible = [screened for screened in screen.ranked if screened.mode is not None]
    if (best := next(filter(is_sound, possible), None)) is None:
        raise InputError(
            "No model can reproduce this log. Check it with print(log), and the priors' time unit; "
            "or fit models of your choice with compare."
        )
    near = [screened for screened in possible if screened.evidence > best.evidence - _WINDOW]
    room = int(np.clip(_WORK // len(screen.log.intervals), _FEWEST, _MOST))
    if "hidden_wear" in candidates.choices:
        # It decides what a longer interval costs, so each structure is tried with it and without.
        leaders = {wear_of(screened.model): screened.model for screened in reversed(near)}
        wears = list(dict.fromkeys(wear_of(screened.model) for screened in near))[:room]
        screen.best_of(
            candidates.with_hidden_wear(leaders[wear], on) for wear in wears for on in (False, True)
        )
        near = [s for s in screen.ranked if s.evidence > best.evidence - _WINDOW]
    while True:  # those that would have a place if they are sound are vetted side by side
        chosen = _one_of_each([s for s in near if not objections.get(s.model)])[:room]
        if not (unknown := [screened for screened in chosen if screened.model not in objections]):
            break
        objections.update(in_threads(vetted, unknown))
    near = [s for s in near if s.evidence > best.evidence - CLEAR]  # what is not ruled out
    for feature in _features(candidates):
        for side in (True, False):
            if not any(bool(feature(screened.model)) == side for screened in chosen):
                others = (s for s in near if bool(feature(s.model)) == side and is_sound(s))
                chosen += [other] if (other := next(others, None)) else []
    return chosen, {s.model: objections[s.model] for s in screen.ranked if objections.get(s.model)}


def _finalists(whole: Screen) -> list[Screened]:
    """Keep the best model, and the best that differs from it about hidden wear.

    So large a log pins down any other term, but still says nothing of longer intervals.
    """
    best, *others = (screened for screened in whole.ranked if screened.mode is not None)
    others.sort(key=lambda other: _structure_of(other)[1] == _structure_of(best)[1])
    return [best, *[other for other in others if other.evidence > best.evidence - _WINDOW][:1]]


def _chosen_on_a_sample(sample: EventLog, log: EventLog) -> tuple[str, ...]:
    return (
        f"The log is so large that the models were chosen on {sample.n_units:,} random units, and "
        f"then fitted to all {log.n_units:,}. An effect too slight to show in those is left out.",
    ) * (sample is not log)


def _odds(contenders: list[Screened], screen: Screen, objections: Collection[Model]) -> list[float]:
    """Share the belief by evidence, so that hidden wear keeps the share that it has over all.

    Only some models are sampled, and which of them find room must not decide that share.
    """
    best = max(screened.evidence for screened in contenders)

    def odds(screened: Screened) -> float:
        return math.exp(_TEMPERING * min(screened.evidence - best, 0))

    leaders = {_structure_of(s): s for s in reversed(screen.ranked) if s.model not in objections}
    paired = [s for (wear, on), s in leaders.items() if (wear, not on) in leaders]
    factors = {}
    for side in (False, True):
        whole, sampled = (
            sum(odds(s) for s in some if _structure_of(s)[1] == side)
            for some in (paired, contenders)
        )
        factors[side] = whole / sampled if whole and sampled else 1.0
    factors[True] *= _ODDS_OF_HIDDEN_WEAR
    return [odds(screened) * factors[_structure_of(screened)[1]] for screened in contenders]


def _yearly_scatter(screen: Screen, best: Screened) -> float:
    """By what share the fleet's years stray from the model; 0 if chance explains that."""
    log = screen.log
    if not (log.dated and log.time_unit in SECONDS and log.n_units > 1):
        return 0.0
    fit = screen.rough_fit(best, 1, widening=0.0)
    structure, intervals = fit.structure, fit.structure.intervals
    try:
        years = calendar_of(log, True).periods(intervals)
    except InputError:  # centuries of them
        return 0.0
    rows, pools = np.arange(len(intervals)), structure.pools(fit.draws)
    areas = structure.likelihood.evaluate("cumulative_intensity", pools, rows, intervals.width)[0]
    seen, expected = (np.bincount(years, x * intervals.scored) for x in (intervals.failed, areas))
    seen, expected = seen[expected >= 5], expected[expected >= 5]
    spread = ((seen - expected) ** 2 / expected).sum()
    if len(seen) <= 2 or stats.chi2.sf(spread, len(seen) - 1) >= _SWING_BY_CHANCE:
        return 0.0
    return math.sqrt(spread / expected.sum())


def _unknown_ages(log: EventLog) -> tuple[str, ...]:
    units = log.units
    unknown = int((units["age"].isna() & units["opened_by"].isin(["CM", "PM"])).sum())
    return (
        f"The log does not say how old {plural(unknown, 'unit')} were at their first record, so "
        "they are taken as new then. If they were not, wear is misjudged: give read_log their "
        "install dates or ages, or compare models that have an initial_age.",
    ) * (unknown > 0)


def auto_fit(
    log: EventLog,
    *,
    priors: Mapping[str, Any] | None = None,
    covariates: Sequence[str] = (),
    by_pm_type: bool = False,
    max_refits: int | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **fit_options: Any,
) -> Any:
    """Try the papers' models together with the terms that real fleets need, and weigh the best.

    Many combinations are screened by their approximate evidence. Those near the best are sampled
    and weighed by cross-validation, as in `compare`. A model that explodes, or that cannot
    reproduce the log, keeps a row with the reason and gets no weight.

    Parameters
    ----------
    log : EventLog
    priors : mapping, optional
        Each goes to the models that have that parameter: a number or a PreliZ distribution.
    covariates : sequence of str, optional
        As for `Model`.
    by_pm_type : bool
        Give each of the log's types of PM its own parameters.
    max_refits, executor, random_seed, progressbar, **fit_options
        As for `compare`. The default is ``method="laplace"``, which here is adaptive importance
        sampling with NUTS to fall back on. From 100 failures on, there is no refit by default.

    Returns
    -------
    Ranking or ModeFit
        A ranking's ``signs`` say in words what the log shows. For a log with failure modes,
        ``result[mode]`` is each mode's ranking, with an effect for each task; a prior may then
        name its mode, as in ``"wear::shape"``.

    References
    ----------
    Vehtari, A. et al. (2017). Practical Bayesian model evaluation using leave-one-out
    cross-validation and WAIC. Statistics and Computing 27(5), 1413–1432.

    Vehtari, A. et al. (2024). Pareto smoothed importance sampling. Journal of Machine Learning
    Research 25(72).

    Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018). Using stacking to average Bayesian
    predictive distributions. Bayesian Analysis 13(3), 917–1007.

    Examples
    --------
    The result goes wherever a fit does, and stands for the weighted average of its models. Seven
    failures cannot single out one of them:

    >>> ranking = bpm.auto_fit(log, max_refits=0, draws=250, random_seed=1, progressbar=False)
    >>> bool(ranking.table["weight"].max() < 0.9)
    True
    """
    if not isinstance(log, EventLog):
        raise InputError(f"auto_fit takes a log, not {type(log).__name__}. Use read_log first.")
    if not isinstance(priors, Mapping | None):
        raise InputError("priors must map names to priors, as in {'rho_pm': preliz.Beta(4, 2)}.")
    check_fit_options(fit_options)
    check_budget(max_refits)
    if log.exposure == 0:
        raise InputError("The log has no time under observation, so there is nothing to fit.")
    if log.modes:
        options = {"covariates": covariates, "max_refits": max_refits, "executor": executor}
        shared = options | {"progressbar": progressbar} | fit_options
        return auto_fit_by_mode(auto_fit, log, priors or {}, by_pm_type, random_seed, shared)
    seed, beliefs = resolve_seed(random_seed), {n: as_prior(b) for n, b in (priors or {}).items()}
    candidates = Candidates(log, beliefs, covariates, by_pm_type)
    screen = Screen(sample_of_units(log, seed), seed)
    with status("Screening models", progressbar):
        candidates.explore(screen)
    if unused := beliefs.keys() - {name for s in screen.ranked for name in s.model.priors}:
        valid = dict.fromkeys(name for screened in screen.ranked for name in screened.values)
        raise InputError(
            f"No model has {', '.join(sorted(unused))}. Valid names: {', '.join(valid)}."
        )

    with status("Trying the best on simulated logs", progressbar):
        contenders, objections = _contenders(candidates, screen)
    whole = screen
    if screen.log is not log:
        whole = screen.on_whole(log, contenders)
        contenders = _finalists(whole)
    models = [screened.model for screened in contenders]
    if scatter := _yearly_scatter(whole, contenders[0]):
        # A larger swing would stand in for a lasting change, or get round the other priors.
        swing_sd = declared_prior(KINDS["swing_sd"]).truncated(0, _MOST_SWING * scatter)
        models = [model.replace(swing=True).with_priors(swing_sd=swing_sd) for model in models]
    odds = _odds(contenders, whole, objections)
    leads: dict[ModelSpec, Lead] = {
        model: Lead(own, screened.values)
        for model, own, screened in zip(models, odds, contenders, strict=True)
    }
    draws = fit_options.get("draws", 1000)
    if log.n_cm >= _SMALL_LOG:
        fit_options, max_refits = _SAMPLER | fit_options, max_refits or 0
    else:
        draws *= fit_options.get("chains", 4)
        fit_options = {"method": "laplace", "lengthen": not fit_options} | fit_options
    fit_options = fit_options | {"adaptive_draws": draws}
    ranking = rank(log, models, "auto", max_refits, seed, fit_options, executor, progressbar, leads)
    rows = {
        model.label: EMPTY_ROW | description(model) | {"by": ranking.by, "objection": reason}
        for model, reason in objections.items()
    }
    table = (
        pd.concat([ranking.table, pd.DataFrame.from_dict(rows, orient="index")])
        if rows
        else ranking.table
    )
    ranking = replace(
        ranking,
        table=table.rename_axis(ranking.table.index.name),
        signs=signs(ranking.components, screen.ranked, log),
        doubts=_unknown_ages(log) + _chosen_on_a_sample(screen.log, log),
    )
    for message in ranking.warnings:
        warn(message)
    return ranking
