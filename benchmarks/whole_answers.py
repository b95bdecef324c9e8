"""The lines of `speed.py` that time what a user waits for: reports, studies and the first command.

Each runs in a new process. The yardstick is one hand-written fit of the engines, or the release.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import fleets
import numpy as np

ROOT, RELEASE = Path(__file__).resolve().parents[1], "76c00df"
_START = "import warnings; warnings.simplefilter('ignore'); import bayes_pm as bpm\n"
_PEAK = """
import resource, sys
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024))
"""
_QUIET = "random_seed=1, progressbar=False"
_TRUCKS = """
import pandas as pd, pathlib, real_fleets
tables = real_fleets.truck_tables(pathlib.Path({folder!r}), "fire")
copies = [[t.assign(unit=t["unit"] + "-" * k) for k in range({copies})] for t in tables]
log = real_fleets.truck_log(*(pd.concat(own, ignore_index=True) for own in copies))
"""
_STUDY = f"""
belief = bpm.Model.from_toml("expert_opinion").prior(random_seed=1)
question = belief, bpm.policies.Periodic(), bpm.Costs(cm=20, pm=10, replace=100)
ranges = {{"Fitter": (0.25, 0.75), "Vendor": (0.8, 0.95), "Planner": (0.05, 0.3)}}
experts = {{name: {{"rho_pm": bpm.between(*ends)}} for name, ends in ranges.items()}}
for study in (bpm.sensitivity.study, bpm.sensitivity.least_regret):
    study(*question, experts=experts, vary={{"cost_cm": [20, 60]}}, {_QUIET})
for study in (bpm.sensitivity.tornado, bpm.sensitivity.break_even):
    study(*question, {_QUIET})
"""
_MILLION = f"""
import large_log
ranking = bpm.auto_fit(large_log.fleet(20_000, 50, 0.0, 1, frailty=0.5), {_QUIET})
assert ranking.best.model.frailty
bpm.forecast(ranking, bpm.policies.AgeBased(60), horizon=200, random_seed=1)
"""


def run(code, package=ROOT):
    """Return the seconds and the peak gigabytes of a program, run in an empty folder."""
    environment = os.environ | {"PYTHONPATH": f"{package}{os.pathsep}{ROOT / 'benchmarks'}"}
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-c", _START + code + _PEAK]
        done = subprocess.run(
            command, env=environment, cwd=folder, stdout=subprocess.PIPE, check=True
        )
        return time.perf_counter() - start, float(done.stdout.split()[-1])


def _hand_written(path):
    options = f"nuts_sampler='nutpie', cores={os.cpu_count()}, draws=1000, chains=4, quiet=True"
    return f"import by_hand, pymc; pymc.sample(model=by_hand.scan_model({path!r}), {options})"


@cache
def _warm_up(path):
    """Fill the disk caches of both sides."""
    run(_hand_written(path))
    run(_report(f"bpm.read_log({path!r})", (30_000, 10_000)))


def in_turn(*programs, rounds=3):
    """Return each program's median seconds. They take turns, so that a slow spell meets all."""
    programs = [(x, ROOT) if isinstance(x, str) else x for x in programs]
    seconds = [[run(*program)[0] for program in programs] for _ in range(rounds)]
    return np.median(seconds, axis=0).tolist()


def _report(source, costs, horizon=None):
    return f"bpm.report({source}, bpm.Costs{costs}, horizon={horizon}, {_QUIET}).save('r.html')"


def _trucks(path, copies=1):
    reading = _TRUCKS.format(folder=str(Path(path).parent), copies=copies)
    return reading + _report("log", (1500, 600), 3650)


@contextmanager
def _clone(revision):
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "--quiet", ROOT, folder], check=True)
        subprocess.run(["git", "-C", folder, "checkout", "--quiet", revision], check=True)
        yield Path(folder)


def reports(path, row):
    """The trucks' two files lie beside the engines'."""
    _warm_up(path)
    engines = f"bpm.read_log({path!r})"
    with tempfile.TemporaryDirectory() as folder:
        saved = repr(str(Path(folder) / "ranking.nc"))
        run(f"bpm.auto_fit({engines}, {_QUIET}).save({saved})")
        stubs, yardstick, first, again, trucks = in_turn(
            _report("bpm.example_log('stubs')", (20, 4, 40)),
            _hand_written(path),
            _report(engines, (30_000, 10_000)),
            _report(f"bpm.load({saved})", (40_000, 10_000)),
            _trucks(path),
        )
    for name, seconds, target in (
        ("stubs", stubs, 1.5),
        ("engines", first, 1.5),
        ("fire trucks", trucks, 3),
    ):
        title = f"Report on the {name}, against a hand-written fit"
        row(title, seconds, yardstick, target, higher=False)
    title = "The engines with new costs from a saved ranking, against the first"
    row(title, again, first, 1 / 3, higher=False)


def proving_ground(path, row):
    """Each kind is timed once, and the slowest again beside the yardstick."""
    _warm_up(path)
    programs = {}
    for k, kind in enumerate(fleets.KINDS):
        log = f"bpm.read_log(pandas.DataFrame(fleets.KINDS[{k}].log(6)), time_unit='days')"
        costs = fleets.FAILURE_COST, fleets.PM_COST
        programs[kind.name] = "import fleets, pandas; " + _report(log, costs, 1460)
    slowest = max(programs, key=lambda name: run(programs[name])[0])
    title = f"Slowest report on a fleet of 40 units (`{slowest}`), against a hand-written fit"
    row(title, *in_turn(programs[slowest], _hand_written(path), rounds=2), 3, higher=False)


def growth(path, row):
    """Ten copies of each truck stand for a fleet ten times the size."""
    _warm_up(path)
    small, large = run(_trucks(path)), run(_trucks(path, copies=10))
    row("Report on ten times the fire trucks, against one", large[0], small[0], 10, higher=False)
    row("Its memory, likewise", large[1], small[1], 10, "GB", higher=False)


def million(path, row):
    _warm_up(path)
    before, (seconds, memory), after = map(
        run, (_hand_written(path), _MILLION, _hand_written(path))
    )
    title = "A million events: `auto_fit` with frailty and a forecast, against a hand-written fit"
    row(title, seconds, (before[0] + after[0]) / 2, 20, higher=False)
    row("Its memory, against 4 GB", memory, 4, 1, "GB", higher=False)


def studies(_, row):
    with _clone(RELEASE) as release:
        run(_STUDY, release)  # it has to compile
        ours, theirs = in_turn(_STUDY, (_STUDY, release))
    row(f"Six cells, least regret, tornado and break-even, against {RELEASE}", ours, theirs, 4)


def first_command(_, row):
    def seconds(revision):
        with _clone(revision) as clone:
            empty = {name: str(clone / ".cache") for name in ("PIP_CACHE_DIR", "UV_CACHE_DIR")}
            empty["PYTENSOR_FLAGS"] = f"base_compiledir={clone / '.cache'}"
            environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"} | empty
            start = time.perf_counter()
            subprocess.run(
                clone / "scripts/example", env=environment, check=True, capture_output=True
            )
            return time.perf_counter() - start

    row(
        f"`scripts/example` on a fresh clone, against {RELEASE}",
        seconds("HEAD"),
        seconds(RELEASE),
        2.5,
    )


PARTS = reports, proving_ground, growth, million, studies, first_command
