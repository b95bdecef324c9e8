"""Which sampler the many fits of a ranking get, and how hard it works, by the size of the log.

Each function returns options for `sample_posterior`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_pm.events.log import EventLog
from bayes_pm.inference.log_posterior import LogPosterior
from bayes_pm.inference.mle.search import FEW_FAILURES, LikelihoodSurface, Search
from bayes_pm.inference.spec.structure import Structure

type Options = dict[str, Any]

SMALL_LOG = 100  # failures, below which a fit is quick, and one point may sway it
_NEARLY_NORMAL = 500  # failures, from which the Laplace approximation is tried first
# Short trajectories bound the time. A posterior that needs longer ones is flagged.
LONG_LOG: Options = {"method": "laplace", "max_treedepth": 5}


def for_comparing(structure: Structure, log: EventLog) -> Options:
    """Spare the models what they do not need: on a long log, a full run of NUTS each."""
    if log.n_cm < _NEARLY_NORMAL:  # with a few scalars, chains start at the mode
        return {} if structure.latents else {"tune": 200}
    method = {"method": "nuts"} if structure.latents else LONG_LOG
    return {"chains": 2, "target_accept": 0.9} | method


def for_contenders(log: EventLog, given: Options) -> Options:
    """Sample adaptively, with one run of NUTS at most for the models that this does not suit."""
    draws = given.get("draws", 1000)
    if log.n_cm >= SMALL_LOG:
        own = {"chains": 2, "tune": 300, "target_accept": 0.9, "max_treedepth": 7}
    else:
        own, draws = {"lengthen": not given}, draws * given.get("chains", 4)
    return {"method": "laplace"} | own | given | {"adaptive_draws": draws}


def for_refit(structure: Structure, omit: NDArray[np.bool_], first_method: str) -> Options:
    """Sample without the intervals ``omit``, where ``first_method`` suited the whole log."""
    assert structure.log is not None
    failures = structure.log.n_cm
    large = failures >= _NEARLY_NORMAL
    method: Options = {"method": "nuts"}
    if large and not structure.latents:
        method = LONG_LOG
    elif first_method == "laplace":
        method = {"method": "laplace", "adaptive_draws": 2000}
        if failures < FEW_FAILURES:  # so few move no mode beyond the reach of prior draws
            method["search"] = Search(LikelihoodSurface(LogPosterior(structure, omit), {}), [])
    draws, tune = 500 if large or structure.latents else 1000, 200 if large else 400
    return {"draws": draws, "chains": 2, "tune": tune, "omit": omit} | method
