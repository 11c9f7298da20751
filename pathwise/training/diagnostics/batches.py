"""What harmonisation needs of a study's batches, and the warnings about them."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.special import fdtrc

from pathwise.arrays import Indices
from pathwise.errors import InvalidInputError, Notice
from pathwise.preprocessing.harmonization import FEWEST_ROWS
from pathwise.tables.table import name_rows
from pathwise.training.study import Study

# The share of the outcome's variance that lies between batches. Risks of 20% and 50% in two equal batches reach it.
CONFOUNDED_FROM = 0.09
CONFOUNDED_P = 0.01


def require_batches(study: Study) -> None:
    """Held-out rows may have any batch or none, since nothing is learned from them."""
    encoded = study.encoded
    if encoded.batch is None:
        return
    name, rows = encoded.inputs[encoded.batch], encoded.rows[study.training]
    codes, unit = _batches(study)[study.training], "patient" if study.spec.prepare.visit_column else "row"
    if (codes < 0).any():
        fault = f"is empty in {name_rows(rows[codes < 0])}. Give every training {unit} its batch"
    elif (alone := np.bincount(codes)[codes] < FEWEST_ROWS).any():
        fault = f"has batches of one training {unit}, in {name_rows(rows[alone])}. Merge them with others, or drop them"
    elif codes.min() == codes.max():
        fault = "has one value in the training rows, so there is nothing to harmonise. Leave `prepare.harmonize` out"
    else:
        return
    raise InvalidInputError("invalid_batch", f"The batch column {name!r} {fault}.", [name])


def confounded_batches(study: Study) -> Iterator[Notice]:
    """By analysis of variance. For survival the outcome is the martingale residual of the model with no features."""
    if study.encoded.batch is None:
        return
    response, name = study.response.take(study.training), study.encoded.inputs[study.encoded.batch]
    observed, *expected = response.family.imputation_predictors(response)
    y, codes = observed - sum(expected), np.unique(_batches(study)[study.training], return_inverse=True)[1]
    w = np.ones(len(y)) if response.weights is None else response.weights
    y = y - np.average(y, weights=w)
    n, k = w.sum() ** 2 / (w @ w), codes.max() + 1
    if k < 2 or n <= k or not y.any():
        return
    share = min((np.bincount(codes, w * y) ** 2 / np.bincount(codes, w)).sum() / (w @ y**2), 1 - 1e-12)
    adjusted = 1 - (1 - share) * (n - 1) / (n - k)
    if adjusted >= CONFOUNDED_FROM and fdtrc(k - 1, n - k, share / (k - 1) / ((1 - share) / (n - k))) < CONFOUNDED_P:
        message = (
            f"The batches in {name!r} account for {adjusted:.0%} of the outcome's variation. Harmonising then removes "
            "real differences between patients along with those between batches, and without it a model can learn the "
            "batch instead. Check each batch with `evaluate` and `by`, and add patients of every outcome to each."
        )
        yield Notice("batch_confounded", message, (name,))


def unadjusted_rows(study: Study, resamples: Iterable[tuple[str, Indices, Indices]]) -> Iterator[Notice]:
    """`resamples` gives what each is part of, the rows that it learned from, and those that it scored."""
    encoded = study.encoded
    if encoded.batch is None:
        return
    codes, name = _batches(study), encoded.inputs[encoded.batch]
    places, unadjusted = dict[str, None](), np.zeros(len(codes), bool)
    for place, learned, scored in [*resamples, ("the holdout", study.training, study.holdout)]:
        known = np.flatnonzero(np.bincount(codes[np.unique(learned)]) >= FEWEST_ROWS)
        if (rows := scored[~np.isin(codes[scored], known)]).size:
            places[place], unadjusted[rows] = None, True
    if places:
        message = (
            f"In {' and '.join(places)}, some rows had no batch in {name!r} that the fit had learned, and were scored "
            f"unadjusted: {name_rows(encoded.rows[unadjusted])}. Those scores show how the model fares on a new batch, "
            "which /predict would refuse. If that is not meant, merge small batches, or split within batches."
        )
        yield Notice("batch_unadjusted", message, (name,))


def _batches(study: Study) -> Indices:
    return study.encoded.values[:, study.encoded.batch].astype(np.intp)
