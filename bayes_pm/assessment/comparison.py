"""Fit many models to one log, and rank them by how well they predict it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_pm.assessment.averaging import (
    labelled,
    mixture,
    model_of,
    refuse_other_events,
    refuse_other_logs,
    stack,
)
from bayes_pm.assessment.beyond import beyond_the_standard_set
from bayes_pm.assessment.loo import (
    CrossValidation,
    check_budget,
    cross_validate,
    scored_log,
    standard_error,
)
from bayes_pm.assessment.pointwise import resolve_by
from bayes_pm.assessment.ranking import SMALL_DIFFERENCE, Ranking
from bayes_pm.assessment.refits import LONG_LOG_SAMPLER, NEARLY_NORMAL
from bayes_pm.assessment.standard import standard_models
from bayes_pm.errors import InputError, warn
from bayes_pm.events.log import EventLog
from bayes_pm.inference.fits.batch import check_fit_options, packed
from bayes_pm.inference.fits.fit import Fit
from bayes_pm.inference.fits.fitting import fit_model
from bayes_pm.inference.log_posterior import LARGE_LOG, LogPosterior
from bayes_pm.inference.mle.estimate import find_maximum
from bayes_pm.inference.mle.search import Search
from bayes_pm.inference.model import Model
from bayes_pm.inference.samplers.diagnostics import MAX_RHAT
from bayes_pm.inference.samplers.shortfall import STRANDED
from bayes_pm.inference.spec.model_spec import ModelSpec
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.parallel import Seed, child_seed, resolve_seed, run_tasks, serial_linear_algebra

_MAX_DIVERGING = 0.01
# The table's columns, with what stands in them for a model that failed.
EMPTY_ROW = {
    **dict.fromkeys(("baseline", "cm", "pm", "by"), ""),
    **dict.fromkeys(("elpd_loo", "se", "elpd_diff", "se_diff"), np.nan),
    **{"tied": False, "weight": 0.0, "p_loo": np.nan, "elpd_waic": np.nan, "waic_warning": False},
    **{"aicc": np.nan, "aicc_note": "", "pareto_k": np.nan, "refits": 0, "unreliable": 0},
    **{"r_hat": np.nan, "ess_bulk": np.nan, "divergences": 0, "sampler_ok": False},
    **{"same_as": "", "failure": "", "objection": ""},
}


class Lead(NamedTuple):
    """What screening found of a model: its odds against the others, and its posterior's mode."""

    odds: float
    values: Mapping[str, float]


class _Task(NamedTuple):
    candidate: Model | Fit
    log: EventLog
    by: str
    max_refits: int | None
    seed: int
    fit_options: dict[str, Any]
    lead: Lead | None


class _Scored(NamedTuple):
    fit: Fit | None  # None if the caller has it already
    score: CrossValidation
    row: dict[str, Any]


def _aicc(fit: Fit, search: Search | None) -> dict[str, Any]:
    if fit.structure.latents:
        return {"aicc_note": "The model has latent values."}
    try:
        mle = find_maximum(fit.structure, {}, 0, search)
    except InputError as error:
        return {"aicc_note": str(error)}
    if mle.unbounded:
        return {"aicc_note": f"The likelihood has no peak in {', '.join(mle.unbounded)}."}
    return {"aicc": mle.aicc, "aicc_note": "Too few events." if np.isnan(mle.aicc) else ""}


def _health(fit: Fit) -> dict[str, Any]:
    summary = fit.summary()
    r_hat = summary["r_hat"].max(skipna=False)
    mixed = fit.method != "nuts" or summary.empty or r_hat <= MAX_RHAT
    stranded = any(warning.startswith(STRANDED) for warning in fit.warnings)
    return {
        "r_hat": r_hat,
        "ess_bulk": fit.settings.get("ess", summary["ess_bulk"].min()),
        "divergences": fit.divergences,
        "sampler_ok": bool(
            mixed and not stranded and fit.divergences < _MAX_DIVERGING * fit.n_draws
        ),
    }


def _sampler_defaults(structure: Structure, log: EventLog) -> dict[str, Any]:
    """Spare the models what they do not need: on a long log, a full run of NUTS each."""
    if log.n_cm < NEARLY_NORMAL:  # with a few scalars, chains start at the mode
        return {} if structure.latents else {"tune": 200}
    return {"chains": 2, "target_accept": 0.9} | (
        {"method": "nuts"} if structure.latents else LONG_LOG_SAMPLER
    )


def _score(task: _Task) -> _Scored:
    candidate, search = task.candidate, None
    if isinstance(candidate, Fit):
        fit = replace(candidate)  # the caller's fit should not keep what is cached here
    else:
        structure = Structure(candidate, task.log)
        search = Search.of(LogPosterior(structure), near=task.lead.values if task.lead else None)
        # Among so many models, one often misses the R-hat limit narrowly.
        options = _sampler_defaults(structure, task.log) | {"lengthen": not task.fit_options}
        options |= task.fit_options
        fit = fit_model(candidate, task.log, random_seed=task.seed, search=search, **options)
    score = cross_validate(fit, task.by, task.max_refits, fit.random_seed)
    if not np.isfinite(score.elpd_loo):
        raise InputError("It gives some held-out part of the log no chance at all.")
    names = ("elpd_loo", "se", "p_loo", "elpd_waic", "waic_warning", "refits", "unreliable")
    row = {name: getattr(score, name) for name in names} | _aicc(fit, search) | _health(fit)
    row["pareto_k"] = score.pointwise["pareto_k"].max()
    return _Scored(None if isinstance(candidate, Fit) else packed(fit), score, row)


def _read(models: Any) -> Any:
    """Replace each name of a definition by its model."""
    if isinstance(models, Mapping):
        return dict(zip(models, _read(models.values()), strict=True))
    if isinstance(models, str) or not isinstance(models, Iterable):
        return models
    return [Model.from_toml(item) if isinstance(item, str) else item for item in models]


def description(model: ModelSpec) -> dict[str, str]:
    return {"baseline": str(model.baseline), "cm": str(model.cm), "pm": model.pm_label}


def _against_leader(elpd: np.ndarray, leader: np.ndarray) -> dict[str, Any]:
    difference, error = float((elpd - leader).sum()), standard_error(elpd - leader)
    reach = max(special.stdtrit(len(elpd) - 1, 0.975), 2.0) * error
    clear = -difference > SMALL_DIFFERENCE and -difference > reach
    return {"elpd_diff": difference, "se_diff": error, "tied": not clear}


@serial_linear_algebra()
def rank(
    log: EventLog,
    models: Iterable[Model | Fit] | Mapping[str, Model | Fit],
    by: str,
    max_refits: int | None,
    seed: int,
    fit_options: dict[str, Any],
    executor: Executor | None,
    progressbar: bool,
    leads: Mapping[ModelSpec, Lead] | None = None,
) -> Ranking:
    """Do the work of `compare`, with the warnings kept in the result but not issued."""
    by, leads = resolve_by(log, by), leads or {}
    candidates = labelled(models, (Model, Fit))
    ready = {label: fit for label, fit in candidates.items() if isinstance(fit, Fit)}
    for fit in ready.values():
        scored_log(fit)
    refuse_other_logs(log, ready)
    refuse_other_events(log, [model_of(candidate) for candidate in candidates.values()])

    tasks = [
        _Task(
            candidate,
            log,
            by,
            max_refits,
            child_seed(seed, k),
            fit_options,
            leads.get(model_of(candidate)),
        )
        for k, candidate in enumerate(candidates.values())
    ]
    outcomes = run_tasks(
        _score,
        tasks,
        executor=executor,
        description="Comparing",
        progressbar=progressbar,
        overlap=len(log.intervals) < LARGE_LOG,
    )
    rows, fits, scores = {}, {}, {}
    for label, outcome in zip(candidates, sorted(outcomes, key=lambda o: o.index), strict=True):
        model = model_of(candidates[label])
        rows[label] = EMPTY_ROW | description(model) | {"by": by, "failure": outcome.error or ""}
        if outcome.error is None:
            fit, scores[label], row = outcome.value
            fits[label] = ready[label] if fit is None else replace(fit, log=log)
            rows[label] |= row
    if not fits:
        label, row = next(iter(rows.items()))
        raise InputError(f"No model could be fitted. {label}: {row['failure']}")

    elpd = {label: score.pointwise["elpd_loo"].to_numpy() for label, score in scores.items()}
    order = sorted(scores, key=lambda label: -scores[label].elpd_loo)
    stacked = stack(fits, elpd, {model: lead.odds for model, lead in leads.items()})
    for label in order:
        rows[label] |= _against_leader(elpd[label], elpd[order[0]]) | stacked.loc[label].to_dict()
    labels = [*order, *(label for label in rows if label not in fits)]
    return Ranking(
        log,
        pd.DataFrame([rows[label] for label in labels], index=pd.Index(labels, name="model")),
        by,
        {label: fits[label] for label in order},
        {label: scores[label] for label in order},
        mixture(fits, stacked["weight"].to_dict()),
        seed,
    )


def compare(
    log: EventLog,
    models: Iterable[Model | Fit | str] | Mapping[str, Model | Fit | str] | None = None,
    *,
    by: str = "auto",
    max_refits: int | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **fit_options: Any,
) -> Ranking:
    """Rank models by cross-validation, with WAIC and AICc beside it, and weigh them by stacking.

    A model that fails keeps its row, with the reason.

    Parameters
    ----------
    log : EventLog
    models : iterable or mapping of Model, Fit or str, optional
        By default, `standard_models`, with a warning if the log shows what they cannot hold.
        A mapping's keys name the rows. Fits must be of this log.
        A string names a definition, as for `Model.from_toml`.
    by : {"auto", "unit", "interval", "future"}
    max_refits : int, optional
        What to hold out, and how often each model may be refitted, as for `loo`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the models. The results do not depend on it.
    random_seed : int, optional
    progressbar : bool
    **fit_options
        ``draws``, ``chains``, ``tune``, ``target_accept`` and ``method``, as for `Model.fit`.
        ``tune`` defaults to 200 for a model with no latent values. From 500 failures on, the
        defaults are ``method="laplace"`` and, where that hands over to NUTS, two chains of short
        trajectories at ``target_accept=0.9``.

    Returns
    -------
    Ranking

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
    Does PM do anything? A mapping names the rows, and a fit that you have is not made again:

    >>> models = {"PM helps": fit, "PM does nothing": bpm.Model(pm="minimal")}
    >>> ranking = bpm.compare(log, models, max_refits=0, random_seed=1, progressbar=False)
    >>> sorted(ranking.table.index)
    ['PM does nothing', 'PM helps']

    The table is in order of merit, and ``ranking.verdict`` says whether the lead is clear.
    """
    if not isinstance(log, EventLog):
        raise InputError(
            f"compare takes a log first, not {type(log).__name__}: compare(log, models). Use "
            "read_log to make one."
        )
    check_fit_options(fit_options)
    check_budget(max_refits)
    seed, standard = resolve_seed(random_seed), models is None
    chosen = standard_models(log) if standard else _read(models)
    ranking = rank(log, chosen, by, max_refits, seed, fit_options, executor, progressbar)
    if standard:
        ranking = replace(ranking, doubts=beyond_the_standard_set(ranking))
    for message in ranking.warnings:
        warn(message)
    return ranking
