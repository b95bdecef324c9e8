import json

import numpy as np
import pytest

from tests.frozen import cases

RECORDED = json.loads(cases.RECORD.read_text())


def beside_the_record(part):
    prefix = f"{part.__name__}: "
    recorded = {n.removeprefix(prefix): x for n, x in RECORDED.items() if n.startswith(prefix)}
    found = cases.measured(part)
    assert found.keys() == recorded.keys()
    return [(name, found[name], recorded[name]) for name in recorded]


@pytest.mark.parametrize("part", [cases.likelihoods, cases.paths, cases.costs])
def test_numbers_are_as_recorded(part):
    for name, found, recorded in beside_the_record(part):
        np.testing.assert_allclose(found, recorded, rtol=1e-8, atol=1e-10, err_msg=name)


def test_decisions_are_as_recorded():
    # Cost is flat near its least, so a search by simulation pins the interval less than the cost.
    for name, found, recorded in beside_the_record(cases.decisions):
        assert found[0] == pytest.approx(recorded[0], rel=0.1), name
        assert found[1] == pytest.approx(recorded[1], rel=0.01), name
