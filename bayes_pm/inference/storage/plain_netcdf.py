"""Read the netCDF files that this package writes, straight from HDF5.

xarray's reader looks each array up some twenty times, and a ranking has hundreds of them. It still
reads any file that uses more of netCDF than is known here.
"""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

_BOOKKEEPING = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_Netcdf4Dimid"}
_KNOWN = _BOOKKEEPING | {"_Netcdf4Coordinates", "_FillValue", "dtype"}


class _NotPlain(Exception):
    pass


def _values(array: Any, attributes: set[str]) -> Any:
    if "_FillValue" in attributes and not np.isnan(array.attrs["_FillValue"]).all():
        raise _NotPlain
    if "dtype" in attributes:
        return array[()].astype(array.attrs["dtype"])
    if array.dtype.kind == "O":
        return array.asstr()[()].astype(str)
    return array[()]


def _datasets(group: Any, outer: Mapping[int, str]) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield a group and those within it. ``outer`` names its parents' dimensions by number."""
    members = dict(group.items())
    arrays = {name: (x, set(x.attrs)) for name, x in members.items() if hasattr(x, "dtype")}
    dimensions = dict(outer) | {
        int(array.attrs["_Netcdf4Dimid"]): name
        for name, (array, attributes) in arrays.items()
        if {"CLASS", "_Netcdf4Dimid"} <= attributes
    }
    variables = {}
    for name, (array, attributes) in arrays.items():
        if "CLASS" in attributes and array.attrs["NAME"].startswith(b"This is a netCDF dimension"):
            continue  # with no labels
        if not {"_Netcdf4Coordinates"} <= attributes <= _KNOWN or array.dtype.kind not in "fiuO":
            raise _NotPlain
        dims = [dimensions[number] for number in array.attrs["_Netcdf4Coordinates"]]
        variables[name] = xr.Variable(dims, _values(array, attributes))
    notes = {name: note for name, note in group.attrs.items() if name != "_NCProperties"}
    if not all(isinstance(note, str) for note in notes.values()):
        raise _NotPlain
    yield group.name, xr.Dataset(variables, attrs=notes)
    for name, member in members.items():
        if name not in arrays:
            yield from _datasets(member, dimensions)


def read_tree(path: str | os.PathLike[str]) -> xr.DataTree:
    """Return all that a file holds, in memory."""
    import h5py

    try:
        with h5py.File(path) as file:
            return xr.DataTree.from_dict(dict(_datasets(file, {})))
    except _NotPlain:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            return opened.load()
