"""The records that the kernels share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pathwise.arrays import Floats, Indices

Singles = NDArray[np.float32]
Bytes = NDArray[np.int8]

LOGISTIC, PROBIT, CLOGLOG, GAUSSIAN, COX_EFRON, COX_BRESLOW = range(6)
# By the name that a family gives its loss.
LOSS_KINDS = {
    "logistic": LOGISTIC,
    "probit": PROBIT,
    "cloglog": CLOGLOG,
    "squared": GAUSSIAN,
    "cox_efron": COX_EFRON,
    "cox_breslow": COX_BRESLOW,
}
# The inner solvers. Those before DUAL use a Gram, which NEWTON forms again at every step.
LASSO, GROUP, NEWTON, DUAL, ASCENT = range(5)


TIE_ROW, TIE_STOP, DEPARTED, STRATUM_ROW, STRATUM_STOP = range(5)
REMAINING, MEAN_WEIGHT = range(2)
ORDER, RANK = range(2)


class RiskSets(NamedTuple):
    """Who is at risk of each event. Rows run from the longest time to the shortest within each stratum.

    Rows TIE_ROW:TIE_STOP are an event and those tied with it. Its risk set is the rows STRATUM_ROW:TIE_STOP, less those
    whose RANK among the departures is under DEPARTED. The next stratum's events begin at STRATUM_STOP.

    The vectors are stacked, since every array in a record lengthens each compiled call.
    """

    events: Indices  # those five, by event
    terms: Floats  # by event: the share of the tied events' risk that is REMAINING, and their MEAN_WEIGHT
    departures: Indices  # the rows' ORDER by stratum and falling entry time, and their RANK in it; empty if none leaves


class Loss(NamedTuple):
    """Which loss, and the outcome.

    For Cox, rows tie_bounds[g]:tie_bounds[g + 1] are either events tied at one time or a run of censored rows, within
    one stratum. `tie_bounds` and `risk_sets` are empty for the other losses.
    """

    kind: int
    y: Floats
    weights: Floats  # positive, with a mean of 1
    offset: Floats  # empty if there is none
    tie_bounds: Indices
    risk_sets: RiskSets
    weighted: bool  # otherwise every weight is 1

    @property
    def is_binary(self) -> bool:
        return self.kind != GAUSSIAN and not len(self.tie_bounds)


class CoxLoss(Loss):
    """It has a class of its own so that the other losses' kernels are compiled without its code."""


class FirthLoss(Loss):
    """With Firth's penalty, for two classes."""


class HessianRoot(NamedTuple):
    """A square root R of the loss's Hessian in η.

    Without `tie_bounds`, R = diag(scale). For Cox, R takes scaled deviations from running means, in which each row has
    the weight `share`: see `cox_root.deviations`. Entry times leave no such root. R is then the transpose of `triangle`
    where that was formed; elsewhere `scale` only keeps η, for `losses.fill_hessian`.
    """

    scale: Floats
    share: Floats
    tie_bounds: Indices
    triangle: Floats


class Penalty(NamedTuple):
    """How much each feature is penalised, the groups, and the graph of fused features in compressed sparse row form."""

    factors: Floats  # what l1 and l2 are multiplied by: 0 for an unpenalised feature. A group's features share one
    fixed_ridge: Floats  # does not vary with λ; keeps unpenalised coefficients finite under separation
    group_sizes: Indices  # a group's size at its first feature and 0 at its others; empty but for the group lasso
    indptr: Indices  # feature j's neighbours are neighbours[indptr[j]:indptr[j + 1]]
    neighbours: Indices
    block_bounds: Indices  # cuts the features into blocks with no edge between them
    is_chain: bool  # every edge joins consecutive features, once, and those have equal factors
    l1_fusion: bool  # the fusion penalty is |Dβ|₁, which needs chains; otherwise |Dβ|²/2


class Strength(NamedTuple):
    """The multipliers of |β|₁, |β|²/2 and the fusion penalty."""

    l1: float
    l2: float
    fusion: float


class Iterate(NamedTuple):
    """The current coefficients, with the linear predictor and the loss's derivatives there."""

    beta: Floats
    gradient: Floats
    eta: Floats  # with the offset
    grad_eta: Floats  # dL/dη
    leverage: Floats  # the hat matrix's diagonal over the row's weight, for Firth's loss only
    proposal: Floats  # the coefficients after a full step of the inner solver
    search_start: Floats  # the coefficients at which the line search began
    passes: Indices  # passes over the data so far; an array of one, so that kernels can change it

    @classmethod
    def at(cls, beta: Floats, rows: int) -> "Iterate":
        (gradient, proposal, search_start), (eta, grad_eta, leverage) = np.zeros((3, len(beta))), np.zeros((3, rows))
        return cls(beta.copy(), gradient, eta, grad_eta, leverage, proposal, search_start, np.zeros(1, np.intp))


MEMBERS, ACTIVE, STALE_STEPS, SINGLE = range(4)


class Gram(NamedTuple):
    """The Hessian among some features (its members), and a Cholesky factor for the non-zero ones.

    Both are reused from step to step and from λ to λ, until the Hessian is stale. A slot is a row of `hessian`.
    """

    root: HessianRoot
    members: Indices  # the feature in each slot
    slots: Indices  # each feature's slot, or -1
    hessian: Floats
    ridge: Floats  # by slot: what was added to the diagonal before factoring
    active: Indices  # the slots in `factor`, in its order
    factor: Floats
    scratch: Floats  # five vectors by slot
    rate: Floats  # an array of one: the KKT residual's ratio over the latest first step with a reused Hessian
    # Indexed by MEMBERS, ACTIVE, STALE_STEPS (the steps that a fresh Hessian would have saved) and SINGLE (1 for as
    # long as a Hessian formed in single precision gives good steps).
    counts: Indices

    @classmethod
    def empty(cls, capacity: int, features: int, loss: Loss, single: bool) -> "Gram":
        rows = len(loss.y)
        return cls(
            root=HessianRoot(np.empty(rows), np.empty(rows), loss.tie_bounds, np.empty((0, 0))),
            members=np.zeros(capacity, np.intp),
            slots=np.full(features, -1, np.intp),
            hessian=np.empty((capacity, capacity)),
            ridge=np.zeros(capacity),
            active=np.zeros(capacity, np.intp),
            factor=np.empty((capacity, capacity)),
            scratch=np.empty((5, capacity)),
            rate=np.array([0.1]),
            counts=np.array([0, 0, 0, single], np.intp),
        )


class Problem(NamedTuple):
    Z: Floats
    loss: Loss
    penalty: Penalty
    solver: int


class GroupProblem(Problem):
    """For GROUP. As with the losses, the class decides which code is compiled."""


class DualProblem(Problem):
    """For DUAL and ASCENT."""


def make_problem(Z: Floats, loss: Loss, penalty: Penalty, solver: int) -> Problem:
    record = GroupProblem if solver == GROUP else DualProblem if solver >= DUAL else Problem
    return record(Z, loss, penalty, solver)
