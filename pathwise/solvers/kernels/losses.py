"""Each loss's value and gradient, and products with its Hessian through a square root of it."""

import math

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import jitable, jitable_no_nrt, kernel
from pathwise.solvers.kernels.cox import deviations, deviations_transposed, partial_likelihood
from pathwise.solvers.kernels.linalg import factor
from pathwise.solvers.kernels.links import fisher_weight, row_curvature, row_loss
from pathwise.solvers.kernels.state import GAUSSIAN, LOGISTIC, HessianRoot, Iterate, Loss
from pathwise.solvers.kernels.vectors import add, add_row_products, assign, clear, combine, correlate, exp_neg

_HESSIAN_ROWS = 576  # observations whitened at a time: they stay in cache, and no second matrix is made
_PRODUCT_ROWS = 1000  # a product of this many factors of at most 2 is finite
_PASS_ROWS = 4 * _PRODUCT_ROWS  # rows whose columns stay in cache, yet are long enough to stream


@jitable_no_nrt
def whiten(root: HessianRoot, v: Floats, start: int, out: Floats) -> None:
    """out = (R v)[start:], over the length of `out`. For Cox, `start` must be 0."""
    if len(root.tie_bounds):
        deviations(root, v, out)
    else:
        scale, v = root.scale[start:], v[start:]
        for i in range(len(out)):
            out[i] = scale[i] * v[i]


@jitable_no_nrt
def whiten_transposed(root: HessianRoot, u: Floats, out: Floats) -> None:
    """out = Rᵀ u."""
    if len(root.tie_bounds):
        deviations_transposed(root, u, out)
    else:
        whiten(root, u, 0, out)


@jitable
def form_hessian(Z: Floats, features: Indices, root: HessianRoot, H: Floats) -> None:
    """AᵀA among `features`, in the top left corner of H."""
    size, n = len(features), Z.shape[1]
    block = np.empty((size, n if len(root.tie_bounds) else min(n, _HESSIAN_ROWS)))
    for a in range(size):
        clear(H[a, : a + 1])
    for start in range(0, n, block.shape[1]):
        width = min(block.shape[1], n - start)
        for a in range(size):
            whiten(root, Z[features[a]], start, block[a, :width])
        add_row_products(block, width, H)
    for a in range(size):
        for b in range(a):
            H[b, a] = H[a, b]


@jitable_no_nrt
def _logistic(y: Floats, eta: Floats, per_row: float, grad_eta: Floats) -> float:
    """The sum of log(1 + exp(m)), where m = (1 - 2y) η. Fills `grad_eta` with (expit(η) - y) / n.

    Each term is max(m, 0) + log(1 + exp(-|m|)), which cannot overflow. The logarithms are taken as one, of a product.
    """
    linear, product = 0.0, 1.0
    for i in range(len(eta)):
        sign = 1 - 2 * y[i]
        m = sign * eta[i]
        tail = exp_neg(abs(m))
        linear += max(m, 0.0)
        product *= 1 + tail
        grad_eta[i] = sign * per_row * (1.0 if m > 0 else tail) / (1 + tail)
    return linear + math.log(product)


@jitable_no_nrt
def _squared_error(y: Floats, eta: Floats, per_row: float, grad_eta: Floats) -> float:
    """The sum of (η - y)²/2. Fills `grad_eta` with (η - y) / n."""
    total = 0.0
    for i in range(len(eta)):
        total += (eta[i] - y[i]) ** 2
        grad_eta[i] = (eta[i] - y[i]) * per_row
    return total / 2


@jitable_no_nrt
def _loss(loss: Loss, eta: Floats, start: int, stop: int, grad_eta: Floats) -> float:
    """What rows start:stop add to the mean loss. Fills their `grad_eta`. Cox takes all rows at once."""
    if len(loss.tie_bounds):
        return partial_likelihood(loss, eta, grad_eta, HessianRoot(grad_eta, grad_eta, loss.tie_bounds), False)
    total, per_row = 0.0, 1 / len(eta)
    for first in range(start, stop, _PRODUCT_ROWS):
        rows = slice(first, min(first + _PRODUCT_ROWS, stop))
        if loss.kind == GAUSSIAN:
            total += _squared_error(loss.y[rows], eta[rows], per_row, grad_eta[rows])
        elif loss.kind == LOGISTIC:
            total += _logistic(loss.y[rows], eta[rows], per_row, grad_eta[rows])
        else:
            for i in range(rows.start, rows.stop):
                value, derivative, _ = row_loss(loss.kind, loss.y[i], eta[i])
                total += value
                grad_eta[i] = derivative * per_row
    return total * per_row


@jitable
def hessian_root(loss: Loss, eta: Floats, leverage: Floats, root: HessianRoot, expected: bool) -> None:
    """Fill `root` at `eta`: R² is 1/n for the Gaussian loss, and p(1 - p)/n for the logistic.

    Firth's loss multiplies that by 1 + h, as if each row's leverage h were added to it as pseudo-observations. Under
    the other links, R² is the observed second derivative over n or, if asked, its `expected` value.
    """
    scale, per_row = root.scale, 1 / len(eta)
    if len(loss.tie_bounds):
        partial_likelihood(loss, eta, np.empty(len(eta)), root, True)
    elif loss.kind == GAUSSIAN:
        for i in range(len(eta)):
            scale[i] = math.sqrt(per_row)
    elif loss.kind == LOGISTIC:
        for i in range(len(eta)):
            tail = exp_neg(min(abs(eta[i]), 45.0))  # capped, since zero curvature would allow an infinite step
            scale[i] = math.sqrt(tail * (1 + leverage[i]) * per_row) / (1 + tail)
    elif expected:
        for i in range(len(eta)):
            scale[i] = math.sqrt(fisher_weight(loss.kind, eta[i])[0] * per_row)
    else:
        for i in range(len(eta)):
            scale[i] = math.sqrt(row_curvature(loss.kind, loss.y[i], eta[i], leverage[i]) * per_row)


@jitable
def _jeffreys(Z: Floats, features: Indices, loss: Loss, iterate: Iterate) -> float:
    """Firth's (1993) penalty as the Jeffreys prior: -log det(H) / 2n, where H = Z diag(w) Zᵀ is the expected
    information.

    Adds its derivative, -h (log w)' / 2n, to `grad_eta`; for the logit that is h (p - 1/2) / n. The leverages h are the
    squared row norms of A after it is orthonormalised by H's Cholesky factor.
    """
    size, n, leverage = len(features), Z.shape[1], iterate.leverage
    root = HessianRoot(np.empty(n), leverage, loss.tie_bounds)
    H, L, basis = np.empty((size, size)), np.empty((size, size)), np.empty((size, n))
    clear(leverage)
    hessian_root(loss, iterate.eta, leverage, root, True)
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
    if loss.kind == LOGISTIC:
        for i in range(n):
            iterate.grad_eta[i] += leverage[i] * (iterate.grad_eta[i] + (loss.y[i] - 0.5) / n)
    else:
        for i in range(n):
            iterate.grad_eta[i] -= leverage[i] * fisher_weight(loss.kind, iterate.eta[i])[1] / (2 * n)
    return value


@jitable_no_nrt
def evaluate(Z: Floats, loss: Loss, working: Indices, iterate: Iterate) -> float:
    """The loss at `iterate.beta`. Updates the iterate's `eta`, `grad_eta` and, on `working`, `gradient`."""
    eta, grad_eta = iterate.eta, iterate.grad_eta
    for j in working:
        iterate.gradient[j] = 0.0
    # Where rows are independent, one pass over a block gives both predictor and gradient.
    value, block = 0.0, len(eta) if loss.jeffreys or len(loss.tie_bounds) else _PASS_ROWS
    last = (len(eta) - 1) // block * block
    iterate.passes[0] += 1
    for covered in range(0, len(eta), block):
        # Passes alternate in direction, so that each begins with the rows that are still in cache.
        start = covered if iterate.passes[0] % 2 else last - covered
        combine(Z, working, iterate.beta, start, eta[start : start + block])
        value += _loss(loss, eta, start, min(start + block, len(eta)), grad_eta)
        if loss.jeffreys:
            value += _jeffreys(Z, working, loss, iterate)
        correlate(Z, working, grad_eta[start : start + block], start, iterate.gradient)
    return value


@kernel
def losses_and_gradients(loss: Loss, etas: Floats) -> tuple[Floats, Floats]:
    """L and dL/dη at each row of linear predictors."""
    values, grad_etas = np.empty(len(etas)), np.empty(etas.shape)
    for k in range(len(etas)):
        values[k] = _loss(loss, etas[k], 0, etas.shape[1], grad_etas[k])
    return values, grad_etas


@kernel
def _root_at(loss: Loss, eta: Floats, expected: bool) -> HessianRoot:
    root = HessianRoot(np.empty(len(eta)), np.empty(len(eta)), loss.tie_bounds)
    hessian_root(loss, eta, np.zeros(len(eta)), root, expected)
    return root


@kernel
def whitened_products(Z: Floats, root: HessianRoot) -> Floats:
    """Z RᵀR Zᵀ."""
    H = np.empty((len(Z), len(Z)))
    form_hessian(Z, np.arange(len(Z)), root, H)
    return H


def information(Z: Floats, loss: Loss, eta: Floats) -> Floats:
    """Fisher's information per observation: the loss's Hessian in β or, for probit and cloglog, its expectation."""
    return whitened_products(Z, _root_at(loss, eta, True))


def row_curvatures(loss: Loss, eta: Floats) -> Floats:
    """d²L/dη² for each row. Not for Cox, whose Hessian is not diagonal."""
    return _root_at(loss, eta, False).scale ** 2
