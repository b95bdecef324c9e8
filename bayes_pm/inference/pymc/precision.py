"""Keep graphs in double precision, whatever PyTensor's ``floatX`` is."""

from collections.abc import Iterator
from contextlib import contextmanager

import pytensor

from bayes_pm.parallel import compiler_lock


@contextmanager
def double_precision() -> Iterator[None]:
    """Build in float64. A rounded time could turn an interval that was censored into a failure."""
    with compiler_lock(), pytensor.config.change_flags(floatX="float64"):
        yield
