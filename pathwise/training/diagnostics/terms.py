"""Where the model's terms fall short of those that the job declared."""

from collections.abc import Iterator

import numpy as np

from pathwise.errors import Notice, listed
from pathwise.preprocessing.preprocessor import Preprocessor


def review_terms(preprocessor: Preprocessor) -> Iterator[Notice]:
    yield from _dropped(preprocessor)
    yield from _merged_knots(preprocessor)
    yield from _empty_combinations(preprocessor)


def _dropped(preprocessor: Preprocessor) -> Iterator[Notice]:
    encoded = preprocessor.encoded
    declared = [encoded.columns[place] for place in encoded.declared.shaped] + encoded.interaction_names
    staying = {encoded.origins[j] for j in np.flatnonzero(preprocessor.kept).tolist()} if declared else set()
    if names := [name for name in declared if name not in staying]:
        message = (
            f"Preparation removed columns that `terms` names, so the model lacks {listed(names)}. "
            "`preparation` shows the step. Relax it, or exclude the features that took their place."
        )
        yield Notice("term_dropped", message, tuple(names))


def _merged_knots(preprocessor: Preprocessor) -> Iterator[Notice]:
    encoded, shapes = preprocessor.encoded, preprocessor.expansion.shapes
    asked = encoded.declared.at_quantiles
    if names := [encoded.inputs[place] for place, count in asked.items() if len(shapes[place].knots or ()) < count]:
        message = (
            f"Quantiles tie in {listed(names)}, so there are fewer knots than `spline` asks for, and with fewer than "
            "three there is no curve. List the knots yourself to have them all."
        )
        yield Notice("knots_merged", message, tuple(names))


def _empty_combinations(preprocessor: Preprocessor) -> Iterator[Notice]:
    encoded = preprocessor.encoded
    for pair in encoded.declared.interactions:
        if all(place in encoded.levels for place in pair):
            codes = encoded.values[:, pair][slice(None) if preprocessor.rows is None else preprocessor.rows]
            codes = codes[~np.isnan(codes).any(axis=1)]
            if empty := len(np.unique(codes[:, 0])) * len(np.unique(codes[:, 1])) - len(np.unique(codes, axis=0)):
                names = tuple(encoded.inputs[place] for place in pair)
                message = (
                    f"No training row has {empty} of the combinations of levels of {listed(names)}. A prediction for "
                    "one rests on no data, and depends on the reference levels. Merge levels, or drop the interaction."
                )
                yield Notice("empty_combination", message, names)
