"""Array types, and the ranking that tables and metrics share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def mid_ranks(ordered: Floats) -> Floats:
    """0-based ranks within each sorted row; a run of equal values shares its mean rank."""
    opens = np.ones(ordered.shape, bool)
    opens[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(opens)
    sizes = np.diff(starts, append=opens.size)
    return np.repeat(starts % ordered.shape[1] + (sizes - 1) / 2, sizes).reshape(ordered.shape)
