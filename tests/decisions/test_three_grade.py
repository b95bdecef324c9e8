import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import bayes_pm as bpm
from bayes_pm.bundled import bundled_file
from bayes_pm.decisions import three_grade
from bayes_pm.decisions.three_grade import Curves, PowerLaw, SegmentedPowerLaw
from bayes_pm.decisions.three_grade.change_point import segmented_posterior
from bayes_pm.decisions.three_grade.least_squares import fit_segmented
from bayes_pm.events.counts import mean_count
from benchmarks import three_grade_fleet as fleet

CLASSES = ("minor", "moderate", "major")
TRUE_COSTS = {"pm_costs": fleet.PM_COSTS, "repair_costs": fleet.REPAIR_COSTS}

# The paper's Table 3 and costs. Its curves count the failures of all 22 buses together.
TABLE_3 = {
    "minor": PowerLaw(0.123, 1.375),
    "moderate": PowerLaw(0.035, 1.398),
    "major": PowerLaw(1.25e-3, 1.643),
    "minor_by_major": PowerLaw(33.574, 0.832),
    "moderate_by_major": PowerLaw(13.829, 0.788),
    "minor_by_moderate": PowerLaw(1.851, 1.076),
}


def paper_plan(multiples, curves=TABLE_3, **fixed):
    pm_costs = np.multiply([296.70, 1967.13, 9800.00], multiples)
    return three_grade.optimize(
        Curves(**curves), pm_costs=pm_costs, repair_costs=(57.0, 547.9, 1190.0), **fixed
    )


@pytest.fixture(scope="module")
def orders():
    return fleet.simulate(random_seed=1)


@pytest.fixture(scope="module")
def classes(orders):
    return three_grade.classify(fleet.as_log(orders))


@pytest.fixture(scope="module")
def posterior(classes):
    return three_grade.fit(classes, segmented="major", draws=500, random_seed=1, progressbar=False)


@pytest.fixture(scope="module")
def plan(posterior):
    return three_grade.optimize(posterior, random_seed=1)


def test_the_papers_type_i_period():
    assert paper_plan((1, 1, 1)).period == pytest.approx(10.04, abs=0.01)


def test_the_papers_type_ii_count():
    reciprocals = TABLE_3 | {"major_by_moderate": PowerLaw(1 / 13.829, 1 / 0.788)}
    assert paper_plan((1, 22, 22), reciprocals, period=11).moderate_count == 84
    assert paper_plan((1, 22, 22), period=11).moderate_count == 106


def test_the_papers_type_iii_count():
    assert paper_plan((1, 1, 22), period=11, moderate_count=83).major_count == 111
    assert paper_plan((1, 22, 22), period=11, moderate_count=83).major_count == 76


def test_the_plan_minimises_the_mean_cost_over_draws():
    # With one exponent for all classes, each optimum has a closed form.
    alpha = np.random.default_rng(1).lognormal(-9, 0.6, 1000)
    curves = Curves(PowerLaw(6 * alpha, 2), PowerLaw(2 * alpha, 2), PowerLaw(alpha, 2))
    plan = three_grade.optimize(curves, pm_costs=(5, 700, 9000), repair_costs=(1, 2, 10))
    period = math.sqrt(5 / (20 * alpha.mean()))
    assert plan.period == pytest.approx(period, rel=1e-4)
    assert (plan.moderate_count, plan.major_count) == (70, 9000 / 40)
    row = plan.table.loc["I"]
    assert row["cost_rate"] == pytest.approx(10 / period)
    own = np.quantile(np.sqrt(5 / (20 * alpha)), [0.05, 0.95])
    assert row[["optimum_low", "optimum_high"]].tolist() == pytest.approx(own, rel=0.01)
    near = row[["near_low", "near_high"]] / period
    assert near.tolist() == pytest.approx(sorted(np.roots([1, -2.02, 1])), rel=0.02)
    speed = np.sqrt(alpha).mean()
    expected = [1400 * speed / math.sqrt(35), 18000 * speed / 15]
    assert (plan.table["cost_rate"] - 5 / period).tolist()[1:] == pytest.approx(expected, rel=1e-4)


def test_the_error_of_pricing_a_cycle_at_a_fixed_length():
    truth, plan = fleet.TRUTH, three_grade.optimize(fleet.TRUTH, **TRUE_COSTS)
    first, second, third = fleet.PM_COSTS

    def renewal_reward(counted, count):
        length = counted.inverse(stats.gamma(count).ppf((np.arange(20_000) + 0.5) / 20_000))
        cost = np.dot(fleet.REPAIR_COSTS, [truth.count(name, length) for name in CLASSES])
        if counted is truth.major:
            cost += third + second * truth.moderate(length) / plan.moderate_count
        else:
            cost += second
        return cost.mean() / length.mean() + first / plan.period

    counted = (truth.moderate, truth.major)
    exact = np.array([[renewal_reward(c, count) for count in range(1, 7)] for c in counted])
    assert (plan.moderate_count, plan.major_count) == (3, 2)
    assert plan.table["cost_rate"].tolist()[1:] == pytest.approx([26.7, 48.2], abs=0.05)
    assert [exact[0, 2], exact[1, 1]] == pytest.approx([27.4, 51.8], abs=0.05)
    assert (exact.argmin(axis=1) + 1).tolist() == [3, 3]
    assert exact[1].min() == pytest.approx(50.7, abs=0.05)
    assert "priced at a fixed length" in plan.describe()


@pytest.mark.parametrize("beta", [0.8, 1])
def test_no_wear_means_no_finite_optimum(beta):
    with pytest.warns(bpm.BayesPMWarning, match="no finite optimum"):
        plan = three_grade.optimize(Curves(*[PowerLaw(0.1, beta)] * 3), **TRUE_COSTS)
    assert plan.period == plan.moderate_count == plan.major_count == math.inf
    assert np.isfinite(plan.table["cost_rate"]).all()
    assert "Type-III PM: never" in repr(plan)
    assert plan.plot(Figure().subplots()).get_legend_handles_labels()[1][0].endswith("never")


def test_doubt_about_wear_is_reported():
    curves = Curves(*[PowerLaw(0.1, np.repeat([0.8, 1.5], [30, 70]))] * 3)
    with pytest.warns(bpm.BayesPMWarning, match="finite optimum is 70%"):
        plan = three_grade.optimize(curves, **TRUE_COSTS)
    assert math.isfinite(plan.period)
    assert plan.table.loc["I", "optimum_high"] == math.inf


def test_a_plan_that_needs_care_says_so(posterior):
    with pytest.warns(bpm.BayesPMWarning, match="extrapolation"):
        three_grade.optimize(posterior, pm_costs=(150, 2000, 1e6), random_seed=1)
    with pytest.warns(bpm.BayesPMWarning, match="sooner than type II"):
        paper_plan((1, 22, 1))


def test_limits_and_classes_are_recovered(orders, classes):
    assert classes.cost_limit == pytest.approx(fleet.COST[1], rel=0.05)
    assert classes.downtime_limit == pytest.approx(fleet.DOWNTIME_HOURS[1], rel=0.05)
    truth = orders[orders["event"] == "CM"].sort_values(["unit", "time"])["true_class"].to_numpy()
    assert (classes.failures["failure_class"] == truth).mean() > 0.98
    assert classes.table["mean_cost"].tolist() == pytest.approx(fleet.REPAIR_COSTS, rel=0.1)


def failures_log(cost, downtime):
    count = len(cost)
    return bpm.EventLog.from_arrays(
        ["A"] * count, np.arange(1, count + 1), ["CM"] * count, cost=cost, downtime=downtime
    )


def test_the_limit_is_where_the_two_lines_meet():
    rank = np.random.default_rng(1).permutation(np.arange(1, 101))
    values = np.maximum(10 + 2 * rank, 50 * rank - 3860)
    found = three_grade.classify(failures_log(values, values / 60))
    limit = 10 + 2 * 3870 / 48
    assert (found.cost_limit, 60 * found.downtime_limit) == pytest.approx((limit, limit))
    with pytest.warns(bpm.BayesPMWarning, match="no clear bend"):
        three_grade.classify(failures_log(rank, values))
    with pytest.warns(bpm.BayesPMWarning, match="extreme values"):
        three_grade.classify(failures_log(np.where(rank == 100, 1e6, rank), values))


def test_a_value_at_a_limit_is_not_above_it():
    log = failures_log([5, 6, 5, 6], [2, 2, 3, 3])
    found = three_grade.classify(log, cost_limit=5, downtime_limit=2).failures["failure_class"]
    assert found.tolist() == ["minor", "moderate", "moderate", "major"]


def test_counts_are_shared_among_the_units_still_observed():
    counts = mean_count(np.array([8, 2, 5.0]), np.array([5, 10.0]), np.array([1, 2, 5, 9]))
    assert counts.tolist() == [0, 0.5, 1, 2]


def test_least_squares_is_the_papers_fit_of_fleet_counts_per_unit(orders):
    kept = orders[(orders["event"] == "CM") & (orders["time"] < 1000)]
    ends = orders[orders["event"] == "END"].assign(time=1000)
    classes = three_grade.classify(fleet.as_log(pd.concat([kept, ends])))
    curves = three_grade.fit(classes, method="least_squares").curves
    times = {
        name: np.sort(rows) for name, rows in classes.failures.groupby("failure_class")["time"]
    }

    def paper(x, y):
        a, b = optimize.curve_fit(lambda x, a, b: a * x**b, x, y, (y[-1] / x[-1], 1), maxfev=9999)[
            0
        ]
        return a * x**b / 22

    for name, ages in times.items():
        expected = paper(ages, np.arange(1, len(ages) + 1))
        assert curves.count(name, ages) == pytest.approx(expected, rel=1e-3)
    for name, by in [("minor", "moderate"), ("minor", "major"), ("moderate", "major")]:
        order = np.arange(1, len(times[by]) + 1)
        expected = paper(order, np.searchsorted(times[name], times[by]))
        assert curves.count(name, order / 22, by=by) == pytest.approx(expected, rel=1e-3)


def test_least_squares_finds_a_change_point():
    truth, counts = SegmentedPowerLaw(370, 40, 0.9, 2.4), np.arange(1.0, 200)
    found = fit_segmented(truth.inverse(counts), counts)
    assert vars(found) == pytest.approx(vars(truth), rel=1e-4)


def test_the_posterior_recovers_the_truth(posterior, plan):
    table = posterior.summary(ci_prob=0.99)
    truth = {name: vars(getattr(fleet.TRUTH, name)) for name in CLASSES}
    truth["minor_by_moderate"] = {"alpha": 0.0028 / 0.0005 ** (1.4 / 1.5), "beta": 1.4 / 1.5}
    for (name, parameter), row in table.iterrows():
        assert row["low"] < truth[name][parameter] < row["high"]
    width = table["high"] - table["low"]
    assert width["minor", "beta"] == pytest.approx(2 * 2.576 * 1.4 / math.sqrt(1163), rel=0.25)
    assert posterior.change_probability["major"] > 0.9
    best = three_grade.optimize(fleet.TRUTH, **TRUE_COSTS).table
    assert best["setting"].between(plan.table["optimum_low"], plan.table["optimum_high"]).all()
    assert plan.table["setting"].between(best["near_low"], best["near_high"]).all()


def test_the_change_point_posterior_matches_importance_sampling():
    rng, size = np.random.default_rng(3), 300_000
    ends = np.array([100, 70, 40.0])
    times = np.array([9, 22, 38, 55, 61, 66, 68, 74, 80, 83, 88, 91, 95, 97.0])
    change, (before, after) = rng.uniform(10, 90, size), rng.lognormal(0, 0.75, (2, size))

    def weigh(before, after):
        total = sum((end / change) ** np.where(end < change, before, after) for end in ends)
        likelihood = np.ones(size)
        for time in times:
            beta = np.where(time < change, before, after)
            likelihood *= beta / time * (time / change) ** beta / total
        return likelihood, total

    (weights, total), (unchanged, _) = weigh(before, after), weigh(before, before)
    curve, probability = segmented_posterior(times, ends, 40_000, rng)
    assert probability == pytest.approx(weights.sum() / (weights + unchanged).sum(), abs=0.01)
    expected = np.average([change, 14.5 / total, before, after], axis=1, weights=weights)
    assert [draws.mean() for draws in vars(curve).values()] == pytest.approx(expected, rel=0.02)


def test_a_steady_trend_gives_no_change_point():
    rng = np.random.default_rng(1)
    times = 500 * rng.uniform(size=3000) ** (1 / 1.5)
    assert segmented_posterior(times, np.full(30, 500.0), 10, rng)[1] < 0.3


def test_due_times_follow_each_units_history():
    a = [(10, "major"), (20, "moderate"), (30, "B"), (40, "moderate"), (50, "moderate")]
    a += [(60, "moderate"), (70, "A"), (100, "END")]
    b = [(20, "major"), (30, "C"), (45, "major"), (50, "END")]
    c = [(5 + i, name) for i, name in enumerate(CLASSES * 5)]
    units = ["a"] * len(a) + ["b"] * len(b) + ["c"] * len(c)
    times, kinds = zip(*a, *b, *c, strict=True)
    events = ["CM" if k in CLASSES else "END" if k == "END" else "PM" for k in kinds]
    cost, downtime = ([1 + (k in above) for k in kinds] for above in (CLASSES[1:], CLASSES[2:]))
    log = bpm.EventLog.from_arrays(
        units, times, events, pm_type=kinds, cost=cost, downtime=downtime
    )
    classes = three_grade.classify(log, cost_limit=1, downtime_limit=1)
    fit = three_grade.fit(classes, method="least_squares")
    fixed = {"period": 25, "moderate_count": 2, "major_count": 4}
    plan = three_grade.optimize(fit, pm_costs=(1, 2, 3), pm_types=("A", "B", "C"), **fixed)
    due = plan.due_dates(random_seed=1).set_index(["unit", "grade"])
    assert due.loc[["a", "b"], "counted_from"].tolist() == [70, 30, 0, 30, 30, 30]
    assert due.loc[["a", "b"], "overdue"].tolist() == [True, True, False, False, False, False]
    assert due.loc["a", "due"].tolist()[:2] == [95, 50]
    assert due.loc["a", "failures_since"].tolist()[1:] == [3, 1]
    band = due.loc[("b", "III"), ["due_low", "due", "due_high"]].to_numpy(float)
    ahead = fit.curves.major(band) - fit.curves.major(50)
    assert ahead == pytest.approx(stats.gamma(3).ppf([0.05, 0.5, 0.95]), rel=0.05)


def test_the_bundled_fleet_is_the_generators_and_gives_dates(orders, classes):
    assert bundled_file("data", "three_grade_fleet", ".csv").read_text() == fleet.as_export(orders)
    log = bpm.example_log("three_grade_fleet")
    assert (log.n_units, log.n_cm, log.pm_types) == (22, len(classes.failures), ("I", "II", "III"))
    fit = three_grade.fit(log, method="least_squares", segmented="major")
    plan = three_grade.optimize(fit, period=40, major_count=math.inf)
    due = plan.due_dates(random_seed=1).set_index("grade")
    waits = due.loc["I", "due"] - due.loc["I", "counted_from"]
    assert (waits.dt.round("min") == pd.Timedelta(days=40)).all()
    assert due.loc["III", "due"].isna().all()


def test_units_that_were_not_seen_from_new():
    export = pd.read_csv(bundled_file("data", "three_grade_fleet", ".csv"))
    orders = export[export["event"] != "INSTALL"]
    for options in ({}, {"start": "2021-01-01"}):
        with pytest.warns(bpm.BayesPMWarning, match="22 units starts at an unknown age"):
            three_grade.fit(bpm.read_log(orders, **options), method="least_squares")
    with pytest.raises(bpm.InputError, match="since a unit was new"):
        three_grade.fit(bpm.read_log(orders, age=100), method="least_squares")


def test_plots_show_the_results(classes, posterior, plan):
    def lines(result, **options):
        ax = result.plot(Figure().subplots(), **options)
        return {line.get_label(): line.get_xydata() for line in ax.lines}

    assert len(lines(classes)["major (182)"]) == 182
    corners = lines(classes, kind="cost")["two-segment fit"]
    assert corners[1, 1] == classes.cost_limit
    age, count = lines(posterior)["minor"][-1]
    assert count == pytest.approx(fleet.TRUTH.minor(age), rel=0.1)
    majors, count = lines(posterior, by="major")["minor"][-1]
    assert count == pytest.approx(fleet.TRUTH.count("minor", majors, by="major"), rel=0.15)
    marks = [xy.tolist() for xy in lines(plan).values() if len(xy) == 1]
    assert np.concatenate(marks) == pytest.approx(plan.table[["cycle_length", "cost_rate"]])


def test_bad_input_is_refused(classes, stubs):
    fit = three_grade.fit(classes, method="least_squares")
    mistakes = {
        "cost is missing": lambda: three_grade.classify(stubs),
        "Give cost_limit": lambda: three_grade.classify(failures_log([1, 2], [1, 2])),
        "from read_log": lambda: three_grade.fit("orders.csv"),
        "0 major failures": lambda: three_grade.fit(
            three_grade.classify(fit.classes.log, cost_limit=1e6)
        ),
        "segmented takes": lambda: three_grade.fit(classes, segmented="severe"),
        "method is": lambda: three_grade.fit(classes, method="mle"),
        "three positive": lambda: three_grade.optimize(fit, pm_costs=(1, 2)),
        "repair_costs": lambda: three_grade.optimize(fleet.TRUTH, pm_costs=(1, 2, 3)),
        "whole number": lambda: three_grade.optimize(fit, major_count=2.5),
        "three different": lambda: three_grade.optimize(fit, pm_types=("I", "II", "IV")),
        "Give pm_costs": lambda: three_grade.optimize(fit, pm_types=("I", "II", None)),
        "ci_prob": lambda: three_grade.optimize(fit, ci_prob=90),
        "histories": lambda: three_grade.optimize(fleet.TRUTH, **TRUE_COSTS).due_dates(),
        "beta must be": lambda: PowerLaw(1, -1),
        "same number": lambda: Curves(*[PowerLaw([1, 2], [1, 2, 3])] * 3),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(bpm.InputError, match=message):
            mistake()
