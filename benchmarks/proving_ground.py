"""The true regret of the default report's advice, on simulated fleets mostly outside our models.

Each log comes from `fleets.py`, which also prices the advised policy and the best one. Regret is
how much more the first costs than the second. The verdict is held against the logged practice.

    python benchmarks/proving_ground.py --workers 2
"""

import argparse
import math
import os
import re
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import fleets
import numpy as np
import pandas as pd

import bayes_pm as bpm
from bayes_pm.decisions.pricing.objective import Objective
from bayes_pm.reporting.analysis import Analysis

COSTS = bpm.Costs(cm=fleets.FAILURE_COST, pm=fleets.PM_COST)
TOLERABLE_REGRET, LARGE_SAVING = 0.2, 0.15
REVEALABLE, UNREVEALABLE, FILES = "Revealable kinds", "Unrevealable kinds", "Files"


@dataclass(frozen=True)
class Trial:
    name: str
    seed: int
    group: str
    source: pd.DataFrame | Path
    machine: fleets.Machine | None  # None where the truth is not known


@dataclass(frozen=True)
class Advice:
    seconds: float
    interval: float = math.nan
    cost: float = math.nan
    cost_interval: tuple[float, float] = (math.nan, math.nan)
    action: str = ""
    today: float = math.nan
    adopted: float = math.nan
    reason: str = ""
    error: str | None = None


@dataclass(frozen=True)
class Score:
    """The defaults are the score of a log that got no advice."""

    true_cost: float = math.nan
    regret: float = math.inf
    held: bool = False
    changed: bool = False
    saved: float = 0.0  # truly, by the verdict, as a share of today's cost
    could_save: float = math.nan


def advise(source, seed, standard):
    """The decision and the verdict that `report` makes, without the rest of its page."""
    started = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bpm.BayesPMWarning)
            learn = bpm.compare if standard else bpm.auto_fit
            belief = learn(bpm.read_log(source), random_seed=seed, progressbar=False)
            analysis = Analysis(belief, COSTS, None, Objective(horizon=fleets.HORIZON), seed)
            decision, verdict = analysis.decision, analysis.verdict
    except Exception as error:  # whatever the cause, the user is left with no advice
        return Advice(time.perf_counter() - started, error=f"{type(error).__name__}: {error}")
    return Advice(
        time.perf_counter() - started,
        decision.policy.interval,
        decision.cost_rate,
        decision.cost_interval,
        verdict.action,
        verdict.today.interval,
        verdict.policy.interval,
        verdict.reason,
    )


def advised(trials, standard, workers):
    """Yield each trial with its advice, as it finishes."""
    if workers == 1:
        for trial in trials:
            yield trial, advise(trial.source, trial.seed, standard)
        return
    os.environ["BAYES_PM_THREADS"] = "1"  # the workers inherit it
    pool = ProcessPoolExecutor(workers, mp_context=get_context("spawn"))
    try:
        futures = {pool.submit(advise, t.source, t.seed, standard): t for t in trials}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def score(machine, advice):
    if advice.error:
        return Score()
    cost = fleets.true_cost(machine, advice.interval)
    regret = max(cost / fleets.true_best(machine)[1] - 1, 0)  # below zero it is only noise
    low, high = advice.cost_interval
    today, adopted = (fleets.true_cost(machine, x) for x in (advice.today, advice.adopted))
    savings = 1 - adopted / today, 1 - fleets.true_best(machine)[1] / today
    return Score(cost, regret, low <= cost <= high, advice.action == "change", *savings)


def row(*cells):
    return "| " + " | ".join(" ".join(str(c).replace("|", "/").split()) for c in cells) + " |"


def header(*names):
    return row(*names) + "\n" + "|---" * len(names) + "|"


def trial_row(trial, advice, result):
    if advice.error:
        claim = f"Failed. {advice.error}", ""
    else:
        low, high = advice.cost_interval
        claim = fleets.in_words(advice.interval), f"{advice.cost:.4f} ({low:.4f} to {high:.4f})"
    if result is None:
        truth = "unknown", "", "", ""
    else:
        best, best_cost = fleets.true_best(trial.machine)
        truth = (
            "" if advice.error else f"{result.true_cost:.4f}",
            f"{fleets.in_words(best)} at {best_cost:.4f}",
            "miss" if advice.error else f"{result.regret:.1%}",
            "yes" if result.held else "no",
        )
    verdict = f"{advice.action}: {advice.reason}"
    if advice.action == "change":
        verdict = (
            f"change, from {fleets.in_words(advice.today)} to {fleets.in_words(advice.adopted)}"
        )
    saved = "" if result is None else f"{result.saved:.0%} of {result.could_save:.0%}"
    return row(trial.name, trial.seed, *claim, *truth, verdict, saved, f"{advice.seconds:.0f}")


def summary_row(group, scores):
    regrets = np.array([result.regret for result in scores])
    answered = regrets[np.isfinite(regrets)]
    changed = [result for result in scores if result.changed]
    worthwhile = [result for result in scores if result.could_save >= LARGE_SAVING]
    ninetieth = np.quantile(regrets, 0.9, method="inverted_cdf")
    return row(
        group,
        len(scores),
        len(scores) - len(answered),
        f"{answered.mean():.1%}" if len(answered) else "none",
        f"{ninetieth:.1%}" if np.isfinite(ninetieth) else "miss",
        f"{np.mean(regrets <= TOLERABLE_REGRET):.0%}",
        f"{np.mean([result.held for result in scores]):.0%}",
        f"{sum(result.saved < 0 for result in changed)} of {len(changed)}",
        f"{sum(result.changed for result in worthwhile)} of {len(worthwhile)}",
    )


def chosen_trials(only, seeds, cases):
    trials = [
        Trial(
            kind.name,
            seed,
            REVEALABLE if kind.revealable else UNREVEALABLE,
            pd.DataFrame(kind.log(seed)),
            kind.machine,
        )
        for seed in seeds  # outermost, so that a run cut short has seen every kind
        for kind in fleets.KINDS
        if only.search(kind.name)
    ]
    files = [
        Trial(path.stem, seeds[0], FILES, path, fleets.RECONSTRUCTED.get(path.name))
        for path in cases
    ]
    return files + trials


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="", metavar="REGEX", help="the kinds, by name")
    parser.add_argument("--seeds", type=int, default=5, help="logs of each kind")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=1, help="processes, of one thread each")
    parser.add_argument("--standard", action="store_true", help="the papers' 28 models alone")
    parser.add_argument("--cases", type=Path, metavar="FOLDER", help="add its simulated_*.csv")
    options = parser.parse_args()
    if min(options.seeds, options.workers) < 1 or options.first_seed < 0:
        parser.error("--seeds and --workers must be at least 1, and --first-seed at least 0")
    try:
        only = re.compile(options.only)
    except re.error as error:
        parser.error(f"--only is no regular expression: {error}")
    cases = sorted(options.cases.glob("simulated_*.csv")) if options.cases else []
    if options.cases and not cases:
        parser.error(f"{options.cases} holds no simulated_*.csv")
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    trials = chosen_trials(only, seeds, cases)
    if not trials:
        parser.error(f"--only matches none of {', '.join(kind.name for kind in fleets.KINDS)}")

    method = "the 28 standard models" if options.standard else "`auto_fit`"
    print(f"Simulated fleets, advised by {method}. Intervals are in days and costs per day.\n")
    claims = "Advised interval", "Claimed cost (90%)"
    print(
        header(
            "Kind",
            "Seed",
            *claims,
            "True cost",
            "True best",
            "Regret",
            "Held",
            "Verdict",
            "Truly saved",
            "Seconds",
        )
    )
    scores = {REVEALABLE: [], UNREVEALABLE: [], FILES: []}
    for trial, advice in advised(trials, options.standard, options.workers):
        result = score(trial.machine, advice) if trial.machine else None
        if result:
            scores[trial.group].append(result)
        print(trial_row(trial, advice, result), flush=True)

    regrets = "Mean regret", "90th percentile", f"At most {TOLERABLE_REGRET:.0%}"
    print(
        "\n"
        + header(
            "Group",
            "Logs",
            "Failed",
            *regrets,
            "Coverage",
            "Changes that lose",
            f"Changed, where {LARGE_SAVING:.0%} could be saved",
        )
    )
    for group, results in scores.items():
        if results:
            print(summary_row(group, results))
    print("\nA failed analysis is left out of the mean, and is a miss in every other column.")
    if scores[FILES]:
        print("The files' true costs come from reconstructions of their generators.")


if __name__ == "__main__":
    main()
