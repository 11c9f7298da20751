"""Features in the order that the fusion methods need."""

from collections.abc import Sequence

import numpy as np

from pathwise.arrays import Floats
from pathwise.tables.names import level_key
from pathwise.tables.spellings import MISSING
from pathwise.tables.table import FeatureTable


def chained(features: Sequence[str], groups: Sequence[str], positions: Floats) -> FeatureTable:
    """The features that have both a group and a position. Groups keep the order in which they first appear."""
    placed = np.flatnonzero(~np.isnan(positions) & [name not in MISSING for name in groups]).tolist()
    spelling: dict[str, str] = {}
    same = {name: spelling.setdefault(level_key(name), name) for name in dict.fromkeys(groups)}
    rank = {name: number for number, name in enumerate(spelling.values())}
    order = sorted(placed, key=lambda row: (rank[same[groups[row]]], positions[row]))
    return FeatureTable(
        tuple(features[row] for row in order),
        tuple(same[groups[row]] for row in order),
        tuple(positions[order].tolist()),
    )


def counted(chain: FeatureTable) -> dict[str, int]:
    return {"features": len(chain.features), "groups": len(set(chain.groups))}
