"""The opening of a study's report: whether disagreement matters, and the plan that is safest."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from bayes_pm.decisions.sensitivity.files import Findings
from bayes_pm.decisions.sensitivity.regret import CHOICE, LeastRegret
from bayes_pm.decisions.sensitivity.running import Cells, place_of
from bayes_pm.display import number, ordinal, plural, rate_in_words
from bayes_pm.errors import InputError
from bayes_pm.reporting.document import Block, Table, Text, names_code

_MATTERS = 0.05  # a regret, as a share of the best cost
_SAFE = 0.10
_MOST_ROWS = 12
_QUANTITIES = {
    "cost_cm": "the cost of a failure",
    "cost_pm": "the cost of a PM",
    "cost_replace": "the cost of a new unit",
    "cost_finding": "the cost of a defect that a PM finds",
    "cost_downtime": "the cost of downtime",
    "cost_cm_duration": "the length of a repair",
    "cost_pm_duration": "the length of a PM",
    "cost_replace_duration": "the length of a replacement",
    "rho_cm": "the quality of a repair",
    "rho_pm": "the quality of a PM",
    "theta_cm": "the factor that a repair leaves on wear",
    "theta_pm": "the factor that a PM leaves on wear",
    "shape": "the steepness of wear",
    "scale": "the typical life",
}


def _quantity(name: str) -> str:
    """Name a parameter or a cost, with the type of PM that it may end in."""
    for known in sorted(_QUANTITIES, key=len, reverse=True):
        if name == known or (known.count("_") and name.startswith((f"{known}_", f"{known}["))):
            kind = name.removeprefix(known).strip("_[]")
            return _QUANTITIES[known] + f" ({kind})" * bool(kind)
    return f"the {name.replace('_', ' ')}"


def _case(row: Any, study: Cells) -> str:
    """Say what a cell supposes. A label that the package made up gives way to its position."""
    parts = []
    for axis in study.axes:
        label = row[axis]
        position = ordinal(study.table[axis].unique().tolist().index(label) + 1)
        made_up = isinstance(label, str) and re.search(r"\w\(|\w/.*/\w", label)
        if axis == "expert":
            parts.append(f"{label} is right")
        elif axis == "model":
            parts.append(f"the {position} model holds" if made_up else f"the model “{label}” holds")
        elif made_up:
            parts.append(f"{_quantity(axis)} is as in its {position} variant")
        else:
            value = f"“{label}”" if isinstance(label, str) else number(label, 4)
            parts.append(f"{_quantity(axis)} is {value}")
    return " and ".join(parts)


def _excess(share: float) -> str:
    """Write a regret for a table, in the terms of `_dearer`."""
    if not math.isfinite(share):
        return "not known" if math.isnan(share) else "no limit"
    if share < 0.995:
        return "under 1% more" if share < 0.01 else f"{share:.0%} more"
    return f"{number(1 + share, 2)} times as much"


def _dearer(share: float) -> str:
    """Write a regret so that it can follow "costs"."""
    if not math.isfinite(share):
        return "ever more, as failures come ever faster"
    return f"{_excess(share)} {'than' if share < 0.995 else 'as'} the best plan"


def _between_experts(study: Cells, safest: LeastRegret) -> float:
    """The most that following one expert loses if another is right, with all else held equal."""
    table, others = safest.table, [axis for axis in study.axes if axis != "expert"]
    shares = [0.0]
    for _, cell in study.solved.iterrows():
        alike = (table[others] == cell[others]).all(axis="columns")
        followed = table["candidate"] == f"best at {place_of(cell, study.axes)}"
        shares += table["regret_share"][alike & followed].dropna().tolist()
    return max(shares)


def _headline(study: Cells, safest: LeastRegret | None) -> str:
    shares, solved = study.solved["regret_share"], study.solved
    whole = len(solved) == len(study.table) and shares.notna().all()
    matters = shares.max() >= _MATTERS
    experts = "expert" in study.axes and solved["expert"].nunique() > 1
    if experts and safest is not None and len(_own_rows(safest)) == len(solved):
        if _between_experts(study, safest) >= _MATTERS:
            if matters or not whole:
                return "The experts' disagreement changes the decision."
            return "The experts would choose differently, but one plan suits them all."
        if matters and whole:
            cause = "the other assumptions do" if len(study.axes) > 1 else ""
            cause = cause or "their view differs from the starting assumptions"
            return f"The experts' disagreement does not change the decision, but {cause}."
    if matters:
        return "The decision depends on which assumptions are right."
    if not whole:
        return (
            "The study cannot tell whether the decision holds, since it could not cost every case."
        )
    if experts:
        return "The experts' disagreement does not change the decision."
    return "The assumptions that were varied do not change the decision."


def _own_rows(safest: LeastRegret) -> pd.DataFrame:
    table = safest.table
    return table[(table["candidate"] == CHOICE) & (table["error"] == "")]


def _on_the_safest(study: Cells, safest: LeastRegret) -> str:
    rows, total = _own_rows(safest), len(study.table)
    worst, plan = rows.loc[rows["regret_share"].idxmax()], rows["policy"].iloc[0]
    share, case = worst["regret_share"], _case(worst, study)
    if share == math.inf:
        return "No plan was found whose cost stays within bounds in every case."
    if len(rows) < total:
        opening = f"The safest plan over {len(rows):,} of the {total:,} cases"
    elif share <= _SAFE:
        opening = "The plan that is safe in every case"
    else:
        opening = "No plan is close to the best in every case. The safest"
    if not safest.relative:
        opening += ", by the money at stake"
    if share < 0.01:
        return f"{opening}: {plan}. At worst it costs {_dearer(share)}."
    extra = rate_in_words(worst["regret"], safest.time_unit)
    return (
        f"{opening}: {plan}. At worst, if {case}, it costs {_dearer(share)}: an extra {extra} "
        "for each unit."
    )


def _on_the_reference(study: Cells, plan: str) -> str:
    shares = study.solved["regret_share"]
    opening = f"The starting assumptions alone lead to: {plan}."
    if shares.isna().all():
        return opening
    worst = study.solved.loc[shares.idxmax()]
    if shares.max() < _MATTERS:
        return f"{opening} At worst that costs {_dearer(shares.max())}."
    return (
        f"{opening} If {_case(worst, study)}, that costs {_dearer(shares.max())}, which is then: "
        f"{worst['policy']}."
    )


def _cost(rate: float, time_unit: str | None) -> str:
    return rate_in_words(rate, time_unit) if math.isfinite(rate) else "without limit"


def _on_a_given_plan(study: Cells, plan: str) -> list[str]:
    costs, unit = study.solved["cost_rate"], study.reference.time_unit
    low, high = (study.solved.loc[place] for place in (costs.idxmin(), costs.idxmax()))
    return [
        f"The study prices one given plan, and chooses none: {plan}.",
        f"For each unit it costs from {_cost(costs.min(), unit)}, if {_case(low, study)}, to "
        f"{_cost(costs.max(), unit)}, if {_case(high, study)}.",
    ]


def _without_cases(findings: Findings, plan: str) -> list[str]:
    decision = findings.decision
    cost = _cost(decision.cost_rate, decision.time_unit)
    lines = [
        f"On the starting assumptions: {plan}. Each unit then costs {cost}.",
        "No experts or cases were compared, so the study does not show that this is safe under "
        "other views.",
    ]
    tornado = findings.results.get("tornado")
    if isinstance(tornado, Cells) and decision.template.open_settings:
        shares = tornado.solved["regret_share"].dropna()
        if len(shares):
            name = _quantity(tornado.solved.loc[shares.idxmax(), tornado.axes[0]])
            lines.append(
                f"With one input at a time at an end of its range, it costs at worst "
                f"{_dearer(shares.max())}."
                + f" The input that matters most is {name}."
                * bool(shares.max() >= 0.01)
            )
    return lines


def _by_case(study: Cells, safest: LeastRegret | None) -> Table:
    table = study.solved.sort_values("regret_share", ascending=False, kind="stable")
    table = table.head(_MOST_ROWS)
    columns = {
        "If": [_case(row, study) for _, row in table.iterrows()],
        "The best plan is": table["policy"].tolist(),
        "The starting plan costs": table["regret_share"].map(_excess).tolist(),
    }
    if safest is not None:
        axes = list(study.axes)
        own = table[axes].merge(_own_rows(safest), "left", axes)
        columns["The safest plan costs"] = own["regret_share"].map(_excess).tolist()
    caption = "What each plan costs against the best for the case, the worst case first."
    if len(table) < len(study.solved):
        caption += f" These are {len(table)} of {len(study.solved):,}."
    return Table("answer", caption, pd.DataFrame(columns))


def _caveats(findings: Findings, study: Cells | None) -> list[str]:
    lines = ["No data went into this: it is what the opinions imply."] * (
        findings.fit.method == "prior"
    )
    warnings = list(findings.decision.warnings)
    if study is not None:
        if missing := len(study.table) - int(study.solved["regret_share"].notna().sum()):
            lines.append(
                f"{missing:,} of {plural(len(study.table), 'case')} could not be costed, and the "
                "answer does not cover them. The section Study says why."
            )
        warnings += [line for text in study.solved["warnings"] for line in text.splitlines()]
    # A warning that names code is for the analyst, so here it is only counted.
    plain = [line for line in findings.decision.warnings if not names_code(line)]
    lines += plain
    if further := len(set(warnings) - set(plain)):
        lines.append(f"The sections below give {plural(further, 'warning')} for the analyst.")
    if findings.errors:
        lines.append("Part of the study could not be done. The next section says why.")
    return lines


def answer(findings: Findings) -> Iterator[Block]:
    """Say in a planner's words what a study found."""
    decision, found = findings.decision, findings.results.get("study")
    study = found if isinstance(found, Cells) else None
    plan = decision.policy.in_words(decision.time_unit)
    caveats = _caveats(findings, study)
    if study is None or not decision.template.open_settings:
        lines = _without_cases(findings, plan) if study is None else _on_a_given_plan(study, plan)
        yield Text(lines, "answer")
        yield Text(caveats, "caveats")
        return
    try:
        safest = findings.safest(progressbar=False)
    except InputError:
        safest = None
    on_it = "No safest plan could be found." if safest is None else _on_the_safest(study, safest)
    on_reference = _on_the_reference(study, plan)
    whole = safest is not None and safest.relative and len(_own_rows(safest)) == len(study.table)
    if whole and f": {plan}. At worst" in on_it:
        on_reference = "The starting assumptions alone lead to the same plan."
    yield Text([_headline(study, safest), on_it, on_reference], "answer")
    yield _by_case(study, safest)
    yield Text(caveats, "caveats")
