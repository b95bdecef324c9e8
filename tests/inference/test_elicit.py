"""Statements come back from the priors they give, judged by SciPy and by plain simulation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bayes_pm as bpm
from bayes_pm.inference.priors.prior import as_prior

elicit = bpm.elicit
INF = np.inf


def test_a_hard_interval_is_uniform():
    prior = bpm.between(0.5, 0.9)
    assert (type(prior).__name__, prior.lower, prior.upper) == ("Uniform", 0.5, 0.9)


def test_a_stated_confidence_gives_the_closed_form_lognormal():
    prior = bpm.between(1, 3, confidence=0.8)
    assert type(prior).__name__ == "LogNormal"
    assert prior.mu == pytest.approx(np.log(3) / 2)
    assert prior.sigma == pytest.approx(np.log(3) / 2 / stats.norm.ppf(0.9))


@given(st.floats(0.01, 0.95), st.floats(0.02, 0.98), st.floats(0.3, 0.99))
def test_an_interval_of_shares_holds_its_confidence_with_equal_tails(lower, part, confidence):
    upper = lower + part * (1 - lower)
    prior = bpm.between(lower, upper, confidence=confidence)
    assert as_prior(prior).support == (0, 1)
    tail = (1 - confidence) / 2
    assert as_prior(prior).cdf([lower, upper]) == pytest.approx([tail, 1 - tail], abs=1e-4)


@pytest.mark.parametrize(
    ("ends", "bounds", "below", "support"),
    [
        ((0.5, 1), None, [0.1, 1], (0, 1)),
        ((0, 0.3), None, [0, 0.9], (0, 1)),
        ((0, 3), None, [0, 0.9], (0, INF)),
        ((1, 1.5), (1, INF), [0, 0.9], (1, INF)),
        ((1.2, 3), (1, INF), [0.05, 0.95], (1, INF)),
        ((-0.3, 0.8), (-INF, 1), [0.05, 0.95], (-INF, 1)),
        ((0.6, 0.9), (0, INF), [0.05, 0.95], (0, INF)),
        ((2e7, 9e7), None, [0.05, 0.95], (0, INF)),
        ((-9, -6), None, [0.05, 0.95], (-INF, INF)),
    ],
)
def test_intervals_keep_to_their_range(ends, bounds, below, support):
    prior = as_prior(bpm.between(*ends, confidence=0.9, bounds=bounds))
    assert prior.cdf(ends) == pytest.approx(below, abs=1e-6)
    assert prior.support == support


def test_years_taken_off_an_age_become_a_share():
    prior = bpm.between(1, 3, out_of=4)
    assert (prior.lower, prior.upper) == (0.25, 0.75)


@pytest.mark.parametrize("truth", [stats.beta(5, 2), stats.gamma(3, scale=9), stats.lognorm(0.7)])
def test_quantiles_recover_the_distribution_they_came_from(truth):
    prior = as_prior(elicit.quantiles({p: truth.ppf(p) for p in (0.9, 0.1, 0.5)}))
    assert prior.ppf([0.01, 0.99]) == pytest.approx(truth.ppf([0.01, 0.99]), rel=1e-5)


def test_quantiles_that_no_family_has_are_not_passed_off():
    with pytest.warns(bpm.BayesPMWarning, match="No standard distribution"):
        elicit.quantiles({0.05: 1, 0.45: 1.1, 0.55: 9, 0.95: 9.1})


def test_three_points_have_the_textbook_means():
    levels = (np.arange(20_000) + 0.5) / 20_000
    assert as_prior(elicit.three_point(1, 2, 6)).ppf(levels).mean() == pytest.approx(2.5, 1e-4)
    triangle = as_prior(elicit.three_point(1, 2, 6, triangular=True))
    assert triangle.ppf(levels).mean() == pytest.approx(3, 1e-4)


def test_a_pool_is_a_mixture_and_survives_saving(tmp_path):
    opinions = {"a": bpm.between(0.1, 0.2), "b": bpm.between(0.7, 0.9)}
    pool = elicit.pool(opinions, weights={"b": 3, "a": 1})
    assert as_prior(pool).cdf([0.15, 0.2, 0.7, 0.8]) == pytest.approx([0.125, 0.25, 0.25, 0.625])
    baseline = elicit.life(median=bpm.between(4, 6, confidence=0.9), shape=2)
    model = bpm.Model(priors=baseline | {"rho_pm": pool, "rho_cm": bpm.per_action(pool)})
    model.prior(draws=16, random_seed=1).save(tmp_path / "belief.nc")
    assert bpm.load(tmp_path / "belief.nc").model == model


def draws_of(priors):
    rng = np.random.default_rng(5)
    return {name: as_prior(p).ppf(rng.random(20_000)) for name, p in priors.items()}


def test_weibull_priors_imply_the_stated_lives():
    said = {"b10": (1, 2.6), "median": (3.5, 5.5)}
    priors = elicit.life(**{n: bpm.between(*ends, confidence=0.9) for n, ends in said.items()})
    draws = draws_of(priors)
    for share, ends in zip((0.1, 0.5), said.values(), strict=True):
        lives = stats.weibull_min.ppf(share, draws["shape"], scale=draws["scale"])
        assert np.quantile(lives, [0.05, 0.95]) == pytest.approx(ends, rel=0.06)


def test_a_mean_life_and_a_known_shape_give_the_scale_in_closed_form():
    priors = elicit.life(mean=bpm.between(4000, 9000, confidence=0.9), shape=2.5)
    expected = np.array([4000, 9000]) / special.gamma(1.4)
    assert priors["shape"] == 2.5
    assert as_prior(priors["scale"]).ppf([0.05, 0.95]) == pytest.approx(expected, rel=0.005)


def test_loglinear_priors_imply_the_stated_mean_life():
    said = {"b10": (100, 300), "mean": (500, 800)}
    lives = {name: bpm.between(*ends, confidence=0.9) for name, ends in said.items()}
    draws = draws_of(elicit.life(baseline="loglinear", **lives))
    t = np.linspace(0, 3000, 301)[:, None]
    hazard = np.exp(draws["log_rate"]) * np.expm1(draws["slope"] * t) / draws["slope"]
    means = integrate.trapezoid(np.exp(-hazard), t, axis=0)
    assert np.quantile(means, [0.05, 0.95]) == pytest.approx(said["mean"], rel=0.07)


def test_a_life_too_firm_for_the_doubt_about_shape_is_reported():
    with pytest.warns(bpm.BayesPMWarning, match="b10 life was stated"):
        elicit.life(b10=bpm.between(10, 11), shape=bpm.between(1, 4, confidence=0.9))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bpm.between(3, 1), "lower end first"),
        (lambda: bpm.between("1", 3), "finite number"),
        (lambda: bpm.between(1, np.nan), "finite number"),
        (lambda: bpm.between(1, 3, confidence=90), "such as 0.9"),
        (lambda: bpm.between(0, 1, confidence=0.9), "whole range"),
        (lambda: bpm.between(1, 5, out_of=4), "cannot take off more"),
        (lambda: bpm.between(0.5, 2, bounds=(0, 1)), "range 0 to 1"),
        (lambda: elicit.quantiles({0.1: 3, 0.9: 1}), "must rise"),
        (lambda: elicit.quantiles({10: 1, 90: 3}), "between 0 and 1"),
        (lambda: elicit.quantiles({0.1: 0, 0.9: 3}), "edge"),
        (lambda: elicit.three_point(1, 7, 6), "in that order"),
        (lambda: elicit.pool([bpm.between(1, 2)], weights=[1, 2]), "one weight for each"),
        (lambda: elicit.pool([bpm.per_action(), bpm.between(1, 2)]), "cannot be pooled"),
        (lambda: elicit.life(median=bpm.between(1, 2)), "two statements"),
        (lambda: elicit.life(medain=bpm.between(1, 2), shape=2), "no life called"),
        (lambda: elicit.life(b10=bpm.between(5, 6), median=bpm.between(1, 2)), "shorter"),
    ],
)
def test_mistakes_are_refused(call, message):
    with pytest.raises(bpm.InputError, match=message):
        call()
