"""Hand a PyMC model's log density to nutpie.

`nutpie.compile_pymc_model` does the same, but spends seconds in every process on two wrappers
that it cannot cache. Here PyTensor's cached function is called by address from a very small one.
That relies on a class of nutpie's that may change, and if it has, on the slower `from_pyfunc`.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
from numba.extending import intrinsic
from nutpie.sample import CompiledModel
from pytensor.graph import rewrite_graph

from bayes_pm.arrays import Floats
from bayes_pm.process.compiled.jit import array_view, call_compiled, writes

_SIZE, _NUMBERS = numba.uint64, numba.types.CPointer(numba.float64)
_PLACES = numba.types.CPointer(numba.intp)
_REJECTED = 1  # nutpie takes any positive status for a divergence


def _places(arrays: list[Any]) -> Any:
    """List each array's address, shape and strides, for `_array_at` to read."""
    return np.array([n for a in arrays for n in (a.ctypes.data, *a.shape, *a.strides)], np.intp)


def _array_at(context: Any, builder: Any, kind: Any, numbers: Any) -> Any:
    """Generate a view of an array of Numba type ``kind``, from the next of ``numbers``."""
    data = builder.inttoptr(next(numbers), context.get_data_type(kind.dtype).as_pointer())
    shape, strides = ([next(numbers) for _ in range(kind.ndim)] for _ in range(2))
    return array_view(context, builder, kind, data, shape, strides)


def _density_entry(compiled: Any) -> Any:
    """Wrap a compiled ``(position, *data) -> (density, gradient)`` as the C function of nutpie."""
    signature = compiled.signature
    starred = isinstance(signature.args[0], numba.types.StarArgTuple)
    kinds = (signature.args[0].types if starred else signature.args)[1:]

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        position, places = given
        numbers = (
            builder.load(builder.gep(places, [context.get_constant(numba.intp, k)]))
            for k in range(sum(1 + 2 * kind.ndim for kind in kinds))
        )
        data = [_array_at(context, builder, kind, numbers) for kind in kinds]
        arguments = [position, *data]
        if starred:
            arguments = [context.make_tuple(builder, signature.args[0], arguments)]
        status, result = call_compiled(context, builder, compiled, arguments)
        with builder.if_then(status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    call = intrinsic(
        lambda _, position, places: (signature.return_type(position, places), generate)
    )

    def entry(size: int, position: Any, gradient: Any, density: Any, places: Any) -> int:
        try:
            value, slopes = call(numba.carray(position, size), places)
        except Exception:
            return _REJECTED
        density[0] = value[()]
        check = 0.0 * density[0]  # NaN unless every number is finite
        for k in range(size):
            gradient[k] = slopes[k]
            check += 0.0 * slopes[k]
        return 0 if check == 0.0 else _REJECTED

    return numba.cfunc(numba.int64(_SIZE, _NUMBERS, _NUMBERS, _NUMBERS, _PLACES))(entry)


@cache
def _copy_entry() -> Any:
    """Return the C function with which nutpie records a draw: the position, as it is."""

    def entry(size: int, _: int, position: Any, draw: Any, places: Any) -> int:
        for k in range(size):
            draw[k] = position[k]
        return 0

    return numba.cfunc(numba.int64(_SIZE, _SIZE, _NUMBERS, _NUMBERS, _PLACES))(entry)


class Density:
    """The compiled log density of a PyMC model with one free vector, and data that may change.

    Parameters
    ----------
    model : pymc.Model
    data : mapping of str to shared variable
    """

    def __init__(self, model: pm.Model, data: Mapping[str, Any]) -> None:
        (position,) = model.value_vars
        self._name, (self.size,) = position.name, position.type.shape
        rewrites = ["canonicalize", "stabilize", "local_remove_check_parameter"]
        density = rewrite_graph(model.logp(), include=rewrites)
        outputs = [density, pytensor.grad(density, position)]
        self._function = pytensor.function([position], outputs, mode="NUMBA")
        names = {variable: name for name, variable in data.items()}
        self._inputs = {names[x]: x.type for x in self._function.get_shared()}
        kinds = tuple(
            writes(x.ndim, numba.from_dtype(np.dtype(x.dtype)))
            for x in (position, *self._inputs.values())
        )
        jitted = self._function.vm.jit_fn
        # PyTensor wraps what it caches in a function of `*args`.
        starred = inspect.getfullargspec(jitted.py_func).varargs
        signature = (numba.types.StarArgTuple(kinds),) if starred else kinds
        jitted.compile(signature)
        self._entry = _density_entry(jitted.overloads[signature])

    def with_data(
        self, data: Mapping[str, Any], initial_point: Callable[[int], Floats]
    ) -> CompiledModel:
        """Return what `nutpie.sample` takes. ``initial_point`` is given each chain's seed."""
        arrays = {
            name: np.asarray(kind.filter(data[name]), order="C")
            for name, kind in self._inputs.items()
        }
        try:
            return self._by_address(arrays, initial_point)
        except (ImportError, TypeError):
            return self._through_python(arrays, initial_point)

    def _through_python(
        self, arrays: dict[str, Any], initial_point: Callable[[int], Floats]
    ) -> CompiledModel:
        from nutpie.compiled_pyfunc import from_pyfunc

        def density(position: Floats) -> tuple[float, Floats]:
            value, gradient = self._function.vm.jit_fn(position, *arrays.values())
            return float(value), gradient

        return from_pyfunc(
            self.size,
            lambda: density,
            lambda *seeds: lambda position: {self._name: position.copy()},
            [np.dtype("float64")],
            [(self.size,)],
            [self._name],
            make_initial_point_fn=initial_point,
        )

    def _by_address(
        self, arrays: dict[str, Any], initial_point: Callable[[int], Floats]
    ) -> CompiledModel:
        from nutpie.compile_pymc import CompiledPyMCModel

        return CompiledPyMCModel(
            compiled_logp_func=self._entry,
            compiled_expand_func=_copy_entry(),
            initial_point_func=initial_point,
            shared_data=arrays,  # which keeps them alive
            shared_var_keys={},
            user_data=_places(list(arrays.values())),
            n_expanded=self.size,
            shape_info=([self._name], [slice(0, self.size)], [(self.size,)]),
            logp_func=self._function,
            expand_func=None,
            dims={},
            _n_dim=self.size,
            _shapes={self._name: (self.size,)},
            _coords={},
        )
