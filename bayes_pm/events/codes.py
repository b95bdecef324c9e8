"""What numeric event codes mean when the user has not said."""

import numpy as np

from bayes_pm.arrays import Floats
from bayes_pm.events.log import natural_order
from bayes_pm.events.profiles import in_time_order
from bayes_pm.events.table import Table
from bayes_pm.events.vocabulary import label_key, name_key


def has_vam_header(table: Table, column: str) -> bool:
    """Whether the columns are named as in the R package VAM."""
    return name_key(table.unit_column or "") == "system" and name_key(column) == "type"


def read_codes(
    table: Table, column: str, codes: set[str], times: Floats
) -> tuple[set[str], set[str], set[str]]:
    """Return the codes of CM, of PM and of the end.

    VAM has -1 for a failure, and others have it for the end. Where it stands tells them apart.
    """
    notes, others = table.reading.notes, natural_order(codes - {"-1", "0"})
    coded = table.coded(column)
    marked = coded.rows([label_key(text) == "-1" for text in coded.texts])
    rows = in_time_order(table, times, marked=marked)
    closing = rows.drop_duplicates("unit", keep="last")["marked"]
    only_last = 0 < closing.sum() == rows["marked"].sum() and len(rows) > len(closing)
    as_vam = f"cm='-1', pm={others!r}" + ", end_labels='0'" * ("0" in codes)
    as_end = f"cm={others or ['0']!r}, end_labels='-1'"
    is_vam = has_vam_header(table, column)
    if only_last and closing.all() and len(closing) > 1 and codes == {"-1", "1"} and not is_vam:
        notes.doubt(
            f"In column {column!r}, each unit's only -1 is its last record, so -1 was read as the "
            f"end of observation and 1 as a failure. To confirm that, give {as_end}. If -1 is a "
            f"failure, as in the R package VAM, give {as_vam}."
        )
        return {"1"}, set(), {"-1"}
    notes.assumed.append(
        f"Column {column!r} is coded as in the R package VAM: -1 is CM, 1 and up are types "
        "of PM, and 0 ends observation."
    )
    if only_last and np.mean(closing) > 0.5 and (len(closing) > 1 or not is_vam):
        notes.doubt(
            f"In column {column!r}, -1 was read as a failure, as in the R package VAM, but it is "
            f"only ever a unit's last record. If it is the end of observation, give {as_end}. If "
            f"it is a failure, give {as_vam}."
        )
    return codes & {"-1"}, set(others), codes & {"0"}
