"""Compile ahead what a report needs. A first report would do it on one core, piece by piece."""

import importlib
import logging

# Kernels that share subroutines stay in one process. Importing the report writes Python's bytecode.
BATCHES = (
    (
        "process.kernels.term_scoring",
        "process.kernels.likelihood",
        "process.kernels.climbs",
        "process.kernels.scoring",
    ),
    ("process.kernels.paths", "process.kernels.tape"),
    ("reporting.report", "process.compiled.quantiles"),
)


def compile_batch(modules: tuple[str, ...]) -> None:
    """Put these modules' kernels into the disk cache. It is meant for a process of its own."""
    from bayes_pm.process.compiled import elementary
    from bayes_pm.process.compiled.jit import Kernel

    logging.getLogger("bayes_pm").disabled = True  # the command has said that it is compiling
    for name in modules:
        for member in list(vars(importlib.import_module(f"bayes_pm.{name}")).values()):
            if isinstance(member, Kernel):
                _ = member.compiled
    if "reporting.report" in modules:  # formulas call these two as C functions
        _ = elementary.exp_in_place.for_c, elementary.log_in_place.for_c
