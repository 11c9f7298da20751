"""Summarise the training rows for a model's report."""

from collections.abc import Container, Iterable
from itertools import groupby
from typing import Any

import numpy as np

from pathwise.arrays import Floats, Indices, Mask, blocks
from pathwise.families import Response
from pathwise.families.columns import Classes
from pathwise.models.disclosure import QUARTILES, SMALLEST_CELL, SMALLEST_GROUP, without_small_groups
from pathwise.models.format.description import Characteristic, Profile, Spread, Track
from pathwise.preprocessing.encoded import Encoded
from pathwise.preprocessing.preprocessor import Preprocessor
from pathwise.tables.correlations import correlation_matrix
from pathwise.tables.summary import summarize
from pathwise.tables.table import Column, FeatureTable, Table
from pathwise.weighting import for_correlations, or_ones

MOST_CHARACTERISTICS = 50
MOST_CORRELATED = 40


def profile(
    preprocessor: Preprocessor,
    response: Response,
    classes: Classes | None,
    coefficients: Floats,
    feature_table: FeatureTable | None,
    patients: Indices,
    inputs: Container[str],
) -> Profile:
    """`patients` numbers each row's patient, and `inputs` are the model's."""
    encoded, X = preprocessor.encoded, preprocessor.matrices[0]
    values, labels = encoded.take(preprocessor.rows), response.family.group_labels(classes)
    gaps = np.isnan(values)
    sizes = np.abs(coefficients) * np.concatenate([X[:, block].std(axis=0) for block in blocks(X.shape[1], len(X))])
    features = _weightiest(np.where(preprocessor.kept, sizes, -1), min(MOST_CORRELATED, int(preprocessor.kept.sum())))
    groups, described = characteristics(_summary(preprocessor, values, sizes, response, labels))
    counts = or_ones(response.weights, len(response))
    members = {label: response.y == code for code, label in enumerate(labels or ())}
    shown = preprocessor.kept & ~_thinly_measured(encoded, gaps, members.values(), len(sizes))
    whole = Profile(
        groups=groups,
        characteristics=described,
        rare_levels=_rare_levels(encoded, values, patients, inputs),
        columns=len(encoded.inputs),
        incomplete_columns=int(gaps.any(axis=0).sum()),
        incomplete_rows=int(gaps.any(axis=1).sum()),
        missing_cells=int(gaps.sum()),
        class_means={
            label: np.where(shown, (rows * counts) @ X / counts[rows].sum(), np.nan).tolist()
            for label, rows in members.items()
            if rows.any()
        },
        tracks=_tracks(feature_table, encoded) if feature_table else [],
        correlated=[encoded.names[j] for j in features],
        correlations=correlation_matrix(for_correlations(X[:, features], response.weights)).round(4).tolist(),
    )
    few = any(0 < len(np.unique(patients[rows])) < SMALLEST_GROUP for rows in members.values())
    return without_small_groups(whole, few_patients=few)


def characteristics(summary: dict[str, Any]) -> tuple[dict[str, int], dict[str, Characteristic]]:
    """A table's summary as the groups and rows of Table 1."""
    return summary["groups"], {name: _characteristic(column) for name, column in summary["columns"].items()}


def _characteristic(column: dict[str, Any]) -> Characteristic:
    fields = [field for field in Spread.model_fields if column.get("skewed") or field not in QUARTILES]
    spreads = [column["overall"], *column["by"].values()]
    overall, *within = (Spread(**{field: spread.get(field) for field in fields}) for spread in spreads)
    by = dict(zip(column["by"], within, strict=True))
    return Characteristic(
        missing=column["overall"]["missing"], by=by, overall=overall, p=column["p"], test=column["test"]
    )


def _summary(
    preprocessor: Preprocessor, values: Floats, sizes: Floats, response: Response, labels: tuple[str, str] | None
) -> dict[str, Any]:
    """Of the inputs as they were recorded, before any filling."""
    encoded = preprocessor.encoded
    features, inputs = _sources(encoded, len(sizes))
    weights = np.zeros(len(encoded.inputs))
    np.maximum.at(weights, inputs, sizes[features])
    shown = _weightiest(weights, MOST_CHARACTERISTICS).tolist()
    columns = [
        Column(encoded.inputs[j], "categorical" if j in encoded.levels else "numeric", encoded.levels.get(j))
        for j in shown
    ]
    if labels is None:
        return summarize(Table(tuple(columns), values[:, shown]))
    outcome = Column("_" * (1 + max(len(column.name) for column in columns)), "categorical", labels)
    return summarize(Table((*columns, outcome), np.column_stack([values[:, shown], response.y])), by=outcome.name)


def _sources(encoded: Encoded, count: int) -> tuple[Indices, Indices]:
    """Pairs of a feature and an input that it is made from."""
    terms = np.arange(count)[:, None] if encoded.features.plan is None else encoded.features.plan.terms
    features, places = np.nonzero(terms >= 0)
    used = terms[features, places]
    return np.tile(features, 2), np.concatenate([encoded.terms.sources[used], encoded.terms.partners[used]])


def _thinly_measured(encoded: Encoded, gaps: Mask, classes: Iterable[Mask], count: int) -> Mask:
    """The features whose mean in some class is that of a value or two, and of fills that the model stores."""
    thin, found = np.zeros(gaps.shape[1], bool), np.zeros(count, bool)
    for rows in classes if gaps.any() else ():
        measured = rows.sum() - gaps[rows].sum(axis=0)
        thin |= (measured > 0) & (measured < SMALLEST_GROUP)
    features, inputs = _sources(encoded, count)
    found[features[thin[inputs]]] = True
    return found


def _rare_levels(encoded: Encoded, values: Floats, patients: Indices, names: Container[str]) -> dict[str, list[str]]:
    rare, size = {}, int(patients.max()) + 1
    for place, levels in encoded.levels.items():
        if encoded.inputs[place] in names:
            known = ~np.isnan(values[:, place])
            pairs = np.unique(values[known, place].astype(np.intp) * size + patients[known])
            codes, counts = np.unique(pairs // size, return_counts=True)
            rare[encoded.inputs[place]] = [levels[code] for code in codes[counts < SMALLEST_CELL]]
    return rare


def _weightiest(weights: Floats, count: int) -> Indices:
    """In their own order. Ties go to the earlier."""
    return np.sort(np.argsort(-weights, kind="stable")[:count])


def _tracks(table: FeatureTable, encoded: Encoded) -> list[Track]:
    """A spline has no one coefficient to draw at its position."""
    known = {name for name, kind in zip(encoded.names, encoded.kinds, strict=True) if kind != "spline"}
    labels = {encoded.inputs[place]: label for place, label in encoded.labels.items()}
    names = [labels.get(name, name) for name in table.features]
    entries = [entry for entry in zip(table.groups, names, table.positions, strict=True) if entry[1] in known]
    tracks = []
    for group, members in groupby(entries, key=lambda entry: entry[0]):
        _, features, positions = zip(*members, strict=True)
        tracks.append(Track(group=group, features=list(features), positions=list(positions)))
    return tracks
