"""The estimators for two classes, a continuous outcome and the time to an event."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from pathwise.arrays import Floats
from pathwise.families import Binomial, Cox, Gaussian, Response
from pathwise.metrics.prognosis import Baseline, Prognosis
from pathwise.metrics.survival import tie_close_times
from pathwise.sklearn.arguments import name_of, own_errors, read_follow_up, read_weights, require
from pathwise.sklearn.base import PathwiseEstimator, Target
from pathwise.tables.names import label
from pathwise.tables.table import Column


class PathwiseClassifier(ClassifierMixin, PathwiseEstimator):
    """Penalised logistic regression for two classes, with the penalty chosen by cross-validation.

    {parameters}
        classes_: The two classes in order. The second is the event. `coef_` and `intercept_` have one row, for it.

    Example:
        >>> from sklearn.datasets import load_breast_cancer
        >>> from pathwise.sklearn import PathwiseClassifier
        >>> X, y = load_breast_cancer(return_X_y=True)
        >>> classifier = PathwiseClassifier(rule="one_se").fit(X, y)
        >>> classifier.predict_proba(X).shape, classifier.score(X, y) > 0.95
        ((569, 2), True)
    """

    _metrics = '"deviance" (default), "auc", "brier", "pearson" or "error"'

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Self:
        """Choose the penalty, and fit on every row.

        Args:
            X: Rows by features: numbers, with none missing.
            y: One of two classes for each row.
            sample_weight: A sampling weight for each row, on any scale. A row of weight 0 takes no part.
            groups: Each row's patient, whose rows then stay together in every fold.

        Returns:
            The estimator itself.

        Raises:
            InvalidInputError: A parameter or the data cannot be used, as with three classes. It is a `ValueError`.

        Example:
            >>> PathwiseClassifier(lambdas=0.1).fit([[0], [1], [2], [3]], ["a", "a", "b", "b"]).classes_.tolist()
            ['a', 'b']
        """
        self._forget()
        with own_errors():
            matrix, labels = validate_data(self, X, y, dtype=np.float64, ensure_min_samples=2)
            check_classification_targets(labels)
            self.classes_, events = np.unique(labels, return_inverse=True)
            count = len(self.classes_)
            require(count <= 2, f"Only binary classification is supported. `y` has {count} classes: merge some.")
            levels = tuple(map(label, self.classes_.tolist()))
            column = Column(name_of(y, "outcome"), "categorical", levels)
            target = Target(Binomial(), events.astype(float), [column], {"positive": levels[-1]})
            fitted = self._fit(matrix, target, sample_weight, groups)
        self.coef_, self.intercept_ = fitted.coefficients[None], np.array([fitted.intercept])  # type: ignore[assignment]
        return self

    def decision_function(self, X: ArrayLike) -> Floats:
        """The log odds of `classes_[1]`.

        Args:
            X: Rows by the features that were fitted.

        Returns:
            One number for each row.

        Raises:
            InvalidInputError: `X` has other features, or a value is missing.

        Example:
            >>> classifier = PathwiseClassifier("newton").fit([[0], [0], [1], [1], [1]], [0, 1, 0, 1, 1])
            >>> classifier.decision_function([[1]]).round(3).tolist()
            [0.693]
        """
        return self._linear_predictors(X)

    def predict_proba(self, X: ArrayLike) -> Floats:
        """The probability of each class.

        Args:
            X: Rows by the features that were fitted.

        Returns:
            Rows by the two `classes_`.

        Raises:
            InvalidInputError: `X` has other features, or a value is missing.

        Example:
            >>> classifier = PathwiseClassifier("newton").fit([[0], [0], [1], [1], [1]], [0, 1, 0, 1, 1])
            >>> classifier.predict_proba([[1]]).round(3).tolist()
            [[0.333, 0.667]]
        """
        return Binomial().predict(np.outer(self._linear_predictors(X), [-1.0, 1.0]))

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """The more probable class.

        Args:
            X: Rows by the features that were fitted.

        Returns:
            One of `classes_` for each row.

        Raises:
            InvalidInputError: `X` has other features, or a value is missing.

        Example:
            >>> PathwiseClassifier(lambdas=0.1).fit([[0], [1], [2], [3]], list("aabb")).predict([[9]]).tolist()
            ['b']
        """
        events = self._linear_predictors(X) > 0
        return self.classes_[events.astype(np.intp)]

    def _require_signal(self, y: Floats) -> None:
        require(y.min() < y.max(), "`y` has only one class among the rows that have some weight. Give both.")


class PathwiseRegressor(RegressorMixin, PathwiseEstimator):
    """Penalised linear regression, with the penalty chosen by cross-validation.

    {parameters}

    Example:
        >>> from sklearn.datasets import load_diabetes
        >>> from pathwise.sklearn import PathwiseRegressor
        >>> X, y = load_diabetes(return_X_y=True)
        >>> round(PathwiseRegressor("elastic_net", l1_ratio=0.9).fit(X, y).score(X, y), 1)
        0.5
    """

    _metrics = '"mse" (default) or "mae"'

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Self:
        """Choose the penalty, and fit on every row.

        Args:
            X: Rows by features: numbers, with none missing.
            y: One number for each row.
            sample_weight: A sampling weight for each row, on any scale. A row of weight 0 takes no part.
            groups: Each row's patient, whose rows then stay together in every fold.

        Returns:
            The estimator itself.

        Raises:
            InvalidInputError: A parameter or the data cannot be used, as with a constant `y`. It is a `ValueError`.

        Example:
            >>> PathwiseRegressor("newton").fit([[0], [1], [2]], [1, 3, 5]).coef_.round(6).tolist()
            [2.0]
        """
        self._forget()
        with own_errors():
            matrix, values = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
            column = Column(name_of(y, "outcome"), "numeric")
            target = Target(Gaussian(), values.astype(float), [column], {"continuous": len(np.unique(values)) == 2})
            self._fit(matrix, target, sample_weight, groups)
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """The expected outcome.

        Args:
            X: Rows by the features that were fitted.

        Returns:
            One number for each row.

        Raises:
            InvalidInputError: `X` has other features, or a value is missing.

        Example:
            >>> PathwiseRegressor("newton").fit([[0], [1], [2]], [1, 3, 5]).predict([[10]]).round(6).tolist()
            [21.0]
        """
        return self._linear_predictors(X)

    def _require_signal(self, y: Floats) -> None:
        require(y.min() < y.max(), "`y` is the same in every row that has some weight, so there is nothing to predict.")


class PathwiseSurvival(PathwiseEstimator):
    """Penalised Cox regression with Efron's ties, and the penalty chosen by cross-validation.

    {parameters}

    Example:
        >>> import numpy as np
        >>> from pathwise.sklearn import PathwiseSurvival
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((200, 5))
        >>> y = np.column_stack([rng.exponential(np.exp(-X[:, 0])), rng.random(200) < 0.7])  # time, event
        >>> cox = PathwiseSurvival().fit(X, y)
        >>> cox.score(X, y) > 0.7, cox.predict_survival(X, times=[0.5, 1]).shape
        (True, (200, 2))
    """

    _metrics = '"deviance" (default) or "concordance"'

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.two_d_labels = True
        tags.target_tags.single_output = False
        return tags

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Self:
        """Choose the penalty, and fit on every row.

        Args:
            X: Rows by features: numbers, with none missing.
            y: Two columns: the follow-up time, and then 1 for an event or 0 for censoring. A structured array may
                have them in either order, if the event is boolean.
            sample_weight: A sampling weight for each row, on any scale. A row of weight 0 takes no part.
            groups: Each row's patient, whose rows then stay together in every fold.

        Returns:
            The estimator itself.

        Raises:
            InvalidInputError: A parameter or the data cannot be used, as with no event. It is a `ValueError`.

        Example:
            >>> PathwiseSurvival("newton").fit([[0], [1], [0]], [[1, 1], [2, 1], [3, 0]]).coef_.round(3).tolist()
            [0.347]
        """
        self._forget()
        with own_errors():
            matrix = validate_data(self, X, dtype=np.float64, ensure_min_samples=2)
            (time, event), values = read_follow_up(y, len(matrix))
            columns = [Column(event, "numeric"), Column(time, "numeric")]
            fitted = self._fit(matrix, Target(Cox(), values[:, 1], columns, {}, values[:, 0]), sample_weight, groups)
        self._baseline = Baseline.of(fitted.hazards[0])
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """The log of the hazard relative to a patient at the training means. Higher means an earlier event.

        Args:
            X: Rows by the features that were fitted.

        Returns:
            One number for each row.

        Raises:
            InvalidInputError: `X` has other features, or a value is missing.

        Example:
            >>> cox = PathwiseSurvival("newton").fit([[0], [1], [0]], [[1, 1], [2, 1], [3, 0]])
            >>> cox.predict([[0], [1]]).round(3).tolist()
            [-0.116, 0.231]
        """
        return self._linear_predictors(X)

    def predict_survival(self, X: ArrayLike, times: ArrayLike) -> Floats:
        """The chance of being free of the event at each time. The risk by that time is 1 minus this.

        Args:
            X: Rows by the features that were fitted.
            times: A time or a list of them, in the units of `y`. One past the training follow-up gives a warning.

        Returns:
            Rows by times.

        Raises:
            InvalidInputError: `X` has other features, a value is missing, or a time is negative.

        Example:
            >>> cox = PathwiseSurvival("newton").fit([[0], [1], [0]], [[1, 1], [2, 1], [3, 0]])
            >>> cox.predict_survival([[0]], times=[0, 2]).round(3).tolist()
            [[1.0, 0.493]]
        """
        eta = self._linear_predictors(X)
        with own_errors():
            asked = np.array(times, np.float64, ndmin=1)
        require(
            asked.ndim == 1 and (np.isfinite(asked) & (asked >= 0)).all(), "`times` must be a list of times from 0."
        )
        if (asked > (last := self._baseline.last_follow_up)).any():
            effect = "Survival at a later time repeats the value there, so it is too high. Ask for an earlier time."
            warnings.warn(f"Training followed no one past time {last:g}. {effect}", stacklevel=2)
        return Prognosis([self._baseline], eta).chances(asked).survival

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Harrell's concordance, which `cross_val_score` and `GridSearchCV` use unless told otherwise.

        Args:
            X: Rows by the features that were fitted.
            y: Time and event, as in `fit`.
            sample_weight: A sampling weight for each row.

        Returns:
            The share of comparable pairs in which the earlier event has the higher risk, or NaN if there is no pair.

        Raises:
            InvalidInputError: `X` has other features, or `y` is not time and event.

        Example:
            >>> X, y = [[2], [1], [0]], [[1, 1], [2, 1], [3, 0]]
            >>> PathwiseSurvival(lambdas=0.1).fit(X, y).score(X, y)
            1.0
        """
        eta = self._linear_predictors(X)
        with own_errors():
            (time, event), weights = read_follow_up(y, len(eta))[1].T, read_weights(sample_weight, len(eta))
        return float(Cox().score("concordance", Response(Cox(), event, tie_close_times(time), weights), eta[None])[0])

    def _require_signal(self, y: Floats) -> None:
        require(y.any(), "`y` has no event among the rows that have some weight. Check that 1 marks an event.")
