"""Adds the columns of one table to the rows of another."""

import re
from typing import Literal

import numpy as np

from pathwise.arrays import Indices
from pathwise.errors import InvalidInputError, Notice
from pathwise.tables.limits import ReadLimits
from pathwise.tables.lineage import MOST_ROWS_LISTED
from pathwise.tables.names import EXACT_INTEGERS, Names, name_key, numbered
from pathwise.tables.table import FeatureTable, Table, name_rows, not_numbers

_WHOLE = re.compile(r"(-?(?:0|[1-9][0-9]*))\.0*")


class _Keys(Names):
    """Matches ids as text, except that 7.0 matches 7. As numbers, id 1.10 would match 1.1, and 1E2 would match 100."""

    @staticmethod
    def key(name: str) -> str:
        key = name_key(name)
        return whole[1] if (whole := _WHOLE.fullmatch(key)) else key


def join(
    left: Table,
    right: Table,
    *,
    on: str,
    other_on: str | None = None,
    how: Literal["inner", "left"] = "inner",
    limits: ReadLimits | None = None,
) -> Table:
    """Each row of `left` with its one partner in `right`. A row with none is dropped (inner) or kept (left)."""
    on, other_on = left.column(on).name, right.column(other_on or on).name
    partners = _partners(left, right, on, other_on)
    rows = np.flatnonzero((partners >= 0) | (how == "left"))
    added = [position for position, name in enumerate(right.names) if name != other_on]
    width = len(left.columns)
    (limits or ReadLimits()).check_shape(len(rows) + 1, width + len(added))

    values = np.empty((len(rows), width + len(added)), order="F")
    values[:, :width] = left.values[rows]
    values[:, width:] = right.values[partners[rows][:, None], added]
    values[partners[rows] < 0, width:] = np.nan
    columns = [*left.columns, *(right.columns[position] for position in added)]
    if left.column(on).type == "numeric":
        # A number that rows are matched by is a label, and must not pass for a measurement.
        codes, levels = left.codes(on)
        columns[left.position(on)] = left.column(on)._replace(type="identifier", levels=levels)
        values[:, left.position(on)] = np.where(codes < 0, np.nan, codes)[rows]

    names = numbered([column.name for column in columns])
    new_names = {column.name: name for column, name in zip(columns[width:], names[width:], strict=True)}
    joined = Table(tuple(column._replace(name=name) for column, name in zip(columns, names, strict=True)), values)
    unmatched, unused = np.flatnonzero(partners < 0), np.setdiff1d(np.arange(right.rows), partners)
    report = {"on": on, "other_on": other_on, "how": how, "matched_rows": left.rows - len(unmatched)}
    detected = report | {"unmatched": _listing(unmatched), "other_unmatched": _listing(unused)}

    warnings = []
    if inexact := [name for table, name in ((left, on), (right, other_on)) if _may_have_lost_digits(table, name)]:
        message = (
            "These keys were read as numbers, so ids such as 1.1 and 1.10, or ones that differ after 15 digits, "
            "count as one. If the ids are like that, put a letter before each in both files."
        )
        warnings.append(Notice("inexact_keys", message, tuple(dict.fromkeys(inexact))))
    if unmatched.size:
        fate = "They were left out." if how == "inner" else "Their new columns are missing."
        warnings.append(_unmatched(left, on, unmatched, "this", fate))
    if unused.size:
        warnings.append(_unmatched(right, other_on, unused, "the other", "They were left out."))
    if renamed := tuple(new for old, new in new_names.items() if new != old):
        warnings.append(Notice("repeated_names", "Both datasets have these names. The other's were numbered.", renamed))
    for column in joined.columns:
        if column.unreadable and (cells := joined.unreadable_rows(column.name)).size:
            warnings.append(Notice("non_numeric_values", not_numbers(column.name, cells), (column.name,)))
    features = _both_feature_tables(left.feature_table, right.feature_table, new_names)
    return Table(joined.columns, values, tuple(warnings), {"join": detected}, features)


def _partners(left: Table, right: Table, on: str, other_on: str) -> Indices:
    """For each row of `left`, its row in `right`, or -1. A missing key matches nothing."""
    (codes, keys), (other_codes, other_keys) = left.codes(on), right.codes(other_on)
    known, own = _Keys(other_keys), _Keys(keys)
    matches = []
    for key in keys:
        found = known.position(key)
        # If the left table has both p7 and P7, only the exact spelling matches.
        borrowed = found is not None and own.find(other_keys[found]) != key
        matches.append(-1 if found is None or borrowed else found)
    wanted = np.array([*matches, -1])[codes]
    if not (wanted >= 0).any():
        raise InvalidInputError(
            "no_matching_keys",
            f"No value of {on!r} is found in the other dataset's {other_on!r}. "
            "Check that they are the same kind of id, with the same prefixes and leading zeros.",
            [on, other_on],
        )
    repeated = np.flatnonzero(np.bincount(other_codes[other_codes >= 0]) > 1)
    if (rows := np.flatnonzero(np.isin(other_codes, np.intersect1d(repeated, wanted)))).size:
        raise InvalidInputError(
            "duplicate_keys",
            f"The join would multiply rows, because {other_on!r} repeats in the other dataset, in {name_rows(rows)}. "
            "Keep one row for each key there. If that dataset is the one with a row per visit, join this one to it.",
            [other_on],
        )
    row_of = np.full(len(other_keys) + 1, -1)
    row_of[other_codes] = np.arange(right.rows)
    row_of[-1] = -1
    return np.asarray(row_of[wanted])


def _may_have_lost_digits(table: Table, key: str) -> bool:
    values = table.values[:, table.position(key)]
    return table.column(key).levels is None and bool(((values % 1 > 0) | (np.abs(values) >= EXACT_INTEGERS)).any())


def _listing(rows: Indices) -> dict[str, object]:
    return {"count": len(rows), "rows": (rows[:MOST_ROWS_LISTED] + 1).tolist()}


def _unmatched(table: Table, key: str, rows: Indices, whose: str, fate: str) -> Notice:
    keys = len(np.unique(table.codes(key)[0][rows]))
    message = f"{keys} of the keys in {whose} dataset's {key!r} found no partner, in {name_rows(rows)}. {fate}"
    return Notice("unmatched_keys", message, (key,))


def _both_feature_tables(
    left: FeatureTable | None, right: FeatureTable | None, new_names: dict[str, str]
) -> FeatureTable | None:
    """Groups are kept apart: chromosome 1 of one assay is not fused with chromosome 1 of another."""
    if right is None:
        return left
    left = left or FeatureTable((), (), ())
    own, other = list(dict.fromkeys(left.groups)), list(dict.fromkeys(right.groups))
    groups = dict(zip(other, numbered(own + other)[len(own) :], strict=True))
    kept = [position for position, name in enumerate(right.features) if name in new_names]
    return FeatureTable(
        left.features + tuple(new_names[right.features[position]] for position in kept),
        left.groups + tuple(groups[right.groups[position]] for position in kept),
        left.positions + tuple(right.positions[position] for position in kept),
    )
