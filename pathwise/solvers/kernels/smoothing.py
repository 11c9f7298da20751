"""The exact proximal operator of the lasso with squared fusion, on any graph."""

import math

import numpy as np

from pathwise.arrays import Floats
from pathwise.solvers.kernels.chain_signs import chain_signs
from pathwise.solvers.kernels.compiler import loop, part
from pathwise.solvers.kernels.faces import Face, find_face, solve_face
from pathwise.solvers.kernels.penalties import ridge_of, roughness
from pathwise.solvers.kernels.state import Penalty, Strength
from pathwise.solvers.kernels.variation import joins_previous

_GUESSES = 12
_CHAIN_GUESSES = 1


@loop
def _revise(
    penalty: Penalty, strength: Strength, pull: Floats, x: Floats, start: int, stop: int, side: int, signs: Floats
) -> bool:
    """Zero the signs that x contradicts, and give one to each zero that is pulled past its kink.

    Only the sign `side` comes or goes, or both if it is 0. Returns whether anything changed.
    """
    changed = False
    for j in range(start, stop):
        kink = strength.l1 * penalty.weights[j]
        if kink == 0:
            continue
        if signs[j] == 0:
            force = pull[j] - strength.fusion * roughness(penalty, x, j)
            if abs(force) > kink * (1 + 1e-12) and side * force >= 0:
                signs[j], changed = math.copysign(1.0, force), True
        elif signs[j] * x[j] < 0 and side * signs[j] >= 0:
            signs[j], changed = 0.0, True
    return changed


@part
def _settle_chains(
    penalty: Penalty, strength: Strength, pull: Floats, damping: float, start: int, stop: int, signs: Floats
) -> None:
    for j in range(start + 1, stop + 1):
        if j == stop or not joins_previous(penalty, j):
            ridge = damping + ridge_of(penalty, strength, start)
            chain_signs(pull[start:j], strength.fusion, ridge, strength.l1, signs[start:j])
            start = j


@part
def prox_squared(penalty: Penalty, strength: Strength, v: Floats, step: float, face: Face, x: Floats) -> None:
    """Guess the signs (first from x), solve on their face, and revise them until they hold.

    Revising both signs at once mends a good guess quickly, but can cycle. Chains then get their exact signs. On other
    graphs the negative signs settle before a positive one changes: policy iteration on an M-matrix, which ends.
    """
    signs, pull, solution = np.empty(len(v)), np.empty(len(v)), np.empty(len(v))
    for j in range(len(v)):
        signs[j], pull[j] = np.sign(x[j]), v[j] / step
    for piece in range(len(penalty.pieces) - 1):
        start, stop = penalty.pieces[piece], penalty.pieces[piece + 1]
        exact = penalty.chained and strength.fusion > 0
        for done in range(_CHAIN_GUESSES + 1 if exact else _GUESSES + 20 * (stop - start)):
            if exact and done == _CHAIN_GUESSES:
                _settle_chains(penalty, strength, pull, 1 / step, start, stop, signs)
            size = find_face(penalty, strength, 1 / step, signs, start, stop, face)
            for i, j in enumerate(face.starts[:size]):
                solution[i] = pull[j] - strength.l1 * penalty.weights[j] * signs[j]
            solve_face(face, solution[:size])
            for j in range(start, stop):
                x[j] = solution[face.coordinate[j]] if face.coordinate[j] >= 0 else 0.0
            side = 0 if done < _GUESSES else -1
            if _revise(penalty, strength, pull, x, start, stop, side, signs):
                continue
            if side == 0 or not _revise(penalty, strength, pull, x, start, stop, -side, signs):
                break
