"""A simulated plant, in which repairs are minimal and PM is perfect."""

import re
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from urllib.parse import unquote

import pandas as pd
import pytest

import bayes_pm as bpm
from bayes_pm import cli
from bayes_pm.assessment.loading import load
from bayes_pm.errors import silenced
from bayes_pm.reporting.class_files import file_stems
from bayes_pm.reporting.plant import report_plant
from bayes_pm.reporting.plant_page import ranked

MODEL = bpm.Model(cm="minimal", pm="perfect", priors={"shape": 3})
ODD = "../<b>Pumps & co</b>"
COSTS = bpm.Costs(100, 25)  # the best interval is half the scale
QUICK = {"audit": False, "random_seed": 1, "progressbar": False}


def simulated(every):
    truth = MODEL.with_priors(scale=300).replace(time_unit="days").prior(random_seed=1)
    policy = bpm.policies.Periodic(every)
    return bpm.simulate(truth, policy, horizon=2000, n_units=6, random_seed=1)


@pytest.fixture(scope="module")
def sources():
    fits = {
        name: MODEL.fit(
            simulated(every), draws=100, method="laplace", random_seed=1, progressbar=False
        )
        for name, every in {"Fans": 150, ODD: 400}.items()
    }
    return {"Belts": bpm.InputError("Line 7 has no <date>."), "Valves": "no log"} | fits


@pytest.fixture(scope="module")
def plant(sources):
    with pytest.warns(bpm.BayesPMWarning, match="no report for 'Belts', 'Valves'"):
        return report_plant(sources, COSTS, fleet_size={ODD: 60}, **QUICK)


def test_classes_are_ranked_by_a_saving_that_matches_the_closed_form(plant, sources):
    table = plant.table
    assert table["action"].to_dict() == {ODD: "change", "Fans": "keep", "Belts": "", "Valves": ""}
    assert table.index[:2].tolist() == [ODD, "Fans"]
    assert table["units"][:2].tolist() == [60, 6]
    assert "Expected a fit" in table.loc["Valves", "failure"]
    interval = float(re.search(r"every (\d+) days", table.loc[ODD, "policy"])[1])
    wear = (sources[ODD].draws["scale"] ** -3).mean()
    today, advised = ((25 + 100 * wear * every**3) / every for every in (400, interval))
    assert table.loc[ODD, "saving"] == pytest.approx((today - advised) * 60 * 365.25, rel=0.03)


def test_neither_an_executor_nor_the_other_classes_change_a_report(plant, sources):
    some = {name: sources[name] for name in ("Valves", "Fans")}
    with ThreadPoolExecutor(2) as executor, silenced():
        again = report_plant(some, COSTS, executor=executor, **QUICK)
    pd.testing.assert_frame_equal(
        again.table, plant.table.loc[["Fans", "Valves"]], check_exact=True
    )
    assert again.pages == {"Fans": plant.pages["Fans"]}


def test_links_lead_into_the_folder_and_text_stays_text(plant, tmp_path):
    page = plant.save(tmp_path / "my #1 plant.html").read_text()
    links = [tmp_path / unquote(link) for link in re.findall(r'href="(.*?)"', page)]
    assert [link.parent.name for link in links] == ["my #1 plant_classes"] * 2
    assert [link.read_text() for link in links] == [plant.pages[ODD], plant.pages["Fans"]]
    assert "&lt;b&gt;Pumps &amp; co" in page
    assert "has no &lt;date&gt;" in page
    assert "Change the plan for 1 of 2 classes" in page
    assert not re.search(r"\b(nan|inf)\b", page)


def test_file_names_are_plain_and_distinct_in_any_order():
    names = ["Pump", "pump", "pump!", "..", "泵", "阀", "CON", "x" * 300, "x" * 301, "Kühler 2"]
    stems = file_stems(names)
    assert stems == file_stems(names[::-1])
    assert len(set(stems.values())) == len(names)
    assert all(re.fullmatch(r"[a-z0-9_-]{1,64}", stem) and stem != "con" for stem in stems.values())
    assert stems["Kühler 2"] == "kuhler-2"


def test_savings_are_compared_over_one_period():
    def row(saving, length):
        period = {"period": f"per {length} km", "span": (length, "km")}
        return {"saving_in_reach": saving, "saving": saving} | period

    table = ranked({"unknown": row(float("nan"), 10), "slow": row(50, 100), "fast": row(8, 10)})
    assert table.index.tolist() == ["fast", "slow", "unknown"]
    assert table.loc["fast", ["saving", "period"]].tolist() == [80, "per 100 km"]


@pytest.mark.parametrize(
    ("logs", "costs", "options", "message"),
    [
        ({}, COSTS, {}, "logs by class"),
        ({1: None, "1": None}, COSTS, {}, "read the same"),
        ({"a": None}, {"A": COSTS}, {}, "Spell them alike"),
        ({"a": None}, (20, 4), {}, "one Costs"),
        ({"a": None}, COSTS, {"horizn": 3}, "no option 'horizn'"),
    ],
)
def test_a_slip_is_refused_before_any_work(logs, costs, options, message):
    with pytest.raises(bpm.InputError, match=message):
        report_plant(logs, costs, **options)


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_text('cm = "minimal"\npm = "perfect"\npriors.shape = 3')
    rows = simulated(400).to_frame()[["unit", "time", "event"]].assign(kind="Pumps")
    faults = "X,soon,CM,Belts\nY,5,CM,\n"
    (tmp_path / "log.csv").write_text(rows.to_csv(index=False, lineterminator="\n") + faults)

    def run(words):
        usual = "--cost-cm 100 --cost-pm 25 --no-audit --seed 1 --quiet"
        monkeypatch.setattr(sys, "argv", f"bayes-pm report {usual} {words}".split())
        with pytest.raises(SystemExit) as stop, silenced():
            cli.main()
        return stop.value.code, "".join(capsys.readouterr())

    return run


def unanswered(monkeypatch, place):
    """Put in the place of `report` something that notes the question and fails."""
    asked = []

    @wraps(bpm.report)
    def refuse(source, costs, **options):
        asked.append({"source": source} | options)
        raise bpm.InputError("No answer.")

    monkeypatch.setattr(place, refuse)
    return asked


def test_the_command_ranks_a_plant_and_reuses_its_models(command, tmp_path, monkeypatch):
    status, first = command("log.csv --by kind --model m.toml --save-models models --export out")
    assert status == 0
    assert re.search(r"\nBelts: .*'soon'.*\n\(no class\): .*'Y'", first)
    assert [path.name for path in (tmp_path / "report_classes").iterdir()] == ["pumps.html"]
    assert pd.read_csv(tmp_path / "out" / "plant.csv")["action"][0] == "change"
    assert load(tmp_path / "models" / "pumps.nc").log.n_units == 6
    asked = unanswered(monkeypatch, "bayes_pm.reporting.plant.report")
    again = command("models")[1]
    assert [question["source"].best.model for question in asked] == [MODEL]
    assert all(line in again for line in first.splitlines() if "soon" in line or "'Y'" in line)


def test_saved_models_outlast_a_failed_analysis_and_take_a_new_question(command, monkeypatch):
    asked = unanswered(monkeypatch, "bayes_pm.report")
    command("log.csv --where kind=Pumps --model m.toml --save-models pumps.nc")
    command("pumps.nc --min-saving 0.2 --min-probability 0.8 --fleet-size 7 --remaining-life 90")
    first, second = asked
    assert second["source"].best.idata.identical(first["source"].best.idata)
    names = ("min_saving", "min_probability", "fleet_size", "remaining_life", "audit")
    assert [second[name] for name in names] == [0.2, 0.8, 7, 90, False]
    first["source"].best.save("one.fit")
    command("one.fit")
    assert asked[-1]["source"].model == MODEL


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("log.csv --save-models log.csv", "End log.csv in .nc"),
        ("log.csv --save-models nowhere/m.nc", "existing folder"),
        ("log.csv --by kind --save-models log.csv", "Cannot make the folder"),
        ("log.csv --by type", "no column 'type'"),
        ("log.csv --by kind --fleet-size 3", "Leave out --fleet-size"),
        ("log.csv --by kind --min-probability 90", "min_probability"),
        ("log.csv --by kind --where kind=Belts", "No class could be analysed"),
        ("log.csv --workers 2", "Give --by"),
        ("saved.nc --time-unit days", "--time-unit can have no effect"),
        ("saved.nc", "There is no file"),
        (".", "classes.json"),
    ],
)
def test_the_command_names_a_mistake(command, words, message):
    status, output = command(words)
    assert status == 2
    assert message in output
