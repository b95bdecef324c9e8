"""Whether the log would rather have an action minimal or perfect than imperfect."""

from __future__ import annotations

from functools import partial
from operator import call
from typing import Any

import numpy as np
import pandas as pd

from bayes_pm.display import number
from bayes_pm.errors import InputError
from bayes_pm.inference.fits.fit import Fit
from bayes_pm.inference.samplers.evidence import sampled_evidence
from bayes_pm.inference.spec.explicit_priors import with_explicit_priors
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.parallel import child_seed
from bayes_pm.process.catalogue import EXTREMES
from bayes_pm.threads import in_threads

_STRENGTHS = ((150, "very strong"), (20, "strong"), (3, "some"))
_ROUGH = 0.5  # standard error of a log Bayes factor
_EVIDENCE_COLUMNS = ["action", "alternative", "log_bayes_factor", "error", "reading"]


def _with_extreme(structure: Structure, position: int, extreme: str) -> Structure:
    """Make one action minimal or perfect, and keep every other prior exactly as it is."""
    model = with_explicit_priors(structure)
    own = [name for name, _, owner in model.process.qualities() if owner == position]
    priors = {name: prior for name, prior in model.priors.items() if name not in own}
    pm: Any = extreme
    if isinstance(model.pm, dict):
        pm = model.pm | {model.process.pm_types[position - 1]: extreme}
    changes = {"pm": pm} if position else {"cm": extreme}
    return Structure(model.replace(priors=priors, **changes), structure.log)


def _evidence_of(
    structure: Structure, position: int, extreme: str, seed: int
) -> tuple[float, float]:
    try:
        return sampled_evidence(_with_extreme(structure, position, extreme), seed)
    except InputError:  # the log is impossible under the alternative
        return np.nan, np.nan


def _reading(log_factor: float, error: float) -> str:
    if not np.isfinite(log_factor):
        return "not computed, since no likely values were found"
    size = abs(log_factor)
    strength = next((word for least, word in _STRENGTHS if size > np.log(least)), None)
    if strength is None or size < 2 * error:
        text = "the log cannot tell"
    else:
        text = f"{strength} evidence {'for' if log_factor > 0 else 'against'} it"
    odds = "over 1,000" if size > np.log(1000) else number(np.exp(size), 2)
    odds = f"{odds} to 1" if log_factor > 0 else f"1 to {odds}"
    return f"{text} ({'roughly ' if error > _ROUGH else ''}{odds})"


def bayes_factors(fit: Fit, seed: int) -> pd.DataFrame:
    """Return the table that `Quality.evidence` describes."""
    structure, rows, wanted = fit.structure, [], []
    qualities = list(fit.model.process.qualities())
    for position, action in enumerate(structure.model.process.action_names):
        own = {name for name, _, owner in qualities if owner == position}
        for k, extreme in enumerate(EXTREMES if own else ()):
            row = [action, extreme, 0.0, 0.0, "the log says nothing"]
            rows.append(row)
            if own <= set(fit.prior_only):
                continue
            if structure.latents or own & set(fit.model.ordered_qualities):
                row[2:] = np.nan, np.nan, "not computed for latent or ordered values (use compare)"
            else:
                own_seed = child_seed(seed, 1 + position, k)
                wanted.append((row, partial(_evidence_of, structure, position, extreme, own_seed)))
    if wanted:
        jobs = [partial(sampled_evidence, structure, child_seed(seed, 0))]
        fitted, *others = in_threads(call, jobs + [job for _, job in wanted])
        for (row, _), other in zip(wanted, others, strict=True):
            factor, error = other[0] - fitted[0], np.hypot(other[1], fitted[1])
            row[2:] = factor, error, _reading(factor, error)
    return pd.DataFrame(rows, columns=_EVIDENCE_COLUMNS).set_index(_EVIDENCE_COLUMNS[:2])
