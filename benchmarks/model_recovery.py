"""How often the true model is within two standard errors of the leader, on simulated fleets.

Each of the 28 standard models is the truth in turn. The second table scores ways of weighting the
models on new units from the same truth.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext

import numpy as np
import pandas as pd
from scipy.special import logsumexp

import bayes_pm as bpm
from bayes_pm.assessment.averaging import stacking_weights
from bayes_pm.inference.fits.replicates import replicate_log
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.parallel import child_seed, run_tasks

TRUTH = {"shape": 2.5, "scale": 1.3, "log_rate": -1.2, "slope": 1.2}
TRUTH |= {"rho_cm": 0.3, "rho_pm": 0.6, "theta_cm": 1.1, "theta_pm": 1.1}
NEW_UNITS = 200
SAMPLER = {"draws": 500, "chains": 2, "tune": 200, "target_accept": 0.85}


def simulated_fleet(model, units, seed):
    """Units watched to time 3, with PM at 1 and 2."""
    names = np.repeat(range(units), 3)
    plan = bpm.EventLog.from_arrays(names, [1, 2, 3] * units, ["PM", "PM", "END"] * units)
    truth = model.with_priors(**{name: TRUTH[name] for name in model.process.parameter_names})
    return replicate_log(truth.prior(plan, draws=1, chains=1, random_seed=seed), 0, seed)


def predictive_densities(fit, log):
    structure = Structure(fit.model, log)
    values = structure.likelihood.sums(structure.pools(fit.at(fit.spaced(200))), log.intervals.unit)
    return logsumexp(values, axis=0) - np.log(len(values))


def replicate(task):
    model, units, seed = task
    warnings.simplefilter("ignore", bpm.BayesPMWarning)
    log = simulated_fleet(model, units, child_seed(seed, 0))
    ranking = bpm.compare(log, random_seed=seed, progressbar=False, **SAMPLER)
    table = ranking.table
    row, distinct = table.loc[model.label], table.query("same_as == '' and failure == ''")
    first = table["same_as"].where(table["same_as"] != "", table.index.to_series())
    leads = first.iloc[0] == first[model.label]

    new = simulated_fleet(model, NEW_UNITS, child_seed(seed, 1))
    densities = pd.DataFrame({n: predictive_densities(f, new) for n, f in ranking.fits.items()})
    elpd = np.column_stack([ranking.scores[n].pointwise["elpd_loo"] for n in distinct.index])

    def gain(weights):
        mixed = logsumexp(densities[distinct.index], b=np.asarray(weights), axis=1)
        return 100 * (mixed - densities[table.index[0]]).mean()

    return {
        "Failures": log.n_cm,
        "Truth leads": leads,
        "Within 2 SE": leads or -row["elpd_diff"] <= 2 * row["se_diff"],
        "Marked tied": row["tied"],
        "Models tied": distinct["tied"].sum(),
        "Wrong clear leader": not leads and "clearly better" in ranking.verdict,
        "Plain stacking": gain(stacking_weights(elpd, prior_points=1e-3)),
        "The table's weights": gain(distinct["weight"]),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, default=20)
    parser.add_argument("--rounds", type=int, default=2, help="fleets for each true model")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    truths = bpm.standard_models() * options.rounds
    tasks = [(m, options.units, child_seed(options.seed, k)) for k, m in enumerate(truths)]
    with ProcessPoolExecutor(options.workers) if options.workers > 1 else nullcontext() as pool:
        outcomes = []
        for outcome in run_tasks(replicate, tasks, executor=pool, progressbar=False):
            print(truths[outcome.index].label, outcome.value, file=sys.stderr, flush=True)
            outcomes.append(outcome)
    for outcome in outcomes:
        if outcome.error:
            print(f"Failed under {truths[outcome.index].label}: {outcome.error}")
    results = pd.DataFrame([outcome.value for outcome in outcomes if not outcome.error])

    print(f"{len(results)} fleets of {options.units} units\n\n| Measure | Result |\n|---|---|")
    for name in ("Truth leads", "Within 2 SE", "Marked tied", "Wrong clear leader"):
        print(f"| {name} | {results[name].sum()} ({results[name].mean():.0%}) |")
    for name in ("Failures", "Models tied"):
        print(f"| {name}, median | {results[name].median():g} |")
    print(
        "\n| Weights | Gain in elpd over the leader alone, per 100 new units | SE |\n|---|---|---|"
    )
    gains = results[["Plain stacking", "The table's weights"]]
    for name, values in (*gains.items(), ("Their difference", gains.diff(axis=1).iloc[:, 1])):
        print(f"| {name} | {values.mean():.2f} | {values.sem():.2f} |")


if __name__ == "__main__":
    main()
