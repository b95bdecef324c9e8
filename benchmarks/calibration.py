"""Simulation-based calibration of every effect, baseline and term, as a Markdown table."""

import argparse
import math
import re
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from multiprocessing import get_context

import numpy as np

import bayes_pm as bpm
from bayes_pm.inference.priors.prior import Prior
from bayes_pm.parallel import child_seed

# CM and PM. "canfield (eta)" gives Canfield's restoration as a time.
PAIRS = [
    ("minimal", "perfect"),
    ("perfect", "minimal"),
    ("kijima1", "kijima1"),
    ("kijima1", "malik"),
    ("kijima2", "kijima2"),
    ("kijima2", "hybrid"),
    ("ara3", "ara3"),
    ("geometric", "geometric"),
    ("gfrr", "gfrr"),
    ("gra_cp", "gra_cp"),
    ("cp", "cp"),
    ("minimal", "canfield"),
    ("minimal", "canfield (eta)"),
    ("ari1", "ari1"),
    ("ari_inf", "ari_inf"),
    ("ara1_global", "ara1_global"),
    ("ara_inf_global", "ara_inf_global"),
    ("ari1_global", "ari1_global"),
    ("ari_inf_global", "ari_inf_global"),
]
# The models beyond the papers', as baseline, CM and PM.
FURTHER = [
    ("weibull3", "kijima2", "kijima2"),
    ("weibull3", "ari1", "ari1"),
    ("bathtub", "minimal", "perfect"),
    ("bathtub", "kijima2", "kijima2"),
    ("lognormal", "kijima1", "kijima2"),
    ("lognormal", "geometric", "geometric"),
    *(
        ("weibull", *[f"gqr{form}{growth}"] * 2)
        for form in ("", "_kijima1", "_kijima2")
        for growth in ("", "_log", "_sqrt")
    ),
]
TERMS = [
    *({name: True} for name in ("background", "after_cm", "after_pm", "findings")),
    *({"frailty": kind} for kind in ("gamma", "drifting")),
    {"swing": 100},
    {"hidden_wear": True},
]
PRIORS = {
    "shape": Prior.of("LogNormal", mu=math.log(1.8), sigma=0.3),
    "scale": Prior.of("LogNormal", mu=math.log(100), sigma=0.3),
    "log_rate": Prior.of("Normal", mu=-5, sigma=0.5),
    "slope": Prior.of("Normal", mu=0.005, sigma=0.004),
    "shift": Prior.of("LogNormal", mu=math.log(30), sigma=0.7),
    "shape_early": Prior.of("Uniform", lower=0.4, upper=0.9),
    "scale_early": Prior.of("LogNormal", mu=math.log(300), sigma=0.5),
    "median": Prior.of("LogNormal", mu=math.log(70), sigma=0.3),
    "sigma": Prior.of("LogNormal", mu=math.log(0.7), sigma=0.3),
    "background": Prior.of("HalfNormal", sigma=0.01),
    "extra": Prior.of("HalfNormal", sigma=0.4),
    "extra_time": Prior.of("LogNormal", mu=math.log(8), sigma=0.5),
    "frailty_sd": Prior.of("HalfNormal", sigma=0.6),
    "frailty_span": Prior.of("LogNormal", mu=math.log(2), sigma=0.7),
    "frailty_start": Prior.of("LogNormal", mu=0, sigma=0.4),
    "warning_time": Prior.of("LogNormal", mu=math.log(25), sigma=0.7),
    "hidden_life": Prior.of("LogNormal", mu=math.log(120), sigma=0.4),
    "swing_sd": Prior.of("HalfNormal", sigma=0.4),
    "rho": Prior.of("Uniform", lower=0, upper=1),
    "theta": Prior.of("LogNormal", mu=0, sigma=0.15),
    "eta": Prior.of("LogNormal", mu=math.log(40), sigma=0.5),
}


def design(units: int = 6) -> bpm.EventLog:
    """Return a fleet watched for 300 time units, with PM every 60, 90 or 120."""
    records = [(unit, 300, "END") for unit in range(units)]
    for unit in range(units):
        period = (60, 90, 120)[unit % 3]
        records += [(unit, time, "PM") for time in range(period, 300, period)]
    return bpm.EventLog.from_arrays(*zip(*records, strict=True))


def study_model(baseline: str, cm: str, pm: str, **terms) -> bpm.Model:
    """Return the model with the study's priors."""
    timed = {"eta_pm": PRIORS["eta"]} if pm.endswith("(eta)") else {}
    model = bpm.Model(baseline, cm, pm.removesuffix(" (eta)"), timed, **terms)
    process = model.process
    priors = {
        name: PRIORS[name.removesuffix("_cm").removesuffix("_pm")]
        for name in process.parameter_names
    }
    if process.needs_rising_hazard:
        for name, least in process.baseline.rising.items():
            priors[name] = priors[name].truncated(least, np.inf)
    return model.with_priors(**priors)


def row(label: str, result) -> str:
    coverage = result.table["coverage_90"]
    return (
        f"| {label} | {len(result.ranks)} | {result.exploded} | {len(result.failed)} | "
        f"{result.divergent} | {coverage.min():.2f} to {coverage.max():.2f} | "
        f"{result.p_value:.2g} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--only", default="", help="keep models whose cm/pm/baseline matches this")
    arguments = parser.parse_args()

    models = {
        f"{cm}/{pm}/{baseline}": (study_model(baseline, cm, pm), None)
        for cm, pm in PAIRS
        for baseline in ("weibull", "loglinear")
    }
    models["wrong: kijima2 fitted to kijima1"] = tuple(
        study_model("weibull", effect, effect) for effect in ("kijima2", "kijima1")
    )
    models |= {f"{cm}/{pm}/{b}": (study_model(b, cm, pm), None) for b, cm, pm in FURTHER}
    every = {name: value for terms in TERMS[:-1] for name, value in terms.items()}
    for terms in (*TERMS, every):
        model = study_model("weibull", "kijima2", "kijima2", **terms)
        models[model.label] = model, None
    print("| CM/PM/baseline | Ranked | Exploded | Failed | Divergent | 90% coverage | p |")
    print("|---|---|---|---|---|---|---|")
    p_values = []
    parallel = arguments.workers > 1
    pool = ProcessPoolExecutor(arguments.workers, get_context("spawn")) if parallel else None
    with pool or nullcontext():
        for position, (label, (model, source)) in enumerate(models.items()):
            if not re.search(arguments.only, label):
                continue
            result = bpm.calibrate(
                model,
                design(),
                replicates=arguments.replicates,
                simulate_from=source,
                random_seed=child_seed(arguments.seed, position),
                executor=pool,
                progressbar=False,
            )
            print(row(label, result), flush=True)
            p_values += [result.p_value] * (source is None)
    if p_values:
        overall = min(min(p_values) * len(p_values), 1)
        print(f"\nOver the {len(p_values)} right models together (Bonferroni): p = {overall:.2g}.")
        raise SystemExit(0 if overall > 0.05 else 1)


if __name__ == "__main__":
    main()
