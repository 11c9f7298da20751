"""`pathwise.fit_path`: the solvers, for arrays."""

import warnings
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from pathwise.arrays import Floats, Indices, Mask
from pathwise.errors import InvalidInputError, listed
from pathwise.families import FAMILIES, Binomial, Family, FamilyName, Response
from pathwise.families.links import LinkName
from pathwise.metrics.survival import Ties, tie_close_times
from pathwise.solvers import problem
from pathwise.solvers.design import make_design
from pathwise.solvers.grids import make_grid
from pathwise.solvers.lars import find_knots
from pathwise.solvers.problem import CollinearError, Estimator, Path
from pathwise.solvers.solve import solve_design
from pathwise.solvers.threads import one_blas_thread
from pathwise.spec.methods import DEFAULT_ALPHA, FACTOR_RANGE, METHODS, MethodName


@dataclass(frozen=True)
class FittedPath:
    """What `fit_path` returns. Every array has one entry per point of the path, most penalised first.

    Attributes:
        lambdas: The strength of the shrinkage, or 0 if the method has none.
        lambda_fusion: The strength of the fusion, or 0 if the method has none.
        intercepts: They are 0 for Cox, and never hold the offset.
        coefficients: Points by features, in the features' own units.
        kkt_residuals: How far each point is from its optimality conditions.
        converged: Whether that is within the tolerance.
        alpha: For an elastic net, the one that goes with `lambdas`.

    Example:
        >>> import pathwise
        >>> path = pathwise.fit_path([[0], [1], [2]], [1, 3, 5], family="gaussian", lambdas=[0, 10])
        >>> path.lambdas.tolist(), path.coefficients.round(6).tolist()
        ([10.0, 0.0], [[0.0], [2.0]])
    """

    lambdas: Floats
    lambda_fusion: Floats
    intercepts: Floats
    coefficients: Floats
    kkt_residuals: Floats
    converged: Mask
    alpha: float | None = None
    _family: Family = field(default_factory=Binomial, repr=False)
    _has_offset: bool = field(default=False, repr=False)

    def predict(
        self, X: ArrayLike, *, offset: ArrayLike | None = None, kind: Literal["response", "link"] = "response"
    ) -> Floats:
        """Predict for new rows at every point of the path.

        Args:
            X: Rows by features, with the columns that were fitted and in their order.
            offset: One number for each row. Give it if, and only if, the path was fitted with one.
            kind: "link" is the linear predictor. "response" is the probability of class 1, the value or, for Cox,
                the hazard relative to a row of zeros.

        Returns:
            Rows by points.

        Raises:
            InvalidInputError: `X` has another width or a missing value, or `offset` is missing or unwanted.

        Example:
            >>> import pathwise
            >>> path = pathwise.fit_path([[0], [1], [2]], [1, 3, 5], family="gaussian", lambdas=[0, 10])
            >>> path.predict([[10]]).round(6).tolist()
            [[3.0, 21.0]]
        """
        matrix, features = _numbers(X, "X"), self.coefficients.shape[1]
        _require(kind in ("response", "link"), "`kind` must be 'response' or 'link'.")
        _require(matrix.shape[1:] == (features,), f"`X` must be rows by the {features} features that were fitted.")
        _require(np.isfinite(matrix).all(), "`X` has a missing or infinite value. Fill it in, or drop its row.")
        _require(offset is not None or not self._has_offset, "The path was fitted with an `offset`. Give these rows'.")
        _require(offset is None or self._has_offset, "The path was fitted without an `offset`. Leave it out.")
        eta = matrix @ self.coefficients.T + self.intercepts
        if offset is not None:
            added = _numbers(offset, "offset")
            _require(added.shape == (len(eta),) and np.isfinite(added).all(), "`offset` needs a number for each row.")
            eta += added[:, None]
        return eta if kind == "link" else self._family.predict(eta)


def fit_path(
    X: ArrayLike,
    y: ArrayLike,
    *,
    family: FamilyName = "binomial",
    method: MethodName = "lasso",
    lambdas: ArrayLike | None = None,
    lambda_fusion: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    standardize: bool = True,
    alpha: float | None = None,
    ties: Ties | None = None,
    link: LinkName | None = None,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    start: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    factors: ArrayLike | None = None,
) -> FittedPath:
    """Minimise the mean loss plus the method's penalty, along a grid of strengths.

    Nothing is tuned, prepared or validated: `pathwise.fit` does those.

    Args:
        X: Rows by features, with no missing value.
        y: 0/1 classes, continuous values or, for Cox, two columns: time and 0/1 event.
        family: "binomial", "gaussian" or "cox".
        method: Any method of a job. "lars" and "lar" return their knots.
        lambdas: The shrinkage's strength, or a list of them in any order. Automatic by default.
        lambda_fusion: The same for the fusion's strength. Two lists give every pair.
        groups: A label for each feature. For the fusion methods it names a chain, within which neighbouring columns
            are fused; by default all are one chain. "group_lasso" needs it, and keeps or drops each label as a whole.
        standardize: Penalise the coefficients of features scaled to unit SD. They come back in their own units.
        alpha: The lasso's share of "elastic_net"; 0.5 by default. A Gaussian elastic net without `lambdas` is fitted
            to `y` over its SD. The result's `lambdas` and `alpha` then give the same path for `y` itself.
        ties: For Cox: "efron" (the default) or "breslow".
        link: For the binomial family: "logit" (the default), "probit" or "cloglog".
        weights: A sampling weight for each row, on any scale. A row of weight 0 takes no part.
        offset: A number for each row, added to its linear predictor with no coefficient.
        start: For Cox: each row's entry time. It is at risk on (start, time].
        strata: For Cox: a label for each row. Rows share risk sets only with those of the same label.
        factors: A penalty factor for each feature. It multiplies λ, with no rescaling, and 0 leaves the feature
            unpenalised. The features of a group of "group_lasso" share one.

    Returns:
        A `FittedPath`: `lambdas`, `intercepts`, `coefficients` and more for each point, and `predict`.

    Raises:
        InvalidInputError: An argument is malformed, or means nothing to this family and method.

    Warns:
        UserWarning: Columns without a penalty separate the outcome.

    Example:
        >>> import numpy as np
        >>> import pathwise
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((200, 6))
        >>> y = X[:, 0] - X[:, 1] + rng.logistic(size=200) > 0
        >>> path = pathwise.fit_path(X, y, method="group_lasso", groups=list("aabbcc"), factors=[1, 1, 1, 1, 0, 0])
        >>> np.flatnonzero(path.coefficients[5]).tolist()
        [0, 1, 4, 5]
        >>> path.predict(X[:3]).shape
        (3, 100)
    """
    _require(method in get_args(MethodName), f"`method` must be one of {listed(get_args(MethodName), 99)}.")
    _require(family in get_args(FamilyName), f"`family` must be one of {listed(get_args(FamilyName))}.")
    families, takes, grouped = METHODS[method].families, METHODS[method].options, METHODS[method].grouped
    _require(family in families, f"{method} needs family={listed(families)}.")
    options = {name: value for name, value in {"ties": ties, "link": link}.items() if value is not None}
    family_takes = {option.name for option in fields(FAMILIES[family])}
    for name, value, applies in (
        ("lambdas", lambdas, takes["lambda_"]),
        ("lambda_fusion", lambda_fusion, takes["lambda_fusion"]),
        ("groups", groups, takes["lambda_fusion"] or grouped),
        ("factors", factors, takes["factors"]),
        ("alpha", alpha, takes["alpha"]),
        *((name, value, name in family_takes) for name, value in options.items()),
    ):
        _require(value is None or applies, f"`{name}` means nothing to a {family} {method}. Leave it out.")
    _require(standardize or not grouped, f"The penalty of {method} is the same in any units. Leave `standardize` out.")
    _require(groups is not None or not grouped, f"{method} needs `groups`, with one label for each feature.")
    _require(alpha is None or 0 <= alpha <= 1, "`alpha` must lie between 0 and 1.")
    _require(ties in (None, *get_args(Ties)), f"`ties` must be one of {listed(get_args(Ties))}.")
    _require(link in (None, *get_args(LinkName)), f"`link` must be one of {listed(get_args(LinkName))}.")

    matrix = _numbers(X, "X")
    _require(matrix.ndim == 2 and len(matrix) > 1 and matrix.size > 0, "`X` must be two or more rows by features.")
    response = _response(FAMILIES[family](**options), _numbers(y, "y"), len(matrix))
    response = _with_row_arrays(response, weights=weights, offset=offset, start=start, strata=strata)
    estimator = Estimator(method, standardize, DEFAULT_ALPHA if alpha is None else alpha)
    estimator = _with_factors(_with_groups(estimator, groups, matrix.shape[1]), factors, matrix.shape[1])
    with one_blas_thread():
        path = _fit(
            matrix, response, estimator, _strengths(lambdas, "lambdas"), _strengths(lambda_fusion, "lambda_fusion")
        )
    if path.separated:
        columns = listed(np.unique(np.concatenate(list(path.separated.values()))))
        warnings.warn(f"Columns {columns} separate the outcome. Use a penalty on them, or firth.", stacklevel=2)
    none = np.zeros(len(path.grid))
    return FittedPath(
        lambdas=none if path.grid.lambdas is None else path.grid.lambdas,
        lambda_fusion=none.copy() if path.grid.lambda_fusion is None else path.grid.lambda_fusion,
        intercepts=none.copy() if response.family.has_time else path.intercepts,
        coefficients=path.coefficients,
        kkt_residuals=path.kkt_residuals,
        converged=path.converged,
        alpha=path.grid.alpha(estimator),
        _family=response.family,
        _has_offset=offset is not None,
    )


def _fit(X: Floats, response: Response, estimator: Estimator, lambdas: Floats | None, fusion: Floats | None) -> Path:
    design = make_design(X, response, estimator)
    if estimator.method.homotopy:
        return find_knots(design).path()
    grid = make_grid(X, response, estimator, lambdas=lambdas, lambda_fusion=fusion, design=design)
    tolerance = problem.FINAL_TOLERANCE if len(grid) == 1 else problem.PATH_TOLERANCE
    try:
        return solve_design(design, grid, tolerance, lambda: None)
    except CollinearError as error:
        detail = f"Columns {listed(error.columns)} depend linearly on earlier ones. Drop them, or use a penalty."
        raise InvalidInputError("collinear_features", detail) from None


def _require(holds: bool | np.bool_, detail: str) -> None:
    if not holds:
        raise InvalidInputError("invalid_argument", detail)


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        return np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise InvalidInputError("invalid_argument", f"`{name}` must hold numbers only.") from None


def _strengths(values: ArrayLike | None, name: str) -> Floats | None:
    if values is None:
        return None
    array = _numbers(values, name).ravel()
    _require(len(array) > 0 and np.all(np.isfinite(array) & (array >= 0)), f"`{name}` must be finite and not negative.")
    return array


def _response(family: Family, y: Floats, rows: int) -> Response:
    wanted = (rows, 2) if family.has_time else (rows,)
    _require(y.shape == wanted, f"`y` must have the shape {wanted}" + (": time and event." if family.has_time else "."))
    _require(np.isfinite(y).all(), "`y` has a missing or infinite value. Drop those rows.")
    time, y = (y[:, 0], y[:, 1]) if family.has_time else (None, y)
    _require(time is None or (time >= 0).all(), "A follow-up time is negative. Correct it.")
    _require(not family.has_events or ((y == 0) | (y == 1)).all(), "Code classes and events in `y` as 0 and 1.")
    return Response(family, y, time)


def _with_row_arrays(response: Response, **given: ArrayLike | None) -> Response:
    """The response with the arrays that were given, and with times that differ only by rounding tied."""
    arrays: dict[str, Any] = {"time": response.time}
    for name, values in given.items():
        if values is not None:
            arrays[name] = _labels(values) if name == "strata" else _numbers(values, name)
            _require(arrays[name].shape == (len(response),), f"`{name}` must have one value for each row.")
    if response.time is not None:
        times = [name for name in ("time", "start") if name in arrays]
        arrays.update(zip(times, tie_close_times(np.stack([arrays[name] for name in times])), strict=True))
    return replace(response, **arrays)


def _labels(strata: ArrayLike) -> Indices:
    detail = "`strata` must be all numbers or all text, with none missing."
    try:
        labels, codes = np.unique(np.asarray(strata), return_inverse=True)
    except (TypeError, ValueError):
        raise InvalidInputError("invalid_argument", detail) from None
    _require(all(label is not None and label == label for label in labels), detail)
    return codes.reshape(np.shape(strata))


def _with_groups(estimator: Estimator, groups: ArrayLike | None, features: int) -> Estimator:
    if groups is None:
        return estimator
    _require(np.shape(groups) == (features,), "`groups` must have one label for each feature.")
    labels = np.unique(np.asarray(groups), return_inverse=True)[1]
    if estimator.method.grouped:
        return replace(estimator, groups=labels)
    return replace(estimator, chains=np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1]))


def _with_factors(estimator: Estimator, given: ArrayLike | None, features: int) -> Estimator:
    if given is None:
        return estimator
    factors, (least, most), groups = _numbers(given, "factors"), FACTOR_RANGE, estimator.groups
    _require(factors.shape == (features,), "`factors` must have one number for each feature.")
    in_range = (factors == 0) | ((least <= factors) & (factors <= most))
    _require(in_range.all(), f"Each of `factors` must be 0, or from {least:g} to {most:g}.")
    _require(factors.any(), "`factors` are all 0, so nothing is penalised. Use newton.")
    shared = groups is None or (factors == factors[np.unique(groups, return_index=True)[1]][groups]).all()
    _require(shared, "`factors` must be equal within each of `groups`.")
    return replace(estimator, factors=factors, unpenalized=np.flatnonzero(factors == 0).tolist())
