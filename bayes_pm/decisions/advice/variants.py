"""Whether a change still saves money when each term of real fleets is switched on or off."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_pm.assessment.candidates import Candidates
from bayes_pm.assessment.screening import ROUGH_DRAWS, Screen
from bayes_pm.assessment.signs import CLEAR, NAMES
from bayes_pm.assessment.vetting import objection
from bayes_pm.decisions.policies import Policy
from bayes_pm.decisions.pricing.problem import Problem
from bayes_pm.decisions.pricing.savings import Pricing
from bayes_pm.errors import InputError
from bayes_pm.inference.model import Model
from bayes_pm.process.terms.terms import Terms

_EVENTS = 100_000
_COLUMNS = ["variant", "evidence", "plausible", "saving_share", "probability", "survives", "note"]


def _switches(candidates: Candidates, terms: Terms) -> dict[str, Terms]:
    """Name each way to change the terms. A swing has mean one, so it cannot change a cost."""
    fullest: dict[str, Any] = {name: settings[-1] for name, settings in candidates.choices.items()}
    fullest |= candidates.bare.options
    found = {"The leading model": terms}
    for name, setting in fullest.items():
        present = bool(getattr(terms, name))
        change = {name: getattr(Terms(), name) if present else setting}
        found[f"{'Without' if present else 'With'} {NAMES[name]}"] = replace(terms, **change)
    if (everything := replace(terms, **fullest)) not in found.values():
        found["With every term"] = everything
    return found


def variants(model: Model, problem: Problem, change: Policy, today: Policy) -> pd.DataFrame:
    """Price a change under variants of one model, each refitted by a normal approximation.

    ``evidence`` is a log Bayes factor against the best variant. One is ``plausible`` unless the
    log clearly prefers another, or it is unsound. It ``survives`` if its expected saving is
    positive.
    """
    log = problem.belief.log
    assert log is not None
    candidates, screen, rows = Candidates(log), Screen(log, problem.seed), []
    for name, terms in _switches(candidates, model.process.terms).items():
        row: dict[str, Any] = {"variant": name, "note": "", "survives": False}
        row["findings"] = terms.findings
        try:
            screened = screen.best_of([candidates.with_terms(model, terms)])
            fit = screen.rough_fit(screened, ROUGH_DRAWS)
            pricing = Pricing.around(replace(problem, belief=fit), change, _EVENTS)
            before = pricing.price(today)
            savings = pricing.saving(pricing.price(change), before)
        except InputError as error:
            rows.append(row | {"note": str(error)})
            continue
        with np.errstate(invalid="ignore"):
            share = savings.mean() / before[0].cost.mean() if before else math.nan
        row |= {"evidence": screened.evidence, "saving_share": share, "survives": bool(share > 0)}
        row |= {"probability": np.mean(savings > 0)}
        if not row["survives"] and (reason := objection(fit, problem.seed)):
            row |= {"note": f"Set aside, since {reason}."}
        rows.append(row)
    table = pd.DataFrame(rows).reindex(columns=[*_COLUMNS, "findings"])
    # With and without findings, models score different events.
    table["evidence"] -= table["evidence"].groupby(table["findings"]).transform("max")
    as_shown = table["findings"] | (not candidates.bare.findings)
    table["plausible"] = (table["evidence"] > -CLEAR) & (table["note"] == "") & as_shown
    table.loc[~as_shown, "evidence"] = math.nan
    return table[_COLUMNS]
