"""Steps towards a root, for compiled code."""

from bayes_pm.process.compiled.jit import inlined

NEARLY = 2e-4  # a relative miss, which one more step of Halley's method cubes


@inlined
def halley(newton: float, growth: float) -> float:
    """Mend a step of Newton's, over which the slope would grow by the share ``growth``.

    Far from the root the mending is no guide, and the step stays as it is.
    """
    return newton / (1.0 + 0.5 * growth) if abs(growth) < 1.0 else newton
