"""Make a fit again from what its file holds."""

import os
from collections.abc import Iterable

import numpy as np

from bayes_pm.errors import InputError
from bayes_pm.inference.fits.fit import Fit
from bayes_pm.inference.model import Model
from bayes_pm.inference.priors.prior import Prior
from bayes_pm.inference.spec.explicit_priors import with_scalars
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.inference.storage.fit_file import FitRecord, damaged
from bayes_pm.inference.storage.witness import witness
from bayes_pm.process.component import Component


def _with_saved_defaults(model: Model, record: FitRecord) -> Model:
    """Write into the model each default prior that has changed since it was fitted.

    As given priors they also reach every refit and sensitivity study of the loaded model.
    """
    now = Structure(model, record.log).parameters
    priors = {name: Prior.from_dict(data) for name, data in record.default_priors.items()}
    return with_scalars(model, {name: p for name, p in priors.items() if p != now[name].prior})


def restored(
    record: FitRecord, path: str | os.PathLike[str], own: Iterable[Component]
) -> Fit[Model]:
    """Return the fit of a record, refusing ``own`` formulas that it was not made with."""
    try:
        model = _with_saved_defaults(Model.from_dict(record.model, own), record)
    except (KeyError, ValueError, TypeError) as error:
        if isinstance(error, InputError) and record.witness is not None:
            raise
        raise damaged(path) from error
    fit = Fit(
        model,
        record.log,
        record.idata,
        record.method,
        record.random_seed,
        record.settings,
        record.warnings,
    )
    if record.witness is not None:
        found = witness(fit.structure, fit.draws) or []
        if not np.allclose(found, record.witness, rtol=1e-7, atol=1e-7):
            raise InputError(
                f"The formulas of {' and '.join(part.name for part in model.process.own)} are not "
                f"those that {path} was fitted with, since they give another log-likelihood. "
                "Supply them as they were, or fit again."
            )
    return fit
