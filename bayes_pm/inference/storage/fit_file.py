"""One netCDF file for a fit: the draws, the log, and a JSON description with a format number."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import bayes_pm
from bayes_pm.atomic import atomic_path
from bayes_pm.errors import InputError
from bayes_pm.events.log import EventLog
from bayes_pm.events.storage import GROUPS as LOG_GROUPS
from bayes_pm.events.storage import log_from_datasets, log_to_datasets

FORMAT = 2
_ATTRIBUTE = "bayes_pm"


class FitRecord(NamedTuple):
    """What the file holds, with the model and its priors as plain data."""

    model: Mapping[str, Any]
    default_priors: Mapping[str, Any]  # as they were, should the defaults ever change
    log: EventLog | None
    idata: xr.DataTree
    method: str
    random_seed: int
    settings: Mapping[str, float]
    warnings: tuple[str, ...]
    witness: list[float] | None  # numbers from the user's own formulas, to know them again by


def write_record(record: FitRecord, path: str | os.PathLike[str]) -> None:
    description = {
        "format": FORMAT,
        "version": bayes_pm.__version__,
        "model": record.model,
        "default_priors": record.default_priors,
        "method": record.method,
        "random_seed": record.random_seed,
        "settings": {name: np.asarray(value).item() for name, value in record.settings.items()},
        "warnings": record.warnings,
        "witness": record.witness,
    }
    groups = {name: node.to_dataset() for name, node in record.idata.children.items()}
    if record.log is not None:
        groups |= log_to_datasets(record.log)
    groups["/"] = xr.Dataset(attrs={_ATTRIBUTE: json.dumps(description)})
    with atomic_path(path) as temporary:
        xr.DataTree.from_dict(groups).to_netcdf(temporary, engine="h5netcdf")


def read_record(path: str | os.PathLike[str]) -> FitRecord:
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
        description = json.loads(tree.attrs[_ATTRIBUTE])
        if (version := int(description["format"])) <= FORMAT:
            return _record(tree, description)
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise damaged(path) from error
    raise InputError(f"{path} has format {version}, from a newer bayes_pm. Upgrade to open it.")


def damaged(path: str | os.PathLike[str]) -> InputError:
    return InputError(
        f"{path} is not a fit saved by bayes_pm, or it is damaged. Open a file written by "
        "fit.save, or fit again."
    )


def _record(tree: xr.DataTree, description: Mapping[str, Any]) -> FitRecord:
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    tables = {name: groups.pop(name) for name in LOG_GROUPS if name in groups}
    return FitRecord(
        description["model"],
        description["default_priors"],
        log_from_datasets(tables) if tables else None,
        xr.DataTree.from_dict(groups),
        description["method"],
        description["random_seed"],
        description["settings"],
        tuple(description["warnings"]),
        description.get("witness"),  # format 1 had no parts of the user's own
    )
