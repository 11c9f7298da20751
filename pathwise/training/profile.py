"""Summarise the training rows for a model's report."""

from itertools import groupby
from typing import Any

import numpy as np

from pathwise.arrays import Floats, Indices, blocks
from pathwise.families import Response
from pathwise.families.columns import Classes
from pathwise.models.format.description import Characteristic, Profile, Spread, Track
from pathwise.preprocessing.encoded import Encoded
from pathwise.preprocessing.preprocessor import Preprocessor
from pathwise.tables.correlations import correlation_matrix
from pathwise.tables.summary import summarize
from pathwise.tables.table import Column, FeatureTable, Table
from pathwise.weighting import for_correlations, or_ones

MOST_CHARACTERISTICS = 50
MOST_CORRELATED = 40
# The mean of fewer patients than this would give their values away.
SMALLEST_GROUP = 3
# Quartiles are single patients' values, and with the mean and SD they would give away all of a smaller group.
SMALLEST_FOR_QUARTILES = 10
QUARTILES = ("q1", "median", "q3")


def profile(
    preprocessor: Preprocessor,
    response: Response,
    classes: Classes | None,
    coefficients: Floats,
    feature_table: FeatureTable | None,
) -> Profile:
    encoded, X = preprocessor.encoded, preprocessor.matrices[0]
    values, labels = encoded.take(preprocessor.rows), response.family.group_labels(classes)
    gaps = np.isnan(values)
    sizes = np.abs(coefficients) * np.concatenate([X[:, block].std(axis=0) for block in blocks(X.shape[1], len(X))])
    features = _weightiest(np.where(preprocessor.kept, sizes, -1), min(MOST_CORRELATED, int(preprocessor.kept.sum())))
    groups, described = characteristics(_summary(preprocessor, values, sizes, response, labels))
    counts = or_ones(response.weights, len(response))
    members = {label: response.y == code for code, label in enumerate(labels or ())}
    return Profile(
        groups=groups,
        characteristics={name: _without_small_groups(row) for name, row in described.items()},
        columns=len(encoded.inputs),
        incomplete_columns=int(gaps.any(axis=0).sum()),
        incomplete_rows=int(gaps.any(axis=1).sum()),
        missing_cells=int(gaps.sum()),
        class_means={
            label: np.where(preprocessor.kept, (rows * counts) @ X / counts[rows].sum(), np.nan).tolist()
            for label, rows in members.items()
            if rows.sum() >= SMALLEST_GROUP
        },
        tracks=_tracks(feature_table, encoded) if feature_table else [],
        correlated=[encoded.names[j] for j in features],
        correlations=correlation_matrix(for_correlations(X[:, features], response.weights)).round(4).tolist(),
    )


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
    encoded, plan = preprocessor.encoded, preprocessor.encoded.features.plan
    terms = np.arange(len(sizes))[:, None] if plan is None else plan.terms
    features, places = np.nonzero(terms >= 0)
    weights = np.zeros(len(encoded.inputs))
    for sources in (encoded.terms.sources, encoded.terms.partners):
        np.maximum.at(weights, sources[terms[features, places]], sizes[features])
    shown = _weightiest(weights, MOST_CHARACTERISTICS).tolist()
    columns = [
        Column(encoded.inputs[j], "categorical" if j in encoded.levels else "numeric", encoded.levels.get(j))
        for j in shown
    ]
    if labels is None:
        return summarize(Table(tuple(columns), values[:, shown]))
    outcome = Column("_" * (1 + max(len(column.name) for column in columns)), "categorical", labels)
    return summarize(Table((*columns, outcome), np.column_stack([values[:, shown], response.y])), by=outcome.name)


def _without_small_groups(row: Characteristic) -> Characteristic:
    """With the other groups known, the overall column or the p-value would give a small one away as well."""
    assert row.overall is not None
    smallest = min((one.n for one in row.by.values() if one.n), default=0)

    def stored(one: Spread, withheld: bool) -> Spread:
        if withheld:
            return Spread(n=one.n)
        return one if smallest >= SMALLEST_FOR_QUARTILES else one.model_copy(update=dict.fromkeys(QUARTILES))

    by = {group: stored(one, one.n < SMALLEST_GROUP) for group, one in row.by.items()}
    telling = smallest < SMALLEST_GROUP
    return row.model_copy(update={"by": by, "overall": stored(row.overall, telling), "p": None if telling else row.p})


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
