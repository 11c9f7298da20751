"""Paths of the lasso, the elastic net and tall ridge: legs on a working set, each checked against all features."""

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.fits import Checkpoint, Fits, merge
from pathwise.solvers.kernels.state import MEMBERS, Problem
from pathwise.solvers.legs import Walker, bridged

_SCREENED_LEG = 8  # points checked by one matrix product, which costs little more than checking one
_CELLS_PER_LEG = 100_000_000  # keeps checkpoints within a fraction of a second of each other
_NEAR = 0.9  # a feature expected this close to entering joins the working set


def separable_path(
    problem: Problem, start: Floats, gradient: Floats, strengths: Floats, tolerance: float, checkpoint: Checkpoint
) -> Fits:
    """`start` solves the problem at an infinite strength, and `gradient` is the loss's gradient there."""
    (p, n), sparse = problem.Z.shape, bool(strengths[:, 0].all())
    tolerances, asked = np.full(len(strengths), tolerance), np.ones(len(strengths), bool)
    if sparse:
        strengths, tolerances, asked = bridged(strengths, float(np.abs(gradient).max()), tolerance)
    walker = Walker(problem, start)
    screen = _Screen(walker, gradient) if sparse and p > min(256, 2 * n) else None
    length = _SCREENED_LEG if screen else max(1, _CELLS_PER_LEG // (n * p))
    parts, done, working = [], 0, np.arange(p)
    while done < len(strengths):
        checkpoint()
        ahead = slice(done, done + length)
        if screen:
            working = screen.working_set(strengths[ahead, 0])
        leg = walker.walk(working, strengths[ahead], tolerances[ahead])
        good = len(leg.values)
        if screen:
            good = screen.check(working, leg.slopes, strengths[ahead, 0], tolerances[ahead], leg.residuals)
        walker.accept(working, leg, good)
        used = np.flatnonzero(leg.values[:good].any(axis=0))
        fits = Fits(working[used], leg.values[:good, used], leg.objectives[:good], leg.residuals[:good])
        parts.append((np.arange(done, done + good), fits))
        done += good
    return merge(parts, done).take(np.flatnonzero(asked))


class _Screen:
    """Guesses which features the next leg needs, by extending each gradient's latest trend, and checks the guess."""

    def __init__(self, walker: Walker, gradient: Floats) -> None:
        self.walker = walker
        self.free = np.flatnonzero(walker.problem.penalty.weights == 0)
        self.gradient, self.level = gradient, float(np.abs(gradient).max())
        self.trend: Floats | float = 0.0
        self.missed: Floats | None = None  # each feature's largest gradient over λ, where a leg failed
        self.held = self.free

    def working_set(self, levels: Floats) -> Indices:
        gram = self.walker.gram
        pressure = np.abs(self.gradient + self.trend * (levels[-1] - self.level)) / levels[-1]
        if self.missed is not None:
            np.maximum(pressure, self.missed, out=pressure)
        chosen = self.walker.guides[-1] != 0
        room = max(64, 2 * int(np.count_nonzero(chosen)))
        chosen[self.held] = chosen[gram.members[: gram.counts[MEMBERS]]] = True
        pressure[chosen] = 0
        near = np.flatnonzero(pressure > _NEAR)
        chosen[near if len(near) <= room else near[np.argpartition(pressure[near], -room)[-room:]]] = True
        return np.flatnonzero(chosen)

    def check(self, working: Indices, slopes: Floats, levels: Floats, tolerances: Floats, residuals: Floats) -> int:
        """How many of the leg's points hold for the other features too. Raises `residuals` to cover those."""
        gradients = slopes @ self.walker.problem.Z.T
        outside = np.abs(gradients)
        outside[:, working] = 0
        excess = outside.max(axis=1) - levels
        np.maximum(residuals, excess, out=residuals)
        failed = np.flatnonzero(excess > tolerances)
        good = int(failed[0]) if len(failed) else len(levels)
        self.missed, self.held = None, self.free
        if len(failed):
            # The worst offender is held by name, so that the set grows until the point holds.
            self.missed = (outside[good:] / levels[good:, None]).max(axis=0)
            self.held = np.append(self.free if good else working, outside[good].argmax())
        if good:
            earlier, before = (gradients[0], levels[0]) if good > 1 else (self.gradient, self.level)
            self.gradient, self.level = gradients[good - 1].copy(), float(levels[good - 1])
            self.trend = (self.gradient - earlier) / (self.level - before) if self.level < before else 0.0
        return good
