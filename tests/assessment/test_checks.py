from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_pm as bpm
from bayes_pm.assessment.checks import measures, results
from bayes_pm.assessment.checks.replicas import Portion
from bayes_pm.assessment.checks.residuals import Refitter, Residuals
from bayes_pm.assessment.checks.schedule import postponement, schedule_doubt
from bayes_pm.inference.fits.fitting import fit_model
from bayes_pm.inference.fits.prior_draws import draw_prior
from bayes_pm.inference.fits.replicates import replicate_log
from bayes_pm.inference.priors.prior import Prior
from benchmarks.check_power import RIGHT, WRONG, Scenario, simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TRUTH = {"shape": 2.5, "scale": 100, "rho_cm": 0.5, "rho_pm": 0.7}
QUICK = {"replicates": 39, "random_seed": 1}


def fitted(log, **spec):
    return fit_model(bpm.Model(**spec), log, chains=1, draws=300, tune=200, random_seed=1)


def whole(log):
    return Portion.of(log, 10**6, 0)


def certain(log, values=TRUTH, **spec):
    return draw_prior(bpm.Model(priors=values, **spec), log, draws=1, chains=1, random_seed=0)


def residuals_at(log, values=TRUTH, **spec):
    belief = certain(log, values, **spec)
    return Residuals.at(belief.structure, whole(log), belief.at(0))


def log_of(*records):
    return bpm.EventLog.from_arrays(*zip(*records, strict=True))


@pytest.fixture(scope="module")
def fleet():
    return fitted(simulate(RIGHT["fleet"], 1))


@pytest.fixture(scope="module")
def fleet_checks(fleet):
    return bpm.checks.run(fleet, **QUICK)


def test_the_residual_process_of_a_power_law_has_its_closed_form():
    log = log_of((0, 30, "CM"), (0, 50, "PM"), (0, 80, "CM"), (0, 100, "END"), (1, 45, "CM"))
    residuals = residuals_at(log, {"shape": 2, "scale": 50}, cm="minimal", pm="minimal")
    grid = np.linspace(0, 100, 11)
    counts = np.searchsorted([30, 45, 80], grid, side="right")
    expected = (grid / 50) ** 2 + (np.minimum(grid, 45) / 50) ** 2
    assert measures.residual_process(grid, residuals)[1:] == pytest.approx(counts - expected)


def test_the_mean_cumulative_function_counts_the_units_still_watched():
    log = log_of(
        (0, 2, "CM"), (0, 4, "END"), (1, 3, "CM"), (1, 6, "CM"), (2, 5, "CM"), (2, 9, "END")
    )
    values = measures.mean_cumulative_function(np.array([1, 2, 4, 5, 9]), whole(log).history)
    assert values == pytest.approx([0, 1 / 3, 2 / 3, 2 / 3 + 1 / 2, 2 / 3 + 1])


def test_laplace_and_the_summaries_match_hand_calculations():
    history = whole(
        log_of((0, 5, "CM"), (0, 8, "CM"), (0, 9, "CM"), (0, 10, "END"), (1, 10, "END"))
    ).history
    textbook = (22 / 3 - 5) / (10 * np.sqrt(1 / 36))
    assert measures.laplace(history, history.exposure)[0] == pytest.approx(textbook)
    assert measures.counts_and_gaps(history) == pytest.approx([3, 1, 1.5, 1.4, 3, 4.6])
    assert measures.failure_times(np.array([1, 3, 4]), 10, history).tolist() == [5, 9, 10]


def test_censored_exponentials_give_the_anderson_darling_distribution():
    rng = np.random.default_rng(0)
    lives, limits = rng.exponential(size=(2, 2000, 60))
    values = [
        measures.against_exponential(np.minimum(a, b), a < b)[0]
        for a, b in zip(lives, limits, strict=True)
    ]
    assert np.mean(np.array(values) > 2.492) == pytest.approx(0.05, abs=0.015)  # its 5% point


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_published_tests_on_the_stubs(stubs):
    from statsmodels.regression.linear_model import OLS
    from statsmodels.stats.diagnostic import acorr_breusch_godfrey

    values = {"log_rate": -5.053, "slope": 0.07399}
    residuals = residuals_at(stubs, values, baseline="loglinear", cm="perfect", pm="perfect")
    widths, failed = stubs.intervals.width, stubs.intervals.failed
    increments = failed - np.exp(-5.053) * np.expm1(0.07399 * widths) / 0.07399

    def normal(x):
        return stats.cramervonmises(stats.zscore(x, ddof=1), "norm")

    def serial(x):
        return acorr_breusch_godfrey(OLS(x, np.ones(len(x))).fit(), 1)[1]

    assert measures.cramer_von_mises(residuals)[0] == pytest.approx(normal(increments).statistic)
    textbook = measures.textbook_p_values(residuals)
    assert textbook["breusch_godfrey"] == pytest.approx(serial(increments))
    assert list(textbook.values()) == pytest.approx([0.87, 0.79], abs=0.005)
    at_failures = increments.cumsum()[failed]
    assert normal(at_failures).pvalue == pytest.approx(0.95, abs=0.005)  # as printed
    assert serial(at_failures) == pytest.approx(0.045, abs=0.001)  # printed as 0.40


def test_simulated_copies_follow_the_model_and_the_way_units_were_watched():
    for scenario in (Scenario(units=400), Scenario(units=400, horizon=1e4, last_failure=2)):
        log = simulate(scenario, 1)
        copy = whole(log).simulate(certain(log), 0, seed=5)
        reference = replicate_log(certain(log), 0, seed=5).intervals
        kept = copy.intervals.width > 0
        assert copy.intervals.width[kept] == pytest.approx(reference.width)
        assert np.array_equal(copy.intervals.action[kept], reference.action)
        assert copy.failed.sum() == pytest.approx(log.n_cm, rel=0.05)


def test_a_refit_to_a_large_copy_finds_the_values_behind_it():
    log = simulate(Scenario(units=300), 1)
    portion, other = whole(log), TRUTH | {"scale": 70, "rho_pm": 0.9}
    refitter = Refitter(bpm.Model().prior(log, draws=1).structure, portion, 0)
    refitted = refitter.residuals(portion.simulate(certain(log, other), 0, seed=5))
    true = residuals_at(replicate_log(certain(log, other), 0, seed=5), other)
    assert refitted.expected[refitted.history.exposure > 0] == pytest.approx(
        true.expected, rel=0.1, abs=0.03
    )


def test_p_values_are_uniform_when_the_log_is_one_of_its_copies():
    rng = np.random.default_rng(0)
    tables = rng.exponential(size=(600, 40, 4)) + rng.normal(size=(600, 40, 1))
    single = np.array([results.p_value(table[:, 0]) for table in tables])
    joint = np.array([results.joint_p_value(table) for table in tables])
    for p_values in (single, joint):
        assert np.mean(p_values <= 0.05) == pytest.approx(0.05, abs=0.025)
        assert p_values.mean() == pytest.approx(0.5125, abs=0.035)


def test_the_right_model_passes(fleet_checks):
    assert fleet_checks.status == "passes"
    assert len(fleet_checks.table) == 10
    assert fleet_checks.table["p_value"].between(1 / 40, 1).all()
    assert not fleet_checks.table["verdict"].str.contains("\n").any()


@pytest.mark.parametrize(
    ("scenario", "names", "words"),
    [
        ("bad repairs", ["rescaled_times"], "too many failures come soon after the previous"),
        ("bad PM", ["after_pm"], "too many failures come soon after PM"),
        ("improving", ["trend"], "units improve"),
        (
            "units differ",
            ["posterior_predictive"],
            "'dispersion between units' is higher",
        ),
        (
            "shock",
            ["residual_process"],
            "expected by time 2",
        ),
        ("minimal fitted", ["cramer_von_mises"], "normal"),
    ],
)
def test_each_check_finds_its_fault(scenario, names, words):
    wrong = replace(WRONG[scenario], units=100)
    fit = fitted(simulate(wrong, 1), cm=wrong.fitted, pm=wrong.fitted)
    # The shock's p is near 0.02, which 39 replicates would put above 0.05 on one seed in four.
    checks = bpm.checks.run(fit, **QUICK | {"replicates": 199})
    assert [checks[name].status for name in names] == ["fails"] * len(names)
    assert words in checks[names[0]].verdict
    assert checks.verdict.startswith("The model does not fit")


def test_serial_correlation_shows_in_a_large_fleet_whose_units_differ():
    fit = fitted(simulate(replace(WRONG["units differ"], units=400), 1))
    check = bpm.checks.breusch_godfrey(fit, random_seed=1)
    assert check.status == "fails" and "more alike" in check.verdict


def test_a_verdict_near_the_limit_asks_for_more_replicates(fleet_checks):
    near, far = (replace(fleet_checks, p_value=p).verdict for p in (0.05, 0.5))
    assert "more replicates" in near and "more replicates" not in far


def test_a_scale_fixed_too_short_fails_the_curves_of_counts(fleet):
    fit = fitted(fleet.log, priors={"shape": 2.5, "scale": 50})
    assert "fewer failures" in bpm.checks.mean_cumulative_function(fit, **QUICK).verdict
    assert "later than expected" in bpm.checks.failure_times(fit, **QUICK).verdict


def test_a_prior_in_the_wrong_unit_fails_its_check(stubs):
    model = bpm.Model(
        priors={"scale": Prior.of("LogNormal", mu=np.log(4000), sigma=0.3), "shape": 2}
    )
    checks = bpm.checks.run(model.prior(stubs, random_seed=1), **QUICK)
    assert checks.table["status"].to_dict() == {"prior_predictive": "fails"}
    assert "'failures' is higher in the log" in checks["prior_predictive"].verdict


def test_pm_that_follows_failures_is_noticed_and_not_blamed_on_the_model():
    by_age = simulate(replace(RIGHT["PM by age"], units=60), 1)
    checks = bpm.checks.run(fitted(by_age), **QUICK)
    assert checks["cramer_von_mises"].p_value <= 0.05
    assert (
        "only because the log's PM dates depend on its failures"
        in checks["cramer_von_mises"].verdict
    )
    assert checks.status == "passes"
    assert "stop at a failure" in schedule_doubt(whole(simulate(RIGHT["ends at a failure"], 1)))
    assert not schedule_doubt(whole(simulate(WRONG["bad PM"], 1)))


def test_pm_at_independent_random_intervals_gives_a_standard_normal_score():
    rng, scores = np.random.default_rng(0), []
    for _ in range(30):
        dates = rng.uniform(30, 150, (20, 4)).cumsum(axis=1)
        log = log_of(*((unit, time, "PM") for unit, row in enumerate(dates) for time in row))
        portion, belief = whole(log), certain(log)
        scores += [
            postponement(portion.simulate(belief, 0, rng.integers(10**9))) for _ in range(10)
        ]
    assert abs(np.mean(scores)) < 0.2
    assert np.std(scores) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    "records",
    [
        [(0, 10, "END")],
        [(0, 4, "PM"), (0, 10, "END"), (1, 0, "END"), (2, 9, "END")],
        [(0, 5, "CM")],
        [(0, 5, "CM"), (0, 5, "PM"), (0, 6, "CM"), (0, 9, "CM"), (1, 10, "END")],
        [(0, 1, "CM"), (1, 2, "CM"), (2, 3, "CM")],
    ],
)
def test_tiny_logs_cannot_tell_and_still_plot(records):
    checks = bpm.checks.run(fitted(log_of(*records)), **QUICK)
    assert checks.status == "cannot tell"
    assert "passes" not in set(checks.table["status"])
    assert "nan" not in repr(checks)
    figure, ax = plt.subplots()
    for result in (*checks, checks):
        ax.clear()
        assert result.status in result.plot(ax=ax).get_title()
    plt.close(figure)


def test_without_pm_only_that_check_cannot_tell():
    checks = bpm.checks.run(fitted(simulate(Scenario(period=400), 1)), **QUICK)
    assert checks["after_pm"].verdict == "Cannot tell: the log has no running time after a PM."
    assert checks.status == "passes"


def test_runaway_copies_are_counted(stubs):
    model = bpm.Model(
        cm="geometric", priors={"theta_cm": Prior.of("Uniform", lower=0.8, upper=1.6)}
    )
    check = bpm.checks.prior_predictive(model.prior(stubs, random_seed=1), random_seed=1)
    assert check.left_out == 199 - len(check.simulated) > 20
    assert f"{check.left_out} ran away" in check.verdict


def test_a_large_log_is_checked_in_part_and_says_so(fleet):
    check = bpm.checks.rescaled_times(fleet, max_events=60, **QUICK)
    assert f"of {fleet.log.n_cm} failures" in check.verdict
    long = Portion.of(simulate(Scenario(units=2, horizon=1e5), 1), 500, 0)
    assert np.bincount(long.history.intervals.unit).tolist() == [250, 250]
    assert "the early part of 2 of 2 units" in long.note


def test_covariates_latents_and_ages_reach_the_residuals_of_a_part():
    events = simulate(Scenario(units=12), 1).events
    loads = pd.DataFrame({"load": np.arange(12.0)})
    log = bpm.EventLog.from_arrays(
        events["unit"], events["time"], events["event"], covariates=loads
    )
    priors = {"rho_pm": bpm.per_action(), "scale": bpm.by_group(mean=100.0), "coef_load": 0.1}
    model = bpm.Model(priors=priors, covariates=["load"], frailty=True, initial_age=20)
    belief = model.prior(log, draws=40, chains=1, random_seed=1)
    structure, portion = belief.structure, Portion.of(log, 60, 0)
    widths, pools = log.intervals.width, structure.pools(belief.at([3]))
    expected = structure.likelihood.evaluate(
        "cumulative_intensity", pools, portion.rows, widths[portion.rows]
    )
    assert Residuals.at(structure, portion, belief.at(3)).expected == pytest.approx(expected[0])
    refitted = Refitter(structure, portion, 0).residuals(portion.history)
    assert refitted.expected.sum() == pytest.approx(portion.history.failed.sum(), rel=0.3)


def test_a_check_alone_gives_what_run_gives(fleet, fleet_checks):
    for check in fleet_checks:
        alone = getattr(bpm.checks, check.name)(fleet, **QUICK)
        assert alone.verdict == check.verdict
        assert np.array_equal(alone.simulated, check.simulated, equal_nan=True)


def test_the_unit_of_time_does_not_matter(fleet, fleet_checks):
    events = fleet.log.events
    seconds = bpm.EventLog.from_arrays(events["unit"], events["time"] * 3600, events["event"])
    table = bpm.checks.run(fitted(seconds), **QUICK).table
    assert table["p_value"].tolist() == pytest.approx(
        fleet_checks.table["p_value"].tolist(), abs=0.03
    )


def test_every_plot_shows_the_log_and_labels_its_band(fleet_checks):
    figure, ax = plt.subplots()
    for check in fleet_checks:
        ax.clear()
        labels = check.plot(ax=ax, ci_prob=0.8).get_legend_handles_labels()[1]
        assert "80% of simulated logs" in labels
        assert ax.lines and ax.get_xlabel()
    plt.close(figure)


def test_the_engines_reject_minimal_repair_and_not_kijima2(engines):
    assert bpm.checks.run(fitted(engines), **QUICK).status == "passes"
    assert bpm.checks.run(fitted(engines, cm="minimal", pm="minimal"), **QUICK).status == "fails"


def test_the_two_step_rule_picks_the_published_model_on_the_stubs(stubs):
    result = bpm.checks.two_step(stubs, progressbar=False, **QUICK)
    assert result.model.label == "perfect/perfect/loglinear"
    first = result.table.iloc[0]
    assert first[["aicc", "cvm_textbook_p", "bg_textbook_p"]].tolist() == pytest.approx(
        [65.83, 0.87, 0.79], abs=0.01
    )
    assert first["status"] == "cannot tell"
    ax = result.plot()
    assert ax.get_yticklabels()[0].get_text() == result.model.label
    plt.close(ax.figure)


def test_the_two_step_rule_moves_past_rejected_models_and_names_those_it_cannot_fit():
    log = simulate(Scenario(units=100), 1)
    models = [bpm.Model(frailty=True), bpm.Model(cm="minimal", pm="minimal")]
    result = bpm.checks.two_step(log, models, progressbar=False, **QUICK)
    assert result.model is None
    assert result.table["status"].tolist() == ["fails", "not tested"]
    assert "latent values" in result.table["note"].iloc[1]


def test_refusals(stubs, fleet, fleet_checks):
    belief = bpm.Model(priors=TRUTH).prior(draws=4)
    for call, message in [
        (lambda: bpm.checks.run(stubs), "one model's fit"),
        (lambda: bpm.checks.run(belief), "no log"),
        (lambda: bpm.checks.trend(certain(stubs)), "needs a posterior"),
        (lambda: bpm.checks.run(fleet, replicates=10), "19 or more"),
        (lambda: bpm.checks.run(fleet, max_events=0), "max_events"),
        (lambda: bpm.checks.two_step(stubs, []), "at least one Model"),
        (lambda: fleet_checks["cvm"], "Choose from"),
    ]:
        with pytest.raises(bpm.InputError, match=message):
            call()
