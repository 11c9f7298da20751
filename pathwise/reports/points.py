"""A model's points table, as JSON and as text."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NotRequired

import numpy as np
from typing_extensions import TypedDict

from pathwise.arrays import Floats
from pathwise.models.format.aids import Points, PointsItem
from pathwise.models.format.model import Model
from pathwise.reports.outcome_scales import outcome_scales, telling
from pathwise.reports.tabulation import Cell, Row, TextTable, performance
from pathwise.reports.wording import condition, number, risk

ACROSS = 11  # cells in a line
COSTS = ("auc", "concordance", "r2", "mae", "brier", "calibration_slope", "observed_expected", "ici")


class Total(TypedDict):
    total: int
    linear_predictor: float
    probability: NotRequired[float]
    value: NotRequired[float]
    survival: NotRequired[list[float]]


class PointsTable(Points):
    """With the prediction for every total."""

    totals: list[Total]
    times: list[float] | None
    """Those of `survival`, for a Cox model."""


def points_table(model: Model, time: float | None = None) -> PointsTable:
    assert model.points is not None
    (totals, eta), scales = _totals(model.points), outcome_scales(model, time)
    predicted = np.array([scale.predict(eta) for scale in scales]).reshape(len(scales), len(eta)).T
    timed = bool(model.baselines)
    name, outputs = ("survival", predicted) if timed else (model.family.outputs[0], predicted[:, 0])
    rows: list[Any] = [
        {"total": total, "linear_predictor": own, name: output}
        for total, own, output in zip(totals, eta.tolist(), outputs.tolist(), strict=True)
    ]
    times = [scale.time for scale in scales] if timed else None
    return PointsTable(**dict(model.points), totals=rows, times=times)


def item_tables(model: Model) -> list[TextTable]:
    """For each input, its values across and their points beneath."""
    assert model.points is not None
    return [
        part
        for item in model.points.items
        for part in _wrapped(item.input + condition(item.given), _bands(item), {"Points": [*map(str, item.points)]})
    ]


def total_tables(model: Model, time: float | None = None) -> list[TextTable]:
    """Totals across, and their predictions beneath. Those past a risk of 1% or 99% are one column."""
    assert model.points is not None
    (totals, eta), scales = _totals(model.points), outcome_scales(model, time)
    shown = telling(scales, eta, 0.01)
    header = [str(total) for total in totals[shown]]
    rows = {each.label: [*map(risk if each.is_probability else number, each.predict(eta[shown]))] for each in scales}
    for end, sign in [(0, "≤"), (-1, "≥")]:
        if totals[shown][end] != totals[end]:
            header[end] = f"{sign} {header[end]}"
            for cells in rows.values():
                cells[end] = ">99%" if cells[end].lstrip(">").startswith("99.") else "<1%"
    return [*_wrapped("Total points", header, rows)]


def rounding_cost(model: Model) -> TextTable:
    assert model.points is not None
    blocks: dict[str, Any] = {"The model": model.points.exact, "Its points": model.points.rounded}
    kept: dict[str, Any] = {label: {k: v for k, v in block.items() if k in COSTS} for label, block in blocks.items()}
    return performance(kept)


def _totals(points: Points) -> tuple[range, Floats]:
    most = defaultdict[str, int](int)
    for item in points.items:
        most[item.input] = max(most[item.input], *item.points)
    totals = range(sum(most.values()) + 1)
    return totals, points.intercept + points.per_point * np.array(totals)


def _bands(item: PointsItem) -> list[str]:
    if item.levels is not None:
        return item.levels
    if not (cuts := [f"{cut:.12g}".replace("-", "\N{MINUS SIGN}") for cut in item.cuts or ()]):
        return ["any"]
    return [f"< {cuts[0]}", *(f"≥ {cut}" for cut in cuts)]


def _wrapped(corner: str, header: list[str], rows: dict[str, list[str]]) -> Iterator[TextTable]:
    for start in range(0, len(header), ACROSS):
        part = slice(start, start + ACROSS)
        lines = [Row(label, [*map(Cell, cells[part])]) for label, cells in rows.items()]
        yield TextTable(corner + " (continued)" * bool(start), [*map(Cell, header[part])], lines)
