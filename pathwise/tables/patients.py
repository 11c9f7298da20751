"""Values that belong to a patient, in a table with several rows for each."""

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.errors import InvalidInputError
from pathwise.tables.table import name_rows


def per_patient(values: Floats, patients: Indices, column: str, code: str) -> Floats:
    """Give every row its patient's one value, which may stand on any of their rows."""
    low, high = np.full((2, patients.max() + 1), np.nan)
    np.fmin.at(low, patients, values)
    np.fmax.at(high, patients, values)
    if (differing := np.flatnonzero(low < high)).size:
        rows = np.flatnonzero((patients == differing[0]) & ~np.isnan(values))
        others = f", and within {len(differing) - 1} more" if len(differing) > 1 else ""
        detail = f"{column!r} differs within one patient, in {name_rows(rows)}{others}. Give each patient one value."
        raise InvalidInputError(code, detail, [column])
    return np.asarray(low[patients])
