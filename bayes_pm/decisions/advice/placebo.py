"""The same estimate of what PM does, on a log whose PM dates mean nothing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayes_pm.assessment.screening import ROUGH_DRAWS, Screen
from bayes_pm.assessment.standard import with_common_priors
from bayes_pm.decisions.advice.pm_effect import Amount, failures_avoided
from bayes_pm.events.log import EventLog
from bayes_pm.inference.model import Model
from bayes_pm.parallel import child_seed
from bayes_pm.process.catalogue import EFFECTS

_REDRAWS, _EVENTS = 3, 100_000


def with_random_pm_dates(log: EventLog, findings: bool, rng: np.random.Generator) -> EventLog:
    """Move each PM to a random time in its unit's record. What it found goes with it, unscored."""
    events = log.events
    is_pm = (events["event"] == "PM") & (events["time"] > 0)
    if findings:
        at_pm = is_pm.groupby([events["unit"], events["time"]]).transform("any")
        kept = ~(at_pm & (events["event"] == "CM"))
        events, is_pm = events[kept], is_pm[kept]
    unit = log.units.index.get_indexer(events["unit"])
    drawn = rng.uniform(0, log.units["end"].to_numpy()[unit])
    events = events.assign(time=np.where(is_pm, drawn, events["time"]))
    if not log.downtime_ages:  # a PM's downtime would now cover failures
        events = events.assign(downtime=events["downtime"].mask(is_pm))
    order = np.lexsort((events["time"], unit))
    return replace(log, _events=events.iloc[order].reset_index(drop=True))


def placebo(model: Model, log: EventLog, seed: int) -> list[Amount]:
    """Return the failures that a PM seems to avoid, on each of a few redraws of the dates.

    Each time the log may prefer the same model with a PM that removes nothing.
    """
    findings, found = model.process.terms.findings, []
    bare = model.replace(findings=False, priors={})
    nothing = next(name for name, effect in EFFECTS.items() if effect.does_nothing)
    idle = bare.replace(pm=nothing, hidden_wear=False, pm_order=())
    models = [with_common_priors(own, model.priors) for own in (bare, idle)]
    for own in (child_seed(seed, redraw) for redraw in range(_REDRAWS)):
        screen = Screen(with_random_pm_dates(log, findings, np.random.default_rng(own)), own)
        fit = screen.rough_fit(screen.best_of(models), ROUGH_DRAWS)
        found.append(failures_avoided(fit, own, _EVENTS))
    return found
