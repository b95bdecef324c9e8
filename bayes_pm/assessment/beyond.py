"""Whether a log shows what none of the papers' models can hold."""

from bayes_pm.assessment.candidates import Candidates, wear_of
from bayes_pm.assessment.ranking import Ranking
from bayes_pm.assessment.screening import Screen
from bayes_pm.assessment.signs import CLEAR, NAMES
from bayes_pm.inference.log_posterior import LARGE_LOG

_RIVALS = 3


def beyond_the_standard_set(ranking: Ranking) -> tuple[str, ...]:
    """Return a warning if some term makes the log clearly likelier than the leaders do."""
    log = ranking.log
    if len(log.intervals) > 5 * LARGE_LOG:  # a part of so large a log shows it as well
        log = log.select(log.units.index[:: len(log.intervals) // LARGE_LOG])
    candidates, screen = Candidates(log), Screen(log, ranking.random_seed)
    leaders = [wear_of(fit.model) for fit in list(ranking.fits.values())[:_RIVALS]]
    plain = screen.best_of(candidates.model(wear, candidates.bare) for wear in leaders)
    starts = plain.model, candidates.fullest()
    best = max(
        (candidates.settle_terms(screen, model) for model in starts), key=lambda s: s.evidence
    )
    terms = best.model.process.terms if best.evidence > plain.evidence + CLEAR else candidates.bare
    if not terms:
        return ()
    shown = "; ".join(NAMES[term] for term in terms.options)
    return (
        f"The log shows what the standard models cannot hold: {shown}. "
        "They may take that for an effect of PM, and advise wrongly. Use auto_fit(log).",
    )
