"""Firth's penalised likelihood, maximised while one coefficient is held (Heinze and Schemper, 2002)."""

import math

import numpy as np

from pathwise.arrays import Floats
from pathwise.solvers.design import Checkpoint, Design, make_penalty
from pathwise.solvers.kernels.losses import information, with_offset
from pathwise.solvers.kernels.state import NEWTON, FirthLoss, make_problem
from pathwise.solvers.paths import PathSolver

_TOLERANCE = 1e-8  # on the gradient; the likelihood's own error is of the order of its square
_PIN = 1e9  # an L1 strength that no gradient reaches
_ROUNDING = 1e-6  # in a likelihood ratio


class NoProfileError(Exception):
    """A held fit did not converge, or it beat the model, which is then only a local optimum."""


class ProfileLikelihood:
    """The penalty keeps the information of all coefficients, the held one included."""

    def __init__(self, design: Design, checkpoint: Checkpoint) -> None:
        Z, self._design, self._checkpoint = design.Z, design, checkpoint
        optimum, self._least = self._minimise(np.zeros(len(Z)), held=None)
        self._covariance = np.linalg.inv(information(Z, design.loss, optimum @ Z))
        self._solved = {row: [optimum] for row in range(len(Z))}

    def signed_root(self, feature: int, coefficient: float) -> float:
        """±√(likelihood ratio) against a coefficient, in the feature's own units. It rises with the coefficient."""
        row = 1 + self._design.features.tolist().index(feature)
        value, solved = coefficient * self._design.divisors[row - 1], self._solved[row]
        # The start is the nearest solution, with the others moved as their covariance with the held one suggests.
        nearest = min(solved, key=lambda beta: abs(beta[row] - value))
        start = nearest + (value - nearest[row]) * self._covariance[row] / self._covariance[row, row]
        beta, objective = self._minimise(start, held=row)
        solved.append(beta)
        ratio = 2 * self._design.Z.shape[1] * (objective - self._least)
        if ratio < -_ROUNDING:
            raise NoProfileError
        return math.copysign(math.sqrt(max(ratio, 0.0)), value - solved[0][row])

    def _minimise(self, start: Floats, held: int | None) -> tuple[Floats, float]:
        """A held value moves into the offset, and an L1 penalty pins what is left of its coefficient at 0."""
        self._checkpoint()
        design, pinned = self._design, np.arange(len(start)) == held
        fixed, tolerance = start * pinned, _TOLERANCE * design.gradient_scale
        loss = FirthLoss(*design.loss._replace(offset=with_offset(design.loss, fixed @ design.Z)))
        solver = PathSolver(make_problem(design.Z, loss, make_penalty(pinned), NEWTON), start - fixed)
        solved = solver.solve(np.array([[_PIN, 0.0, 0.0]]), np.array([tolerance]))
        if not solved.residuals[0] <= tolerance or solved.values[0, pinned].any():
            raise NoProfileError
        return solved.values[0] + fixed, float(solved.objectives[0])
