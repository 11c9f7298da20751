"""`pathwise.fit_path`: the solvers, for arrays."""

import warnings
from dataclasses import dataclass, fields, replace
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from pathwise.arrays import Floats, Indices, Mask
from pathwise.errors import InvalidInputError, listed
from pathwise.families import FAMILIES, Family, FamilyName, Response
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
    """One entry per point of the path, most penalised first. Coefficients are in the features' own units."""

    lambdas: Floats
    lambda_fusion: Floats
    intercepts: Floats
    coefficients: Floats
    kkt_residuals: Floats
    converged: Mask
    alpha: float | None = None  # for an elastic net: the one that goes with `lambdas`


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

    `X` is rows by features. `y` holds 0/1 classes, continuous values or, for Cox, two columns: time and 0/1 event.
    `lambdas` and `lambda_fusion` are numbers or lists, automatic by default; two lists give every pair. `groups`
    labels each feature's chain, within which neighbouring columns are fused. `alpha` (0.5) is the elastic net's,
    `ties` ("efron") is Cox's, and `link` ("logit", or "probit" or "cloglog") is the binomial family's. `lars` and `lar`
    return their knots. A penalty that the method lacks is reported as 0.

    For `group_lasso`, `groups` labels each feature's group. `factors` multiply each feature's λ, and 0 leaves it
    unpenalised.

    A Gaussian elastic net without `lambdas` is fitted to `y` over its SD, so that its units do not matter. The answer's
    `lambdas` and `alpha` are the ones that give the same path for `y` itself.

    `weights` (sampling weights, on any scale) and `offset` have one number for each row. So has Cox's `start`, with
    which a row is at risk on (start, time]. Rows share Cox's risk sets only with those of the same label in `strata`.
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
