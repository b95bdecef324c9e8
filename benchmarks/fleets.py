"""Simulated fleets whose true costs are known, built from how machines fail.

Nothing here comes from the package, so that the two cannot share a mistake, and most kinds lie
outside its models. All numbers are invented. Times are in days.

    python benchmarks/fleets.py    # what each kind is, and its true best
"""

# Compiled code has its own generator, which only the legacy calls can reseed for each unit.
# ruff: noqa: NPY002

import math
import zlib
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numba import njit

UNITS, HORIZON = 40, 1460.0
FAILURE_COST, PM_COST = 10.0, 2.0  # what a PM finds is mended within its price
NO_PM = math.inf
FIRST_DATE = np.datetime64("2019-01-01")

FAILURE, FINDING, PM = range(3)
_WEAR, _UNREACHED, _DEFECTS = range(3)
_YEARS, _DAY = 4, np.timedelta64(1, "D")
_PRICED_UNITS, _SCREENED_UNITS = 40_000, 3_000  # the first gives a standard error under 0.5%
_INTERVAL_COUNTS = (*range(1, 21), *range(22, 41, 2), 44, 48, 54, 60, 73)
_PM_SCATTER, _PM_MISSED = 0.25, 0.06


class Machine(NamedTuple):
    """How a unit fails. Each mechanism is off by default. Give every value as a float."""

    # Wear: a power law in an age of which each action removes a share.
    wear_shape: float = 1.0
    wear_scale: float = math.inf
    repair_removes: float = 0.0
    pm_removes: float = 1.0
    # A second power law, in the time since new, that no action reaches.
    unreached_shape: float = 1.0
    unreached_scale: float = math.inf
    # Parts with lives of their own. A repair replaces the one that failed, and a PM all of them.
    parts: float = 0.0
    part_mean_life: float = math.inf
    part_gamma_shape: float = 0.0  # if zero, lives are lognormal
    part_log_sd: float = 0.0
    # Defects that arise at random and end in a failure after a Weibull delay, unless found.
    days_per_defect: float = math.inf
    defect_delay_shape: float = 1.0
    defect_delay_scale: float = math.inf
    pm_finds: float = 0.0
    # Shares of jobs done badly, each of which brings a failure after a lognormal delay.
    botched_repairs: float = 0.0
    botched_pms: float = 0.0
    botch_median_delay: float = 5.0
    botch_log_sd: float = 0.8
    # The rest multiply the rates of the two power laws and of defects, by one on average.
    unit_log_sd: float = 0.0
    lemon_share: float = 0.0
    lemon_ratio: float = 1.0
    heavy_duty_ratio: float = 1.0
    mean_duty_spell: float = math.inf
    season_amplitude: float = 0.0
    bad_year_share: float = 0.0
    bad_year_ratio: float = 1.0
    # These hold in the log only. A policy is priced on new units that keep to the calendar.
    oldest_at_start: float = 0.0
    signs_noticed: float = 0.0  # the share of parts whose wear calls in a PM
    sign_at_life_share: float = 0.85


@njit
def _two_levels(high_share, ratio, high):
    """One of two levels in that ratio, whose mean is one."""
    return (ratio if high else 1.0) / (1 + high_share * (ratio - 1))


@njit
def _draw_years(machine):
    years = np.empty(_YEARS)
    for year in range(_YEARS):
        bad = np.random.random() < machine.bad_year_share
        years[year] = _two_levels(machine.bad_year_share, machine.bad_year_ratio, bad)
    return years


@njit
def _draw_lognormal_of_mean_one(log_sd):
    return np.random.lognormal(-(log_sd**2) / 2, log_sd)


@njit
def _fit_part(machine, now, as_logged):
    """When a part fitted now fails, and when its wear calls in a PM."""
    if machine.part_gamma_shape > 0:
        life = np.random.gamma(machine.part_gamma_shape, 1 / machine.part_gamma_shape)
    else:
        life = _draw_lognormal_of_mean_one(machine.part_log_sd)
    life *= machine.part_mean_life
    noticed = as_logged and np.random.random() < machine.signs_noticed
    return now + life, now + machine.sign_at_life_share * life if noticed else math.inf


@njit
def _maybe_botch(machine, share, now, botches):
    if share > 0 and np.random.random() < share:
        delay = machine.botch_median_delay * np.random.lognormal(0.0, machine.botch_log_sd)
        botches.append(now + delay)


@njit
def _history(machine, years, pm_gaps, as_logged):
    """One unit's (time, event) pairs. Every mechanism has a clock, and the first due goes off."""
    level = _draw_lognormal_of_mean_one(machine.unit_log_sd) * _two_levels(
        machine.lemon_share, machine.lemon_ratio, np.random.random() < machine.lemon_share
    )
    heavy = np.random.random() < 0.5
    duty_change = machine.mean_duty_spell * np.random.exponential()
    # Seasons and years thin a process that runs at their peak.
    peak = (1 + machine.season_amplitude) * years.max()

    shapes = (machine.wear_shape, machine.unreached_shape, 1.0)
    scales = (machine.wear_scale, machine.unreached_scale, machine.days_per_defect)
    ages, hazard_left = np.zeros(3), np.random.exponential(1.0, 3)
    hazard_so_far = np.zeros(3)
    if as_logged:
        ages[_UNREACHED] = machine.oldest_at_start * np.random.uniform(0.3, 1.0)

    n_parts = int(machine.parts)
    part_failures, signs = np.full(n_parts + 1, math.inf), np.full(n_parts + 1, math.inf)
    for part in range(n_parts):
        part_failures[part], signs[part] = _fit_part(machine, 0.0, as_logged)
    botches, defects = [math.inf], [math.inf]  # when each will cause a failure

    events = [(0.0, PM) for _ in range(0)]
    now, pms, pm_due = 0.0, 0, pm_gaps[0]
    while True:
        rate = level * peak * _two_levels(0.5, machine.heavy_duty_ratio, heavy)
        law, law_due = -1, math.inf
        for i in range(3):
            if scales[i] < math.inf:
                hazard_so_far[i] = (ages[i] / scales[i]) ** shapes[i]
                age = scales[i] * (hazard_so_far[i] + hazard_left[i] / rate) ** (1 / shapes[i])
                if now + age - ages[i] < law_due:
                    law, law_due = i, now + age - ages[i]
        pm_due = min(pm_due, signs.min())
        part, botch_due, defect_due = part_failures.argmin(), min(botches), min(defects)
        due = min(law_due, pm_due, duty_change, part_failures[part], botch_due, defect_due)
        if due > HORIZON - 1e-6:  # a PM at the horizon itself is not done, whatever the rounding
            return events
        for i in range(3):
            if scales[i] < math.inf:
                ages[i] += due - now
                hazard_left[i] -= rate * ((ages[i] / scales[i]) ** shapes[i] - hazard_so_far[i])
        now = due

        if due == duty_change:
            heavy = not heavy
            duty_change += machine.mean_duty_spell * np.random.exponential()
            continue
        if due == pm_due:
            for i in range(len(defects) - 1, 0, -1):
                if np.random.random() < machine.pm_finds:
                    defects.pop(i)
                    events.append((now, FINDING))
            events.append((now, PM))
            ages[_WEAR] *= 1 - machine.pm_removes
            for part in range(n_parts):
                part_failures[part], signs[part] = _fit_part(machine, now, as_logged)
            _maybe_botch(machine, machine.botched_pms, now, botches)
            pms += 1
            pm_due = now + pm_gaps[pms % len(pm_gaps)]
            continue

        if due == law_due:
            hazard_left[law] = np.random.exponential()
            season = 1 + machine.season_amplitude * math.cos(2 * math.pi * (now - 20) / 365)
            if np.random.random() * peak > season * years[int(now // 365)]:
                continue
            if law == _DEFECTS:
                delay = machine.defect_delay_scale * np.random.weibull(machine.defect_delay_shape)
                defects.append(now + delay)
                continue
            if law == _WEAR:
                ages[_WEAR] *= 1 - machine.repair_removes
        elif due == botch_due:
            botches.remove(due)
        elif due == defect_due:
            defects.remove(due)
        else:
            part_failures[part], signs[part] = _fit_part(machine, now, as_logged)
        events.append((now, FAILURE))
        _maybe_botch(machine, machine.botched_repairs, now, botches)


@njit
def _counts(machine, pm_gaps, units):
    """Each new unit's failures and PMs. Unit i has seed i under every policy."""
    counts = np.zeros((units, 3))
    as_logged = units < 0  # a plain False would have Numba compile `_history` a second time
    for unit in range(units):
        np.random.seed(unit)
        for _, event in _history(machine, _draw_years(machine), pm_gaps, as_logged):
            counts[unit, event] += 1
    return counts


@njit
def _start_fleet(machine, seed):
    """Seed Numba's generator, and draw the years that the fleet's units share."""
    np.random.seed(seed)
    return _draw_years(machine)


def event_counts(machine, interval, units=_PRICED_UNITS):
    """A row for each new unit under periodic PM, with columns FAILURE, FINDING and PM."""
    if not interval > 0:
        raise ValueError(f"The interval is {interval}. Give a positive one, or NO_PM.")
    return _counts(machine, np.array([float(interval)]), units)


@cache
def cost_and_error(machine, interval, units=_PRICED_UNITS):
    """The cost per day of periodic PM over the horizon from new, and its standard error."""
    counts = event_counts(machine, interval, units)
    costs = (FAILURE_COST * counts[:, FAILURE] + PM_COST * counts[:, PM]) / HORIZON
    return float(costs.mean()), float(costs.std() / math.sqrt(units))


def true_cost(machine, interval):
    return cost_and_error(machine, interval)[0]


@cache
def true_best(machine):
    """The cheapest interval, or NO_PM, and its cost.

    The cost is a saw-tooth that drops wherever the interval divides the horizon, since one PM
    less is done. So the search is among those intervals, and then a little way up the best tooth.
    """

    def interval(count):
        return NO_PM if count == 1 else HORIZON / count

    def rough_cost(count):
        return cost_and_error(machine, interval(count), _SCREENED_UNITS)[0]

    contenders = sorted(_INTERVAL_COUNTS, key=rough_cost)[:4]
    count = min(contenders, key=lambda count: true_cost(machine, interval(count)))
    tooth = [interval(count), HORIZON / (count - 0.2)] if count > 1 else [NO_PM]
    best = min(tooth, key=lambda interval: true_cost(machine, interval))
    return best, true_cost(machine, best)


@dataclass(frozen=True)
class Kind:
    """A kind of fleet: how its units fail, and how its log was kept.

    `clock` is "exact", "days" (whole ones) or "dates" (whole days, with the weekend's work booked
    on Monday). A kind is not `revealable` if nothing in its log can show what decides the cost.
    """

    name: str
    mechanism: str
    machine: Machine
    usual_interval: float
    clock: str = "exact"
    revealable: bool = True

    def histories(self, seed):
        """Each unit's (time, event) pairs under the logged practice."""
        rng = np.random.default_rng([zlib.crc32(self.name.encode()), seed])
        # Seeds below these belong to the units on which policies are priced.
        years = _start_fleet(self.machine, int(rng.integers(2**24, 2**31)))
        shape, size = _PM_SCATTER**-2, (UNITS, 200)
        gaps = rng.gamma(shape, self.usual_interval / shape, size)
        gaps *= 1 + (rng.random(size) < _PM_MISSED)
        if self.clock != "exact":
            gaps = np.maximum(gaps.round(), 1)
        return [_history(self.machine, years, unit_gaps, True) for unit_gaps in gaps]

    def log(self, seed):
        """The columns of a simulated log. A finding is a repair at the time of its PM."""
        rows = []
        for number, history in enumerate(self.histories(seed), 1):
            records = [(self._booked(t), "PM" if event == PM else "CM") for t, event in history]
            records = sorted({record for record in records if record[0] <= HORIZON})
            installed = [(0.0, "install")] if self.clock == "dates" else []
            rows += [(f"simulated-{number}", *r) for r in (*installed, *records, (HORIZON, "END"))]
        units, times, events = map(np.array, zip(*rows, strict=True))
        if self.clock == "dates":
            return {"unit": units, "date": FIRST_DATE + times.astype(int) * _DAY, "event": events}
        return {"unit": units, "days": times, "event": events}

    def _booked(self, time):
        if self.clock == "exact":
            return time
        day = math.ceil(time)
        if self.clock == "dates":
            day = (np.busday_offset(FIRST_DATE + day * _DAY, 0, roll="forward") - FIRST_DATE) / _DAY
        return float(day)


def _machine(**settings):
    return Machine(**{name: float(value) for name, value in settings.items()})


_KINDS = (
    Kind(
        "textbook",
        "Power-law wear; a repair removes 20% of the age, a PM 80%",
        _machine(wear_shape=2.4, wear_scale=170, repair_removes=0.2, pm_removes=0.8),
        usual_interval=180,
    ),
    Kind(
        "background",
        "Three wearing parts beside random failures that no PM prevents",
        _machine(parts=3, part_mean_life=330, part_gamma_shape=5, unreached_scale=150),
        usual_interval=56,
        clock="days",
    ),
    Kind(
        "botched_repairs",
        "Wear; 35% of repairs fail again after a lognormal delay of about 6 days",
        _machine(
            wear_shape=2.2,
            wear_scale=220,
            pm_removes=0.9,
            botched_repairs=0.35,
            botch_median_delay=6,
        ),
        usual_interval=200,
        clock="days",
    ),
    Kind(
        "botched_pms",
        "Wear; 30% of PMs bring a failure after a lognormal delay of about 8 days",
        _machine(
            wear_shape=2.6, wear_scale=190, pm_removes=0.85, botched_pms=0.3, botch_median_delay=8
        ),
        usual_interval=55,
    ),
    Kind(
        "unequal_units",
        "Wear, at lognormal levels whose middle 90% span a factor of ten",
        _machine(wear_shape=2, wear_scale=170, pm_removes=0.75, unit_log_sd=0.7),
        usual_interval=160,
    ),
    Kind(
        "lemons",
        "Wear and random failures; one unit in five fails five times as often",
        _machine(
            wear_shape=2.8, wear_scale=240, unreached_scale=170, lemon_share=0.2, lemon_ratio=5
        ),
        usual_interval=60,
        clock="days",
    ),
    Kind(
        "switching_duty",
        "Wear; units switch, about yearly, between duties that differ fourfold",
        _machine(
            wear_shape=2, wear_scale=170, pm_removes=0.8, heavy_duty_ratio=4, mean_duty_spell=365
        ),
        usual_interval=170,
    ),
    Kind(
        "useless_pm",
        "Slight ageing that no PM reaches; lognormal units",
        _machine(unreached_shape=1.15, unreached_scale=170, unit_log_sd=0.65),
        usual_interval=90,
        clock="days",
    ),
    Kind(
        "harmful_pm",
        "PM removes mild wear, but 45% of PMs bring a failure within weeks",
        _machine(
            wear_shape=1.3,
            wear_scale=330,
            pm_removes=0.6,
            botched_pms=0.45,
            botch_median_delay=12,
            botch_log_sd=1,
        ),
        usual_interval=100,
    ),
    Kind(
        "delay_time",
        "Defects fail after a Weibull delay of about 80 days; a PM finds 85%, logged as repairs",
        _machine(days_per_defect=85, defect_delay_shape=1.8, defect_delay_scale=90, pm_finds=0.85),
        usual_interval=130,
        clock="days",
    ),
    Kind(
        "everything",
        "Wear, random failures, defects, botched jobs, unequal units, duty and bad years",
        _machine(
            wear_shape=2.6,
            wear_scale=260,
            pm_removes=0.85,
            unreached_scale=600,
            days_per_defect=400,
            defect_delay_shape=1.5,
            defect_delay_scale=70,
            pm_finds=0.8,
            botched_repairs=0.2,
            botched_pms=0.12,
            unit_log_sd=0.4,
            heavy_duty_ratio=2,
            mean_duty_spell=365,
            bad_year_share=0.25,
            bad_year_ratio=1.3,
        ),
        usual_interval=200,
        clock="days",
    ),
    Kind(
        "seasons",
        "Wear and random failures, threefold in winter; one year in four is 60% worse",
        _machine(
            wear_shape=2.3,
            wear_scale=210,
            pm_removes=0.9,
            unreached_scale=350,
            season_amplitude=0.5,
            bad_year_share=0.25,
            bad_year_ratio=1.6,
        ),
        usual_interval=182,
        clock="dates",
    ),
    Kind(
        "two_modes",
        "Two modes that both wear, of which PM reaches one",
        _machine(wear_shape=3, wear_scale=230, unreached_shape=1.9, unreached_scale=450),
        usual_interval=56,
    ),
    Kind(
        "lognormal_lives",
        "Four parts with lognormal lives; a repair replaces one, a PM all",
        _machine(parts=4, part_mean_life=280, part_log_sd=0.55),
        usual_interval=220,
    ),
    Kind(
        "gamma_life",
        "One part with a gamma life, replaced by repair and PM alike",
        _machine(parts=1, part_mean_life=110, part_gamma_shape=4),
        usual_interval=150,
        clock="days",
    ),
    Kind(
        "infant_mortality",
        "Teething failures that fade with the time since new, beside wear",
        _machine(
            wear_shape=2.8, wear_scale=270, pm_removes=0.9, unreached_shape=0.5, unreached_scale=22
        ),
        usual_interval=60,
    ),
    Kind(
        "old_units",
        "Wear, and ageing that no PM reaches, in units 2.5 to 8 years old but logged as new",
        _machine(
            wear_shape=2.4,
            wear_scale=250,
            unreached_shape=2,
            unreached_scale=1000,
            oldest_at_start=2920,
        ),
        usual_interval=200,
        clock="days",
        revealable=False,
    ),
    Kind(
        "triggered_pm",
        "Three wearing parts; 60% give an unrecorded sign that calls in a PM before they fail",
        _machine(
            parts=3, part_mean_life=220, part_gamma_shape=3, signs_noticed=0.6, unreached_scale=400
        ),
        usual_interval=240,
        revealable=False,
    ),
)
# In these, PM comes so often that the wear it removes causes only a few failures in a hundred, so
# the log looks like one in which PM is useless. Each has a twin whose rarer PM lets the wear show.
_OVER_MAINTAINED = ("background", "two_modes", "infant_mortality")
KINDS = (
    *(
        replace(kind, revealable=False) if kind.name in _OVER_MAINTAINED else kind
        for kind in _KINDS
    ),
    *(
        replace(kind, name=f"{kind.name}_rarer_pm", usual_interval=160)
        for kind in _KINDS
        if kind.name in _OVER_MAINTAINED
    ),
)

# Three logs whose generators we do not have, by file name. Each machine is fitted to its log and
# rounded to agree with the few true costs that came with it, so costs elsewhere are estimates.
RECONSTRUCTED = {
    "simulated_pm_brings_failures.csv": _machine(
        wear_shape=2.5, wear_scale=300, pm_removes=0.8, botched_pms=0.35
    ),
    "simulated_repeat_repairs.csv": _machine(
        wear_shape=2.5, wear_scale=260, pm_removes=0.8, botched_repairs=0.4, botch_median_delay=3
    ),
    "simulated_useless_pm.csv": _machine(unreached_scale=150, unit_log_sd=0.6),
}


def in_words(interval):
    return "no PM" if interval == NO_PM else f"{interval:.0f}"


def main():
    print("Simulated fleets. Costs are per day; failures are logged repairs, over seeds 1 to 5.\n")
    print("| Kind | Mechanism | Failures | Usual interval | Its cost | Best | Its cost | Error |")
    print("|---" * 8 + "|")
    for kind in KINDS:
        failures = [np.sum(kind.log(seed)["event"] == "CM") for seed in range(1, 6)]
        best, cost = true_best(kind.machine)
        print(
            f"| {kind.name} | {kind.mechanism} | {min(failures)} to {max(failures)} "
            f"| {kind.usual_interval} | {true_cost(kind.machine, kind.usual_interval):.4f} "
            f"| {in_words(best)} | {cost:.4f} "
            f"| {cost_and_error(kind.machine, best)[1] / cost:.2%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
