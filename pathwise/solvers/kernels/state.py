"""The records that the kernels share."""

from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats, Indices

BINOMIAL, GAUSSIAN, COX_EFRON, COX_BRESLOW, FIRTH = range(5)
# The inner solvers. The first two keep a Gram; NEWTON is LASSO with a new Hessian at every step.
LASSO, NEWTON, DUAL, ASCENT = range(4)


class Loss(NamedTuple):
    """Cox rows run from the longest time to the shortest; `groups` bounds each set of tied events and each run of
    censored rows. It is empty for the other losses."""

    kind: int
    y: Floats
    groups: Indices


class Root(NamedTuple):
    """A square root R of the loss's Hessian in the linear predictor. With no `groups`, R = diag(scale)."""

    scale: Floats
    share: Floats
    groups: Indices


class Penalty(NamedTuple):
    """Which features are penalised, and who neighbours whom."""

    weights: Floats  # 1, or 0 for a free feature
    floor: Floats  # a fixed ridge, against separation
    offsets: Indices  # feature j's neighbours are neighbours[offsets[j]:offsets[j + 1]]
    neighbours: Indices
    pieces: Indices  # bounds of runs of features that no edge leaves
    chained: bool  # every edge joins consecutive features, once
    absolute: bool  # fusion by |difference|, which needs chains; otherwise by its square


class Strength(NamedTuple):
    l1: float
    l2: float
    fusion: float


class Point(NamedTuple):
    """Coefficients, with what the loss makes of them."""

    beta: Floats
    gradient: Floats
    eta: Floats
    slope: Floats  # the loss's derivative in eta
    leverage: Floats  # Firth's loss only
    target: Floats  # where the inner solver proposes to go
    origin: Floats  # where the line search began
    passes: Indices  # over the data so far, alone in an array

    @classmethod
    def at(cls, beta: Floats, rows: int) -> "Point":
        (gradient, target, origin), (eta, slope, leverage) = np.zeros((3, len(beta))), np.zeros((3, rows))
        return cls(beta.copy(), gradient, eta, slope, leverage, target, origin, np.zeros(1, np.intp))


MEMBERS, ACTIVE, DEBT = range(3)


class Gram(NamedTuple):
    """The Hessian among the features that matter now, kept from step to step and from λ to λ."""

    root: Root
    members: Indices  # the feature in each slot
    slots: Indices  # each feature's slot, or -1
    hessian: Floats
    ridge: Floats  # by slot, as it stands in `factor`
    active: Indices  # the slots in `factor`, in its order
    factor: Floats
    scratch: Floats  # five vectors by slot
    rate: Floats  # how a first step with a kept Hessian last multiplied the residual, alone in an array
    counts: Indices  # MEMBERS, ACTIVE, and DEBT: the steps that a new Hessian would have saved

    @classmethod
    def empty(cls, capacity: int, features: int, loss: Loss) -> "Gram":
        rows = len(loss.y)
        return cls(
            root=Root(np.empty(rows), np.empty(rows), loss.groups),
            members=np.zeros(capacity, np.intp),
            slots=np.full(features, -1, np.intp),
            hessian=np.empty((capacity, capacity)),
            ridge=np.zeros(capacity),
            active=np.zeros(capacity, np.intp),
            factor=np.empty((capacity, capacity)),
            scratch=np.empty((5, capacity)),
            rate=np.array([0.1]),
            counts=np.zeros(3, np.intp),
        )


class Problem(NamedTuple):
    Z: Floats
    loss: Loss
    penalty: Penalty
    solver: int
