"""The rules that turn priced options, checks and an audit into a verdict."""

from __future__ import annotations

import math
from dataclasses import dataclass

from bayes_pm.arguments import check_positive
from bayes_pm.assessment.checks.results import FAILS, PASSES
from bayes_pm.decisions.advice.audit import Audit
from bayes_pm.decisions.advice.options import Option, weigh_options
from bayes_pm.decisions.advice.verdict import CANNOT_TELL, CHANGE, KEEP, Verdict, in_words
from bayes_pm.decisions.pricing.beliefs import components_of, leading_fit
from bayes_pm.decisions.pricing.savings import LIKELY
from bayes_pm.decisions.search.decision import Decision
from bayes_pm.display import number, percent, span, two_digits
from bayes_pm.events.log import SECONDS
from bayes_pm.inference.spec.structure import unseen_effects
from bayes_pm.threads import once

_AS_GOOD = 0.02
_CALENDAR_UNITS = ("days", "weeks", "years")  # hours may be running hours


@dataclass(frozen=True)
class Thresholds:
    """What a saving must be before a change is advised: worth having, and likely."""

    min_saving: float = 0.05
    min_probability: float = LIKELY

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value != 0:
                check_positive(name, value, 1)

    def met_by(self, option: Option) -> bool:
        worth_having = option.saving > 0 and option.saving_share >= self.min_saving
        return worth_having and option.probability >= self.min_probability


def period_of(decision: Decision) -> tuple[float, str]:
    """Return a year if the log keeps calendar time, and else a round span near a typical life."""
    unit, log = decision.time_unit, decision.problem.belief.log
    if unit in SECONDS and (unit in _CALENDAR_UNITS or (log is not None and log.dated)):
        return SECONDS["years"] / SECONDS[unit], "a year"
    if unit == "months":
        return 12.0, "a year"
    life = decision.problem.life
    length = 10.0 ** max(round(math.log10(life)), 1) if 0 < life < 1e9 else 1000.0
    return length, f"per {span(length, unit)}"


@dataclass(frozen=True, eq=False)
class Case:
    """A decision with its options priced, on which a verdict can be given."""

    decision: Decision
    thresholds: Thresholds

    @once
    def _priced(self) -> tuple[Option | None, list[Option]]:
        return weigh_options(self.decision)

    @property
    def today(self) -> Option | None:
        return self._priced[0]

    @once
    def proposal(self) -> Option | None:
        """The cheapest supported option that meets the thresholds, or else the cheapest."""
        supported = [x for x in self._priced[1] if x.supported and x.cost_rate < math.inf]
        good = [option for option in supported if self.thresholds.met_by(option)]
        return min(good or supported, key=lambda option: option.cost_rate, default=None)

    @property
    def _is_step(self) -> bool:
        """Whether the least expected cost lies clearly beyond the supported options."""
        supported = [x.cost_rate for x in (self.today, *self._priced[1]) if x and x.supported]
        beyond = [x.cost_rate for x in self._priced[1] if not x.supported]
        return min(beyond, default=math.inf) * (1 + _AS_GOOD) < min(supported, default=math.inf)

    @once
    def _room(self) -> float:
        """The share of today's cost that knowing the truth would be expected to save."""
        decision, practice = self.decision, self.decision.current_practice
        if practice is None or not 0 < practice.cost_rate < math.inf:
            return math.nan
        learnt = decision.value_of_information["all"] if len(decision.cost_draws) > 1 else 0.0
        return (max(practice.saving, 0.0) + learnt) / practice.cost_rate

    def _pm_is_a_guess(self, option: Option) -> bool:
        """Whether the option does a PM of which neither the log nor the user has said anything."""
        plan = self.decision.problem.plan_of(option.policy)
        for _, fit in components_of(self.decision.problem.belief):
            process, parameters = fit.model.process, fit.structure.parameters
            unseen = {*unseen_effects(fit.structure)} & {*map(process.pm_position, plan.pm_types)}
            names = [name for name, _, position in process.qualities() if position in unseen]
            if any(parameters[name].is_default for name in names if name in parameters):
                return True
        return False

    def _rests_on(self) -> tuple[str, ...]:
        fit = leading_fit(self.decision.problem.belief)
        if fit.method == "prior" or fit.log is None:
            return ("No data went into this: it rests on the opinions that were stated.",)
        return (
            "The log has no PM, so what a PM would do rests on opinion alone, and not on data.",
        ) * (fit.log.n_pm == 0)

    def _objection(self, change: Option, fits: str, audit: Audit | None) -> str:
        """Return why a saving that looks likely and worth having is not to be trusted."""
        assert self.today is not None
        if self._pm_is_a_guess(change):
            return "nothing in the log shows what such a PM does"
        if fits not in (PASSES, FAILS):
            return "the log is too thin to check the analysis against"
        if audit is not None and audit.misleads(change, self.today):
            return "that may not be real: the analysis finds much the same with random dates of PM"
        if audit is not None and audit.overturned_by:
            return "it vanishes under another reading of the log that is as plausible"
        if fits == FAILS and not (audit and audit.survives_misfit(self.thresholds.min_probability)):
            return "the analysis does not match the log well, and nothing else confirms the saving"
        return ""

    def _ruling(self, fits: str, audit: Audit | None) -> tuple[str, str]:
        """Return the action and its reason."""
        today, change, least = self.today, self.proposal, self.thresholds.min_saving
        if self.decision.problem.belief.log is None:
            return CANNOT_TELL, "With no log, there is no present practice to compare with."
        if today is None:
            return CANNOT_TELL, "Today's practice has a type of PM that was given no price."
        if not math.isfinite(today.cost_rate):
            return CANNOT_TELL, "The analysis cannot put a cost on today's practice."
        if change is not None and self.thresholds.met_by(change):
            if objection := self._objection(change, fits, audit):
                return CANNOT_TELL, f"A change looks cheaper, but {objection}."
            grounds = "the analysis matches the log"
            if fits == FAILS:
                grounds = "plain counts confirm that, although the analysis misses parts of the log"
            chance = percent(change.probability)
            return CHANGE, f"The chance that it is cheaper than today is {chance}, and {grounds}."
        if self._room < least and fits != FAILS:
            return (
                KEEP,
                f"Even perfect knowledge would save less than {number(100 * least)}%.",
            )
        if change is not None and change.saving > 0 and change.saving_share >= least:
            return CANNOT_TELL, (
                f"The chance that a change saves anything is {percent(change.probability)}, short "
                f"of the {number(100 * self.thresholds.min_probability)}% that was asked for."
            )
        if fits == FAILS:
            return CANNOT_TELL, (
                f"No change is expected to save the {number(100 * least)}% that was asked for, and "
                "the analysis does not match the log well."
            )
        if self._is_step or change is None:
            return (
                CANNOT_TELL,
                "Any saving worth having lies at intervals that the log has not seen.",
            )
        return CANNOT_TELL, (
            "No change is expected to save enough to be worth it, but the log leaves room for "
            "one that would."
        )

    def _headline(self, action: str, chosen: Option | None) -> str:
        unit, today = self.decision.time_unit, self.today
        if chosen is None:
            return "Cannot tell what to do."
        policy = in_words(chosen.policy, unit)
        if today is None:
            return f"Cannot tell whether to change. The best guess is {policy}."
        usual = "no PM"
        if today.interval < math.inf:
            usual = f"PM about every {span(two_digits(today.interval), unit)}"
            if today.interval >= self.decision.problem.objective.length:
                usual = f"hardly any PM ({usual.removeprefix('PM ')})"
        if action == CHANGE:
            return f"Change to {policy}. Today's practice is {usual}."
        if action == KEEP:
            return f"Keep today's practice: {usual}."
        return f"Cannot tell whether a change would pay. For now, keep today's practice: {usual}."

    def verdict(self, fits: str, audit: Audit | None, n_units: int) -> Verdict:
        """Give the verdict. ``fits`` is the status of the model's checks, or "" if none ran."""
        action, reason = self._ruling(fits, audit)
        today, others = self._priced
        chosen = self.proposal if action == CHANGE or today is None else today
        options = sorted([today, *others] if today else others, key=lambda x: x.interval)
        as_good = None
        if (
            chosen is not None
            and chosen.interval < math.inf
            and (action != CANNOT_TELL or not today)
        ):
            close = [
                x.interval
                for x in options
                if x.supported and x.interval < math.inf
                if x.cost_rate <= (1 + _AS_GOOD) * chosen.cost_rate
            ]
            as_good = (min(close), max(close)) if close else None
        return Verdict(
            action,
            self.decision.policy if chosen is None else chosen.policy,
            self._headline(action, chosen),
            reason,
            as_good,
            self._is_step,
            self._rests_on(),
            today,
            self.proposal,
            tuple(options),
            n_units,
            self.decision.time_unit,
            period_of(self.decision),
        )
