"""What sets a unit's clock and its time at risk: spells, meters, dates, zones and retirement."""

from datetime import datetime, time

import numpy as np
import pandas as pd
import pytest

import bayes_pm as bpm

SPELLS = pd.DataFrame(
    [("A", 0, 15, 1), ("A", 15, 20, 0), ("A", 50, 60, 1), ("A", 60, 70, 0), ("B", 30, 70, 0)],
    columns=["id", "start", "stop", "status"],
)
CODES = {"event": "status", "cm": 1, "end_labels": 0}

pytestmark = pytest.mark.filterwarnings("error::bayes_pm.BayesPMWarning")


def days(values):
    return pd.Timestamp("2021-01-01") + pd.to_timedelta(values, unit="D")


@pytest.mark.parametrize(
    "names",
    [
        ("start", "stop"),
        ("tstart", "tstop"),
        ("From (h)", "To (h)"),
        ("von", "bis"),
        ("entry", "time"),
    ],
)
def test_rows_with_start_and_stop(counts, names):
    frame = SPELLS.set_axis(["id", *names, "status"], axis=1)[::-1]
    log = bpm.read_log(frame, **CODES)
    assert counts(log) == (2, 2, 0, 80)
    assert log.gaps.to_numpy().tolist() == [["A", 20, 50], ["B", 0, 30]]


def test_spells_as_dates_and_with_ignored_rows(counts):
    dated = SPELLS.assign(start=days(SPELLS["start"]), stop=days(SPELLS["stop"]))
    assert counts(bpm.read_log(dated, time="stop", **CODES)) == (2, 2, 0, 80)
    assert counts(bpm.read_log(SPELLS, event="status", cm=1, ignore=0)) == (2, 2, 0, 80)
    with pytest.raises(bpm.InputError, match=r"Row 2.*is not a time up to"):
        bpm.read_log(SPELLS.replace({50: 65}), start="start", time="stop", **CODES)


def test_spells_under_other_names_are_doubted(doubted, follow):
    frame = SPELLS.set_axis(["id", "a", "time", "status"], axis=1)
    assert bpm.read_log(frame, **CODES).exposure == 80
    frame = frame.drop(1).replace({"a": {0: 5}})
    _, doubt = doubted(frame, "'a' was ignored", **CODES)
    assert follow(frame, doubt, "If so", **CODES).exposure == 70


def test_the_start_and_end_of_the_work_are_not_the_time_at_risk(read):
    text = "unit,start,end,event\nA,10,11,CM\nA,40,42,CM\nA,90,91,CM\n"
    assert read(text, time="end").exposure == 91
    assert read(text, time="start").exposure == 90


def test_entry_and_exit_in_columns_of_the_log(read, doubted, follow):
    text = "unit,time,event,{}\nA,30,CM,{}\nA,60,CM,{}\nB,50,CM,{}\n"
    assert read(text.format("entry", 20, 20, 45)).exposure == 45
    assert read(text.format("Observed until", 70, 70, 80)).exposure == 150
    assert read(text.format("weight", 70, 70, 80)).exposure == 110
    for name, cells, exposure in (
        ("Censor time", (70, 70, 80), 150),
        ("Entry age", (20, 20, 45), 45),
    ):
        odd = text.format(name, *cells)
        assert follow(odd, doubted(odd, repr(name))[1], "If it is").exposure == exposure


@pytest.mark.parametrize(("date", "exposure"), [("2021-01-01", 20), ("2021-01-31", 20)])
def test_a_date_that_bounds_a_units_history_is_doubted(doubted, follow, date, exposure):
    text = f"unit,date,event,Stichtag\nA,2021-01-11,CM,{date}\nA,2021-01-21,CM,{date}\n"
    log, doubt = doubted(text, "'Stichtag' has one value for each unit")
    assert (log.exposure, follow(text, doubt, "If it is").exposure) == (10, exposure)


@pytest.mark.parametrize(
    "name",
    [
        "Hours since last failure",
        "Inter-arrival (h)",
        "TBF_hours",
        "Stunden zwischen Ausfällen (h)",
    ],
)
def test_a_name_that_says_between(read, name):
    log = read(f"unit,{name}\nA,40\nB,3\nA,10\n", failures_only=True)
    assert (log.events["time"].tolist(), log.time_unit) == ([40, 50, 3], "hours")


@pytest.mark.parametrize("name", ["time", "Laufzeit", "Time to failure", "Hours since last PM"])
def test_times_that_go_up_and_down_are_doubted(doubted, follow, name):
    text, options = (
        f"unit,{name}\nA,40\nA,10\nA,25\nB,3\nB,9\n",
        {"time": name, "failures_only": True},
    )
    _, doubt = doubted(text, "falls on line 3 ", **options)
    assert follow(text, doubt, "If each", **options).exposure == 87
    assert follow(text, doubt, "If the rows", **options).exposure == 49


@pytest.mark.parametrize(
    "body",
    [
        "A,40,CM\nB,3,CM\nA,10,CM\nB,9,CM\nA,25,CM",
        "A,40,CM\nA,25,CM\nA,10,CM\nB,9,CM",
        "A,10,CM\nA,40,CM\nA,5,PM\nA,25,PM\nB,9,CM",
        "A,25,CM\nA,40,END\nA,10,CM\nA,30,CM\nB,9,END",
    ],
)
def test_rows_in_another_order_raise_no_doubt(read, body):
    assert read(f"unit,time,event\n{body}\n").exposure == 49


@pytest.mark.parametrize(
    "text",
    [
        "unit,Failure no,hours,event\nA,1,50,CM\nB,1,4,CM\nA,2,20,CM\nB,2,40,CM\nA,3,30,CM\n",
        "unit,hours,event\nA,50,CM\nA,20,CM\nA,30,CM\nA,90,END\n",
    ],
)
def test_other_signs_of_order_raise_the_doubt(doubted, text):
    doubted(text, "time_between=True")


def test_a_shuffled_frame_raises_no_doubt(stubs):
    shuffled = stubs.to_frame().sample(frac=1, random_state=1)
    assert bpm.read_log(shuffled).fingerprint == stubs.fingerprint


def test_times_between_that_only_grow_are_doubted(doubted, follow):
    text = "tbf\n" + "".join(f"{10 * n}\n" for n in range(1, 9))
    _, doubt = doubted(text, "only ever grow", failures_only=True)
    assert follow(text, doubt, "If they count", failures_only=True).exposure == 80


@pytest.mark.parametrize(
    ("readings", "place"),
    [
        ([100, 200, 30, 400, 500, 600], "row 2 "),
        ([1000, 200, 300, 400, 500, 600], "row 0 "),
        ([100, 200, 300, 400, 10, 110], "rows 4, 5 "),
        ([100, 200, 300, 400, 500, 6000], "row 5 "),
    ],
)
def test_a_meter_is_held_against_the_dates(doubted, readings, place):
    dates = [f"0{month}/03/2021" for month in range(1, 7)]
    frame = pd.DataFrame({"SMU": readings, "Gemeldet": dates, "event": "CM"})[::-1]
    doubted(frame, f"contradict 'SMU' on {place}", time="SMU")
    assert bpm.read_log(frame.assign(SMU=[9, 7, 6, 6, 2, 1]), time="SMU").exposure == 9


@pytest.mark.parametrize(
    ("columns", "clock"),
    [
        (("Datum", "Uhrzeit"), ["06:00 Uhr", "18:00 Uhr"]),
        (("FAILDATE", "FAILTIME"), ["0600", "1800"]),
        (("Fecha", "Hora"), ["6:00 am", "6:00 pm"]),
        (("Date de panne", "Heure de panne"), ["6h00", "18h00"]),
        (("Start date", "Start time"), [0.25, 0.75]),
        (("Malfunct. start", "Start of malfunctn (Time)"), [time(6), time(18)]),
        (("Date", "Clocked"), ["06:00:00", "18:00:00"]),
    ],
)
@pytest.mark.parametrize("date", ["25.01.2021", datetime(2021, 1, 25)])
def test_a_time_of_day_joins_its_date(columns, clock, date):
    others = {"event": "CM", "Repair time": ["01:00", "02:30"], "End time": ["07:00", "20:30"]}
    frame = pd.DataFrame(others | {columns[0]: date, columns[1]: clock})
    assert bpm.read_log(frame).exposure == 0.5


def test_an_unclear_time_of_day_is_doubted_and_a_faulty_one_refused(read, doubted, follow):
    text = "Date,event,Called,Arrived\n2021-01-20,CM,06:00,07:00\n2021-01-22,CM,06:00,07:00\n"
    text += "2021-01-22,CM,18:00,18:30\n"
    log, doubt = doubted(text, "merged though their 'Called' differs")
    assert (log.n_cm, follow(text, doubt, "If that is").n_cm) == (1, 2)
    digits = (
        "Start date,Start time,event\n2021-01-05,710,CM\n2021-01-09,600,CM\n2021-01-09,1800,CM\n"
    )
    assert follow(digits, doubted(digits, "merged though")[1], "If that is").n_cm == 2
    with pytest.raises(bpm.InputError, match=r"Line 4.*'late'.*no time of day"):
        read(text.replace("18:00", "late"), time=["Date", "Called"])
    with pytest.raises(bpm.InputError, match=r"time=\['Date', 'Called'\]"):
        read(text, time="Called")


def test_an_end_that_is_a_date_takes_in_that_day(read):
    text = "Date,Time,event\n2021-01-20,06:00,CM\n2021-01-21,18:00,CM\n"
    assert read(text, end="2021-01-21").exposure == 1.5
    with pytest.raises(bpm.InputError, match="after its end"):
        read(text, end="2021-01-21 12:00")


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"])
@pytest.mark.parametrize("stored", [lambda date: date, str, lambda date: date.toordinal() - 693594])
def test_dates_that_a_spreadsheet_half_converted(doubted, pattern, stored):
    true = days([4, 19, 41, 55, 67, 86, 101])
    cells = [
        date.strftime(pattern) if date.day > 12 else stored(datetime(2021, date.day, date.month))
        for date in true
    ]
    log, _ = doubted(pd.DataFrame({"date": cells, "event": "CM"}), "swapped back")
    assert log.events["time"].tolist() == [15, 37, 51, 63, 82, 97]


def test_mixed_dates_that_agree_are_left_alone(doubted):
    frame = pd.DataFrame({"date": [datetime(2021, 1, 5), "20/01/2021"], "event": "CM"})
    assert doubted(frame, "may be swapped on row 0")[0].exposure == 15
    frame.loc[2] = (datetime(2021, 1, 25), "CM")
    assert bpm.read_log(frame).exposure == 20
    frame.loc[3] = (42_755, "CM")
    doubted(frame, "serial dates on row 3 .* date systems")


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Australia/Sydney"])
@pytest.mark.parametrize("form", [None, "%Y-%m-%d %H:%M%z", "%d.%m.%Y %H:%M %z"])
def test_zones_do_not_move_calendar_dates(zone, form):
    def read(hour, **options):
        dates = pd.to_datetime([f"2021-{day} {hour}" for day in ("07-15", "09-04", "12-31")])
        dates = dates.tz_localize(zone)
        frame = pd.DataFrame({"date": dates.strftime(form) if form else dates, "event": "CM"})
        return bpm.read_log(frame, date_format=form, end="2021-12-31", **options)

    log = read("00:00")
    assert (log.n_cm, log.exposure, log.to_date("1", 0)) == (2, 169, pd.Timestamp("2021-07-15"))
    for hour in ("00:30", "23:30"):
        assert read(hour, start="2021-07-15").n_cm == 3


def fleet(stops, seed):
    """An invented fleet whose units fail every 60 days or so, at rates of their own."""
    rng = np.random.default_rng(seed)
    rates = rng.gamma(3, 1 / 3, len(stops)) / 60
    records = [
        (f"U{unit}", day)
        for unit, (stop, rate) in enumerate(zip(stops, rates, strict=True))
        for day in rng.integers(0, stop, 2 + rng.poisson(rate * stop))
    ]
    frame = pd.DataFrame(records, columns=["unit", "date"])
    return frame.assign(date=days(frame["date"]), event="CM")


@pytest.mark.parametrize("end", ["last", "2029-06-30"])
def test_units_that_stopped_long_ago_are_named(doubted, end):
    frame = fleet([3000] * 8 + [1200, 700], seed=1)
    _, doubt = doubted(frame, "counts 2 units as in service.*: 'U9', 'U8'", end=end)
    assert "column 'end' of units=" in doubt
    units = pd.DataFrame({"unit": frame["unit"].unique(), "end": [*[None] * 8, *days([1200, 700])]})
    log = bpm.read_log(frame, units=units, end=end)
    assert log.units["end"].iloc[-1] <= 700 < 2000 < log.units["end"].iloc[0]


def test_a_fleet_in_service_is_not_taken_for_retired():
    for seed in range(10):
        assert bpm.read_log(fleet([1500] * 40, seed), end="last").account.doubts == ()
