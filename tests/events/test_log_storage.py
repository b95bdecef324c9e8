import json

import pandas as pd
import pytest
import xarray as xr

import bayes_pm as bpm
from bayes_pm.events.storage import log_from_datasets, log_to_datasets


@pytest.fixture(scope="module")
def rich():
    names = ["007", "7", "<b>/é"]
    orders = {
        "unit": ["007", "007", "7", "7"],
        "date": ["2021-01-20 08:30:15", "2021-02-20", "2021-01-25", "2021-03-25"],
        "event": ["CM", "PM", "PM", "CM"],
        "pm_type": ["", "a/b", "1", ""],
        "cost": [1.5, None, 3, 4],
        "downtime (h)": [1, 2, 0, 4],
    }
    units = {"unit": names, "installed": ["2021-01-01", None, "2020-05-05"]}
    units |= {"site/area": ["NA", None, "x"], "load": [1, None, 2.5]}
    gaps = pd.DataFrame({"unit": ["7"], "start": ["2021-02-01"], "end": ["2021-02-15"]})
    return bpm.read_log(
        pd.DataFrame(orders),
        units=pd.DataFrame(units),
        gaps=gaps,
        end="2021-06-01",
        downtime_ages=False,
    )


def test_a_log_survives_netcdf(rich, stubs, assert_same, tmp_path):
    simulated = bpm.EventLog.from_arrays([1], [5], ["END"], pm_types=["never done"])
    for number, log in enumerate([rich, rich.select("007"), stubs, simulated]):
        path = tmp_path / f"{number}.nc"
        xr.DataTree.from_dict(log_to_datasets(log)).to_netcdf(path, engine="h5netcdf")
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            loaded = log_from_datasets(tree)
        assert_same(loaded, log)
        assert (loaded.account, loaded.downtime_ages) == (log.account, log.downtime_ages)
    assert rich.units.index.tolist() == ["007", "7", "<b>/é"]


def test_doubts_survive_selecting_splitting_and_saving(doubted):
    text = "unit,time,event,site\nA,5,CM,x\nB,6,CM,y\n"
    log, doubt = doubted(text, "has no effect", ignore="oiling", covariates="site")
    for derived in (
        log.select("A"),
        log.split("site")["y"],
        log_from_datasets(log_to_datasets(log)),
    ):
        assert derived.account.doubts == (doubt,)
    assert log.describe().splitlines()[1] == doubt


def test_a_log_saved_with_no_place_for_doubts_opens(stubs):
    datasets = log_to_datasets(stubs)
    about = json.loads(datasets["log_events"].attrs["log"])
    del about["doubts"]
    datasets["log_events"].attrs["log"] = json.dumps(about)
    assert log_from_datasets(datasets).account == stubs.account


def test_a_damaged_or_newer_log_is_refused(stubs):
    datasets = log_to_datasets(stubs)
    with pytest.raises(bpm.InputError, match="damaged"):
        log_from_datasets({"log_events": datasets["log_events"]})
    datasets["log_events"].attrs["log"] = json.dumps({"format": 99})
    with pytest.raises(bpm.InputError, match="newer"):
        log_from_datasets(datasets)


def test_a_log_cannot_be_changed_through_its_tables(rich):
    events, units = rich.events, rich.units
    events.loc[0, "time"] = units.loc["7", "end"] = -1
    assert rich.events["time"].min() > 0 and rich.units["end"].min() > 0
