"""Check that fits of the 28 standard models find the main mode on two fleets of city trucks.

    python benchmarks/main_mode.py path/to/folder [--seeds 5] [--fleets fire refuse]

The folder holds city_work_orders.csv and city_vehicles.csv. Each fit has the settings that
`compare` uses on a long log. It is near if the log-likelihood, both at the posterior median and
of the median draw, is within 10 of the maximum that `mle` finds from three seeds. Otherwise it
must be flagged: warned of as far below the maximum, as having several modes, or as unmixed.
"""

import argparse
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_pm as bpm
from bayes_pm.inference.fits.fitting import fit_model
from bayes_pm.inference.log_posterior import LogPosterior
from bayes_pm.inference.mle.search import Search
from bayes_pm.inference.samplers.presets import LONG_LOG
from bayes_pm.inference.spec.structure import Structure

NEAR = 10
FLAGS = ("log-likelihood is", "separate modes", "The chains disagree")
SETTINGS = {"chains": 2, "target_accept": 0.9, **LONG_LOG}


def trucks(folder, fleet):
    """Return the log of the fire or the refuse trucks. Every job but PM and "other" is a repair."""
    orders, vehicles = (
        pd.read_csv(Path(folder) / f"city_{name}.csv", dtype=str)
        .loc[lambda table: table["class"] == fleet]
        .drop(columns="class")
        .rename(columns={"vehicle": "unit"})
        for name in ("work_orders", "vehicles")
    )
    orders = orders[orders["job"] != "other"]
    events = orders.assign(event=np.where(orders["job"] == "PM", "PM", "CM")).drop(columns="job")
    return bpm.read_log(events, units=vehicles)


def gap_below(fit, maximum):
    medians = {name: np.median(draws) for name, draws in fit.draws.items()}
    pools = fit.structure.pools(fit.at(fit.spaced(100)))
    typical = np.median(fit.structure.likelihood.totals(pools))
    return maximum - min(typical, fit.model.log_likelihood(fit.log, **medians))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--fleets", nargs="+", default=["fire", "refuse"])
    arguments = parser.parse_args()
    counts = Counter()
    print("| Fleet | Model | Maximum | Largest gap | By NUTS | Verdicts |\n|" + "---|" * 6)
    for fleet in arguments.fleets:
        log = trucks(arguments.folder, fleet)
        for model in bpm.standard_models(log):
            # A fit searches from seed 0, whatever its own seed, so one search serves them all.
            searches = [Search.of(LogPosterior(Structure(model, log)), seed=k) for k in range(3)]
            maximum = max(found.summits[0].height + found.surface.offset for found in searches)
            gaps, verdicts, by_nuts = [], Counter(), 0
            for seed in range(1, arguments.seeds + 1):
                fit = fit_model(model, log, random_seed=seed, search=searches[0], **SETTINGS)
                gaps.append(gap_below(fit, maximum))
                flagged = any(flag in warning for warning in fit.warnings for flag in FLAGS)
                far = "flagged" if flagged else "silently wrong"
                verdicts["near" if gaps[-1] <= NEAR else far] += 1
                by_nuts += fit.method == "nuts"
            counts += verdicts
            said = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
            cells = fleet, model.label, f"{maximum:.1f}", f"{max(gaps):.1f}", by_nuts, said
            print("|", " | ".join(map(str, cells)), "|", flush=True)
    print("\n" + ", ".join(f"{counts[v]} {v}" for v in ("near", "flagged", "silently wrong")))
    print(f"Processor time: {time.process_time():.0f} s")
    raise SystemExit(counts["silently wrong"] > 0)


if __name__ == "__main__":
    main()
