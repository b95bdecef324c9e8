"""Find the column of times or dates, and the time of day that may stand beside it."""

import re

from bayes_pm.display import quoted
from bayes_pm.errors import InputError
from bayes_pm.events import profiles, vocabulary
from bayes_pm.events.profiles import DATES, NUMBERS, TIMES_OF_DAY, holds
from bayes_pm.events.table import Table
from bayes_pm.events.vocabulary import mentions, name_key, plain_words, word_set, words

_PLANNED = word_set("due scheduled sched planned plan target next fallig geplant soll prevue")
_DURATIONS = word_set(
    "duration dur dauer duracion duree down downtime outage repair labor labour elapsed spent "
    "total response hours hrs ttr mttr length lost taken wait waiting travel runtime operating"
)
_DATE_OR_TIME = re.compile("date|datum|fecha|data|day|uhrzeit|time|zeit|hora|heure|clock|ora$")
_FILLERS = word_set("of de on at am um")
_BETWEEN = word_set("between zwischen entre interarrival interfailure tbf")
_SINCE = re.compile(
    r"(since|from|seit|desde|depuis)(the|dem|el|la)?(last|prev|previous|prior|letzte[mn]|ultim[oa]"
    r"|derniere?)(failure|fail|fault|breakdown|event|repair|record|ausfall|fall[oa]|panne)?$"
)


def says_between(header: str) -> bool:
    """Whether a name says that each time counts from the record before."""
    key = "".join(plain_words(name_key(header)))
    if name_key(header) in vocabulary.BETWEEN_NAMES or _SINCE.search(key):
        return True
    return mentions(header, _BETWEEN) and not mentions(header, word_set("mean average avg pm"))


def usual_times(table: Table) -> list[str]:
    """Return the unused columns that are named as a time or date."""
    dated = [name for name in table.unused if vocabulary.DATE_WORDS & set(words(name))]
    dated = [name for name in dated if name_key(name) not in vocabulary.COLUMNS["installed"]]
    named = table.candidates("time")
    if profiles.unused_holding(table, DATES):
        named = [name for name in named if holds(table, name) != TIMES_OF_DAY]
    if set(named) & set(dated):
        return named
    # 'hours' beside 'Start date' may be the labour booked, and not a meter.
    return [name for name in named if name_key(name) == "time"] or named + dated


def find_time(table: Table) -> tuple[str, str | None]:
    """Take the time column, and that of its time of day if there is one."""
    given = [table.named(name, "time") for name in table.given("time") or ()]
    if len(given) > 2:
        raise InputError("time= takes one column, or two: a date and its time of day.")
    if len(given) == 2:
        date, hour = given[::-1] if holds(table, given[1]) == DATES else given
        if holds(table, date) != DATES:
            raise InputError(
                f"Of two columns in time=, one must hold dates: {quoted(given)} do not."
            )
        return date, hour
    column = given[0] if given else table.only(_candidates(table), "time")
    if column is None:
        several = len(profiles.unused_holding(table, NUMBERS, DATES)) > 1
        raise InputError(
            f"No column of {table.name} has a usual name for the time or date. {table.choices()} "
            + "If the times stand side by side, as in a column for each unit, give wide=True. "
            * several
            + f"Name {'a single' if several else 'the'} column with "
            f"{table.keyword('time', '...') if table.option else 'time='}; the file needs a header "
            "row."
        )
    dates = profiles.unused_holding(table, DATES)
    if holds(table, column) == TIMES_OF_DAY and dates and not mentions(column, _DURATIONS):
        raise InputError(
            f"Column {column!r} of {table.name} holds times of day. Name their date too, as in "
            f"{table.keyword('time', [dates[0], column])}."
        )
    clock = _clock_beside(table, column) if holds(table, column) == DATES else None
    return column, clock and table.take(clock, "time of day")


def _candidates(table: Table) -> list[str]:
    dates = profiles.unused_holding(table, DATES)
    dates = [name for name in dates if name_key(name) not in vocabulary.COLUMNS["installed"]]
    found = usual_times(table)
    if profiles.has_repeats(table) and all(profiles.is_fixed(table, name) for name in found):
        # What never changes within a unit, such as its age today, is not when things happened.
        found = [name for name in dates if not profiles.is_fixed(table, name)] or found
    elif len(found) > 1 and profiles.has_repeats(table):
        changing = [name for name in found if not profiles.is_fixed(table, name)]
        found = changing if set(changing) <= set(dates) else found
    numbers = profiles.unused_holding(table, NUMBERS)
    started = any(mentions(name, vocabulary.START_WORDS) for name in numbers)
    stops = [name for name in numbers if started and mentions(name, vocabulary.END_WORDS)]
    found = found or dates or [name for name in numbers if says_between(name)] or stops
    actual = [name for name in found if not mentions(name, _PLANNED)]
    return actual if actual and set(actual) <= set(dates) else found


def _clock_columns(table: Table) -> list[str]:
    """Return the unused columns of times of day, as against durations that are spelt like them."""
    clocks = profiles.unused_holding(table, TIMES_OF_DAY)
    return [name for name in clocks if not mentions(name, _DURATIONS)]


def possible_clocks(table: Table, date: str) -> list[str]:
    """Return the unused columns that could be a date's time of day, by their cells or name."""
    numbers = profiles.unused_holding(table, NUMBERS)
    named = [n for n in numbers if _subject(n) == _subject(date) and not table.time_unit_of(n)]
    return _clock_columns(table) + named


def _subject(header: str) -> str:
    """Return what a date or time is of: ``start`` for both 'Start Date' and 'STARTTIME'."""
    parts = (_DATE_OR_TIME.sub("", part) for part in plain_words(re.sub(r"\(.*:.*\)", "", header)))
    return "".join(sorted(part for part in parts if part not in _FILLERS))


def _clock_beside(table: Table, date: str) -> str | None:
    sample = profiles.sample(table)
    if sample.text(date).str.removesuffix(" 00:00:00").str.contains(":").any():
        return None
    subject, clocks = _subject(date), _clock_columns(table)
    paired = [name for name in table.unused if _subject(name) == subject]
    paired = [name for name in paired if _is_spelt_as_clock(sample, name)]
    if paired:
        return paired[0]
    # Otherwise the first that belongs to no other date, if it cannot be when the work ended.
    taken = {_subject(name) for name in profiles.unused_holding(table, DATES)} - {""}
    ends = vocabulary.END_WORDS | word_set("finish finished completion completed closed")
    free = [name for name in clocks if _subject(name) not in taken and not mentions(name, ends)]
    return free[0] if len(free) == 1 else None


def _is_spelt_as_clock(table: Table, column: str) -> bool:
    """Whether a column that is named as the date's time also looks it: 7:10, 0710, 7h10, 0.2986."""
    if holds(table, column) == TIMES_OF_DAY:
        return True
    texts = table.coded(column).texts
    texts = texts[texts != ""]
    if texts.empty or table.time_unit_of(column):
        return False
    if table.cells[column].dtype.kind == "m":
        return bool(texts.str.startswith("0 days").all())
    digits = texts.str.fullmatch(r"([01]\d|2[0-3])[.]?[0-5]\d([0-5]\d)?").all()
    padded = digits and texts.str.startswith("0").any()
    fraction = texts.str.fullmatch(r"0([.,]\d+)?").all()
    spelt = texts.str.fullmatch(r"(?i)\d\d?h\d\d|\d\d?[.:]\d\d uhr|(1899|1900|1970)\S+ .*").all()
    return bool(padded or fraction or spelt)
