"""Steps that make or rewrite columns."""

from typing import Annotated, Literal, Self

import numpy as np
import polars as pl
from pydantic import Field, StrictInt, model_validator

from pathwise.errors import InvalidInputError, Notice, listed
from pathwise.tables.deriving.dates import DateOptions, read_dates
from pathwise.tables.deriving.draft import Cells, Draft, spread
from pathwise.tables.deriving.step import ColumnNames, NewName, Step, Text, Value, Values, shown, warn_of_unused
from pathwise.tables.missing_codes import cells_among, matching_levels
from pathwise.tables.names import label
from pathwise.tables.spellings import Kind, kind_of
from pathwise.tables.table import Column

DAYS_IN = {"days": 1.0, "months": 365.25 / 12, "years": 365.25}


class Missing(Step):
    """Make gaps of these values. A model fitted on the result does the same when it scores."""

    column: Text
    values: Annotated[Values, Field(max_length=100)]

    def apply(self, draft: Draft) -> str:
        cells = draft.cells(self.column)
        warn_of_unused(draft, cells, self.values, "missing")
        codes = tuple(dict.fromkeys([*cells.column.missing_codes, *map(label, self.values)]))
        column = cells.column._replace(missing_codes=codes)
        blanked = Cells(column, np.where(cells_among(*cells, self.values), np.nan, cells.values))
        if column.levels is not None:
            blanked = draft.typed(column.name, blanked.text(), [column], as_written=True)
        draft.put(blanked)
        return f"Read {shown(cells, self.values)} in {column.name!r} as missing"


class FillDown(Step):
    """Fill each gap with the nearest value above it."""

    columns: ColumnNames
    within: Text | None = None
    """Take values only from rows that agree in this column, such as the patient's id."""

    def apply(self, draft: Draft) -> str:
        groups = np.zeros(draft.rows) if self.within is None else draft.cells(self.within).values
        order = np.argsort(groups, kind="stable")
        # NaN differs from itself, so a row with no group neither gives nor takes.
        starts = np.diff(groups[order], prepend=np.nan) != 0
        names = [draft.column(name).name for name in self.columns]
        for column, values in map(draft.cells, dict.fromkeys(names)):
            ordered, filled = values[order], np.empty(draft.rows)
            givers = np.maximum.accumulate(np.where(starts | ~np.isnan(ordered), np.arange(draft.rows), 0))
            filled[order] = ordered[givers]
            draft.put(Cells(column, filled))
        return f"Filled down {listed(names)}" + (f" within {draft.column(self.within).name!r}" if self.within else "")


class Coalesce(Step):
    """A new column of the first value that each row has among some columns."""

    name: NewName
    columns: Annotated[ColumnNames, Field(min_length=2, max_length=1000)]

    def apply(self, draft: Draft) -> str:
        sources = [draft.column(name) for name in self.columns]
        names = [source.name for source in sources]
        draft.require_free([self.name], replacing=names)
        text = draft.cells(names[0]).text()
        for name in names[1:]:
            text = text.zip_with(text != "", draft.cells(name).text())
        draft.put(draft.typed(self.name, text, sources))
        return f"Made {self.name!r} from the first value among {listed(names)}"


class Duration(Step, DateOptions):
    """A new column of the time from one date to another."""

    name: NewName
    start: Text = Field(alias="from")
    end: Text = Field(alias="to")
    unit: Literal["days", "months", "years"] = "days"
    """A year is 365.25 days, and a month a twelfth of that."""

    def apply(self, draft: Draft) -> str:
        draft.require_free([self.name])
        start, end = (read_dates(draft, draft.cells(name), self) for name in (self.start, self.end))
        days = end.days - start.days if start.calendar == end.calendar else end.calendar_days() - start.calendar_days()
        # Against a date with no time, a time of day would only add noise.
        if not (np.isnan(start.time).all() or np.isnan(end.time).all()):
            days += np.nan_to_num(end.time) - np.nan_to_num(start.time) - np.nan_to_num(end.offset - start.offset)
        draft.put(draft.typed(self.name, Cells(Column(self.name, "numeric"), days / DAYS_IN[self.unit]).text()))
        if (backwards := days < 0).any():
            message = f"{end.name!r} is before {start.name!r} in the source's {draft.name_rows(backwards)}. Check them."
            draft.warn(Notice("negative_durations", message, (self.name,)))
        return f"Made {self.name!r}, the {self.unit} from {start.name!r} to {end.name!r}"


class Recode(Step):
    """Replace some values by others. The rest stay as they are."""

    column: Text
    values: Annotated[dict[Text, Value | None], Field(min_length=1, max_length=100_000)]
    """Each old value and its new one, which is null for a missing value."""

    def apply(self, draft: Draft) -> str:
        cells = draft.cells(self.column)
        warn_of_unused(draft, cells, list(self.values), "recode")
        texts, codes = cells.distinct()
        new: dict[int, str] = {}
        for value, levels in zip(self.values.values(), matching_levels(texts, self.values), strict=True):
            text = "" if value is None else label(value)
            if unclear := [level for level in levels if new.setdefault(level, text) != text]:
                fault = "has cells that match several of `values`"
                raise draft.refusal(cells.column.name, np.isin(codes, unclear), fault, "List each value once.")
        texts = [new.get(level, text) for level, text in enumerate(texts)]
        gaps = tuple(key for key, value in self.values.items() if value is None)
        column = cells.column._replace(missing_codes=cells.column.missing_codes + gaps)
        if column.has_numbers and column.levels and any(kind_of(text) is Kind.WORD for text in new.values()):
            column = column._replace(type="categorical")  # so that 250.1 and 250.10 stay apart beside the words
        draft.put(draft.typed(column.name, spread(texts, codes), [column]))
        old, now = shown(cells, list(self.values)), shown(cells, list(self.values.values()))
        return f"Recoded {old} in {column.name!r} as {now}"


class Split(Step):
    """New columns of the parts of a cell such as 120/80."""

    column: Text
    separator: Text
    names: Annotated[list[NewName], Field(min_length=2, max_length=100)]

    def apply(self, draft: Draft) -> str:
        cells = draft.cells(self.column)
        name, (texts, codes) = cells.column.name, cells.distinct()
        draft.require_free(self.names, replacing=[name])
        parts = pl.Series(texts, dtype=pl.String).str.split(self.separator)
        if (wrong := np.append(parts.list.len().to_numpy() != len(self.names), False)[codes]).any():
            cure = "Check `separator` and `names`, or deal with these first by `missing`, `recode` or `drop`."
            raise draft.refusal(name, wrong, f"has cells that do not split into {len(self.names)} parts", cure)
        for place, new in enumerate(self.names):
            text = spread(parts.list.get(place, null_on_oob=True).fill_null(""), codes)
            draft.put(draft.typed(new, text, as_written=True))
        return f"Split {name!r} at {self.separator!r} into {listed(self.names)}"


class Rename(Step):
    """Give columns new names. The step's value is the object of old names and new ones."""

    names: Annotated[dict[Text, NewName], Field(min_length=1)]

    def apply(self, draft: Draft) -> str:
        new = {draft.column(old).name: name for old, name in self.names.items()}
        if len(new) < len(self.names):
            raise InvalidInputError("invalid_step", "A column is listed twice. Give it one new name.")
        draft.require_free(list(new.values()), replacing=new)
        draft.rename(new)
        return f"Renamed {listed(new)} as {listed(new.values())}"


class Trim(Step):
    """Shorten keys, so that they match another table's. A cell without the prefix or the suffix keeps that end."""

    column: Text
    prefix: Text | None = None
    suffix: Text | None = None
    length: Annotated[StrictInt, Field(ge=1, le=10_000)] | None = None
    """How many characters to keep, once the prefix and the suffix are off."""

    @model_validator(mode="after")
    def _trims_something(self) -> Self:
        if self.prefix is None and self.suffix is None and self.length is None:
            raise ValueError("give `prefix`, `suffix` or `length`")
        return self

    def apply(self, draft: Draft) -> str:
        cells = draft.cells(self.column)
        name, before = cells.column.name, cells.text()
        text = before.str.strip_prefix(self.prefix or "").str.strip_suffix(self.suffix or "").str.slice(0, self.length)
        if (emptied := cells.present & (text == "").to_numpy()).any():
            raise draft.refusal(name, emptied, "has cells of which nothing would be left", "Trim less.")
        if (text == before).all():
            draft.warn(Notice("unused_option", f"`trim` changed no cell of {name!r}. Check its spelling.", (name,)))
            return f"Trimmed nothing from {name!r}"
        draft.put(draft.typed(name, text, [cells.column], as_written=True))
        return f"Trimmed {name!r}"
