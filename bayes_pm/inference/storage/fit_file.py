"""One netCDF file for a fit: the draws, the log, and a JSON description with a format number."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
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
from bayes_pm.inference.storage.plain_netcdf import read_tree

FORMAT = 3
_ATTRIBUTE = "bayes_pm"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CHECKED_FROM = 256  # values; a checksum needs an index, which would dwarf a smaller array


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


class _NewerFormat(InputError):
    pass


def description_of(record: FitRecord) -> dict[str, Any]:
    """Return all of a record but its draws and its log, for JSON."""
    return {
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


def write_groups(groups: Mapping[str, xr.Dataset], path: str | os.PathLike[str]) -> None:
    """Write datasets to one file, with checksums, so that a damaged draw is not taken for good."""
    tree = xr.DataTree.from_dict(groups)
    encoding = {
        node.path: {
            name: {"fletcher32": True}
            for name, array in node.data_vars.items()
            if array.dtype.kind == "f" and array.size >= _CHECKED_FROM
        }
        for node in tree.subtree
    }
    with atomic_path(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def groups_of(record: FitRecord) -> dict[str, xr.Dataset]:
    """Return what `write_groups` writes for a fit."""
    groups = {name: node.to_dataset() for name, node in record.idata.children.items()}
    if record.log is not None:
        groups |= log_to_datasets(record.log)
    groups["/"] = xr.Dataset(attrs={_ATTRIBUTE: json.dumps(description_of(record))})
    return groups


def looks_saved(path: str | os.PathLike[str]) -> bool:
    """Whether a file is meant as a saved fit or ranking, and not as a log."""
    if Path(path).suffix.lower() == ".nc":
        return True
    if not os.path.isfile(path):  # reading a pipe would take its first line away
        return False
    try:
        with open(path, "rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError:
        return False


def damaged(path: str | os.PathLike[str]) -> InputError:
    return InputError(
        f"{path} is not a fit saved by bayes_pm, nor a ranking, or it is damaged. Open a file "
        "written by fit.save or ranking.save, or fit again."
    )


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put whatever goes wrong in reading a file down to damage."""
    try:
        yield
    except _NewerFormat as error:
        raise InputError(str(error)) from None
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise damaged(path) from error


def check_format(description: Mapping[str, Any], newest: int, path: str | os.PathLike[str]) -> None:
    if (version := int(description["format"])) > newest:
        raise _NewerFormat(
            f"{path} has format {version}, from a newer bayes_pm. Upgrade to open it."
        )


def open_tree(path: str | os.PathLike[str]) -> xr.DataTree:
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    with reading(path):
        return read_tree(path)


def fit_record(tree: xr.DataTree, path: str | os.PathLike[str]) -> FitRecord:
    """Read the record from an opened file."""
    with reading(path):
        description = json.loads(tree.attrs[_ATTRIBUTE])
        check_format(description, FORMAT, path)
        tables = {name: tree[name] for name in LOG_GROUPS if name in tree.children}
        return record_from(tree, description, log_from_datasets(tables) if tables else None)


def record_from(node: Any, description: Mapping[str, Any], log: EventLog | None) -> FitRecord:
    """Put a record together from the node that holds its draws."""
    groups = {n: child.to_dataset() for n, child in node.children.items() if n not in LOG_GROUPS}
    if "posterior" not in groups:
        raise KeyError("posterior")
    return FitRecord(
        description["model"],
        description["default_priors"],
        log,
        xr.DataTree.from_dict(groups),
        description["method"],
        description["random_seed"],
        description["settings"],
        tuple(description["warnings"]),
        description.get("witness"),  # format 1 had no parts of the user's own
    )
