"""The step that puts other datasets' rows under a table's own."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from pathwise.errors import InvalidInputError, Notice, listed
from pathwise.tables.deriving.draft import Cells, Draft, as_levels, spread
from pathwise.tables.deriving.step import NewName, Step, Text
from pathwise.tables.lineage import branch_of
from pathwise.tables.missing_codes import cells_among
from pathwise.tables.names import match_names, numbered
from pathwise.tables.table import Column, Source


class Stack(Step):
    """Put other datasets' rows under these. Columns are matched by name."""

    dataset_ids: Annotated[list[Text], Field(min_length=1, max_length=100)]
    source: NewName | None = None
    """A new column that says which dataset each row came from."""
    labels: list[NewName] | None = None
    """What `source` holds for this dataset and then for each other one. Default: their names."""

    @model_validator(mode="after")
    def _one_label_each(self) -> Self:
        if self.labels is not None and (self.source is None or len(self.labels) != len(self.dataset_ids) + 1):
            raise ValueError("`labels` needs `source`, and a label for this dataset and for each other one")
        return self

    def apply(self, draft: Draft) -> str:
        # Each column's cells in each dataset that has it, by that dataset's place in the stack.
        pieces = {name: {0: draft.cells(name)} for name in draft.names}
        sizes, names = [draft.rows], [draft.source.name]
        for place, other in enumerate(map(draft.load, self.dataset_ids), 1):
            own = match_names(other.table.names, pieces)
            for column, values in zip(other.table.columns, other.table.values.T, strict=True):
                pieces.setdefault(own.get(column.name, column.name), {})[place] = Cells(column, values)
            sizes, names = [*sizes, other.table.rows], [*names, other.name]
            draft.limits.check_shape(sum(sizes) + 1, len(pieces))
            _take_in(draft, other, own)

        draft.extend(sum(sizes[1:]))
        for name, parts in pieces.items():
            draft.put(_stacked(draft, name, parts, sizes))
        draft.warn(*_doubts(pieces, len(sizes)))
        if self.source is not None:
            draft.require_free([self.source])
            labels = spread(self.labels or numbered(names), np.repeat(np.arange(len(sizes)), sizes))
            draft.put(as_levels(Column(self.source, "categorical"), labels))
        return f"Added the rows of {listed(names[1:])}"


def _take_in(draft: Draft, other: Source, own: dict[str, str]) -> None:
    """What the other dataset knows besides its cells."""
    table = other.table
    if not own:
        detail = f"The dataset {other.name!r} shares no column with this one. Use `rename` first, or join them."
        raise InvalidInputError("invalid_step", detail)
    draft.lineage += branch_of(other.name, table.lineage)
    for notice in table.warnings:
        columns = tuple(own.get(name, name) for name in notice.columns)
        draft.warn(replace(notice, message=f"In {other.name!r}: {notice.message}", columns=columns))
    if order := table.feature_table:
        order = replace(order, features=tuple(own.get(name, name) for name in order.features))
        if draft.feature_table not in (None, order):
            message = f"{other.name!r} orders its features in another way. The first feature table was kept."
            draft.warn(Notice("feature_tables_differ", message))
        draft.feature_table = draft.feature_table or order


def _stacked(draft: Draft, name: str, parts: dict[int, Cells], sizes: list[int]) -> Cells:
    whole = [
        parts.get(place) or Cells(Column(name, "numeric"), np.full(size, np.nan)) for place, size in enumerate(sizes)
    ]
    columns = [part.column for part in parts.values()]
    if any(column.levels is not None for column in columns):
        # One site's ids can be plain numbers.
        if any(column.type == "identifier" for column in columns) and all(
            column.type == "identifier" or column.levels is None for column in columns
        ):
            columns = [column._replace(type="identifier") for column in columns]
        return draft.typed(name, pl.concat([part.text() for part in whole]), columns)
    codes = tuple(dict.fromkeys(code for column in columns for code in column.missing_codes))
    return Cells(columns[0]._replace(name=name, missing_codes=codes), np.concatenate([part.values for part in whole]))


def _doubts(pieces: dict[str, dict[int, Cells]], datasets: int) -> Iterator[Notice]:
    if partial := tuple(name for name, parts in pieces.items() if len(parts) < datasets):
        message = f"Only some of the stacked datasets have {listed(partial)}. The other rows are missing there."
        yield Notice("unmatched_columns", f"{message} If one column has two names, use `rename` first.", partial)
    if shared := tuple(name for name, parts in pieces.items() if _share_ids(list(parts.values()))):
        message = f"The stacked datasets have values of {listed(shared)} in common."
        yield Notice(
            "shared_ids", f"{message} If those are different patients, the id no longer tells them apart.", shared
        )
    if coded := tuple(name for name, parts in pieces.items() if _hold_anothers_code(list(parts.values()))):
        message = (
            f"A value that means missing in one stacked dataset was kept as a value in another, in {listed(coded)}."
        )
        yield Notice("missing_codes_differ", f"{message} If it is a code there too, add a `missing` step.", coded)


def _share_ids(parts: list[Cells]) -> bool:
    if not any(part.column.type == "identifier" for part in parts):
        return False
    ids = [set(part.pruned().distinct()[0]) for part in parts]
    return len(set().union(*ids)) < sum(map(len, ids))


def _hold_anothers_code(parts: list[Cells]) -> bool:
    codes = {code for part in parts for code in part.column.missing_codes}
    return bool(codes) and any(cells_among(*part, codes).any() for part in parts)
