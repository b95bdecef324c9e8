from pathlib import Path

import pytest

import bayes_pm as bpm

TRUTH = {"cm": "minimal", "pm": "perfect", "priors": {"shape": 2.5, "scale": 1000}}
QUESTION = bpm.policies.Periodic(), bpm.Costs(20, 10)
STUDY = """
costs = { cm = 20, pm = 10 }
vary.cost_cm = [20, 40]
model = { cm = "minimal", pm = "perfect", priors = { shape = 2.5, scale = 1000 }%s }
"""


def belief(time_unit, log=None):
    return bpm.Model(**TRUTH, time_unit=time_unit).prior(log, draws=8, random_seed=1)


def log_in(time_unit):
    return bpm.EventLog.from_arrays(["A"] * 2, [500, 900], ["CM", "END"], time_unit=time_unit)


@pytest.mark.parametrize("log", [None, log_in(None), log_in("hours")])
def test_a_decision_speaks_in_the_models_unit(log):
    decision = bpm.optimize(belief("h", log), *QUESTION, random_seed=1)
    assert "PM every 644 hours" in decision.describe()
    assert "per hour" in decision.describe()


def test_the_unit_survives_copies_and_files(tmp_path):
    (tmp_path / "model.toml").write_text('time_unit = "km"')
    model = bpm.Model.from_toml(tmp_path / "model.toml").with_priors(scale=900)
    assert (
        model == bpm.Model(priors={"scale": 900}, time_unit="km") != model.replace(time_unit=None)
    )
    model.prior(draws=4, random_seed=1).save(tmp_path / "fit.nc")
    assert bpm.load(tmp_path / "fit.nc").model == model
    assert (
        bpm.load(Path(__file__).parent / "fixtures" / "format_3.nc").model == belief("days").model
    )


def test_a_clash_is_refused():
    with pytest.raises(bpm.InputError, match="in days, but the log's are in hours"):
        bpm.Model(time_unit="days").fit(log_in("hours"))
    with pytest.raises(bpm.InputError, match="both days and years"):
        bpm.optimize(bpm.average([belief("days"), belief("years")], [1, 1]), *QUESTION)
    with pytest.raises(bpm.InputError, match="both days and years"):
        bpm.sensitivity.study(belief("days"), *QUESTION, models=[belief("years").model])
    for bad in (24, " "):
        with pytest.raises(bpm.InputError, match="name of a unit"):
            bpm.Model(time_unit=bad)


def test_a_study_names_the_unit_for_its_cells_and_its_panel(tmp_path):
    (tmp_path / "panel.csv").write_text("expert,parameter,low,high,unit\nA,scale,99,101,weeks\n")
    path = tmp_path / "study.toml"
    text = 'time_unit = "days"\nexperts = "panel.csv"' + STUDY % "" + "[playback]\nhorizon = 9"
    path.write_text(text)
    results = bpm.sensitivity.run_file(path, progressbar=False).results
    assert results["study"].table["policy"].str.endswith("days").all()
    assert results["study"].table["scale_mean"].tolist() == pytest.approx([700, 700], rel=0.01)
    assert "9 days" in results["playback"].describe()
    with pytest.raises(bpm.InputError, match="the log's are in hours"):
        bpm.sensitivity.run_file(path, log=log_in("hours"))
    path.write_text('time_unit = "days"' + STUDY % ', time_unit = "years"')
    with pytest.raises(bpm.InputError, match=r"time_unit: .* both days and years"):
        bpm.sensitivity.run_file(path)
