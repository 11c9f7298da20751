"""Array types, and the blocking and ranking that tables and models share."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

CELLS_AT_ONCE = 2_000_000  # bounds the memory of temporary arrays
CELLS_IN_CACHE = 100_000  # for work that passes over the same cells many times
# A column whose SD is below this share of its mean's size varies by rounding alone.
CONSTANT_BELOW = 1e-12


def blocks(count: int, cells_each: int, cells: int = CELLS_AT_ONCE) -> Iterator[slice]:
    """Slices of `count` items, each of at most that many `cells`, or of one item."""
    size = max(cells // max(cells_each, 1), 1)
    return (slice(start, start + size) for start in range(0, count, size))


def mid_ranks(ordered: Floats) -> Floats:
    """0-based ranks within each sorted row; a run of equal values shares its mean rank."""
    opens = np.ones(ordered.shape, bool)
    opens[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(opens)
    sizes = np.diff(starts, append=opens.size)
    return np.repeat(starts % ordered.shape[1] + (sizes - 1) / 2, sizes).reshape(ordered.shape)


def all_true(mask: Mask) -> bool:
    """As `mask.all()`, whose overhead shows in the time of a single prediction."""
    return 0 not in mask.tobytes("A")
