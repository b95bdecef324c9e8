"""How often each check fails on simulated fleets, under the right model and under wrong ones.

The logs come from the plain simulator below, which shares no code with the package.
"""

import argparse
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd

import bayes_pm as bpm
from bayes_pm.inference.fits.fitting import fit_model
from bayes_pm.parallel import child_seed, run_tasks

SHAPE, SCALE, RHO_CM, RHO_PM = 2.5, 100.0, 0.5, 0.7
SOON = 3.0  # the mean wait for a failure that an action or the shock brings on
SHOCK = 220.0


@dataclass(frozen=True)
class Scenario:
    """A fleet of Weibull units with Kijima II repairs and PM, and the effect fitted to it."""

    units: int = 15
    horizon: float = 400.0
    period: float = 100.0
    pm_after_any_action: bool = False
    last_failure: float = math.inf
    frailty: float = 0.0  # sd of a unit's log multiplier
    bad_repairs: float = 0.0  # share of repairs that bring on a failure
    bad_pms: float = 0.0
    drift: float = 0.0  # growth of the log multiplier over the horizon
    shocked: float = 0.0  # share of units that fail soon after SHOCK
    fitted: str = "kijima2"


RIGHT = {
    "fleet": Scenario(),
    "one unit": Scenario(units=1, horizon=500),
    "PM by age": Scenario(period=70, pm_after_any_action=True),
    "ends at a failure": Scenario(units=30, horizon=1e4, last_failure=2),
}
WRONG = {
    "units differ": Scenario(frailty=1.0),
    "bad repairs": Scenario(bad_repairs=0.15),
    "bad PM": Scenario(bad_pms=0.25),
    "improving": Scenario(drift=-3),
    "shock": Scenario(shocked=0.8),
    "minimal fitted": Scenario(fitted="minimal"),
    "one unit, bad repairs": Scenario(units=1, horizon=500, bad_repairs=0.15),
}


def simulate(scenario: Scenario, seed: int) -> bpm.EventLog:
    rng, records = np.random.default_rng(seed), []
    for unit in range(scenario.units):
        frailty = rng.normal(0, scenario.frailty)
        shock = SHOCK + rng.exponential(SOON) if rng.random() < scenario.shocked else math.inf
        time, age, failures, due, botched = 0.0, 0.0, 0, scenario.period, False
        while failures < scenario.last_failure:
            multiplier = math.exp(frailty + scenario.drift * (time / scenario.horizon - 0.5))
            wait = SCALE * ((age / SCALE) ** SHAPE + rng.exponential() / multiplier) ** (1 / SHAPE)
            wait = min(wait - age, rng.exponential(SOON) if botched else math.inf)
            if time < shock < min(time + wait, due):
                wait, shock = shock - time, math.inf
            failed = time + wait < due
            step = wait if failed else due - time
            time = time + wait if failed else due
            if time >= scenario.horizon:
                records.append((unit, scenario.horizon, "END"))
                break
            records.append((unit, time, "CM" if failed else "PM"))
            age = (age + step) * (1 - (RHO_CM if failed else RHO_PM))
            botched = rng.random() < (scenario.bad_repairs if failed else scenario.bad_pms)
            failures += failed
            if scenario.pm_after_any_action or not failed:
                due = time + scenario.period
    return bpm.EventLog.from_arrays(*zip(*records, strict=True))


def trial(scenario: Scenario, replicates: int, seed: int) -> dict[str, float]:
    """Return whether each check fails on one simulated log, and its number of failures."""
    log = simulate(scenario, child_seed(seed, 0))
    model = bpm.Model(cm=scenario.fitted, pm=scenario.fitted)
    fit = fit_model(model, log, chains=1, draws=400, tune=200, random_seed=child_seed(seed, 1))
    checks = bpm.checks.run(fit, replicates=replicates, random_seed=child_seed(seed, 2))
    fails = {f"`{check.name}`": check.status == "fails" for check in checks}
    fails["**All together**"] = checks.status == "fails"
    for name, short in (("cramer_von_mises", "CvM"), ("breusch_godfrey", "BG")):
        fails[f"Textbook {short}"] = checks[name].textbook_p_value <= 0.05
    return {"Failures a log": log.n_cm} | {name: 100 * failed for name, failed in fails.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size-logs", type=int, default=150, help="for each right model")
    parser.add_argument("--power-logs", type=int, default=50, help="for each wrong model")
    parser.add_argument("--replicates", type=int, default=59)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=list(RIGHT | WRONG), help="some scenarios")
    arguments = parser.parse_args()

    parallel = arguments.workers > 1
    pool = ProcessPoolExecutor(arguments.workers, get_context("spawn")) if parallel else None
    columns = {}
    with pool or nullcontext():
        for position, (name, scenario) in enumerate((RIGHT | WRONG).items()):
            if arguments.only and name not in arguments.only:
                continue
            count = arguments.size_logs if name in RIGHT else arguments.power_logs
            seeds = [child_seed(arguments.seed, position, k) for k in range(count)]
            task = partial(trial, scenario, arguments.replicates)
            outcomes = list(run_tasks(task, seeds, executor=pool, progressbar=False))
            for error in filter(None, (outcome.error for outcome in outcomes)):
                print(f"A log of {name!r} could not be checked: {error}", flush=True)
            done = pd.DataFrame([outcome.value for outcome in outcomes if outcome.error is None])
            columns[name] = {"Logs": len(done), **done.mean()}
            print(f"{name}: {done.mean().round(1).tolist()}", file=sys.stderr, flush=True)
    table = pd.DataFrame(columns)
    print(f"| Fails, % | {' | '.join(table)} |\n|---{'|--:' * len(columns)}|")
    for name, row in table.iterrows():
        print(f"| {name} | {' | '.join(f'{round(x, 1):g}' for x in row)} |")


if __name__ == "__main__":
    main()
