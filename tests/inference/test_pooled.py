"""Pools with a gap between the experts, against quadrature of the likelihood."""

import numpy as np
import preliz as pz
import pytest

import bayes_pm as bpm
from bayes_pm.inference.priors.prior import as_prior
from bayes_pm.inference.samplers.expert_sides import sides

pytestmark = pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")
KNOWN = {"shape": 2.6, "scale": 16000, "rho_pm": 0.8}


def pool_of(*ranges, weights=None):
    return bpm.elicit.pool([bpm.between(*ends) for ends in ranges], weights=weights)


def test_a_pool_is_split_only_at_its_gaps():
    assert len(sides(as_prior(pool_of((0.1, 0.5), (0.4, 0.9))))) == 1
    assert len(sides(as_prior(bpm.elicit.pool([pz.Beta(4, 2), pz.Beta(2, 4)])))) == 1
    assert len(sides(as_prior(bpm.elicit.pool([pz.Beta(80, 10), pz.Beta(10, 80)])))) == 2
    three = sides(as_prior(pool_of((0.8, 0.9), (0.1, 0.3), (0.2, 0.4), (0.6, 0.7))))
    assert [(w, p.support) for w, p in three] == [
        (0.5, (0.1, 0.4)),
        (0.25, (0.6, 0.7)),
        (0.25, (0.8, 0.9)),
    ]


@pytest.mark.parametrize("ranges", [((0.05, 0.25), (0.74, 0.9)), ((0.3, 0.4), (0.52, 0.9))])
def test_data_that_favour_the_gap_do_not_draw_the_posterior_into_it(engines, ranges):
    model = bpm.Model(priors=KNOWN | {"rho_cm": pool_of(*ranges, weights=[1, 3])})
    draws = model.fit(engines, random_seed=1, progressbar=False).draws["rho_cm"]

    grid = np.concatenate(
        [low + (high - low) * (np.arange(400) + 0.5) / 400 for low, high in ranges]
    )
    free = bpm.Model(priors=KNOWN).prior(engines, draws=1, chains=1).structure
    heights = free.likelihood.totals(free.pools(KNOWN | {"rho_cm": grid}))
    mass = np.exp(heights - heights.max()) * np.repeat([1, 3], 400)
    mass /= mass.sum()
    assert not ((draws > ranges[0][1] + 1e-9) & (draws < ranges[1][0] - 1e-9)).any()
    assert np.mean(draws < ranges[1][0] - 1e-9) == pytest.approx(mass[:400].sum(), abs=0.01)
    assert draws.mean() == pytest.approx(mass @ grid, abs=0.005)


def test_sides_are_weighed_rightly_when_other_parameters_are_unknown(stubs):
    priors = {"rho_pm": pool_of((0.05, 0.3), (0.7, 0.95)), "rho_cm": pool_of((0, 0.2), (0.6, 1))}
    model = bpm.Model(priors=priors)
    fit = model.fit(stubs, random_seed=2, progressbar=False)
    prior = model.prior(stubs, draws=2**15, random_seed=3)
    assert not ((prior.draws["rho_pm"] > 0.3 + 1e-9) & (prior.draws["rho_pm"] < 0.7 - 1e-9)).any()
    heights = prior.structure.likelihood.totals(prior.structure.pools(prior.draws))
    for name in priors:
        exact = np.average(prior.draws[name] > 0.5, weights=np.exp(heights - heights.max()))
        assert np.mean(fit.draws[name] > 0.5) == pytest.approx(exact, abs=0.02)
