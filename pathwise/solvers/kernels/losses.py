"""Each loss's value, gradient and curvature."""

import math

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.cholesky import factor
from pathwise.solvers.kernels.compiler import kernel, loop, part
from pathwise.solvers.kernels.cox import partial_likelihood
from pathwise.solvers.kernels.curvature import form_hessian, whiten
from pathwise.solvers.kernels.state import BINOMIAL, FIRTH, GAUSSIAN, Loss, Point, Root
from pathwise.solvers.kernels.vectors import add, assign, clear, combine, correlate, decay

_RUN = 1000  # a product of this many factors of at most 2 is finite
_BLOCK = 4 * _RUN  # rows whose columns stay in cache, yet are long enough to stream


@loop
def _logistic(y: Floats, eta: Floats, per_row: float, slope: Floats) -> float:
    """The summed loss of one run. One logarithm of a product stands for a logarithm a row."""
    linear, product = 0.0, 1.0
    for i in range(len(eta)):
        side = 1 - 2 * y[i]
        wrongness = side * eta[i]
        small = decay(abs(wrongness))
        linear += max(wrongness, 0.0)
        product *= 1 + small
        slope[i] = side * per_row * (1.0 if wrongness > 0 else small) / (1 + small)
    return linear + math.log(product)


@loop
def _squares(y: Floats, eta: Floats, per_row: float, slope: Floats) -> float:
    total = 0.0
    for i in range(len(eta)):
        total += (eta[i] - y[i]) ** 2
        slope[i] = (eta[i] - y[i]) * per_row
    return total / 2


@loop
def _loss(loss: Loss, eta: Floats, start: int, stop: int, slope: Floats) -> float:
    """Those rows' part of the loss; fills their slope. Cox takes all rows at once."""
    if len(loss.groups):
        return partial_likelihood(loss, eta, slope, Root(slope, slope, loss.groups), False)
    total, per_row = 0.0, 1 / len(eta)
    for first in range(start, stop, _RUN):
        rows = slice(first, min(first + _RUN, stop))
        if loss.kind == GAUSSIAN:
            total += _squares(loss.y[rows], eta[rows], per_row, slope[rows])
        else:
            total += _logistic(loss.y[rows], eta[rows], per_row, slope[rows])
    return total * per_row


@part
def find_root(loss: Loss, eta: Floats, leverage: Floats, root: Root) -> None:
    """The curvature at `eta`. Leverage, which only Firth's loss has, adds its pseudo-observations."""
    scale, per_row = root.scale, 1 / len(eta)
    if len(loss.groups):
        partial_likelihood(loss, eta, np.empty(len(eta)), root, True)
    elif loss.kind == GAUSSIAN:
        for i in range(len(eta)):
            scale[i] = math.sqrt(per_row)
    else:
        for i in range(len(eta)):
            small = decay(min(abs(eta[i]), 45.0))  # some curvature must remain, to bound the step
            scale[i] = math.sqrt(small * (1 + leverage[i]) * per_row) / (1 + small)


@part
def _jeffreys(Z: Floats, features: Indices, loss: Loss, point: Point) -> float:
    """Firth's term, -log det(information) / 2n; adds its derivative to the slope."""
    size, n, leverage = len(features), Z.shape[1], point.leverage
    root = Root(np.empty(n), leverage, loss.groups)
    H, L, basis = np.empty((size, size)), np.empty((size, size)), np.empty((size, n))
    clear(leverage)
    find_root(loss, point.eta, leverage, root)
    form_hessian(Z, features, root, H)
    factor(H, np.arange(size), np.zeros(size), L)
    value = 0.0
    for a in range(size):
        row = basis[a]
        whiten(root, Z[features[a]], 0, row)
        for b in range(a):
            add(row, -L[a, b], basis[b])
        assign(row, 1 / L[a, a], row)
        for i in range(n):
            leverage[i] += row[i] ** 2
        value -= math.log(L[a, a]) / n
    for i in range(n):
        point.slope[i] += leverage[i] * (point.slope[i] + (loss.y[i] - 0.5) / n)
    return value


@loop
def evaluate(Z: Floats, loss: Loss, working: Indices, point: Point) -> float:
    """The loss at `point.beta`; brings the point's predictor, slope and gradient (on `working`) up to date."""
    eta, slope = point.eta, point.slope
    for j in working:
        point.gradient[j] = 0.0
    # Where rows are independent, one trip through memory gives both predictor and gradient.
    value, block = 0.0, _BLOCK if loss.kind in (BINOMIAL, GAUSSIAN) else len(eta)
    last = (len(eta) - 1) // block * block
    point.passes[0] += 1
    for offset in range(0, len(eta), block):
        start = offset if point.passes[0] % 2 else last - offset  # to and fro, to begin with what is still in cache
        combine(Z, working, point.beta, start, eta[start : start + block])
        value += _loss(loss, eta, start, min(start + block, len(eta)), slope)
        if loss.kind == FIRTH:
            value += _jeffreys(Z, working, loss, point)
        correlate(Z, working, slope[start : start + block], start, point.gradient)
    return value


@kernel
def values_and_slopes(loss: Loss, etas: Floats) -> tuple[Floats, Floats]:
    """The loss and its derivative at each row of linear predictors."""
    values, slopes = np.empty(len(etas)), np.empty(etas.shape)
    for k in range(len(etas)):
        values[k] = _loss(loss, etas[k], 0, etas.shape[1], slopes[k])
    return values, slopes


@kernel
def information(Z: Floats, loss: Loss, eta: Floats) -> Floats:
    """The loss's Hessian in the coefficients."""
    root, H = Root(np.empty(len(eta)), np.empty(len(eta)), loss.groups), np.empty((len(Z), len(Z)))
    find_root(loss, eta, np.zeros(len(eta)), root)
    form_hessian(Z, np.arange(len(Z)), root, H)
    return H
