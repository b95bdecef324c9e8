"""Open a saved fit or ranking, whichever a file holds."""

import os
from collections.abc import Iterable
from typing import Any

from bayes_pm.assessment.averaging import Average
from bayes_pm.assessment.ranking import Ranking
from bayes_pm.assessment.ranking_file import ATTRIBUTE, ranking_record
from bayes_pm.inference.loading import restored
from bayes_pm.inference.storage.fit_file import fit_record, open_tree, reading
from bayes_pm.process.component import Component


def load(path: str | os.PathLike[str], *, own: Iterable[Component] = ()) -> Any:
    """Open a file written by `Fit.save` or `Ranking.save`, in this or any earlier release.

    Parameters
    ----------
    path : path-like
    own : iterable of Baseline or Effect, optional
        The parts of the models that you wrote yourself, which the file holds by name only. They
        must give the log-likelihood that they gave when it was saved.

    Returns
    -------
    Fit or Ranking
        Whichever was saved.
    """
    tree = open_tree(path)
    if ATTRIBUTE not in tree.attrs:
        return restored(fit_record(tree, path), path, own)
    record = ranking_record(tree, path)
    own = list(own) if isinstance(own, Iterable) else own  # every fit goes through it
    fits: dict[str, Any] = {name: restored(fit, path, own) for name, fit in record.fits.items()}
    with reading(path):
        components = tuple((weight, fits[name]) for name, weight in record.weights.items())
    return Ranking(
        record.log,
        record.table,
        record.by,
        fits,
        record.scores,
        Average(components, tuple(record.weights), record.log, record.warnings),
        record.random_seed,
        record.signs,
        record.doubts,
    )
