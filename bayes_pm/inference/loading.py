"""Open a saved fit."""

import os

from bayes_pm.inference.fits.fit import Fit
from bayes_pm.inference.model import Model
from bayes_pm.inference.priors.prior import Prior
from bayes_pm.inference.spec.explicit_priors import with_scalars
from bayes_pm.inference.spec.structure import Structure
from bayes_pm.inference.storage.fit_file import FitRecord, damaged, read_record


def _with_saved_defaults(model: Model, record: FitRecord) -> Model:
    """Write into the model each default prior that has changed since it was fitted.

    As given priors they also reach every refit and sensitivity study of the loaded model.
    """
    now = Structure(model, record.log).parameters
    priors = {name: Prior.from_dict(data) for name, data in record.default_priors.items()}
    return with_scalars(model, {name: p for name, p in priors.items() if p != now[name].prior})


def load(path: str | os.PathLike[str]) -> Fit[Model]:
    """Open a fit written by `Fit.save`, in this or any earlier release.

    Parameters
    ----------
    path : path-like

    Returns
    -------
    Fit
    """
    record = read_record(path)
    try:
        model = _with_saved_defaults(Model.from_dict(record.model), record)
    except (KeyError, ValueError, TypeError) as error:
        raise damaged(path) from error
    return Fit(
        model,
        record.log,
        record.idata,
        record.method,
        record.random_seed,
        record.settings,
        record.warnings,
    )
