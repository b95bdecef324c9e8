"""One netCDF file for a fit: the draws, the log, and a JSON description with a format number."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import bayes_pm
from bayes_pm.atomic import atomic_path
from bayes_pm.errors import InputError
from bayes_pm.events.log import EventLog
from bayes_pm.events.storage import GROUPS as LOG_GROUPS
from bayes_pm.events.storage import log_from_datasets, log_to_datasets
from bayes_pm.inference.fit import Fit
from bayes_pm.inference.model import Model
from bayes_pm.inference.priors import Prior
from bayes_pm.inference.restating import with_scalars
from bayes_pm.inference.structure import Structure

FORMAT = 1
_ATTRIBUTE = "bayes_pm"


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write a fit."""
    defaults = {n: p.prior.to_dict() for n, p in fit.structure.parameters.items() if p.is_default}
    description = {
        "format": FORMAT,
        "version": bayes_pm.__version__,
        "model": fit.model.to_dict(),
        "default_priors": defaults,  # as they were, should the defaults ever change
        "method": fit.method,
        "random_seed": fit.random_seed,
        "settings": {name: np.asarray(value).item() for name, value in fit.settings.items()},
        "warnings": fit.warnings,
    }
    groups = {name: node.to_dataset() for name, node in fit.idata.children.items()}
    if fit.log is not None:
        groups |= log_to_datasets(fit.log)
    groups["/"] = xr.Dataset(attrs={_ATTRIBUTE: json.dumps(description)})
    with atomic_path(path) as temporary:
        xr.DataTree.from_dict(groups).to_netcdf(temporary, engine="h5netcdf")


def _with_saved_defaults(model: Model, log: EventLog | None, saved: Mapping[str, Any]) -> Model:
    """Write into the model each default prior that has changed since it was fitted.

    As given priors they also reach every refit and sensitivity study of the loaded model.
    """
    now = Structure(model, log).parameters
    priors = {name: Prior.from_dict(data) for name, data in saved.items()}
    return with_scalars(model, {name: p for name, p in priors.items() if p != now[name].prior})


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit written by `Fit.save`, in this or any earlier release.

    Parameters
    ----------
    path : path-like

    Returns
    -------
    Fit
    """
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
        description = json.loads(tree.attrs[_ATTRIBUTE])
        if (version := int(description["format"])) <= FORMAT:
            return _rebuild(tree, description)
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"{path} is not a fit saved by bayes_pm, or it is damaged. Open a file written by "
            "fit.save, or fit again."
        ) from error
    raise InputError(f"{path} has format {version}, from a newer bayes_pm. Upgrade to open it.")


def _rebuild(tree: xr.DataTree, description: Mapping[str, Any]) -> Fit:
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    tables = {name: groups.pop(name) for name in LOG_GROUPS if name in groups}
    log = log_from_datasets(tables) if tables else None
    model = Model.from_dict(description["model"])
    return Fit(
        _with_saved_defaults(model, log, description["default_priors"]),
        log,
        xr.DataTree.from_dict(groups),
        description["method"],
        description["random_seed"],
        description["settings"],
        tuple(description["warnings"]),
    )
