"""Finished cells on disk: one small JSON file each, named by a digest of all it depends on."""

import dataclasses
import hashlib
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayes_pm.atomic import atomic_path
from bayes_pm.decisions.policies import Policy
from bayes_pm.decisions.pricing.costs import Costs
from bayes_pm.decisions.sensitivity.cells import Cell, Figures, Question
from bayes_pm.errors import InputError, warn

FORMAT = 1


def _plain(value: Any) -> Any:
    """Describe a model, costs, a policy or an objective in full, as data for JSON."""
    if isinstance(value, Costs):
        return _plain({n: p for n, p in value.priors().items() if p.support != (0, 0)})
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if dataclasses.is_dataclass(value):
        # Leaving out defaults keeps old cells valid when a class gains an option.
        given = [f.name for f in dataclasses.fields(value) if getattr(value, f.name) != f.default]
        return [type(value).__name__, _plain({name: getattr(value, name) for name in given})]
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


class Checkpoint:
    """A folder of saved cells. Cells of other studies may lie in it, and are left alone."""

    def __init__(self, folder: str | os.PathLike[str], question: Question, rival: Policy) -> None:
        self.folder, self.question = Path(folder), question
        parts = question.belief_digest, question.fit.model, question.policy, question.objective
        self.shared = _plain([*parts, rival])
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot keep cells in {folder}: {error.strerror}. Choose a folder for checkpoint."
            ) from error

    def _path(self, cell: Cell) -> Path:
        own = _plain(dataclasses.replace(cell, labels={}, costs=cell.costs or self.question.costs))
        text = json.dumps([self.shared, own], sort_keys=True, default=repr)
        return self.folder / f"cell-{hashlib.sha256(text.encode()).hexdigest()[:32]}.json"

    def load(self, cell: Cell) -> Figures | None:
        """Return the saved figures of a cell, if there are any."""
        path = self._path(cell)
        if cell.error or not path.exists():
            return None
        try:
            saved = json.loads(path.read_bytes())
            if (version := int(saved["format"])) <= FORMAT:
                numbers = {name: float(value) for name, value in saved["numbers"].items()}
                return {"policy": saved["text"]["policy"]} | numbers | saved["text"]
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            warn(f"The saved cell {path} is damaged, so it is worked out again.")
            return None
        raise InputError(
            f"{path} has format {version}, from a newer bayes_pm. Upgrade, or use another folder."
        )

    def save(self, cell: Cell, figures: Figures) -> None:
        text = {name: value for name, value in figures.items() if isinstance(value, str)}
        # JSON has no infinity and no NaN, so those are written as text.
        numbers = {
            name: value if math.isfinite(value) else str(value)
            for name, value in figures.items()
            if not isinstance(value, str)
        }
        content = {"format": FORMAT, "labels": dict(cell.labels), "numbers": numbers, "text": text}
        with atomic_path(self._path(cell)) as temporary:
            temporary.write_text(json.dumps(content, indent=1), encoding="utf-8")
