"""Goeman's (2010) steps: the steepest direction or Newton's, and never past a coefficient's zero."""

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import part
from pathwise.solvers.kernels.dual import Quadratic, pull, push, quadratic_at
from pathwise.solvers.kernels.faces import find_face, new_face, solve_face, solve_system
from pathwise.solvers.kernels.penalties import ridge_of, roughness, steepest_slope
from pathwise.solvers.kernels.state import Penalty, Point, Problem, Strength
from pathwise.solvers.kernels.vectors import add, assign, dot

_DAMPING = 1e-7  # makes Newton's system definite when more features are active than there are rows


@part
def _newton(quadratic: Quadratic, penalty: Penalty, strength: Strength, beta: Floats, downhill: Floats) -> Floats:
    """Newton's direction on the non-zero features, by Woodbury's identity."""
    p, n = quadratic.Z.shape
    face = new_face(penalty)
    size = find_face(penalty, strength, _DAMPING, beta, 0, p, face)
    direction, back, u, packed = np.zeros(p), np.zeros(p), np.empty(n), np.empty(size)
    for corrected in range(2):
        for i, j in enumerate(face.starts[:size]):
            packed[i] = downhill[j] - back[j]
        solve_face(face, packed)
        for i, j in enumerate(face.starts[:size]):
            direction[j] = packed[i]
        if not corrected:
            push(quadratic, direction, u)
            solve_system(quadratic.Z, quadratic.root, face, size, u)
            pull(quadratic, u, back)
    return direction


@part
def _advance(
    quadratic: Quadratic, penalty: Penalty, strength: Strength, beta: Floats, downhill: Floats, direction: Floats
) -> tuple[Floats, float]:
    """The point where the model is least along `direction`, or the first zero before it; and what that gains."""
    moved, reached = np.empty(quadratic.Z.shape[1]), np.empty(len(beta))
    push(quadratic, direction, moved)
    rate, curvature = dot(downhill, direction), dot(moved, moved) + 1e-300
    for j in range(len(beta)):
        bend = ridge_of(penalty, strength, j) * direction[j] + strength.fusion * roughness(penalty, direction, j)
        curvature += direction[j] * bend
    length, leaving = max(rate, 0.0) / curvature, -1
    for j in range(len(beta)):
        if penalty.weights[j] and beta[j] * direction[j] < 0 and abs(beta[j]) < length * abs(direction[j]):
            length, leaving = -beta[j] / direction[j], j
    assign(reached, 1.0, beta)
    add(reached, length, direction)
    if leaving >= 0:
        reached[leaving] = 0.0
    return reached, length * (rate - length * curvature / 2)


@part
def ascent_step(problem: Problem, features: Indices, strength: Strength, point: Point) -> None:
    """Set `point.target` by whichever direction gains more.

    A Newton step that would change a sign stops at that zero and still competes: on collinear features, the
    steepest direction alone would crawl.
    """
    penalty, beta, quadratic = problem.penalty, point.beta, quadratic_at(problem, features, point)
    downhill = np.empty(len(beta))
    for j in features:
        downhill[j] = -steepest_slope(penalty, strength, beta, point.gradient[j], j)
    by_gradient, gradient_gain = _advance(quadratic, penalty, strength, beta, downhill, downhill)
    newton = _newton(quadratic, penalty, strength, beta, downhill)
    by_newton, newton_gain = _advance(quadratic, penalty, strength, beta, downhill, newton)
    assign(point.target, 1.0, by_newton if newton_gain >= gradient_gain else by_gradient)
