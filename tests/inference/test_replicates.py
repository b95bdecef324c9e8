import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_pm as bpm
from bayes_pm.inference.fits.replicates import Explosion, replicate_events, replicate_log

POWER_LAW = bpm.Model(cm="minimal", pm="perfect", priors={"shape": 2, "scale": 10})


def read(records, **options):
    return bpm.read_log(pd.DataFrame(records, columns=["unit", "time", "event"]), **options)


def test_failure_counts_follow_the_logged_ages_pms_and_gaps():
    log = read(
        [("A", 20, "PM"), ("A", 30, "END"), ("B", 30, "END"), ("C", 10, "END")],
        gaps=pd.DataFrame({"unit": ["B"], "start": [10], "end": [20]}),
        units=pd.DataFrame({"unit": [*"ABC"], "age": [0, 0, 10]}),
    )
    events, ends = replicate_events(POWER_LAW.prior(log), np.arange(4000), seed=1)
    counts = np.bincount(events["path"], minlength=12_000).reshape(-1, 3)
    expected = [4 + 1, 1 + (9 - 4), 4 - 1]
    np.testing.assert_allclose(counts.mean(axis=0), expected, rtol=0.03)
    np.testing.assert_allclose(counts.var(axis=0), expected, rtol=0.08)
    assert (ends.reshape(-1, 3) == [30, 30, 10]).all()


def test_a_record_that_stops_at_a_failure_is_repeated_to_the_same_count():
    belief = POWER_LAW.prior(read([("A", 4, "CM"), ("A", 9, "CM"), ("A", 11, "CM")]))
    events, ends = replicate_events(belief, np.arange(2000), seed=1)
    assert len(events) == 6000
    assert stats.kstest((ends / 10) ** 2, "gamma", (3,)).pvalue > 0.01
    assert replicate_log(belief, 0, 1).to_frame()["event"].tolist() == ["CM"] * 3


def test_a_replicate_keeps_the_design_on_a_clock_that_stops_for_downtime():
    records = [("A", 5, "PM", 10), ("A", 25, "PM", 0), ("A", 50, "END", 0)]
    log = bpm.read_log(
        pd.DataFrame(records, columns=["unit", "time", "event", "downtime"]),
        gaps=pd.DataFrame({"unit": ["A"], "start": [30], "end": [40]}),
        units=pd.DataFrame({"unit": ["A"], "load": [3.0]}),
        downtime_ages=False,
    )
    for seed in range(5):
        copy = replicate_log(POWER_LAW.prior(log, draws=1), 0, seed)
        assert copy.exposure == pytest.approx(log.exposure) and copy.n_pm == 2
        assert copy.n_cm == copy.intervals.failed.sum() > 0  # none falls into the gap
        assert copy.gaps[["start", "end"]].to_numpy().tolist() == [[20, 30]]
        assert copy.covariates.equals(log.covariates)


def test_an_explosion_is_reported():
    model = bpm.Model(cm="geometric", pm="minimal", priors={"shape": 2, "scale": 1, "theta_cm": 2})
    with pytest.raises(Explosion, match="unit 'A'"):
        replicate_log(model.prior(read([("A", 50, "END")])), 0, 1)
