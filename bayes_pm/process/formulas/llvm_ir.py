"""Routines written out for LLVM, to take one row of inputs or several side by side."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import get_cython_function_address
from scipy.special import cython_special

from bayes_pm.errors import InputError
from bayes_pm.process.compiled.elementary import exp_in_place, log_in_place
from bayes_pm.process.formulas.expression import OPERATIONS

NUMBER, WHOLE = ir.DoubleType(), ir.IntType(64)
ROUTINE = ir.FunctionType(ir.VoidType(), [NUMBER.as_pointer()] * 2)  # (inputs, outputs)
_IN_PLACE = ir.FunctionType(ir.VoidType(), [NUMBER.as_pointer(), WHOLE])
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "<", "less_equal": "<=", "equal": "=="}
_IN_BULK = {"exp": exp_in_place, "log": log_in_place}


class Step(NamedTuple):
    operation: str
    operands: tuple[int, ...]  # earlier steps
    value: float


class Routine(NamedTuple):
    steps: tuple[Step, ...]
    outputs: tuple[int, ...]
    lanes: int  # how many values each input and output holds


def _special_function(builder: ir.IRBuilder, name: str, count: int) -> Any:
    """Return SciPy's own compiled version of a special function of real numbers."""
    wanted = f'"double ({"double, " * count}int __pyx_skip_dispatch)"'
    for symbol, capsule in cython_special.__pyx_capi__.items():
        if re.fullmatch(rf"(__pyx_fuse_[\d_]+)?{name}", symbol) and wanted in repr(capsule):
            address = get_cython_function_address(cython_special.__name__, symbol)
            kind = ir.FunctionType(NUMBER, [NUMBER] * count + [ir.IntType(32)])
            return builder.inttoptr(WHOLE(address), kind.as_pointer())
    raise InputError(f"scipy.special.{name} has no compiled form. Write it in other terms.")


class _Writer:
    """Writes one routine, in which every value is a vector with an entry for each lane."""

    def __init__(self, function: ir.Function, lanes: int) -> None:
        self.function, self.lanes, self.kind = function, lanes, ir.VectorType(NUMBER, lanes)
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.scratch = self.builder.alloca(NUMBER, lanes)

    def place(self, start: Any, position: int) -> Any:
        cell = self.builder.gep(start, [WHOLE(position * self.lanes)])
        return self.builder.bitcast(cell, self.kind.as_pointer())

    def constant(self, value: float) -> Any:
        bits = ir.VectorType(WHOLE, self.lanes)(
            [int(np.float64(value).view(np.int64))] * self.lanes
        )
        return self.builder.bitcast(bits, self.kind)

    def in_bulk(self, operation: str, operand: Any) -> Any:
        builder, address = self.builder, WHOLE(_IN_BULK[operation].for_c.address)
        builder.store(operand, self.place(self.scratch, 0), align=8)
        builder.call(
            builder.inttoptr(address, _IN_PLACE.as_pointer()), [self.scratch, WHOLE(self.lanes)]
        )
        return builder.load(self.place(self.scratch, 0), align=8)

    def lane_by_lane(self, operation: str, operands: list[Any]) -> Any:
        builder, result = self.builder, self.constant(0.0)
        if operation in OPERATIONS:  # then the C library has it
            name, kind = operation.replace("arc", "a"), ir.FunctionType(NUMBER, [NUMBER])
            function, flags = cgutils.get_or_insert_function(builder.module, kind, name), []
        else:
            function = _special_function(builder, operation, len(operands))
            flags = [ir.IntType(32)(0)]
        for lane in map(WHOLE, range(self.lanes)):
            numbers = [builder.extract_element(operand, lane) for operand in operands]
            result = builder.insert_element(result, builder.call(function, numbers + flags), lane)
        return result

    def write(self, step: Step, operands: list[Any]) -> Any:
        builder, operation, zero = self.builder, step.operation, self.constant(0.0)
        if operation == "constant":
            return self.constant(step.value)
        if operation == "input":
            return builder.load(self.place(self.function.args[0], int(step.value)), align=8)
        if operation in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[operation])(*operands)
        if operation in _COMPARISONS:
            holds = builder.fcmp_ordered(_COMPARISONS[operation], *operands)
            return builder.select(holds, self.constant(1.0), zero)
        if operation == "select":
            return builder.select(builder.fcmp_unordered("!=", operands[0], zero), *operands[1:])
        if operation == "times":
            is_zero = builder.fcmp_ordered("==", operands[0], zero)
            return builder.select(is_zero, zero, builder.fmul(*operands))
        if operation in _IN_BULK and self.lanes > 1:
            return self.in_bulk(operation, operands[0])
        return self.lane_by_lane(operation, operands)


def module_text(routines: Sequence[Routine]) -> str:
    """Return a module with a function ``routine_<number>`` for each routine."""
    module = ir.Module()
    for number, routine in enumerate(routines):
        writer = _Writer(ir.Function(module, ROUTINE, f"routine_{number}"), routine.lanes)
        values: list[Any] = []
        for step in routine.steps:
            values.append(writer.write(step, [values[k] for k in step.operands]))
        for position, output in enumerate(routine.outputs):
            place = writer.place(writer.function.args[1], position)
            writer.builder.store(values[output], place, align=8)
        writer.builder.ret_void()
    return str(module)
