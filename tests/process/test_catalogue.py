"""The baselines and effects beyond the papers', and that only this folder knows any by name."""

import ast
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_pm as bpm
from bayes_pm.inference.spec.soundness import check_soundness
from bayes_pm.process.catalogue import BASELINES, EFFECTS
from bayes_pm.process.compiled.jit import kernel_sources
from bayes_pm.process.log_likelihood import LogLikelihood
from tests.frozen import cases

PACKAGE = Path(bpm.__file__).parent
VALUES = {
    "weibull": {"shape": 2.2, "scale": 40.0},
    "loglinear": {"log_rate": -4.2, "slope": 0.02},
    "weibull3": {"shape": 2.2, "scale": 40.0, "shift": 9.0},
    "bathtub": {"shape_early": 0.6, "scale_early": 90.0, "shape": 3.0, "scale": 45.0},
    "lognormal": {"median": 30.0, "sigma": 0.7},
}
LIVES = {
    "weibull": stats.weibull_min(2.2, scale=40).logsf,
    "loglinear": stats.gompertz(math.exp(-4.2) / 0.02, scale=50).logsf,
    "weibull3": lambda x: stats.truncweibull_min(2.2, 9 / 40, np.inf, -9, 40).logsf(x),
    "bathtub": lambda x: stats.weibull_min.logsf(x, [[0.6], [3]], scale=[[90], [45]]).sum(axis=0),
    "lognormal": stats.lognorm(0.7, scale=30).logsf,
}


def failures_at(*times):
    return bpm.EventLog.from_arrays(["A"] * len(times), times, ["CM"] * len(times))


def vam_weibull(alpha, beta):
    return {"shape": beta, "scale": alpha ** (-1 / beta)}


def test_weibull3_gives_the_value_of_vam():
    model = bpm.Model("weibull3", "minimal", "minimal")
    found = model.log_likelihood(failures_at(3.36), shift=4, **vam_weibull(0.3, 1.8))
    assert found == pytest.approx(-6.283497, abs=1e-6)


@pytest.mark.parametrize(
    ("effect", "rho", "expected"),
    [
        ("gqr_log", {}, -313.857272),
        ("gqr_sqrt", {}, -244.558484),
        ("gqr_kijima1_log", {"rho_cm": -1.2}, -5227.282102),
        ("gqr_kijima2", {"rho_cm": -1.2}, -6920.958280),
    ],
)
def test_the_gqr_family_gives_the_values_of_vam(effect, rho, expected):
    log, values = failures_at(18.09, 52.07, 95.71, 145.75), vam_weibull(0.03, 2.4) | rho
    found = bpm.Model("weibull", effect, "minimal").log_likelihood(log, theta_cm=0.7, **values)
    assert found == pytest.approx(expected, abs=1e-6)


def test_gqr_counts_repairs_and_pms_apart_and_starts_again_when_renewed():
    events = ["CM", "PM", "CM", "PM", "REPLACE", "CM", "END"]
    log = bpm.EventLog.from_arrays(["A"] * 7, np.arange(1.0, 8), events)
    speeds = np.array([1, 2, 2 * 3, 2**2**0.5 * 3, 6**2**0.5, 1, 2])
    expected = np.log(speeds[[0, 2, 5]]).sum() - speeds.sum()
    model = bpm.Model("weibull", "gqr_sqrt", "gqr_sqrt")
    found = model.log_likelihood(log, shape=1, scale=1, theta_cm=2, theta_pm=3)
    assert found == pytest.approx(expected)


def test_the_sum_of_two_weibulls_has_its_maximum_on_device_g(real_log_path):
    table = pd.read_csv(real_log_path("device_g.csv"))
    events = np.where(table["mode"].isin(["Surge", "Wearout"]), "CM", "END")
    log = bpm.EventLog.from_arrays(table.index, table["kilocycles"], events)
    found = bpm.Model("bathtub", "minimal", "minimal").mle(log, bounds={"shape": (1, 20)})
    assert found.log_likelihood == pytest.approx(-140.9495, abs=1e-4)
    expected = {"shape_early": 0.7426, "scale_early": 346.72, "shape": 6.795, "scale": 338.69}
    assert found.params == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", BASELINES)
def test_a_baseline_is_the_life_that_scipy_has(name):
    model, ages = bpm.Model(name, "minimal", "minimal", VALUES[name]), np.array([0.5, 20.0, 70.0])
    watched = [bpm.EventLog.from_arrays(["A"], [age], ["END"]) for age in ages]
    np.testing.assert_allclose([model.log_likelihood(log) for log in watched], LIVES[name](ages))
    np.testing.assert_allclose(-BASELINES[name].curves(ages, VALUES[name])[1], LIVES[name](ages))
    life = BASELINES[name].typical_life(VALUES[name])
    assert LIVES[name](np.array([life])) == pytest.approx(-1, rel=1e-4)
    futures = bpm.forecast(model.prior(draws=1), horizon=70, samples=4000, random_seed=1).dataset
    survived = (futures["time_to_failure"].values > ages).mean(axis=0)
    np.testing.assert_allclose(survived, np.exp(LIVES[name](ages)), atol=0.025)


@pytest.mark.parametrize("name", BASELINES)
def test_the_catalogue_passes_what_is_asked_of_users_and_has_true_gradients(name):
    qualities = {"rho_cm": 0.3, "rho_pm": 0.55, "theta_cm": 0.93, "theta_pm": 1.15}
    for effect in EFFECTS.values():
        if effect.needs_rising_hazard and BASELINES[name].rising is None:
            continue
        process = bpm.Model(name, "minimal" if effect.pm_only else effect.name, effect.name).process
        check_soundness(process, catalogue_too=True)
        likelihood = LogLikelihood(process, cases.fleet())
        pool = likelihood.pool(VALUES[name] | qualities)
        steps = np.diag(1e-6 * pool)
        slopes = (likelihood.totals(pool + steps) - likelihood.totals(pool - steps)) / (2e-6 * pool)
        total, gradient = likelihood.total_and_gradient(pool)
        assert np.isfinite(total), effect
        np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5, err_msg=effect.name)


def test_the_standard_set_is_still_the_papers():
    models = bpm.standard_models()
    assert len(models) == 28 and {model.baseline for model in models} == {"weibull", "loglinear"}


def names_tested(source):
    """Find a baseline's or effect's name or code, but as a default or in a call of ``Model``."""
    tree, allowed = ast.parse(source), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.arguments):
            allowed |= {id(default) for default in (*node.defaults, *node.kw_defaults)}
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Model":
            allowed |= {id(keyword.value) for keyword in node.keywords}
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and id(node) not in allowed:
            yield from {node.value} & {*BASELINES, *EFFECTS}
        if isinstance(node, ast.Attribute) and node.attr in ("code", "switch_code"):
            yield node.attr
        if isinstance(node, ast.ImportFrom):
            folder, _, module = (node.module or "").rpartition(".")
            general = module in ("baseline", "effect", "traced")
            if folder.endswith((".baselines", ".effects")) and not general:
                yield node.module


def test_the_search_for_names_finds_them():
    source = "from bayes_pm.process.effects.action import CP\nif e.code == CP or m.cm == 'cp': 0"
    assert len(list(names_tested(source))) == 3


def test_nothing_outside_the_process_folder_tests_a_name_or_a_code():
    outside = [p for p in PACKAGE.rglob("*.py") if PACKAGE / "process" not in p.parents]
    found = {path.name: list(names_tested(path.read_text())) for path in outside}
    assert len(outside) > 100 and not {name: hits for name, hits in found.items() if hits}


def test_the_digest_of_the_cache_covers_all_that_compiled_code_imports():
    harmless = {PACKAGE / name for name in ("errors.py", "arrays.py")}
    for path in (PACKAGE / "process").glob("*/*.py"):
        if "@inlined" in (source := path.read_text()) or "@subroutine" in source:
            for node in ast.walk(ast.parse(source)):
                module = getattr(node, "module", None) or ""
                file = PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py")
                if module.startswith("bayes_pm.") and file.exists():
                    assert file in {*kernel_sources(), *harmless}, (path.name, module)
