"""The feature table, which orders a dataset's features: along chromosomes, say, or along a spectrum."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from pathwise.errors import InvalidInputError, Notice, PathwiseError, listed
from pathwise.tables.formats.report import ReadReport
from pathwise.tables.limits import ReadLimits
from pathwise.tables.names import Levels, Names, suggestion
from pathwise.tables.options import ReadOptions
from pathwise.tables.reading.chains import chained, counted
from pathwise.tables.reading.layout import Layout
from pathwise.tables.reading.numbers import read_numbers
from pathwise.tables.reading.reader import read_layout
from pathwise.tables.table import Table, name_rows

_PARTS = {"feature": ("probe",), "group": ("chromosome", "chrom", "chr"), "position": ("pos",)}


def attach_features(table: Table, source: bytes | Path, limits: ReadLimits | None = None) -> Table:
    """The table with the feature table that `source` holds."""
    report = ReadReport()
    try:
        layout = read_layout(source, ReadOptions(), limits or ReadLimits(), report)
    except PathwiseError as error:
        raise type(error)(error.code, f"In the feature table: {error.detail}", error.columns) from None
    feature, group, position = _find_parts(layout, report)
    features = _dataset_columns(layout.body.column(feature).to_list(), table)
    groups = layout.body.column(group).to_list()
    numbers = read_numbers(layout.body.take_columns(np.array([position])), ReadOptions(), report)
    positions = numbers.values[:, 0]
    # Either reading of 1,234 gives the same order, unless only some positions are written so.
    unclear = numbers.text[:, 0] | (numbers.ambiguous[:, 0] & ~numbers.ambiguous.all())
    if unclear.any():
        raise _invalid(f"The position is not a plain number in {name_rows(np.flatnonzero(unclear))}.")

    chain = chained(features, groups, positions)
    if not chain.features:
        raise _invalid("No feature has both a group and a position.")

    warnings = [
        replace(notice, message=f"In the feature table: {notice.message}")
        for notice in report.warnings()
        if notice.code.startswith("skipped_")
    ]
    placed = set(chain.features)
    if unplaced := tuple(name for name in features if name not in placed):
        message = "The feature table gives these no group or no position, so they are in no chain."
        warnings.append(Notice("unplaced_features", message, unplaced))
    detected = {**table.detected, "feature_table": counted(chain)}
    earlier = [notice for notice in table.warnings if notice.code != "feature_table_made"]
    return replace(table, feature_table=chain, warnings=(*earlier, *warnings), detected=detected)


def _find_parts(layout: Layout, report: ReadReport) -> list[int]:
    if not report.detected["header"] and len(layout.names) == len(_PARTS):
        return [0, 1, 2]
    names, positions = Names(layout.names), []
    for part, others in _PARTS.items():
        found = [position for name in (part, *others) if (position := names.position(name)) is not None]
        if not found:
            raise _invalid(f"It has no column {part!r}.")
        positions.append(found[0])
    return positions


def _dataset_columns(written: list[str], table: Table) -> list[str]:
    # Names are matched as levels are, because a spreadsheet turns the name 2016.20 into the number 2016.2.
    names = Levels(table.names)
    if blank := [row for row, name in enumerate(written) if not name]:
        raise _invalid(f"There is no feature in {name_rows(np.array(blank))}.")
    found = list(map(names.find, written))
    if unknown := [name for name, column in zip(written, found, strict=True) if column is None]:
        raise InvalidInputError(
            "unknown_column",
            f"The feature table names columns that the dataset does not have: {listed(unknown)}."
            f"{suggestion(unknown[0], table.names)} Correct them, or remove them from the feature table.",
            unknown,
        )
    features = [name for name in found if name is not None]
    if repeated := [name for name, count in Counter(features).items() if count > 1]:
        raise _invalid(f"It lists these more than once: {listed(repeated)}.")
    return features


def _invalid(cause: str) -> InvalidInputError:
    return InvalidInputError(
        "invalid_feature_table",
        f"The feature table cannot be used. {cause} It needs a row for each feature: feature, group, position.",
    )
