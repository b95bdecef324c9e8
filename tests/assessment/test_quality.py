import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import special, stats

import bayes_pm as bpm
from bayes_pm.assessment.quality import moved
from bayes_pm.inference.fits.fitting import fit_model
from bayes_pm.inference.fits.prior_draws import draw_prior
from bayes_pm.inference.priors.prior import Prior
from benchmarks.check_power import Scenario, simulate

BASELINE = {"shape": 2.5, "scale": 100}


def fitted(model, log):
    return fit_model(model, log, draws=500, chains=2, random_seed=1)


def believed(priors, log=None, **spec):
    model = bpm.Model(priors=BASELINE | priors, **spec)
    return bpm.quality(draw_prior(model, log, draws=4096, chains=1, random_seed=1))


def uniform(lower, upper):
    return Prior.of("Uniform", lower=lower, upper=upper)


@pytest.fixture(scope="module")
def on_stubs(stubs):
    return bpm.quality(fitted(bpm.Model(), stubs))


def test_a_large_fleet_gives_back_the_known_qualities():
    result = bpm.quality(fitted(bpm.Model(), simulate(Scenario(units=150), 1)), level=0.6)
    assert result.pm_beats_cm.loc["PM", "probability"] > 0.97  # 0.7 against 0.5
    assert result.pm_beats_cm.loc["PM", "prior_probability"] == pytest.approx(0.5, abs=0.01)
    assert result.table.loc["rho_cm", "p_above"] < 0.1 < 0.9 < result.table.loc["rho_pm", "p_above"]
    assert result.table.loc["rho_cm", "prior_p_above"] == pytest.approx(0.4, abs=0.01)
    assert set(result.table["identification"]) == {"identified"}
    assert result.evidence["reading"].str.startswith("very strong evidence against").all()


def test_bayes_factors_match_plain_averages_over_the_prior(stubs, on_stubs):
    def log_mean_likelihood(**effects):
        prior = draw_prior(bpm.Model(**effects), stubs, draws=2**17, chains=1, random_seed=2)
        return special.logsumexp(
            prior.structure.likelihood.totals(prior.structure.pools(prior.draws))
        )

    imperfect = log_mean_likelihood()
    assert len(on_stubs.evidence) == 4
    for (action, extreme), row in on_stubs.evidence.iterrows():
        expected = log_mean_likelihood(**{action.lower(): extreme}) - imperfect
        assert row["log_bayes_factor"] == pytest.approx(expected, abs=0.08)
        assert row["error"] < 0.04


def test_seven_failures_settle_nothing(on_stubs):
    assert "identified" not in set(on_stubs.table.loc[["rho_cm", "rho_pm"], "identification"])
    assert not on_stubs.evidence["reading"].str.contains("strong").any()


def test_with_a_constant_hazard_rho_is_unidentified_however_large_the_log():
    result = bpm.quality(fitted(bpm.Model(priors={"shape": 1}), simulate(Scenario(units=30), 1)))
    assert result.unidentified == ("rho_cm", "rho_pm")
    assert result.evidence["log_bayes_factor"].abs().max() < 0.1
    assert "rho_pm is unidentified" in repr(result)
    assert "The hazard does not rise" in repr(result)


def test_a_log_without_pm_says_nothing_of_it():
    result = bpm.quality(fitted(bpm.Model(), simulate(Scenario(period=400), 1)))
    assert result.table.loc["rho_pm", "moved"] == 0
    assert set(result.evidence.loc["PM", "reading"]) == {"the log says nothing"}
    assert "No running time follows any PM" in repr(result)


def test_moved_is_the_total_variation_between_shifted_normals():
    scores = stats.norm.ppf(np.arange(0.5, 4000) / 4000)
    assert moved(scores + 1, scores) == pytest.approx(2 * stats.norm.cdf(0.5) - 1, abs=0.002)


def test_a_prior_alone_gives_its_closed_forms():
    result = believed({"rho_pm": Prior.of("Beta", alpha=4, beta=2)})
    assert result.pm_beats_cm.loc["PM", "probability"] == pytest.approx(4 / 6, abs=0.01)
    assert result.probability_above("rho_pm", 0.8) == pytest.approx(
        stats.beta.sf(0.8, 4, 2), abs=0.01
    )
    assert result.unidentified == ("rho_cm", "rho_pm")
    assert "all of this is the prior" in repr(result)


@pytest.mark.parametrize(
    ("spec", "priors", "expected", "basis"),
    [
        ({"cm": "gfrr", "pm": "gfrr"}, {"theta_cm": 1.2, "theta_pm": uniform(1, 2)}, 0.2, "theta"),
        ({"cm": "perfect", "pm": "gfrr"}, {"theta_pm": uniform(0.7, 1.7)}, 0.3, "theta"),
        ({"cm": "minimal", "pm": "kijima2"}, {"rho_pm": uniform(-0.25, 1)}, 0.8, "rho"),
        # Over a second stretch, minimal repair expects 2^2.5 − 1 times a new unit's failures.
        ({"cm": "minimal", "pm": "gfrr"}, {"theta_pm": uniform(0, 10)}, 0.4657, "failures"),
        ({"cm": "perfect", "pm": "cp"}, {}, 1 / 4.657, "failures"),
        ({"cm": "perfect", "pm": "perfect"}, {"scale": uniform(1, 2)}, 0, "rho"),
    ],
)
def test_pm_beats_cm_on_a_scale_that_both_effects_share(spec, priors, expected, basis):
    row = believed(priors, **spec).pm_beats_cm.loc["PM"]
    assert row["probability"] == pytest.approx(expected, abs=0.01)
    assert basis in row["basis"]


def test_each_type_of_pm_is_judged_and_ordered_types_keep_their_order():
    types = {"light": "kijima2", "heavy": "kijima2"}
    result = believed({}, pm=types, pm_order=["light", "heavy"])
    assert result.pm_beats_cm["probability"].to_dict() == pytest.approx(
        {"PM 'light'": 0.5, "PM 'heavy'": 0.75}, abs=0.01
    )


def test_evidence_is_found_for_each_type_of_pm():
    events = simulate(Scenario(units=60), 1).events.assign(pm_type="real")
    idle = events.drop_duplicates("unit").assign(time=180.0, event="PM", pm_type="idle")
    columns = {
        name: np.r_[events[name], idle[name]] for name in ("unit", "time", "event", "pm_type")
    }
    model = bpm.Model(pm={"real": "kijima2", "idle": "kijima2"})
    factors = bpm.quality(fitted(model, bpm.EventLog.from_arrays(**columns))).evidence
    assert factors.loc[("PM 'idle'", "minimal"), "log_bayes_factor"] > 1
    assert factors.loc[("PM 'real'", "minimal"), "log_bayes_factor"] < -5


def test_scattered_and_fixed_qualities_are_named(stubs):
    result = believed({"rho_pm": bpm.per_action(uniform(0.6, 0.8)), "rho_cm": 0.5}, stubs)
    assert result.pm_beats_cm.loc["PM", "probability"] == 1
    assert "rho_cm is fixed at 0.5" in repr(result)
    assert "rho_pm varies" in repr(result)


@pytest.mark.parametrize(("kind", "rows"), [("intervals", 2), ("moved", 4)])
def test_plots(on_stubs, kind, rows):
    ax = on_stubs.plot(kind=kind)
    assert len(ax.get_yticklabels()) == rows
    plt.close(ax.figure)


def test_refusals(stubs, on_stubs):
    with pytest.raises(bpm.InputError, match="one model's fit"):
        bpm.quality(stubs)
    with pytest.raises(bpm.InputError, match="Choose from: shape"):
        on_stubs.probability_above("rho", 0.5)
    with pytest.raises(bpm.InputError, match="level"):
        on_stubs.probability_above("rho_pm", "high")
