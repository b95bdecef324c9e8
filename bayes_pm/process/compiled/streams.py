"""Random numbers addressed by position instead of drawn in sequence.

The k-th number of a path is the same for every policy and on every thread, which gives common
random numbers and results that do not depend on how work is divided. The mixer is SplitMix64's.
"""

import math
from typing import Any

import numpy as np

from bayes_pm.process.compiled.jit import inlined

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


@inlined
def substream(key: Any, position: int) -> Any:
    """Return the key of a numbered stream within a stream."""
    bits = np.uint64(key) + (np.uint64(position) + np.uint64(1)) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(key: Any, position: int) -> float:
    return (float(np.int64(substream(key, position) >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def exponential(key: Any, position: int) -> float:
    return -math.log(uniform(key, position))


@inlined
def normal(key: Any, position: int) -> float:
    radius = math.sqrt(2.0 * exponential(key, 2 * position))
    return radius * math.cos(2.0 * math.pi * uniform(key, 2 * position + 1))
