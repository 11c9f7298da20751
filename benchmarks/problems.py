"""The problems that every side solves, and a judge of the answers that shares no code with any solver."""

import csv
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl
from scipy.signal import lfilter
from scipy.special import expit

from benchmarks.harness import Run
from pathwise.arrays import Floats, Indices
from pathwise.data import WDBC
from pathwise.families import Binomial, Cox, Response


@dataclass(frozen=True)
class Problem:
    """Minimise the mean loss plus `l1_share` of λ‖β‖₁ and the rest of λ/2 ‖β‖², for each λ, and again in each fold.

    With a `group_size`, ‖β‖₁ is the sum over consecutive groups of √size ‖β_g‖₂. An answer has one row for each λ: the
    intercept, then the coefficients.
    """

    X: Floats
    response: Response
    lambdas: Floats
    l1_share: float = 1.0
    folds: Indices | None = None
    group_size: int = 1

    def with_folds(self, count: int) -> Self:
        """Rows are dealt out class by class, so that the folds are stratified."""
        folds = np.empty(len(self.X), np.intp)
        folds[np.argsort(self.response.y, kind="stable")] = np.arange(len(self.X)) % count
        return replace(self, folds=folds)

    def kkt_residual(self, answer: Floats) -> float:
        """The worst violation of the optimality conditions on the path, relative to the null model's gradient."""
        if len(answer) != len(self.lambdas):
            raise ValueError(f"The answer has {len(answer)} of the path's {len(self.lambdas)} points.")
        beta, lambdas = answer[:, 1:], self.lambdas[:, None]
        residuals = np.array([_residuals(self.response, eta) for eta in beta @ self.X.T + answer[:, :1]])
        pull = residuals @ self.X / len(self.X) - (1 - self.l1_share) * lambdas * beta
        bound, lengths = self.l1_share * lambdas * np.sqrt(self.group_size), group_norms(beta, self.group_size)
        directions = beta / np.repeat(np.where(lengths, lengths, 1), self.group_size, axis=1)
        violations = group_norms(pull - bound * directions, self.group_size) - bound * (lengths == 0)
        return float(max(violations.max(), np.abs(residuals.mean(axis=1)).max()) / null_gradient(self.X, self.response))

    def describe(self, answer: Floats) -> str:
        return f"KKT residual {self.kkt_residual(answer):.1e}"


def _residuals(response: Response, eta: Floats) -> Floats:
    """Minus the summed loss's derivative by each linear predictor. Cox ties are Breslow's, as in glmnet."""
    if response.time is None:
        weights = 1.0 if response.weights is None else response.weights / response.weights.mean()
        return weights * (response.y - (expit(eta) if response.family.name == "binomial" else eta))
    if response.strata is not None:
        residuals = np.empty(len(eta))
        for rows in response.strata == np.unique(response.strata)[:, None]:
            residuals[rows] = _residuals(replace(response, strata=None).take(rows), eta[rows])
        return residuals
    # Extended precision, since the risk of rows that have not yet entered is subtracted.
    risk = np.exp(eta - eta.max()).astype(np.longdouble)
    times, events = np.unique(response.time[response.y == 1], return_counts=True)
    stops = times.searchsorted(response.time, "right")
    starts = 0 * stops if response.start is None else times.searchsorted(response.start, "right")
    changes = np.zeros(len(times) + 1, np.longdouble)
    np.add.at(changes, stops, risk)
    np.subtract.at(changes, starts, risk)
    hazard = np.append(0, (events / changes[:0:-1].cumsum()[::-1]).cumsum())
    return np.asarray(response.y - risk * (hazard[stops] - hazard[starts]), float)


def group_norms(values: Floats, size: int) -> Floats:
    return np.asarray(np.linalg.norm(values.reshape(*values.shape[:-1], -1, size), axis=-1))


def null_gradient(X: Floats, response: Response, group_size: int = 1) -> float:
    residuals = _residuals(response, np.zeros(len(X)))
    return float(
        group_norms(residuals @ (X - np.average(X, axis=0, weights=response.weights)), group_size).max() / len(X)
    )


def standardized(X: Floats) -> Floats:
    """Scaled beforehand and in column order, so that no peer is timed on either."""
    return np.asfortranarray((X - X.mean(axis=0)) / X.std(axis=0))


def orthonormalized(X: Floats, group_size: int) -> Floats:
    """Standardised, and uncorrelated within each group."""
    groups = (X - X.mean(axis=0)).reshape(len(X), -1, group_size).swapaxes(0, 1)
    return standardized(np.linalg.qr(groups).Q.swapaxes(0, 1).reshape(X.shape))


def lasso_path(run: Run, X: Floats, response: Response, down_to: float, group_size: int = 1) -> Problem:
    X = standardized(X) if group_size == 1 else orthonormalized(X, group_size)
    steps = np.geomspace(1, run.size(down_to, tiny=0.1), run.size(100, tiny=5))
    largest = null_gradient(X, response, group_size) / np.sqrt(group_size)
    return Problem(X, response, largest * steps, group_size=group_size)


def _features_and_signal(random: np.random.Generator, rows: int, columns: int) -> tuple[Floats, Floats]:
    """Standard normal features with correlation 0.8 between neighbours, and 20 true coefficients of size 0.7."""
    innovations = 0.6 * random.standard_normal((rows, columns))
    innovations[:, 0] /= 0.6
    X = lfilter([1], [1, -0.8], innovations, axis=1)
    return X, X[:, random.choice(columns, 20, replace=False)] @ random.choice([-0.7, 0.7], 20)


def simulate(rows: int, columns: int) -> tuple[Floats, Response]:
    random = np.random.default_rng(0)
    X, eta = _features_and_signal(random, rows, columns)
    return X, Response(Binomial(), (random.random(rows) < expit(eta)).astype(float))


def simulate_survival(rows: int, columns: int, *, delayed: bool) -> tuple[Floats, Response]:
    """Exponential times in whole days, with a log hazard of SD 1 and about a third censored.

    If `delayed`, there are four strata, and half of the rows enter within the first two years.
    """
    random = np.random.default_rng(0)
    X, eta = _features_and_signal(random, rows, columns)
    death, censoring = random.exponential(1000 * np.exp(-eta / eta.std())), random.exponential(2000, rows)
    response = Response(Cox("breslow"), (death < censoring).astype(float), np.ceil(np.minimum(death, censoring)))
    if not delayed:
        return X, response
    start = random.integers(0, 730, rows) * (random.random(rows) < 0.5).astype(float)
    return X, replace(response, time=start + response.time, start=start, strata=random.integers(0, 4, rows))


def matrix(frame: pl.DataFrame) -> Floats:
    return frame.to_dummies(pl.selectors.string(), drop_first=True).to_numpy().astype(float)


def read(path: Path) -> pl.DataFrame:
    return pl.read_csv(path, infer_schema_length=None).drop("id")


def wdbc(run: Run) -> Problem:
    frame = read(WDBC)
    malignant = (frame["diagnosis"] == "M").to_numpy().astype(float)
    return lasso_path(run, matrix(frame.drop("diagnosis")), Response(Binomial(), malignant), 1e-4)


def bladder(run: Run) -> tuple[Floats, Response, list[Indices]]:
    """Copy numbers of 57 tumours, their grades, and the probes of each chromosome in order."""
    with run.file("bladder_acgh.features.csv").open() as file:
        probes = list(csv.DictReader(file))[: run.size(None, tiny=200)]
    probes.sort(key=lambda probe: (probe["group"], float(probe["position"])))
    groups = np.array([probe["group"] for probe in probes])
    frame = read(run.file("bladder_acgh.csv"))
    X = matrix(frame.select(probe["feature"] for probe in probes))
    chains = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    return X, Response(Binomial(), frame["grade3"].to_numpy().astype(float)), chains
