"""Formulas as machine code, which the cached kernels find by a key.

A key is a digest of the formula, so it means the same in every process and may go into a table,
a graph or a pickle. The address behind it never leaves this module.
"""

import re
import struct
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic
from scipy.special import cython_special

from bayes_pm.errors import InputError
from bayes_pm.process.compiled.jit import inlined
from bayes_pm.process.formulas.expression import OPERATIONS

LEAST_KEY = 2**61  # the codes of the kernel's own baselines and effects lie below it
_PLACES = 2**14
_SYMBOL = "bayes_pm_formulas"
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "<", "less_equal": "<=", "equal": "=="}
_NUMBER, _WHOLE = ir.DoubleType(), ir.IntType(64)
_ROUTINE = ir.FunctionType(ir.VoidType(), [_NUMBER.as_pointer()] * 2)  # (inputs, outputs)

# Rows of (key, address), each at its key's place or the next free one. Routine k has key + k.
_addresses = np.zeros((_PLACES, 2), dtype=np.int64)
binding.add_symbol(_SYMBOL, _addresses.ctypes.data)
_engines: dict[int, Any] = {}  # which keep the machine code alive
_compiling = threading.Lock()


class Step(NamedTuple):
    operation: str
    operands: tuple[int, ...]  # earlier steps
    value: float


class Routine(NamedTuple):
    steps: tuple[Step, ...]
    outputs: tuple[int, ...]


def _special_function(builder: ir.IRBuilder, name: str, count: int) -> Any:
    """Return SciPy's own compiled version of a special function of real numbers."""
    wanted = f'"double ({"double, " * count}int __pyx_skip_dispatch)"'
    for symbol, capsule in cython_special.__pyx_capi__.items():
        if re.fullmatch(rf"(__pyx_fuse_[\d_]+)?{name}", symbol) and wanted in repr(capsule):
            address = get_cython_function_address(cython_special.__name__, symbol)
            kind = ir.FunctionType(_NUMBER, [_NUMBER] * count + [ir.IntType(32)])
            return builder.inttoptr(_WHOLE(address), kind.as_pointer())
    raise InputError(f"scipy.special.{name} has no compiled form. Write it in other terms.")


def _emit(builder: ir.IRBuilder, step: Step, operands: list[Any]) -> Any:
    operation, zero = step.operation, _NUMBER(0.0)
    if operation == "constant":
        bits = struct.unpack("q", struct.pack("d", step.value))[0]
        return builder.bitcast(_WHOLE(bits), _NUMBER)
    if operation == "input":
        return builder.load(builder.gep(builder.function.args[0], [_WHOLE(int(step.value))]))
    if operation in _ARITHMETIC:
        return getattr(builder, _ARITHMETIC[operation])(*operands)
    if operation in _COMPARISONS:
        return builder.uitofp(builder.fcmp_ordered(_COMPARISONS[operation], *operands), _NUMBER)
    if operation == "select":
        return builder.select(builder.fcmp_unordered("!=", operands[0], zero), *operands[1:])
    if operation == "times":
        is_zero = builder.fcmp_ordered("==", operands[0], zero)
        return builder.select(is_zero, zero, builder.fmul(*operands))
    if operation in OPERATIONS:
        name, kind = operation.replace("arc", "a"), ir.FunctionType(_NUMBER, [_NUMBER])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)
    function = _special_function(builder, operation, len(operands))
    return builder.call(function, [*operands, ir.IntType(32)(0)])


def _module(routines: Sequence[Routine]) -> Any:
    module = ir.Module()
    for number, routine in enumerate(routines):
        function = ir.Function(module, _ROUTINE, f"routine_{number}")
        builder, values = ir.IRBuilder(function.append_basic_block()), list[Any]()
        for step in routine.steps:
            values.append(_emit(builder, step, [values[k] for k in step.operands]))
        for position, output in enumerate(routine.outputs):
            builder.store(values[output], builder.gep(function.args[1], [_WHOLE(position)]))
        builder.ret_void()
    return module


def compile_once(key: int, routines: Sequence[Routine]) -> None:
    """Make the routines callable from kernels in this process."""
    with _compiling:
        if key in _engines:
            return
        if np.count_nonzero(_addresses[:, 0]) > _PLACES // 2:
            raise InputError(
                "Too many different formulas have been compiled in this process. Make the number "
                "that differs between them a Parameter, and fix it with Model(priors=...)."
            )
        numba.core.registry.cpu_target.target_context.refresh()  # starts LLVM, with C's functions
        with numba.core.compiler_lock.global_compiler_lock:  # LLVM is not safe for threads
            machine = binding.Target.from_default_triple().create_target_machine(jit=True)
            engine = binding.create_mcjit_compiler(
                binding.parse_assembly(str(_module(routines))), machine
            )
            engine.finalize_object()
            addresses = [engine.get_function_address(f"routine_{k}") for k in range(len(routines))]
        for number, address in enumerate(addresses):
            place = (key + number) % _PLACES
            while _addresses[place, 0]:
                place = (place + 1) % _PLACES
            _addresses[place, 1] = address
            _addresses[place, 0] = key + number
        _engines[key] = engine


@intrinsic
def _table(_: Any) -> Any:
    def generate(context: Any, builder: Any, *_: Any) -> Any:
        return context.get_c_value(builder, _WHOLE, _SYMBOL)

    return numba.types.CPointer(numba.int64)(), generate


@inlined
def address_of(key: int) -> int:
    """Return where a routine lies in this process, or 0."""
    table, place = _table(), key & (_PLACES - 1)
    while table[2 * place] != key and table[2 * place] != 0:
        place = (place + 1) & (_PLACES - 1)
    return table[2 * place + 1]


@intrinsic(prefer_literal=True)
def run(_: Any, address: Any, inputs: Any, count: Any) -> Any:
    """Call a routine on a tuple of floats for its ``count`` outputs; NaN if there is none."""
    result = numba.types.UniTuple(numba.float64, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        arguments = cgutils.alloca_once_value(builder, given[1])
        outputs = cgutils.alloca_once(builder, context.get_value_type(result))
        with builder.if_else(cgutils.is_null(builder, given[0]), likely=False) as (absent, present):
            with absent:
                builder.store(cgutils.pack_array(builder, [_NUMBER(np.nan)] * len(result)), outputs)
            with present:
                pointers = [builder.bitcast(x, _NUMBER.as_pointer()) for x in (arguments, outputs)]
                builder.call(builder.inttoptr(given[0], _ROUTINE.as_pointer()), pointers)
        return builder.load(outputs)

    return result(numba.int64, inputs, count), generate
