"""Cross-checks of a stored recipe, so that an imported model cannot fail or mislead when it scores."""

from collections.abc import Sequence

import numpy as np

from pathwise.fields import require, require_same_length
from pathwise.preprocessing.recipe import Imputation, Input, Recipe, Stability


def require_sound(inputs: list[Input], recipe: Recipe, stability: Stability | None, selected: Sequence[str]) -> None:
    every = inputs + (stability.inputs if stability else [])
    names = {item.name for item in every}
    all_terms = [term for item in every for term in item.terms]
    require(len(names) == len(every) and len(set(all_terms)) == len(all_terms), "inputs must have distinct names")
    terms = {term for item in inputs for term in item.terms}
    require(terms.isdisjoint(recipe.derived), "a derived feature cannot share its name with an input")
    require(all(name in terms or name in recipe.derived for name in selected), "a selected feature has no input")
    require(all(item.weights.keys() <= terms for item in recipe.derived.values()), "a derived feature lacks an input")
    require(recipe.visit_inputs.keys() <= names, "visit_inputs may name only inputs")
    if stability:
        require(len(set(stability.terms) & set(all_terms)) == len(stability.terms), "a bootstrap term has no input")
    if normalization := recipe.normalization:
        numeric = {place for place, item in enumerate(every) if item.levels is None}
        shifted = normalization.inputs + normalization.also_shifted
        require(len(numeric.intersection(shifted)) == len(shifted), "only numeric inputs are normalised, each once")
        require(max(normalization.inputs) < len(inputs), "a row's median is taken over required inputs")
    if recipe.imputation:
        _require_centres(inputs, recipe.imputation)
        _require_neighbours(inputs, recipe.imputation)


def _require_centres(inputs: list[Input], imputation: Imputation) -> None:
    require_same_length(inputs, imputation.centres)
    levels = {item.name: len(item.levels) for item in inputs if item.levels}
    for item, centre in zip(inputs, imputation.centres, strict=True):
        require(item.levels is None or centre in range(len(item.levels)), "a categorical input is filled with a level")
    scored = {name: len(scores) for name, scores in imputation.level_scores.items()}
    require(
        scored == (levels if imputation.method == "pmm" else {}), "pmm scores every level, and no other method does"
    )


def _require_neighbours(inputs: list[Input], imputation: Imputation) -> None:
    if imputation.method == "median":
        require(not imputation.targets and not imputation.scales, "the median uses no other inputs")
    else:
        require_same_length(inputs, imputation.scales)
    require_same_length(imputation.targets, imputation.neighbours, imputation.correlations)
    require_same_length(*imputation.neighbours, *imputation.correlations)
    used = {*imputation.targets, *(place for row in imputation.neighbours for place in row)}
    require(max(used, default=-1) < len(inputs), "imputation may use only the model's inputs")
    if imputation.method != "pmm":
        require(not imputation.among_neighbours, "only pmm uses correlations among neighbours")
        require(all(inputs[place].levels is None for place in used), "knn uses only numeric inputs")
        return
    blocks = imputation.among_neighbours
    require_same_length(imputation.targets, blocks)
    require_same_length(*imputation.neighbours, *blocks, *(row for block in blocks for row in block))
    if blocks and blocks[0]:
        matrices = np.array(blocks)
        symmetric = np.allclose(matrices, matrices.transpose(0, 2, 1))
        require(symmetric and np.linalg.eigvalsh(matrices).min() > -1e-8, "a correlation matrix is not valid")
