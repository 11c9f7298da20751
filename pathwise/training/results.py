"""Turn a fitted procedure into the stored path and resampling results."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pathwise.arrays import Indices
from pathwise.model_selection.choosing import path_through
from pathwise.model_selection.cross_validation import with_mean_first
from pathwise.model_selection.procedure import ChosenFit
from pathwise.model_selection.tuning import TuningResult
from pathwise.models.results import Coefficients, Resampled, StoredCV, StoredPath, Trace
from pathwise.solvers.problem import Grid, Path
from pathwise.solvers.solve import knots
from pathwise.training.study import Study


def record_path(study: Study, fitted: ChosenFit, known: list[Path] | None) -> StoredPath:
    """The method's own path on all training rows, before any refit. It may be `known` already."""
    pipeline, grid = fitted.pipeline, path_through(fitted.grid, fitted.chosen)

    def on_grid() -> list[Path]:
        if len(grid) == 1 and not study.spec.refit:
            return [fit.path for fit in fitted.fits]
        return known or pipeline.paths(grid)

    exact = bool(study.estimator.method.homotopy)
    paths = pipeline.each_copy(lambda X: knots(X, pipeline.response, study.estimator)) if exact else on_grid()
    if len(paths) == 1:
        return StoredPath(**dict(_trace(study, paths)))
    # Every copy has knots of its own, so their mean is taken on the grid.
    mean = _trace(study, on_grid() if exact else paths)
    return StoredPath(**dict(mean), copies=[_trace(study, [path]) for path in paths])


def record_cv(study: Study, fitted: ChosenFit, tuned: TuningResult) -> StoredCV:
    response, tuning = fitted.pipeline.response, tuned.validator.tuning
    assert tuning.scheme is not None
    parts = [
        Resampled(scores=scores, linear_predictors=eta, predicted=response.family.predict(eta), fold_coefficients=folds)
        for scores, eta, folds in zip(tuned.scores, tuned.out_of_fold, _fold_coefficients(fitted, tuned), strict=True)
    ]
    return StoredCV(
        **dict(parts[0]),
        **_axes(study, tuned.grid),
        scheme=tuning.scheme,
        metric=tuned.metric,
        rule=tuning.rule,
        chosen=tuned.chosen,
        ids=[study.ids[row] for row in study.training.tolist()],
        observed=study.observed[study.training],
        time=response.time,
        copies=parts[1:],
    )


def _trace(study: Study, paths: Sequence[Path]) -> Trace:
    """One path, or the mean of several on one grid."""
    first, names = paths[0], study.encoded.names
    columns, values = first.columns, first.values
    if len(paths) > 1:
        columns = np.unique(np.concatenate([path.columns for path in paths]))
        values = np.zeros((len(values), len(columns)))
        for path in paths:
            values[:, columns.searchsorted(path.columns)] += path.values / len(paths)
    if not (used := values.any(axis=0)).all():
        columns, values = columns[used], values[:, used]
    scales = np.mean([path.scales[columns] for path in paths], axis=0)
    axes = _axes(study, first.grid)
    if axes["l1_norms"] is None:
        axes["l1_norms"] = np.abs(values) @ scales
    training = study.response.take(study.training)
    alone, method = len(paths) == 1, study.estimator.method
    actions = ["-+"[enters] + names[feature] for feature, enters in first.actions]
    return Trace(
        **axes,
        features=[names[j] for j in columns.tolist()],
        values=values,
        scales=scales,
        intercepts=np.mean([path.intercepts for path in paths], axis=0) + training.family.intercept_shift(training),
        kkt_residuals=np.max([path.kkt_residuals for path in paths], axis=0),
        converged=np.all([path.converged for path in paths], axis=0),
        actions=actions if alone and method.homotopy else None,
        iterations=None if method.penalized else list(first.iterations),
    )


def _fold_coefficients(fitted: ChosenFit, tuned: TuningResult) -> list[Coefficients | None]:
    fits = [
        (copy, number, fit.path, at)
        for number, (fold, at) in enumerate(tuned.folds)
        for copy, fit in enumerate(fold.fits)
    ]
    if not fits:
        return [None] * len(tuned.scores)
    used = np.zeros(len(fitted.scales), bool)
    for _, _, path, point in fits:
        used[path.columns[path.values[point] != 0]] = True
    columns: Indices = np.flatnonzero(used)
    values = np.zeros((len(fitted.fits), len(tuned.folds), len(columns)))
    for copy, number, path, point in fits:
        kept = used[path.columns]
        values[copy, number, columns.searchsorted(path.columns[kept])] = path.values[point, kept]
    names = [fitted.pipeline.cohort.encoded.names[j] for j in columns.tolist()]
    return [
        Coefficients(features=names, values=copy, scales=fitted.scales[columns]) for copy in with_mean_first(values)
    ]


def _axes(study: Study, grid: Grid) -> dict[str, Any]:
    axes = {"lambdas": grid.lambdas, "lambda_fusion": grid.lambda_fusion, "l1_norms": grid.l1_norms}
    return axes | {"alpha": grid.alpha(study.estimator)}
