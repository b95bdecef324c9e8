"""Questions that have an answer, but probably not the one that was meant."""

import math

import numpy as np
import pandas as pd
import preliz as pz
import pytest

import bayes_pm as bpm
from tests.decisions.known import known

P, COSTS = bpm.policies, bpm.Costs(cm=20, pm=4)
WEIBULL = {"shape": 2.5, "scale": 300}
pytestmark = pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")


def dated_log(**options):
    rows = [
        ("A", "2020-01-01", "PM", "oil"),
        ("A", "2021-01-01", "PM", "overhaul"),
        ("A", "2022-01-01", "CM", ""),
        ("B", "2020-01-01", "PM", "oil"),
        ("B", "2020-09-01", "PM", "oil"),
    ]
    return bpm.read_log(pd.DataFrame(rows, columns=["unit", "date", "event", "pm_type"]), **options)


def said(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("log", [None, dated_log()], ids=["no time unit", "days"])
def test_a_yearly_discount_taken_for_a_daily_one_is_flagged(log):
    belief = known("minimal", "perfect", log=log, **WEIBULL)
    slip, meant = (
        bpm.evaluate(belief, P.Periodic(150), COSTS, discount=rate, random_seed=1)
        for rate in (0.08, 0.08 / 365)
    )
    assert said(slip, "yearly rate") and not said(meant, "yearly rate")
    assert said(slip, f"{math.log(2) / 0.08:.3g}")
    assert f"0.08 per {'day' if log else 'time unit'}" in slip.describe()


def test_a_forecast_says_when_now_is_long_ago_or_a_date_is_past():
    plan = P.OnDates(["2021-06-01", "2022-06-01"])
    stale, current = (
        known("minimal", "perfect", log=dated_log(**end), **WEIBULL)
        for end in ({}, {"end": "2022-02-01"})
    )
    future = bpm.forecast(stale, horizon=100, random_seed=1)
    assert said(future, "For 1 unit ('B'), now is a last record")
    assert not said(bpm.forecast(stale, unit="A", horizon=100, random_seed=1), "last record")
    future = bpm.forecast(current, plan, horizon=200, random_seed=1)
    assert said(future, "1 of the plan's 2 dates") and not said(future, "last record")
    assert (future.dataset["pms"] == 1).all()
    assert said(bpm.evaluate(current, plan, COSTS, start="now", horizon=200), "1 of the plan's")


def test_a_type_of_pm_that_the_model_does_not_know_is_flagged():
    pooled = known("minimal", "perfect", log=dated_log(), **WEIBULL)
    apart = known("minimal", {"oil": "minimal", "overhaul": "perfect"}, log=dated_log(), **WEIBULL)

    def decide(belief, kind):
        return bpm.optimize(belief, P.Periodic(pm_type=kind), COSTS, random_seed=1)

    assert said(decide(pooled, "overhaull"), "Check the spelling")
    assert said(decide(pooled, "overhaul"), "types of PM as one")
    assert not said(decide(apart, "overhaul"), "type")


def test_a_limit_on_reliability_shows_no_interval_of_own_optima():
    belief = known("minimal", "perfect", shape=2.5, scale=pz.LogNormal(5.7, 0.3))
    decision = bpm.optimize(belief, P.Periodic(), COSTS, min_reliability=0.95, random_seed=1)
    assert list(decision.summary()) == ["best", "within_1%_low", "within_1%_high"]
    surface = decision.surface
    allowed = surface["interval"] <= decision.policy.interval * 1.02
    assert (surface["allowed"] == allowed).sum() >= len(allowed) - 2
    assert "too unreliable" in decision.plot().get_legend_handles_labels()[1]


def test_the_error_of_a_saving_matches_its_spread_over_seeds(stubs):
    priors = {"shape": pz.Uniform(2, 3), "rho_cm": 0.3}
    options = {"draws": 250, "chains": 2, "progressbar": False}
    fits = [bpm.Model(priors=priors).fit(stubs, random_seed=k, **options) for k in range(16)]
    rivals = [
        bpm.optimize(fit, P.Periodic(20), COSTS, precision=0.1, random_seed=k).no_pm
        for k, fit in enumerate(fits)
    ]
    spread = np.std([rival.saving for rival in rivals], ddof=1)
    assert 0.6 < spread / np.mean([rival.saving_mc_error for rival in rivals]) < 1.6


def test_a_saving_within_its_error_is_not_claimed():
    belief = known("kijima2", "kijima2", **WEIBULL, rho_cm=0.5, rho_pm=pz.Uniform(0, 1e-9))
    decision = bpm.optimize(belief, P.Periodic(200), bpm.Costs(20, 0), horizon=900, random_seed=1)
    assert "too close" in decision.no_pm.describe()


def test_swapped_arguments_are_named():
    with pytest.raises(bpm.InputError, match="Swap them"):
        bpm.optimize(known("minimal", "perfect", **WEIBULL), COSTS, P.Periodic())
