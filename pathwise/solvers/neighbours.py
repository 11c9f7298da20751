"""Which features are fused with which, and the order that keeps neighbours close together."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pathwise.arrays import Indices, Mask
from pathwise.solvers.problem import WITH_FUSION, Method


def adjacency(edges: Indices, size: int) -> sparse.csr_array:
    """Symmetric; an edge that is listed twice counts twice."""
    ends = np.concatenate([edges, edges[:, ::-1]])
    return sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))


def arrange(method: Method, features: int) -> Indices:
    """The order in which the solvers hold the features: each chain unbroken, or a graph within a narrow band."""
    if method.name not in WITH_FUSION:
        return np.arange(features)
    if method.edges is not None:
        graph = adjacency(np.reshape(method.edges, (-1, 2)), features)
        return np.asarray(reverse_cuthill_mckee(graph, symmetric_mode=True), np.intp)
    chained = np.concatenate([np.zeros(0, np.intp), *_chains(method, features)])
    chained = chained[~np.isin(chained, method.unpenalized)]
    loose = np.ones(features, bool)
    loose[chained] = False
    return np.concatenate([chained, np.flatnonzero(loose)])


def link(method: Method, fusible: Mask) -> Indices:
    """The fused pairs among the features that can be fused. A chain closes up around the others."""
    pairs = [np.zeros((0, 2), np.intp)]
    if method.name in WITH_FUSION and method.edges is not None:
        edges = np.asarray(method.edges, np.intp).reshape(-1, 2)
        pairs.append(edges[fusible[edges].all(axis=1) & (edges[:, 0] != edges[:, 1])])
    elif method.name in WITH_FUSION:
        kept = (chain[fusible[chain]] for chain in _chains(method, len(fusible)))
        pairs.extend(np.column_stack([chain[:-1], chain[1:]]) for chain in kept)
    return np.concatenate(pairs)


def _chains(method: Method, features: int) -> list[Indices]:
    return [np.arange(features)] if method.chains is None else [np.asarray(chain, np.intp) for chain in method.chains]
