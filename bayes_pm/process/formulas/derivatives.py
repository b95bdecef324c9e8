"""Expressions made from others: a derivative, or the same at another input."""

import math
from collections.abc import Callable, Iterable

from bayes_pm.process.formulas.expression import Expression, apply, lifted, select

_STEP = 6e-6  # relative; the best for a central difference in double precision


def in_order(expressions: Iterable[Expression]) -> list[Expression]:
    """List all that these expressions are made of, once each and operands first."""
    found: dict[bytes, Expression] = {}
    waiting = list(expressions)[::-1]
    while waiting:
        if missing := [x for x in waiting[-1].operands if x.key not in found]:
            waiting += missing
        else:
            expression = waiting.pop()
            found.setdefault(expression.key, expression)
    return list(found.values())


def _log_normal_density(x: Expression) -> Expression:
    return -0.5 * x * x - math.log(2 * math.pi) / 2


# The slope of a function of one number, from that number and the function's value.
_SLOPES: dict[str, Callable[[Expression, Expression], Expression]] = {
    "exp": lambda x, y: y,
    "expm1": lambda x, y: y + 1,
    "log": lambda x, y: 1 / x,
    "log1p": lambda x, y: 1 / (1 + x),
    "sqrt": lambda x, y: 0.5 / y,
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tanh": lambda x, y: 1 - y * y,
    "arctan": lambda x, y: 1 / (1 + x * x),
    "erf": lambda x, y: 2 / math.sqrt(math.pi) * apply("exp", -x * x),
    "erfc": lambda x, y: -2 / math.sqrt(math.pi) * apply("exp", -x * x),
    "ndtr": lambda x, y: apply("exp", _log_normal_density(x)),
    "log_ndtr": lambda x, y: apply("exp", _log_normal_density(x) - y),
    "expit": lambda x, y: y * (1 - y),
}


def _by_differences(expression: Expression, position: int) -> Expression:
    """The slope of a special function along one argument, where no formula is at hand."""
    operands = expression.operands
    step = _STEP * select(operands[position] == 0, 1.0, abs(operands[position]))
    above, below = (
        apply(expression.operation, *(x + shift * (k == position) for k, x in enumerate(operands)))
        for shift in (step, -step)
    )
    return (above - below) / (2 * step)


def _chained(expression: Expression, rates: list[Expression]) -> Expression:
    """Return an expression's rate of change, from those of its operands."""
    operation, operands = expression.operation, expression.operands
    if operation in ("less", "less_equal", "equal") or all(x.is_constant(0) for x in rates):
        return lifted(0.0)
    if operation in ("add", "subtract"):
        return apply(operation, *rates)
    if operation == "select":
        return select(operands[0], rates[1], rates[2])
    if operation in ("multiply", "times"):
        return apply(operation, rates[0], operands[1]) + apply(operation, operands[0], rates[1])
    if operation == "divide":
        return (rates[0] - expression * rates[1]) * (1 / operands[1])
    if operation == "exp":  # a power of zero stays zero, however steep its logarithm
        return apply("times", expression, rates[0])
    if operation in _SLOPES:
        return apply("times", rates[0], _SLOPES[operation](operands[0], expression))
    parts = (apply("times", rate, _by_differences(expression, k)) for k, rate in enumerate(rates))
    return sum(parts, lifted(0.0))


def derivatives(expression: Expression, inputs: Iterable[Expression]) -> list[Expression]:
    """Return the derivative of an expression by each of some inputs."""
    parts, found = in_order([expression]), []
    for moved in inputs:
        rates = {moved.key: lifted(1.0)}
        for part in parts:
            if part.key not in rates:
                rates[part.key] = _chained(part, [rates[x.key] for x in part.operands])
        found.append(rates[expression.key])
    return found


def substituted(expression: Expression, old: Expression, new: Expression) -> Expression:
    """Return an expression with another in the place of one of its inputs."""
    changed = {old.key: new}
    for part in in_order([expression]):
        operands = [changed[x.key] for x in part.operands]
        changed.setdefault(part.key, apply(part.operation, *operands) if operands else part)
    return changed[expression.key]
