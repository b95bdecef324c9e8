import pandas as pd
import pytest

import bayes_pm as bpm
from bayes_pm.events.classes import read_classes

ORDERS = "asset,kind,days,event\nA,pump,3,CM\nA,pump,9,PM\nB,pump,4,CM\nC,fan,5,CM\nC,fan,8,CM\n"


@pytest.fixture
def classes(tmp_path):
    def read(text, by="kind", **options):
        (tmp_path / "log.csv").write_text(text)
        return read_classes(tmp_path / "log.csv", by, options)

    return read


def contents(logs):
    return {
        name: (log.units.index.tolist(), log.n_cm)
        for name, log in logs.items()
        if isinstance(log, bpm.EventLog)
    }


def test_a_fault_spoils_only_its_own_class(classes):
    logs, notes = classes(ORDERS + "D,belt,soon,CM\n")
    assert contents(logs) == {"fan": (["C"], 2), "pump": (["A", "B"], 2)}
    assert "ine 7" in str(logs["belt"])
    assert "not of this class" in logs["fan"].describe()
    assert not notes


def test_an_empty_cell_stays_with_its_unit_and_what_has_no_class_is_named(classes):
    logs, _ = classes(ORDERS + "A,,12,CM\nD,,2,CM\nE,fan,1,CM\nE,pump,2,CM\n,,3,CM\n")
    assert contents(logs) == {"fan": (["C"], 2), "pump": (["A", "B"], 3)}
    assert "'D'" in str(logs["(no class)"])
    assert "'E'" in str(logs["(several classes)"])
    assert "1 row" in str(logs["(no unit)"])


def test_the_class_may_come_from_the_table_of_units(classes):
    units = pd.DataFrame({"Tag": list("ABCDE"), "area": list("xyxyz"), "end": 20})
    logs, _ = classes(ORDERS, "Area", units=units, units_columns={"unit": "Tag"})
    assert contents(logs) == {"x": (["A", "C"], 3), "y": (["B", "D"], 1)}
    assert logs["y"].exposure == 40
    assert "no record of its units, 'E'" in str(logs["z"])


def test_a_column_that_divides_records_says_so(classes):
    text = "asset,part,days,event\nA,seal,3,CM\nA,motor,5,CM\nB,seal,4,CM\nB,motor,6,CM\nB,,7,CM\n"
    logs, (note,) = classes(text, "part")
    assert contents(logs) == {"motor": (["A", "B"], 2), "seal": (["A", "B"], 2)}
    assert "divides the records" in note
    assert "1 row" in str(logs["(no class)"])


def test_it_goes_with_where_and_with_units_named_by_two_columns(classes):
    assert list(classes(ORDERS, where={"kind": ["fan"]})[0]) == ["fan"]
    assert contents(classes(ORDERS, "asset")[0])["C"] == (["C"], 2)
    text = "line,no,days,event\nN,1,3,CM\nS,1,4,CM\nS,2,5,CM\n"
    logs, _ = classes(text, "line", unit=["line", "no"])
    assert contents(logs) == {"N": (["N/1"], 1), "S": (["S/1", "S/2"], 2)}
    with pytest.raises(bpm.InputError, match=r"no column 'type'.*'kind'"):
        classes(ORDERS, "type")


def test_the_trucks_divide_as_their_source_says(real_log_path):
    orders, vehicles = (real_log_path(f"city_{name}.csv") for name in ("work_orders", "vehicles"))
    failures = ["wear", "road call", "warranty", "rework"]
    options = {"units": vehicles, "event": "job", "ignore": "other", "cm": failures}
    logs, _ = read_classes(orders, "class", options)
    counts = {name: (log.n_units, log.n_cm, log.n_pm) for name, log in logs.items()}
    assert counts == {"fire": (75, 5123, 528), "refuse": (79, 10535, 1716)}
    alone = bpm.read_log(orders, where={"class": "fire"}, **options)
    assert logs["fire"].fingerprint == alone.fingerprint
