"""Between learned preparation and its stored form, which keeps just what the selected features need."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.preprocessing.filling import Filler, LevelScale, Neighbourhood
from pathwise.preprocessing.preprocessor import Equation, Learned
from pathwise.preprocessing.recipe import Derived, Imputation, Input, Normalization, Recipe, Stability
from pathwise.preprocessing.visits import visit_names


@dataclass(frozen=True)
class Serving:
    inputs: list[Input]
    recipe: Recipe
    stability: Stability | None


def store(learned: Learned, coefficients: Floats, bootstraps: Sequence[Equation] = ()) -> Serving:
    encoded, normalizer = learned.encoded, learned.normalizer
    selected = np.flatnonzero(coefficients)
    required = np.unique(encoded.terms.sources[_terms_of(learned, selected)])
    bootstrap_terms = np.unique(np.concatenate([np.empty(0, np.intp), *(one.terms for one in bootstraps)]))
    wanted = np.unique(encoded.terms.sources[bootstrap_terms])
    if normalizer and encoded.arrayed[np.union1d(required, wanted)].any():
        required = np.union1d(required, normalizer.among)
    else:
        normalizer = None
    filler = learned.imputer().filler(required) if encoded.prepare.impute else None
    if filler and filler.neighbourhood:
        required = np.union1d(required, filler.neighbourhood.neighbours)
    optional = np.setdiff1d(wanted, required)
    every = np.concatenate([required, optional])
    place = np.full(len(encoded.inputs), -1)
    place[every] = np.arange(len(every))

    inputs = _inputs(learned, every)
    normalization = None
    if normalizer:
        also = place[optional[encoded.arrayed[optional]]].tolist()
        normalization = Normalization(
            inputs=place[normalizer.among].tolist(), median=normalizer.median, also_shifted=also
        )
    recipe = Recipe(
        imputation=_imputation(learned, filler, required, place) if filler else None,
        normalization=normalization,
        derived=_derived(learned, selected),
        visit_inputs=_visit_inputs(learned, every),
    )
    stability = _stability(learned, bootstraps, bootstrap_terms, inputs[len(required) :]) if bootstraps else None
    return Serving(inputs[: len(required)], recipe, stability)


def restore_filler(inputs: list[Input], stored: Imputation) -> Filler:
    if not stored.targets:
        return Filler(np.array(stored.centres))
    level_scales = {
        place: LevelScale(np.array(stored.level_scores[item.name]), np.array(item.shares))
        for place, item in enumerate(inputs)
        if item.name in stored.level_scores
    }
    neighbours = np.array(stored.neighbours, np.intp)
    among = np.array(stored.among_neighbours) if stored.method == "pmm" and neighbours.size else None
    near = Neighbourhood(
        scales=np.array(stored.scales),
        lows=np.array([item.min or 0.0 for item in inputs]),
        highs=np.array([item.max or 0.0 for item in inputs]),
        targets=np.array(stored.targets),
        neighbours=neighbours,
        correlations=np.array(stored.correlations),
        among_neighbours=among,
        level_scales=level_scales,
    )
    return Filler(np.array(stored.centres), near)


def _terms_of(learned: Learned, features: Indices) -> Indices:
    if (combination := learned.combination) is None:
        return features
    return np.extract(combination.weights[features], combination.terms[features])


def _inputs(learned: Learned, places: Indices) -> list[Input]:
    encoded = learned.encoded
    values = encoded.take(learned.rows)
    lows, highs = np.fmin.reduce(values)[places].tolist(), np.fmax.reduce(values)[places].tolist()
    missing = np.isnan(values).sum(axis=0)[places].tolist()
    means = learned.completed(learned.rows).mean(axis=0)[places].tolist()
    inputs = []
    for place, low, high, mean, gaps in zip(places.tolist(), lows, highs, means, missing, strict=True):
        name = encoded.inputs[place]
        if place in encoded.levels:
            codes, counts = np.unique(values[~np.isnan(values[:, place]), place], return_counts=True)
            levels, shares = [encoded.levels[place][int(code)] for code in codes], (counts / counts.sum()).tolist()
            inputs.append(Input(name=name, type="categorical", levels=levels, shares=shares, missing=gaps))
        else:
            inputs.append(Input(name=name, type="numeric", min=low, max=high, mean=mean, missing=gaps))
    return inputs


def _imputation(learned: Learned, filler: Filler, required: Indices, place: Indices) -> Imputation:
    encoded, centres = learned.encoded, filler.centres.copy()
    assert encoded.prepare.impute is not None
    method = encoded.prepare.impute.method
    # A stored input lists only the levels that training saw, so their numbers change.
    seen = {column: shares > 0 for column, shares in learned.imputer().shares.items() if column in required}
    for column, levels in seen.items():
        centres[column] = levels[: int(centres[column])].sum()
    if (near := filler.neighbourhood) is None:
        return Imputation(method=method, centres=centres[required].tolist())
    return Imputation(
        method=method,
        centres=centres[required].tolist(),
        scales=near.scales[required].tolist(),
        level_scores={
            encoded.inputs[column]: scale.scores[seen[column]].tolist()
            for column, scale in near.level_scales.items()
            if column in seen
        },
        targets=place[near.targets].tolist(),
        neighbours=place[near.neighbours].tolist(),
        correlations=near.correlations.tolist(),
        among_neighbours=[] if near.among_neighbours is None else near.among_neighbours.tolist(),
    )


def _derived(learned: Learned, selected: Indices) -> dict[str, Derived]:
    encoded, combination = learned.encoded, learned.combination
    if combination is None or encoded.features.plan is None:
        return {}
    derived = {}
    for feature in selected[encoded.features.plan.measured[selected]].tolist():
        members = zip(combination.terms[feature].tolist(), combination.weights[feature].tolist(), strict=True)
        weights = {encoded.term_names[term]: weight for term, weight in members if weight}
        derived[encoded.names[feature]] = Derived(weights=weights, offset=combination.offsets[feature])
    return derived


def _visit_inputs(learned: Learned, places: Indices) -> dict[str, tuple[str, str]]:
    encoded, visits = learned.encoded, learned.encoded.prepare.visits
    if visits is None or visits.column is None:
        return {}
    names, used = visit_names(visits), set(places.tolist())
    return {encoded.inputs[j]: (stem, names[visit]) for j, (stem, visit) in encoded.visit_of.items() if j in used}


def _stability(learned: Learned, bootstraps: Sequence[Equation], terms: Indices, optional: list[Input]) -> Stability:
    weights = np.zeros((len(bootstraps), len(terms)))
    for row, equation in zip(weights, bootstraps, strict=True):
        row[terms.searchsorted(equation.terms)] = equation.weights
    return Stability(
        inputs=optional,
        terms=[learned.encoded.term_names[term] for term in terms.tolist()],
        intercepts=[_served_intercept(learned, equation) for equation in bootstraps],
        weights=weights.tolist(),
    )


def _served_intercept(learned: Learned, equation: Equation) -> float:
    """Scoring moves a row to the model's median, and a bootstrap model expects it at its own sample's."""
    if learned.normalizer is None or equation.median is None:
        return equation.intercept
    moved = learned.encoded.arrayed[learned.encoded.terms.sources[equation.terms]]
    return equation.intercept + (equation.median - learned.normalizer.median) * float(equation.weights[moved].sum())
