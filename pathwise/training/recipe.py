"""Cut a fitted preprocessor down to what a model's selected features need."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.errors import Notice
from pathwise.families import Response
from pathwise.models.format.description import StepSummary
from pathwise.models.format.scoring import Recipe, Stability
from pathwise.preprocessing.expansion import StoredTerms
from pathwise.preprocessing.inherited import Inherited
from pathwise.preprocessing.inputs import Input
from pathwise.preprocessing.preprocessor import Equation, Preprocessor
from pathwise.preprocessing.step import Selection, Step
from pathwise.preprocessing.terms import Derived
from pathwise.preprocessing.visits import visit_names
from pathwise.weighting import mean, of_rows


@dataclass(frozen=True)
class Serving:
    """The fields of a model that say how a record becomes its features."""

    inputs: list[Input]
    recipe: Recipe
    stability: Stability | None


def for_serving(
    preprocessor: Preprocessor,
    coefficients: Floats,
    bootstraps: Sequence[Equation] = (),
    as_given: Sequence[Input] = (),
) -> Serving:
    """Inputs that only the `bootstraps` use are optional. Those taken `as_given` end the required ones."""
    encoded, selected = preprocessor.encoded, np.flatnonzero(coefficients)
    required = encoded.terms.inputs_of(used := _terms_of(preprocessor, selected))
    if isinstance(encoded, Inherited):  # an update asks for just what its parent does
        required = np.arange(len(encoded.inputs))
    bootstrap_terms = np.unique(np.concatenate([np.empty(0, np.intp), *(one.terms for one in bootstraps)]))
    wanted = encoded.terms.inputs_of(bootstrap_terms)
    steps: list[Step] = []
    # From the last step back, since what a step reads must itself pass through those before it.
    for learned in reversed(preprocessor.steps):
        if (step := learned.step_for(required, wanted)) is not None:
            steps.insert(0, step)
            required = np.union1d(required, step.sources)
    every = np.concatenate([required, np.setdiff1d(wanted, required)])

    inputs, levels = _inputs(preprocessor, every)
    places = np.full(len(encoded.inputs), -1)
    places[every] = np.arange(len(every))
    places[every[len(required) :]] += len(as_given)
    stored: list[Any] = [step.restrict(Selection(required, places, levels)) for step in steps]
    derived, visit_inputs = _derived(preprocessor, selected), _visit_inputs(preprocessor, every)
    stability = None
    if bootstraps:
        stability = _stability(preprocessor, steps, bootstraps, bootstrap_terms, inputs[len(required) :])
    terms = _stored_terms(preprocessor, used, np.union1d(used, bootstrap_terms))
    return Serving(
        [*inputs[: len(required)], *as_given],
        Recipe(steps=stored, terms=terms, derived=derived, visit_inputs=visit_inputs),
        stability,
    )


def storable(bootstraps: list[Equation], most_weights: int) -> tuple[list[Equation], list[Notice]]:
    """All the bootstrap models, or else none: a few would give a range of stability that is too narrow."""
    used = np.zeros(max((one.terms.max(initial=0) for one in bootstraps), default=0) + 1, bool)
    for one in bootstraps:
        used[one.terms] = True
    if (weights := len(bootstraps) * int(used.sum())) <= most_weights:
        return bootstraps, []
    message = (
        f"The {len(bootstraps):,} bootstrap models have {weights:,} weights, and {most_weights:,} can be stored. So "
        "predictions have no range of stability. The correction for optimism uses every sample. For the range, use "
        "a method that selects fewer features, or raise PATHWISE_MAX_STABILITY_WEIGHTS."
    )
    return [], [Notice("stability_not_stored", message)]


def offset_input(name: str | None, response: Response) -> Input | None:
    if name is None or (values := response.offset) is None:
        return None
    mean = float(np.average(values, weights=response.weights))
    return Input(name=name, type="numeric", min=float(values.min()), max=float(values.max()), mean=mean, missing=0)


def summarize_steps(preprocessor: Preprocessor) -> list[StepSummary]:
    return [
        StepSummary(step=step, rows=rows, columns=int(kept.sum()), dropped=[names[j] for j in np.flatnonzero(dropped)])
        for step, rows, names, kept, dropped in preprocessor.log
    ]


def _terms_of(preprocessor: Preprocessor, features: Indices) -> Indices:
    if (combination := preprocessor.combination) is None:
        return features
    return np.extract(combination.weights[features], combination.terms[features])


def _inputs(preprocessor: Preprocessor, places: Indices) -> tuple[list[Input], dict[int, Indices]]:
    """These inputs as training saw them, and the codes of the levels that each categorical one had."""
    encoded = preprocessor.encoded
    values = encoded.take(preprocessor.rows)
    missing, prepared = np.isnan(values).sum(axis=0)[places].tolist(), preprocessor.transform_inputs(preprocessor.rows)
    means = mean(prepared, preprocessor.weights, axis=0)[places].tolist()
    if inherited := isinstance(encoded, Inherited):  # it keeps inputs and levels that these rows never have
        values = np.where(np.isnan(values).all(axis=0), prepared, values)
    lows, highs = np.fmin.reduce(values)[places].tolist(), np.fmax.reduce(values)[places].tolist()
    inputs, seen = [], {}
    for place, low, high, centre, gaps in zip(places.tolist(), lows, highs, means, missing, strict=True):
        name = encoded.inputs[place]
        if place in encoded.levels:
            known = ~np.isnan(values[:, place])
            codes = np.arange(len(encoded.levels[place])) if inherited else np.unique(values[known, place])
            of_row = codes.searchsorted(values[known, place])
            counts = np.bincount(of_row, of_rows(preprocessor.weights, known), len(codes))
            seen[place] = codes.astype(np.intp)
            levels, shares = [encoded.levels[place][code] for code in seen[place]], (counts / counts.sum()).tolist()
            inputs.append(Input(name=name, type="categorical", levels=levels, shares=shares, missing=gaps))
        else:
            flag = (low, high) == (0, 1) and not (values[:, place] % 1 > 0).any()
            inputs.append(
                Input(name=name, type="numeric", min=low, max=high, mean=centre, missing=gaps, zero_or_one=flag)
            )
    return inputs, seen


def _stored_terms(preprocessor: Preprocessor, own: Indices, every: Indices) -> StoredTerms:
    """`own` are the terms of the model itself, and `every` has those of its bootstrap models too."""
    encoded, expansion = preprocessor.encoded, preprocessor.expansion
    if not expansion.shapes and not encoded.declared.interactions:
        return StoredTerms()
    terms, names = encoded.terms, encoded.inputs
    places = set(terms.inputs_of(every).tolist())
    pairs = set(zip(terms.sources[every].tolist(), terms.partners[every].tolist(), strict=True))
    declared = own[np.isin(terms.sources[own], list(expansion.shapes)) | (own >= terms.own)]
    values = expansion.transform(preprocessor.transform_inputs(preprocessor.rows))[:, declared]
    means = mean(values, preprocessor.weights, axis=0)
    return StoredTerms(
        shapes={names[place]: shape for place, shape in sorted(expansion.shapes.items()) if place in places},
        interactions=[(names[a], names[b]) for a, b in encoded.declared.interactions if (a, b) in pairs],
        means=dict(zip((encoded.term_names[term] for term in declared.tolist()), means.tolist(), strict=True)),
    )


def _derived(preprocessor: Preprocessor, selected: Indices) -> dict[str, Derived]:
    encoded, combination = preprocessor.encoded, preprocessor.combination
    if combination is None or encoded.features.plan is None:
        return {}
    features = selected[encoded.features.plan.measured[selected]].tolist()
    return {encoded.names[feature]: combination.to_json(feature, encoded.term_names) for feature in features}


def _visit_inputs(preprocessor: Preprocessor, places: Indices) -> dict[str, tuple[str, str]]:
    encoded, visits = preprocessor.encoded, preprocessor.encoded.prepare.visits
    if visits is None or visits.column is None:
        return {}
    names, used = visit_names(visits), set(places.tolist())
    return {encoded.inputs[j]: (stem, names[visit]) for j, (stem, visit) in encoded.visit_of.items() if j in used}


def _stability(
    preprocessor: Preprocessor, steps: list[Step], bootstraps: Sequence[Equation], terms: Indices, optional: list[Input]
) -> Stability:
    encoded, weights = preprocessor.encoded, np.zeros((len(bootstraps), len(terms)))
    for row, equation in zip(weights, bootstraps, strict=True):
        row[terms.searchsorted(equation.terms)] = equation.weights
    # Each equation already holds its own steps' constants, so those that the served steps add are taken off.
    intercepts = np.array([equation.intercept for equation in bootstraps])
    for step in steps:
        intercepts -= weights @ step.constants(encoded.terms.sources[terms])
    names = [encoded.term_names[term] for term in terms.tolist()]
    splines = encoded.declared.at_quantiles.keys() & encoded.terms.inputs_of(terms).tolist()
    knots = {encoded.inputs[place]: [equation.knots[place] for equation in bootstraps] for place in sorted(splines)}
    return Stability(inputs=optional, terms=names, intercepts=intercepts, weights=weights, knots=knots)
