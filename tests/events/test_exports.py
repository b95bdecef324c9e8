"""Whole files as systems export them, and the ways in which they are laid out and packed."""

import bz2
import gzip
import io
import lzma
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import bayes_pm as bpm
from bayes_pm.events import files

EXPORTS = Path(__file__).parent / "exports"
CLEAN = "unit,time,event\nA,5,CM\nA,9,PM\nA,14,END\nB,7,CM\nB,12,END\n"
RULED = {"cm": "PM01", "pm": "PM02", "cost": "Total act.costs"}
TWO_TABLES = {"pm_table": EXPORTS / "two_tables_pm.csv", "time": "Failure Date"}

pytestmark = pytest.mark.filterwarnings("error::bayes_pm.BayesPMWarning")


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("status.csv", {"time": "REPORTDATE"}, (1, 3, 1, 324)),
        ("status.csv", {}, (1, 3, 1, 324)),
        ("start_stop.csv", {"time": "stop", "cm": 1, "end_labels": 0}, (3, 6, 0, 1160)),
        ("gaps.csv", {"time": "Days between failures", "failures_only": True}, (1, 10, 0, 1065)),
        ("date_and_time.csv", {}, (1, 5, 1, 32.65625)),
        ("dates_1904.xlsx", {}, (1, 3, 0, 229)),
        ("unit_of_measure.csv", {"time": "Malfunct. start", "failures_only": True}, (3, 4, 0, 666)),
        ("two_sites.csv", {"unit": ["SITEID", "ASSETNUM"]}, (2, 4, 0, 632)),
        ("two_tables_repairs.csv", TWO_TABLES, (1, 2, 1, 198)),
        ("index_column.csv", {}, (2, 2, 1, 26)),
        ("ruled_list.txt", RULED, (2, 2, 2, 475)),
        ("merged_cells.xlsx", {"end": "2022-12-31"}, (2, 6, 0, 720)),
        ("wide.csv", {"failures_only": True}, (3, 11, 0, 2230)),
    ],
)
def test_a_plain_export_is_read_without_a_doubt(counts, name, options, expected):
    assert counts(bpm.read_log(EXPORTS / name, **options)) == expected


@pytest.mark.parametrize(
    ("name", "match", "expected"),
    [
        ("codes.csv", "only -1 is its last record", (6, 8, 0, 4065)),
        ("half_converted_dates.xlsx", "swapped back on rows 2, 4, 6, 8", (1, 7, 0, 104)),
        ("two_sites.csv", "more than one 'SITEID'", (2, 4, 0, 632)),
    ],
)
def test_an_inferred_reading_comes_with_a_doubt(doubted, counts, name, match, expected):
    assert counts(doubted(EXPORTS / name, match)[0]) == expected


@pytest.mark.parametrize(
    ("name", "options", "shape"),
    [
        ("codes.csv", {"cm": 1, "end_labels": -1}, 1.831),
        ("start_stop.csv", {"cm": 1, "end_labels": 0}, 1.020),
        ("gaps.csv", {"failures_only": True}, 1.103),
    ],
)
def test_the_shape_is_that_of_the_history(name, options, shape):
    log = bpm.read_log(EXPORTS / name, **options)
    estimate = bpm.Model(cm="minimal", pm="minimal").mle(log)
    assert estimate.params["shape"] == pytest.approx(shape, abs=1e-3)


def test_a_meter_reading_that_later_dates_contradict_is_named(doubted, follow, counts):
    path = EXPORTS / "odometer.csv"
    _, doubt = doubted(path, "contradict 'Odometer' on line 4 of", time="Odometer")
    assert counts(follow(path, doubt, "go by the calendar")) == (2, 5, 1, 1015)


def ruled(bar, rule):
    lines = [f"{bar} {f' {bar} '.join(line.split(','))} {bar}" for line in CLEAN.splitlines()]
    return "\n".join([rule, lines[0], rule, *lines[1:3], rule, "Page 2", *lines[3:], rule, ""])


FRAME = pd.read_csv(io.StringIO(CLEAN))
LAID_OUT = {
    "index": FRAME.to_csv(),
    "index under a title": "Export of orders\n\n" + FRAME.to_csv(sep=";"),
    "two unnamed levels": FRAME.set_axis(pd.MultiIndex.from_product([["x"], range(5)])).to_csv(),
    "row names of R": FRAME.set_axis(range(1, 6)).to_csv(index_label=False),
    "index and a row of units": FRAME.to_csv().replace("\n", "\n,,-,\n", 1),
    "unnamed remarks": CLEAN.replace("\n", ",seen\n").replace("event,seen", "event,"),
    "box": ruled("|", "+------+------+-------+"),
    "markdown": ruled("|", "|:---|---:|---|"),
    "drawn box": ruled("│", "├────┼────┼────┤"),
    "database client": CLEAN.replace(",", " | ").replace("\n", "\n-----+-----\n", 1) + "(5 rows)\n",
    "underlined": CLEAN.replace(",", "   ").replace("\n", "\n====   ====   =====\n", 1),
}


@pytest.mark.parametrize("layout", LAID_OUT)
def test_the_table_is_found_in_any_layout(read, assert_same, layout):
    assert_same(read(LAID_OUT[layout]), read(CLEAN))


def test_a_single_column_and_a_full_row_of_totals(read, counts):
    text = "Pump report\n\nDays between stops\n-\n4\n3\n```\n"
    assert counts(read(text, failures_only=True)) == (1, 2, 0, 7)
    assert counts(read("unit,days\nA,4\nB,3\nTotal,7\n", failures_only=True)) == (2, 2, 0, 7)
    assert read("unit,days\nA,4\nB,3\nTotal,8\n", failures_only=True).n_units == 3


def test_an_index_beside_unusual_names(read, counts):
    text = FRAME.set_axis(["Who", "When", "What"], axis=1).to_csv()
    with pytest.raises(bpm.InputError, match="'Who', 'When', 'What'"):
        read(text)
    assert counts(read(text, unit="Who", time="When")) == (2, 2, 1, 26)
    assert (
        read("Orders,,Printed today\nWhat,When,Why\nx,5,y\n", time="When", failures_only=True).n_cm
        == 1
    )


def test_a_sign_after_an_amount(read):
    assert bpm.read_log(EXPORTS / "ruled_list.txt", **RULED).events["cost"].sum() == 1410.5
    text = "time;event;cost\n1;CM;1.045,50- EUR\n2;CM;45,-\n3;CM;7 -\n4;CM;-\n"
    assert read(text, cost="cost").events["cost"].fillna(0).tolist() == [-1045.5, 45, -7, 0]


@pytest.mark.parametrize(
    "cells",
    [
        ["1:30:00", "26:00:00"],
        ["1:30", "26:00"],
        ["1.5 Hrs", "26.0 Hrs"],
        ["1,5h", "26 hours"],
        ["1h 30m", "1d 2h"],
        ["PT1H30M", "P1DT2H"],
        ["0 days 01:30:00", "1 day, 2:00:00"],
        [time(1, 30), timedelta(hours=26)],
    ],
)
def test_durations_carry_their_unit(cells):
    log = bpm.read_log(pd.DataFrame({"run time": cells, "event": "CM"}))
    assert (log.events["time"].tolist(), log.time_unit) == ([1.5, 26], "hours")
    frame = pd.DataFrame({"days": [2, 5], "event": "CM", "downtime": cells})
    assert bpm.read_log(frame).events["downtime"].tolist() == [1.5, 26]
    assert bpm.read_log(frame, downtime_ages=False).exposure == pytest.approx(5 - 1.5 / 24)


def test_durations_are_converted_or_refused(read):
    assert read("time (min),event\n2 h,CM\n150,CM\n").events["time"].tolist() == [120, 150]
    assert read("meter,event\n211:08:29,CM\n").exposure == pytest.approx(211.14139)
    assert read('meter,event\n"12,000.5 km",CM\n').time_unit == "km"
    for body in ("2 h,CM\n3 h,CM\n9 km,CM", "2 h,CM\n3 days,CM\n90,CM"):
        with pytest.raises(bpm.InputError, match=r"Line 4.*not a number"):
            read(f"time,event\n{body}\n")


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda data: zipped({"out/log.csv": data, "__MACOSX/._log.csv": "x"}),
    ],
)
def test_packed_files(read, assert_same, monkeypatch, pack):
    workbook = io.BytesIO()
    FRAME.to_excel(workbook)
    for content in (CLEAN.encode("utf-16"), workbook.getvalue()):
        assert_same(read(pack(content)), read(CLEAN))
    with pytest.raises(bpm.InputError, match=r"cannot be (unpacked|opened)"):
        read(pack(CLEAN.encode())[:-30])
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    with pytest.raises(bpm.InputError, match="limit is 1,000"):
        read(pack(CLEAN.encode() * 100))


def test_one_of_several_files_in_an_archive(save):
    path = save(zipped({"orders.csv": CLEAN, "assets.csv": "unit,age\nA,1\nB,2\n"}), "all.zip")
    with pytest.raises(bpm.InputError, match=r"ending the path in '#orders\.csv'"):
        bpm.read_log(path)
    log = bpm.read_log(f"{path}#orders.csv", units=f"{path}#assets.csv")
    assert log.units["age"].tolist() == [1, 2]


def test_a_merged_cell_holds_for_its_rows_but_is_paid_once(tmp_path, rows):
    book = openpyxl.Workbook()
    table = [["Asset", "Date", "Type", "Cost"], [7, datetime(2021, 1, 5), "PM", 1]]
    table += [[None, datetime(2021, 1, 9), "CM", 50], [None, None, "PM", None]]
    for row in table:
        book.active.append(row)
    for cells in ("A2:A4", "B3:B4", "D3:D4"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "log.xlsx")
    log = bpm.read_log(tmp_path / "log.xlsx")
    assert rows(log) == [("7", 4, "CM"), ("7", 4, "PM")]
    assert log.events["cost"].sum() == 50


@pytest.mark.parametrize(
    "body",
    ["A,5,CM\n,9,PM\n,14,END\nB,7,CM\n,12,END", "A,,\n,5,CM\n,9,PM\n,14,END\nB,,\n,7,CM\n,12,END"],
)
def test_names_written_once_are_filled_down_and_never_dropped(read, follow, assert_same, body):
    text = f"unit,time,event\n{body}\n"
    with pytest.raises(bpm.InputError) as refusal:
        read(text)
    assert "bad_rows" not in str(refusal.value)
    assert_same(follow(text, str(refusal.value), "give fill_down"), read(CLEAN))


def test_leaving_out_much_of_a_log_is_never_offered_and_is_doubted(read, doubted):
    text = "unit,time,event\nA,1,CM\nA,two,CM\nA,three,CM\nA,4,CM\n"
    with pytest.raises(bpm.InputError) as refusal:
        read(text)
    assert "bad_rows" not in str(refusal.value)
    doubted(text, "50% of the records", bad_rows="ignore")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("A,B\n5,7\n9,\n", {}),
        ("A,B\n5,7\n9,NA\n", {}),
        ("Failure no;Pump #1 (h);Pump #2 (h)\n1;5;7\n2;9;\n", {}),
        (",North pump,South pump\n0,5,7\n1,9,\n", {}),
        ("Castor,Pollux\n5,7\n4,\n", {"wide": True, "time_between": True}),
        ("Unit,Failure 1,Failure 2\nA,5,9\nB,7,\n", {}),
        ("Unit,TBF1,TBF2\nA,5,4\nB,7,\n", {}),
        ("Unit,early,late\nA,5,9\nB,7,\n", {"wide": True}),
        ("M1,M2\n2021-01-06,2021-01-08\n2021-01-10,\n", {"installed": "2021-01-01"}),
        ("Day,Line 1 pump,Line 2 pump\n5,CM,\n7,,CM\n9,CM,\n", {"failures_only": False}),
    ],
)
def test_records_side_by_side(read, text, options):
    log = read(text, **{"failures_only": True} | options)
    assert log.events.groupby("unit")["time"].agg(list).tolist() == [[5, 9], [7]]
    assert log.n_cm == 3


@pytest.mark.parametrize("cells", [("x", ""), ("1", "0")])
def test_marks_in_a_column_for_each_unit_are_doubted(doubted, follow, rows, cells):
    text = "day,M1,M2\n5,{0},{1}\n7,{1},{0}\n20,{0},{0}\n".format(*cells)
    _, doubt = doubted(text, "not 'M1', 'M2'", failures_only=True)
    log = follow(text, doubt, "If each", failures_only=True)
    assert [row[:2] for row in rows(log)] == [("M1", 5), ("M1", 20), ("M2", 7), ("M2", 20)]


def test_a_wide_table_is_never_cut_to_one_unit(read, doubted, follow):
    text = "Castor,Pollux\n5,7\n9,\n"
    with pytest.raises(bpm.InputError) as refusal:
        read(text, failures_only=True)
    assert follow(text, str(refusal.value), "If the times", failures_only=True).n_cm == 3
    for source, column in ((text, "Castor"), (EXPORTS / "wide.csv", "System 1")):
        _, doubt = doubted(source, "Only .* was read", time=column, failures_only=True)
        assert follow(source, doubt, "If each column", failures_only=True).n_units > 1
    with pytest.raises(bpm.InputError, match=r"Line 3 of log\.csv, unit 'B'.*negative"):
        read("A,B\n5,7\n9,-1\n", failures_only=True)
