"""The result of a backtest."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from bayes_pm.decisions.forecast.backtesting import verdict
from bayes_pm.decisions.forecast.backtesting.cutoffs import cutoff_in_words
from bayes_pm.decisions.forecast.backtesting.scores import pool
from bayes_pm.display import Plottable, listed, plural, span


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Plottable):
    """Forecasts from the past of a log, held against what followed. Made by `backtest`.

    Attributes
    ----------
    cutoffs : pandas.DataFrame
        A row for each cut-off: the units fitted, scored and left out, the policy assumed, and
        the reason for any ``failure`` to fit or forecast.
    units : pandas.DataFrame
        A row for each cut-off, forecast and scored unit. The manual explains the columns.
    fleet : pandas.DataFrame
        The same for the total of the scored units.
    horizon : float
    time_unit : str or None
    ci_prob : float
    random_seed : int
    warnings : tuple of str
    """

    cutoffs: pd.DataFrame
    units: pd.DataFrame
    fleet: pd.DataFrame
    horizon: float
    time_unit: str | None
    ci_prob: float
    random_seed: int
    warnings: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """Each forecast's scores over all cut-offs, for a unit and for the fleet."""
        return pool(self.units, self.fleet)

    @property
    def holds_up(self) -> bool:
        """Whether something was scored, and the model did not clearly lose to a naive forecast."""
        return len(self.units) > 0 and verdict.holds_up(self.table, self.units)

    def to_dict(self) -> dict[str, object]:
        """Return the description, the settings and the four tables."""
        names = ("horizon", "time_unit", "ci_prob", "random_seed", "warnings")
        names_of_tables = ("table", "cutoffs", "fleet", "units")
        return {"description": self.describe()} | {
            name: getattr(self, name) for name in (*names, *names_of_tables)
        }

    def _scope(self) -> str:
        done = self.cutoffs[self.cutoffs["failure"] == ""]
        scored, incomplete, new = done[["units_scored", "incomplete", "too_new"]].sum()
        text = (
            f"Scored {plural(scored, 'forecast')} of a unit's failures in the "
            f"{span(self.horizon, self.time_unit)} after a cut-off "
            f"({listed([cutoff_in_words(cutoff) for cutoff in done.index], 6)})."
        )
        reasons = {"was not watched throughout": incomplete, "was too new to have a past rate": new}
        if left_out := [f"{n:,} whose unit {why}" for why, n in reasons.items() if n]:
            text += f" Left out {', and '.join(left_out)}."
        if failed := len(self.cutoffs) - len(done):
            text += (
                f" These scores omit {failed:,} of the {len(self.cutoffs):,} cut-offs, where the "
                "model gave no forecast, and so may flatter it."
            )
        return text

    def describe(self) -> str:
        """Return whether the model beat the naive forecasts, and by how much, in plain words."""
        lines = ["The model gave no forecast at any cut-off, so nothing was scored."]
        if len(self.units):
            table = self.table
            lines = [
                verdict.against_naive(table, self.units),
                verdict.on_units(table, self.ci_prob),
                verdict.on_fleet(self.fleet),
                self._scope(),
            ]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def _display_table(self) -> pd.DataFrame | None:
        return self.table[["n", "coverage", "mae", "crps"]] if len(self.units) else None
