"""exp, log and arctan in plain arithmetic, correct to a few units in the last place.

The compiler can run a loop that uses these on several intervals at once, which a call to the C
library prevents. One at a time they are the slower of the two.
"""

import math
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from bayes_pm.process.compiled.jit import inlined, kernel

# ln 2 in two parts. The first has 32 bits, so its product with any exponent is exact.
_LN2_HIGH = math.floor(math.log(2.0) * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding this leaves a whole number in the lowest bits
_SMALLEST_NORMAL = 2.0**-1022
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ONE_BITS = 1023 << 52
# Series, highest power first: (eʳ − 1 − r)/r² in r, and (artanh(s) − s)/s³ in s².
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, 1, -1))
_LOG_SERIES = tuple(1 / k for k in range(21, 1, -2))
_ARCTAN_SERIES = tuple((-1) ** (k // 2 + 1) / k for k in range(37, 1, -2))  # (t − arctan t)/t³
_TAN_EIGHTH = math.tan(math.pi / 8)


@intrinsic
def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a·b + c``, in one step on a processor that can."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        product = builder.fmul(given[0], given[1], flags=["contract"])
        return builder.fadd(product, given[2], flags=["contract"])

    return a(a, b, c), generate


@inlined
def _series(coefficients: Any, x: float) -> float:
    """Horner's rule on the odd and the even powers apart, which halves the wait for the result."""
    square, odd, even = x * x, coefficients[0], coefficients[1]
    for k in range(2, len(coefficients), 2):
        odd = _multiply_add(odd, square, coefficients[k])
        even = _multiply_add(even, square, coefficients[k + 1])
    return _multiply_add(odd, x, even)


@inlined
def _power_of_two(whole: float) -> float:
    return np.uint64(np.float64(whole + (_ROUNDER + 1023.0)).view(np.uint64) << np.uint64(52)).view(
        np.float64
    )


@inlined
def _reduced(x: float) -> tuple[float, float]:
    """Return the whole number n and the q for which eˣ = 2ⁿ·(1 + q)."""
    whole = (x * (1 / math.log(2.0)) + _ROUNDER) - _ROUNDER
    rest = _multiply_add(whole, -_LN2_LOW, _multiply_add(whole, -_LN2_HIGH, x))
    return whole, _multiply_add(rest * rest, _series(_EXP_SERIES, rest), rest)


@inlined
def exp(x: float) -> float:
    whole, excess = _reduced(-750.0 if x < -750.0 else 750.0 if x > 750.0 else x)
    half = (0.5 * whole + _ROUNDER) - _ROUNDER  # two factors reach both overflow and underflow
    return (1.0 + excess) * _power_of_two(half) * _power_of_two(whole - half)


@inlined
def one_minus_exp(x: float) -> float:
    """Return 1 − exp(−x) for x ≥ 0, accurate near zero too."""
    whole, excess = _reduced(-50.0 if x > 50.0 else -x)
    scale = _power_of_two(whole)
    return _multiply_add(-scale, excess, 1.0 - scale)


@inlined
def lone_expm1(x: float) -> float:
    """Return exp(x) − 1 for one number at a time, at which the C library's own is slow."""
    if abs(x) < 0.34:
        return _multiply_add(x * x, _series(_EXP_SERIES, x), x)
    return math.exp(x) - 1.0


@inlined
def log(x: float) -> float:
    tiny = x < _SMALLEST_NORMAL
    bits = np.float64(x * 2.0**54 if tiny else x).view(np.uint64)
    # Write x as 2ⁿ·m, with m between √½ and √2.
    field = (bits + np.uint64(_ONE_BITS - _SQRT_HALF_BITS)) >> np.uint64(52)
    mantissa = np.uint64(bits + np.uint64(_ONE_BITS) - (field << np.uint64(52))).view(np.float64)
    whole = np.uint64(field + np.float64(_ROUNDER).view(np.uint64)).view(np.float64) - _ROUNDER
    whole -= 1023.0 + 54.0 if tiny else 1023.0
    s = (mantissa - 1.0) / (mantissa + 1.0)
    artanh = _multiply_add(s * s * s, _series(_LOG_SERIES, s * s), s)
    value = _multiply_add(whole, _LN2_HIGH, _multiply_add(whole, _LN2_LOW, 2.0 * artanh))
    if 0.0 < x < math.inf:
        return value
    return -math.inf if x == 0.0 else math.nan if x < 0.0 else x


@inlined
def less_arctan(x: float) -> float:
    """Return x − arctan(x) for x ≥ 0, accurate near zero too."""
    near, far = x <= _TAN_EIGHTH, x * _TAN_EIGHTH > 1.0
    # Turn the angle back by an eighth or a quarter of a circle, to within a sixteenth of zero.
    t = (x if near else -1.0 if far else x - 1.0) / (1.0 if near else x if far else x + 1.0)
    turned = 0.0 if near else math.pi / 2 if far else math.pi / 4
    return _multiply_add(t * t * t, _series(_ARCTAN_SERIES, t * t), (x - t) - turned)


@kernel(numba.types.CPointer(numba.float64), numba.int64)
def exp_in_place(numbers: Any, count: int) -> None:
    for k in range(count):
        numbers[k] = exp(numbers[k])


@kernel(numba.types.CPointer(numba.float64), numba.int64)
def log_in_place(numbers: Any, count: int) -> None:
    for k in range(count):
        numbers[k] = log(numbers[k])
