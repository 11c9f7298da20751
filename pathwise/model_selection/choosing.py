"""From scores on a grid to one point of it. Grids run from the most penalised point to the least."""

from dataclasses import replace
from typing import Any

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.errors import InvalidInputError
from pathwise.metrics.scores import HIGHER_IS_BETTER, Metric
from pathwise.models.results import Score
from pathwise.solvers.problem import Grid
from pathwise.spec.job import Rule

TIE = 1e-12
# Steps into which `refine` cuts the gap to each neighbour: along the path, and across a second penalty.
FINE_STEPS, FINE_FUSION_STEPS = 10, 2


def over_folds(folds: Floats, sizes: Floats, repeats: float = 1) -> Score:
    """Summarise points by folds. A fold whose score is undefined has no weight.

    Repeats reuse the same patients, so they steady the standard error without shrinking it.
    """
    known = ~np.isnan(folds)
    weights, values = known * sizes, np.where(known, folds, 0.0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        weights /= weights.sum(axis=1, keepdims=True)
        mean = (weights * values).sum(axis=1)
        variance = (weights * (values - mean[:, None]) ** 2).sum(axis=1)
        return Score(mean=mean, se=np.sqrt(variance / (known.sum(axis=1) / repeats - 1)), folds=folds)


def plus_632(apparent: Floats, out_of_bag: Floats, no_information: Floats) -> Score:
    """Efron and Tibshirani's .632+ estimate, which leans towards the out-of-bag error as overfitting grows."""
    overfitted = (out_of_bag > apparent) & (no_information > apparent)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        excess = np.minimum(out_of_bag, no_information) - apparent
        rate = np.where(overfitted, excess / (no_information - apparent), 0.0)
        mean = 0.368 * apparent + 0.632 * out_of_bag + excess * 0.368 * 0.632 * rate / (1 - 0.368 * rate)
    return Score(mean=mean, apparent=apparent, out_of_bag=out_of_bag, no_information=no_information)


def choose(score: Score, metric: Metric, rule: Rule) -> int:
    """The first, and so most penalised, point that the rule accepts."""
    if len(score.mean) == 1:
        return 0
    sign = -1 if metric in HIGHER_IS_BETTER else 1
    loss = sign * score.mean
    if rule == "minimax" and score.folds is not None:
        loss = np.fmax.reduce(sign * score.folds, axis=1)
    if not np.isfinite(loss).any():
        detail = f"The score `{metric}` is undefined in every fold. Use fewer folds or another `tuning.metric`."
        raise InvalidInputError("undefined_score", detail)
    lowest = np.nanmin(loss)
    # Relative, so that the choice does not depend on the outcome's units.
    bound = lowest + TIE * abs(lowest)
    if rule == "one_se" and score.se is not None:
        se = score.se[np.argmax(loss <= bound)]
        bound += se if np.isfinite(se) else 0.0
    return int(np.argmax(loss <= bound))


def finer(grid: Grid, chosen: int) -> Grid:
    """The new points between the chosen point's neighbours, on each axis that has any."""
    if grid.l1_norms is not None:
        return Grid(l1_norms=np.setdiff1d(_around(grid.l1_norms, grid.l1_norms[chosen], FINE_STEPS), grid.l1_norms))
    if grid.lambdas is None or grid.lambda_fusion is None:
        axis = grid.lambdas if grid.lambdas is not None else grid.lambda_fusion
        assert axis is not None
        new = np.setdiff1d(_around(axis, axis[chosen], FINE_STEPS), axis)[::-1].copy()
        return replace(grid, lambdas=new) if grid.lambdas is not None else Grid(lambda_fusion=new)
    lambdas = _around(grid.lambdas, grid.lambdas[chosen], FINE_STEPS // FINE_FUSION_STEPS)
    fusions = _around(grid.lambda_fusion, grid.lambda_fusion[chosen], FINE_FUSION_STEPS)
    tried = set(zip(grid.lambda_fusion, grid.lambdas, strict=True))
    pairs = [(fusion, value) for fusion in fusions[::-1] for value in lambdas[::-1] if (fusion, value) not in tried]
    return Grid(np.array([value for _, value in pairs]), np.array([fusion for fusion, _ in pairs]))


def merged(first: Grid, second: Grid) -> tuple[Grid, Indices]:
    """Both grids as one, and for each of its points the position in `first` followed by `second`."""
    names = ("lambdas", "lambda_fusion", "l1_norms")
    axes: dict[str, Any] = {
        name: np.concatenate([getattr(first, name), getattr(second, name)])
        for name in names
        if getattr(first, name) is not None
    }
    order = np.lexsort([axis if name == "l1_norms" else -axis for name, axis in axes.items()])
    return replace(first, **axes).take(order), order


def path_through(grid: Grid, chosen: int) -> Grid:
    """With two penalties, every `lambda` at the chosen `lambda_fusion`; else the grid itself."""
    if grid.lambdas is None or grid.lambda_fusion is None:
        return grid
    lambdas = np.unique(grid.lambdas)[::-1].copy()
    return Grid(lambdas, np.full(len(lambdas), grid.lambda_fusion[chosen]))


def _around(axis: Floats, value: float, steps: int) -> Floats:
    """`value`, and evenly spaced values strictly between it and its neighbours, in rising order."""
    values = np.unique(axis)
    at = int(np.searchsorted(values, value))
    near = values[max(at - 1, 0) : at + 2]
    spacing = np.geomspace if near[0] > 0 else np.linspace
    between = [spacing(near[i], near[i + 1], steps + 1)[1:-1] for i in range(len(near) - 1)]
    return np.unique(np.concatenate([[value], *between]))
