"""A poor attempt is repeated with twice the effort, within one budget for the whole fit."""

from dataclasses import replace

import numpy as np
import pytest

import bayes_pm as bpm
from bayes_pm.inference.fits.fitting import fit_model
from bayes_pm.inference.log_posterior import LogPosterior, values_from_scores
from bayes_pm.inference.mle.search import Search
from bayes_pm.inference.samplers import nuts
from bayes_pm.inference.samplers.escalation import Attempt, escalate
from bayes_pm.inference.samplers.laplace import Laplace
from bayes_pm.inference.samplers.modes import find_modes
from bayes_pm.inference.samplers.sample import Sample
from benchmarks import large_log

DRAWS = Sample("nuts", np.zeros((1, 1, 1)))
SOUND, POOR = Attempt(DRAWS), Attempt(DRAWS, "diverged", mendable=True)
ROUGH, HOPELESS = Attempt(None, "rough", mendable=True), Attempt(None, "hopeless")


@pytest.mark.parametrize(
    ("outcomes", "efforts", "faults"),
    [
        ([SOUND, SOUND], [[1], []], []),
        ([POOR], [[1, 2, 4]], []),
        ([POOR._replace(mendable=False)], [[1]], []),
        ([HOPELESS, POOR], [[1], [1, 2, 4]], ["hopeless"]),
        ([ROUGH, POOR], [[1, 2, 4], [1, 2]], ["rough"]),
    ],
)
def test_samplers_share_one_budget(outcomes, efforts, faults):
    tried = [[] for _ in outcomes]

    def scripted(k):
        return lambda: lambda effort: tried[k].append(effort) or outcomes[k]

    assert escalate([scripted(k) for k in range(len(outcomes))]) == (DRAWS, faults)
    assert tried == efforts


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [(50, 100, 0.8), (50, 200, 0.95), (50, 400, 0.99)]),
        ({"lengthen": True}, [(50, 100, 0.8), (100, 200, 0.95), (200, 400, 0.99)]),
        ({"target_accept": 0.9}, [(50, 100, 0.9)]),
    ],
)
def test_what_more_effort_means_to_nuts(stubs, monkeypatch, options, expected):
    runs, run = [], nuts._run

    def disagreeing(compiled, draws, **settings):
        runs.append((draws, settings["tune"], settings["target_accept"]))
        scores, statistics = run(compiled, draws, **settings)
        scores[0] += 3
        return scores, statistics

    monkeypatch.setattr(nuts, "_run", disagreeing)
    fit = fit_model(bpm.Model(), stubs, draws=50, tune=100, random_seed=1, **options)
    assert runs == expected and "The chains disagree" in fit.warnings[0]


@pytest.fixture(scope="module")
def pressed():
    """A fit in which rho_pm presses on its bound."""
    model, log = bpm.Model(cm="kijima1", pm="kijima1"), large_log.fleet(100, 50, 0.0, 1)
    return fit_model(model, log, method="nuts", random_seed=1)


@pytest.mark.parametrize("seed", range(5))
def test_laplace_learns_from_a_proposal_that_fails_on_any_seed(pressed, seed):
    target = LogPosterior(pressed.structure)
    mode = find_modes(target, Search.of(target), np.random.default_rng(seed))[0]
    # Twice too wide in four dimensions, so that about a fifth of the draws count.
    wide = [replace(mode, precision=mode.precision / 4)]
    assert Laplace(target, wide, 1000, seed)(1).sample is None
    sample, _ = escalate([lambda: Laplace(target, wide, 1000, seed)])
    values = values_from_scores(pressed.structure, sample.scores)
    assert values["rho_pm"].mean() > 0.99
    for name, draws in pressed.draws.items():
        assert values[name].mean() == pytest.approx(draws.mean(), abs=0.12 * draws.std())
        assert values[name].std() == pytest.approx(draws.std(), rel=0.1)
