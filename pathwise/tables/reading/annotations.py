"""In a file with a row for each probe: the columns that describe the probes, and where they put each on the genome."""

import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from pathwise.arrays import Floats
from pathwise.errors import InvalidInputError
from pathwise.tables.formats.raw_table import RawTable
from pathwise.tables.formats.report import ReadReport
from pathwise.tables.options import ReadOptions
from pathwise.tables.reading.numbers import read_numbers
from pathwise.tables.reading.roles import annotates_probes, is_unnamed, names_chromosomes, names_positions, names_probes
from pathwise.tables.spellings import GROUPING_MARKS, MISSING, Kind, kind_of
from pathwise.tables.table import as_number

_EDGE, _SAMPLE, _FEWEST_PROBES, _LONGEST_GAP = 30, 200, 8, 3
# These patterns must suit both Python's and Polars' regex engines.
_NUMBERED = r"(?:[1-9]|1[0-9]|2[0-5]|[XY]|MT?)"
_CHROMOSOME = re.compile(rf"(?i:chr)?0?{_NUMBERED}(?:\.0)?")
_BAND = rf"^(?:chr)?({_NUMBERED})([pq])([0-9]+(?:\.[0-9]+)?)"
_LOCUS = rf"^(?i:chr)?({_NUMBERED})[:_]([0-9][0-9,]{{2,}})"
_PLAIN = str.maketrans(",", ".", GROUPING_MARKS)
_GENOMIC = re.compile(rf"{_BAND}.*|{_LOCUS}.*|[pq](?:[0-9.]+)?|chr{_NUMBERED}")


@dataclass(frozen=True)
class Loci:
    """A chromosome and a position for each row of the file. The position is NaN where it is not known."""

    chromosomes: list[str]
    positions: Floats
    source: str  # the columns that gave them, in words


def without_annotations(raw: RawTable, options: ReadOptions, report: ReadReport) -> tuple[RawTable, Loci | None]:
    """The first column, which names the probes, and the patients' columns."""
    labels = raw.row(0)
    if options.annotations is None:
        found = _detect(raw, labels)
    elif options.annotations < raw.width - 1:
        found = list(range(1, options.annotations + 1))
    else:
        raise InvalidInputError("invalid_option", "The option `annotations` leaves no column for a patient. Lower it.")
    if options.annotations is None and is_unnamed(labels[0]) and 1 in found and names_probes(labels[1]):
        found[0] = 0  # R's or pandas' row numbers stand before the probes' names
    cure = "they describe probes, not patients. If that is wrong, give their number as the option `annotations`."
    report.skip("annotations", "column", [column + 1 for column in found], cure)
    loci = _loci(raw, labels, sorted({0, *found}))
    if loci and names_chromosomes(labels[0]):
        raw = _named_by_locus(raw, loci)
    return raw.take_columns(np.delete(np.arange(raw.width), found)), loci


def _detect(raw: RawTable, labels: list[str]) -> list[int]:
    """By name near either edge, and by content from each edge inwards until a column looks like a patient's."""
    edges = sorted({*range(1, min(raw.width, _EDGE)), *range(max(raw.width - _EDGE, 1), raw.width)})
    found = {column for column in edges if annotates_probes(labels[column])}
    if any(names_chromosomes(labels[column]) for column in (0, *found)):
        found |= {column for column in edges if names_positions(labels[column]) and labels.count(labels[column]) == 1}
    others = [column for column in edges if column not in found]
    if len(others) < 2 or raw.height < 2:
        return sorted(found)
    sample = _Sample(raw, others)
    for inwards in (others, others[::-1]):
        for column in inwards:
            if not sample.annotates(column):
                break
            found.add(column)
    # Annotations stand together, so a few unknown columns between two of them are no patients either.
    last = 0
    for column in range(1, min(raw.width - 2, _EDGE)):
        if column - last > (_LONGEST_GAP if last else 0) + 1:
            break
        if column in found or (last and sample.annotates(column)):
            found |= set(range(last + 1, column + 1))
            last = column
    return sorted(found)


class _Sample:
    """Some rows of some columns, most of which are taken to be patients'."""

    def __init__(self, raw: RawTable, columns: list[int]) -> None:
        rows = np.unique(np.linspace(1, raw.height - 1, _SAMPLE).astype(np.intp))
        self.columns = columns
        self.text = np.array(raw.text(rows, np.array(columns)), dtype=object)
        self.kinds = np.array([[kind_of(cell) for cell in row] for row in self.text])
        self.values = np.array([[as_number(cell.translate(_PLAIN)) for cell in row] for row in self.text])
        # Annotations mostly come first, so the later columns show what a patient is like.
        self.typical = slice(len(columns) // 2, None)
        kinds = self.kinds[:, self.typical]
        self.measured = (kinds == Kind.NUMBER).sum(axis=1) > (kinds > Kind.NUMBER).sum(axis=1)

    def annotates(self, column: int) -> bool:
        at = self.columns.index(column)
        cells = self.text[self.kinds[:, at] > Kind.MISSING, at].tolist()
        if len(cells) > 2 and _share(_GENOMIC, cells) > 0.8:
            return True
        kinds = self.kinds[self.measured, at]
        words = self.text[self.measured, at][kinds > Kind.NUMBER].tolist()
        # One word throughout, such as "failed", is a patient's.
        if len(set(words)) > 1 and len(words) > max(2, 4 * (kinds == Kind.NUMBER).sum()):
            return True
        values = self.values[:, at][~np.isnan(self.values[:, at])]
        if len(values) < _FEWEST_PROBES or (values < 0).any() or not values.any():
            return False
        patients = [each[~np.isnan(each)] for each in self.values[:, self.typical].T]
        if not len(every := np.concatenate(patients)):
            return True
        chromosomes = _share(_CHROMOSOME, cells) == 1 and len(set(cells)) > 1
        # Fractions that only rise are a patient's, by which the file was sorted.
        steps, whole = np.diff(values), not (values % 1).any()
        rises = (np.mean(steps > 0) > 0.5 and (whole or (steps < 0).any())) or (chromosomes and len(values) >= 20)
        if rises and _ascends(values) and np.mean([_ascends(each) for each in patients]) < 0.5:
            return True
        if not whole:
            return False
        # Whole numbers are chromosomes, positions or ids if the patients' are fractions, or are far smaller.
        fractions = np.mean(every % 1 != 0) > 0.8 and (np.median(values) > 100 or chromosomes)
        return bool(fractions or np.median(values) > 100 * max(np.abs(every).max(), 1))


def _ascends(values: Floats) -> bool:
    """Whether the values rise, but for a fresh start now and then, as positions do at each chromosome."""
    steps = np.diff(values)
    return bool((steps > 0).any() and ((steps >= 0).all() or 7 * (steps < 0).sum() < (steps > 0).sum() > 15))


def _share(pattern: re.Pattern[str], cells: list[str]) -> float:
    return sum(bool(pattern.fullmatch(cell[:100])) for cell in cells) / max(len(cells), 1)


def _loci(raw: RawTable, labels: list[str], columns: list[int]) -> Loci | None:
    cells = {column: raw.column(column) for column in columns}
    filled = {column: each[1:].filter(~each[1:].is_in(list(MISSING))) for column, each in cells.items()}

    def matching(pattern: str, among: list[int]) -> list[int]:
        return [at for at in among if filled[at].str.contains(pattern).sum() > 0.8 * len(filled[at])]

    named = [column for column in columns if names_chromosomes(labels[column])]
    chromosomes = named or matching(f"^(?:{_CHROMOSOME.pattern})$", columns[1:])
    numeric = [
        column
        for column in matching(r"^[0-9][0-9.,'\u2019\s]*(?:[eE]\+?[0-9]+)?$", columns)
        if column not in chromosomes
    ]
    bands = matching(_BAND, columns)
    if chromosomes or bands:
        source = (chromosomes or bands)[0]
        groups = cells[source] if chromosomes else cells[source].str.extract(_BAND, 1).fill_null("")
        same = (groups[1:] == groups[:-1]).to_numpy()
        for column in sorted(numeric, key=lambda column: not names_positions(labels[column])):
            values = read_numbers(raw.take_columns(np.array([column])), ReadOptions(), ReadReport()).values[:, 0]
            steps = np.diff(values)[same]
            # Under another name, only their order tells positions from ids.
            if names_positions(labels[column]) or (column and (steps > 0).sum() > 20 * (steps < 0).sum() + 2):
                return Loci(groups.to_list(), values, f"columns {source + 1} and {column + 1}")
    if found := matching(_LOCUS, columns):
        groups, digits = (cells[found[0]].str.extract(_LOCUS, part) for part in (1, 2))
        positions = digits.str.replace_all(",", "").cast(pl.Float64).to_numpy()
        return Loci(groups.fill_null("").to_list(), positions, f"column {found[0] + 1}")
    if bands:
        # Bands are numbered from the centromere outwards, and the arm p comes first.
        groups, arms, numbers = (cells[bands[0]].str.extract(_BAND, part).fill_null("") for part in (1, 2, 3))
        positions = np.where((arms == "p").to_numpy(), -1, 1) * numbers.cast(pl.Float64, strict=False).to_numpy()
        return Loci(groups.to_list(), positions, f"the cytobands in column {bands[0] + 1}, then the file's order")
    return None


def _named_by_locus(raw: RawTable, loci: Loci) -> RawTable:
    """Probes that have a chromosome in place of a name are called as in 1:3000."""
    names = [
        chromosome if np.isnan(position) else f"{chromosome}:{position:.15g}"
        for chromosome, position in zip(loci.chromosomes, loci.positions.tolist(), strict=True)
    ]
    cells = raw.cells.clone().scatter(np.arange(raw.height) * raw.width, ["sample", *names[1:]])
    return replace(raw, cells=cells)
