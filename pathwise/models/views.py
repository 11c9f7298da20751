"""A stored path or resampling result as streamed JSON or CSV.

`copy` picks one imputed copy, counted from 1. `top` keeps the features whose standardised coefficient gets largest.
A fault in either is raised at the call, before anything is streamed.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from itertools import islice
from typing import Any, TypeVar

import numpy as np
import orjson

from pathwise.arrays import Floats, Mask
from pathwise.errors import InvalidInputError
from pathwise.models.results import Coefficients, Points, Resampled, StoredCV, StoredPath, Trace
from pathwise.paging import next_page
from pathwise.tables.writing import stream_csv

CHUNK_BYTES = 1 << 16
STRENGTHS = ("lambda", "lambda_fusion", "l1_norm")
POINT_COLUMNS = (*STRENGTHS, "intercept", "n_selected", "kkt_residual", "converged")

Item = TypeVar("Item")
Copy = TypeVar("Copy", Trace, Resampled)
Rows = tuple[list[str], Iterator[list[Any]]]  # the header, and the rest


def path_json(
    path: StoredPath, copy: int | None = None, top: int | None = None, page: slice | None = None
) -> Iterator[bytes]:
    """`page` picks among the points."""
    trace = _one_copy(path, path.copies, copy)
    shown = _largest(trace, top)
    points = (
        point
        | {"coefficients": _non_zero(trace.features, values, shown)}
        | {"standardized_coefficients": _non_zero(trace.features, values * trace.scales, shown)}
        for point, values in _on(page, zip(_path_points(trace), trace.values, strict=True))
    )
    iterations = None if trace.iterations is None else [asdict(step) for step in trace.iterations]
    extras = {"alpha": trace.alpha, "actions": trace.actions, "iterations": iterations}
    given = {name: value for name, value in extras.items() if value is not None}
    return _stream({"points": points} | given | next_page(page, len(trace.values)))


def path_csv(path: StoredPath, copy: int | None = None, top: int | None = None) -> Iterator[bytes]:
    return stream_csv(*path_rows(path, copy, top))


def path_rows(path: StoredPath, copy: int | None = None, top: int | None = None) -> Rows:
    """One row per point, and one column per feature that is ever selected, in the feature's own units."""
    trace = _one_copy(path, path.copies, copy)
    shown = np.flatnonzero(_largest(trace, top))
    names = [trace.features[j] for j in shown]
    header = [*POINT_COLUMNS, *(f"{name} (coefficient)" if name in POINT_COLUMNS else name for name in names)]
    points = zip(_path_points(trace), trace.values, strict=True)
    return header, ([*point.values(), *values[shown].tolist()] for point, values in points)


def cv_json(
    cv: StoredCV, copy: int | None = None, top: int | None = None, page: slice | None = None
) -> Iterator[bytes]:
    """`page` picks among the predictions and the folds' coefficients alike. The points are always all there."""
    resampled = _one_copy(cv, cv.copies, copy)
    fitted, folds = resampled.fold_coefficients, None
    if fitted is not None:
        shown = _largest(fitted, top)
        folds = (_non_zero(fitted.features, values, shown) for values in _on(page, fitted.values))
    points = (point | {"scores": _scores_at(resampled, at)} for at, point in enumerate(_strengths(cv)))
    head: dict[str, Any] = {"scheme": cv.scheme, "metric": cv.metric, "rule": cv.rule, "chosen": cv.chosen}
    head |= {} if cv.alpha is None else {"alpha": cv.alpha}
    lists = {"points": points, "predictions": _on(page, _predictions(cv, resampled)), "fold_coefficients": folds}
    return _stream(head | lists | next_page(page, max(len(cv.ids), 0 if fitted is None else len(fitted.values))))


def cv_csv(cv: StoredCV, copy: int | None = None, top: int | None = None) -> Iterator[bytes]:
    if top is not None:
        detail = "`top` picks among features, and this CSV holds scores alone. Leave it out, or ask for JSON."
        raise InvalidInputError("option_not_applicable", detail)
    return stream_csv(*cv_rows(cv, copy))


def cv_rows(cv: StoredCV, copy: int | None = None) -> Rows:
    """One row per point, with every score's summary."""
    columns = {
        f"{metric}_{part}": values.tolist()
        for metric, score in _one_copy(cv, cv.copies, copy).scores.items()
        for part, values in score
        if values is not None and part != "folds"
    }
    rows = (
        [*point.values(), at == cv.chosen, *(values[at] for values in columns.values())]
        for at, point in enumerate(_strengths(cv))
    )
    return [*STRENGTHS, "chosen", *columns], rows


def _on(page: slice | None, items: Iterable[Item]) -> Iterator[Item]:
    return iter(items) if page is None else islice(items, page.start, page.stop)


def _one_copy(mean: Copy, copies: Sequence[Copy], copy: int | None) -> Copy:
    if copy is None:
        return mean
    if not 1 <= copy <= max(len(copies), 1):
        cure = f"Use a `copy` from 1 to {len(copies)}" if copies else "It has only one, so leave `copy` out"
        raise InvalidInputError("unknown_copy", f"This job has no imputed copy {copy}. {cure}.")
    return copies[copy - 1] if copies else mean


def _largest(fits: Coefficients, top: int | None) -> Mask:
    shown = np.ones(len(fits.features), bool)
    if top is not None:
        if top < 1:
            raise InvalidInputError("invalid_option", "`top` counts features. Give 1 or more.")
        shown[np.argsort(-np.abs(fits.values).max(axis=0) * fits.scales, kind="stable")[top:]] = False
    return shown


def _non_zero(names: list[str], values: Floats, shown: Mask) -> dict[str, float]:
    kept = np.flatnonzero(shown & (values != 0))
    return dict(zip((names[j] for j in kept.tolist()), values[kept].tolist(), strict=True))


def _strengths(points: Points) -> Iterator[dict[str, Any]]:
    axes = (points.lambdas, points.lambda_fusion, points.l1_norms)
    for at in range(next((len(axis) for axis in axes if axis is not None), 1)):
        yield {name: None if axis is None else float(axis[at]) for name, axis in zip(STRENGTHS, axes, strict=True)}


def _path_points(trace: Trace) -> Iterator[dict[str, Any]]:
    counts = np.count_nonzero(trace.values, axis=1)
    columns = [column.tolist() for column in (trace.intercepts, counts, trace.kkt_residuals, trace.converged)]
    for point, *rest in zip(_strengths(trace), *columns, strict=True):
        yield dict(zip(POINT_COLUMNS, [*point.values(), *rest], strict=True))


def _scores_at(resampled: Resampled, point: int) -> dict[str, dict[str, Any]]:
    return {
        metric: {part: values[point].tolist() for part, values in score if values is not None}
        for metric, score in resampled.scores.items()
    }


def _predictions(cv: StoredCV, resampled: Resampled) -> Iterator[dict[str, Any]]:
    numbers = {
        "observed": cv.observed,
        "time": cv.time,
        "predicted": resampled.predicted,
        "linear_predictor": resampled.linear_predictors,
    }
    columns = {"id": cv.ids} | {name: values.tolist() for name, values in numbers.items() if values is not None}
    return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def _stream(fields: dict[str, Any]) -> Iterator[bytes]:
    """One JSON object in chunks. A field that is an iterator becomes a list, and is never held whole."""
    chunk = bytearray()
    for place, (name, value) in enumerate(fields.items()):
        chunk += (b"," if place else b"{") + orjson.dumps(name) + b":"
        if not isinstance(value, Iterator):
            chunk += orjson.dumps(value)
            continue
        chunk += b"["
        for at, item in enumerate(value):
            chunk += (b"," if at else b"") + orjson.dumps(item)
            if len(chunk) >= CHUNK_BYTES:
                yield bytes(chunk)
                chunk.clear()
        chunk += b"]"
    yield bytes(chunk + b"}")
