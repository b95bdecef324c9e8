"""Numba compilation with a disk cache that cannot go stale."""

import hashlib
import re
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import add_symbol
from numba.core import cgutils
from numba.extending import intrinsic


def source_digest(*sources: bytes) -> str:
    """Return a short hexadecimal digest of these sources and of this module's."""
    return hashlib.sha256(b"".join([Path(__file__).read_bytes(), *sources])).hexdigest()[:12]


def _imported(module: str) -> set[str]:
    """Return a module of this folder and all those of the folder that it draws on."""
    source = (Path(__file__).parent / f"{module}.py").read_text(encoding="utf-8")
    direct = re.findall(r"^from bayes_pm\.process\.(\w+) import", source, re.MULTILINE)
    return {module}.union(*map(_imported, direct))


@cache
def module_digest(module: str) -> str:
    """Digest all of a module's kernel source: Numba notices changes only in a function's file."""
    names = sorted(_imported(module.rpartition(".")[2]))
    return source_digest(*((Path(__file__).parent / f"{n}.py").read_bytes() for n in names))


# Kernels never allocate, so reference counting would only slow their inner loops.
_OPTIONS = {"error_model": "numpy", "nogil": True, "_nrt": False}
_INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}

inlined = numba.njit(forceinline=True, **_INTERNAL)
subroutine = numba.njit(**_INTERNAL)


def reads(dimensions: int, dtype: Any = numba.float64) -> Any:
    """Return the Numba type of a contiguous array that a kernel only reads."""
    return numba.types.Array(dtype, dimensions, "C", readonly=True)


def writes(dimensions: int, dtype: Any = numba.float64) -> Any:
    """Return the Numba type of a contiguous array that a kernel fills."""
    return numba.types.Array(dtype, dimensions, "C")


def array_view(context: Any, builder: Any, kind: Any, data: Any, shape: Any, strides: Any) -> Any:
    """Generate an array of Numba type ``kind`` over memory that it does not own."""
    array, size = context.make_array(kind)(context, builder), kind.dtype.bitwidth // 8
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()


@intrinsic(prefer_literal=True)
def on_stack(_: Any, rows: Any, columns: Any) -> Any:
    """Reserve a matrix of constant size, which lasts until the calling function returns."""

    def generate(context: Any, builder: Any, signature: Any, shape: Any) -> Any:
        number, width = context.get_value_type(numba.float64), columns.literal_value
        data = cgutils.alloca_once(builder, number, size=rows.literal_value * width)
        strides = [context.get_constant(numba.intp, stride) for stride in (8 * width, 8)]
        return array_view(context, builder, writes(2), data, shape, strides)

    return writes(2)(rows, columns), generate


def _address(compiled: Any) -> int:
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def call_compiled(
    context: Any, builder: Any, compiled: Any, arguments: list[Any], symbol: str | None = None
) -> tuple[Any, Any]:
    """Generate a call to one overload of a Numba function; return its status and its result.

    Code that is cached must call by a ``symbol``, since an address holds for one process only.
    """
    types = compiled.signature.return_type, compiled.signature.args
    kind = context.call_conv.get_function_type(*types)
    if symbol is None:
        address = context.get_constant(numba.uintp, _address(compiled))
        function = builder.inttoptr(address, kind.as_pointer())
    else:
        function = cgutils.get_or_insert_function(builder.module, kind, symbol)
    return context.call_conv.call_function(builder, function, *types, arguments)


class Kernel:
    """A function compiled on first use for exactly one signature.

    With one signature, processes that fill the cache at the same moment write the same entry.
    """

    def __init__(self, function: Callable[..., Any], signature: tuple[Any, ...]) -> None:
        self.digest = module_digest(function.__module__)
        function.__qualname__ += f"_{self.digest}"
        self._function = function
        self._signature = signature

    @cached_property
    def compiled(self) -> Any:
        """The Numba dispatcher."""
        try:
            return numba.njit(self._signature, cache=True, **_OPTIONS)(self._function)
        except (RuntimeError, OSError):  # nowhere to keep a cache
            return numba.njit(self._signature, **_OPTIONS)(self._function)

    @cached_property
    def external(self) -> Any:
        """A stand-in for other compiled code to call, by a symbol that is resolved on loading.

        Calling `compiled` would copy the kernel into each caller and optimise it again.
        """
        compiled = self.compiled.overloads[self._signature]
        signature, symbol = compiled.signature, f"bayes_pm_{self._function.__qualname__}"
        add_symbol(symbol, _address(compiled))

        def generate(context: Any, builder: Any, given: Any, packed: Any) -> Any:
            values = cgutils.unpack_tuple(builder, packed[0])
            casts = zip(values, given.args[0], signature.args, strict=True)
            arguments = [context.cast(builder, *cast) for cast in casts]
            return call_compiled(context, builder, compiled, arguments, symbol)[1]

        call = intrinsic(lambda _, arguments: (signature.return_type(arguments), generate))
        return numba.njit(**_INTERNAL)(lambda *arguments: call(arguments))

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)


def kernel(*signature: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a function that Python calls, with the types of its arguments."""
    return lambda function: Kernel(function, signature)
