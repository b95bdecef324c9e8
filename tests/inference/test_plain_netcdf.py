"""The quick reader of saved files, against xarray's."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bayes_pm as bpm
from bayes_pm.inference.storage.plain_netcdf import read_tree

FIXTURES = sorted(Path(__file__).parents[1].glob("*/fixtures/*.nc"))


def assert_read_alike(path, monkeypatch, quickly=True):
    with xr.open_datatree(path, engine="h5netcdf") as opened:
        theirs = opened.load()
    if quickly:
        monkeypatch.delattr(xr, "open_datatree")
    ours = read_tree(path)
    xr.testing.assert_identical(ours, theirs)
    for node in theirs.subtree:
        kinds = [[(n, v.dtype) for n, v in x.variables.items()] for x in (ours[node.path], node)]
        assert kinds[0] == kinds[1]


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.name)
def test_every_released_format_is_read_as_xarray_reads_it(path, monkeypatch):
    assert_read_alike(path, monkeypatch)


def test_so_are_labels_and_latent_values(tmp_path, monkeypatch):
    log = bpm.EventLog.from_arrays(["Pumpe ä", "Pumpe ä", "7"], [1, 2, 3], ["CM", "PM", "CM"])
    bpm.Model(frailty=True).prior(log, draws=5).save(tmp_path / "fit.nc")
    assert_read_alike(tmp_path / "fit.nc", monkeypatch)


@pytest.mark.parametrize("encoding", [{"scale_factor": 0.5}, {"_FillValue": -1.0}], ids=str)
def test_a_file_that_uses_more_of_netcdf_is_left_to_xarray(tmp_path, monkeypatch, encoding):
    data = xr.Dataset({"x": ("row", [1.0, np.nan])})
    data.to_netcdf(tmp_path / "other.nc", engine="h5netcdf", encoding={"x": encoding})
    assert_read_alike(tmp_path / "other.nc", monkeypatch, quickly=False)
