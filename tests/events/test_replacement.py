"""Replacement by a new unit, as a kind of event."""

import pytest
import xarray as xr
from matplotlib.figure import Figure

import bayes_pm as bpm
from bayes_pm.events.intervals import CM, FIRST_PM, NO_ACTION, REPLACE
from bayes_pm.events.storage import log_from_datasets, log_to_datasets

HEADER = "unit,time,event\n"
TIED = HEADER + "A,5,END\nA,5,REPLACE\nA,5,PM\nA,5,CM\nB,3,REPLACE\nB,3,REPLACE\nB,9,END\n"


@pytest.mark.parametrize(
    ("label", "options"), [("REPLACE", {}), ("Replace", {}), ("new", {"replace": "New"})]
)
def test_a_replacement_follows_the_cm_and_pm_of_its_time(read, label, options):
    log = read(TIED.replace("REPLACE", label), **options)
    assert log.events["event"].tolist() == ["CM", "PM", "REPLACE", "END", "REPLACE", "END"]
    assert log.intervals.action.tolist() == [CM, FIRST_PM, REPLACE, REPLACE, NO_ACTION]
    assert (log.n_cm, log.n_pm, log.n_replacements, log.exposure) == (1, 1, 2, 14)
    assert "1 CM and 1 PM, with 2 replacements, in 14" in log.describe()
    assert "1 record (1 REPLACE)" in log.describe()


@pytest.mark.filterwarnings("ignore::bayes_pm.BayesPMWarning")
@pytest.mark.parametrize("label", ["replacement", "Replaced", "REPLACE"])
def test_replacements_are_the_failures_of_a_log_with_no_other_action(read, label):
    text = HEADER + f"A,5,{label}\nA,9,END\n"
    assert read(text).events["event"].tolist() == ["CM", "END"]
    assert read(text, replace=label).events["event"].tolist() == ["REPLACE", "END"]


def test_the_label_can_be_given_another_meaning(read):
    assert read(HEADER + "A,2,CM\nA,5,replace\n", pm="replace").n_pm == 1
    with pytest.raises(bpm.InputError, match=r"'replacement'.*replace=\["):
        read(HEADER + "A,2,CM\nA,5,replacement\n")


def test_a_replacement_that_starts_the_clock_makes_the_unit_new(read):
    log = read(
        "unit,date,event\nA,2021-01-01,CM\nA,2021-01-01,REPLACE\nA,2021-01-21,CM\n"
        "B,2021-01-01,CM\nB,2021-01-21,CM\n"
    )
    assert log.units["age"].fillna(-1).tolist() == [0, -1]
    assert log.units["opened_by"].tolist() == ["REPLACE", "CM"]
    assert log.n_replacements == 0
    assert "not known for 1 unit ('B')" in log.describe()
    assert read(HEADER + "A,0,REPLACE\nA,5,CM\n", age=40).units["age"].tolist() == [0]


def test_replacements_come_from_arrays_and_survive_saving(read, assert_same, tmp_path):
    log = read(TIED)
    assert_same(bpm.EventLog.from_arrays(*log.to_frame()[::-1].to_numpy().T), log)
    xr.DataTree.from_dict(log_to_datasets(log)).to_netcdf(tmp_path / "log.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "log.nc", engine="h5netcdf") as tree:
        assert_same(log_from_datasets(tree), log)


def test_the_timeline_shows_replacements(read):
    ax = read(TIED).plot(Figure().subplots())
    points = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    assert points["replacement"] == [[5, 0], [3, 1]]
