"""Baselines and effects that a user writes: right numbers, and clear errors for mistakes."""

import math
import pickle

import numpy as np
import preliz as pz
import pytest
from scipy import integrate, stats

import bayes_pm as bpm
from bayes_pm.inference.fits.replicates import replicate_log
from bayes_pm.process.formulas import machine_code
from bayes_pm.process.log_likelihood import LogLikelihood
from tests.frozen import cases
from tests.process import own_parts as own
from tests.process.plain_process import EVERY_PAIR, typical_values

pytestmark = pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")
P, COSTS = bpm.policies, bpm.Costs(cm=20, pm=4, replace=60)
VALUES = {
    own.DelayTime: {"rate": 0.08, "delay": 30.0},
    own.GammaLife: {"order": 2.4, "scale": 11.0},
    own.Threshold: {"floor": 0.02, "onset": 14.0, "scale": 25.0},
}
FOUR = {"rho": 0.6, "fading": 0.9, "cap": 18.0, "theta": 1.04}


def value_and_gradient(model, values):
    values = values | {"initial_age": 7.0, "log_multiplier": 0.2}
    likelihood = LogLikelihood(model.process, cases.fleet(), dict.fromkeys(values, "shared"))
    pool = likelihood.pool(values)
    return np.hstack(likelihood.total_and_gradient(pool)), likelihood, pool


def test_a_copy_of_the_weibull_has_its_likelihood_and_gradient_under_every_pair():
    for cm, pm in EVERY_PAIR:
        built_in, copy = (bpm.Model(b, cm, pm) for b in ("weibull", own.MyWeibull()))
        found, expected = (value_and_gradient(m, typical_values(m))[0] for m in (copy, built_in))
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-10, err_msg=f"{cm} {pm}")


COPIES = {
    "kijima2": own.MyKijima2,
    "kijima1": own.MyKijima1,
    "geometric": own.MyGeometric,
    "ari_inf": own.MyAriInf,
}


@pytest.mark.parametrize(
    ("baseline", "copy", "name"),
    [
        *((b, c, n) for b in ("weibull", "loglinear", own.MyWeibull()) for n, c in COPIES.items()),
        ("weibull", own.MyAraInfGlobal, "ara_inf_global"),  # which stops the age at 0
    ],
    ids=str,
)
def test_a_copy_of_an_effect_has_its_likelihood_gradient_and_paths(baseline, copy, name):
    models = [bpm.Model(baseline, effect, effect) for effect in (copy(), name)]
    values = typical_values(models[0])
    found, expected = (value_and_gradient(model, values)[0] for model in models)
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-10)
    beliefs = [m.with_priors(**values).prior(cases.fleet(), draws=1, chains=1) for m in models]
    found, expected = (replicate_log(belief, 0, 3).to_frame()["time"] for belief in beliefs)
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize("name", cases.POLICIES)
def test_copies_cost_what_the_built_ins_do_under_every_plan(name):
    models = bpm.Model(own.MyWeibull(), own.MyKijima2(), own.MyKijima2()), bpm.Model()
    beliefs = [m.with_priors(**typical_values(m)).prior(draws=1, chains=1) for m in models]
    options = {"horizon": 150, "discount": 0.01, "precision": 0.05, "random_seed": 1}
    found, expected = (bpm.evaluate(b, cases.POLICIES[name], COSTS, **options) for b in beliefs)
    assert found.cost_rate == pytest.approx(expected.cost_rate, rel=1e-6)


def test_copies_give_the_same_posterior_and_long_run_decision(stubs):
    models = bpm.Model(own.MyWeibull(), own.MyKijima2(), own.MyKijima2()), bpm.Model()
    assert models[0].mle(stubs).log_likelihood == pytest.approx(models[1].mle(stubs).log_likelihood)
    priors = {"scale": pz.LogNormal(3.7, 0.2), "shape": 2.2, "rho_cm": 0.3, "rho_pm": 0.55}
    beliefs = [model.with_priors(**priors).prior(draws=64, random_seed=1) for model in models]
    found, expected = (bpm.optimize(b, P.Periodic(), COSTS, random_seed=1) for b in beliefs)
    assert found.policy.interval == pytest.approx(expected.policy.interval, rel=0.05)
    assert found.cost_rate == pytest.approx(expected.cost_rate, rel=0.005)
    assert found.no_pm.cost_rate == pytest.approx(expected.no_pm.cost_rate, rel=0.02)


@pytest.mark.parametrize("kind", VALUES)
def test_the_likelihood_is_that_of_the_plain_methods(kind, stubs):
    baseline, values = kind(), VALUES[kind]
    failures = stubs.events["time"][stubs.events["event"] == "CM"]
    area = integrate.quad(lambda x: baseline.hazard(x, **values), 0, 264, points=[14])[0]
    expected = sum(math.log(baseline.hazard(t, **values)) for t in failures) - area
    found = bpm.Model(baseline, "minimal", "minimal").log_likelihood(stubs, **values)
    assert found == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("kind", VALUES)
def test_gradients_that_nobody_wrote_agree_with_differences(kind):
    model = bpm.Model(kind(), own.FourQualities(), own.FourQualities())
    values = VALUES[kind] | {f"{n}_{a}": x for n, x in FOUR.items() for a in ("cm", "pm")}
    found, likelihood, pool = value_and_gradient(model, values)
    steps = np.diag(1e-6 * pool)
    expected = (likelihood.totals(pool + steps) - likelihood.totals(pool - steps)) / (2e-6 * pool)
    assert np.count_nonzero(expected) == len(pool)
    np.testing.assert_allclose(found[1:], expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("kind", VALUES)
def test_simulated_first_failures_follow_the_cumulative_hazard(kind):
    belief = bpm.Model(kind(), "minimal", "minimal", VALUES[kind]).prior(draws=1, chains=1)
    first = bpm.forecast(belief, horizon=250, samples=3000, random_seed=1).dataset[
        "time_to_failure"
    ]
    rescaled = [kind().cumulative_hazard(t, **VALUES[kind]) for t in first.values.ravel()]
    assert stats.kstest(rescaled, "expon").pvalue > 0.001


def test_each_of_four_qualities_can_scatter_by_itself():
    def spread(**scattered):
        values = {f"{n}_pm": x for n, x in FOUR.items()} | {"shape": 2, "scale": 10} | scattered
        belief = bpm.Model("weibull", "minimal", own.FourQualities(), values).prior(draws=1)
        options = {"horizon": 60, "samples": 1500, "random_seed": 1}
        return float(
            bpm.forecast(belief, P.Periodic(20), **options).dataset.failures[..., -1].std()
        )

    assert spread(theta_pm=bpm.per_action(pz.LogNormal(0, 0.2))) > 1.5 * spread()


def test_a_slowed_unit_keeps_its_digits_under_a_formula_that_cancels():
    # Forty repairs leave a speed of 2**-40, at which the integral as written is all rounding.
    times = np.arange(1.0, 41)
    log = bpm.EventLog.from_arrays(["A"] * 40, times, ["CM"] * 40)

    class Linear(bpm.Baseline):
        parameters = {"scale": own.SCALE}

        def hazard(self, age, scale):
            return 2 * (1 + age / scale) / scale

        def cumulative_hazard(self, age, scale):
            return (1 + age / scale) ** 2 - 1

    speeds = 0.25 ** (times - 1)
    expected = np.sum(np.log(2 * (1 + speeds * times)) - 2 * (1 + speeds * (times - 0.5)))
    found = bpm.Model(Linear(), "gra_cp", "minimal").log_likelihood(log, scale=1, rho_cm=0.75)
    assert found == pytest.approx(expected, rel=1e-7)


def test_the_long_run_uses_a_limit_that_the_formula_settles_and_guesses_no_other():
    def belief(kind, cm="minimal"):
        model = bpm.Model(kind(), cm, "perfect", VALUES[kind])
        return model.with_priors(**{"rho_cm": 0.5} if cm != "minimal" else {}).prior(draws=1)

    assert bpm.evaluate(belief(own.DelayTime), P.NoPM(), COSTS).cost_rate == pytest.approx(1.6)
    with pytest.raises(bpm.InputError, match=r"no known limit. Give a horizon"):
        bpm.evaluate(belief(own.GammaLife), P.NoPM(), COSTS)
    with pytest.raises(bpm.InputError, match=r"not known to settle. Give a horizon"):
        bpm.evaluate(belief(own.DelayTime, own.MyAraInfGlobal()), P.NoPM(), COSTS)


def test_the_best_interval_under_a_delay_time_is_that_of_the_closed_form():
    rate, delay = 0.02, 60.0
    belief = bpm.Model(own.DelayTime(), "minimal", "perfect", {"rate": rate, "delay": delay})
    decision = bpm.optimize(belief.prior(draws=1), P.Periodic(), bpm.Costs(20, 2), random_seed=1)
    grid = np.linspace(5, 100, 9501)
    costs = (2 + 20 * rate * (grid + delay * np.expm1(-grid / delay))) / grid
    assert decision.policy.interval == pytest.approx(grid[costs.argmin()], rel=0.01)
    assert decision.cost_rate == pytest.approx(costs.min(), rel=1e-4)


def test_a_model_keeps_what_it_was_given_and_tells_variants_apart(stubs):
    class Blunt(bpm.Effect):
        def __init__(self, kept):
            self.kept = kept

        def update(self, unit):
            unit.age *= self.kept

    effect = Blunt(0.5)
    model, values = bpm.Model(cm="minimal", pm=effect), {"shape": 2, "scale": 40}
    effect.kept = 0.1
    expected = bpm.Model(cm="minimal").log_likelihood(stubs, rho_pm=0.5, **values)
    copy = pickle.loads(pickle.dumps(model.with_priors()))  # though a local class cannot be pickled
    assert copy.log_likelihood(stubs, **values) == pytest.approx(expected)
    assert copy == model == bpm.Model(cm="minimal", pm=Blunt(0.5)) != model.replace(pm=effect)
    assert model.to_dict() != model.replace(pm=effect).to_dict()
    assert model.label == "minimal/Blunt/weibull"
    with pytest.raises(bpm.InputError, match="have one name"):
        bpm.Model(cm=Blunt(0.2), pm=Blunt(0.3))


def test_no_address_enters_the_tables_or_a_pickle(stubs):
    likelihood = LogLikelihood(bpm.Model(own.MyWeibull(), pm=own.MyKijima2()).process, stubs)
    addresses = machine_code._addresses[:, 1][machine_code._addresses[:, 1] != 0]
    assert len(addresses) >= 8
    assert not any(np.isin(table, addresses).any() for table in likelihood.tables)
    assert not any(address.tobytes()[:6] in pickle.dumps(likelihood) for address in addresses)


def baseline_with(**members):
    return type("Mistaken", (own.MyWeibull,), members)()


def effect_with(update, **members):
    return type(
        "Mistaken", (bpm.Effect,), {"parameters": {"rho": own.SHARE}, "update": update} | members
    )()


def _raises_late(self, age, shape, scale):
    if age > 1e6 * scale:
        raise ValueError("too old")
    return (age / scale) ** shape


def _series(self, age, shape, scale):
    total, term = 0, age / scale
    while term > 1e-12:
        total, term = total + term, term / 2
    return total


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (
            {"cumulative_hazard": lambda s, age, shape, scale: (age / scale) ** shape / shape},
            "does not match",
        ),
        (
            {"cumulative_hazard": lambda s, age, shape, scale: (age / scale) ** shape + 1},
            "is not 0",
        ),
        (
            {
                "cumulative_hazard": lambda s, age, shape, scale: (
                    (age / scale) ** shape + (age > scale)
                )
            },
            "jumps",
        ),
        (
            {
                "hazard": lambda s, age, shape, scale: (shape - age / scale) / scale,
                "cumulative_hazard": lambda s, age, shape, scale: (
                    (shape - age / scale / 2) * age / scale
                ),
            },
            "negative",
        ),
        (
            {
                "parameters": {
                    "shape": bpm.Parameter(pz.Gamma(4, 2)),
                    "scale": bpm.Parameter(pz.Gamma(2, 1)),
                }
            },
            "another unit of time.*time=1",
        ),
        ({"rising": {"shape": 0.2}}, "says that it rises"),
        ({"rising": True}, "rising must map"),
        (
            {"cumulative_hazard": _raises_late},
            "raised ValueError at line .* of _raises_late: too old",
        ),
        ({"hazard": lambda s, age, shape, scale: undefined}, "raised NameError"),  # noqa: F821
        ({"hazard": lambda s, age, shape: 1.0}, "unexpected keyword argument 'scale'"),
        ({"hazard": lambda s, age, shape, scale: None}, "None stands where one number belongs"),
        ({"hazard": lambda s, age, shape, scale: float(age)}, "cannot be turned into a formula"),
        ({"hazard": lambda s, age, shape, scale: np.floor(age)}, "function floor"),
        ({"cumulative_hazard": _series}, "loops until a test"),
        ({"parameters": {"shape": pz.Gamma(2, 1)}}, "map each name to a Parameter"),
        ({"parameters": dict.fromkeys("abcdefg", own.SCALE)}, "the most is 6"),
        ({"parameters": {"initial_age": own.SCALE}}, "Rename it"),
        ({"name": "weibull"}, "belongs to the catalogue"),
    ],
)
def test_a_mistake_in_a_baseline_is_named(members, message):
    with pytest.raises(bpm.InputError, match=message):
        bpm.Model(baseline_with(**members))


@pytest.mark.parametrize(
    ("update", "members", "message"),
    [
        (
            lambda s, unit, rho: setattr(unit, "age", unit.age * (rho - 0.5)),
            {},
            "age that is negative",
        ),
        (lambda s, unit, rho: setattr(unit, "multiplier", rho - 0.5), {}, "intensity negative"),
        (
            lambda s, unit, rho: setattr(unit, "offset", 3 * rho * unit.intensity),
            {},
            "negative intensity",
        ),
        (lambda s, unit, rho: setattr(unit, "age", min(unit.age, rho)), {}, "another unit of time"),
        (lambda s, unit, rho: unit.age * rho, {}, "must change the unit"),
        (lambda s, unit, rho: setattr(unit, "agee", 0), {}, "no attribute 'agee'"),
        (lambda s, unit, rho: setattr(unit, "speed", rho), {"forgets_age": True}, "build up"),
        (lambda s, unit, rho: setattr(unit, "age", 1 / 0), {}, "ZeroDivisionError"),
    ],
)
def test_a_mistake_in_an_effect_is_named(update, members, message):
    with pytest.raises(bpm.InputError, match=message):
        bpm.Model(cm="minimal", pm=effect_with(update, **members))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"baseline": own.MyWeibull}, r"Give an instance, MyWeibull\(\)"),
        ({"baseline": own.MyKijima2()}, "There is no baseline"),
        ({"cm": own.MyKijima1(), "pm": "malik"}, "incompatible accounts"),
        ({"cm": own.MyAriInf()}, "incompatible accounts"),
        ({"baseline": own.GammaLife(), "cm": "ari1", "pm": "ari1"}, "not known to rise"),
    ],
)
def test_a_combination_with_no_meaning_is_refused(arguments, message):
    with pytest.raises(bpm.InputError, match=message):
        bpm.Model(**arguments)


def test_a_fault_beyond_the_trial_makes_a_log_impossible_and_stops_a_simulation():
    def update(self, unit, rho):
        unit.age *= rho if unit.count < 20 else -1

    model = bpm.Model(
        cm="minimal", pm=effect_with(update), priors={"shape": 2, "scale": 9, "rho_pm": 0.5}
    )
    log = bpm.EventLog.from_arrays(["A"] * 25, np.arange(1.0, 26), ["PM"] * 25)
    assert model.log_likelihood(log) == -np.inf
    with pytest.raises(bpm.InputError, match=r"negative or undefined age.*Mistaken"):
        bpm.evaluate(model.prior(draws=1), P.Periodic(1), COSTS, horizon=30)
