"""A backtest's scores in plain words."""

from __future__ import annotations

import math

import pandas as pd
from scipy import special, stats

from bayes_pm.decisions.forecast.backtesting.naive import NEGATIVE_BINOMIAL, POISSON
from bayes_pm.decisions.forecast.backtesting.scores import MODEL
from bayes_pm.display import number, plural

_RIVALS = {POISSON: "each unit's own past rate", NEGATIVE_BINOMIAL: "the regression"}
_LEVEL = 0.975


def _differs_clearly(row: pd.Series, units: pd.DataFrame) -> bool:
    reach = special.stdtrit(units["unit"].nunique() - 1, _LEVEL) * row["se_diff"]
    return bool(abs(row["crps_diff"]) > reach)


def holds_up(table: pd.DataFrame, units: pd.DataFrame) -> bool:
    """Whether the model's forecasts for units are not clearly worse than either naive one."""
    rows = table.loc["unit"]
    return math.isfinite(rows.loc[MODEL, "crps"]) and not any(
        rows.loc[name, "crps_diff"] < 0
        and _differs_clearly(rows.loc[name], units[units["forecast"] == name])
        for name in _RIVALS
    )


def against_naive(table: pd.DataFrame, units: pd.DataFrame) -> str:
    """Say whether the model's forecasts for units beat the naive ones by more than chance."""
    rows, sides, details = table.loc["unit"], {}, []
    if math.isinf(rows.loc[MODEL, "crps"]):
        return (
            "The model lost to the naive forecasts: failures ran away in some of its futures, so "
            "its error and CRPS are infinite."
        )
    for name, words in _RIVALS.items():
        row = rows.loc[name]
        if not row["n"]:
            continue
        clear = _differs_clearly(row, units[units["forecast"] == name])
        sides[words] = math.copysign(clear, row["crps_diff"])
        fewer = f" on the {row['n']:,.0f} that it could forecast" * bool(row["n"] < rows["n"].max())
        details.append(
            f"{number(row['crps'] - row['crps_diff'])} against {number(row['crps'])} for "
            f"{words}{fewer} ({'more than' if clear else 'within'} chance)"
        )
    scores = ", and ".join(details)
    return f"{_headline(sides)} Its CRPS for a unit, where less is better, is {scores}."


def _headline(sides: dict[str, float]) -> str:
    if len(set(sides.values())) == 1 < len(sides):
        side = next(iter(sides.values()))
        sides = {f"{'both' if side else 'the'} naive forecasts": side}
    verbs = {1.0: "beat", -1.0: "lost to", 0.0: "neither clearly beat nor clearly lost to"}
    return f"The model {', and '.join(f'{verbs[side]} {who}' for who, side in sides.items())}."


def on_units(table: pd.DataFrame, ci_prob: float) -> str:
    """Say how far off the model was for a unit, and whether its intervals can be trusted."""
    row = table.loc["unit", MODEL]
    held = stats.binom(int(row["n"]), row["expected_coverage"])
    covered, judgement = round(row["coverage"] * row["n"]), ""
    if held.cdf(covered) < 1 - _LEVEL:
        judgement = ", so they were too narrow or misplaced"
    elif held.sf(covered - 1) < 1 - _LEVEL:
        judgement = ", so they were wider than they needed to be"
    return (
        f"Its {100 * ci_prob:g}% intervals held {row['coverage']:.0%} of the units' counts, where "
        f"it expected {row['expected_coverage']:.0%}{judgement}. Its mean absolute error was "
        f"{'infinite' if math.isinf(row['mae']) else number(row['mae']) + ' failures'}."
    )


def on_fleet(fleet: pd.DataFrame) -> str:
    """Say how the fleet's totals fell."""
    own = fleet[fleet["forecast"] == MODEL]
    mean = own["mean"].sum()
    expected = "infinitely many" if math.isinf(mean) else number(mean)
    return (
        f"The fleet's total lay inside the model's interval at {own['covered'].sum()} of "
        f"{plural(len(own), 'cut-off')}. In all, the model expected {expected} failures and "
        f"{own['observed'].sum():,} followed."
    )
