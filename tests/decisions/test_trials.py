"""The value of simulated trials, against closed forms, known values and a plain slow method."""

import json
import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import special, stats

import bayes_pm as bpm
from bayes_pm.decisions.trials import candidates
from bayes_pm.decisions.trials.choosing import best_trial_for
from bayes_pm.decisions.trials.learning import savings
from bayes_pm.decisions.trials.summaries import Layout, counts_of
from bayes_pm.events.intervals import CM, FIRST_PM
from bayes_pm.process.kernels.setup import EVENT

policies = bpm.policies
Periodic = policies.Periodic
COSTS = bpm.Costs(cm=20, pm=10)
SCALE = pz.LogNormal(math.log(1000), 0.4)
TRIAL = bpm.Trial(Periodic(1000), n_units=5, duration=2000)
INTERVALS = np.geomspace(30, 10_000, 400)


def wear(shape=2.5, scale=SCALE, **options):
    return bpm.Model("weibull", "minimal", "perfect", {"shape": shape, "scale": scale}, **options)


def worth(belief, trial=TRIAL, policy=None, costs=COSTS, **options):
    return bpm.value_of_trial(belief, policy or Periodic(), costs, trial, random_seed=1, **options)


def scales():
    """A quadrature of SCALE: its nodes and their weights."""
    scores = np.linspace(-6, 6, 241)
    return 1000 * np.exp(0.4 * scores), special.softmax(-(scores**2) / 2)


def by_counts(weights, rates, chances):
    """The value of seeing a count, given its chances by count and case, and cost rates by case."""
    return (weights @ rates).min() - ((chances * weights) @ rates).min(axis=1).sum()


def poisson_value(exposure):
    """With the shape known, the number of failures is all that a trial shows."""
    scale, weights = scales()
    rates = (10 + 20 * (INTERVALS / scale[:, None]) ** 2.5) / INTERVALS
    chances = stats.poisson.pmf(np.arange(3000)[:, None], exposure / scale**2.5)
    return by_counts(weights, rates, chances)


def agrees(result, truth):
    return abs(result.value - truth) < 3 * result.mc_error + 0.03 * truth


@pytest.fixture(scope="module")
def belief():
    return wear().prior(random_seed=1)


@pytest.mark.parametrize(("units", "known"), [(1, 0.002654), (5, 0.003285), (20, 0.003487)])
def test_known_values(belief, units, known):
    assert poisson_value(units * 2 * 1000**2.5) == pytest.approx(known, rel=0.005)
    result = worth(belief, replace(TRIAL, n_units=units))
    assert result.value == pytest.approx(known, rel=0.05)
    assert result.perfect_information == pytest.approx(0.003572, rel=0.03)
    assert 0 < result.mc_error < 0.06 * known


def test_a_huge_trial_is_worth_what_the_truth_is(belief):
    assert worth(belief, replace(TRIAL, n_units=300)).value == pytest.approx(0.003572, rel=0.04)


def test_a_trial_teaches_which_model_is_right():
    fits = [wear(2.5, 600).prior(draws=250), wear(1.0, 2000).prior(draws=250)]
    mixture = bpm.average(fits, weights=[0.5, 0.5])
    intervals = np.array([300.0, 500.0, 1000.0, 4000.0])
    rates = (10 + 20 * np.array([(intervals / 600) ** 2.5, intervals / 2000])) / intervals
    trial = bpm.Trial(Periodic(1000), n_units=10, duration=1000)
    result = worth(mixture, trial, Periodic(intervals))
    assert agrees(result, rates.mean(axis=0).min() - rates.min(axis=1).mean())


def test_a_frailty_makes_units_less_telling():
    """One unit's count is negative binomial, and ten times as long a trial is no ten units."""
    priors = {"shape": 2.5, "scale": SCALE, "frailty_sd": 1.0}
    model = bpm.Model("weibull", "minimal", "perfect", priors, frailty="gamma")
    scale, weights = scales()
    intervals = np.array([250.0, 400.0, 625.0, 1000.0])
    pms = 5000 / intervals - 1
    failures = (pms + 1) * (intervals / scale[:, None]) ** 2.5
    pms[1], failures[:, 1] = 12, 12 * (400 / scale) ** 2.5 + (200 / scale) ** 2.5
    chances = stats.nbinom.pmf(np.arange(4000)[:, None], 1, 1 / (1 + 4 * (1000 / scale) ** 2.5))
    truth = by_counts(weights, (10 * pms + 20 * failures) / 5000, chances)
    trial = bpm.Trial(Periodic(1000), n_units=1, duration=4000)
    result = worth(model.prior(random_seed=1), trial, Periodic(intervals), horizon=5000)
    assert agrees(result, truth)
    assert result.value < 0.8 * result.perfect_information


def plain_history(shape, scale, rho_cm, rho_pm, interval, length, rng):
    """Kijima 2 units, one for each draw: a list of (alive, wait, failed, ended by PM) steps."""
    age, time, due, steps = np.zeros(len(shape)), np.zeros(len(shape)), interval + 0 * shape, []
    while (alive := time < length).any():
        free = scale * ((age / scale) ** shape + rng.exponential(size=len(age))) ** (1 / shape)
        stop = np.minimum(due, length)
        failed = alive & (time + free - age < stop)
        wait = np.where(failed, free - age, stop - time)
        time = np.where(failed, time + wait, stop)
        pm = ~failed & (time < length)
        age, due = (age + wait) * (1 - rho_cm * failed - rho_pm * pm), due + interval * pm
        steps.append((alive, wait, failed, pm))
    return steps


def test_imperfect_repairs_and_pm_against_the_whole_likelihood():
    priors = {
        "shape": pz.LogNormal(math.log(2.2), 0.2),
        "scale": pz.LogNormal(math.log(200), 0.3),
        "rho_cm": pz.Beta(2, 4),
        "rho_pm": pz.Beta(3, 2),
    }
    rng, intervals, count = np.random.default_rng(1), [50, 100, 200, 1000], 1000
    draws = [prior.rvs(count, random_state=rng) for prior in priors.values()]
    shape, scale, rho_cm, rho_pm = draws
    rates = np.zeros((count, len(intervals)))
    for k, interval in enumerate(intervals):
        steps = plain_history(*np.repeat(draws, 30, axis=1), interval, 1000, rng)
        spent = sum(10 * failed + 4 * pm for _, _, failed, pm in steps)
        rates[:, k] = spent.reshape(count, -1).mean(axis=1) / 1000
    logs = np.zeros((count, count))  # by trial and draw
    for _ in range(2):
        age = np.zeros((count, count))
        for alive, *step in plain_history(*draws, 200, 600, rng):
            wait, failed, pm = (values[alive, None] for values in step)
            end = age[alive] + wait
            worn = (end / scale) ** shape
            logs[alive] += (
                failed * np.log(shape * worn / end) - worn + (age[alive] / scale) ** shape
            )
            age[alive] = end * (1 - rho_cm * failed - rho_pm * pm)
    np.fill_diagonal(logs, -np.inf)
    chosen = (special.softmax(logs, axis=1) @ rates).argmin(axis=1)
    saved = rates[:, rates.mean(axis=0).argmin()] - rates[np.arange(count), chosen]

    prior = bpm.Model("weibull", "kijima2", "kijima2", priors).prior(random_seed=1)
    trial = bpm.Trial(Periodic(200), n_units=2, duration=600)
    result = worth(prior, trial, Periodic(intervals), bpm.Costs(10, 4), horizon=1000)
    assert abs(result.value - saved.mean()) < 3 * math.hypot(result.mc_error, stats.sem(saved))
    assert result.value > 8 * result.mc_error


def test_a_trial_that_cannot_see_what_is_in_doubt_is_worth_nothing():
    """Units with no PM fail often, and say nothing of how good a PM is."""
    priors = {"shape": 2.5, "scale": 300, "rho_cm": 0.2, "rho_pm": pz.Uniform(0, 1)}
    prior = bpm.Model("weibull", "kijima2", "kijima2", priors).prior(random_seed=1)
    blind = bpm.Trial(policies.NoPM(), n_units=5, duration=1000)
    result = worth(prior, blind, Periodic([100, 250, 1000]), horizon=1000)
    assert result.value < 0.02 * result.perfect_information
    assert "nothing that can be told from zero" in result.describe()


def test_noise_in_the_costs_is_no_gain():
    """The summaries tell every draw from the others, and the costs are pure noise."""
    rng = np.random.default_rng(1)
    found = []
    for seed in range(20):
        costs = rng.normal(size=(600, 8))
        excess = costs - costs[:, [costs.mean(axis=0).argmin()]]
        features = np.repeat(rng.normal(size=(600, 1, 30)), 3, axis=1)
        found.append(savings(features, excess, seed).mean())
    assert np.mean(found) < 0.01  # knowing each draw's noise would save 1.4


def test_nothing_is_learnt_where_nothing_is_in_doubt():
    known = wear(2.5, 1000).prior(draws=1)
    result = worth(known, costs=bpm.Costs(cm=pz.Gamma(mu=20, sigma=5), pm=10))
    assert (result.value, result.mc_error) == (0, 0)
    best = bpm.best_trial(known, Periodic(), COSTS, fleet_size=9, remaining_life=1e4)
    assert best.trial is None and best.net_value == 0 and best.table.empty


def test_a_setting_with_no_finite_cost_is_ruled_out_aloud():
    """With no PM the long-run cost is infinite under the draws that wear, and least otherwise."""
    prior = wear(pz.Uniform(0.6, 2.5), 1000).prior(draws=256, random_seed=1)
    with pytest.warns(bpm.BayesPMWarning, match="Ruled out 1 setting"):
        result = worth(prior, policy=Periodic([500, 2000, math.inf]))
    assert 0 < result.value <= result.perfect_information < math.inf


def test_counts_add_up_by_size_and_duration():
    rows = [(0, 5, CM), (0, 10, FIRST_PM), (0, 19, CM), (1, 10, FIRST_PM), (1, 12, CM)]
    rows += [(3, 1, CM), (3, 2, CM)]
    layout = Layout(2, 2, np.array([1, 2]), np.array([10.0, 20.0]), 10.0, 10.0)
    counts = counts_of(np.array(rows, EVENT), np.ones((2, 2)), layout)
    assert counts[..., 0].tolist() == [[[1, 2], [1, 3]], [[0, 0], [2, 2]]]  # failures
    assert counts[..., 1].tolist() == [[[1, 1], [1, 2]], [[0, 0], [1, 1]]]  # units that failed
    assert counts[0, 1, 1, 4:10].tolist() == [0, 0, 1, 0, 1, 1]  # by time since PM


@pytest.fixture(scope="module")
def two_sites():
    """A simulated log with a covariate and two types of PM."""
    truth = wear(2.0, 300).prior(draws=1)
    frame = bpm.simulate(truth, Periodic(150), horizon=700, n_units=6, random_seed=1).to_frame()
    kinds = np.where(frame["time"] % 300 == 0, "overhaul", "service")
    return bpm.EventLog.from_arrays(
        frame["unit"],
        frame["time"],
        frame["event"],
        pm_type=np.where(frame["event"] == "PM", kinds, ""),
        covariates=pd.DataFrame({"load": [0.0, 1.0] * 3}, index=list("123456")),
        time_unit="days",
    )


@pytest.mark.parametrize(
    "options",
    [
        {"frailty": True, "covariates": ["load"]},
        {"background": True, "after_cm": True, "after_pm": True, "frailty": "drifting"},
        {"findings": True, "swing": True},
    ],
    ids=lambda options: "-".join(options),
)
def test_models_of_real_fleets(two_sites, options):
    pm = {"service": "kijima2", "overhaul": "perfect"}
    priors = {"shape": pz.Uniform(1, 3), "scale": pz.LogNormal(math.log(300), 0.4)}
    model = bpm.Model("weibull", "minimal", pm, priors, **options)
    prior = model.prior(two_sites, draws=128, random_seed=1)
    choice = Periodic([100, 250, 1000], pm_type="overhaul")
    trial = bpm.Trial(Periodic(400, pm_type="overhaul"), n_units=6, duration=800)
    result = worth(prior, trial, choice, horizon=1000)
    assert 0.4 * result.perfect_information < result.value < result.perfect_information


def test_an_average_does_not_betray_its_models(two_sites):
    """A trial too short for any failure must not tell the models apart by how they are built."""
    fits = [
        wear(3.0, 300, covariates=["load"]).prior(two_sites, draws=128, random_seed=1),
        wear(1.0, 300).prior(two_sites, draws=128, random_seed=1),
    ]
    short = bpm.Trial(Periodic(0.01), n_units=3, duration=0.02)
    result = worth(bpm.average(fits, weights=[0.5, 0.5]), short, Periodic([150, 3000]))
    assert result.value < 0.02 * result.perfect_information


@pytest.fixture(scope="module")
def over_maintained(belief):
    """PM every 100 lets almost nothing fail, so the usual records teach little."""
    decision = bpm.optimize(belief, Periodic(), COSTS, random_seed=1)
    return best_trial_for(decision, 10, 10_000, Periodic(100))


def test_the_best_trial_against_a_closed_form(over_maintained):
    best, trial = over_maintained, over_maintained.trial

    def money(duration, units, interval):
        exposure = sum(
            count * (duration // gap * gap**2.5 + (duration % gap) ** 2.5)
            for count, gap in ((units, interval), (10 - units, 100))
        )
        return 10 * (10_000 - duration) * poisson_value(exposure)

    waiting = max(money(duration, 0, 100) for duration in (500, 1000, 2000, 3500))
    gain = money(trial.duration, trial.n_units, trial.policy.interval) - waiting
    assert best.net_value == pytest.approx(gain, abs=3 * best.mc_error)
    assert best.value_of_waiting == pytest.approx(waiting, rel=0.3)
    tried = best.table[["duration", "n_units", "interval"]].to_numpy()
    assert gain > 0.85 * (max(money(*row) for row in tried[:12]) - waiting)
    assert {50, 150, 200, 300} <= set(best.table["interval"])
    # Its units cost less than the rest, but that saving needs no trial.
    assert best.cost == 0 and best.net_value == best.gain
    assert "If they can change at once" in best.describe()


def test_a_trial_is_charged_for_its_units(belief):
    best = bpm.best_trial(
        belief, Periodic(), COSTS, fleet_size=4, remaining_life=1e4, discount=1e-5, random_seed=1
    )

    def rate(interval):
        return bpm.evaluate(belief, Periodic(interval), COSTS, discount=1e-5).cost_rate

    assert best.current.interval == pytest.approx(527.6, rel=0.03)
    row = best.table.loc[best.table["interval"].idxmax()]
    length = -math.expm1(-1e-5 * row["duration"]) / 1e-5
    extra = rate(row["interval"]) - rate(best.current.interval)
    assert row["cost"] == pytest.approx(row["n_units"] * length * extra, rel=0.15)


def test_no_trial_pays_when_little_life_is_left(belief):
    best = bpm.best_trial(
        belief, Periodic(), COSTS, fleet_size=4, remaining_life=300, random_seed=1
    )
    assert best.trial is None and best.in_words().startswith("No trial")
    with pytest.raises(bpm.InputError, match="No trial pays"):
        best.assign(["a", "b"])


def test_units_are_assigned_at_random(over_maintained):
    names, count = list("abcdefghij"), over_maintained.trial.n_units
    best = replace(over_maintained, units=tuple(names))
    tables = [best.assign(random_seed=seed) for seed in range(200)]
    chosen = np.array([table["group"] == "trial" for table in tables])
    assert (chosen.sum(axis=1) == count).all() and list(tables[0].index) == names
    assert stats.chisquare(chosen.sum(axis=0)).pvalue > 0.001
    assert tables[0].equals(best.assign(names, random_seed=0))
    for units in (None, ["a"], ["a"] * 10, "abcdefghij"):
        with pytest.raises(bpm.InputError):
            over_maintained.assign(units)


def test_a_log_gives_the_fleet_and_its_practice(two_sites):
    prior = wear(2.5, pz.LogNormal(math.log(700), 0.5)).prior(two_sites, draws=128, random_seed=1)
    best = bpm.best_trial(prior, Periodic(), COSTS, remaining_life=5000, random_seed=1)
    assert best.fleet_size == 6 and best.current.interval == pytest.approx(150, rel=0.1)
    assert list(best.assign(random_seed=1).index) == list("123456")
    assert "days" in best.in_words() and not re.search(r"[_=()]|inf|nan", best.in_words())


@pytest.mark.parametrize(
    "current",
    [
        policies.NoPM(),
        policies.ReplaceAtAge(300),
        policies.PeriodicReplacement(400, 6),
        policies.PeriodicReplacement(2400, 1),
        policies.FirstOf(policies.ReplaceAtAge(2400), Periodic(400)),
        policies.AtFailure(3),
    ],
    ids=repr,
)
def test_trials_change_the_interval_and_keep_the_replacement(belief, current):
    decision = bpm.optimize(belief, Periodic([500, 1000]), COSTS, random_seed=1)
    tried = candidates.policies_to_try(decision, current)
    assert len(tried) >= 4
    for interval, policy in tried.items():
        assert interval == candidates.round_time(interval)
        if policy.plan().pm_types:
            assert policy.plan().period == interval
        assert policy.plan().replace_at == pytest.approx(current.plan().replace_at, rel=0.2)


def test_results_are_exported_and_reproduced(belief, over_maintained, tmp_path):
    result = worth(belief)
    assert result.to_dict() == worth(belief).to_dict()
    for each, name in ((result, "value"), (over_maintained, "net_value")):
        data = json.loads(bpm.export(each, tmp_path / "trial.json").read_text())
        assert data[name] == getattr(each, name)
        assert data["trial"]["n_units"] == each.trial.n_units
        assert name in pd.read_csv(bpm.export(each, tmp_path / "trial.csv"))


def test_bad_input_is_refused(belief):
    def best(**options):
        return bpm.best_trial(belief, Periodic(), COSTS, **{"remaining_life": 1e4} | options)

    cautious = bpm.optimize(belief, Periodic([500, 900]), COSTS, cvar=0.9, random_seed=1)
    mistakes = {
        "leaves interval open": lambda: replace(TRIAL, policy=Periodic()),
        "Give a policy": lambda: replace(TRIAL, policy=1000),
        "n_units is 0": lambda: replace(TRIAL, n_units=0),
        "duration is inf": lambda: replace(TRIAL, duration=math.inf),
        "no calendar dates": lambda: replace(TRIAL, policy=policies.OnDates(["2030-01-01"])),
        "Give a Trial": lambda: worth(belief, Periodic(1000)),
        "nothing to decide": lambda: worth(belief, policy=Periodic(500)),
        "Expected a fit": lambda: worth(wear()),
        "too few": lambda: worth(wear().prior(draws=2)),
        "too many to simulate": lambda: worth(belief, replace(TRIAL, n_units=10**7)),
        "time unit": lambda: worth(belief, replace(TRIAL, policy=Periodic(1e-3))),
        "Give fleet_size": best,
        "fleet_size is 2.5": lambda: best(fleet_size=2.5),
        "remaining_life is 0": lambda: best(fleet_size=5, remaining_life=0),
        "current leaves": lambda: best(fleet_size=5, current=Periodic()),
        "valued by the expected cost": lambda: best_trial_for(cautious, 5, 1e4),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(bpm.InputError, match=message):
            mistake()
