"""A replacement in a log makes the unit new: in the likelihood, in replicates and in forecasts."""

import numpy as np
import pytest

import bayes_pm as bpm
from bayes_pm.inference.fits.replicates import replicate_log
from bayes_pm.process.log_likelihood import LogLikelihood
from tests.process.plain_process import EVERY_EFFECT, typical_values

pytestmark = pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")
P = bpm.policies
POWER_LAW = bpm.Model(cm="minimal", pm="minimal", priors={"shape": 2, "scale": 10})


def log_of(*records):
    return bpm.EventLog.from_arrays(*zip(*records, strict=True))


@pytest.mark.parametrize(("cm", "pm"), EVERY_EFFECT)
def test_a_replaced_unit_counts_as_two_units(cm, pm):
    first = [(9, "CM"), (20, "PM"), (31, "CM")]
    second = [(6, "CM"), (15, "PM"), (22, "CM"), (30, "END")]
    renewed = [("A", *row) for row in [*first, (31, "REPLACE"), *((31 + t, e) for t, e in second)]]
    apart = [("A", *row) for row in first] + [("B", *row) for row in second]
    model = bpm.Model("weibull", cm, pm)
    likelihoods = [LogLikelihood(model.process, log_of(*rows)) for rows in (renewed, apart)]
    found, expected = (x.total_and_gradient(x.pool(typical_values(model))) for x in likelihoods)
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-10, atol=1e-12)


def test_a_repair_that_a_replacement_always_follows_is_not_informed():
    log = log_of(("A", 5, "CM"), ("A", 5, "REPLACE"), ("A", 9, "PM"), ("A", 12, "END"))
    assert bpm.Model().mle(log).params.keys() == {"shape", "scale", "rho_pm"}


def test_replicates_keep_the_logged_replacements():
    log = log_of(("A", 20, "REPLACE"), ("A", 25, "PM"), ("A", 40, "REPLACE"), ("A", 50, "END"))
    belief = POWER_LAW.prior(log, draws=1)
    copies = [replicate_log(belief, 0, seed) for seed in range(200)]
    assert {(copy.n_replacements, copy.n_pm) for copy in copies} == {(2, 1)}
    assert np.mean([copy.n_cm for copy in copies]) == pytest.approx(4 + 4 + 1, abs=0.7)


def test_a_forecast_starts_from_the_last_replacement():
    log = log_of(("A", 30, "CM"), ("A", 40, "REPLACE"), ("A", 50, "END"))
    belief, options = POWER_LAW.prior(log, draws=1), {"samples": 4000, "random_seed": 1}
    future = bpm.forecast(belief, horizon=10, **options).dataset
    assert float(future["failures"][..., -1].mean()) == pytest.approx(4 - 1, rel=0.04)
    future = bpm.forecast(belief, P.ReplaceAtAge(25), horizon=10, **options).dataset
    assert future["next_action_in"].item() == pytest.approx(15)
    future = bpm.forecast(belief, P.AtFailure(1), horizon=10, **options).dataset
    assert future["next_action_in"].item() == np.inf  # the failure was the old unit's


def test_two_units_that_are_replaced_stay_two():
    truth = bpm.Model(priors={"shape": 2.5, "scale": 100, "rho_cm": 0.3, "rho_pm": 0.7})
    policy = P.PeriodicReplacement(60, 3)
    log = bpm.simulate(truth.prior(draws=1), policy, horizon=500, n_units=2, random_seed=1)
    assert (log.n_units, log.n_replacements, log.n_pm, log.exposure) == (2, 4, 12, 1000)
    fit = bpm.Model().fit(log, draws=200, chains=2, random_seed=1, progressbar=False)
    future = bpm.forecast(fit, policy, horizon=100, samples=50, random_seed=1).dataset
    assert future["next_action"].values.tolist() == ["replacement"] * 2
    np.testing.assert_allclose(future["next_action_in"], 40)
    labels = fit.plot(kind="virtual_age").get_legend_handles_labels()[1]
    assert "Replacement" in labels
