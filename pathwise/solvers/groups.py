"""The group lasso's groups, in orthonormal coordinates θ. There SD(X_g β_g) is |θ_g|, whatever the group's coding."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pathwise.arrays import Floats, Indices, Mask
from pathwise.solvers.kernels.groups import orthonormalize


@dataclass(frozen=True)
class Groups:
    """By row of Z. A group's rows are consecutive, and a row that is not penalised is a group by itself."""

    sizes: Indices  # the group's size at its first row, and 0 at its others
    ranks: Indices  # the group's degrees of freedom, which leave out rows that depend on earlier ones
    basis: sparse.csr_array  # each new row as a combination of the old ones

    @property
    def starts(self) -> Indices:
        return np.flatnonzero(self.sizes)

    def projections(self, Z: Floats, v: Floats) -> Floats:
        """Z_gᵀ Z_g v for each group. Groups that span the same space get the same."""
        sums = sparse.csr_array((Z @ v / len(v), np.arange(len(Z)), np.append(self.starts, len(Z))))
        return np.asarray(sums @ Z)

    def coefficients(self, used: Indices, values: Floats) -> tuple[Indices, Floats]:
        """From `values` of the new rows `used` to the old rows that they draw on, and the values of those."""
        basis = self.basis[used]
        rows = np.unique(basis.indices).astype(np.intp)
        return rows, np.asarray(values @ basis[:, rows])


def make_groups(Z: Floats, labels: Indices, penalized: Mask, weights: Floats) -> Groups | None:
    """Make each run of penalised rows with one label orthonormal, in place. None if every run is one row long."""
    opens = np.append(True, (labels[1:] != labels[:-1]) | ~penalized[1:] | ~penalized[:-1])
    if opens.all():
        return None
    starts, group_of, sizes = np.flatnonzero(opens), opens.cumsum() - 1, np.zeros(len(Z), np.intp)
    sizes[starts] = np.diff(starts, append=len(Z))
    lengths = np.arange(len(Z)) - starts[group_of] + 1
    indptr = np.append(0, lengths.cumsum())
    entries, kept = np.zeros(indptr[-1]), np.ones(len(Z), bool)
    entries[indptr[1:] - 1] = 1.0
    orthonormalize(Z, sizes, weights / weights.sum(), indptr, entries, kept)
    columns = np.arange(indptr[-1]) - np.repeat(indptr[:-1] - starts[group_of], lengths)
    ranks = np.bincount(group_of[kept])[group_of]
    return Groups(sizes, ranks, sparse.csr_array((entries, columns, indptr), shape=(len(Z), len(Z))))
