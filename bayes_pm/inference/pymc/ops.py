"""The Numba kernels as PyTensor operations."""

from collections.abc import Callable, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented, grad_undefined
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayes_pm.process.compiled.jit import Kernel, source_digest
from bayes_pm.process.compiled.quantiles import look_up_all
from bayes_pm.process.kernels.likelihood import sum_terms, total_and_gradient
from bayes_pm.process.kernels.tape import (
    TIME_TO_ACCUMULATE,
    WIDTH,
    blank_tape,
    evaluate_states,
    replay_all,
)

_POOL = 3  # position among the inputs: history, actions, units, pool, values[, weights]


class _KernelOp(Op):
    """An Op whose one implementation serves as plain Python and as Numba source."""

    __props__ = ()
    kernels: tuple[Kernel, ...]
    output_ranks: tuple[int, ...]
    implement: Callable[..., Callable[..., Any]]

    def __init__(self, called: Sequence[object] = ()) -> None:
        # The tables hold these by key. Unpickled with the graph, they compile in any process.
        self.called = tuple(called)

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * rank) for rank in self.output_ranks]
        given = [pt.as_tensor_variable(value) for value in inputs]
        doubles = [pt.cast(x, "float64") if x.dtype == "float32" else x for x in given]
        return Apply(self, doubles, outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        results = self.implement(*self.kernels)(*inputs)
        for cell, value in zip(outputs, results if len(outputs) > 1 else [results], strict=True):
            cell[0] = value

    def _only(
        self, position: int, gradient: Any, inputs: Any, others: Sequence[Any] = ()
    ) -> list[Any]:
        if any(not isinstance(other.type, DisconnectedType) for other in others):
            gradient = grad_not_implemented(self, position, inputs[position], "second derivative")
        return [
            gradient if k == position else grad_undefined(self, k, x) for k, x in enumerate(inputs)
        ]


@register_funcify_default_op_cache_key(_KernelOp)
def _numba_form(op: _KernelOp, node: Any = None, **_: Any) -> tuple[Any, int]:
    # PyTensor's cache key ignores source code, so an upgrade would load a stale kernel.
    digest = source_digest(Path(__file__))
    return numba_njit(op.implement(*(k.external for k in op.kernels))), int(digest, 16)


class Quantiles(_KernelOp):
    """(tables, normal scores) -> values and their slopes."""

    kernels = (look_up_all,)
    output_ranks = (1, 1)

    @staticmethod
    def implement(look_up: Any) -> Any:
        def quantiles(tables: Any, scores: Any) -> Any:
            values, slopes = np.empty(len(scores)), np.empty(len(scores))
            look_up(np.ascontiguousarray(tables), np.ascontiguousarray(scores), values, slopes)
            return values, slopes

        return quantiles

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return self._only(1, cotangents[0] * outputs[1], inputs, cotangents[1:])


class Total(_KernelOp):
    """The weighted sum of the log-likelihood terms, and its gradient by the pool."""

    kernels = (total_and_gradient,)
    output_ranks = (0, 1)

    @staticmethod
    def implement(total_and_gradient: Any) -> Any:
        def total(
            history: Any, actions: Any, units: Any, pool: Any, values: Any, weights: Any
        ) -> Any:
            gradient = np.zeros(len(pool))
            value = total_and_gradient(
                np.ascontiguousarray(history),
                np.ascontiguousarray(actions),
                np.ascontiguousarray(units),
                np.ascontiguousarray(pool),
                np.ascontiguousarray(values),
                np.ascontiguousarray(weights),
                gradient,
                *blank_tape(len(history), actions, units),
            )
            return np.array(value), gradient

        return total

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return self._only(_POOL, cotangents[0] * outputs[1], inputs, cotangents[1:])


class Pointwise(_KernelOp):
    """The log-likelihood term of each interval."""

    kernels = (sum_terms,)
    output_ranks = (1,)

    @staticmethod
    def implement(sum_terms: Any) -> Any:
        def terms(history: Any, actions: Any, units: Any, pool: Any, values: Any) -> Any:
            if len(values) != len(history):
                raise ValueError("The observed values must be one for each interval of the log.")
            result = np.zeros((1, len(history)))
            sum_terms(
                np.ascontiguousarray(history),
                np.ascontiguousarray(actions),
                np.ascontiguousarray(units),
                np.ascontiguousarray(pool).reshape(1, len(pool)),
                np.ascontiguousarray(values),
                np.arange(len(history)),
                result,
                *blank_tape(len(history), actions, units),
            )
            return result[0]

        return terms

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return self._only(_POOL, Total(self.called)(*inputs, cotangents[0])[1], inputs)


class TimesToAccumulate(_KernelOp):
    """How long each interval's cumulative intensity takes to reach an amount."""

    kernels = (replay_all, evaluate_states)
    output_ranks = (1,)

    @staticmethod
    def implement(replay_all: Any, evaluate_states: Any) -> Any:
        def times(history: Any, actions: Any, units: Any, pool: Any, amounts: Any) -> Any:
            (tape, pieces), result = (
                blank_tape(len(history), actions, units),
                np.empty(len(history)),
            )
            replay_all(
                np.ascontiguousarray(history),
                np.ascontiguousarray(actions),
                np.ascontiguousarray(units),
                np.ascontiguousarray(pool),
                np.ascontiguousarray(history[:, WIDTH]),
                tape,
                pieces,
                tape[:0],
            )
            rows, amounts = np.arange(len(history)), np.ascontiguousarray(amounts)
            evaluate_states(
                TIME_TO_ACCUMULATE,
                np.ascontiguousarray(units),
                np.ascontiguousarray(pool),
                tape,
                rows,
                amounts,
                result,
            )
            return result

        return times


PYTENSOR = SimpleNamespace(
    array=pt.as_tensor_variable,
    exp=pt.exp,
    expm1=pt.expm1,
    log=pt.log,
    sqrt=pt.sqrt,
    clip=pt.clip,
    gammaln=pt.gammaln,
    ndtr=lambda x: pt.erfc(-x / np.sqrt(2)) / 2,
    ndtri=lambda p: -np.sqrt(2) * pt.erfcinv(2 * p),
    quantile=lambda table, scores: Quantiles()(pt.atleast_2d(table), scores)[0],
)
