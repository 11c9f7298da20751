"""Penalties whose answer depends on how a column happens to be coded."""

from collections.abc import Iterator

import numpy as np

from pathwise.errors import Notice, listed
from pathwise.model_selection.procedure import ChosenFit
from pathwise.training.structure import feature_groups


def depends_on_coding(fitted: ChosenFit) -> Iterator[Notice]:
    """A penalty on single features changes with a column's reference level, and with a spline's basis."""
    cohort, lambdas = fitted.pipeline.cohort, fitted.grid.lambdas
    encoded, method = cohort.encoded, cohort.estimator.method
    if method.fusion or method.grouped or lambdas is None or lambdas[fitted.chosen] == 0:
        return
    penalized = fitted.scales > 0
    penalized[list(cohort.estimator.unpenalized)] = False
    groups = feature_groups(encoded)
    in_several = penalized & (np.bincount(groups, penalized) > 1)[groups]
    # A column of two levels has a feature for each visit, and its reference changes only their signs.
    binary = {encoded.columns[place] for place, levels in encoded.levels.items() if len(levels) < 3}
    origins = dict.fromkeys(encoded.origins[j] for j in np.flatnonzero(in_several).tolist())
    if names := [origin for origin in origins if origin not in binary]:
        message = (
            f"Each of these makes several features, which `{cohort.spec.method}` penalises one by one: "
            f"{listed(names)}. Predictions then depend on the reference level or the spline's basis. "
            "With `group_lasso` they do not."
        )
        yield Notice("depends_on_coding", message, tuple(names))
