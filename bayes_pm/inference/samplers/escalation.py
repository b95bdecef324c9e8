"""The one rule for trying again: double the effort while the budget lasts."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from bayes_pm.inference.samplers.sample import Sample

BUDGET = 10  # for a whole fit; a sampler's first attempt costs 1


class Attempt(NamedTuple):
    """What came of one try: any draws, what is wrong, and whether more effort could mend it."""

    sample: Sample | None
    fault: str = ""
    mendable: bool = False


type Sampler = Callable[[int], Attempt]


def escalate(samplers: Sequence[Callable[[], Sampler]]) -> tuple[Sample, list[str]]:
    """Return the first sound sample, or else the last, and why any sampler was given up.

    Each sampler is made when it is needed and tried at efforts 1, 2, 4 and so on. The last must
    always give draws, and gets at least one attempt.
    """
    left = BUDGET
    faults: list[str] = []
    for make in samplers:
        sampler, effort = make(), 1
        while True:
            attempt = sampler(effort)
            left, effort = left - effort, 2 * effort
            if not (attempt.fault and attempt.mendable and effort <= left):
                break
        if attempt.sample is not None:
            return attempt.sample, faults
        faults.append(attempt.fault)
    raise RuntimeError(f"No sampler gave draws: {'; '.join(faults)}.")
