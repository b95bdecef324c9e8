import json
import pickle

import numpy as np
import preliz as pz
import pytest
from scipy import special, stats

import bayes_pm as bpm
from bayes_pm.inference.samplers.importance import effective_draws, resample, smooth


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"rho_p": 0.5}, "Valid names: shape, scale, rho_cm, rho_pm"),
        ({"theta_pm": 1.1}, "no parameter 'theta_pm'"),
        ({"rho_pm": 1.2}, "range -inf to 1"),
        ({"rho_pm": pz.Normal(0.8, 0.3)}, "preliz.Truncated"),
        ({"rho_pm": bpm.per_action(pz.Uniform(0, 2))}, "range -inf to 1"),
        ({"scale": pz.Normal(1, 1)}, "range 0 to inf"),
        ({"scale": 0}, "range 0 to inf"),
        ({"shape": float("nan")}, "not a valid prior"),
        ({"shape": "2"}, "cannot be a prior"),
        ({"shape": stats.gamma(2)}, "cannot be a prior"),
        ({"shape": pz.Poisson(2)}, "cannot be a prior"),
        ({"shape": pz.Gamma()}, "no parameters yet"),
        ({"shape": pz.Gamma([1, 2], 1)}, "single numbers"),
        ([pz.Beta(1, 1)], "must map names"),
    ],
)
def test_a_prior_that_does_not_fit_is_refused(priors, message):
    with pytest.raises(bpm.InputError, match=message):
        bpm.Model(priors=priors)


def test_an_effect_that_needs_a_rising_hazard_says_so_and_defaults_to_one(stubs):
    with pytest.raises(bpm.InputError, match="needs a rising hazard"):
        bpm.Model(cm="ari1", pm="ari1", priors={"shape": pz.LogNormal(0, 1)})
    for baseline, name, least in [("weibull", "shape", 1), ("loglinear", "slope", 0)]:
        assert bpm.Model(baseline, "ari1", "ari1").prior(stubs).draws[name].min() > least


def test_a_model_is_an_immutable_value_that_lists_its_priors():
    model = bpm.Model(cm="ara_inf", priors={"rho_pm": pz.Beta(4, 2), "shape": 2})
    assert {model} == {bpm.Model().with_priors(shape=2.0, rho_pm=pz.Beta(4, 2))}
    assert bpm.Model.from_dict(json.loads(json.dumps(model.to_dict()))) == model
    assert pickle.loads(pickle.dumps(model)) == model
    with pytest.raises(AttributeError):
        model.frailty = True
    assert repr(model).splitlines()[1:5] == [
        "  shape = 2",
        "  scale ~ LogNormal(mu=0, sigma=1.5) × τ (default)",
        "  rho_cm ~ Uniform(lower=0, upper=1) (default)",
        "  rho_pm ~ Beta(alpha=4, beta=2)",
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("prior", "exact"),
    [
        (pz.Beta(10, 80), stats.beta(10, 80)),
        (pz.Beta(0.5, 0.5), stats.arcsine()),
        (pz.Triangular(0.2, 0.3, 0.9), stats.triang(1 / 7, 0.2, 0.7)),
        (pz.TruncatedNormal(0.9, 0.2, 0, 1), stats.truncnorm(-4.5, 0.5, 0.9, 0.2)),
        (pz.Normal(0.5, 0.1), stats.norm(0.5, 0.1)),  # its negligible tail above 1 is cut off
    ],
    ids=["beta", "arcsine", "triangular", "truncated", "normal"],
)
def test_prior_draws_have_the_given_distribution(stubs, prior, exact):
    draws = bpm.Model(priors={"rho_pm": prior}).prior(stubs, random_seed=1).draws["rho_pm"]
    assert stats.kstest(draws, exact.cdf).statistic < 0.001


def test_a_default_scale_with_no_log_is_warned_of():
    with pytest.warns(bpm.BayesPMWarning, match="default prior of scale"):
        bpm.Model().prior()
    assert bpm.Model(priors={"scale": 1000}).prior().warnings == ()


def test_importance_weights_move_draws_towards_the_target():
    rng = np.random.default_rng(1)
    draws = rng.normal(scale=1.5, size=8000)
    log_ratios = stats.norm.logpdf(draws, 1) - stats.norm.logpdf(draws, scale=1.5)
    log_weights, k = smooth(log_ratios)
    assert k < 0
    np.testing.assert_allclose(np.exp(log_weights), special.softmax(log_ratios), rtol=0.02)
    assert draws[resample(np.exp(log_weights), 8000, rng)].mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("tail", [0.3, 1.0])
def test_pareto_k_is_the_tail_index_of_the_weights(tail):
    log_ratios = -tail * np.log((np.arange(4000) + 0.5) / 4000)
    assert smooth(log_ratios)[1] == pytest.approx(tail, abs=0.07)


def test_degenerate_importance_weights_are_told_apart():
    log_weights, k = smooth(np.full(100, -3.0))
    assert k == -np.inf and effective_draws(log_weights) == pytest.approx(100)
    assert smooth(np.full(100, -np.inf))[1] == np.inf
    assert smooth(np.r_[np.zeros(500), np.full(500, -np.inf)])[1] < 0.7
    assert smooth(np.r_[0.0, np.full(999, -np.inf)])[1] > 0.7
