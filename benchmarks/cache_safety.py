"""Check that the disk caches give right answers under stress, as a Markdown table.

Everything happens on a temporary copy of the package, with caches of its own. Each process
computes a likelihood and a posterior that are known in closed form.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import bayes_pm

TIMES = np.array([30.0, 52.0, 70.0, 81.0, 100.0])
PROBE = f"""
import json, bayes_pm as bpm
log = bpm.EventLog.from_arrays(["A"] * 5, {TIMES.tolist()}, ["CM"] * 5)
model = bpm.Model(cm="minimal", pm="minimal", priors={{"shape": 2}})
draws = model.fit(log, random_seed=1, progressbar=False).draws["scale"]
print(json.dumps([bpm.__file__, model.log_likelihood(log, scale=40), draws.mean()]))
"""
# The "upgrade": a kernel, in a file that the cached functions only import, doubles the scale.
KERNEL, UPGRADED = "math.log(scale)", "math.log(2 * scale)"


def exact(stretch: float) -> tuple[float, float]:
    """Return the probe's two numbers for a power law whose scale is multiplied by ``stretch``."""
    log_scales = np.log(40) + np.linspace(-4, 4, 4001)
    scales = stretch * np.exp(log_scales)
    log_likelihood = np.log(2 * TIMES / scales[:, None] ** 2).sum(1) - (TIMES[-1] / scales) ** 2
    weights = np.exp(log_likelihood - ((log_scales - np.log(TIMES[-1] / 5)) / 1.5) ** 2 / 2)
    return log_likelihood[2000], np.average(np.exp(log_scales), weights=weights)


def copy_package(folder: Path) -> Path:
    source = Path(bayes_pm.__file__).parent
    shutil.copytree(source, folder / "bayes_pm", ignore=shutil.ignore_patterns("__pycache__"))
    return folder


def check(case: str, install: Path, caches: Path, *, processes: int = 1, stretch: int = 1) -> bool:
    """Start the probes together and print a row for each."""
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | {
        "PYTENSOR_FLAGS": f"base_compiledir={caches / 'pytensor'}",
        "XDG_CACHE_HOME": str(caches),
    }
    command, passed = [sys.executable, "-c", PROBE], True
    running = [
        subprocess.Popen(command, cwd=install, env=environment, stdout=subprocess.PIPE)
        for _ in range(processes)
    ]
    likelihood, mean = exact(stretch)
    for process in running:
        output = process.communicate()[0]
        source, one, two = ("", np.nan, np.nan) if process.returncode else json.loads(output)
        right = Path(source).is_relative_to(install)
        right &= bool(abs(one - likelihood) < 1e-9 and abs(two / mean - 1) < 0.03)
        print(
            f"| {case} | {one:.6f} ({likelihood:.6f}) | {two:.1f} ({mean:.1f}) "
            f"| {'right' if right else 'WRONG'} |",
            flush=True,
        )
        passed &= right
    return passed


def lock(install: Path) -> None:
    """Make an install read-only. Root ignores modes, so a file also blocks each cache folder."""
    for package in install.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    for path in [install, *install.rglob("*")]:
        path.chmod(0o555)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print("| Case | Log-likelihood (exact) | Posterior mean (exact) | Result |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        root = Path(name).resolve()
        install, locked = copy_package(root / "install"), copy_package(root / "locked")
        caches = root / "caches"
        passed = check("Two processes at once, empty cache", install, caches, processes=2)
        passed &= check("The cache that they left", install, caches)

        kernel = install / "bayes_pm" / "process" / "baselines" / "weibull.py"
        kernel.write_text(kernel.read_text("utf-8").replace(KERNEL, UPGRADED), "utf-8")
        passed &= check("A changed kernel over the old cache", install, caches, stretch=2)

        lock(locked)
        passed &= check("A read-only install", locked, caches)
    sys.exit(not passed)


if __name__ == "__main__":
    main()
