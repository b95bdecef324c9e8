from itertools import combinations

import numpy as np
import preliz as pz
import pytest

import bayes_pm as bpm
from bayes_pm.decisions.search.cost_curve import cost_curve
from bayes_pm.errors import silenced
from bayes_pm.reporting.exports import figure_of
from tests.decisions.known import known, one_unit, weibull_hazard

P = bpm.policies
LOG = one_unit((900, "CM"), (1500, "PM"), (3000, "PM"), (3100, "END"))


def decide(belief, policy, costs, **options):
    with silenced():
        return bpm.optimize(belief, policy, costs, random_seed=1, **options)


def assert_no_labels_overlap(figure):
    figure.draw_without_rendering()
    (ax,) = figure.axes
    texts = [ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts, *ax.get_legend().get_texts()]
    for axis, (low, high) in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
        ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=True)
        shown = [label for place, label in ticks if low <= place <= high]
        assert len(shown) >= 2
        texts += shown
    for one, other in combinations(texts, 2):
        assert not one.get_window_extent().overlaps(other.get_window_extent()), (one, other)


def test_a_simulated_curve_is_smooth_and_passes_through_the_stated_costs():
    belief = known(
        "kijima2", "perfect", log=LOG, shape=2.5, scale=pz.LogNormal(6.9, 0.5), rho_cm=0.3
    )
    decision = decide(belief, P.Periodic(), bpm.Costs(20, 4))
    curve, today = cost_curve(decision, "interval"), decision.current_practice
    best = decision.policy.interval
    assert np.interp(best, curve.x, curve.mean) == pytest.approx(decision.cost_rate)
    band = [np.interp(best, curve.x, ends) for ends in (curve.low, curve.high)]
    assert band == pytest.approx(decision.cost_interval)
    at_today = np.interp(curve.today, curve.x, curve.mean)
    assert at_today == pytest.approx(today.cost_rate, abs=today.mc_error)
    with silenced():
        apart = bpm.evaluate(belief, P.Periodic(best / 2), bpm.Costs(20, 4), random_seed=2)
    assert np.interp(best / 2, curve.x, curve.mean) == pytest.approx(
        apart.cost_rate, abs=2 * apart.mc_error
    )
    assert np.count_nonzero(np.diff(np.diff(curve.mean) > 0)) == 1
    scaled = decision.cost_grid.dataset(0.9, decision.estimate)["cost_rate"]
    assert float(scaled.sel(interval=best)) == pytest.approx(decision.cost_rate)
    figure = figure_of(decision)
    assert "today: 1,500" in figure.axes[0].get_legend_handles_labels()[1]
    assert_no_labels_overlap(figure)


@pytest.mark.parametrize("horizon", [1500, 4000, 50_000])
def test_under_a_horizon_the_curve_is_the_foot_of_the_saw_tooth(horizon):
    belief = known("minimal", "perfect", shape=2.5, scale=1000)
    decision = decide(belief, P.Periodic(), bpm.Costs(20, 10), horizon=horizon)
    curve = cost_curve(decision, "interval")
    stretches = horizon / curve.x
    even = (10 * (stretches - 1) + 20 * stretches * weibull_hazard(curve.x)) / horizon
    feet = np.isclose(stretches, stretches.round())
    assert feet.sum() > 10
    assert curve.mean[feet] == pytest.approx(even[feet], rel=0.002)
    assert np.count_nonzero(np.diff(np.diff(curve.mean) > 0)) == 1
    assert decision.surface.sizes["interval"] <= 37
    for end in decision.near_best["interval"]:
        count = np.ceil(horizon / end - 1e-9) - 1
        failures = count * weibull_hazard(end) + weibull_hazard(horizon - count * end)
        assert (10 * count + 20 * failures) / horizon < 1.015 * decision.cost_rate


@pytest.mark.parametrize("scale", [1e-3, 1, 1e7])
def test_a_steep_curve_is_cut_off_and_its_labels_keep_apart(scale):
    belief = known("minimal", "malik", shape=6, scale=scale, rho_pm=0.8)
    decision = decide(belief, P.PeriodicReplacement(), bpm.Costs(100, 1, 20))
    assert cost_curve(decision, "interval").mean.max() > 100 * decision.cost_rate
    assert figure_of(decision).axes[0].get_ylim()[1] < 5 * decision.cost_rate
    for options in ({}, {"setting": "cycles"}, {"kind": "surface"}):
        assert_no_labels_overlap(figure_of(decision, **options))


@pytest.mark.parametrize("horizon", [None, 300, 5000])
@pytest.mark.parametrize(
    ("policy", "options"),
    [
        (P.Periodic([400, 800]), {}),
        (P.ReplaceAtAge(), {}),
        (P.PeriodicReplacement(), {}),
        (P.Periodic(), {"goal": "availability"}),
    ],
    ids=repr,
)
def test_other_questions_can_be_drawn(policy, options, horizon):
    belief = known("minimal", "perfect", log=LOG, shape=2.5, scale=1000)
    costs = bpm.Costs(20, 10, 30, cm_duration=5, pm_duration=1)
    assert_no_labels_overlap(figure_of(decide(belief, policy, costs, horizon=horizon, **options)))
