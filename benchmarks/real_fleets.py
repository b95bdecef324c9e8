"""Two tests on real work orders, which are not shipped: a backtest, and a placebo for PM.

The folder holds city_work_orders.csv and city_vehicles.csv (City of Cincinnati open data), and
excavator_work_orders.csv (Hodkiewicz and Ho 2016).

    python benchmarks/real_fleets.py backtest FOLDER
    python benchmarks/real_fleets.py placebo FOLDER --class fire --redraws 10
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_pm as bpm
from bayes_pm.decisions.forecast.backtesting.fitting import fit_all, read_models
from bayes_pm.decisions.forecast.backtesting.scores import pool
from bayes_pm.decisions.forecast.backtesting.study import logged_practice

TRUCKS = ("fire", "refuse")
FAILURES = ["wear", "road call", "warranty", "rework"]
CUTOFFS, YEAR = ["2016-01-01", "2019-01-01", "2022-01-01"], 365
DRAWS, PATHS = 400, 256  # of the posterior, and for each draw on each of two streams


def truck_tables(folder, name):
    """Return the orders and the vehicles of one class. Names are text: some start with zero."""
    orders, vehicles = (
        pd.read_csv(folder / file, dtype={"vehicle": str}, parse_dates=dates)
        .loc[lambda table: table["class"] == name]
        .drop(columns="class")
        .rename(columns={"vehicle": "unit"})
        for file, dates in (
            ("city_work_orders.csv", ["date"]),
            ("city_vehicles.csv", ["installed", "end"]),
        )
    )
    return orders, vehicles


def truck_log(orders, vehicles):
    labels = {"event": "job", "cm": FAILURES, "pm": "PM", "other": "ignore"}
    return bpm.read_log(orders, unit="unit", time="date", units=vehicles, **labels)


def excavator_log(folder):
    labels = {"event": "PMType", "cm": ["PM01"], "pm": ["PM02"], "other": "ignore"}
    return bpm.read_log(folder / "excavator_work_orders.csv", **labels)


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format)}", flush=True)


def run_backtest(options, executor):
    trucks = {}
    for name in options.classes or (*TRUCKS, "excavators"):
        is_truck = name in TRUCKS
        log = (
            truck_log(*truck_tables(options.folder, name))
            if is_truck
            else excavator_log(options.folder)
        )
        result = bpm.backtest(
            log,
            options.model,
            cutoffs=CUTOFFS if is_truck else None,
            horizon=YEAR,
            executor=executor,
            random_seed=options.seed,
            progressbar=False,
        )
        counts = f"{log.n_units} units, {log.n_cm:,} CM, {log.n_pm:,} PM, {log.exposure:,.0f} days"
        print(f"\n== {name}: {counts}\n{result!r}")
        show("Cut-offs", result.cutoffs)
        if is_truck:
            trucks[name] = result
        else:
            show("Fleet totals", totals(result.fleet))
    if trucks:
        # A class's name goes into the cut-off, which then tells the six totals apart.
        units, fleet = (
            pd.concat(
                getattr(result, table).assign(
                    cutoff=lambda t, n=name: n + " " + t["cutoff"].astype(str)
                )
                for name, result in trucks.items()
            )
            for table in ("units", "fleet")
        )
        show(f"== Pooled: {' and '.join(trucks)}", pool(units, fleet))
        show("Fleet totals", totals(fleet))


def totals(fleet):
    model = fleet[fleet["forecast"] == "model"].set_index("cutoff")
    return model[["observed", "mean", "low", "high", "covered"]]


def redraw_pm(orders, vehicles, rng):
    """Move each truck's PMs to distinct days, uniformly within its span. Repairs stay put."""
    is_pm = orders["job"] == "PM"
    tables = [orders[~is_pm]]
    for unit, installed, end in vehicles[["unit", "installed", "end"]].itertuples(index=False):
        # A PM on the first day only starts the clock, and is not one of the log's.
        dates = orders.loc[is_pm & (orders["unit"] == unit) & (orders["date"] > installed), "date"]
        days = 1 + rng.choice((end - installed).days, dates.nunique(), replace=False)
        moved = installed + pd.to_timedelta(days, unit="D")
        tables.append(pd.DataFrame({"unit": unit, "date": moved, "job": "PM"}))
    return pd.concat(tables, ignore_index=True)


def pm_benefit(belief, seed):
    """Return the 90% interval of the failures per unit-year that the logged PM avoids."""
    policy, horizon = logged_practice(belief), float(belief.log.units["end"].median())
    evaluation = bpm.evaluate(
        belief, policy, bpm.Costs(cm=1, pm=0), horizon=horizon, precision=0.5, random_seed=seed
    )
    # A second call of evaluate would pick other draws, so one problem prices both policies. It
    # gets many paths a draw, since noise widens the interval and would make the test too easy.
    problem = replace(evaluation.problem, draws=DRAWS, paths=PATHS)
    pairs = [[problem.estimate(p, stream=k) for p in (bpm.policies.NoPM(), policy)] for k in (0, 1)]
    first, second = (YEAR * (without.cost - with_pm.cost) for without, with_pm in pairs)
    benefit, noise = (first + second) / 2, np.std(first - second) / 2
    low, median, high = np.quantile(benefit, [0.05, 0.5, 0.95])
    tolerance = noise / np.sqrt(len(benefit))
    runaway = np.any([estimate.runaway > 0 for pair in pairs for estimate in pair], axis=0)
    return {
        "low": low,
        "median": median,
        "high": high,
        "includes_none": bool(low - tolerance <= 0 <= high + tolerance),
        "tolerance": tolerance,
        "noise_of_a_draw": noise,
        "runaway_share": runaway.mean(),  # such paths count as far as they were followed
        "policy": policy.in_words("days"),
    }


def run_placebo(options, executor):
    for name in options.classes or TRUCKS:
        orders, vehicles = truck_tables(options.folder, name)
        generators = np.random.default_rng([options.seed, TRUCKS.index(name)]).spawn(
            options.redraws
        )
        logs = [truck_log(redraw_pm(orders, vehicles, rng), vehicles) for rng in generators]
        tasks = [(log, options.seed + k) for k, log in enumerate(logs)]
        print(f"\n== {name}: failures per unit-year avoided by PM on random dates", flush=True)
        passed = 0
        for outcome in fit_all(read_models(options.model), tasks, executor, False):
            if outcome.error is not None:
                print(f"redraw {outcome.index + 1}: no fit, which counts against. {outcome.error}")
                continue
            row = pm_benefit(outcome.value, tasks[outcome.index][1])
            passed += row["includes_none"]
            cells = (f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}" for k, v in row.items())
            print(f"redraw {outcome.index + 1}: {', '.join(cells)}", flush=True)
        print(f"The 90% interval includes no benefit in {passed} of {options.redraws} redraws.")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=["backtest", "placebo"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--class", dest="classes", action="append", choices=[*TRUCKS, "excavators"])
    parser.add_argument("--model", help="a named definition, in place of the default")
    parser.add_argument("--redraws", type=int, default=10)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if not options.folder.is_dir():
        parser.error(f"{options.folder} is not a folder. Give the one that holds the CSV files.")
    if min(options.redraws, options.workers) < 1:
        parser.error("--redraws and --workers must be at least 1.")
    if options.study == "placebo" and "excavators" in (options.classes or ()):
        parser.error("The placebo is for the trucks. Give --class fire or --class refuse.")
    warnings.simplefilter("ignore", bpm.BayesPMWarning)  # a backtest prints its own
    workers = nullcontext()
    if options.workers > 1:
        workers = ProcessPoolExecutor(options.workers, mp_context=get_context("spawn"))
    with workers as executor:
        {"backtest": run_backtest, "placebo": run_placebo}[options.study](options, executor)


if __name__ == "__main__":
    main()
