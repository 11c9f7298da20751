"""How well each imputer recovers the complete-data coefficients, on simulated data that is missing at random."""

import numpy as np

from benchmarks.harness import Run, benchmark
from pathwise.arrays import Floats
from pathwise.families import Gaussian, Response
from pathwise.preprocessing.encoding import encode
from pathwise.preprocessing.preprocessor import Preprocessor
from pathwise.spec.job import Impute, Prepare
from pathwise.tables.table import Column, Table

ROWS = 300
COEFFICIENTS = np.array([1.0, -1.0, 0.5, 0.5, 0.0, 0.0])
IMPUTERS = (Impute(method="median"), Impute(method="knn"), Impute(method="pmm", copies=3))


@benchmark("imputation-recovery")
def recovery(run: Run) -> None:
    """Least-squares coefficients after imputation, against those of the complete data (simulated)."""
    errors = np.array([study(seed) for seed in range(run.size(200, tiny=3))])  # studies by imputers by coefficients
    distances = np.sqrt((errors**2).mean(axis=(0, 2)))
    for imputer, distance, bias in zip(IMPUTERS, distances, errors.mean(axis=0), strict=True):
        run.note(f"{imputer.method:<8}root mean square error {distance:.3f}, largest bias {np.abs(bias).max():.3f}")
    run.figure("times as much error with the median as with pmm", distances[0] / distances[-1], at_least=1)


def study(seed: int) -> list[Floats]:
    """Six features correlated at 0.5. Each of the first three is missing more often as one of the last three rises."""
    random = np.random.default_rng(seed)
    X = (random.normal(size=(ROWS, 1)) + random.normal(size=(ROWS, 6))) / np.sqrt(2)
    y = X @ COEFFICIENTS + random.normal(size=ROWS)
    incomplete = X.copy()
    incomplete[:, :3][random.logistic(size=(ROWS, 3)) < X[:, 3:] - 1] = np.nan
    table = Table(tuple(Column(f"x{j}", "numeric") for j in range(6)), np.asfortranarray(incomplete))

    def least_squares(matrix: Floats) -> Floats:
        return np.asarray(np.linalg.lstsq(matrix - matrix.mean(axis=0), y)[0], float)

    def error(imputer: Impute) -> Floats:
        preprocessor = Preprocessor(
            encode(table, table.names, prepare=Prepare(impute=imputer)), None, Response(Gaussian(), y), seed
        )
        return np.asarray(np.mean([least_squares(copy) for copy in preprocessor.matrices], axis=0) - least_squares(X))

    return [error(imputer) for imputer in IMPUTERS]
