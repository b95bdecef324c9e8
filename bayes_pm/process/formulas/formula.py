"""A formula as plain data, which NumPy can evaluate and which can be compiled."""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_pm.arrays import Floats
from bayes_pm.process.formulas.derivatives import in_order
from bayes_pm.process.formulas.expression import Expression, numeric
from bayes_pm.process.formulas.llvm_ir import Routine, Step
from bayes_pm.process.formulas.machine_code import LEAST_KEY, compile_once


def routine(outputs: Sequence[Expression], lanes: int = 1) -> Routine:
    """List the steps that compute some outputs, for ``lanes`` rows of inputs at a time."""
    parts = in_order(outputs)
    places = {part.key: place for place, part in enumerate(parts)}
    steps = (Step(x.operation, tuple(places[y.key] for y in x.operands), x.value) for x in parts)
    return Routine(tuple(steps), tuple(places[output.key] for output in outputs), lanes)


class Formula:
    """Numbered routines, each of which computes some outputs from numbered inputs.

    It holds none of the Python that it was traced from, so it can be sent to any worker.
    """

    def __init__(self, routines: Sequence[Routine]) -> None:
        self.routines = tuple(routines)
        self.digest = hashlib.sha256(repr(self.routines).encode()).hexdigest()

    @cached_property
    def key(self) -> int:
        """The number by which kernels call it. Asking for it compiles the formula."""
        key = LEAST_KEY + int(self.digest[:15], 16)
        compile_once(key, self.routines)
        return key

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "key" in state:  # tables that hold the key may have come along
            compile_once(self.key, self.routines)

    def reads(self, number: int, position: int) -> bool:
        """Whether a routine uses one of its inputs."""
        return Step("input", (), position) in self.routines[number].steps

    def evaluate(self, number: int, inputs: Sequence[ArrayLike]) -> list[Floats]:
        """Return a routine's outputs for arrays of inputs, which broadcast."""
        arrays = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in inputs))
        values: list[Any] = []
        with np.errstate(all="ignore"):
            for operation, operands, value in self.routines[number].steps:
                if operands:
                    values.append(numeric(operation)(*(values[k] for k in operands)))
                else:
                    values.append(arrays[int(value)] if operation == "input" else np.float64(value))
        return [np.broadcast_to(values[k], arrays[0].shape) for k in self.routines[number].outputs]
