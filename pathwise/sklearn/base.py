"""What the three estimators share: their parameters, and the job that those describe."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from pathwise.arrays import Floats
from pathwise.errors import InvalidInputError
from pathwise.families import Family
from pathwise.local.fitting import fit_dataset, spec_of
from pathwise.local.model import Model
from pathwise.local.reading import Dataset
from pathwise.metrics.scores import Metric
from pathwise.model_selection.executor import Executor
from pathwise.model_selection.procedure import ChosenFit, Procedure
from pathwise.sklearn.arguments import (
    in_parameters,
    own_errors,
    read_factors,
    read_groups,
    read_splits,
    read_weights,
)
from pathwise.solvers.threads import one_blas_thread
from pathwise.spec.defaults import grid_size, settle
from pathwise.spec.job import JobSpec, Rule
from pathwise.spec.methods import MethodName
from pathwise.tables.names import numbered
from pathwise.tables.table import Column, Table
from pathwise.training.checks import require_resamplable
from pathwise.training.diagnostics.fits import diagnose
from pathwise.training.plan import training_sample
from pathwise.training.study import design_study

# The warnings that say a fit has not reached an optimum. The others are in the `Model`.
UNCONVERGED = ("separation", "not_converged", "resamples_not_converged")

SHARED_DOCS = """Args:
        method: Any method of a job, such as "lasso", "elastic_net", "ridge", or "newton" for no penalty.
        lambdas: The penalty's strength on the mean loss, or a list to choose from. Default: an automatic grid.
        l1_ratio: For "elastic_net" alone: the lasso's share of the penalty. Default: 0.5.
        factors: What multiplies each feature's penalty, as a list or as a dict by name. 0 leaves it unpenalised.
        standardize: Penalise coefficients of features scaled to unit SD. Default: true, but not for fusion methods.
        cv: A number of shuffled folds, a splitter, or a list of (train, test). Unused if there is nothing to choose.
        metric: The score that chooses the penalty: {metrics}.
        rule: "best", "one_se" (the strongest penalty within a standard error of the best) or "minimax".
        random_state: Fixes the folds that a number in `cv` draws. An integer is a job's `seed`.

    Attributes:
        coef_: One coefficient for each feature, in its own units.
        intercept_: The linear predictor when every feature is 0.
        lambda_: The strength that was used, or None if the method has none.
        cv_results_: Arrays with an entry for each penalty, the strongest first: `lambda` (or `lambda_fusion`, or
            `l1_norm`), the metric's `mean` and `se`, and `chosen`. Empty if there was nothing to choose.
        n_features_in_: How many features `X` had.
        feature_names_in_: Their names, if `X` was a frame."""


@dataclass(frozen=True)
class Target:
    """`y` as columns of a table: the outcome, and then any follow-up time."""

    family: Family
    y: Floats
    columns: list[Column]
    options: dict[str, Any]  # of the job's `outcome`
    time: Floats | None = None


class PathwiseEstimator(BaseEstimator):
    def __init__(
        self,
        method: MethodName = "lasso",
        *,
        lambdas: ArrayLike | None = None,
        l1_ratio: float | None = None,
        factors: Mapping[str, float] | ArrayLike | None = None,
        standardize: bool | None = None,
        cv: Any = 5,
        metric: Metric | None = None,
        rule: Rule = "best",
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.method = method
        self.lambdas = lambdas
        self.l1_ratio = l1_ratio
        self.factors = factors
        self.standardize = standardize
        self.cv = cv
        self.metric = metric
        self.rule = rule
        self.random_state = random_state

    def __init_subclass__(cls, **options: Any) -> None:
        """`help` should show each estimator whole, so the shared parameters are written into its docstring."""
        super().__init_subclass__(**options)
        if cls.__doc__ and (metrics := vars(cls).get("_metrics")):
            cls.__doc__ = cls.__doc__.replace("{parameters}", SHARED_DOCS.format(metrics=metrics))

    def __sklearn_is_fitted__(self) -> bool:
        return "_spec" in vars(self)

    def to_model(self, name: str | None = None) -> Model:
        """The same fit as a `pathwise.Model`, with its metrics, warnings and report, and a file that a service imports.

        It runs the whole job on the training rows, which the estimator keeps for this. In a `Pipeline`, the model's
        inputs are what the earlier steps put out: those steps are neither part of it nor of its validation.

        Args:
            name: What a service will call the model. Default: "model".

        Returns:
            A model with the estimator's coefficients. Its validation is nested if `cv` is a number.

        Raises:
            NotFittedError: `fit` has not been called.
            InvalidInputError: The name is not allowed, or the job is past a limit.

        Example:
            >>> from pathwise.sklearn import PathwiseRegressor
            >>> line = PathwiseRegressor("newton").fit([[0], [1], [2], [3]], [1, 3, 4, 8])
            >>> round(line.to_model("line").predict({"x0": 2})["value"], 6)
            5.1
        """
        check_is_fitted(self)
        with own_errors():
            spec, _ = spec_of(self._spec.model_dump(exclude_unset=True) | {"name": name})
            return fit_dataset(Dataset("model", None, self._table), spec)

    def _fit(self, X: Floats, target: Target, sample_weight: ArrayLike | None, groups: ArrayLike | None) -> ChosenFit:
        """Tune and fit as a job does, without the validation, the metrics and the curves that follow there."""
        weights = read_weights(sample_weight, len(X))
        counted = np.ones(len(X), bool) if weights is None else weights > 0
        self._require_signal(target.y[counted])
        patients = np.arange(len(X), dtype=float) if groups is None else read_groups(groups, len(X))
        roles = ({} if weights is None else {"weight": weights}) | ({} if groups is None else {"patient": patients})
        table = self._as_table(X, target, roles)
        features, others = table.names[: X.shape[1]], iter(table.names[X.shape[1] :])
        job: dict[str, Any] = {
            "outcome": dict(zip(("column", "time")[: len(target.columns)], others, strict=False)) | target.options,
            "columns": dict(zip(roles, others, strict=True)),
            "method": self.method,
            "penalty": {
                "lambda": self.lambdas,
                "alpha": self.l1_ratio,
                "factors": read_factors(self.factors, features),
            },
            "prepare": {"standardize": self.standardize},
            "seed": self._seed(),
        }
        spec, _ = spec_of(job)
        if grid_size(settle(spec, target.family).penalty) > 1:
            tuning = {"metric": self.metric, "rule": self.rule}
            if self.cv is None or isinstance(self.cv, Integral):
                job["tuning"] = tuning | {"folds": self._folds(target.family, target.y[counted], patients[counted])}
            else:
                pairs = self.cv.split(X, target.y, groups) if hasattr(self.cv, "get_n_splits") else self.cv
                # Outer folds drawn at random would ignore whatever the given splits keep apart.
                job |= {"tuning": tuning | {"splits": read_splits(pairs, counted)}, "nested": False}
            spec, _ = spec_of(job)
        fitted = _run(table, spec)
        self.coef_, self.intercept_ = fitted.coefficients, fitted.intercept
        self.lambda_ = None if fitted.grid.lambdas is None else float(fitted.grid.lambdas[fitted.chosen])
        self.cv_results_ = _cv_results(fitted)
        self._table, self._spec = table, spec
        return fitted

    def _forget(self) -> None:
        """A fit that fails must not leave the last one's coefficients behind new feature names."""
        for name in [name for name in vars(self) if name.endswith("_") or name in ("_table", "_spec")]:
            delattr(self, name)

    def _require_signal(self, y: Floats) -> None:
        """Refuse an outcome that nothing can be learned from, given the rows that have some weight."""
        raise NotImplementedError

    def _as_table(self, X: Floats, target: Target, roles: dict[str, Floats]) -> Table:
        features = getattr(self, "feature_names_in_", [f"x{j}" for j in range(X.shape[1])])
        columns = [Column(name, "numeric") for name in features]
        columns += [*target.columns, *(Column(role, "numeric") for role in roles)]
        names = numbered([column.name for column in columns])
        values = np.empty((len(X), len(columns)), order="F")
        values[:, : X.shape[1]] = X
        values.T[X.shape[1] :] = [target.y, *([] if target.time is None else [target.time]), *roles.values()]
        return Table(tuple(column._replace(name=name) for column, name in zip(columns, names, strict=True)), values)

    def _seed(self) -> object:
        if self.random_state is None or isinstance(self.random_state, np.random.RandomState):
            return int(check_random_state(self.random_state).randint(2**31 - 1))
        return self.random_state

    def _folds(self, family: Family, y: Floats, patients: Floats) -> int:
        """A job refuses more folds than events. Within a search that would lose the whole fit, so fewer are drawn."""
        asked = 5 if self.cv is None else int(self.cv)
        most, kind = min((len(np.unique(patients[rows])), kind) for kind, rows in family.row_kinds(y).items())
        if most <= family.fewest_rows:
            detail = f"Too few {kind} to choose a penalty: {most}. Use more data, or give one number as `lambdas`."
            raise InvalidInputError("too_few_events" if family.has_events else "too_few_rows", detail)
        if most < asked:
            warnings.warn(f"There are only {most} {kind}, so `cv` uses {most} folds and not {asked}.", stacklevel=4)
        return min(asked, most)

    def _linear_predictors(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        with own_errors():
            matrix = validate_data(self, X, dtype=np.float64, reset=False)
        return np.asarray(matrix @ self.coef_.ravel() + self.intercept_)


def _run(table: Table, spec: JobSpec) -> ChosenFit:
    with one_blas_thread():
        study = design_study(table, spec)
        require_resamplable(study)
        sample = training_sample(study)
        if sample.tuning and sample.tuning.metric:
            sample = replace(sample, metrics=(sample.tuning.metric,))
        fitted = Procedure(study, sample, Executor(1, None, 1)).run()
        for notice in diagnose(study, fitted, []):
            if notice.code in UNCONVERGED:
                warnings.warn(in_parameters(notice.message), ConvergenceWarning, stacklevel=4)
    return fitted


def _cv_results(fitted: ChosenFit) -> dict[str, Any]:
    if (tuned := fitted.tuned) is None:
        return {}
    grid, score = tuned.grid, tuned.scores[0][tuned.metric]
    results = {"lambda": grid.lambdas, "lambda_fusion": grid.lambda_fusion, "l1_norm": grid.l1_norms}
    results |= {"mean": score.mean, "se": score.se}
    chosen = np.arange(len(grid)) == tuned.chosen
    return {name: values for name, values in results.items() if values is not None} | {"chosen": chosen}
