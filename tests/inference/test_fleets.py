import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import special, stats

import bayes_pm as bpm
from bayes_pm.inference.fits.population import known_units, new_units, units_differ
from bayes_pm.inference.log_posterior import LogPosterior
from bayes_pm.inference.pymc import graphs
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.process.compiled.quantiles import quantiles_and_slopes
from benchmarks.recovery import STUDIES, failure_times
from tests.process.plain_process import PlainUnit, plain_log_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")

VALUES = {"shape": 2.2, "scale": 40.0, "rho_cm": 0.3, "rho_pm": 0.55}
RECORDS = pd.DataFrame(
    [
        *(("A", 20, "CM"), ("A", 30, "PM"), ("A", 55, "CM"), ("A", 70, "END")),
        *(("B", 10, "PM"), ("B", 35, "CM"), ("B", 40, "PM"), ("B", 60, "END"), ("C", 25, "END")),
    ],
    columns=["unit", "time", "event"],
)
UNITS = pd.DataFrame(
    {"unit": [*"ABC"], "load": [1.0, 2.0, 6.0], "site": ["north", "south", "north"]}
)


@pytest.fixture(scope="module")
def small():
    return bpm.read_log(RECORDS, units=UNITS)


@pytest.mark.parametrize("name", ["differing-units", "workmanship", "stationary"])
def test_the_truth_is_recovered(name):
    runs = pd.concat([STUDIES[name].summary(seed) for seed in range(3)])
    assert ((runs["mean"] - runs["truth"]).abs() / runs["sd"]).max() < 3.3
    assert (runs["sd"] / runs["truth"].abs()).max() < 0.45  # and not by being vague


def test_taking_old_units_as_new_hides_wear_and_flatters_repairs():
    table = STUDIES["taken-as-new"].summary(0)
    assert table.loc["shape", "eti90_ub"] < 2 and table.loc["rho_cm", "eti90_lb"] > 0.6


def test_every_kind_of_variation_gives_the_plain_likelihood(small):
    model = bpm.Model(
        priors={"scale": bpm.by_group("site"), "rho_pm": bpm.per_action()},
        covariates=["load", "site"],
        frailty=True,
        initial_age=pz.Uniform(0, 50),
    )
    scalars = {"scale_spread": 0.3, "rho_pm_spread": 0.8, "frailty_spread": 0.5}
    scalars |= {"coef_load": 0.1, "coef_site_south": -0.4}
    sites, actions, frailties, ages = map(
        np.array, ([0.5, -1.0], [1.0, -0.5, 0.2], [0.3, -0.7, 1.1], [-1.0, 0.0, 0.6])
    )
    rhos = iter(special.ndtr(special.ndtri(0.55) * np.hypot(1, 0.8) + 0.8 * actions))
    expected = 0.0
    for k, (_, records) in enumerate(RECORDS.groupby("unit")):
        scale = 40 * np.exp(0.3 * sites[k % 2] - 0.3**2 / 2)
        unit = PlainUnit("weibull", VALUES | {"scale": scale}, 50 * special.ndtr(ages[k]))
        unit.m = np.exp(0.1 * (UNITS.load[k] - 3) - 0.4 * (k == 1) + 0.5 * frailties[k] - 0.125)
        for width, event in zip(np.diff(records.time, prepend=0), records.event, strict=True):
            expected += -unit.cumulative(width) + (event == "CM") * np.log(unit.intensity(width))
            unit.act(width, "kijima2", event == "PM", next(rhos) if event == "PM" else 0.3)
    scores = {"scale": sites, "rho_pm": actions, "frailty": frailties, "initial_age": ages}
    scores = {f"{name}_score": array for name, array in scores.items()}
    assert model.log_likelihood(small, **VALUES, **scalars, **scores) == pytest.approx(expected)

    values = VALUES | scalars | scores
    readable = model.to_pymc(small)
    point = {
        readable.rvs_to_values[rv]: np.asarray(values[rv.name], float)
        if (transform := readable.rvs_to_transforms[rv]) is None
        else transform.forward(np.float64(values[rv.name]), *rv.owner.inputs).eval(
            mode="FAST_COMPILE"
        )
        for rv in readable.free_RVs
    }
    assert readable.observedlogp.eval(point, mode="FAST_COMPILE") == pytest.approx(expected)


def test_known_ages_come_from_the_log_and_the_rest_from_the_model():
    log = bpm.read_log(RECORDS, units=pd.DataFrame({"unit": [*"ABC"], "age": [15, None, 0]}))
    for initial_age, ages in [(None, (15, 0, 0)), (8, (15, 8, 0))]:
        expected = sum(
            plain_log_likelihood(log.select(unit), "weibull", "kijima2", "kijima2", VALUES, age)
            for unit, age in zip("ABC", ages, strict=True)
        )
        model = bpm.Model(initial_age=initial_age)
        assert model.log_likelihood(log, **VALUES) == pytest.approx(expected)
    ages = bpm.Model(initial_age=pz.Uniform(5, 9)).prior(log, random_seed=1).draws["initial_age"]
    assert (ages[:, [0, 2]] == [15, 0]).all()
    assert stats.kstest(ages[:, 1], "uniform", (5, 4)).statistic < 0.03


def test_late_entry_and_gaps_age_a_unit_but_add_no_exposure():
    log = bpm.read_log(
        pd.DataFrame({"unit": "A", "time": [20, 70, 90], "event": ["CM", "CM", "END"]}),
        start=10,
        gaps=pd.DataFrame({"unit": ["A"], "start": [30], "end": [60]}),
    )
    exposure = (20**2 - 10**2 + 30**2 - 20**2 + 90**2 - 60**2) / 40**2
    expected = np.log(2 * 20 / 40**2) + np.log(2 * 70 / 40**2) - exposure
    model = bpm.Model(cm="minimal", pm="minimal")
    assert model.log_likelihood(log, shape=2, scale=40) == pytest.approx(expected)


@pytest.mark.parametrize(("shape", "rho"), [(3, 0.4), (1.5, 0.08), (4, 0.85), (0.7, 0.5)])
def test_stationary_ages_match_a_long_history(shape, rho):
    rng = np.random.default_rng(1)
    times = np.array(failure_times(rng, 8e5, shape=shape, rho_cm=rho))
    after = np.zeros(len(times))
    for k, wait in enumerate(np.diff(times, prepend=0)):
        after[k] = (1 - rho) * (after[k - 1] + wait)
    moments = rng.uniform(times[100], times[-1], 20_000)
    last = np.searchsorted(times, moments) - 1
    records = [("at a repair", 0, "CM"), ("at a repair", 9, "END"), ("at any time", 9, "END")]
    log = bpm.read_log(pd.DataFrame(records, columns=RECORDS.columns))
    values = {"shape": shape, "scale": 100, "rho_cm": rho}
    belief = bpm.Model(pm="minimal", priors=values, initial_age="stationary").prior(
        log, random_seed=1
    )
    truths = (after[100:], after[last] + moments - times[last])
    for ages, truth in zip(belief.draws["initial_age"].T, truths, strict=True):
        assert stats.ks_2samp(ages, truth).statistic < 0.045

    # The weight must average 1 whatever the parameters, or it would pull on their posterior.
    scores = rng.normal(size=(100_000, 2, 7))
    scores[..., 0] *= 2
    ratios = stats.norm.pdf(scores[:, 1, 0]) / stats.norm.pdf(scores[:, 1, 0], scale=2)
    log_weights = belief.structure.derive(values | {"initial_age_score": scores})["log_weight"]
    assert np.mean(np.exp(log_weights[:, 1]) * ratios) == pytest.approx(1, abs=0.015)


def typed_log():
    kinds = ["a", "b", "c", ""]
    return bpm.EventLog.from_arrays(["A"] * 4, [5, 9, 20, 31], ["PM"] * 3 + ["CM"], pm_type=kinds)


def test_each_type_of_pm_has_its_own_effect():
    effects = {"a": "kijima1", "b": "gfrr", "c": "kijima2"}
    values = {"shape": 2, "scale": 9, "rho_cm": 0, "rho_pm_a": 0.2, "theta_pm_b": 1.3}
    values["rho_pm_c"] = 0.6
    expected = plain_log_likelihood(typed_log(), "weibull", "kijima2", effects, values)
    assert bpm.Model(pm=effects).log_likelihood(typed_log(), **values) == pytest.approx(expected)
    with pytest.raises(bpm.InputError, match="no effect for PM of type 'c'"):
        bpm.Model(pm={"a": "kijima1", "b": "gfrr"}).fit(typed_log())
    assert "3 types of PM are taken as one" in repr(bpm.Model().prior(typed_log()))


def test_ordered_types_keep_their_order_and_share_no_compilation(monkeypatch):
    models = [bpm.Model(pm=dict.fromkeys("abc", "kijima2"), pm_order=[*o]) for o in ("abc", "acb")]
    for model in models:
        draws = model.prior(typed_log(), random_seed=1).draws
        assert (np.diff([draws[name] for name in model.ordered_qualities], axis=0) >= 0).all()

    monkeypatch.setattr(graphs, "_compiled", {})
    monkeypatch.setattr(graphs, "Density", lambda *_: object())
    one, two, again = (
        graphs.compiled_density(LogPosterior(Structure(model, typed_log())))[0]
        for model in (*models, models[0])
    )
    assert one is again and one is not two


@pytest.mark.parametrize(
    ("effect", "name", "mean", "link"),
    [("kijima2", "rho_pm", 0.8, special.ndtri), ("gfrr", "theta_pm", 1.2, np.log)],
)
def test_values_per_action_have_the_stated_mean_and_spread(small, effect, name, mean, link):
    model = bpm.Model(pm=effect, priors={name: bpm.per_action(mean=mean, spread=0.6)})
    belief = model.prior(small, draws=4096, random_seed=1)
    population = known_units(belief, np.array([0]), np.array([[0]]))
    table, spread = population.scatter[name]
    scores = population.values[name] + spread * np.random.default_rng(1).normal(size=50_000)
    for each in (belief.draws[f"{name}_each"], quantiles_and_slopes(table, scores)[0]):
        assert each.mean() == pytest.approx(mean, rel=0.01)
        assert link(each).std() == pytest.approx(0.6, rel=0.02)


def test_a_known_unit_keeps_its_own_values_and_a_new_one_draws_fresh_ones(small):
    priors = VALUES | {"scale": bpm.by_group("site", mean=40, spread=0.3)}
    priors |= {"frailty_spread": 0.5, "coef_load": 0.1}
    belief = bpm.Model(priors=priors, covariates=["load"], frailty=True).prior(small, random_seed=1)
    draws, rng = belief.draws, np.random.default_rng(1)
    assert units_differ(belief) and not units_differ(bpm.Model().prior(small))

    known = known_units(belief, np.array([7, 9]), np.array([[2], [1]])).values
    np.testing.assert_allclose(known["scale"], draws["scale_each"][[7, 9], [0, 1]])
    frailties = draws["frailty"][[7, 9], [2, 1]]
    np.testing.assert_allclose(np.exp(known["log_multiplier"]), frailties * np.exp([0.3, -0.1]))

    south = new_units(belief, np.array([7]), 5000, {"load": 5, "site": "south"}, rng).values
    np.testing.assert_allclose(south["scale"], draws["scale_each"][7, 1])
    assert stats.kstest(south["log_multiplier"], stats.norm(0.2 - 0.125, 0.5).cdf).pvalue > 0.01
    elsewhere = new_units(belief, np.array([7]), 5000, {"load": 5}, rng).values
    assert stats.kstest(np.log(elsewhere["scale"] / 40), stats.norm(-0.045, 0.3).cdf).pvalue > 0.01
    for covariates in ({}, {"load": "high"}, {"load": np.nan}, {"load": 1, "colour": "red"}):
        with pytest.raises(bpm.InputError, match="load"):
            new_units(belief, np.array([7]), 1, covariates, rng)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariates": ["speed"]}, "no covariate 'speed'"),
        ({"priors": {"shape": bpm.by_group("crew")}}, "no covariate 'crew'"),
        ({"covariates": ["site"], "priors": {"coef_site_north": 0}}, "are: coef_site_south"),
        ({"priors": {"shape": bpm.per_action()}}, "use by_group"),
        ({"initial_age": "stationary", "cm": "minimal"}, "needs the 'weibull' baseline"),
        ({"initial_age": "old"}, "or 'stationary'"),
        ({"initial_age": pz.Normal(0, 1)}, "initial_age must lie in the range"),
        ({"pm_order": ["a", "b"]}, "pm_order needs two or more"),
    ],
)
def test_fleet_options_that_make_no_sense_are_refused(small, arguments, message):
    with pytest.raises(bpm.InputError, match=message):
        bpm.Model(**arguments).prior(small)
