"""The two fused lassos on the bladder tumours' copy numbers, at penalties from a published analysis."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from benchmarks import problems
from benchmarks.harness import Run, Timing, benchmark
from benchmarks.paths import answer
from benchmarks.problems import Problem
from benchmarks.rivals import started
from pathwise.arrays import Floats, Indices
from pathwise.solvers.problem import FINAL_TOLERANCE, Estimator, Grid
from pathwise.solvers.solve import solve

Fused = Literal["l1_fused_lasso", "l2_fused_lasso"]
PENALTIES: dict[Fused, tuple[float, float]] = {
    "l2_fused_lasso": (1.5 / 57, 1 / 57),
    "l1_fused_lasso": (0.2 / 57, 2 / 57),
}
PEERS = {"l2_fused_lasso": ("glum-fused", "glum, sparse P2"), "l1_fused_lasso": ("clarabel", "Clarabel, solver alone")}


@dataclass(frozen=True)
class Fit:
    method: Fused
    problem: Problem
    chains: list[Indices]

    @classmethod
    def of(cls, run: Run, method: Fused) -> "Fit":
        X, response, chains = problems.bladder(run)
        return cls(method, Problem(np.asfortranarray(X), response, np.array(PENALTIES[method][:1])), chains)

    @property
    def links(self) -> Indices:
        """Each feature that is fused with the next one."""
        return np.concatenate([chain[:-1] for chain in self.chains])

    def objective(self, answer: Floats) -> float:
        intercept, beta = answer[0, 0], answer[0, 1:]
        eta, steps = self.problem.X @ beta + intercept, np.diff(beta)[self.links]
        fusion = np.abs(steps).sum() if self.method == "l1_fused_lasso" else steps @ steps / 2
        loss = np.mean(np.logaddexp(0, eta) - self.problem.response.y * eta)
        return float(loss + np.dot(PENALTIES[self.method], [np.abs(beta).sum(), fusion]))

    def describe(self, answer: Floats) -> str:
        return f"objective {self.objective(answer):.12f}"

    def solve(self) -> Floats:
        method = Estimator(self.method, standardize=False, chains=self.chains)
        grid = Grid(*np.array(PENALTIES[self.method])[:, None])
        return answer(solve(self.problem.X, self.problem.response, method, grid, tolerance=FINAL_TOLERANCE))

    def time_peer(self, run: Run) -> tuple[Timing, Floats | None]:
        name, label = PEERS[self.method]
        with started(name, run, self.problem, links=self.links, lambda_fusion=PENALTIES[self.method][1]) as peer:
            timing = peer.time(run, run.timeout, self.describe, label)
            return timing, None if timing.stopped else peer.answer()


def race_one_fit(run: Run, method: Fused, target: float) -> None:
    fit = Fit.of(run, method)
    ours = run.time("pathwise", fit.solve, fit.describe)
    if run.peers:
        peer, theirs = fit.time_peer(run)
        run.faster(ours, peer, target=target)
        if theirs is not None:
            run.figure(
                "is the peer's objective minus ours", fit.objective(theirs) - fit.objective(fit.solve()), at_least=0
            )


@benchmark("fused-l2")
def fused_l2(run: Run) -> None:
    """One L2 fused lasso fit of bladder_acgh.csv from a cold start, at lambda 1.5/57 and fusion 1/57."""
    race_one_fit(run, "l2_fused_lasso", target=50)


@benchmark("fused-l1")
def fused_l1(run: Run) -> None:
    """One L1 fused lasso fit of bladder_acgh.csv from a cold start, at lambda 0.2/57 and fusion 2/57."""
    race_one_fit(run, "l1_fused_lasso", target=20)
