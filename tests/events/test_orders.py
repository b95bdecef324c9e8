"""Which rows count, and as what: statuses, codes, counts, where= and a second table."""

import pandas as pd
import pytest

import bayes_pm as bpm

pytestmark = pytest.mark.filterwarnings("error::bayes_pm.BayesPMWarning")


def orders(column, done, cancelled, waiting):
    cells = zip(
        (2, 4, 5, 8, 9), ("CM", "CM", "PM", "CM", "PM"), (done, cancelled, done, done, waiting),
        strict=True,
    )  # fmt: skip
    return f"unit,time,event,{column}\n" + "".join(f"A,{t},{e},{s}\n" for t, e, s in cells)


@pytest.mark.parametrize(
    "words",
    [
        ("WO Status", "Completed", "Cancelled", "Scheduled"),
        ("state", "Closed Complete", "Closed - Duplicate", "Not completed"),
        ("System status", "TECO CNF PRC", "CLSD DLFL", "CRTD MANC"),
        ("Auftragsstatus", "erledigt", "storniert", "offen"),
        ("État", "Terminé", "Annulé", "En cours"),
        ("Estado", "Cerrada", "Anulada", "Pendiente"),
        ("Outcome", "done", "void", "on hold"),
        ("Cancelled?", "", "X", "X"),
        ("is_deleted", "False", "True", "True"),
        ("Cancel date", "", "2021-03-04", "2021-04-05"),
    ],
)
def test_orders_that_were_not_done_are_left_out(read, rows, words):
    log = read(orders(*words))
    assert rows(log) == [("A", 2, "CM"), ("A", 5, "PM"), ("A", 8, "CM")]
    assert "Ignored 2 orders" in log.describe()


@pytest.mark.parametrize(
    "words",
    [
        ("Status", "Approved", "Approved", "Approved"),
        ("Status", "CLOSE", "COMP", ""),
        ("Asset status", "running", "down", "running"),
        ("Country", "USA", "CAN", "MEX"),
        ("Remark", "valve stuck open", "door can not close", "new seal"),
    ],
)
def test_other_words_leave_every_order_in(read, words):
    assert len(read(orders(*words)).events) == 5


@pytest.mark.parametrize(
    "words",
    [
        ("Status", "Z4", "Z9", "Z9"),
        ("Status", "closed", "kaput", "kaput"),
        ("Result", "fine", "Cancelled", "Cancelled"),
    ],
)
def test_an_unclear_status_is_doubted(doubted, follow, words):
    text = orders(*words)
    log, doubt = doubted(text, "were counted as done")
    assert len(log.events) == len(follow(text, doubt, "If the column").events) == 5
    assert len(follow(text, doubt, "If some").events) == 3


@pytest.mark.parametrize(
    "words", [("Status", "done", "open", "void"), ("Completed", "Y", "N", "Y")]
)
def test_a_failure_that_awaits_repair_is_doubted(doubted, follow, words):
    text = orders(*words)
    log, doubt = doubted(text, "1 failure whose order is not yet done.*line 3 ")
    assert log.n_cm == follow(text, doubt, "To confirm").n_cm == 2
    assert follow(text, doubt, "To count").n_cm == 3


def test_pm_with_no_date_of_completion_is_doubted(doubted):
    text = orders("Completion date", "2021-03-04", "2021-03-04", "")
    doubted(text, "PM on line 6 .* no 'Completion date'", time="time")


def test_a_label_that_matches_nothing_is_doubted(read, doubted, follow):
    text = orders("Team", "red", "blue", "blue")
    doubted(text, "'oiling' in ignore=.*no effect", ignore="oiling")
    doubted(text, "'brakedown' in cm=", cm=["CM", "brakedown"], pm=[], other="ignore")
    assert read(text, cm=["CM", "breakdown"]).n_cm == 3
    _, doubt = doubted(text, "but in 'Team'", ignore="blue")
    assert len(follow(text, doubt, "To leave").events) == 3


CODED = "engine,km,code\nB,30,-1\nA,10,1\nA,25,-1\nB,12,1\nB,20,1\n"


def test_a_code_that_only_ends_histories_is_the_end(doubted, follow, counts):
    log, doubt = doubted(CODED, "-1 was read as the end", event="code")
    assert counts(log) == counts(follow(CODED, doubt, "To confirm", event="code")) == (2, 3, 0, 55)
    assert counts(follow(CODED, doubt, "If -1 is", event="code")) == (2, 2, 3, 55)


@pytest.mark.parametrize(
    "text",
    [
        CODED.replace("engine,km,code", "System,Time,Type"),
        CODED.replace("code", "event").replace("12,1", "12,2"),
        CODED.replace("code", "event") + "C,5,1\n",
    ],
)
def test_codes_that_could_mean_either_are_doubted(doubted, follow, text):
    log, doubt = doubted(text, "only ever a unit's last record")
    assert (log.n_cm, follow(text, doubt, "If it is a failure").n_cm) == (2, 2)
    assert follow(text, doubt, "If it is the end").n_cm == log.n_pm


def test_a_log_with_no_failure_is_doubted(doubted):
    doubted("System,Time,Type\n1,3,1\n1,5,1\n1,9,0\n", "no failure")


@pytest.mark.parametrize(
    "column", ["censored,0,1", "Failed,yes,no", "Type,repair,preventive", "status,1,0"]
)
def test_rows_that_are_not_all_failures_are_doubted(doubted, column):
    name, failed, other = column.split(",")
    text = f"unit,time,{name}\nA,3,{failed}\nA,5,{other}\nB,4,{failed}\n"
    doubted(text, repr(name), failures_only=True)


def test_an_order_on_several_dates_is_doubted(doubted):
    text = "WONUM,unit,time,event\n1001,A,3,CM\n1001,A,4,CM\n1002,A,9,CM\n"
    doubted(text, "One 'WONUM' comes at several times.*line 3 ")


@pytest.mark.parametrize("name", ["count", "n", "No. of breakdowns", "Failure count", "Anzahl"])
def test_a_count_of_none_is_no_failure(read, counts, name):
    assert counts(read(f"unit,time,{name}\nA,3,1\nA,7,1\nA,20,0\nB,15,0\n")) == (2, 2, 0, 35)


def test_counts_by_period_are_spread_over_it(doubted):
    log, _ = doubted(
        "unit,week,failures\nA,2,2\nA,4,0\nA,6,1\nA,8,4\nA,10,0\n", "evenly", time="week"
    )
    assert log.events["time"].tolist() == [1, 2, 6, 6.5, 7, 7.5, 8, 10]
    months = "date,failures\n2021-01-31,2\n2021-02-28,3\n2021-03-31,1\n"
    assert doubted(months, "evenly")[0].n_cm == 6


def test_counts_at_one_moment_are_one_event(doubted, follow):
    log, _ = doubted(
        "unit,time,event,count\nA,3,CM,3\nA,5,PM,\nA,17,CM,1\n", "3 failures on line 2"
    )
    assert (log.n_cm, log.n_pm) == (2, 1)
    text = "unit,time,Qty\nA,3,1\nA,7,1\nA,20,0\n"
    _, doubt = doubted(text, "'Qty' is not 1", failures_only=True)
    assert follow(text, doubt, "If it counts", failures_only=True).n_cm == 2


@pytest.mark.parametrize("cells", [(0, 1, 2, 0), (1, 2, 3, 1), (3, 3, 3, 1), (900, 40, 77, 512)])
def test_a_numbering_or_a_total_is_no_count(read, cells):
    text = "unit,time,n\nA,3,{}\nA,7,{}\nA,20,{}\nB,15,{}\n".format(*cells)
    assert read(text, failures_only=True).n_cm == 4


def test_faulty_counts_are_refused(read):
    with pytest.raises(bpm.InputError, match=r"Line 2.*not a count"):
        read("time,x\n3,1.5\n", count="x")
    with pytest.raises(bpm.InputError, match="several units that end together"):
        read("time,event,count\n3,CM,1\n7,CM,1\n9,END,20\n")


FLEET = (
    "unit,time,event,class,mode\nA,3,CM,fire,wear\nA,6,CM,fire,shock\nA,10,END,fire,\n"
    "B,4,CM,fire,shock\nB,10,END,fire,\nC,soon,oiling,refuse,wear\n"
)


def test_where_chooses_units_and_records(read, counts):
    assert counts(read(FLEET, where={"Class": "FIRE"})) == (2, 3, 0, 20)
    assert counts(read(FLEET, where={"class": ["fire"], "mode": "wear"})) == (2, 1, 0, 20)
    assert counts(read(FLEET, where={"unit": ["A", "B"], "time": [3, 10.0]})) == (2, 1, 0, 20)
    steps = "unit,tbf,mode\nA,3,wear\nA,4,shock\nA,2,wear\n"
    assert read(steps, failures_only=True, where={"mode": "wear"}).events["time"].tolist() == [3, 9]


def test_where_reaches_every_table(read, counts):
    units = pd.DataFrame({"unit": list("ABCD"), "depot": ["x", "y", "y", "x"], "end": 10})
    others = {
        "pm_table": pd.DataFrame({"unit": list("AC"), "time": 5}),
        "gaps": pd.DataFrame({"unit": list("AC"), "start": 7, "end": 8}),
    }
    assert counts(read(FLEET, units=units, where={"depot": "x"}, **others)) == (2, 2, 1, 19)
    assert counts(read(FLEET, units=units[:3], where={"class": "fire"}, **others)) == (2, 3, 1, 19)


def test_where_says_what_it_cannot_do(read, doubted):
    with pytest.raises(bpm.InputError, match="no column 'kind'"):
        read(FLEET, where={"kind": "fire"})
    with pytest.raises(bpm.InputError, match=r"'fir' matches no row.*'fire', 'refuse'"):
        read(FLEET, where={"class": "fir"})
    with pytest.raises(bpm.InputError, match="where= must"):
        read(FLEET, where="class=fire")
    doubted(FLEET, "'refuze' matches no row", where={"class": ["fire", "refuze"]})
    units = pd.DataFrame({"unit": list("ABCD"), "end": 10})
    doubted(FLEET, "cannot tell the 'class' of 'D'", units=units, where={"class": "fire"})


def test_a_log_is_split_by_class(read, rows):
    text = "unit,time,event,size\nA,3,CM,10\nB,4,CM,2\nC,5,CM,10\n"
    logs = read(text, covariates="size").split("size")
    assert list(logs) == ["2", "10"]
    assert rows(logs["10"]) == [("A", 3, "CM"), ("C", 5, "CM")]
    with pytest.raises(bpm.InputError, match=r"covariates=\['size'\]"):
        read(text).split("size")
    with pytest.raises(bpm.InputError, match="missing for 'B'"):
        read(text.replace(",2\n", ",\n"), covariates="size").split("size")


REPAIRS = "Asset,Failure date\nP1,2021-01-10 08:00\nP1,2021-02-10 09:00\nP1,2021-03-10 10:00\n"


def test_a_second_table_has_its_own_names(read, follow, counts):
    pms = pd.DataFrame({"Object": "P1", "Raised": ["2020-12-01"], "Signed": ["2021-01-01 10:00"]})
    with pytest.raises(bpm.InputError) as refusal:
        read(REPAIRS, time="Failure date", pm_table=pms)
    options = {"time": "Failure date", "pm_table": pms}
    assert follow(REPAIRS, str(refusal.value), "Choose one", **options).n_cm == 3
    assert counts(read(REPAIRS, pm_columns={"time": "Signed"}, **options)) == (1, 3, 0, 68)
    units = pd.DataFrame({"Inventory": [7, 8], "end": 9})
    gaps = pd.DataFrame({"Inventory": [7], "off": [1], "on": [2]})
    own = {"unit": "Inventory", "start": "off", "end": "on"}
    tables = {"units": units, "units_columns": {"unit": "Inventory"}, "gaps": gaps}
    assert read("unit,time,event\n7,5,CM\n", gaps_columns=own, **tables).exposure == 17
    for wrong in ({"pm_columns": {"when": "Signed"}}, {"pm_columns": {"time": "Sined"}}):
        with pytest.raises(bpm.InputError, match="pm_columns="):
            read(REPAIRS, **options, **wrong)


def test_pm_that_repeats_the_repairs_is_doubted(doubted, follow):
    pms = pd.DataFrame({"Asset": "P1", "Date": ["2021-01-25", "2021-02-10", "2021-03-10"]})
    log, doubt = doubted(REPAIRS, "For 2 of 3 failures", pm_table=pms)
    assert log.n_pm == follow(REPAIRS, doubt, "If they are PM", pm_table=pms).n_pm == 3
    log = follow(REPAIRS, doubt, "If those rows", pm_table=pms)
    assert (log.n_cm, log.n_pm) == (2, 1)
