"""Invented opinions on a unit whose cost rate is (PM + CM·(T/scale)²)/T, so all is known."""

import re

import pytest

import bayes_pm as bpm
from bayes_pm.decisions.sensitivity import safest
from bayes_pm.errors import silenced
from bayes_pm.reporting.document import Table, Text
from bayes_pm.reporting.study_answer import answer

STUDY = """
time_unit = "days"
costs = { cm = 10, pm = 10 }
model = { cm = "minimal", pm = "perfect", priors = { shape = 2, scale = 1000 } }
fit = { draws = 8 }
"""


@pytest.fixture
def findings(tmp_path):
    def run(text):
        (tmp_path / "study.toml").write_text(STUDY + text)
        with silenced():
            return bpm.sensitivity.run_file(tmp_path / "study.toml", progressbar=False)

    return run


def opening(found):
    with silenced():
        blocks = list(answer(found))
    lines = [line for block in blocks if isinstance(block, Text) for line in block.lines]
    cells = [x for b in blocks if isinstance(b, Table) for x in b.frame.to_numpy().ravel()]
    assert not re.search(r"\binf\b|\bnan\b|∞|\w_\w|\w/\w|\w\(|=", " ".join(lines + cells))
    return lines


def test_an_expert_who_makes_the_plan_ten_times_too_dear_comes_first(findings):
    found = findings("experts.Vendor.scale = 1000\nexperts.Fitter.scale = 50")
    made = bpm.report(found, progressbar=False)
    headline, safe, reference, *_ = opening(found)
    assert made.describe().startswith(headline)
    assert "PM pays" not in made.describe()
    assert headline == "The experts' disagreement changes the decision."
    # An interval r times the best costs (r + 1/r)/2 times as much; the safest is between the two.
    assert found.safest().policy.interval == pytest.approx((50 * 1000) ** 0.5, rel=0.01)
    assert safe.startswith("No plan is close to the best in every case. The safest: PM every 22")
    assert re.search(r"2\.[34] times as much", safe)
    assert "If Fitter is right, that costs 10 times as much" in reference


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (
            "experts = { A.scale = 900, B.scale = 1100 }",
            "does not change the decision.\nThe plan that is safe in every case: PM every 99",
        ),
        ("experts = { A.scale = 300, B.scale = 310 }", "but their view differs from the starting"),
        ("experts = { A.scale = 800, B.scale = 1250 }", "differently, but one plan suits them all"),
        (
            "experts = { A.scale = 990, B.scale = 1000 }\nvary.cost_cm = [10, 160]",
            "but the other assumptions do",
        ),
        ("experts = { A.scale = 1000, B.shape = 0.5 }", "If B is right"),
        ("experts = { A.scale = 1000, B.slope = 1 }", "cannot tell whether the decision holds"),
        (
            "vary.scale = [1000, { between = [90, 110] }]",
            "the typical life is as in its 2nd variant",
        ),
        (
            "models = [{ cm = 'minimal', pm = 'perfect', priors = { shape = 2, scale = 50 } }]",
            "If the 1st model holds",
        ),
        (
            "vary.cost_cm = [10, 40]\npolicy = { name = 'Periodic', interval = 1000 }",
            "to 0.05 per day, if the cost of a failure is 40",
        ),
        ("vary.cost_cm = [10, 160]\n[least_regret]", "by the money at stake"),
        ("[tornado]", "No experts or cases were compared"),
    ],
)
def test_the_answer_names_what_matters(findings, text, says):
    assert says in "\n".join(opening(findings(text)))


def test_a_large_study_is_answered_from_its_extremes_and_says_so(findings, monkeypatch):
    monkeypatch.setattr(safest, "MOST_CELLS", 3)
    found = findings("vary.scale = [500, 100, 900, 1600, 300, 700]")
    assert found.safest().policy.interval == pytest.approx(400, rel=0.01)
    assert "over 3 of the 6 cases" in opening(found)[1]
