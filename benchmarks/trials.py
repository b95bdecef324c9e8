"""Check the value of a trial against known values and slow methods, and time it.

All trials and fleets here are simulated.

    python benchmarks/trials.py reference    # known values, and the time against one optimize
    python benchmarks/trials.py refit        # against really refitting simulated trials
    python benchmarks/trials.py reweigh      # against the whole likelihood, on a 40-unit fleet
    python benchmarks/trials.py speed        # both functions on what auto_fit gives
"""

import argparse
import math
import time
import warnings
from dataclasses import replace

import fleets
import numpy as np
import pandas as pd
import preliz as pz
import xarray as xr

import bayes_pm as bpm
from bayes_pm.decisions.trials.choosing import best_trial_for
from bayes_pm.decisions.trials.cost_table import CostTable
from bayes_pm.inference.spec.structure import Structure

Periodic, PeriodicReplacement = bpm.policies.Periodic, bpm.policies.PeriodicReplacement

KNOWN = {1: 0.002654, 5: 0.003285, 20: 0.003487}
FLEET_COSTS = bpm.Costs(cm=fleets.FAILURE_COST, pm=fleets.PM_COST, replace=40)


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def mean_and_error(values):
    return f"{np.mean(values):.3g} ± {np.std(values, ddof=1) / math.sqrt(len(values)):.2g}"


def reference(_):
    priors = {"shape": 2.5, "scale": pz.LogNormal(math.log(1000), 0.4)}
    belief = bpm.Model("weibull", "minimal", "perfect", priors).prior(random_seed=1)
    question, seeds = (belief, Periodic(), bpm.Costs(cm=20, pm=10)), range(1, 8)
    print("| Units | Known | Found, over 7 seeds | Seconds | Times one optimize |")
    for units, known in KNOWN.items():
        trial = bpm.Trial(Periodic(1000), n_units=units, duration=2000)
        plain = np.median([timed(bpm.optimize, *question, random_seed=k)[1] for k in seeds])
        runs = [timed(bpm.value_of_trial, *question, trial, random_seed=k) for k in seeds]
        values, seconds = [run.value for run, _ in runs], np.median([took for _, took in runs])
        print(
            f"| {units} | {known} | {min(values):.6f} to {max(values):.6f} | {seconds:.2f} "
            f"| {seconds / plain:.1f} |"
        )


def refit(count):
    """Simulate a trial, fit its log by NUTS, optimize, and see what the new choice saves."""
    priors = {
        "shape": pz.LogNormal(math.log(2.2), 0.2),
        "scale": pz.LogNormal(math.log(200), 0.3),
        "rho_cm": pz.Beta(2, 4),
        "rho_pm": pz.Beta(3, 2),
    }
    model, costs = bpm.Model("weibull", "kijima2", "kijima2", priors), bpm.Costs(cm=10, pm=4)
    belief, trial = model.prior(random_seed=1), bpm.Trial(Periodic(200), n_units=4, duration=700)
    choice = Periodic([40, 50, 62.5, 100, 125, 200, 250, 500, math.inf])
    worth = bpm.value_of_trial(belief, choice, costs, trial, horizon=1000, random_seed=1)
    print(worth, flush=True)
    saved = []
    for k in range(count or 600):
        log = bpm.simulate(
            belief, trial.policy, horizon=trial.duration, n_units=trial.n_units, random_seed=k
        )
        fit = model.fit(log, draws=250, chains=2, tune=200, random_seed=k, progressbar=False)
        options = {"horizon": 1000, "precision": 0.02, "random_seed": k}
        decision = bpm.optimize(fit, choice, costs, **options)
        if decision.policy == worth.policy:
            saved.append(0.0)
        else:
            saved.append(
                bpm.evaluate(fit, worth.policy, costs, **options).cost_rate - decision.cost_rate
            )
    print(f"By {len(saved)} refits: {mean_and_error(saved)}")


def lemons():
    kind = next(kind for kind in fleets.KINDS if kind.name == "lemons")
    return bpm.auto_fit(bpm.read_log(pd.DataFrame(kind.log(1))), random_seed=1, progressbar=False)


def under_one_draw(fit, draw):
    posterior = fit.idata["posterior"].to_dataset()
    chain, place = divmod(draw, posterior.sizes["draw"])
    one = posterior.isel(chain=[chain], draw=[place])
    return replace(fit, idata=xr.DataTree.from_dict({"posterior": one}))


def reweigh(count):
    """Weigh the draws by the likelihood of each trial's log, and choose by those weights.

    The draw behind a trial is left out of its weights, and the choice is scored under that draw.
    """
    belief, trial = lemons(), bpm.Trial(Periodic(200), n_units=10, duration=700)
    options = {"horizon": fleets.HORIZON, "random_seed": 1}
    print(bpm.value_of_trial(belief, Periodic(), FLEET_COSTS, trial, **options), flush=True)
    table = CostTable.of(bpm.optimize(belief, Periodic(), FLEET_COSTS, **options), seed=2)
    cohorts, saved = table.problem.cohorts, []
    draws = [(cohort.fit, draw) for cohort in cohorts for draw in cohort.draws]
    for k in table.spaced(count or len(draws)).tolist():
        truth = under_one_draw(*draws[k])
        log = bpm.simulate(
            truth, trial.policy, horizon=trial.duration, n_units=trial.n_units, random_seed=k
        )
        parts = []
        for cohort in cohorts:
            structure = Structure(cohort.fit.model, log)
            parts.append(structure.likelihood.totals(structure.pools(cohort.fit.at(cohort.draws))))
        logs = np.concatenate(parts)
        logs[k] = -np.inf
        saved.append(-table.excess[k, (np.exp(logs - logs.max()) @ table.excess).argmin()])
    print(f"By the likelihood of {len(saved)} trials: {mean_and_error(saved)}")


def speed(_):
    stubs = bpm.auto_fit(bpm.example_log("stubs"), random_seed=1, progressbar=False)
    cases = {
        "stubs": (
            stubs,
            bpm.Costs(20, 10, 100),
            365,
            bpm.Trial(Periodic(100), n_units=1, duration=700),
        ),
        "40 units": (
            lemons(),
            FLEET_COSTS,
            fleets.HORIZON,
            bpm.Trial(Periodic(200), n_units=10, duration=700),
        ),
    }
    print("| Log | Policy | optimize | value_of_trial | best_trial | best_trial in a report |")
    for name, (belief, costs, horizon, trial) in cases.items():
        for policy in (Periodic(), PeriodicReplacement()):
            question, options = (belief, policy, costs), {"horizon": horizon, "random_seed": 1}
            decision, plain = timed(bpm.optimize, *question, **options)
            value = timed(bpm.value_of_trial, *question, trial, **options)[1]
            shared = timed(lambda d: (d.surface, d.current_practice), decision)[1]
            best, further = timed(best_trial_for, decision, None, 3650)
            print(
                f"| {name} | {type(policy).__name__} | {plain:.1f} | {value:.1f} "
                f"| {plain + shared + further:.1f} | {further:.1f} | {best.in_words()}",
                flush=True,
            )


def main():
    studies = {study.__name__: study for study in (reference, refit, reweigh, speed)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=studies)
    parser.add_argument("--trials", type=int, help="simulated trials, for refit and reweigh")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bpm.BayesPMWarning)
    studies[arguments.study](arguments.trials)


if __name__ == "__main__":
    main()
