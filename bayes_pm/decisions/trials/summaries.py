"""Reduce the records of simulated trials to counts, which add up over units."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_pm.arrays import Floats, Integers
from bayes_pm.events.intervals import CM, FIRST_PM, REPLACE
from bayes_pm.inference.fits.replicates import first_findings
from bayes_pm.process.simulation import Events
from bayes_pm.process.terms.in_logs import FINDING

# Where failures fall tells the parameters apart. These are the edges of the bins.
_SINCE_PM = np.array([1 / 32, 1 / 8, 1 / 4, 1 / 2, 3 / 4])  # in PM intervals: wear, botched PM
_SINCE_REPAIR = np.array([1 / 50, 1 / 10, 1 / 3, 2 / 3, 1.2])  # in typical lives: repair quality
_PMS_DONE = np.array([1, 2, 4, 8])  # what PM leaves behind
_REPAIRS_DONE = np.array([1, 2, 4])  # since the last PM
_LATER_TYPES = 3
FAILURES, UNITS_FAILED, ROOTS, LEVEL = range(4)  # the first columns; the rest are counts


class Layout(NamedTuple):
    """How jobs make up trials, and at which sizes and durations the trials are read."""

    trials: int
    slots: int  # jobs for each trial
    sizes: Integers
    durations: Floats
    interval: float
    life: float


def _latest(marks: NDArray[np.bool_]) -> Integers:
    """For each event, the position of the last marked one up to it, or −1."""
    return np.maximum.accumulate(np.where(marks, np.arange(len(marks)), -1))


def _bin(edges: NDArray, values: NDArray) -> Integers:
    """How many edges each value reaches. With so few, this is quicker than a search."""
    return (values >= edges[:, None]).sum(axis=0, dtype=np.int8).astype(np.int64)


def _bins(events: Events, layout: Layout) -> Iterator[tuple[Integers, int]]:
    """Yield each way of sorting the failures: a bin for each, and the number of bins."""
    time, action = events["time"], events["action"]
    failed, pm, renewed = action == CM, action >= FIRST_PM, action == REPLACE
    at = np.flatnonzero(failed)
    first = _latest(np.diff(events["path"], prepend=-1) != 0)[at]
    planned = _latest(pm | renewed)[at]
    maintained, now = planned >= first, time[at]
    phase = (now - np.where(maintained, time[planned], 0.0)) / layout.interval
    yield _bin(_SINCE_PM, phase), len(_SINCE_PM) + 1

    born = np.maximum(_latest(renewed)[at], first)
    pms = np.cumsum(pm) - pm
    cycle = _bin(_PMS_DONE, pms[at] - pms[born])
    yield 2 * cycle + (phase > 0.5), 2 * (len(_PMS_DONE) + 1)

    before = np.append(-1, at)[:-1]
    gaps = np.where(before >= born, (now - time[before]) / layout.life, np.inf)
    yield _bin(_SINCE_REPAIR, gaps), len(_SINCE_REPAIR) + 1

    repairs = np.cumsum(failed) - failed
    repeats = repairs[at] - repairs[np.maximum(planned, first)]
    yield _bin(_REPAIRS_DONE, repeats), len(_REPAIRS_DONE) + 1

    kind = np.where(maintained, action[planned] - FIRST_PM, 0).clip(0, _LATER_TYPES)
    yield np.where(kind > 0, kind - 1, -1), _LATER_TYPES


def counts_of(events: Events, levels: Floats, layout: Layout) -> Floats:
    """Return counts by trial, size, duration and column; a size takes a trial's first units.

    ``levels`` has, by trial and unit, the known factor on that unit's intensity.
    """
    if (events["action"] == FINDING).any():
        events = first_findings(events)
    shape = (layout.trials, len(layout.sizes), len(layout.durations))
    cells, used = int(np.prod(shape)), int(layout.sizes[-1])
    trial, slot = np.divmod(events["path"], layout.slots)
    period = np.searchsorted(layout.durations[:-1], events["time"])
    group = np.searchsorted(layout.sizes, np.arange(used), "right")
    cell = (trial * shape[1] + group[slot]) * shape[2] + period

    failed, columns = events["action"] == CM, []
    of_failure = cell[failed]
    for bins, count in _bins(events, layout):
        # One spare bin takes the failures that belong in none.
        table = np.bincount(of_failure * (count + 1) + bins + 1, minlength=cells * (count + 1))
        columns.append(table.reshape(*shape, count + 1)[..., 1:])
    for kind in (events["action"] == FINDING, events["action"] >= FIRST_PM):
        columns.append(np.bincount(cell[kind], minlength=cells).reshape(*shape, 1))
    binned = np.concatenate(columns, axis=-1).cumsum(axis=2)

    # How evenly the failures fall on the units shows how much those differ.
    place = ((trial * used + slot) * shape[2] + period)[failed]
    each = np.bincount(place, minlength=shape[0] * used * shape[2]).reshape(shape[0], used, -1)
    each, starts = each.cumsum(axis=2), np.append(0, layout.sizes[:-1])
    by_unit = (each, each > 0, np.sqrt(each), np.broadcast_to(levels[:, :used, None], each.shape))
    sums = [np.add.reduceat(values, starts, axis=1, dtype=float) for values in by_unit]
    return np.concatenate([np.stack(sums, axis=-1), binned], axis=-1).cumsum(axis=1)


def features_of(counts: Floats) -> Floats:
    """Turn counts into quantities in which rates and their ratios are roughly linear."""
    total = counts[..., [FAILURES]]
    shares = counts[..., LEVEL + 1 :] / (total + 1)
    logs = np.log(counts + 0.5)
    # The spread of the shares falls with the count, and so must their weight.
    centred = (shares - shares.mean(axis=(0, 1))) * total / (total + 1 + np.median(total))
    return np.concatenate([logs, np.sqrt(total), centred[..., : len(_SINCE_PM)]], axis=-1)
