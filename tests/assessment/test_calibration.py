from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayes_pm as bpm
from bayes_pm.assessment import calibration
from bayes_pm.inference.priors.prior import Prior
from bayes_pm.inference.spec.structure import Structure
from benchmarks.calibration import FURTHER, PAIRS, design, study_model

KIJIMA2 = study_model("weibull", "kijima2", "kijima2")


def calibrate(model, replicates, **options):
    return bpm.calibrate(
        model, design(), replicates=replicates, random_seed=1, progressbar=False, **options
    )


def omitting(monkeypatch, rows_of):
    """Make the sampler's likelihood leave out some intervals."""
    sample = calibration.sample_posterior
    monkeypatch.setattr(
        calibration,
        "sample_posterior",
        lambda structure, **options: sample(
            structure, omit=rows_of(structure.log.intervals), **options
        ),
    )


@pytest.mark.parametrize(
    "spec",
    [
        ("weibull", "kijima2", "kijima2"),
        ("loglinear", "kijima1", "malik"),
        ("weibull", "ari_inf", "ari_inf"),
        ("loglinear", "gra_cp", "gra_cp"),
    ],
    ids="/".join,
)
def test_the_truth_ranks_evenly(spec):
    result = calibrate(study_model(*spec), 40)
    assert (len(result.ranks), dict(result.failed)) == (40, {})
    assert result.p_value > 0.05 / 4
    assert 0.8 < result.table["coverage_90"].mean() < 0.97


def test_the_full_study_has_every_effect():
    with pytest.raises(bpm.InputError) as refusal:
        bpm.Model(cm="?")
    listed = str(refusal.value).partition("from: ")[2].partition(", ...")[0].split(", ")
    aliases = {"ara1", "ara_inf", "ara2"}
    assert set(listed) - aliases <= {effect for pair in (*PAIRS, *FURTHER) for effect in pair}


def test_a_likelihood_without_the_censored_intervals_fails(monkeypatch):
    omitting(monkeypatch, lambda intervals: ~intervals.failed)
    result = calibrate(KIJIMA2, 25)
    assert result.status == "fails"
    assert result.p_value < 0.001


def test_a_posterior_that_ignores_the_log_fails_by_the_log_likelihood(monkeypatch):
    omitting(monkeypatch, lambda intervals: intervals.scored)
    result = calibrate(KIJIMA2, 25)
    assert result.verdict.startswith("Fails: the true log_likelihood")


def test_logs_from_another_effect_fail():
    result = calibrate(KIJIMA2, 40, simulate_from=study_model("weibull", "kijima1", "kijima1"))
    assert result.status == "fails"
    ax = result.plot()
    assert len(ax.lines) == 5
    plt.close(ax.figure)


def test_the_test_of_uniformity_has_its_size_and_sees_narrow_posteriors():
    rng = np.random.default_rng(0)
    p_values = np.array([calibration.uniformity(rng.integers(100, size=200)) for _ in range(600)])
    assert 0.025 < np.mean(p_values <= 0.05) < 0.075
    overconfident = (rng.normal(size=(200, 99)) < rng.normal(0, 1.5, (200, 1))).sum(axis=1)
    assert calibration.uniformity(overconfident) < 0.001


def test_explosions_and_failed_fits_are_counted(monkeypatch):
    def broken(structure, **options):
        raise RuntimeError("no start")

    monkeypatch.setattr(calibration, "sample_posterior", broken)
    model = study_model("weibull", "geometric", "geometric")
    result = calibrate(model.with_priors(theta_cm=Prior.of("Uniform", lower=0.5, upper=2)), 12)
    assert 0 < result.exploded == 12 - len(result.failed) < 12
    assert result.status == "cannot tell"
    assert f"{result.exploded} exploded" in repr(result)
    assert "RuntimeError: no start" in repr(result)


def test_workers_do_not_change_the_ranks_and_many_failed_fits_forbid_a_pass():
    alone = calibrate(KIJIMA2, 20)
    with ThreadPoolExecutor(2) as pool:
        assert calibrate(KIJIMA2, 4, executor=pool).ranks.equals(alone.ranks.head(4))
    assert alone.status == "passes"
    assert replace(alone, failed={20: "why", 21: "why"}).status == "cannot tell"


def test_default_priors_are_scaled_once(stubs):
    model = bpm.Model(priors={"rho_pm": bpm.per_action()}, frailty=True)
    scaled = Structure(model, stubs)
    elsewhere = Structure(calibration.with_explicit_priors(scaled), design())
    assert elsewhere.time_scale != scaled.time_scale
    assert np.array_equal(elsewhere.tables(), scaled.tables())


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (KIJIMA2, {"simulate_from": bpm.Model(cm="minimal")}, "no rho_cm"),
        (KIJIMA2, {"thin": 0}, "thin"),
        (KIJIMA2.with_priors(shape=2, scale=9, rho_cm=0, rho_pm=1), {}, "fixed"),
        ("kijima2", {}, "takes a Model"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(bpm.InputError, match=message):
        calibrate(model, 5, **options)
