"""The true regret of the posterior's policy and the MLE's, and the coverage of their forecasts.

Each replicate draws a truth, simulates a small log, chooses a periodic-replacement policy in both
ways, and prices each under the truth. The units then run on, to test the forecasts.

    python benchmarks/regret.py
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd

import bayes_pm as bpm
from bayes_pm.decisions.pricing.problem import Problem
from bayes_pm.decisions.search.settings import search
from bayes_pm.parallel import run_tasks

MODEL = bpm.Model(cm="kijima1", pm="malik")
COSTS = bpm.Costs(cm=20, pm=10, replace=100)
PRACTICE = bpm.policies.Periodic(1000)
WATCHED, AHEAD = 3500, 2000
RANGES = {"shape": (1.5, 3.5), "scale": (700, 1300), "rho_cm": (0, 0.6), "rho_pm": (0.3, 1)}


def true_cost(truth, policy, seed):
    try:
        problem = Problem(truth, COSTS, seed=seed).sized(policy, events=200_000, seed=1)
        return problem.estimate(policy).true_cost.mean()
    except bpm.InputError:  # never replacing a unit that wears out has no finite cost
        return np.inf


def replicate(n_units, with_auto_fit, seed):
    warnings.simplefilter("ignore", bpm.BayesPMWarning)
    rng = np.random.default_rng([n_units, seed])
    values = {name: rng.uniform(*limits) for name, limits in RANGES.items()}
    truth = MODEL.with_priors(**values).prior(draws=1, chains=1, random_seed=seed)
    whole = bpm.simulate(truth, PRACTICE, horizon=WATCHED + AHEAD, n_units=n_units, random_seed=rng)
    events = whole.to_frame()
    seen = events[(events["time"] < WATCHED) | (events["event"] == "END")]
    log = bpm.EventLog.from_arrays(seen["unit"], seen["time"].clip(upper=WATCHED), seen["event"])
    to_come = whole.n_cm - log.n_cm

    def choose(belief):
        """`optimize`, without its final estimate."""
        return search(Problem(belief, COSTS, seed=seed), bpm.policies.PeriodicReplacement()).policy

    least, rows = true_cost(truth, choose(truth), seed), []
    beliefs = {
        "posterior": lambda: MODEL.fit(
            log, draws=400, chains=2, random_seed=seed, progressbar=False
        ),
        "MLE plug-in": lambda: (
            MODEL.mle(log).to_model().prior(log, draws=1, chains=1, random_seed=seed)
        ),
    }
    if with_auto_fit:
        beliefs["auto_fit"] = lambda: bpm.auto_fit(
            log, draws=400, chains=2, max_refits=0, random_seed=seed, progressbar=False
        )
    for method, believe in beliefs.items():
        row = {"units": n_units, "method": method, "failures": log.n_cm}
        try:
            belief = believe()
            future = bpm.forecast(belief, PRACTICE, horizon=AHEAD, samples=800, random_seed=seed)
            totals = future.fleet_failures.isel(time=-1).to_numpy()
            low, high = np.quantile(totals, [0.05, 0.95], method="inverted_cdf")
            # Counts are whole, so an interval holds over 90%; with ties split it does not.
            rank = np.mean(totals < to_come) + rng.random() * np.mean(totals == to_come)
            row |= {"covered": low <= to_come <= high, "covered_exactly": 0.05 <= rank <= 0.95}
            row["regret"] = max(true_cost(truth, choose(belief), seed) / least - 1, 0)
        except bpm.InputError:
            row["regret"] = np.nan
        rows.append(row)
    return rows


def summary(rows):
    regret = rows["regret"].fillna(np.inf)  # no answer is no better than the worst answer
    quantiles = np.quantile(regret, [0.5, 0.9], method="inverted_cdf")
    covered = [rows[name].dropna().astype(float).mean() for name in ("covered", "covered_exactly")]
    return [
        f"{rows['failures'].median():.0f}",
        *(f"{q:.1%}" if q < np.inf else "infinite" for q in quantiles),
        f"{regret[regret < np.inf].mean():.1%}",
        f"{np.isinf(rows['regret']).sum()}, {rows['regret'].isna().sum()}",
        f"{covered[0]:.0%} ({covered[1]:.0%})",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--units", type=int, nargs="+", default=[2])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--auto-fit", action="store_true", help="add it, not told the model")
    arguments = parser.parse_args()
    print(
        "| Units | Method | Median failures | Median regret | 90th percentile | Mean where finite "
        "| Infinite, no answer | 90% forecast covers (ties split) |\n" + "|---" * 8 + "|"
    )
    with ProcessPoolExecutor(arguments.workers, get_context("spawn")) as pool:
        for n_units in arguments.units:
            seeds = range(arguments.replicates)
            outcomes = list(
                run_tasks(partial(replicate, n_units, arguments.auto_fit), seeds, executor=pool)
            )
            if errors := [outcome.error for outcome in outcomes if outcome.error]:
                print(f"{len(errors)} replicates failed, the first with: {errors[0]}")
            table = pd.DataFrame([row for o in outcomes if not o.error for row in o.value])
            for method, rows in table.groupby("method", sort=False):
                print(f"| {n_units} | {method} | {' | '.join(summary(rows))} |", flush=True)


if __name__ == "__main__":
    main()
