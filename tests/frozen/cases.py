"""Results that a change of the package's structure must leave as they are.

`python -m tests.frozen.cases` records them anew, which only a deliberate change of results needs.
All logs here are simulated.
"""

import json
import math
import warnings
from pathlib import Path

import numpy as np
import preliz as pz

import bayes_pm as bpm
from bayes_pm.inference.fits.replicates import replicate_log
from bayes_pm.inference.spec.structure import Structure
from tests.process.plain_process import EVERY_EFFECT, EVERY_PAIR, typical_values

RECORD = Path(__file__).with_name("results.json")
BASELINES = ("weibull", "loglinear")
COSTS = bpm.Costs(cm=20, pm=4, replace=60)
P = bpm.policies


def fleet():
    rng, rows = np.random.default_rng(11), [("C", 31.0, "END")]
    for unit in "AB":
        times = np.cumsum(rng.uniform(3, 25, 12))
        rows += zip(unit * 12, times, rng.choice(["CM", "CM", "PM"], 12), strict=True)
        rows += [(unit, times[-1] + 9, "END")]
    return bpm.EventLog.from_arrays(*zip(*rows, strict=True))


def known(baseline, cm, pm, log=None, **priors):
    model = bpm.Model(baseline, cm, pm)
    model = model.with_priors(**typical_values(model) | priors)
    return model.prior(log, draws=64 if priors else 1, chains=1, random_seed=1)


def uncertain(cm="kijima2", pm="kijima2", baseline="weibull", log=None):
    level = {"scale": pz.LogNormal(3.7, 0.2)}
    level = level if baseline == "weibull" else {"log_rate": pz.Normal(-4.2, 0.2)}
    return known(baseline, cm, pm, log, **level)


def likelihoods():
    """The log-likelihood and then its gradient, for every pair of effects."""
    log, found = fleet(), {}
    for baseline in BASELINES:
        for cm, pm in EVERY_PAIR:
            model = bpm.Model(baseline, cm, pm, initial_age=7.0)
            structure = Structure(model, log)
            pool = structure.pools(structure.complete(typical_values(model)))
            found[f"{cm}/{pm}/{baseline}"] = np.hstack(
                structure.likelihood.total_and_gradient(pool)
            )
    return found


def _rule(unit, settings):
    return settings[0] / (1.0 + unit.failures) + 0.1 * unit.virtual_age + unit.pms


class ByRule(P.Policy):
    def plan(self):
        return P.Plan(rule=_rule, rule_settings=(25.0,))

    def settings(self):
        return {}

    def in_words(self, time_unit=None):
        return "by a rule"


POLICIES = {
    "none": P.NoPM(),
    "periodic": P.Periodic(30),
    "replacing": P.PeriodicReplacement(25, 3),
    "at an age": P.FirstOf(P.Periodic(30), P.ReplaceAtAge(70)),
    "sequential": P.Sequential([40, 30, 20]),
    "dates": P.OnDates([20, 65, 90]),
    "age based": P.AgeBased(22),
    "dynamic": P.Dynamic(35, 0.5),
    "virtual age": P.VirtualAgeLimit(35),
    "intensity": P.IntensityLimit(0.05),
    "probability": P.FailureProbabilityLimit(0.4),
    "second failure": P.AtFailure(2),
    "third replaces": P.FirstOf(P.Periodic(40), P.AtFailure(3, replace=True)),
    "rule": ByRule(),
}


def paths():
    """Sums over seeded paths: of replicated logs, and of forecasts under every kind of plan."""
    log, found = fleet(), {}
    for baseline in BASELINES:
        for cm, pm in EVERY_EFFECT:
            times = replicate_log(known(baseline, cm, pm, log), 0, seed=3).to_frame()["time"]
            found[f"{cm}/{pm}/{baseline}"] = [len(times), times.sum()]
    beliefs = {
        "kijima2": uncertain(log=log),
        "ara2": uncertain("ara2", "malik", "loglinear", log),
        "scatter": known("weibull", "kijima1", "hybrid", log, rho_pm=bpm.per_action(pz.Beta(4, 2))),
    }
    for label, belief in beliefs.items():
        for name, policy in POLICIES.items():
            future = bpm.forecast(belief, policy, horizon=120, samples=50, random_seed=2).dataset
            first = future["time_to_failure"].clip(max=120)
            sums = first, future["failures"], future["pms"], future["replacements"]
            due = future["next_action_in"].clip(max=1e6)
            found[f"{label}, {name}"] = [float(x.sum()) for x in (*sums, due)]
    return found


def costs():
    """Seeded cost rates, for each way in which a path can end."""
    found, log = {}, fleet()
    beliefs = {
        "kijima2": uncertain(log=log),
        "minimal": uncertain("minimal", "perfect", log=log),
        "renewed": uncertain("kijima1", "perfect", "loglinear", log),
        "certain": known("weibull", "kijima2", "kijima2", log),
    }
    questions = {
        "long run": {},
        "horizon": {"horizon": 150},
        "discounted now": {"discount": 0.02, "start": "now"},
    }
    for label, belief in beliefs.items():
        for name, policy in POLICIES.items():
            for question, options in questions.items():
                try:
                    rate = bpm.evaluate(
                        belief, policy, COSTS, precision=0.05, random_seed=4, **options
                    ).cost_rate
                except bpm.InputError:
                    rate = math.nan
                found[f"{label}, {name}, {question}"] = [rate]
    return found


QUESTIONS = {
    "periodic": (uncertain, P.Periodic(), {}),
    "replacement": (lambda: uncertain("kijima1", "malik"), P.PeriodicReplacement(), {}),
    "horizon": (lambda: uncertain("gfrr", "gfrr"), P.Periodic(), {"horizon": 150}),
    "age based": (lambda: uncertain(baseline="loglinear"), P.AgeBased(), {}),
    "exact": (lambda: uncertain("minimal", "perfect"), P.Periodic(), {}),
    "no wear": (lambda: known("weibull", "kijima2", "kijima2", shape=0.8), P.Periodic(), {}),
}


def decisions():
    """The best interval and its cost rate."""
    found = {}
    for name, (belief, policy, options) in QUESTIONS.items():
        decision = bpm.optimize(belief(), policy, COSTS, random_seed=5, **options)
        found[name] = [decision.policy.interval, decision.cost_rate]
    return found


def measured(part):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bpm.BayesPMWarning)
        return {name: [float(f"{x:.12g}") for x in values] for name, values in part().items()}


if __name__ == "__main__":
    lines = [
        f"{json.dumps(f'{part.__name__}: {name}')}: {json.dumps(values)}"
        for part in (likelihoods, paths, costs, decisions)
        for name, values in measured(part).items()
    ]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
