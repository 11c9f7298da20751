"""The type of one column that is not plainly numeric."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, islice, repeat
from unicodedata import normalize

import numpy as np

from pathwise.arrays import Floats, Mask
from pathwise.tables.formats.report import ReadReport
from pathwise.tables.names import label, level_key, level_order, name_key
from pathwise.tables.reading.decimal_codes import has_twins
from pathwise.tables.reading.roles import Role
from pathwise.tables.spellings import COMPACT_DATE, DATE, MEASUREMENT, MISSING_AMONG_NUMBERS, SMALLEST_DAY_NUMBER
from pathwise.tables.table import Column, ColumnType, as_number, not_numbers

# A grade or a stage has at most _FEW distinct values, and a measurement has more than _MANY.
_FEW, _MANY = 6, 10
_DISTINCT_SAMPLE = 1000
RECENT_DAY_NUMBERS = range(32874, 51136)  # 1990 to 2039 in Excel
_PHONE = re.compile(r"[+(]{0,2}(?:[0-9][-() /]{0,2}){7,15}(?:\.0)?|[0-9]{3}\.[0-9]{3}\.[0-9]{4}")
_DECIMAL = re.compile(r"[0-9]+[.,][0-9]{1,2}|[0-9]+\.[0-9]+")
_POINT_ZERO = re.compile(r"(-?[0-9]+)\.0+")


@dataclass(frozen=True)
class ColumnCells:
    name: str
    role: Role | None
    text: list[str]
    values: Floats  # NaN unless the cell is a number
    is_text: Mask
    padded: bool  # some cell is like 007
    first: bool
    unnamed: bool
    declared_levels: bool  # by the format or by the caller
    as_written: bool  # the caller asked for the codes as they are written

    @cached_property
    def present(self) -> Mask:
        return self.is_text | ~np.isnan(self.values)

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter(compress(self.text, self.present.tolist()))

    @cached_property
    def words(self) -> Counter[str]:
        return Counter(compress(self.text, self.is_text.tolist()))

    @cached_property
    def numbers(self) -> Floats:
        return self.values[~np.isnan(self.values)]

    @cached_property
    def whole(self) -> bool:
        return bool((self.numbers == np.floor(self.numbers)).all())

    @cached_property
    def twins(self) -> bool:
        return has_twins(self.counts)

    @property
    def all_differ(self) -> bool:
        return len(self.counts) == len(self.text) > 2 or len(self.counts) == self.present.sum() > _MANY


def type_column(cells: ColumnCells, report: ReadReport) -> tuple[Column, Floats]:
    if cells.role is Role.DIAGNOSTICS:
        report.warn("diagnostics_columns", "PyRadiomics' diagnostics are not features.", [cells.name])
        return _encoded(cells, "identifier", {})
    if cells.as_written:
        return _categorical(cells, report)
    if _is_named_id(cells) or _is_phone(cells) or _is_row_label(cells):
        _suspect_gaps_in_ids(cells, report)
        return _identifier(cells, report)
    if cells.declared_levels:
        return _categorical(cells, report)
    if _is_date(cells):
        return _encoded(cells, "date", {})
    if _is_code(cells):
        if cells.all_differ:
            return _identifier(cells, report)
        report.warn("codes_as_levels", "Numbers with leading zeros or very many digits are codes.", [cells.name])
        return _categorical(cells, report)
    if cells.twins and (not cells.words or _only_gaps(cells)):
        message = (
            "Some numbers differ only in zeros at their end, as the codes 250.1 and 250.10 do. They are equal as "
            "numbers, and separate levels if a job lists the column in `columns.categorical`."
        )
        report.warn("possible_codes", message, [cells.name])
        return _encoded(replace(cells, is_text=np.zeros_like(cells.is_text)), "numeric", _number_spellings(cells))
    if not cells.words:
        _suspect_labels(cells, report)
        return Column(cells.name, "numeric"), cells.values
    if _only_gaps(cells):
        message = "Cells such as None, a dash or a spreadsheet's error were read as missing in columns of numbers."
        report.warn("text_as_missing", message, [cells.name])
        return Column(cells.name, "numeric"), cells.values
    if _is_measurement(cells) and not _is_graded(cells):
        report.warn("non_numeric_values", not_numbers(cells.name, np.flatnonzero(cells.is_text)), [cells.name])
        return _encoded(cells, "numeric", _number_spellings(cells))
    if cells.all_differ and len(set(map(name_key, cells.counts))) == len(cells.counts):
        return _identifier(cells, report)
    if len(cells.numbers):
        report.warn("numbers_as_levels", "A few numbers mixed with text were read as levels.", [cells.name])
    return _categorical(cells, report)


def _is_named_id(cells: ColumnCells) -> bool:
    if cells.role is Role.ID:
        return cells.whole or cells.name.lower() == "id" or len(cells.words) > len(cells.numbers)
    if cells.role is not Role.MAYBE_ID or not cells.whole:
        return False
    # Such a name may also be a score's, so it is an id only in the first column and with no value repeated.
    if cells.name.lower() in ("index", "no", "nr", "#"):
        return cells.first and len(cells.counts) == len(cells.text)
    return len(cells.counts) > max(min(_MANY, len(cells.text) / 4), 2)


def _is_phone(cells: ColumnCells) -> bool:
    sample = list(islice(cells.counts, _DISTINCT_SAMPLE)) if cells.role is Role.PHONE else []
    return 2 * sum(bool(_PHONE.fullmatch(text) and not DATE.fullmatch(text[:60])) for text in sample) > len(sample)


def _is_row_label(cells: ColumnCells) -> bool:
    """Row numbers or row names under no name, or under the X that R makes of none."""
    if not cells.first or not cells.whole or len(cells.counts) < len(cells.text):
        return False
    counts_rows = not cells.words and cells.values[0] in (0, 1) and bool((np.diff(cells.values) == 1).all())
    return (cells.unnamed and not _is_date(cells)) or (
        counts_rows and cells.name in ("X", "column_1") and cells.all_differ
    )


def _is_date(cells: ColumnCells) -> bool:
    if not cells.words and cells.role is Role.DATE and len(cells.numbers):
        return bool(cells.numbers.min() >= SMALLEST_DAY_NUMBER) or cells.padded
    if not cells.words:
        return len(cells.numbers) > 2 and cells.numbers.min() > 1e7 and all(map(COMPACT_DATE.fullmatch, cells.counts))
    sample = list(islice(cells.counts, _DISTINCT_SAMPLE))
    dates = sum(len(text) < 60 and bool(DATE.fullmatch(text) or COMPACT_DATE.fullmatch(text)) for text in sample)
    return 2 * dates > len(sample) or (dates > 0 and cells.role is Role.DATE)


def _is_code(cells: ColumnCells) -> bool:
    """Whether these are codes, which as numbers would lose zeros or digits. One stray 07 is not enough."""
    if not len(cells.numbers) or not (cells.padded or cells.numbers.min() >= 1e15):
        return False
    digits = [text for text in cells.counts if text.isdigit()]
    one_width = len(digits) == len(cells.counts) - len(cells.words) and len(set(map(len, digits))) == 1
    padded = [text for text in digits if text[0] == "0" and len(text) > 1]
    return one_width or 5 * len(padded) >= len(cells.counts) or any(len(text) > 2 for text in padded)


def _only_gaps(cells: ColumnCells) -> bool:
    words = {word.lower() for word in cells.words}
    return len(cells.numbers) > 0 and words <= MISSING_AMONG_NUMBERS and not _counts_from_none(cells)


def _counts_from_none(cells: ColumnCells) -> bool:
    """Whether "None" stands among small counts such as 1, 2 and 3, where it may mean zero and not missing."""
    small = cells.whole and len(cells.numbers) > 0 and cells.numbers.min() > 0 and cells.numbers.max() <= _FEW
    return bool(small) and {word.lower() for word in cells.words} == {"none"}


def _is_graded(cells: ColumnCells) -> bool:
    """Whether these are grades, such as 0, 1, 2 and 3+. Text that is rare is more likely a typing error."""
    few = cells.whole and 0 < len(np.unique(cells.numbers)) <= min(_FEW, len(cells.numbers) / 2)
    return (few and cells.words.total() >= max(len(cells.text) / 10, 2)) or _counts_from_none(cells)


def _is_measurement(cells: ColumnCells) -> bool:
    if len(cells.numbers) >= cells.words.total():
        return True
    distinct = len(cells.counts) - len(cells.words)
    if 2 * distinct >= len(cells.counts) and (distinct > _MANY or not cells.whole):
        return True
    sample = list(islice(cells.words, _DISTINCT_SAMPLE))
    if len(sample) + distinct <= 2:
        return False
    measured = [found for text in sample if len(text) < 60 and (found := MEASUREMENT.fullmatch(text))]
    units = {(found["unit"] or "").strip().lower() for found in measured}
    varied = len(measured) + distinct > _MANY or (cells.all_differ and len(units) == 1)
    return 2 * len(measured) > len(sample) and len(units) <= 3 and varied


def _suspect_labels(cells: ColumnCells, report: ReadReport) -> None:
    """Warn of numbers that look like ids or dates. They stay numbers, since their size alone proves nothing."""
    if not cells.whole or len(cells.numbers) < _FEW:
        return
    low, high = int(cells.numbers.min()), int(cells.numbers.max())
    distinct = cells.first and len(cells.counts) > max(0.9 * len(cells.text), _MANY)
    if distinct and (low >= 1000 or (np.diff(cells.values) == 1).all()):
        message = "The first column may be an id. If it is, name it in `columns.id`, or it will be used as a feature."
        report.warn("possible_identifier", message, [cells.name])
    elif low >= 1e8 and len(str(low)) == len(str(high)) and cells.all_differ:
        message = "These long numbers may be ids or phone numbers. If they are, list them in `columns.exclude`."
        report.warn("possible_identifier", message, [cells.name])
    elif low in RECENT_DAY_NUMBERS and high in RECENT_DAY_NUMBERS:
        message = "These numbers may be a spreadsheet's dates. If they are, list them in `columns.exclude`."
        report.warn("possible_dates", message, [cells.name])


def _suspect_gaps_in_ids(cells: ColumnCells, report: ReadReport) -> None:
    """Warn of ids that stand only in each patient's first row, as when merged cells are saved as text."""
    if cells.first and cells.present[0] and 1 < len(cells.counts) == cells.present.sum() <= 0.7 * len(cells.text):
        message = (
            "Many rows have no id. If an id holds for the rows below it, derive a dataset with the step `fill_down`, "
            "or each row will count as a patient."
        )
        report.warn("gaps_in_identifier", message, [cells.name])


def _number_spellings(cells: ColumnCells) -> dict[str, str]:
    """One spelling for each number, unless zeros at the end may tell codes apart."""
    numbers = {text: value for text, value in zip(cells.text, cells.values.tolist(), strict=True) if value == value}
    return {
        text: text.replace(",", ".") if cells.twins and as_number(text.replace(",", ".")) == value else label(value)
        for text, value in numbers.items()
    }


def _identifier(cells: ColumnCells, report: ReadReport) -> tuple[Column, Floats]:
    """Ids keep their spelling, but for the .0 that a spreadsheet or pandas adds."""
    if not cells.words:
        whole = {text: found[1] for text in cells.counts if "." in text and (found := _POINT_ZERO.fullmatch(text))}
        return _encoded(cells, "identifier", whole)
    # Repeated ids group a patient's rows, so p7 and P7 are merged. Unique ids may differ by case alone, and are kept.
    if not cells.all_differ:
        return _categorical(cells, report, "identifier")
    return _encoded(cells, "identifier", {})


def _categorical(cells: ColumnCells, report: ReadReport, kind: ColumnType = "categorical") -> tuple[Column, Floats]:
    """Of the spellings of a level, the most frequent stands for all."""
    apart = cells.as_written or cells.twins
    codes = {text: text.replace(",", ".") for text in cells.counts if apart and _DECIMAL.fullmatch(text)}
    chosen = {code: code for code in codes.values()}
    by_frequency = sorted(cells.counts.keys() - codes, key=lambda text: (-cells.counts[text], len(text), text))
    spelling = codes | {text: chosen.setdefault(level_key(text), normalize("NFC", text)) for text in by_frequency}
    if len(chosen) < len(spelling):
        message = "Levels that differ only in case or spaces were read as one, under the most frequent spelling."
        report.warn("levels_merged", message, [cells.name])
    if len({normalize("NFKC", key).strip(".,;:!'\"") for key in chosen}) < len(chosen):
        message = "Some levels differ only in punctuation, and were kept apart. If they are one, correct the file."
        report.warn("similar_levels", message, [cells.name])
    return _encoded(cells, kind, spelling)


def _encoded(cells: ColumnCells, kind: ColumnType, respelled: dict[str, str]) -> tuple[Column, Floats]:
    levels = level_order(map(respelled.get, cells.counts, cells.counts))
    code = dict(zip(levels, range(len(levels)), strict=True))
    code |= {text: code[level] for text, level in respelled.items()}
    codes = np.fromiter(map(code.get, cells.text, repeat(-1)), np.float64, len(cells.text))
    return Column(cells.name, kind, levels), np.where(cells.present, codes, np.nan)
