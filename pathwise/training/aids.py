"""Give a model with few inputs what its figures need, and a points table with the cost of its rounding."""

import numpy as np

from pathwise.arrays import CONSTANT_BELOW, Floats
from pathwise.families import Response
from pathwise.model_selection.procedure import ChosenFit
from pathwise.models.disclosure import SMALLEST_CELL
from pathwise.models.effects import Effects, Variable, extremes
from pathwise.models.format.aids import Distribution, Points, PointsItem
from pathwise.models.format.model import Model
from pathwise.round_numbers import multiples, round_step, to_multiple
from pathwise.training.inference import pooled_covariance
from pathwise.training.study import Study
from pathwise.weighting import Weights, mean, of_rows, quantiles

MOST_VALUES = 7  # of a number that is shown as levels
BINS = 30
USUAL = (0.01, 0.25, 0.5, 0.75, 0.99)
WIDEST_POINTS = 10  # for the input that matters most


def with_aids(model: Model, study: Study, fitted: ChosenFit) -> Model:
    if (effects := Effects.of(model)) is None:
        return model
    response, values = fitted.pipeline.response, _recorded(model, study)
    measured = ~np.isnan(values)
    for step in model.recipe.steps:
        values = step.transform(values)
    # So many rows are those of at least `SMALLEST_CELL` patients.
    least = (SMALLEST_CELL - 1) * int(np.bincount(study.groups[study.training]).max()) + 1
    distributions = {
        variable.name: found
        for variable in effects.variables
        for rows in [measured[:, variable.place]]
        if model.inputs[variable.place].levels is None
        if (found := distribution(values[rows, variable.place], of_rows(response.weights, rows), least))
    }
    paths, selected = [fit.path for fit in fitted.fits], np.flatnonzero(fitted.coefficients)
    covariance = pooled_covariance(response, paths, selected) if model.inference else None
    model = model.model_copy(update={"distributions": distributions, "covariance": covariance})
    effects = Effects(model, effects.scorer)
    return model if effects.obstacle else model.model_copy(update={"points": _points(effects, values, response)})


def _recorded(model: Model, study: Study) -> Floats:
    """The training rows as the model reads them. Its inputs number their levels in their own way."""
    encoded, inputs = study.encoded, model.all_inputs
    wanted = {item.name for item in inputs}
    place_of = {name: place for place, name in enumerate(encoded.inputs) if name in wanted}
    given = {study.spec.columns.offset: study.response.offset, study.spec.columns.strata: study.response.strata}
    columns = [given[one.name] if one.name in given else encoded.values[:, place_of[one.name]] for one in inputs]
    values = np.array(columns, float).T[study.training]
    for at, item in enumerate(inputs):
        if item.levels:
            known, own = ~np.isnan(values[:, at]), {level: code for code, level in enumerate(item.levels)}
            levels = study.strata_names if item.name in given else encoded.levels[place_of[item.name]]
            values[known, at] = np.array([own.get(level, -1) for level in levels])[values[known, at].astype(np.intp)]
    return values


def distribution(x: Floats, weights: Weights, least: int) -> Distribution | None:
    """No bin has fewer rows than `least`, and every stored value is a round one or is shared by that many."""
    distinct, of_row, counts = np.unique(x, return_inverse=True, return_counts=True)
    if len(x) < 2 * least or len(distinct) < 2:
        return None
    low, *quartiles, high = quantiles(x, np.array(USUAL), weights).tolist()
    if len(distinct) <= MOST_VALUES and counts.min() >= least:
        edges, shares, middle = distinct, np.bincount(of_row, weights), np.array(quartiles)
    else:
        low, high = (low, high) if low < high else (distinct[0], distinct[-1])
        finest = max(float(not (distinct % 1).any()), _finest(low, high))
        step = round_step(max((high - low) / BINS, finest))
        # The ends stay within the training range, where a transform is defined.
        ends = np.clip(to_multiple(np.array([low - step / 2, high + step / 2]), step), distinct[0], distinct[-1])
        edges = _merged(np.union1d(ends, multiples(step, *ends)), x, least)
        if len(edges) < 2:
            return None
        shares = np.histogram(x, edges, weights=weights)[0]
        precision = round_step(max((quartiles[2] - quartiles[0] or step) / 30, finest))
        middle = np.clip(to_multiple(np.array(quartiles), precision), *ends)
    return Distribution(
        quartiles=middle.tolist(), edges=edges.tolist(), shares=(shares / shares.sum()).round(4).tolist()
    )


def _finest(low: float, high: float) -> float:
    """The smallest step that stands clear of rounding errors."""
    return max(100 * CONSTANT_BELOW * max(abs(low), abs(high)), 1e-300)


def _merged(edges: Floats, x: Floats, least: int) -> Floats:
    """A thin bin joins the next, and thin ones at the end join the last that is left."""
    kept, count = [0], 0
    for at, rows in enumerate(np.histogram(x, edges)[0].tolist(), 1):
        if (count := count + rows) >= least:
            kept, count = [*kept, at], 0
    return edges[[*kept[:-1], -1]]


def _points(effects: Effects, values: Floats, response: Response) -> Points | None:
    """Each input is cut where its contribution, in whole points, changes."""
    model, scales = effects.model, effects.scales
    bands = {variable: _bands(variable, values[:, variable.place]) for variable in effects.variables}
    shares = [effects.contribution(scale, bands[scale.variable][1]) for scale in scales]
    least, most = extremes(scales, shares)
    if not (per_point := max(most[one] - least[one] for one in bands) / WIDEST_POINTS) > 0:
        return None
    band_of = {v: cuts.searchsorted(values[:, v.place], side="right") for v, (cuts, _) in bands.items()}
    items, totals = [], np.zeros(len(values))
    for scale, share in zip(scales, shares, strict=True):
        variable, cuts = scale.variable, bands[scale.variable][0]
        points = np.round((share - least[variable]) / per_point).astype(int)
        matches = [band_of[one] == bands[one][0].searchsorted(value) for one, value in scale.given.items()]
        totals += np.all(matches, axis=0) * points[band_of[variable]]
        item = {"input": variable.name, "given": scale.condition}
        if variable.labels:
            items.append(PointsItem(**item, levels=[*variable.labels], points=points.tolist()))
        else:
            changes = np.flatnonzero(np.diff(points))
            items.append(PointsItem(**item, cuts=cuts[changes].tolist(), points=points[np.r_[0, changes + 1]].tolist()))
    eta = effects.linear_predictor({variable: values[:, variable.place] for variable in effects.variables})
    # Rounding leaves the mean linear predictor as it was.
    intercept = float(mean(eta - per_point * totals, response.weights))
    filled = any(item.missing for item in model.inputs)  # training may have drawn other fills than /predict makes
    exact = (None if filled else model.metrics.apparent) or model.family.block(response, eta, model.threshold)
    rounded = model.family.block(response, intercept + per_point * totals, model.threshold)
    return Points(items=items, intercept=intercept, per_point=per_point, exact=exact, rounded=rounded)


def _bands(variable: Variable, x: Floats) -> tuple[Floats, Floats]:
    """Round cuts that split its usual range finely, and the value that stands for each band."""
    if variable.values is not None:
        return (variable.values[:-1] + variable.values[1:]) / 2, variable.values
    (low, high), whole = variable.usual, not (x % 1).any()
    first, _, third = variable.distribution.quartiles if variable.distribution else (low, 0, high)
    step = round_step(max((third - first) / 20, (high - low) / 500, float(whole), _finest(low, high)))
    cuts = multiples(step, low, high)
    cuts = cuts[cuts > low]
    # A band of whole numbers ends one short of the next cut.
    return cuts, (np.r_[low, cuts] + np.r_[cuts - whole, high]).clip(2 * low, 2 * high) / 2
