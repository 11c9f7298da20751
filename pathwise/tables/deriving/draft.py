"""The table between two steps.

A column is a view of the source until a step rewrites it, and a filter only shortens a list of rows. So the cells are
copied once, when the draft becomes a table.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from pathwise.arrays import Floats, Indices, Mask
from pathwise.errors import InvalidInputError, Notice, listed
from pathwise.tables.formats.raw_table import RawTable, trimmed
from pathwise.tables.formats.report import ReadReport
from pathwise.tables.limits import ReadLimits
from pathwise.tables.lineage import Change
from pathwise.tables.missing_codes import cells_among
from pathwise.tables.names import Names, label, level_order
from pathwise.tables.options import ReadOptions
from pathwise.tables.reading.columns import type_columns
from pathwise.tables.reading.layout import Layout
from pathwise.tables.spellings import Kind, kind_of
from pathwise.tables.table import Column, FeatureTable, Source, as_number, name_rows, not_numbers, unknown_column


class Cells(NamedTuple):
    """One column and its values, as a `Table` holds them."""

    column: Column
    values: Floats

    @property
    def present(self) -> Mask:
        return ~np.isnan(self.values)

    def distinct(self) -> tuple[list[str], Indices]:
        """The values as text, and each row's position among them, which is -1 if it is missing."""
        if (levels := self.column.levels) is not None:
            return list(levels), np.where(self.present, self.values, -1).astype(np.intp)
        codes = np.full(len(self.values), -1)
        seen, codes[self.present] = np.unique(self.values[self.present], return_inverse=True)
        return list(map(label, seen.tolist())), codes

    def text(self) -> pl.Series:
        """The cells as a file would hold them."""
        if self.column.levels is None:
            return pl.Series(self.values, nan_to_null=True).cast(pl.String).str.strip_suffix(".0").fill_null("")
        return spread(*self.distinct())

    def numbers(self) -> Floats:
        """NaN for text, as for a gap."""
        if self.column.levels is None:
            return self.values
        texts, codes = self.distinct()
        return np.asarray(np.array([*map(as_number, texts), np.nan])[codes])

    def pruned(self) -> "Cells":
        """Without the levels that no row holds."""
        if self.column.levels is None:
            return self
        texts, codes = self.distinct()
        used = np.bincount(codes + 1, minlength=len(texts) + 1)[1:] > 0
        if used.all():
            return self
        levels = tuple(text for text, keep in zip(texts, used.tolist(), strict=True) if keep)
        return Cells(self.column._replace(levels=levels), np.append(used.cumsum() - 1.0, np.nan)[codes])


def spread(texts: Sequence[str] | pl.Series, codes: Indices) -> pl.Series:
    """Each row's text, from its position among `texts`. At -1 it is blank."""
    return pl.concat([pl.Series("", texts, pl.String), pl.Series("", [""])]).gather(codes % (len(texts) + 1))


def as_levels(column: Column, text: pl.Series) -> Cells:
    """Text in a column whose type is already known."""
    levels = level_order(text.filter(text != "").unique().to_list())
    codes = text.cast(pl.Enum(levels), strict=False).to_physical().cast(pl.Float64).to_numpy()
    return Cells(column._replace(levels=levels), codes)


class Draft:
    def __init__(self, source: Source, limits: ReadLimits, load: Callable[[str], Source]) -> None:
        table = source.table
        self.source, self.limits, self.load = source, limits, load
        self.lineage: list[Change] = list(table.lineage)
        self.feature_table: FeatureTable | None = table.feature_table
        # Messages number rows as the source does, since that is the table that people can look at.
        self.row_numbers, self._last_number = np.arange(table.rows), table.rows
        self._stored = {column.name: Cells(column, table.values[:, at]) for at, column in enumerate(table.columns)}
        self._rows = np.arange(table.rows)  # the positions in the stored columns that are still in the table
        self._stored_rows = table.rows
        self._warnings = list(table.warnings)

    @property
    def rows(self) -> int:
        return len(self._rows)

    @property
    def names(self) -> list[str]:
        return list(self._stored)

    @cached_property
    def _names(self) -> Names:
        return Names(self._stored)

    def column(self, name: str) -> Column:
        if (found := name if name in self._stored else self._names.find(name)) is None:
            raise unknown_column(name, self.names)
        return self._stored[found].column

    def cells(self, name: str) -> Cells:
        column, values = self._stored[self.column(name).name]
        return Cells(column, values if self.rows == self._stored_rows else values[self._rows])

    def refusal(self, name: str, rows: Mask, fault: str, cure: str, code: str = "invalid_step") -> InvalidInputError:
        return InvalidInputError(code, f"Column {name!r} {fault}, in {self.name_rows(rows)}. {cure}", [name])

    def name_rows(self, rows: Mask) -> str:
        return name_rows(self.row_numbers[rows])

    def warn(self, *notices: Notice) -> None:
        self._warnings += notices

    def require_free(self, names: Sequence[str], replacing: Iterable[str] = ()) -> None:
        """Refuse new names that would overwrite a column, or that would take the table past its limits."""
        replaced = set(replacing)
        taken = [name for name in names if name in self._stored and name not in replaced]
        if taken or len(set(names)) < len(names):
            detail = f"Two columns would share a name: {listed(taken or names)}. Choose another."
            raise InvalidInputError("invalid_step", detail, taken)
        self.limits.check_shape(self.rows + 1, len(self._stored) + len(set(names) - replaced))

    def keep(self, rows: Mask) -> None:
        self._rows, self.row_numbers = self._rows[rows], self.row_numbers[rows]

    def put(self, cells: Cells) -> None:
        """Add a column, or replace the one of that name."""
        column, values = cells
        # A code that has become a real value must not be taken for a gap at /predict.
        codes = tuple(code for code in column.missing_codes if not cells_among(column, values, [code]).any())
        if self.rows < self._stored_rows:
            values = np.full(self._stored_rows, np.nan)
            values[self._rows] = cells.values
        if column.name not in self._stored:
            self.__dict__.pop("_names", None)
        self._stored[column.name] = Cells(column._replace(missing_codes=codes), values)

    def typed(self, name: str, text: pl.Series, sources: Sequence[Column] = (), as_written: bool = False) -> Cells:
        """Text as a column, typed as it would be in a file.

        Numbers that were read have a decimal point by now. Text that is still `as_written` may have a comma.
        """
        codes = tuple(dict.fromkeys(code for source in sources for code in source.missing_codes))
        kept = Column(name, "identifier", None, codes, next((one.label for one in sources if one.name == name), None))
        if sources and all(source.type == "identifier" for source in sources):
            # An id that loses its letters is still no measurement.
            return as_levels(kept, trimmed(text))
        # A level such as NA was declared real when the file was read.
        levels = (level for source in sources if source.type == "categorical" for level in source.levels or ())
        mark: Literal[","] | None = "," if self.source.table.detected.get("decimal") == "," else None
        # Numbers that were declared to be levels stay levels.
        coded = any(source.type == "categorical" and _only_numbers(source) for source in sources)
        options = ReadOptions.model_construct(
            categorical=[name] * coded,
            not_missing=[level for level in levels if kind_of(level) is Kind.MISSING],
            decimal=mark if as_written and all(source.type != "numeric" for source in sources) else ".",
        )
        raw, report = RawTable(trimmed(text), np.arange(len(text)), np.ones(len(text), np.intp), 1), ReadReport()
        [column], values = type_columns(
            Layout([name], raw, unnamed_first=False, header_line=0, loci=None), options, report
        )
        self._rename_in_warnings({name: None})
        self.warn(*report.warnings())
        return Cells(kept._replace(type=column.type, levels=column.levels), values[:, 0])

    def rename(self, new: dict[str, str]) -> None:
        stored, self._stored = self._stored, {}
        for old, (column, values) in stored.items():
            self._stored[new.get(old, old)] = Cells(column._replace(name=new.get(old, old)), values)
        self.__dict__.pop("_names", None)
        self._rename_in_warnings(dict(new))
        if order := self.feature_table:
            self.feature_table = replace(order, features=tuple(new.get(name, name) for name in order.features))

    def extend(self, rows: int) -> None:
        """Make room for rows at the end. Every column must then be `put` again."""
        self.row_numbers = np.append(self.row_numbers, self._last_number + np.arange(rows))
        self._last_number += rows
        self._stored_rows = len(self.row_numbers)
        self._rows = np.arange(self._stored_rows)

    def finish(self) -> tuple[tuple[Column, ...], Floats, tuple[Notice, ...]]:
        columns, unreadable, values = [], [], np.empty((self.rows, len(self._stored)), order="F")
        for position, name in enumerate(self.names):
            before = self.cells(name)
            cells = before.pruned()
            if cells is not before and _only_numbers(cells.column) and not _only_numbers(before.column):
                cells = self.typed(name, cells.text(), [cells.column], as_written=True)
            if cells.column.unreadable:
                rows = np.flatnonzero(cells.present & np.isnan(cells.numbers()))
                unreadable.append(Notice("non_numeric_values", not_numbers(name, rows), (name,)))
            columns.append(cells.column)
            values[:, position] = cells.values
        # The earlier warnings of this kind name rows that may have moved.
        warnings = [notice for notice in self._warnings if notice.code != "non_numeric_values"] + unreadable
        return tuple(columns), values, tuple(dict.fromkeys(warnings))

    def _rename_in_warnings(self, new: dict[str, str | None]) -> None:
        """None says that what was known of a column no longer holds."""
        warnings, self._warnings = self._warnings, []
        for notice in warnings:
            if new.keys().isdisjoint(notice.columns):
                self.warn(notice)
            elif columns := tuple(filter(None, (new.get(name, name) for name in notice.columns))):
                self.warn(replace(notice, columns=columns))


def _only_numbers(column: Column) -> bool:
    if column.type not in ("numeric", "categorical"):
        return False
    return all(kind_of(level) is Kind.NUMBER for level in column.levels or ())
