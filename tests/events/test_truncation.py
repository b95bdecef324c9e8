import numpy as np
import pandas as pd
import pytest

import bayes_pm as bpm
from bayes_pm.events.truncation import truncate

ORDERS = pd.DataFrame(
    [
        ("A", 10, "CM", 2),
        ("A", 30, "REPLACE", 0),
        ("A", 45, "service", 20),
        ("A", 80, "overhaul", 1),
        ("B", 15, "CM", 1),
        ("C", 50, "CM", 0),
        ("C", 70, "CM", 0),
        ("D", 90, "CM", 0),
    ],
    columns=["unit", "time", "event", "downtime"],
)
UNITS = pd.DataFrame(
    {
        "unit": list("ABCD"),
        "start": [0, 0, 5, 60],
        "end": [100, 20, 100, 100],
        "age": [7, 0, 3, 0],
        "load": [1.0, 2.0, 3.0, 99.0],
    }
)
GAPS = pd.DataFrame({"unit": ["A", "C"], "start": [85, 40], "end": [95, 60]})


@pytest.mark.parametrize("downtime_ages", [True, False])
def test_the_past_is_the_log_that_could_have_been_read_then(downtime_ages):
    log = bpm.read_log(ORDERS, units=UNITS, gaps=GAPS, downtime_ages=downtime_ages)
    then = bpm.read_log(
        ORDERS.query("time <= 50").replace({"downtime": {20: 5}}),
        units=UNITS[:3].assign(end=[50, 20, 50]),
        gaps=GAPS[1:].assign(end=50),
        downtime_ages=downtime_ages,
    )
    past = truncate(log, np.full(4, 50.0))
    for table in ("events", "units", "gaps", "covariates"):
        pd.testing.assert_frame_equal(getattr(past, table), getattr(then, table))
    assert (past.fingerprint, past.pm_types) == (then.fingerprint, ("service",))
    assert past.exposure == (105 if downtime_ages else 97)
    assert not any(character.isdigit() for character in past.account.describe())


def test_a_cut_before_any_watching_is_refused():
    with pytest.raises(bpm.InputError, match="Choose a later one"):
        truncate(bpm.read_log(ORDERS, units=UNITS), np.zeros(4))
