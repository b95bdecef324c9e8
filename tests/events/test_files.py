"""However a log is saved, it reads as the clean file does or is refused with the cause."""

import io
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

import bayes_pm as bpm

CLEAN = (
    "unit,time,event,cost\nSüd,120.5,CM,1250.75\nSüd,1340.25,PM,80\nSüd,3000,END,\n007,15,CM,2\n"
)
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)
SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal comma": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "thousands by point": SEMICOLONS.replace("1340", "1.340").replace("3000", "3.000"),
    "thousands by space": SEMICOLONS.replace("1340", "1\u202f340"),
    "thousands by comma": CLEAN.replace("1340.25", '"1,340.25"').replace("3000", '"3,000"'),
    "other digits": CLEAN.replace("3000", "٣٠٠٠").replace(",15,", ",１５,"),
    "padding": CLEAN.replace(",", " ,  "),
    "case": CLEAN.replace(HEADER, HEADER.upper()).replace("CM", "cm", 1),
    "words": CLEAN.replace("CM", "Breakdown").replace("PM", "Preventive"),
    "decomposed accent": CLEAN.replace("ü", "u\u0308", 1),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "title": "Unit report\nExported by, planner\n\n" + CLEAN,
    "total": CLEAN + "Total,,,1332.75\n",
    "repeated header": CLEAN.replace("007", HEADER + "\n007"),
    "row of units": f"{HEADER}\n,-,,$\n{BODY}",
}


@pytest.mark.parametrize("form", SAVED)
def test_text_files(read, assert_same, form):
    assert_same(read(SAVED[form]), read(CLEAN))


def test_the_clean_file(read, rows):
    log = read(CLEAN)
    assert rows(log)[:2] == [("007", 15, "CM"), ("Süd", 120.5, "CM")]
    assert log.events["cost"].tolist()[:3] == [2, 1250.75, 80]


def test_frames_workbooks_parquet_and_streams(read, assert_same, tmp_path):
    frame = pd.read_csv(io.StringIO(CLEAN), dtype={"unit": str})
    frame.to_excel(tmp_path / "log.xlsx", index=False, startrow=2, startcol=1)
    frame.to_parquet(tmp_path / "log.parquet")
    before = frame.copy()
    sources = [frame, frame.set_index("unit"), frame.convert_dtypes(), frame.astype(object)]
    sources += [frame.astype("category"), frame.convert_dtypes(dtype_backend="pyarrow")]
    sources += [
        frame.assign(tags=[["a"], [], {}, None]),
        frame.set_axis([0] * 4),
        tmp_path / "log.xlsx",
        str(tmp_path / "log.parquet"),
    ]
    for source in [*sources, io.StringIO(CLEAN), io.BytesIO(CLEAN.encode())]:
        assert_same(bpm.read_log(source), read(CLEAN))
    pd.testing.assert_frame_equal(frame, before)


def test_sheets(tmp_path, rows):
    path, book = tmp_path / "plant.xlsx", openpyxl.Workbook()
    sheets = {
        "Orders": [["Asset", "Date", "Type"], [7, datetime(2021, 1, 11), "CM"], [7, 44217, "PM"]],
        "Assets": [["Asset", "Installed"], ["7", "2021-01-01"]],
    }
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save(path)
    log = bpm.read_log(path, units=f"{path}#Assets")
    assert rows(log) == [("7", 10, "CM"), ("7", 20, "PM")]
    book.copy_worksheet(book["Orders"])
    book.save(path)
    with pytest.raises(bpm.InputError, match="sheet="):
        bpm.read_log(path)
    assert bpm.read_log(path, sheet="orders").n_pm == 1


def test_lines_are_counted_as_an_editor_does(read):
    with pytest.raises(bpm.InputError, match="Line 7 of"):
        read('Report\n\nunit,time,event,text\nA,1,CM,"two\nlines"\n\nA,x,CM,\n')


def test_a_row_of_units_gives_the_time_unit(read):
    assert read("unit,time,event\n,[h],\nA,5,CM\n").time_unit == "hours"


@pytest.mark.parametrize("text", ["time;event\n1.250;CM\n", 'time,event\n"1,250",CM\n'])
def test_a_doubtful_decimal_mark_is_refused(read, text):
    with pytest.raises(bpm.InputError, match="decimal="):
        read(text)
    assert {read(text, decimal=mark).exposure for mark in ".,"} == {1.25, 1250}


def test_a_guessed_code_page_is_reported(read):
    data = "unit,time,event\nНасос первый,5,CM\nНасос второй,7,CM\n".encode("cp1251")
    with pytest.warns(bpm.BayesPMWarning, match="encoding="):
        assert read(data).n_units == 2
    assert "Насос первый" in read(data, encoding="cp1251").units.index


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"%PDF-1.7", "not a table"),
        (b"PK\x03\x04 cut short", "cannot be opened as a workbook"),
        (b"PAR1 cut short", "damaged Parquet"),
        (CLEAN.encode() + "Süd,9,CM,\n".encode("cp1252"), "Line 6.*not UTF-8"),
        (b"time;event\n1,5;CM\n2.5;CM\n", "another decimal mark"),
    ],
)
def test_broken_files_are_refused(read, data, message):
    with pytest.raises(bpm.InputError, match=message):
        read(data)


def test_what_is_no_file_is_refused(tmp_path):
    for source in (tmp_path / "absent.csv", tmp_path, [1, 2], None):
        with pytest.raises(bpm.InputError, match="path"):
            bpm.read_log(source)


DAYS = pd.to_datetime(["2021-03-04", "2021-03-25", "2022-01-02"])
PATTERNS = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y"]
PATTERNS += ["%a, %d %b %Y", "%Y%m%d", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p", "%Y年%m月%d日"]


def dated(dates, **options):
    return bpm.read_log(pd.DataFrame({"date": dates, "event": "CM"}), **options)


@pytest.mark.parametrize(
    ("dates", "options"),
    [(DAYS.strftime(pattern), {}) for pattern in PATTERNS]
    + [
        (DAYS, {}),
        (DAYS.date, {}),
        (DAYS.tz_localize("Asia/Tokyo"), {}),
        ([44259, 44280, 44563], {}),
        ([20210304, 20210325, 20220102], {}),
        (["4. März 2021", "25 mars 2021", "2nd Jan 2022"], {}),
        ([day.timestamp() for day in DAYS], {"date_format": "unix"}),
        (DAYS.strftime("%y-%m-%d"), {"date_format": "%y-%m-%d"}),
        (DAYS.strftime("%d/%m/%y"), {"dayfirst": True}),
    ],
)
def test_dates_in_the_usual_spellings(dates, options):
    log = dated(dates, **options)
    assert (log.events["time"].tolist(), log.time_unit) == ([21, 304], "days")
    assert log.to_date("1", 304) == DAYS[2]


@pytest.mark.parametrize("mark", "/.-")
def test_day_against_month_is_never_guessed(mark):
    dates = [date.replace("/", mark) for date in ("03/04/2021", "05/04/2021")]
    with pytest.raises(bpm.InputError, match="dayfirst="):
        dated(dates)
    assert [dated(dates, dayfirst=first).exposure for first in (True, False)] == [2, 61]


def test_a_date_in_an_option_follows_the_order_of_the_log():
    assert dated(["25/01/2021", "31/01/2021"], end="01/02/2021").exposure == 7
    assert dated(["01/25/2020", "01/31/2020"], end="02/01/2020").exposure == 7


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["13/04/2021", "14/04/2021", "04/15/2021"], "Row 2.*another order"),
        (["21-03-04", "21-03-25"], "which of its parts is the year"),
        (["2021-01-20", "2021-02-30"], "Row 1.*not a date"),
        (["2021-01-20", "9999-12-31"], "Row 1.*not a date"),
        (["2021-01-20", "2021-01-21", "2021"], "Row 2.*not a date"),
        (["2021-01-20", "2021-01-21 25:00"], "Row 1.*not a date"),
    ],
)
def test_faulty_dates_are_refused(dates, message):
    with pytest.raises(bpm.InputError, match=message):
        dated(dates)


def test_time_zones_give_the_time_that_passed():
    stamps = pd.to_datetime(["2021-03-27 12:00", "2021-03-28 12:00"]).tz_localize("Europe/Paris")
    for dates in (stamps, stamps.astype(str), ["2021-03-27T11:00Z", "2021-03-28 05:00 -0500"]):
        assert dated(dates).exposure == pytest.approx(23 / 24)


def test_a_date_and_a_time_of_day_are_joined(read):
    assert read("Date,Time,Event\n2021-01-20,06:00,CM\n2021-01-20,6:00 PM,CM\n").exposure == 0.5


def test_serial_dates_under_a_plain_name_give_a_warning(read):
    with pytest.warns(bpm.BayesPMWarning, match="date_format='excel'"):
        read("time,event\n" + "".join(f"{44259 + 9 * day},CM\n" for day in range(6)))
