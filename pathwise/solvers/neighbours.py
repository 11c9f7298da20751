"""Which features are fused with which, and the order that keeps neighbours close together."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pathwise.arrays import Indices, Mask
from pathwise.solvers.problem import Estimator


def adjacency(edges: Indices, size: int) -> sparse.csr_array:
    """Symmetric; an edge that is listed twice counts twice."""
    ends = np.concatenate([edges, edges[:, ::-1]])
    return sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))


def feature_order(estimator: Estimator, features: int) -> Indices:
    """The order in which the solvers hold the features: each group or chain unbroken, or a graph in a narrow band."""
    if estimator.groups is not None:
        return np.lexsort((np.isin(np.arange(features), estimator.unpenalized), estimator.groups))
    if not estimator.method.fusion:
        return np.arange(features)
    if estimator.edges is not None:
        graph = adjacency(np.reshape(estimator.edges, (-1, 2)), features)
        return np.asarray(reverse_cuthill_mckee(graph, symmetric_mode=True), np.intp)
    chained = np.concatenate([np.zeros(0, np.intp), *_chains(estimator, features)])
    chained = chained[~np.isin(chained, estimator.unpenalized)]
    unchained = np.ones(features, bool)
    unchained[chained] = False
    return np.concatenate([chained, np.flatnonzero(unchained)])


def fused_pairs(estimator: Estimator, fusible: Mask) -> Indices:
    """The fused pairs among the features that can be fused. A chain closes up around the others."""
    pairs = [np.zeros((0, 2), np.intp)]
    if estimator.method.fusion and estimator.edges is not None:
        edges = np.asarray(estimator.edges, np.intp).reshape(-1, 2)
        pairs.append(edges[fusible[edges].all(axis=1) & (edges[:, 0] != edges[:, 1])])
    elif estimator.method.fusion:
        kept = (chain[fusible[chain]] for chain in _chains(estimator, len(fusible)))
        pairs.extend(np.column_stack([chain[:-1], chain[1:]]) for chain in kept)
    return np.concatenate(pairs)


def _chains(estimator: Estimator, features: int) -> list[Indices]:
    return (
        [np.arange(features)]
        if estimator.chains is None
        else [np.asarray(chain, np.intp) for chain in estimator.chains]
    )
