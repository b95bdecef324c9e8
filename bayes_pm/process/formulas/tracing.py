"""Run plain Python on expressions, along every branch, to learn the formula that it computes."""

import copy
import itertools
import math
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from types import CellType, FunctionType, SimpleNamespace
from typing import Any

from bayes_pm.errors import InputError
from bayes_pm.process.formulas.expression import (
    Expression,
    Untraceable,
    branching,
    function_named,
    lifted,
    select,
)

_MOST_BRANCHES = 500
_HERE = Path(__file__).parents[1]
_WHAT_WORKS = (
    "Use arithmetic, if, min, max, loops of a fixed length, and the usual functions of math, "
    "numpy and scipy.special, imported outside the function."
)


def inputs(count: int, first: int = 0) -> list[Expression]:
    return [Expression("input", value=position) for position in range(first, first + count)]


def _explored(
    function: Callable[[], Sequence[Any]], given: tuple[bool, ...], turns: Iterator[int]
) -> list[Expression]:
    """Merge the results of all runs whose first conditions are answered as ``given``."""
    conditions: list[Expression] = []
    answers: dict[bytes, bool] = {}

    def answer(condition: Expression) -> bool:
        if condition.key not in answers:
            position = len(conditions)
            if position >= len(given) and next(turns) > _MOST_BRANCHES:
                raise Untraceable(f"it branches over {_MOST_BRANCHES} times, or loops until a test")
            answers[condition.key] = given[position] if position < len(given) else True
            conditions.append(condition)
        return answers[condition.key]

    token = branching.set(answer)
    try:
        results = [lifted(result) for result in function()]
    finally:
        branching.reset(token)
    for depth in reversed(range(len(given), len(conditions))):
        others = _explored(function, (*list(answers.values())[:depth], False), turns)
        results = [select(conditions[depth], *pair) for pair in zip(results, others, strict=True)]
    return results


def traced(function: Callable[[], Sequence[Any]], title: str) -> list[Expression]:
    """Return what a function computes, whichever way its conditions fall."""
    try:
        return _explored(function, (), itertools.count())
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if _HERE not in Path(frame.filename).parents]
        line = f" at line {own[-1].lineno} of {own[-1].name}" if own else ""
        if isinstance(error, Untraceable):
            message = f"{title} cannot be turned into a formula{line}: {error}. {_WHAT_WORKS}"
        else:
            message = (
                f"{title} raised {type(error).__name__}{line}: {error}. Every branch of it is run "
                "once, so none may raise; to keep a parameter in a range, give it bounds."
            )
        raise InputError(message) from error


def _traceable_math(name: str) -> Any:
    plain = getattr(math, name)

    def either(*numbers: Any) -> Any:
        traceable = any(isinstance(number, Expression) for number in numbers)
        return (function_named(name) if traceable else plain)(*numbers)

    return either if callable(plain) else plain


_MATH = SimpleNamespace(**{n: _traceable_math(n) for n in dir(math) if not n.startswith("_")})


def _with_traceable_math(value: Any, done: dict[int, Any]) -> Any:
    """Swap `math` for a stand-in, within a function and all the functions that it names.

    NumPy's functions ask an expression what to do, but those of `math` insist on a float.
    """
    if value is math:
        return _MATH
    if getattr(value, "__self__", None) is math:
        return getattr(_MATH, value.__name__)
    if isinstance(value, staticmethod | classmethod):
        return type(value)(_with_traceable_math(value.__func__, done))
    value = value.py_func if type(value).__module__.startswith("numba.core.registry") else value
    if not isinstance(value, FunctionType):
        return value
    if id(value) not in done:
        names, cells = dict(value.__globals__), value.__closure__ or ()
        closure = tuple(CellType() for _ in cells)
        done[id(value)] = twin = FunctionType(
            value.__code__, names, value.__name__, value.__defaults__, closure
        )
        twin.__kwdefaults__ = value.__kwdefaults__
        for name in names.keys() & _names_in(value.__code__):
            names[name] = _with_traceable_math(names[name], done)
        for new, old in zip(closure, cells, strict=True):
            with suppress(ValueError):  # not assigned yet
                new.cell_contents = _with_traceable_math(old.cell_contents, done)
    return done[id(value)]


def _names_in(code: Any) -> set[str]:
    inner = (_names_in(constant) for constant in code.co_consts if hasattr(constant, "co_names"))
    return set(code.co_names).union(*inner)


def traceable[T](owner: T, root: type) -> T:
    """Return a copy of an object whose methods, but for those of ``root``, take expressions."""
    kind, done = type(owner), dict[int, Any]()
    own = [vars(base) for base in reversed(kind.__mro__) if base not in root.__mro__]
    methods = {
        name: _with_traceable_math(value, done)
        for members in own
        for name, value in members.items()
        if not name.startswith("__")
    }
    twin = copy.copy(owner)
    vars(twin).update({name: _with_traceable_math(x, done) for name, x in vars(owner).items()})
    object.__setattr__(twin, "__class__", type(kind)(kind.__name__, (kind,), methods))  # type: ignore[misc]
    return twin
