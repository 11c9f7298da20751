"""A first look at a table: its first rows, and a small histogram of each column."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.reports.wording import number
from pathwise.tables.table import Table, as_number

FIRST_ROWS = 10
LONGEST_CELL = 40
BARS, HEIGHT = 20, 24
_YEAR = re.compile(r"(?<![0-9])(?:1[89]|2[01])[0-9]{2}")


class FirstRows(NamedTuple):
    names: Sequence[str]
    numeric: list[bool]
    rows: list[tuple[str | None, ...]]


class Histogram(NamedTuple):
    path: str  # of an SVG that is `bars` wide and HEIGHT high
    bars: int
    caption: str


def first_rows(table: Table, names: Sequence[str]) -> FirstRows:
    top = table.take(np.arange(min(table.rows, FIRST_ROWS)))
    columns = [[cell and _shortened(cell) for cell in top.labels(name)] for name in names]
    return FirstRows(names, [top.column(name).type == "numeric" for name in names], list(zip(*columns, strict=True)))


def histogram(table: Table, name: str) -> Histogram:
    """Of the numbers, of the dates' years, of the levels, or of how many rows each id has."""
    column, values = table.column(name), table.values[:, table.position(name)]
    values = values[~np.isnan(values)]
    if not values.size:
        return Histogram("", 1, "no values")
    if column.levels is None:
        return _of_numbers(values)
    codes = values.astype(np.intp)
    if column.type in ("numeric", "date"):
        numbers = np.array(list(map(_year if column.type == "date" else as_number, column.levels)))[codes]
        if (numbers := numbers[~np.isnan(numbers)]).size:
            return _of_numbers(numbers, years=column.type == "date")
    counts = np.bincount(codes)
    counts = counts[counts > 0]
    shown = counts if len(counts) <= BARS else np.sort(counts)[::-1][:BARS]
    return _drawn(
        shown, f"{len(counts):,} {'level' + 's' * (len(counts) > 1) if column.type == 'categorical' else 'distinct'}"
    )


def _of_numbers(values: Floats, years: bool = False) -> Histogram:
    low, high = float(values.min()), float(values.max())
    # Each of a few whole numbers gets its own bar, since other bins would show gaps that are not there.
    bars = int(high - low) + 1 if high - low < BARS and not (values % 1).any() else BARS
    # Halved, so that the widest range of floats does not overflow.
    shares = (values / 2 - low / 2) / ((high / 2 - low / 2) or 1)
    counts = np.bincount(np.minimum(shares * bars, bars - 1).astype(np.intp), minlength=bars)
    ends = [f"{end:.0f}" if years else number(end) for end in dict.fromkeys([low, high])]
    return _drawn(counts, " to ".join(ends))


def _drawn(counts: Indices, caption: str) -> Histogram:
    # Rounded up, so that one stray value, such as a missing code, can be seen.
    heights = np.ceil(HEIGHT * counts / counts.max()).astype(int).tolist()
    path = "".join(f"M{bar} {HEIGHT}v-{height}h.85v{height}z" for bar, height in enumerate(heights) if height)
    return Histogram(path, max(len(heights), 5), caption)


def _year(text: str) -> float:
    return float(found[0]) if (found := _YEAR.search(text)) else np.nan


def _shortened(cell: str) -> str:
    return cell if len(cell) <= LONGEST_CELL else f"{cell[: LONGEST_CELL - 1]}…"
