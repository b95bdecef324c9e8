"""The column names, event labels and time units that are recognised without options."""

import re
import unicodedata
from collections.abc import Set

from bayes_pm.events.log import SECONDS

_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1b\x7f\u200b\ufeff]")
_BRACKETED = re.compile(r"[(\[].*?[)\]]")
_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z])(?=[A-Z])")
_WHOLE_NUMBER = re.compile(r"\+?(-?[0-9]+)(?:[.,]0*)?")
_IDENTIFIER = re.compile("(id|name|no|nr|num|number|nummer|code)$")


def word_set(text: str) -> frozenset[str]:
    """Return the words of a text, which is the shortest way to list them."""
    return frozenset(text.split())


_TIME_UNITS = {
    "seconds": "s sec secs second",
    "minutes": "min mins minute",
    "hours": "h hr hrs hour",
    "days": "d day",
    "weeks": "wk week",
    "months": "month",
    "years": "y yr yrs year",
    "cycles": "cycle",
    "km": "kilometres kilometers",
    "miles": "mile",
}
TIME_UNITS = {
    word: unit for unit, words in _TIME_UNITS.items() for word in word_set(words) | {unit}
}

UNIT_WORDS = word_set(
    "unit system asset equipment equip machine engine vehicle bus truck pump turbine transformer "
    "device aircraft serial tag"
)
BETWEEN_NAMES = word_set(
    "gap gaps gaptime tbf timebetween timebetweenfailures timebetweenevents interarrival "
    "interarrivaltime timesincelast timesinceprevious"
)
DATE_WORDS = word_set("date datetime timestamp datum fecha")
COST_PARTS = word_set("labor labour material materials part parts spares service contractor other")

# Compared by `mentions`. They only suggest a role: what the column holds has to bear it out.
UNIT_OR_PART_WORDS = word_set("compressor crane generator motor boiler registration tail")
ASSET_WORDS = (UNIT_WORDS - {"unit"} | UNIT_OR_PART_WORDS) | word_set(
    "functional floc funcloc functloc tplnr equnr technischerplatz anlage maschine fahrzeug gerat "
    "equipo maquina activo vehiculo equipement vehicule macchina equipamento vin locomotive"
)
SITE_WORDS = word_set(
    "site plant facility factory mill mine farm windfarm park org company werk standort usine "
    "planta sitio sede stabilimento"
)
PLACE_WORDS = SITE_WORDS | word_set(
    "location loc depot line area building station substation region branch fleet vessel ship "
    "platform linie halle ort ubicacion linea ligne"
)
ORDER_WORDS = word_set("wo workorder order ticket notification auftrag aufnr meldung orden ordre")
WORK_WORDS = ORDER_WORDS | word_set(
    "mode cause problem fault failure damage symptom remedy action activity task job type kind "
    "category class priority severity status component subsystem part parts material item "
    "technician tech mechanic crew team shift operator user by vendor supplier contractor work "
    "workshop craft trade cost account description text comment comments note notes remark "
    "remarks reason source error alarm pm level grade quarter month week year period"
)
START_WORDS = word_set(
    "start tstart begin beginn entry entered enter from von debut inicio desde truncation "
    "agein timein"
)
END_WORDS = word_set(
    "end stop tstop exit until to bis ende fin hasta censor censoring followup futime retired "
    "retirement decommissioned disposal scrapped"
)

# Compared with `name_key`. A role's own name is preferred to the others of its set.
COLUMNS = {
    "unit": frozenset(
        word + suffix
        for word in UNIT_WORDS
        for suffix in ("", "id", "name", "no", "nr", "num", "number", "code", "tag")
    ),
    "time": word_set(
        "time t age eventtime failuretime operatingtime runtime cumulativetime operating running "
        "meter odometer mileage usage hours days weeks months years cycles km miles seconds "
        "minutes day eventdate failuredate"
    )
    | DATE_WORDS
    | BETWEEN_NAMES,
    "event": word_set(
        "event eventtype type kind action actiontype maintenance maintenancetype worktype "
        "ordertype workordertype wotype"
    ),
    "pm_type": word_set("pmtype pmkind pmgrade pmlevel"),
    "cost": word_set("cost costs totalcost totalcosts actualcost"),
    "count": word_set(
        "count counts n nevents events eventcount numberofevents nfailures failures failurecount "
        "frequency freq occurrences anzahl nombre breakdowns faults repairs"
    ),
    "downtime": word_set("downtime outage outagetime timedown"),
    "installed": word_set(
        "installed install installdate installeddate installationdate dateinstalled installedon "
        "commissioned commissioningdate commissiondate inservice inservicedate"
    ),
    "start": word_set(
        "start startdate starttime entry entrytime from observedfrom observationstart"
    ),
    "end": word_set(
        "end enddate endtime exit stop to until observeduntil observedto observationend "
        "endofobservation retired decommissioned"
    ),
    "age": word_set("age initialage startage ageatstart virtualage"),
}

# Compared with `label_key`.
CM_LABELS = word_set(
    "cm corrective correctivemaintenance failure failures fail failed fault breakdown repair "
    "unplanned unscheduled emergency"
)
PM_SPELLINGS = word_set(
    "pm preventive preventative preventivemaintenance preventativemaintenance planned scheduled "
    "plannedmaintenance scheduledmaintenance"
)
# No leading zero: PM01 and PM02 are order types of plant maintenance, and PM01 is often a repair.
PM_GRADES = re.compile(r"pm([1-9]|i{1,3}|[a-d])|overhaul|service")
END_LABELS = word_set("end censored censor censoring suspension suspended endofobservation retired")
INSTALL_LABELS = word_set("install installed installation commissioned")
REPLACEMENT_LABELS = word_set("replacement replaced replace")


def tidy(text: str) -> str:
    """Remove what cannot be seen: padding, control characters, two encodings of one accent."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def words(header: str) -> list[str]:
    """Split ``BscStartDate`` or ``time_hours`` into lower-case words."""
    parts = _WORD_BREAK.split(unicodedata.normalize("NFKC", header))
    return [part.casefold() for part in parts if part]


def name_key(header: str) -> str:
    """Reduce a column name to what identifies it, without the time unit it may carry."""
    parts = words(_BRACKETED.sub(" ", header)) or words(header)
    if len(parts) > 1 and parts[-1] in TIME_UNITS:
        parts = parts[:-2] if parts[-2] == "in" else parts[:-1]
    return "".join(parts)


def plain_words(text: str) -> list[str]:
    """Return the `words` without accents, and without digits at their ends."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return [word.rstrip("0123456789") or word for word in words(bare)]


def mentions(header: str, vocabulary: Set[str]) -> bool:
    """Whether a name has one of these words, alone or run together as in ``SITEID``."""
    parts = plain_words(header)
    whole = "".join(parts)
    return not vocabulary.isdisjoint([*parts, whole, _IDENTIFIER.sub("", whole)])


def label_key(label: str) -> str:
    """Reduce an event label so that case, spacing and ``1.0`` against ``1`` do not matter."""
    text = unicodedata.normalize("NFKC", tidy(label)).casefold().replace("−", "-")
    if whole := _WHOLE_NUMBER.fullmatch(text):
        return whole[1]
    if re.fullmatch(r"[-0-9.]*", text):
        return text
    return re.sub(r"[\s_-]", "", text).removesuffix(".")


def unit_in_header(header: str) -> str | None:
    """Return the time unit that a name such as ``Time (h)`` ends in."""
    parts = words(header)
    return TIME_UNITS.get(parts[-1]) if parts else None


def standard_unit(name: str | None) -> str | None:
    """Spell ``h`` as ``hours``, and leave an unknown unit as it is."""
    return None if name is None else TIME_UNITS.get(str(name).strip().casefold(), str(name))


def conversion(unit: str | None, into: str | None) -> float | None:
    """Return the factor from one time unit into another, if there is one."""
    if unit in SECONDS and into in SECONDS:
        return SECONDS[unit] / SECONDS[into]
    return 1.0 if unit == into else None
