"""From a log, a fit or a study to a report."""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from rich.console import Console
from rich.progress import track

from bayes_pm.arguments import check_counts, check_positive
from bayes_pm.assessment.auto_fit import auto_fit
from bayes_pm.assessment.by_mode import compare_by_mode
from bayes_pm.assessment.comparison import compare
from bayes_pm.assessment.ranking import Ranking
from bayes_pm.assessment.standard import standard_models
from bayes_pm.decisions.advice.judgement import Thresholds
from bayes_pm.decisions.advice.verdict import CANNOT_TELL
from bayes_pm.decisions.policies import Policy
from bayes_pm.decisions.pricing.beliefs import Belief, check_belief, sole_part
from bayes_pm.decisions.pricing.costs import Costs
from bayes_pm.decisions.pricing.objective import Objective
from bayes_pm.decisions.sensitivity.files import Findings
from bayes_pm.errors import InputError, silenced
from bayes_pm.events.log import EventLog
from bayes_pm.events.modes import check_modes
from bayes_pm.inference.by_mode.files import read_definition
from bayes_pm.inference.by_mode.fit import ModeFit
from bayes_pm.inference.by_mode.model import ByMode
from bayes_pm.inference.fits.fit import Fit
from bayes_pm.inference.model import Model
from bayes_pm.parallel import Seed, resolve_seed, serial_linear_algebra, status
from bayes_pm.reporting import advice_sections, sections
from bayes_pm.reporting.analysis import Analysis
from bayes_pm.reporting.document import Block, Report, Text
from bayes_pm.reporting.findings import Writers, of_findings
from bayes_pm.reporting.first_page import first_page, without_remedies
from bayes_pm.reporting.mode_analysis import ModeAnalysis
from bayes_pm.reporting.mode_sections import of_modes
from bayes_pm.threads import in_threads, taking_turns_quickly

type Candidate = Model | ByMode | Fit | str


def _written(
    writers: Writers, brief: Callable[[str], str], progressbar: bool
) -> dict[str, list[Block]]:
    """Write each section. One that cannot be finished says why, and the others go on."""
    written: dict[str, list[Block]] = {heading: [] for heading in writers}
    steps = track(
        list(writers.items())[::-1],  # the first rests on all the rest
        "Writing",
        console=Console(stderr=True),
        transient=True,
        disable=not progressbar,
    )
    for heading, write in steps:
        try:
            for block in write():
                if isinstance(block, Text):
                    block = replace(block, lines=[brief(line) for line in block.lines])
                written[heading].append(block)
        except InputError as error:
            written[heading].append(Text([f"This could not be done: {error}"]))
    return {heading: blocks for heading, blocks in written.items() if blocks}


def _written_on_all_cores(
    analysis: Analysis, writers: Writers, progressbar: bool
) -> dict[str, list[Block]]:
    """Write on this thread, since Matplotlib is not safe on several, while others work ahead."""

    def write() -> dict[str, list[Block]]:
        with status("Choosing a policy", progressbar):
            _ = analysis.decision  # its failure is the whole report's
        return _written(writers, analysis.brief, progressbar)

    def begin(part: Callable[[], object]) -> None:
        with suppress(InputError):  # its section will say why
            part()

    jobs: list[Callable[[], Any]] = [write, *(partial(begin, part) for part in analysis.ahead())]
    with taking_turns_quickly():
        return in_threads(operator.call, jobs)[0]


def _of_analysis(analysis: Analysis, call: str | None) -> tuple[Writers, Callable[[], Any]]:
    log = analysis.log

    def wants_trial() -> bool:
        return analysis.verdict.action == CANNOT_TELL

    writers: Writers = {
        "Recommendation": lambda: first_page(analysis),
        "Least expected cost": lambda: advice_sections.grounds(analysis),
        "What a PM does": lambda: advice_sections.pm_effect(analysis),
        "Audit": lambda: advice_sections.audit(analysis),
        "Trial": lambda: advice_sections.trial(analysis) if wants_trial() else (),
        "Data": lambda: sections.data(log),  # type: ignore[arg-type]
        "Models": lambda: sections.models(analysis),
        "Quality of CM and PM": lambda: sections.quality(analysis),
        "Fitted intensity": lambda: sections.intensity(analysis),
        "Cost": lambda: sections.cost(analysis.decision),
        "Outlook": lambda: sections.outlook(analysis),
        "Priors": lambda: sections.priors({n: fit for n, (_, fit) in analysis.fits.items()}),
        "Diagnostics": lambda: sections.diagnostics(analysis),
        "Checks": lambda: sections.checks(analysis),
        "Sensitivity": lambda: sections.robustness(analysis),
        "Methods": lambda: sections.methods(analysis.decision, analysis.seed, call),
    }
    if log is None:
        for heading in ("Data", "Fitted intensity", "Outlook", "Checks"):
            del writers[heading]
    if log is None or not log.n_pm:
        del writers["What a PM does"]
    if not analysis.audited or analysis.leader.method == "prior":
        del writers["Audit"]

    def results() -> dict[str, Any]:
        parts: tuple[str, ...] = (
            "decision",
            "quality",
            "checks",
            "forecast",
            "by_model",
            "by_cost",
        )
        parts += ("verdict", "pm_effect", "audit", "trial")
        belief = "ranking" if isinstance(analysis.belief, Ranking) else "fit"
        return {belief: analysis.belief} | {
            n: vars(analysis)[n] for n in parts if n in vars(analysis)
        }

    return writers, results


def learnt(log: EventLog, models: Any, standard: bool, seed: int, **running: Any) -> Belief:
    """Fit and weigh models on a log, mode by mode if it has modes. By default, choose them."""
    if models is None and not standard:
        return auto_fit(log, random_seed=seed, **running)
    if isinstance(models, ByMode):
        models = [models]
    if not log.modes:
        listed = models.values() if isinstance(models, Mapping) else models
        if isinstance(listed, Collection) and any(isinstance(x, ByMode) for x in listed):
            check_modes(log)
        return compare(log, models, random_seed=seed, **running)
    if not (models is None or callable(models)):
        if isinstance(models, str) or not isinstance(models, Iterable):
            raise InputError("Give models as a list, or as a mapping from names to them.")
        listed = models.values() if isinstance(models, Mapping) else models
        models = [read_definition(ByMode, Model, x) if isinstance(x, str) else x for x in listed]
        if not models or not all(isinstance(model, Model | ByMode) for model in models):
            raise InputError(
                "For a log with modes, each of the models must be a Model or a ByMode."
            )
    return compare_by_mode(compare, log, models or standard_models, seed, **running)


def report(
    source: Any,
    costs: Costs | None = None,
    *,
    policy: Policy | None = None,
    models: Iterable[Candidate] | Mapping[str, Candidate] | ByMode | None = None,
    standard: bool = False,
    horizon: float | None = None,
    discount: float = 0.0,
    min_saving: float = 0.05,
    min_probability: float = 0.9,
    fleet_size: int | None = None,
    remaining_life: float | None = None,
    audit: bool = True,
    title: str | None = None,
    command: str | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Report:
    """Choose models and a policy, check and test it, and write all that up.

    Warnings go into the report instead of being issued.

    Parameters
    ----------
    source : EventLog, Fit, Average, Ranking, ModeFit, or the result of `sensitivity.run_file`
        With a log, `auto_fit` chooses the models, and the recommendation is from their average.
        With several failure modes, the verdict is from `review_tasks`, with no audit and no trial.
    costs : Costs
        Not needed for a sensitivity study, which has its own.
    policy : Policy, optional
        By default `PeriodicReplacement` if replacement has a cost, and else `Periodic`; among
        several modes and tasks, `Tasks`.
    models : iterable or mapping of Model or ByMode, optional
        What to compare on a log instead: mode by mode, if it has modes.
    standard : bool
        Compare the papers' 28 models instead.
    horizon, discount
        As for `evaluate`. If the default policy has no long-run rate, the horizon is the longest
        life in the log, and the report says so.
    min_saving, min_probability : float
        A change is advised only if it is expected to save this share of today's cost, and is this
        likely to save something.
    fleet_size : int, optional
        For the fleet's costs, and for a trial. By default, the log's units in service.
    remaining_life : float, optional
        How long the fleet has left to gain from a trial. By default the horizon, or else the
        longest life in the log.
    audit : bool
        Test the advice by a backtest, by PM on random dates, and with each term on and off.
        Without that, a model that fails its checks can support no change.
    title : str, optional
    command : str, optional
        How the report was made, to be quoted in its methods.
    executor, random_seed, progressbar
        As for `compare`.

    Returns
    -------
    Report
        Its ``results["verdict"]`` says whether to change, keep today's practice, or run a trial.

    Examples
    --------
    To be quick, this reports on one model and two intervals, with no audit. For a real decision,
    call ``bpm.report(log, costs)``.

    >>> policy = bpm.policies.Periodic([100, 200])
    >>> report = bpm.report(
    ...     fit, costs, policy=policy, horizon=600, audit=False, random_seed=1, progressbar=False
    ... )
    >>> report.results["verdict"].action
    'keep'
    >>> _ = report.save("report.html")
    """
    if (models is not None or standard) and not isinstance(source, EventLog):
        raise InputError("models is for a log, as is standard. This source has its models already.")
    if models is not None and standard:
        raise InputError("Give models or ask for the standard ones, not both.")
    written = None
    with silenced(), serial_linear_algebra():  # the report prints the warnings
        if isinstance(source, Findings):
            if costs or policy or horizon or discount:
                raise InputError("A study has its own costs, policy and horizon. Leave them out.")
            title, (writers, results) = title or source.title, of_findings(source, command)
        else:
            if not isinstance(costs, Costs):
                raise InputError("A report needs costs, as in Costs(cm=20, pm=10, replace=100).")
            objective, seed = (
                Objective(horizon=horizon, discount=discount),
                resolve_seed(random_seed),
            )
            thresholds = Thresholds(min_saving, min_probability)
            if fleet_size is not None:
                check_counts(fleet_size=fleet_size)
            if remaining_life is not None:
                check_positive("remaining_life", remaining_life)
            if isinstance(source, EventLog):
                costs.check_names(source.modes, source.pm_types if source.modes else ())
                running = {"executor": executor, "progressbar": progressbar}
                source = learnt(source, models, standard, seed, **running)
            check_belief(source)
            belief, mode = sole_part(source)
            question = policy, objective, seed, thresholds, fleet_size
            if isinstance(belief, ModeFit):
                writers, results = of_modes(ModeAnalysis(belief, costs, *question), command)
            else:
                costs = costs if mode is None else costs.of_mode(mode)
                analysis = Analysis(belief, costs, *question, remaining_life, audit)
                writers, results = _of_analysis(analysis, command)
                written = _written_on_all_cores(analysis, writers, progressbar)
        written = written or _written(writers, str, progressbar)
    log = source.fit.log if isinstance(source, Findings) else source.log
    if log is not None and log.account.doubts:
        doubts = Text(without_remedies(log.account.doubts), "doubts")  # those are under Data
        next(iter(written.values())).insert(0, doubts)
    return Report(title or "Maintenance report", written, results())
