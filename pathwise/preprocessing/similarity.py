"""Which inputs say most about another, found in blocks so that wide data needs no full correlation matrix."""

from dataclasses import dataclass

import numpy as np

from pathwise.arrays import Floats, Indices, Mask, blocks


@dataclass(frozen=True)
class Similarity:
    z: Floats  # inputs by rows, standardised, with 0 in the gaps
    gaps: Mask
    candidates: Indices  # the inputs that may serve as neighbours
    siblings: Indices | None = None  # per input, the same measurement at each visit, or -1

    def nearest(self, targets: Indices, most: int) -> Indices:
        """Each target's best neighbours, in column order.

        A neighbour is worth its correlation, and less if it tends to be missing together with the target, as the
        features of one scan are. The same measurement at another visit always comes first, for that reason too.
        """
        count = max(min(most, len(self.candidates) - 1), 0)
        nearest = np.empty((len(targets), count), np.intp)
        if not count:
            return nearest
        others, observed = _unit(self.z[self.candidates]).T, (~self.gaps[self.candidates]).T.astype(float)
        place = np.full(len(self.z) + 1, -1)
        place[self.candidates] = np.arange(len(self.candidates))
        for block in blocks(len(targets), len(self.candidates)):
            own = targets[block]
            worth = np.abs(_unit(self.z[own]) @ others)
            lacking = self.gaps[own].astype(float)
            if lacking.any():
                worth *= lacking @ observed + 0.25 * lacking.sum(axis=1, keepdims=True) + 1
            if self.siblings is not None:
                _set(worth, place[self.siblings[own]], np.inf)
            _set(worth, place[own, None], -1)
            nearest[block] = self.candidates[np.sort(worth.argpartition(-count, axis=1)[:, -count:], axis=1)]
        return nearest

    def correlations(self, targets: Indices, neighbours: Indices) -> Floats:
        """Of each target with its neighbours, over the rows that have both."""
        r = np.empty(neighbours.shape)
        for block in blocks(len(targets), neighbours.shape[1] * self.z.shape[1]):
            own, others = self.z[targets[block]], self.z[neighbours[block]]
            squares = np.einsum("tn,tkn->tk", own**2, ~self.gaps[neighbours[block]])
            squares *= np.einsum("tn,tkn->tk", ~self.gaps[targets[block]], others**2)
            r[block] = np.einsum("tn,tkn->tk", own, others) / np.sqrt(np.maximum(squares, 1e-300))
        return r.clip(-1, 1)


def correlation_matrices(z: Floats, members: Indices) -> Floats:
    """One matrix per row of `members`, from complete `z` (inputs by rows)."""
    unit = _unit(z - z.mean(axis=1, keepdims=True))
    matrices = np.empty((*members.shape, members.shape[1]))
    for block in blocks(len(members), members.shape[1] * z.shape[1]):
        chosen = unit[members[block]]
        matrices[block] = chosen @ chosen.transpose(0, 2, 1)
    return matrices


def _unit(rows: Floats) -> Floats:
    unit: Floats = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-150)
    return unit


def _set(worth: Floats, places: Indices, value: float) -> None:
    rows, which = np.nonzero(places >= 0)
    worth[rows, places[rows, which]] = value
