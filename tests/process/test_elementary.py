"""The kernels' own exp and log, against the C library's."""

import numba
import numpy as np
import pytest

from bayes_pm.process.compiled import elementary

EDGES = [0.0, -0.0, 5e-324, 2.0**-1022, 1.0, 2.0**0.5, 709.78, 709.79, 1.7e308, np.inf, np.nan]


def applied(function, arguments):
    @numba.njit(error_model="numpy")
    def loop(arguments, results):
        for k in range(len(arguments)):
            results[k] = function(arguments[k])

    results = np.empty(len(arguments))
    loop(arguments, results)
    return results


def spread(low, high):
    rng = np.random.default_rng(1)
    return np.r_[rng.uniform(low, high, 100_000), 2.0 ** rng.uniform(-1074, 1023, 100_000), EDGES]


@pytest.mark.parametrize(
    ("ours", "theirs", "arguments"),
    [
        (elementary.exp, np.exp, np.r_[spread(-760, 760), -spread(-2, 2)]),
        (elementary.log, np.log, np.r_[spread(0.4, 2.5), -1.0, -np.inf]),
        (elementary.one_minus_exp, lambda x: -np.expm1(-x), spread(0, 60)),
        (elementary.lone_expm1, np.expm1, np.r_[spread(0, 60), -spread(0, 60)]),
    ],
    ids=["exp", "log", "one_minus_exp", "lone_expm1"],
)
def test_within_a_few_units_in_the_last_place_over_all_floats(ours, theirs, arguments):
    with np.errstate(all="ignore"):
        expected = theirs(arguments)
    np.testing.assert_allclose(applied(ours, arguments), expected, rtol=6e-16, atol=1e-323)


def test_what_arctan_leaves_is_exact_near_zero_and_far_from_it():
    """Near zero the difference cancels, so its integral is the reference."""
    arguments = np.r_[np.geomspace(1e-6, 1e6, 400), np.tan([np.pi / 8, 3 * np.pi / 8])]
    nodes, weights = np.polynomial.legendre.leggauss(40)
    squares = (arguments[:, None] * (nodes + 1) / 2) ** 2
    integrals = arguments / 2 * (squares / (1 + squares) @ weights)
    expected = np.where(arguments < 2, integrals, arguments - np.arctan(arguments))
    np.testing.assert_allclose(applied(elementary.less_arctan, arguments), expected, rtol=2e-14)
    assert list(applied(elementary.less_arctan, np.array([0.0, np.inf]))) == [0, np.inf]
