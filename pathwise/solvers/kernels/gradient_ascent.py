"""Goeman's (2010) gradient ascent: steps along the gradient or Newton's direction, never past a coefficient's zero."""

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.active_set import find_active_set, new_active_set, solve_newton_system, solve_penalty
from pathwise.solvers.kernels.compiler import jitable
from pathwise.solvers.kernels.dual import Quadratic, quadratic_at, times_A, times_A_transposed
from pathwise.solvers.kernels.penalties import laplacian_at, min_subgradient, ridge_at
from pathwise.solvers.kernels.state import Iterate, Penalty, Problem, Strength
from pathwise.solvers.kernels.vectors import add, assign, dot

_DAMPING = 1e-7  # makes Newton's system definite when more features are active than there are rows


@jitable
def _newton_direction(
    quadratic: Quadratic, penalty: Penalty, strength: Strength, beta: Floats, descent: Floats
) -> Floats:
    """(M + AᵀA)⁻¹ descent on the non-zero features, as M⁻¹ (descent - Aᵀ (I + A M⁻¹ Aᵀ)⁻¹ A M⁻¹ descent)."""
    p, n = quadratic.Z.shape
    active = new_active_set(penalty)
    size = find_active_set(penalty, strength, _DAMPING, beta, 0, p, active)
    direction, correction, u, packed = np.zeros(p), np.zeros(p), np.empty(n), np.empty(size)
    for corrected in range(2):
        for i, j in enumerate(active.starts[:size]):
            packed[i] = descent[j] - correction[j]
        solve_penalty(active, packed)
        for i, j in enumerate(active.starts[:size]):
            direction[j] = packed[i]
        if not corrected:
            times_A(quadratic, direction, u)
            solve_newton_system(quadratic.Z, quadratic.root, active, size, u)
            times_A_transposed(quadratic, u, correction)
    return direction


@jitable
def _line_minimum(
    quadratic: Quadratic, penalty: Penalty, strength: Strength, beta: Floats, descent: Floats, direction: Floats
) -> tuple[Floats, float]:
    """The quadratic model's minimum along `direction`, or the first zero before it; and the model's decrease there."""
    A_direction, reached = np.empty(quadratic.Z.shape[1]), np.empty(len(beta))
    times_A(quadratic, direction, A_direction)
    rate, curvature = dot(descent, direction), dot(A_direction, A_direction) + 1e-300
    for j in range(len(beta)):
        ridge = ridge_at(penalty, strength, j) * direction[j]
        curvature += direction[j] * (ridge + strength.fusion * laplacian_at(penalty, direction, j))
    length, leaving = max(rate, 0.0) / curvature, -1
    for j in range(len(beta)):
        if penalty.factors[j] and beta[j] * direction[j] < 0 and abs(beta[j]) < length * abs(direction[j]):
            length, leaving = -beta[j] / direction[j], j
    assign(reached, 1.0, beta)
    add(reached, length, direction)
    if leaving >= 0:
        reached[leaving] = 0.0
    return reached, length * (rate - length * curvature / 2)


@jitable
def ascent_step(problem: Problem, features: Indices, strength: Strength, iterate: Iterate) -> None:
    """Set `iterate.proposal` by whichever direction lowers the quadratic model more.

    A Newton step that would change a sign stops at that zero and still competes: on collinear features, the
    gradient alone converges very slowly.
    """
    penalty, beta, quadratic = problem.penalty, iterate.beta, quadratic_at(problem, features, iterate)
    descent = np.empty(len(beta))
    for j in features:
        descent[j] = -min_subgradient(penalty, strength, beta, iterate.gradient[j], j)
    by_gradient, gradient_gain = _line_minimum(quadratic, penalty, strength, beta, descent, descent)
    newton = _newton_direction(quadratic, penalty, strength, beta, descent)
    by_newton, newton_gain = _line_minimum(quadratic, penalty, strength, beta, descent, newton)
    assign(iterate.proposal, 1.0, by_newton if newton_gain >= gradient_gain else by_gradient)
