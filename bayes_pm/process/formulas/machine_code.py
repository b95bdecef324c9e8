"""Formulas as machine code, which the cached kernels find by a key.

A key is a digest of the formula, so it means the same in every process and may go into a table,
a graph or a pickle. The address behind it never leaves this module.
"""

import threading
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from bayes_pm.errors import InputError
from bayes_pm.process.compiled.jit import inlined
from bayes_pm.process.formulas.llvm_ir import NUMBER, ROUTINE, WHOLE, Routine, module_text

LEAST_KEY = 2**61  # the codes of the kernel's own baselines and effects lie below it
_PLACES = 2**14
_SYMBOL = "bayes_pm_formulas"

# Rows of (key, address), each at its key's place or the next free one. Routine k has key + k.
_addresses = np.zeros((_PLACES, 2), dtype=np.int64)
binding.add_symbol(_SYMBOL, _addresses.ctypes.data)
_engines: dict[int, Any] = {}  # which keep the machine code alive
_compiling = threading.RLock()


def register(key: int, address: int) -> None:
    """Let kernels find some machine code by a key."""
    with _compiling:
        place = key % _PLACES
        while _addresses[place, 0] not in (0, key):
            place = (place + 1) % _PLACES
        _addresses[place, 1] = address
        _addresses[place, 0] = key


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
            machine = binding.Target.from_default_triple().create_target_machine(
                binding.get_host_cpu_name(), get_host_cpu_features(), jit=True
            )
            engine = binding.create_mcjit_compiler(
                binding.parse_assembly(module_text(routines)), machine
            )
            engine.finalize_object()
            addresses = [engine.get_function_address(f"routine_{k}") for k in range(len(routines))]
        for number, address in enumerate(addresses):
            register(key + number, address)
        _engines[key] = engine


@intrinsic
def _table(_: Any) -> Any:
    def generate(context: Any, builder: Any, *_: Any) -> Any:
        return context.get_c_value(builder, WHOLE, _SYMBOL)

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
                builder.store(cgutils.pack_array(builder, [NUMBER(np.nan)] * len(result)), outputs)
            with present:
                pointers = [builder.bitcast(x, NUMBER.as_pointer()) for x in (arguments, outputs)]
                builder.call(builder.inttoptr(given[0], ROUTINE.as_pointer()), pointers)
        return builder.load(outputs)

    return result(numba.int64, inputs, count), generate


@intrinsic
def run_lanes(_: Any, address: Any, inputs: Any, outputs: Any) -> Any:
    """Call a routine that is there on a matrix with a row for each input, to fill another."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        matrices = zip(signature.args[1:], given[1:], strict=True)
        pointers = [context.make_array(kind)(context, builder, x).data for kind, x in matrices]
        builder.call(builder.inttoptr(given[0], ROUTINE.as_pointer()), pointers)

    return numba.none(numba.int64, inputs, outputs), generate
