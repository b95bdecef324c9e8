"""The climb, against closed forms and SciPy's optimisers."""

import numpy as np
import pytest
from scipy import optimize

import bayes_pm as bpm
from bayes_pm.inference.climbing import ROUGH, Slope
from bayes_pm.inference.log_posterior import LogPosterior
from bayes_pm.inference.mle.search import LikelihoodSurface
from bayes_pm.inference.spec.structure import Structure


def bowl(matrix, target):
    """Return minus half the squared residuals of a linear system."""

    def function(x):
        residuals = target - matrix @ x
        return -residuals @ residuals / 2, residuals @ matrix

    return Slope(function)


@pytest.mark.parametrize("seed", range(20))
def test_a_bounded_least_squares_problem_has_scipys_solution(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 13)
    matrix = rng.normal(size=(size + 3, size)) * 10 ** rng.uniform(-1, 2, size)
    target, box = matrix @ rng.normal(size=size), np.array([[-0.5] * size, [1.0] * size])
    top = bowl(matrix, target).climb(rng.uniform(-2, 2, size), box)
    exact = optimize.lsq_linear(matrix, target, box, method="bvls", tol=1e-14)
    assert top.height == pytest.approx(-exact.cost, abs=1e-5)
    assert ((box[0] <= top.point) & (top.point <= box[1])).all()


def test_a_curved_valley_is_followed_to_its_end():
    slope = Slope(lambda x: (-optimize.rosen(x), -optimize.rosen_der(x)))
    np.testing.assert_allclose(slope.climb(np.array([-1.2, 1.0])).point, 1, atol=1e-3)


def test_a_start_far_down_an_exponential_wall_gets_to_the_top():
    slope = Slope(lambda x: (float((x - np.exp(x)).sum()), 1 - np.exp(x)))
    top = slope.climb(np.array([100.0, -3.0]), until=ROUGH)
    assert top.height == pytest.approx(-2, abs=0.01)


def test_a_cliff_is_not_stepped_over_and_an_impossible_start_stays():
    slope = Slope(lambda x: (x[0] if x[0] < 3 else -np.inf, np.ones(1)))
    assert slope.climb(np.zeros(1)).height == pytest.approx(3, abs=1e-6)
    height, point = slope.climb(np.array([4.0]))
    assert (height, point.item()) == (-np.inf, 4)


def test_a_pinned_coordinate_stays():
    slope = bowl(np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([3.0, 0.0]))
    top = slope.climb(np.zeros(2), np.array([[1.0, -np.inf], [1.0, np.inf]]))
    assert top.point == pytest.approx([1, 1], abs=1e-4)


def test_the_peak_across_a_normal_is_that_normal():
    matrix, mean = np.array([[3.0, 1.0], [0.0, 0.8]]), np.array([0.3, -0.2])
    found = bowl(matrix, matrix @ mean).peak_across(mean + 0.1, np.eye(2), np.random.default_rng(1))
    np.testing.assert_allclose(found[0], mean, atol=1e-9)
    np.testing.assert_allclose(found[1], np.linalg.inv(matrix.T @ matrix), atol=1e-9)


def test_the_peak_across_a_kink_is_as_wide_as_the_density():
    slope = Slope(lambda x: (-np.abs(x).sum(), -np.sign(x)))
    assert slope.precision(np.zeros(1)) > 1000  # which would make it far too narrow
    spread = slope.peak_across(np.zeros(1), np.full((1, 1), 0.01), np.random.default_rng(1))[1]
    assert 0.5 < spread.item() < 2  # the variance is 2


@pytest.mark.parametrize(
    "model",
    [bpm.Model("loglinear"), bpm.Model(after_cm=True, frailty="gamma", priors={"rho_cm": 0.4})],
    ids=["plain", "terms"],
)
def test_compiled_climbs_are_those_of_the_python_functions(engines, model):
    target = LogPosterior(Structure(model, engines))
    points = np.random.default_rng(1).normal(0, 0.3, (5, len(target.tables)))
    by_hand = Slope(target.log_density_and_gradient)
    for ours, theirs in zip(target.slope.at(points), by_hand.at(points), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10)
    assert target.slope.climb(points[0]).height == pytest.approx(by_hand.climb(points[0]).height)

    surface = LikelihoodSurface(target, {})
    top = surface.ascend(np.full(len(surface.names), 0.5), surface.box)
    assert top.height == pytest.approx(surface.heights(top.point[None])[0])
    further = optimize.minimize(
        lambda x: -surface.heights(x[None])[0], top.point, bounds=optimize.Bounds(*surface.box)
    )
    assert -further.fun < top.height + 1e-4
