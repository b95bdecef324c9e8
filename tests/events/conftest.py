import ast
import re
import warnings

import pandas as pd
import pytest

import bayes_pm as bpm


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write(content, name="log.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(save):
    """Read text or bytes as the file log.csv."""
    return lambda content, **options: bpm.read_log(save(content), **options)


@pytest.fixture(scope="session")
def counts():
    """Return a log's units, CM, PM and exposure."""
    return lambda log: (log.n_units, log.n_cm, log.n_pm, pytest.approx(log.exposure))


@pytest.fixture
def doubted(save):
    """Read text or a source that must raise one doubt. Return the log and the doubt."""

    def read(source, match, **options):
        with pytest.warns(bpm.BayesPMWarning, match=match) as caught:
            log = bpm.read_log(save(source) if isinstance(source, str) else source, **options)
        assert log.account.doubts == (str(caught[0].message),)
        return log, log.account.doubts[0]

    return read


@pytest.fixture
def follow(save):
    """Read again with the options of one sentence of a message, which must end every doubt."""

    def read(source, message, sentence, **options):
        remedy = message[message.index(sentence) :].split(". ")[0]
        offered = re.findall(r"(\w+)=(\{.*?\}|\[.*?\]|'.*?'|True|False)", remedy)
        options |= {name: ast.literal_eval(value) for name, value in offered}
        assert offered
        with warnings.catch_warnings(action="error"):
            return bpm.read_log(save(source) if isinstance(source, str) else source, **options)

    return read


@pytest.fixture(scope="session")
def rows():
    """Return a log's events as tuples of unit, time and event."""
    return lambda log: list(log.to_frame().itertuples(index=False, name=None))


@pytest.fixture(scope="session")
def assert_same():
    """Check that two logs differ in nothing but their accounts."""

    def check(log, expected):
        for name in ("events", "units", "covariates", "gaps"):
            pd.testing.assert_frame_equal(
                getattr(log, name), getattr(expected, name), check_column_type=False
            )
        assert (log.pm_types, log.time_unit) == (expected.pm_types, expected.time_unit)
        assert log.fingerprint == expected.fingerprint

    return check
