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
    ],
    ids=["exp", "log", "one_minus_exp"],
)
def test_within_a_few_units_in_the_last_place_over_all_floats(ours, theirs, arguments):
    with np.errstate(all="ignore"):
        expected = theirs(arguments)
    np.testing.assert_allclose(applied(ours, arguments), expected, rtol=6e-16, atol=1e-323)
