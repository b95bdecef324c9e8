"""The terms for real fleets, against a plain implementation, closed forms and each other."""

import itertools
import math
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, stats

import bayes_pm as bpm
from bayes_pm.inference.fits.replicates import replicate_log
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.process.log_likelihood import LogLikelihood
from tests.process import own_parts
from tests.process.plain_process import PlainUnit

pytestmark = pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")
P = bpm.policies
VALUES = {"shape": 2.2, "scale": 40.0, "log_rate": -4.2, "slope": 0.02, "rho_cm": 0.3}
VALUES |= {"rho_pm": 0.55, "theta_cm": 0.93, "theta_pm": 1.15, "background": 0.01}
VALUES |= {"extra_cm": 0.3, "extra_time_cm": 4.0, "extra_pm": 0.5, "extra_time_pm": 9.0}
VALUES |= {"frailty_sd": 0.6, "frailty_span": 2.5, "warning_time": 8.0, "swing_sd": 0.3}
VALUES |= {"hidden_life": 35.0, "frailty_start": 0.7}
TERMS = {
    "background": {"background": True},
    "after_cm": {"after_cm": True},
    "after_pm": {"after_pm": True},
    "gamma": {"frailty": "gamma"},
    "drifting": {"frailty": "drifting"},
    "findings": {"findings": True},
    "swing": {"swing": 50},
    "hidden_wear": {"hidden_wear": True},
}
EVERY_TERM = {name: value for options in TERMS.values() for name, value in options.items()}
TERMS |= {"all": EVERY_TERM, "all but frailty": EVERY_TERM | {"frailty": False}}


def known(model, **values):
    return model.with_priors(**{n: (VALUES | values)[n] for n in model.process.parameter_names})


def log_of(*records):
    return bpm.EventLog.from_arrays(*zip(*records, strict=True))


@pytest.fixture(scope="module")
def fleet():
    """Histories with findings, a replacement, and a unit that never fails."""
    rng, rows = np.random.default_rng(3), [("C", 20.0, "PM"), ("C", 31.0, "END")]
    for unit in "AB":
        times = np.cumsum(rng.uniform(1, 20, 16))
        for k, time in enumerate(times):
            events = [["CM"], ["CM"], ["PM"], ["CM", "PM"]][rng.integers(4)]
            rows += [(unit, time, event) for event in (["REPLACE"] if k == 9 else events)]
        rows.append((unit, times[-1] + 20, "END"))
    return log_of(*rows)


def plain_log_likelihood(log, model, v, swings):
    """The page's formulas, one record at a time, integrated numerically."""
    terms, total, end = model.process.terms, 0.0, log.units["end"].max()
    for _, records in log.to_frame().groupby("unit"):
        unit, now, last = PlainUnit(model.baseline, v), 0.0, {}
        served = 0.0
        alpha = beta = k = v["frailty_sd"] ** -2 if terms.frailty else 1.0
        alpha *= v.get("frailty_start", 1)
        for time, tied in records.groupby("time")["event"]:
            swing = swings[-1 - int((end - now - 1e-9) // 50)] if terms.swing else 1.0

            def rate(u, unit=unit, now=now, last=last, swing=swing, served=served):
                extra = sum(
                    v[f"extra_{a}"] * stats.expon.pdf(now + u - t, scale=v[f"extra_time_{a}"])
                    for a, t in last.items()
                    if f"extra_{a}" in v
                )
                lives = (now + u - served) / v.get("hidden_life", math.inf)
                extra += 3 * lives**2 / (1 + (lives / 3) ** 2) / v.get("hidden_life", 1)
                return swing * (unit.intensity(u) + v.get("background", 0) + extra)

            w, events = time - now, list(tied)
            found = terms.findings and events == ["CM", "PM"]
            events = events[1:] if found else events

            def change(u, state, rate=rate, k=k):
                level = state[1] / state[2] if terms.frailty else 1
                fading = (state[1:] - k) / v.get("frailty_span", math.inf)
                return rate(u) * np.array([level, -fading[0], 1 - fading[1]])

            path = integrate.solve_ivp(
                change, (0, w), [0, alpha, beta], "DOP853", rtol=1e-11, atol=1e-12
            )
            expected, alpha, beta = path.y[:, -1]
            total -= expected
            if events[0] == "CM":
                total += math.log(rate(w) * (alpha / beta if terms.frailty else 1))
                alpha += 1
            elif events[0] == "PM" and terms.findings:
                mean = v["warning_time"] * rate(w)
                none = (beta / (beta + mean)) ** alpha if terms.frailty else math.exp(-mean)
                total += math.log(1 - none if found else none)
                alpha, beta = alpha + found * mean * alpha / beta / (1 - none), beta + mean
            for event in events:
                if event == "REPLACE":
                    unit.renew()
                    last.clear()
                elif event != "END":
                    a = event.lower()
                    unit.act(
                        w, getattr(model, a), a == "pm", v.get(f"rho_{a}"), v.get(f"theta_{a}")
                    )
                    last[a], w = time, 0.0
            now, served = time, time if {"PM", "REPLACE"} & set(events) else served
    return total


def values_for(structure):
    values = {name: VALUES[name] for name in structure.parameters}
    return values | {n: np.linspace(-1, 1.5, x.shape[0]) for n, x in structure.latents.items()}


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize(
    ("baseline", "effect"),
    [("weibull", "kijima2"), ("loglinear", "geometric"), ("weibull", "ari_inf")],
)
def test_the_likelihood_is_the_plain_one(fleet, name, baseline, effect):
    model = bpm.Model(baseline, effect, effect, **TERMS[name])
    values = values_for(Structure(model, fleet))
    swings = np.exp(0.3 * values.get("swing_score", 0) - 0.3**2 / 2)
    expected = plain_log_likelihood(fleet, model, values, swings)
    assert model.log_likelihood(fleet, **values) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("name", TERMS)
def test_the_gradient_is_that_of_differences_with_some_rows_left_out(fleet, name):
    omit = np.arange(len(fleet.intervals)) % 7 == 3
    baselines = "weibull", "loglinear", own_parts.MyWeibull()
    for baseline, effect in itertools.product(baselines, ("kijima1", "geometric", "ari_inf")):
        structure = Structure(bpm.Model(baseline, effect, effect, **TERMS[name]), fleet)
        levels = structure.levels | {"log_multiplier": "unit", "initial_age": "shared"}
        likelihood = LogLikelihood(structure.model.process, fleet, levels, omit=omit)
        extras = {"log_multiplier": np.array([0.2, -0.1, 0.3]), "initial_age": 5.0}
        pool = likelihood.pool(structure.derive(values_for(structure)) | extras)
        steps = np.diag(1e-6 * pool)
        slopes = (likelihood.totals(pool + steps) - likelihood.totals(pool - steps)) / (2e-6 * pool)
        total, gradient = likelihood.total_and_gradient(pool)
        assert total == pytest.approx(likelihood.totals(pool[None])[0])
        np.testing.assert_allclose(gradient, slopes, 1e-5, 1e-5, err_msg=f"{baseline} {effect}")


@pytest.mark.parametrize("sd", [0.0, 1e-3, 0.5, 3.0])
def test_the_closed_form_of_a_gamma_frailty_is_the_sum_of_the_filters_terms(fleet, sd):
    """With every row scored, the gradient comes from the one, and `totals` from the other."""
    for baseline in ("weibull", "loglinear", own_parts.MyWeibull()):
        structure = Structure(bpm.Model(baseline, frailty="gamma"), fleet)
        levels = structure.levels | {"log_multiplier": "unit"}
        likelihood = LogLikelihood(structure.model.process, fleet, levels)
        extras = {"log_multiplier": np.array([0.2, -0.1, 0.3]), "frailty_sd": sd}
        pool = likelihood.pool(structure.derive(values_for(structure)) | extras)
        sizes = np.where(pool == 0, 1e-9, 1e-5 * pool)
        steps = np.diag(sizes)
        slopes = (likelihood.totals(pool + steps) - likelihood.totals(pool - steps)) / (2 * sizes)
        total, gradient = likelihood.total_and_gradient(pool)
        assert total == pytest.approx(likelihood.totals(pool[None])[0], rel=1e-10)
        np.testing.assert_allclose(gradient, slopes, 1e-5, 1e-4)


def test_gamma_frailty_is_the_integral_over_the_units_level():
    log = log_of(("A", 5, "CM"), ("A", 8, "CM"), ("A", 10, "END"), ("B", 10, "END"))
    model = bpm.Model(cm="minimal", pm="perfect", frailty="gamma")
    found = model.log_likelihood(log, shape=2, scale=10, frailty_sd=0.5**0.5)
    level = stats.gamma(2, scale=0.5)
    both = level.expect(lambda z: z**2 * 0.1 * 0.16 * np.exp(-z)) * level.expect(
        lambda z: np.exp(-z)
    )
    assert found == pytest.approx(math.log(both)) == pytest.approx(-6.162492, abs=1e-6)


@pytest.mark.parametrize("interval", [10, 1000])
def test_a_drifting_level_stays_at_one_on_average_however_often_pm_looks(interval):
    model = bpm.Model(cm="minimal", pm="minimal", frailty="drifting", findings=True)
    drift = {"frailty_sd": 1.3, "frailty_span": 10, "frailty_start": 1}
    belief = known(model, shape=1, scale=20, **drift).prior(draws=1)
    found = bpm.evaluate(belief, P.Periodic(interval), bpm.Costs(1, 0), horizon=2000, random_seed=1)
    assert found.cost_rate == pytest.approx(1 / 20, rel=0.02)


def test_a_pm_that_does_nothing_leaves_the_likelihood_of_a_drifting_level_alone(fleet):
    model = bpm.Model(cm="minimal", pm="minimal", frailty="drifting")
    values = {name: VALUES[name] for name in model.process.parameter_names}
    without = bpm.read_log(fleet.to_frame().query("event != 'PM'"))
    expected = model.log_likelihood(without, **values)
    assert model.log_likelihood(fleet, **values) == pytest.approx(expected, rel=1e-12)


def test_a_gap_teaches_the_frailty_nothing():
    records = pd.DataFrame({"unit": "A", "time": [5, 38, 40], "event": ["CM", "CM", "END"]})
    log = bpm.read_log(records, gaps=pd.DataFrame({"unit": ["A"], "start": [10], "end": [30]}))
    model = bpm.Model(cm="minimal", pm="minimal", frailty="gamma")
    expected = stats.nbinom(4, 4 / 6).logpmf(2) + math.log(2 / 20**2)
    assert model.log_likelihood(log, shape=1, scale=10, frailty_sd=0.5) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("extra", "interval", "cost"), [(0.5, 850.28, 0.039203), (0, 644.39, 0.025864)]
)
def test_failures_after_pm_lengthen_the_best_interval(extra, interval, cost):
    model = bpm.Model(cm="minimal", pm="perfect", after_pm=True)
    belief = known(model, shape=2.5, scale=1000, extra_pm=extra, extra_time_pm=50).prior(draws=1)
    decision = bpm.optimize(belief, P.Periodic(), bpm.Costs(20, 10), random_seed=1)
    assert decision.policy.interval == pytest.approx(interval, rel=0.005)
    assert decision.cost_rate == pytest.approx(cost, abs=1e-6)


def test_findings_give_the_best_interval_of_the_delay_time_model():
    priors = {"rate": 0.02, "delay": 60, "warning_time": 60}
    belief = bpm.Model(own_parts.DelayTime(), "minimal", "perfect", priors, findings=True).prior(
        draws=1
    )
    decision = bpm.optimize(belief, P.Periodic(), bpm.Costs(20, 2, finding=4), random_seed=1)
    assert decision.policy.interval == pytest.approx(32.704, rel=0.005)
    assert decision.cost_rate == pytest.approx(0.214464, abs=1e-6)
    future = bpm.forecast(belief, P.Periodic(30), horizon=100, samples=4000, random_seed=1).dataset
    each = 1.2 * -math.expm1(-0.5)
    assert float(future["findings"][..., -1].mean()) == pytest.approx(3 * each, rel=0.05)
    assert float(future["pms_with_findings"].mean()) == pytest.approx(
        -3 * math.expm1(-each), rel=0.05
    )


@pytest.mark.parametrize("name", [name for name in TERMS if name != "swing"])
def test_simulation_and_likelihood_agree(name):
    """The score has mean zero under the truth, for every parameter, and not under another value."""
    units, dates = 2000, [30.0, 60.0, 90.0, 120.0]
    design = bpm.EventLog.from_arrays(
        np.repeat(np.arange(units), 4), dates * units, ["PM", "PM", "PM", "END"] * units
    )
    model = bpm.Model(**TERMS[name] | {"swing": False})
    log = replicate_log(known(model).prior(design, draws=1, chains=1), 0, seed=5)
    likelihood = LogLikelihood(model.process, log)

    def scores(pool):
        steps, points = np.diag(1e-5 * pool), log.intervals.unit
        by_unit = likelihood.sums(pool + steps, points) - likelihood.sums(pool - steps, points)
        return by_unit.sum(axis=1) / np.sqrt((by_unit**2).sum(axis=1))

    pool = likelihood.pool(VALUES)
    assert np.abs(scores(pool)).max() < 3.5
    assert np.abs(scores(pool * np.r_[np.ones(4), np.full(len(pool) - 4, 2.0)])[4:]).max() > 3.5
    rows, intervals = np.arange(len(log.intervals)), model.process.read(log.intervals)
    areas = likelihood.evaluate("cumulative_intensity", pool[None], rows, intervals.width)[0]
    assert stats.kstest(np.diff(np.cumsum(areas)[intervals.failed]), "expon").pvalue > 0.001
    back = likelihood.evaluate("time_to_accumulate", pool[None], rows, areas)[0]
    np.testing.assert_allclose(back, intervals.width, rtol=1e-6, atol=1e-9)


def test_a_forecast_starts_from_each_units_frailty_and_last_repair():
    log = log_of(
        *[("A", t, "CM") for t in (10, 20, 30, 40, 48)], ("A", 50, "END"), ("B", 50, "END")
    )
    options = {"horizon": 50, "samples": 6000, "random_seed": 1}
    model = known(
        bpm.Model(cm="minimal", pm="minimal", frailty="gamma"), shape=1, scale=25, frailty_sd=1
    )
    belief = model.prior(log, draws=1)
    counts = bpm.forecast(belief, **options).dataset["failures"][..., -1]
    expected = stats.nbinom([6, 1], 3 / 5)
    np.testing.assert_allclose(counts.mean("sample"), expected.mean(), rtol=0.05)
    np.testing.assert_allclose(counts.var("sample"), expected.var(), rtol=0.12)
    rate = bpm.evaluate(belief, P.NoPM(), bpm.Costs(1, 1), horizon=50, unit="A", random_seed=1)
    assert rate.cost_rate == pytest.approx(4 / 50, rel=0.02)
    model = known(bpm.Model(cm="minimal", pm="minimal", after_cm=True), shape=1, scale=1e9)
    first = bpm.forecast(model.prior(log, draws=1), **options).dataset["time_to_failure"]
    chance = -math.expm1(-0.3 * math.exp(-2 / 4))
    np.testing.assert_allclose((first < 50).mean("sample"), [chance, 0], atol=0.02)


def test_a_swing_widens_the_fleets_total_and_leaves_its_mean():
    log = log_of(*[(unit, 100, "END") for unit in range(30)])
    belief = known(bpm.Model(cm="minimal", pm="minimal", swing=50), shape=1, scale=5).prior(log)
    total = bpm.forecast(belief, horizon=50, samples=2000, random_seed=1).dataset.failures[..., -1]
    assert float(total.sum("unit").mean()) == pytest.approx(300, rel=0.03)
    assert float(total.sum("unit").var()) == pytest.approx(
        300 + 300**2 * math.expm1(0.09), rel=0.15
    )


@pytest.mark.parametrize("policy", [P.Periodic(30), P.AgeBased(25), P.VirtualAgeLimit(35)], ids=str)
def test_the_long_run_is_the_limit_of_a_long_horizon(policy):
    for effect, options in (("perfect", TERMS["after_pm"]), ("kijima2", EVERY_TERM)):
        belief = known(bpm.Model(pm=effect, **options), hidden_life=150).prior(draws=1)
        costs = bpm.Costs(20, 4, finding=3)
        rates = [
            bpm.evaluate(belief, policy, costs, horizon=h, precision=0.005, random_seed=1)
            for h in (None, 6000)
        ]
        assert rates[0].cost_rate == pytest.approx(rates[1].cost_rate, rel=0.03)


def test_a_swing_that_makes_up_for_a_firm_prior_carries_into_the_forecast():
    times = np.arange(1.0, 400, 2.5)
    log = log_of(*[(u, t, "CM") for u in "AB" for t in times], ("A", 400, "END"), ("B", 400, "END"))
    model = known(bpm.Model(cm="minimal", pm="minimal", swing=100), shape=1, scale=5, swing_sd=0.5)
    fit = model.fit(log, draws=200, chains=2, random_seed=1)
    rate = bpm.evaluate(fit, P.NoPM(), bpm.Costs(1, 1), horizon=400, random_seed=1).cost_rate
    assert rate == pytest.approx(1 / 2.5, rel=0.1)


def test_steep_wear_under_minimal_repair_has_a_finite_cost():
    belief = known(bpm.Model(cm="minimal", after_cm=True, frailty="gamma"), shape=6, scale=10)
    found = bpm.evaluate(
        belief.prior(draws=1), P.NoPM(), bpm.Costs(1, 1), horizon=200, random_seed=1
    )
    assert found.cost_rate == pytest.approx(20**6 / 200, rel=0.05)


def test_the_pymc_model_and_virtual_age_have_the_terms(fleet):
    model = bpm.Model(**EVERY_TERM)
    values = values_for(Structure(model, fleet))
    found = pm.do(model.to_pymc(fleet), values).compile_logp()({})
    assert found == pytest.approx(model.log_likelihood(fleet, **values))
    del values["swing_sd"], values["swing_score"]
    with pm.Model() as own:
        bpm.VirtualAge("gaps", fleet, **values)
    expected = model.replace(swing=False).log_likelihood(fleet, **values)
    assert own.compile_logp()({}) == pytest.approx(expected)


def test_a_model_with_terms_is_saved_and_written_in_toml(fleet, tmp_path):
    model = bpm.Model(priors={"extra_pm": 0.2}, **EVERY_TERM)
    model.prior(fleet, draws=4, random_seed=1).save(tmp_path / "fit.nc")
    assert bpm.load(tmp_path / "fit.nc").model == model != model.replace(swing=60)
    lines = ['frailty = "drifting"', "after_pm = true", "priors.extra_time_pm.between = [2, 9]"]
    (tmp_path / "model.toml").write_text("\n".join(lines))
    read = bpm.Model.from_toml(tmp_path / "model.toml")
    assert read.label == "kijima2/kijima2/weibull (after PM, drifting frailty)"
    assert read.priors["extra_time_pm"].support == (2, 9)
    assert "background" not in bpm.Model().to_dict()  # which study cells are known by


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frailty": "gama"}, "Give True, 'gamma'"),
        ({"background": 0.1}, "goes into priors"),
        ({"swing": "year"}, "length of a period"),
        ({"swing": True}, "time unit is known"),
        ({"swing": 0.01}, "longer period"),
        ({"background": True, "priors": {"background": bpm.by_group()}}, "ordinary prior"),
    ],
)
def test_a_mistaken_term_is_refused(fleet, options, message):
    with pytest.raises(bpm.InputError, match=message):
        bpm.Model(**options).prior(fleet)


def test_a_pickled_likelihood_finds_its_kernel_in_a_new_process():
    model = bpm.Model(cm="minimal", pm="perfect", background=True)
    likelihood = LogLikelihood(model.process, log_of(("A", 30, "CM"), ("A", 50, "END")))
    code = "import pickle, sys; f, pool = pickle.load(sys.stdin.buffer); "
    code += "print(f.total_and_gradient(pool)[0])"
    sent = pickle.dumps((likelihood, pool := likelihood.pool(VALUES)))
    found = subprocess.run(
        [sys.executable, "-c", code], input=sent, capture_output=True, check=True
    )
    assert float(found.stdout) == pytest.approx(likelihood.total_and_gradient(pool)[0])


@pytest.mark.parametrize("baseline", ["weibull", "loglinear", "lognormal"])
def test_the_time_of_a_failure_is_found_at_any_mix_of_terms(baseline):
    """Each parameter ranges over orders of magnitude, and the answer over more."""
    rng, terms = np.random.default_rng(1), EVERY_TERM | {"swing": False, "findings": False}
    log = log_of(("a", 30.0, "PM"), ("a", 31.0, "CM"), ("a", 70.0, "CM"), ("a", 71.0, "END"))
    likelihood = Structure(bpm.Model(baseline, **terms), log).likelihood
    usual = VALUES | {"mu": 3.5, "sigma": 0.6, "median": 35.0}
    values = {n: usual[n] * 10 ** rng.uniform(-2, 2, 400) for n in likelihood.names}
    values |= {name: rng.uniform(0, 1, 400) for name in ("rho_cm", "rho_pm")}
    values |= {name: rng.uniform(0.3, 3, 400) for name in ("frailty_sd", "sigma", "mu")}
    values |= {"shape": rng.uniform(0.4, 8, 400), "log_rate": rng.uniform(-12, 0, 400)}
    values |= {"slope": rng.uniform(-0.3, 0.1, 400)}
    pools, rows = likelihood.pool(values), np.repeat(np.arange(4), 8)
    areas = 10 ** rng.uniform(-3, 1.2, (400, len(rows)))
    times = likelihood.evaluate("time_to_accumulate", pools, rows, areas)
    back = likelihood.evaluate("cumulative_intensity", pools, rows, times)
    # On a worn unit, the area is a small difference of two large ones.
    worn = likelihood.evaluate("intensity", pools, rows, times) * 100
    assert (np.abs(back - areas) <= 1e-8 * areas + 1e-12 * worn).all()
