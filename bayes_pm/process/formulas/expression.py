"""Numbers that remember how they were computed."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np
from scipy import special


class Untraceable(TypeError):
    """The code does something that a formula cannot hold."""


# What each operation computes. Any other name is that of a function in `scipy.special`.
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("add", "subtract", "multiply", "divide")},
    **{name: getattr(np, name) for name in ("exp", "log", "log1p", "expm1", "sqrt")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tanh", "arctan")},
    "times": lambda a, b: np.where(a == 0, 0.0, a * b),  # nothing times infinity is nothing
    "less": lambda a, b: 1.0 * np.less(a, b),
    "less_equal": lambda a, b: 1.0 * np.less_equal(a, b),
    "equal": lambda a, b: 1.0 * np.equal(a, b),
    "select": lambda condition, a, b: np.where(condition != 0, a, b),
}
# Answers ``if`` while a function is being traced.
branching: ContextVar[Callable[[Expression], bool]] = ContextVar("branching")


def numeric(operation: str) -> Callable[..., Any]:
    return OPERATIONS.get(operation) or getattr(special, operation)


class Expression:
    """A ``"constant"``, an ``"input"`` by its position, or an operation on other expressions.

    Two expressions that are computed alike have the same ``key``.
    """

    def __init__(self, operation: str, *operands: Expression, value: float = 0.0) -> None:
        self.operation, self.operands, self.value = operation, operands, value
        text = f"{operation} {value!r}".encode() + b"".join(x.key for x in operands)
        self.key: bytes = hashlib.blake2b(text, digest_size=16).digest()

    def is_constant(self, value: float | None = None) -> bool:
        return self.operation == "constant" and value in (None, self.value)

    def __bool__(self) -> bool:
        return self.value != 0 if self.is_constant() else branching.get()(self)

    def __float__(self) -> float:
        raise Untraceable(
            "a quantity was turned into a plain number, which loses how it was computed"
        )

    __int__ = __index__ = __round__ = __float__  # type: ignore[assignment]

    def __add__(self, other: Any) -> Expression:
        return apply("add", self, other)

    def __sub__(self, other: Any) -> Expression:
        return apply("subtract", self, other)

    def __rsub__(self, other: Any) -> Expression:
        return apply("subtract", other, self)

    def __mul__(self, other: Any) -> Expression:
        return apply("multiply", self, other)

    def __truediv__(self, other: Any) -> Expression:
        return apply("divide", self, other)

    def __rtruediv__(self, other: Any) -> Expression:
        return apply("divide", other, self)

    def __pow__(self, other: Any) -> Expression:
        return power(self, other)

    def __rpow__(self, other: Any) -> Expression:
        return power(other, self)

    def __neg__(self) -> Expression:
        return -1.0 * self

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return select(self < 0, -self, self)

    def __lt__(self, other: Any) -> Expression:
        return apply("less", self, other)

    def __le__(self, other: Any) -> Expression:
        return apply("less_equal", self, other)

    def __gt__(self, other: Any) -> Expression:
        return apply("less", other, self)

    def __ge__(self, other: Any) -> Expression:
        return apply("less_equal", other, self)

    def __eq__(self, other: Any) -> Expression:  # type: ignore[override]
        return apply("equal", self, other)

    def __ne__(self, other: Any) -> Expression:  # type: ignore[override]
        return ~(self == other)

    def __invert__(self) -> Expression:
        return self == 0

    def __or__(self, other: Any) -> Expression:
        return select(self, 1.0, other)

    __radd__, __rmul__, __and__, __rand__, __ror__ = __add__, __mul__, __mul__, __mul__, __or__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        return function_named(ufunc.__name__)(*inputs)

    def __array_function__(self, function: Any, _: Any, inputs: Any, options: Any) -> Any:
        return function_named(function.__name__)(*inputs, **options)


def lifted(number: Any) -> Expression:
    """Return a plain number as a constant, and an expression as it is."""
    if isinstance(number, Expression):
        return number
    if np.ndim(number) or np.asarray(number).dtype.kind not in "biuf":
        raise Untraceable(f"{number!r} stands where one number belongs")
    return Expression("constant", value=float(number))


def apply(operation: str, *numbers: Any) -> Expression:
    """Return an operation on numbers, in its simplest form."""
    operands = [lifted(number) for number in numbers]
    if all(x.is_constant() for x in operands):
        with np.errstate(all="ignore"):
            return lifted(numeric(operation)(*(np.float64(x.value) for x in operands)))
    simpler = _simplified(operation, *operands)
    return Expression(operation, *operands) if simpler is None else simpler


def _simplified(operation: str, a: Expression, *rest: Expression) -> Expression | None:
    if operation == "log":
        return _simple_log(a)
    if operation == "select":
        return rest[a.value == 0] if a.is_constant() or rest[0].key == rest[1].key else None
    if operation in ("add", "subtract"):
        b = rest[0]
        return a if b.is_constant(0) else b if a.is_constant(0) and operation == "add" else None
    by_exponential = operation == "divide" and rest[0].operation == "exp"
    if by_exponential and (cancelled := _without_factor(a, rest[0])) is not None:
        return cancelled
    if operation in ("multiply", "times", "divide"):
        b, product = rest[0], operation != "divide"
        if a.is_constant(0) or b.is_constant(1):
            return a
        return b if product and (b.is_constant(0) or a.is_constant(1)) else None
    return None


def _without_factor(x: Expression, factor: Expression) -> Expression | None:
    """Divide by a positive factor if every term has it, so that it cannot underflow."""
    if x.key == factor.key or x.is_constant(0):
        return lifted(x.key == factor.key)
    if x.operation not in ("add", "subtract", "multiply"):
        return None
    a, b = (_without_factor(operand, factor) for operand in x.operands)
    if x.operation != "multiply":
        return None if a is None or b is None else apply(x.operation, a, b)
    return a * x.operands[1] if a is not None else None if b is None else x.operands[0] * b


def _simple_log(x: Expression) -> Expression | None:
    """Cancel a logarithm against an exponential: quicker, and safe from underflow."""
    if x.operation == "exp":
        return x.operands[0]
    if x.operation == "select":
        return select(x.operands[0], *(apply("log", side) for side in x.operands[1:]))
    if x.operation in ("multiply", "divide") and any(y.operation == "exp" for y in x.operands):
        sign = "add" if x.operation == "multiply" else "subtract"
        return apply(sign, *(apply("log", factor) for factor in x.operands))
    return None


def select(condition: Any, if_true: Any, if_false: Any) -> Expression:
    return apply("select", condition, if_true, if_false)


def power(base: Any, exponent: Any) -> Expression:
    base, exponent = lifted(base), lifted(exponent)
    if exponent.is_constant() and exponent.value in range(-8, 9):  # the base may be negative
        product = math.prod([base] * abs(int(exponent.value)), start=lifted(1.0))
        return product if exponent.value >= 0 else 1.0 / product
    return apply("exp", apply("times", exponent, apply("log", base)))


def _log(x: Any, base: Any = None) -> Expression:
    return apply("log", x) if base is None else apply("log", x) / apply("log", base)


def _maximum(a: Any, b: Any) -> Expression:
    return select(lifted(a) < b, b, a)


def _minimum(a: Any, b: Any) -> Expression:
    return select(lifted(a) > b, b, a)


# Functions of NumPy and of `math` that are written in terms of the operations.
_COMPOSED: dict[str, Callable[..., Expression]] = {
    "log": _log,
    "log2": lambda x: _log(x, 2),
    "log10": lambda x: _log(x, 10),
    "exp2": lambda x: power(2, x),
    "power": power,
    "pow": power,
    "square": lambda x: power(x, 2),
    "cbrt": lambda x: power(x, 1 / 3),
    "negative": lambda x: -lifted(x),
    "absolute": lambda x: abs(lifted(x)),
    "fabs": lambda x: abs(lifted(x)),
    "maximum": _maximum,
    "minimum": _minimum,
    "clip": lambda x, low, high: _minimum(_maximum(x, low), high),
    "where": select,
    "greater": lambda a, b: lifted(a) > b,
    "greater_equal": lambda a, b: lifted(a) >= b,
    "not_equal": lambda a, b: lifted(a) != b,
    "logaddexp": lambda a, b: _maximum(a, b) + apply("log1p", apply("exp", -abs(lifted(a) - b))),
    "sinh": lambda x: (apply("expm1", x) - apply("expm1", -lifted(x))) / 2,
    "cosh": lambda x: (apply("exp", x) + apply("exp", -lifted(x))) / 2,
    "atan": lambda x: apply("arctan", x),
    "lgamma": lambda x: apply("gammaln", x),
}


def function_named(name: str) -> Callable[..., Expression]:
    """Return the function of NumPy, `math` or `scipy.special` with this name, for expressions."""
    if name in _COMPOSED:
        return _COMPOSED[name]
    if name in OPERATIONS or isinstance(getattr(special, name, None), np.ufunc):
        return lambda *numbers: apply(name, *numbers)
    raise Untraceable(f"the function {name} is not one that a formula can hold")
