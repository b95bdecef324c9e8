"""The files of a plant's classes: their names, and the folder of saved models."""

from __future__ import annotations

import hashlib
import json
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from bayes_pm.assessment.loading import load
from bayes_pm.errors import InputError
from bayes_pm.reporting.exports import write_text

FORMAT = 1
_INDEX = "classes.json"
_LONGEST = 48
_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d")  # Windows allows no file these names


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """Give each class a plain file name of its own, also where case is ignored."""

    def plain(name: str) -> str:
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
        return re.sub(r"[^a-z0-9]+", "-", letters)[:_LONGEST].strip("-")

    stems = {name: plain(name) for name in names}
    counts = Counter(stems.values())
    for name, stem in stems.items():
        if not stem or counts[stem] > 1 or _DEVICE.fullmatch(stem):
            # A digest and not a number, so that the name does not depend on the order of classes.
            digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:12]
            stems[name] = f"{stem or 'class'}_{digest}"
    return stems


def write_index(folder: Path, failures: Mapping[str, str], notes: Iterable[str]) -> None:
    """List the classes beside their files. ``failures`` has each, with "" if it was saved."""
    content = {"format": FORMAT, "classes": dict(failures), "notes": list(notes)}
    write_text(json.dumps(content, indent=1) + "\n", folder / _INDEX)


def saved_classes(folder: Path) -> tuple[dict[str, Callable[[], Any] | InputError], list[str]]:
    """Return what opens each class's models, or why it has none; and the plant's notes."""
    try:
        content = json.loads((folder / _INDEX).read_bytes())
        if (version := int(content["format"])) <= FORMAT:
            failures = content["classes"]
            return {
                name: InputError(failures[name])
                if failures[name]
                else partial(load, folder / f"{stem}.nc")
                for name, stem in file_stems(failures).items()
            }, list(content["notes"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder} is a folder, but its {_INDEX} is missing or damaged. Give a log, or a "
            "folder in which a plant's models were saved."
        ) from error
    raise InputError(f"{folder} has format {version}, from a newer bayes_pm. Upgrade to open it.")
