import pytest

import bayes_pm as bpm

P = bpm.policies
POWER_LAW = bpm.Model(cm="minimal", pm="minimal", priors={"shape": 2, "scale": 10})


class _Raising(P.Policy):
    def __init__(self, rule):
        vars(self)["rule"] = rule

    def settings(self):
        return {}

    def plan(self):
        return P.Plan(rule=self.rule, rule_settings=(5.0,))


def _objects(unit, settings):
    if unit.pms >= 2:
        raise ValueError("no third PM")
    return settings[0]


def _reads_too_far(unit, settings):
    return 5.0 + settings[int(unit.pms) + 2]


@pytest.mark.parametrize(("rule", "error"), [(_objects, ValueError), (_reads_too_far, IndexError)])
def test_the_error_of_a_rule_reaches_its_author(rule, error):
    belief, policy = POWER_LAW.prior(draws=1), _Raising(rule)
    for call in (
        lambda: bpm.evaluate(belief, policy, bpm.Costs(5, 1), horizon=50),
        lambda: bpm.forecast(belief, policy, horizon=50),
        lambda: bpm.simulate(belief, policy, horizon=50),
    ):
        with pytest.raises(error, match=r"policy's rule, for UnitView\(.*pms=2") as caught:
            call()
        assert type(caught.value) is error
