"""Leave out the work orders that were cancelled or are not yet done."""

import numpy as np

from bayes_pm.display import plural, quoted
from bayes_pm.events import profiles, vocabulary
from bayes_pm.events.table import Mask, Table
from bayes_pm.events.vocabulary import label_key, mentions, plain_words, word_set

_DONE, _PENDING, _CANCELLED, _UNKNOWN, _BLANK = range(5)
_WORDS = {  # the first that a status has decides, as in 'Closed - duplicate'
    _CANCELLED: word_set(
        "can canc cancel cancelled canceled void voided rejected deleted deletion dlfl dlt ncmp "
        "duplicate aborted abandoned withdrawn skipped missed storniert storno abgebrochen "
        "abgelehnt geloscht lovm annule annulee annullato cancelado cancelada anulado anulada "
        "rechazado rechazada geannuleerd vervallen annullata anulowane makulerad avbruten"
    ),
    _DONE: word_set(
        "close closed comp complete completed done finished teco clsd cnf resolved histedit "
        "executed performed fixed repaired erledigt abgeschlossen geschlossen fertig tabg termine "
        "terminee cloture cloturee ferme realise cerrado cerrada completado completada terminado "
        "terminada finalizado finalizada realizado chiuso completato concluido concluida "
        "gereed voltooid afgerond gesloten zakonczone klar avslutad fechado encerrado"
    ),
    _PENDING: word_set(
        "wappr appr approved wsch wmatl wpcond inprg open pending planned scheduled created crtd "
        "rel released new draft requested waiting awaiting hold onhold progress inprogress "
        "assigned deferred postponed overdue due backlog incomplete started offen geplant eroffnet "
        "freigegeben bearbeitung ouvert planifie prevu cours attente abierto abierta pendiente "
        "planificado programado programada aperto"
    ),
}
_NEGATIONS = word_set("not no non nicht pas incomplete partially")
_STATUS = word_set("status stat state stage estado estatus statut etat stato zustand situacao")
_YES, _NO = word_set("1 true yes y x ja j oui si"), word_set("0 false no n nein non") | {""}
_COMPLETION = word_set("completion completed complete actual done performed actfinish erledigt")


def names_a_status(header: str) -> bool:
    """Whether a column is named as the status of an order, and not as that of the machine."""
    named = mentions(header, _STATUS) or "status" in "".join(plain_words(header))
    return named and not mentions(header, vocabulary.ASSET_WORDS - {"system"} | {"unit"})


def not_done(table: Table, actions: Mask, failures: Mask) -> Mask:
    """Return which of the `actions` never took place, as columns with no other role show."""
    undone = np.zeros(len(table), dtype=bool)
    chosen = [table.match(name) for name in table.reading.options.where or ()]
    has_status = False
    for column in table.unused:
        if (meanings := _meanings(table, column)) is not None:
            has_status = True
            if column not in chosen:
                undone |= _undone_by(table, column, meanings, actions, failures)
    if not has_status:
        _doubt_uncompleted(table, actions & ~failures)
    return undone


def _meaning(status: str) -> int:
    parts = {*plain_words(status), *plain_words(status.lower())}
    found = next((kind for kind, known in _WORDS.items() if parts & known), _UNKNOWN)
    if parts & _NEGATIONS:
        return _UNKNOWN if found in (_CANCELLED, _UNKNOWN) else _PENDING
    return found if status else _BLANK


def _meanings(table: Table, column: str) -> list[int] | None:
    """Return what each distinct text says of an order, if the column says anything."""
    name = _meaning(column) if len(plain_words(column)) <= 2 else _UNKNOWN
    is_flag = name in (_DONE, _CANCELLED)
    if not (is_flag or names_a_status(column) or profiles.holds(table, column) == profiles.LABELS):
        return None
    if profiles.holds(table, column) == profiles.DATES:
        if name != _CANCELLED:
            return None
        return [_CANCELLED if text else _DONE for text in table.coded(column).texts]
    texts = table.coded(column).texts
    if is_flag and all(label_key(text) in _YES | _NO for text in texts):
        yes, no = (_DONE, _PENDING) if name == _DONE else (_CANCELLED, _DONE)
        return [yes if label_key(text) in _YES else no for text in texts]
    if names_a_status(column):
        return [_meaning(text) for text in texts]
    # Under another name, only whole cells count: 'valve stuck open' is no status.
    meanings = [_meaning(text) if len(plain_words(text)) <= 2 else _UNKNOWN for text in texts]
    if _UNKNOWN not in meanings and _DONE in meanings and _CANCELLED in meanings:
        return meanings
    suspect = {_PENDING, _CANCELLED} if _UNKNOWN not in meanings and _DONE in meanings else set()
    odd = [
        meaning in suspect or (meaning == _CANCELLED and len(text) > 3 and text.isalpha())
        for text, meaning in zip(texts, meanings, strict=True)
    ]
    if any(odd) and not all(odd):
        return [_UNKNOWN if is_odd else _DONE for is_odd in odd]
    return None


def _undone_by(
    table: Table, column: str, meanings: list[int], actions: Mask, failures: Mask
) -> Mask:
    coded, notes = table.coded(column), table.reading.notes
    kinds = np.array(meanings)
    present = np.bincount(coded.codes[actions], minlength=len(kinds)) > 0
    if not (present & (kinds == _DONE)).any():
        # 'Approved' may be the last stage, where no order is called done.
        kinds[kinds == _PENDING] = _UNKNOWN
    dropped = present & np.isin(kinds, (_PENDING, _CANCELLED))
    kept = present & ~dropped
    undone = coded.rows(dropped) & actions
    if undone.any():
        table.take(column, "status")
        notes.ignored.append(
            f"Ignored {plural(int(undone.sum()), 'order')} cancelled or not yet done, with "
            f"{column!r} {quoted(coded.texts[dropped])}: {table.where(undone)}."
        )
    if (unrepaired := failures & coded.rows(kinds == _PENDING)).any():
        counted = coded.texts[kept | np.isin(np.arange(len(kinds)), coded.codes[unrepaired])]
        notes.doubt(
            f"Left out {plural(int(unrepaired.sum()), 'failure')} whose order is not yet done, by "
            f"{column!r}: {table.where(unrepaired)}. To count such orders, give "
            f"where={ {column: counted.tolist()}!r}. To confirm that they do not count, give "
            f"where={ {column: coded.texts[kept].tolist()}!r}."
        )
    unclear = present & (kinds == _UNKNOWN)
    is_clear = kept & ~unclear
    # A state that never changes within a unit, such as 'Texas', describes the unit.
    of_units = not (is_clear & (kinds != _BLANK)).any() and (
        profiles.has_repeats(table) and profiles.is_fixed(table, column)
    )
    if unclear.any() and kept.sum() > 1 and not of_units:
        commonest = np.argmax(np.bincount(coded.codes[actions & coded.rows(kept)]))
        example = coded.texts[is_clear if is_clear.any() else [commonest]]
        table.doubt(
            column,
            f"Orders with {column!r} {quoted(coded.texts[unclear])} were counted as done. If some "
            f"were not, list those that were, as in where={ {column: example.tolist()}!r}.",
        )
    return undone


def _doubt_uncompleted(table: Table, planned: Mask) -> None:
    """Warn of planned work that has no date of completion, where other such work has one."""
    for column in table.unused:
        if mentions(column, _COMPLETION) and profiles.holds(table, column) == profiles.DATES:
            empty = planned & table.cells[column].isna().to_numpy()
            if empty.any() and (planned & ~empty).any():
                table.doubt(
                    column,
                    f"The PM on {table.where(empty)} has no {column!r}, and was counted as done. "
                    "If it was not done, remove such rows.",
                )
