import numpy as np
import preliz as pz
import pytest
from scipy import optimize, special

import bayes_pm as bpm
from bayes_pm.assessment.averaging import stacking_weights

pytestmark = pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")


def test_weights_have_a_closed_form_when_each_point_has_one_explanation():
    elpd = np.where(np.eye(3, dtype=bool), -5.0, -900.0)[[0] * 6 + [1] * 3 + [2]]
    assert stacking_weights(elpd) == pytest.approx((np.array([6, 3, 1]) + 1 / 3) / 11)


def test_many_points_give_the_weights_of_plain_stacking():
    rng = np.random.default_rng(1)
    sample = rng.normal(rng.choice([-1.0, 2.0], 5000, p=[0.7, 0.3]))
    elpd = -((sample[:, None] - np.array([-1.0, 2.0, 8.0])) ** 2) / 2
    plain = optimize.minimize_scalar(
        lambda w: -special.logsumexp(elpd[:, :2], b=[w, 1 - w], axis=1).sum(), bounds=(0, 1)
    ).x
    weights = stacking_weights(elpd)
    assert weights == pytest.approx([plain, 1 - plain, 0], abs=1e-3)
    assert weights[2] == 0


def test_a_slight_lead_on_few_points_does_not_take_all_the_weight():
    assert 0.5 < stacking_weights(np.tile([0.0, -0.05], (10, 1)))[0] < 0.7
    assert stacking_weights(np.tile([0.0, -0.05], (10_000, 1)))[0] == 1


def test_a_model_that_alone_explains_one_point_is_kept():
    elpd = np.tile([0.0, -50.0], (1000, 1))
    elpd[0] = -50, 0
    assert stacking_weights(elpd)[1] == pytest.approx(1.5 / 1001)


def test_the_default_weights_are_those_of_compare(stubs):
    models = [bpm.Model("loglinear", "perfect", "perfect"), bpm.Model(cm="minimal", pm="perfect")]
    ranking = bpm.compare(stubs, models, random_seed=1, progressbar=False)
    average = bpm.average(ranking.fits.values())
    assert average.weights.to_dict() == pytest.approx(ranking.table["weight"].to_dict())
    assert average.log is stubs


@pytest.fixture(scope="module")
def beliefs():
    priors = {"shape": 2, "scale": 100, "rho_pm": pz.Beta(4, 2)}
    return {cm: bpm.Model(cm=cm, priors=priors).prior(draws=8) for cm in ("minimal", "perfect")}


@pytest.mark.parametrize("weights", [[1, 3], {"perfect": 0.75, "minimal": 0.25}])
def test_given_weights_are_scaled_and_sorted(beliefs, weights):
    average = bpm.average(beliefs, weights)
    assert average.components == ((0.75, beliefs["perfect"]), (0.25, beliefs["minimal"]))
    assert (average.labels, average.log) == (("perfect", "minimal"), None)


@pytest.mark.parametrize("weights", [[1], [1, -1], [0, 0], [1, np.nan], {"a": 1, "b": 1}, "equal"])
def test_bad_weights_are_refused(beliefs, weights):
    with pytest.raises(bpm.InputError, match="one weight for each of minimal, perfect"):
        bpm.average(beliefs, weights)


def test_what_cannot_be_averaged_is_refused(beliefs, stubs):
    with pytest.raises(bpm.InputError, match="give weights"):
        bpm.average(beliefs)
    with pytest.raises(bpm.InputError, match="different log"):
        bpm.average([beliefs["minimal"], bpm.Model().prior(stubs, draws=8)], [1, 1])
    with pytest.raises(bpm.InputError, match="Expected a Fit, not Model"):
        bpm.average([bpm.Model()])
    with pytest.raises(bpm.InputError, match="at least one"):
        bpm.average([])


def test_models_that_predict_alike_share_their_weight_by_their_odds():
    same = np.tile(np.random.default_rng(1).normal(size=(30, 1)), 3)
    weights = stacking_weights(same, odds=np.array([6.0, 3.0, 1.0]))
    np.testing.assert_allclose(weights, [0.6, 0.3, 0.1], atol=1e-6)
