"""Numbers by which a saved fit can tell whether the formulas supplied for it are its own."""

from collections.abc import Mapping

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.events.log import EventLog
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.process.log_likelihood import LogLikelihood

_DRAWS = 4
_TIMES = np.array([0.2, 0.7, 1.5, 1.8, 3.0, 3.4, 4.1, 6.0])  # in τ


def witness(structure: Structure, draws: Mapping[str, Floats]) -> list[float] | None:
    """Return the log-likelihood at some draws: of a history with every action, and of the log.

    Returns None for a model that is all from the catalogue.
    """
    process = structure.model.process
    if not process.own:
        return None
    draws = {name: array[:: max(len(array) // _DRAWS, 1)] for name, array in draws.items()}
    types = process.pm_types or ("PM",)
    trial = EventLog.from_arrays(
        np.repeat(np.arange(len(types)), len(_TIMES)),
        np.tile(_TIMES * structure.time_scale, len(types)),
        ["CM", "PM", "CM", "CM", "PM", "PM", "CM", "END"] * len(types),
        pm_type=np.repeat(types, len(_TIMES)),
    )
    likelihood = LogLikelihood(process, trial)
    known = {n: v.distribution for n, v in structure.varying.items() if v.distribution is not None}
    values = {**draws, **{name: prior.ppf(0.5) for name, prior in known.items()}}
    found = likelihood.totals(np.atleast_2d(likelihood.pool(values))).tolist()
    if structure.log is not None:
        found += structure.likelihood.totals(structure.pools(draws)).tolist()
    return np.nan_to_num(found).tolist()
