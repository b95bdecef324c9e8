"""The proving ground's simulator, held to closed forms."""

import ast
import math
from pathlib import Path

import numpy as np
import pytest

from benchmarks import fleets
from benchmarks.fleets import FAILURE, FINDING, HORIZON, NO_PM, PM, Machine

UNITS = 10_000


def assert_mean(counts, expected):
    assert counts.mean() == pytest.approx(expected, abs=4 * counts.std() / math.sqrt(len(counts)))


def power_law_cost(interval, shape, scale):
    pms = math.ceil(HORIZON / interval - 1e-9) - 1
    failures = pms * (interval / scale) ** shape + ((HORIZON - pms * interval) / scale) ** shape
    return (10 * failures + 2 * pms) / HORIZON


@pytest.mark.parametrize("interval", [HORIZON / 9, 200, 1000])
def test_power_law_under_perfect_pm(interval):
    cost, error = fleets.cost_and_error(Machine(wear_shape=2.5, wear_scale=300.0), interval, UNITS)
    assert cost == pytest.approx(power_law_cost(interval, 2.5, 300), abs=4 * error)


def test_best_interval_of_a_power_law():
    interval, cost = fleets.true_best(Machine(wear_shape=2.5, wear_scale=300.0))
    least = min(power_law_cost(HORIZON / count, 2.5, 300) for count in range(1, 80))
    assert cost == pytest.approx(least, rel=0.01)
    assert power_law_cost(interval, 2.5, 300) == pytest.approx(least, rel=0.005)


def test_unequal_units_keep_the_mean_count_and_widen_it():
    machine = Machine(unreached_scale=146.0, unit_log_sd=0.5)
    failures = fleets.event_counts(machine, NO_PM, UNITS)[:, FAILURE]
    assert_mean(failures, 10)
    assert_mean((failures - 10) ** 2, 10 + 100 * math.expm1(0.5**2))


@pytest.mark.parametrize(
    "swing",
    [
        {"lemon_share": 0.2, "lemon_ratio": 5.0},
        {"heavy_duty_ratio": 4.0, "mean_duty_spell": 200.0},
        {"season_amplitude": 0.5, "bad_year_share": 0.25, "bad_year_ratio": 2.0},
    ],
)
def test_swings_keep_the_mean_count(swing):
    counts = fleets.event_counts(Machine(unreached_scale=146.0, **swing), 100, UNITS)
    assert_mean(counts[:, FAILURE], 10)
    assert counts[:, FAILURE].var() > 12


def test_botched_jobs_add_a_geometric_chain():
    machine = Machine(botched_pms=0.3, botched_repairs=0.4, botch_median_delay=1.0)
    counts = fleets.event_counts(machine, 146, UNITS)
    assert np.all(counts[:, PM] == 9)
    assert_mean(counts[:, FAILURE], 9 * 0.3 / (1 - 0.4))


def test_defects_are_found_or_fail():
    machine = Machine(days_per_defect=50.0, defect_delay_scale=60.0, pm_finds=1.0)
    counts = fleets.event_counts(machine, 73, UNITS)
    waiting = 60 / 50 * -math.expm1(-73 / 60)
    assert_mean(counts[:, FINDING], 19 * waiting)
    assert_mean(counts[:, FAILURE], 20 * (73 / 50 - waiting))


def test_parts_follow_the_renewal_function_of_a_gamma_life():
    machine = Machine(parts=3.0, part_mean_life=200.0, part_gamma_shape=2.0)
    renewals = 146 / 200 + math.expm1(-4 * 146 / 200) / 4
    assert_mean(fleets.event_counts(machine, 146, UNITS)[:, FAILURE], 3 * 10 * renewals)


@pytest.mark.parametrize("kind", fleets.KINDS, ids=lambda kind: kind.name)
def test_logs_are_seeded_and_of_the_stated_size(kind):
    log = kind.log(1)
    assert np.sum(log["event"] == "END") == 40
    assert 300 <= np.sum(log["event"] == "CM") <= 800
    np.testing.assert_equal(kind.log(1), log)
    assert not np.array_equal(kind.log(2)["event"], log["event"])


def test_simulator_imports_nothing_from_the_package():
    nodes = list(ast.walk(ast.parse(Path(fleets.__file__).read_text())))
    imported = {alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names}
    imported |= {n.module for n in nodes if isinstance(n, ast.ImportFrom)}
    assert imported <= {"dataclasses", "functools", "math", "numba", "numpy", "typing", "zlib"}
