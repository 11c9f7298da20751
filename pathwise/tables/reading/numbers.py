"""Cells to numbers, with a decimal point or a decimal comma, for all columns at once."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import polars as pl

from pathwise.arrays import Floats, Mask
from pathwise.tables.formats.raw_table import RawTable
from pathwise.tables.formats.report import ReadReport
from pathwise.tables.missing_codes import codes_by_position
from pathwise.tables.names import label
from pathwise.tables.options import ReadOptions
from pathwise.tables.spellings import GROUPING_MARKS, MINUS_SIGNS, MISSING, NUMBER

_CHUNK = 1 << 18
# Groups of three, or as in India: 12,34,567.
_GROUPED = rf"^[-+]?[1-9][0-9]{{0,2}}(?:(?:,[0-9]{{2}})*,[0-9]{{3}}|(?:[,{GROUPING_MARKS}][0-9]{{3}})+)(?:\.[0-9]*)?$"


@dataclass(frozen=True)
class Numbers:
    values: Floats  # NaN where a cell is missing or is text
    text: Mask  # cells that are neither numbers nor missing
    ambiguous: Mask  # cells such as 1,234, where nothing in the file shows what the mark means
    grouped_by_file: Mask  # columns whose 1.234 is a thousand only because of the other columns
    other_mark: Mask  # columns with the decimal mark that the rest of the file does not use
    missing_codes: list[tuple[str, ...]]  # of each column


def read_numbers(raw: RawTable, options: ReadOptions, report: ReadReport, names: Sequence[str] = ()) -> Numbers:
    shape, cells = (raw.height, raw.width), raw.cells
    values = _cast(cells)
    text = np.isnan(values)
    odd = cells.filter(pl.Series(text))
    is_gap = odd.is_in(list(MISSING.difference(options.not_missing) | {""}))
    report.detected["missing"] = odd.filter(is_gap).unique().sort().to_list()
    text[text] = ~is_gap.to_numpy()

    odd = odd.filter(~is_gap)
    is_spelled = odd.str.contains(f"^{NUMBER}$")
    spelled = odd.filter(is_spelled)
    values[np.flatnonzero(text)[is_spelled.to_numpy()]] = _parse(spelled, ".")
    values = values.reshape(shape)

    ambiguous, grouped, other = np.zeros(shape, bool), np.zeros(raw.width, bool), np.zeros(raw.width, bool)
    separator = report.detected.get("separator")
    mark: str | None = options.decimal
    if mark == "," or (mark is None and (separator == ";" or spelled.str.contains("[.,]").any())):
        by_comma = _parse(cells, ",").reshape(shape)
        if raw.stored_numbers is not None:
            by_comma[raw.stored_numbers] = values[raw.stored_numbers]
        has_point = cells.str.contains(".", literal=True).to_numpy().reshape(shape)
        mark, ambiguous, grouped, other = _choose(values, by_comma, has_point, text.reshape(shape), mark, separator)
    report.detected["decimal"] = mark or "."

    text = text.reshape(shape) & np.isnan(values) if len(spelled) else text.reshape(shape)

    def blank(option: str, spelling: str, written: pl.Series, columns: slice) -> str:
        """Make gaps of a missing code's cells, and return the code as a record would hold it."""
        # Compare as a number too, so that -999 matches -999.0.
        number = float(_parse(pl.Series([spelling]), mark or ".")[0])
        gaps = (written.str.to_lowercase() == spelling.lower()).to_numpy().reshape(values[:, columns].shape)
        gaps = gaps | (values[:, columns] == number)
        values[:, columns][gaps], text[:, columns][gaps], ambiguous[:, columns][gaps] = np.nan, False, False
        if not gaps.any():
            report.warn("unused_option", f"A value of `{option}` matches no cell. Give the option once for each value.")
        return spelling if np.isnan(number) else label(number)

    codes = [tuple(blank("missing", spelling.strip(), cells, slice(None)) for spelling in options.missing)] * raw.width
    for position, spelling in codes_by_position(options.missing_in, names):
        codes[position] += (blank("missing_in", spelling.strip(), raw.column(position), slice(position, position + 1)),)
    return Numbers(values, text, ambiguous, grouped, other, codes)


def _choose(
    values: Floats, by_comma: Floats, has_point: Mask, odd: Mask, given: str | None, separator: str | None
) -> tuple[str | None, Mask, Mask, Mask]:
    """Put the reading with a decimal comma into `values` wherever it is the right one.

    Most cells have one reading. The others, such as 1,234, follow the rest of their column, or else of the file.
    """
    no_point, no_comma = np.isnan(values), np.isnan(by_comma)
    two_readings = ~no_point & ~no_comma & (values != by_comma)
    # Only columns that are mostly numbers vote on the decimal mark, since dates and codes have dots too.
    votes = (~no_point | ~no_comma).sum(axis=0) > (odd & no_point & no_comma).sum(axis=0)
    says_point, says_comma = (~no_point & no_comma).any(axis=0) & votes, (no_point & ~no_comma).any(axis=0) & votes
    lead = int(says_comma.sum()) - int(says_point.sum())
    mark = given or ("," if lead > 0 else "." if lead < 0 else None)

    undecided = ~says_point & ~says_comma
    ambiguous = two_readings & (says_point & (says_comma | (given == ",")))
    if mark is None:
        ambiguous |= two_readings & undecided & (~has_point | (separator == ";"))
    elif mark == "," and given is None and separator == ",":
        ambiguous |= two_readings & undecided & has_point
    comma_columns = (says_comma & ~says_point) | (undecided & (mark == ","))
    np.copyto(values, by_comma, where=no_point | (two_readings & comma_columns))
    grouped = (
        undecided & (two_readings & (has_point == (mark == ","))).any(axis=0) & (given is None) & (mark is not None)
    )
    other = says_point if mark == "," else says_comma
    return mark, ambiguous, grouped, other


def _cast(cells: pl.Series) -> Floats:
    """The cells that are finite numbers as they stand. This is most of the reader's work, so it runs on threads."""
    values = np.empty(len(cells))

    def fill(start: int) -> None:
        part = values[start : start + _CHUNK]
        part[:] = cells.slice(start, _CHUNK).cast(pl.Float64, strict=False).to_numpy()
        part[np.isinf(part)] = np.nan

    if len(cells) <= _CHUNK:
        fill(0)
    else:
        with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
            list(pool.map(fill, range(0, len(cells), _CHUNK)))
    return values


def _parse(cells: pl.Series, mark: str) -> Floats:
    respelled = dict.fromkeys(MINUS_SIGNS, "-") | ({",": ".", ".": ","} if mark == "," else {})
    cells = cells.str.replace_many(list(respelled), list(respelled.values()))
    values = _cast(cells)
    rest = np.isnan(values)
    cells = cells.filter(pl.Series(rest))
    grouped = cells.str.contains(_GROUPED)
    rest[rest] = grouped.to_numpy()
    values[rest] = _cast(cells.filter(grouped).str.replace_all(f"[,{GROUPING_MARKS}]", ""))
    return values
