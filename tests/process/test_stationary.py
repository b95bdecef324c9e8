import math

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, stats

import bayes_pm as bpm
from bayes_pm.process.steady_state.age_chain import long_run_rates
from bayes_pm.process.steady_state.stationary import StationaryRegime, mean_time_between_failures


@pytest.mark.parametrize(
    ("shape", "rho", "age", "gap"),
    [
        (1.5, 0.2, 1.817509, 0.454377),
        (3, 0.2, 0.982858, 0.245714),
        (3, 0.5, 0.482718, 0.482718),
        (4.5, 0.8, 0.182619, 0.730477),
        (2, 0.01, 7.009142, 0.070799),
    ],
)
def test_moments_match_the_reference_and_the_distributions(shape, rho, age, gap):
    regime = StationaryRegime(shape, 1, rho)
    assert regime.mean_age() == pytest.approx(age, abs=1e-6)
    assert regime.mean_time_between_failures() == pytest.approx(gap, abs=1e-6)
    assert regime.mean_age(repairs=5000) == pytest.approx(age, abs=1e-6)
    assert regime.mean_time_between_failures(repairs=5000) == pytest.approx(gap, abs=1e-6)
    x = np.linspace(0, 12, 2001)
    assert integrate.simpson(1 - regime.age_cdf(x), x=x) == pytest.approx(age, abs=1e-5)
    t = np.linspace(0, 25 * gap, 2001)
    survival = regime.time_between_failures_survival(t)
    assert integrate.simpson(survival, x=t) == pytest.approx(gap, abs=1e-5)


@pytest.mark.parametrize("repairs", [1, 2, 5, 7, 8, 12, 40])
@pytest.mark.parametrize("rho", [1e-9, 0.01, 0.12, 0.15])
def test_age_after_n_repairs_matches_the_matrix_exponential(repairs, rho):
    rates = (1 - rho) ** (-2.0 * np.arange(1, repairs + 1))
    generator = np.diag(-rates) + np.diag(rates[:-1], 1)
    ages = 30 * np.sqrt(np.sum(1 / rates) * np.array([0.01, 0.3, 0.8, 1, 1.3, 2, 3, 5]))
    alive = np.array([linalg.expm(generator * (age / 30) ** 2)[0] for age in ages])
    regime = StationaryRegime(2, 30, rho)
    assert regime.age_cdf(ages, repairs=repairs) == pytest.approx(1 - alive.sum(axis=1), abs=1e-8)
    density = alive[:, -1] * rates[-1] * 2 * ages / 30**2
    assert regime.age_pdf(ages, repairs=repairs) == pytest.approx(density, abs=1e-8)


@pytest.mark.parametrize(("shape", "rho", "repairs"), [(3, 0.3, 2), (0.7, 0.5, 3), (2, 0.02, 60)])
def test_transient_laws_match_simulation(shape, rho, repairs):
    rng = np.random.default_rng(1)
    age = np.zeros(40_000)
    for _ in range(repairs + 1):
        left = age
        gap = 5 * ((left / 5) ** shape + rng.exponential(size=age.size)) ** (1 / shape) - left
        age = (1 - rho) * (left + gap)
    regime = StationaryRegime(shape, 5, rho)
    shares = np.linspace(0.05, 0.95, 10)
    cdf = regime.age_cdf(np.quantile(left, shares), repairs=repairs)
    assert cdf == pytest.approx(shares, abs=0.01)
    times = np.quantile(gap, shares)
    survival = regime.time_between_failures_survival(times, repairs=repairs)
    assert survival == pytest.approx(1 - shares, abs=0.01)
    later = regime.time_between_failures_survival(times + 1e-7, repairs=repairs)
    density = regime.time_between_failures_pdf(times, repairs=repairs)
    assert density == pytest.approx((survival - later) / 1e-7, rel=1e-4)
    mean = regime.mean_time_between_failures(repairs=repairs)
    assert mean == pytest.approx(gap.mean(), abs=4 * stats.sem(gap))


@pytest.mark.parametrize("rho", [1e-4, 1e-6, 1e-9])
def test_weak_repairs_give_a_normal_age_and_exponential_gaps(rho):
    regime = StationaryRegime(2, 1, rho)
    q, removed = (1 - rho) ** 2, rho * (2 - rho)
    z = np.array([-2, -1, 0, 1, 2])
    ages = np.sqrt(q / removed + z * q / math.sqrt(removed * (1 + q)))
    assert regime.age_cdf(ages) == pytest.approx(stats.norm.cdf(z), abs=math.sqrt(rho))
    gap = regime.mean_time_between_failures()
    assert gap == pytest.approx(math.sqrt(rho / 2), rel=max(rho, 1e-8))
    assert regime.time_between_failures_survival(gap) == pytest.approx(math.exp(-1), abs=1e-4)


def test_perfect_repairs_give_a_renewal_process():
    regime, weibull = StationaryRegime(2.5, 100, 1), stats.weibull_min(2.5, scale=100)
    times = np.array([[-1, 0, 30], [100, 250, 1e9]])
    assert regime.mean_age() == 0
    assert regime.mean_time_between_failures() == pytest.approx(weibull.mean())
    assert regime.time_between_failures_survival(times) == pytest.approx(weibull.sf(times))
    assert regime.time_between_failures_pdf(times) == pytest.approx(weibull.pdf(times))
    assert regime.age_cdf([-1, 0, 1]).tolist() == [0, 1, 1]
    assert "88.7" in repr(regime)


def test_mean_time_between_failures_matches_the_plain_product():
    shape, rho = np.meshgrid([0.2, 0.8, 1, 2.5, 12], [1e-3, 0.03, 0.2, 0.6, 0.999])
    k = np.arange(1, 200_000)[:, None, None]
    q = (1 - rho) ** shape
    product = np.prod((1 - q ** (k + 1 / shape)) / (1 - q**k), axis=0)
    expected = 7 * rho * np.vectorize(math.gamma)(1 + 1 / shape) * product
    assert mean_time_between_failures(shape, 7, rho) == pytest.approx(expected, rel=1e-7)
    assert mean_time_between_failures([0.8, 1, 2], 7, 0).tolist() == [math.inf, 7, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: StationaryRegime(2, 1, 0), "never settles"),
        (lambda: StationaryRegime(2, 1, 1.2), "between 0 and 1"),
        (lambda: StationaryRegime(2, math.nan, 0.5), "scale"),
        (lambda: StationaryRegime([2, 3], 1, 0.5), "one number"),
        (lambda: StationaryRegime(2, 1, 0.5).mean_age(repairs=1.5), "whole number"),
        (lambda: StationaryRegime(2, 1, 1).age_pdf(0.1), "no density"),
        (lambda: long_run_rates(2, 1, 0.5, -0.1, 1), "rho_pm"),
        (lambda: long_run_rates(2, 1, 0.5, 0.5, 0), "above 0"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(bpm.InputError, match=message):
        call()


def simulated_rates(shape, scale, rho_cm, rho_pm, delay, slope=0.0, floor=0.0):
    """Return the two rates and their standard errors from 2,000 independent units."""
    rng = np.random.default_rng(2)
    age = np.zeros(2000)
    totals = np.zeros((3, age.size))
    for action in range(1300):
        wait = np.maximum(delay - slope * age, floor)
        hazard = (age / scale) ** shape + rng.exponential(size=age.size)
        life = scale * hazard ** (1 / shape) - age
        failed, run = life < wait, np.minimum(life, wait)
        age = (age + run) * np.where(failed, 1 - rho_cm, 1 - rho_pm)
        if action >= 300:
            totals += [failed, ~failed, run]
    rates = totals[:2].sum(axis=1) / totals[2].sum()
    return rates, stats.sem(totals[:2] - rates[:, None] * totals[2], axis=1) / totals[2].mean()


@pytest.mark.parametrize(
    "settings",
    [
        (3, 1, 0.5, 0.5, 0.2),
        (2.5, 1000, 0.05, 0.7, 500),
        (3, 1, 0.2, 0.8, 0.37, 1),
        (2, 50, 0.3, 0.4, 40, 0.6, 12),
        (2, 1, 0.1, 0.3, 0.9, 2.5),
        (2.5, 1, 0, 0.6, 1.5, 1),
        (0.7, 1, 0.4, 0.9, 2),
        (0.8, 1, 0, 0.5, 1),
        (2, 1, 0.4, 0, 0.5),
        (4, 1, 1, 0.1, 0.3),
    ],
)
def test_long_run_rates_match_simulation(settings):
    rates, errors = simulated_rates(*settings)
    assert np.all(np.abs(long_run_rates(*settings) - rates) < 4 * errors)


@pytest.mark.parametrize(
    ("shape", "rho_cm", "rho_pm", "no_pm", "static", "limit"),
    [
        (3, 0.5, 0.5, 20.72, (0.20, 7.555), (0.40, 7.548)),
        (3, 0.2, 0.8, 40.70, (0.28, 5.113), (0.37, 5.054)),
        (1.5, 0.5, 0.8, 15.68, (0.30, 10.02), (0.38, 10.00)),
    ],
)
def test_long_run_costs_match_the_reference(shape, rho_cm, rho_pm, no_pm, static, limit):
    def cost(delay, slope=0):
        return np.dot([10, 1], long_run_rates(shape, 1, rho_cm, rho_pm, delay, slope))

    assert [cost(math.inf), cost(1e4)] == pytest.approx([no_pm, no_pm], rel=0.001)
    for slope, (delay, expected) in enumerate([static, limit]):
        assert cost(delay, slope) == pytest.approx(expected, rel=0.005)
        best = optimize.minimize_scalar(cost, bounds=(0.05, 1), args=(slope,))
        assert best.fun == pytest.approx(expected, rel=0.005)


def test_long_run_rates_match_closed_forms():
    weibull = stats.weibull_min(2.5, scale=10)
    cycle = integrate.quad(weibull.sf, 0, 6)[0]
    age_replacement = (weibull.cdf(6) / cycle, weibull.sf(6) / cycle)
    assert long_run_rates(2.5, 10, 1, 1, 6) == pytest.approx(age_replacement, rel=1e-6)
    for limit in (0.01, 0.8, 20):
        periodic = ((limit**3 - (0.4 * limit) ** 3) / (0.6 * limit), 1 / (0.6 * limit))
        assert long_run_rates(3, 1, 0, 0.6, limit, 1) == pytest.approx(periodic, rel=1e-3)
    for rho_cm in (1e-6, 0.01, 0.5):
        failures, _ = long_run_rates(2, 1, rho_cm, 0, 0.3)
        assert failures == pytest.approx(1 / mean_time_between_failures(2, 1, rho_cm), rel=1e-3)


def test_rates_that_grow_without_end_are_infinite():
    assert long_run_rates(2.5, 1, 0, 1, 0.6) == (math.inf, 0)
    assert long_run_rates(2.5, 1, 0, 0, 0.6) == (math.inf, 0)
    assert long_run_rates(2.5, 1, 0.5, 0, 0.6, 1)[1] == math.inf
    assert long_run_rates(0.8, 1, 0, 0, 0.5) == (0, 2)
    assert long_run_rates(1, 1, 0, 0, 0.5) == pytest.approx(long_run_rates(1, 1, 0.3, 0.3, 0.5))
    # A runaway too rare ever to be seen does not count.
    rates, errors = simulated_rates(2, 1, 0, 1, 0.05)
    assert np.all(np.abs(long_run_rates(2, 1, 0, 1, 0.05) - rates) < 4 * errors)
