"""What a sampler hands over."""

from dataclasses import dataclass, field
from typing import Any

from bayes_pm.arrays import Floats


@dataclass(frozen=True, eq=False)
class Sample:
    """Normal scores by chain, draw and coordinate, with the sampler's statistics and settings.

    ``mixing`` holds R-hat and the effective sample size of each scalar, for a Markov chain.
    ``warnings`` tell of several modes, or of draws far below the likelihood's maximum.
    """

    method: str
    scores: Floats
    statistics: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, float] = field(default_factory=dict)
    mixing: tuple[Floats, ...] = ()
    warnings: tuple[str, ...] = ()
