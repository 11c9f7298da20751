"""Codes such as 250.1 and 250.10, which are one number and two diagnoses."""

from collections.abc import Iterable

import numpy as np

from pathwise.arrays import Floats, Mask
from pathwise.tables.formats.raw_table import RawTable
from pathwise.tables.table import as_number

_FIRST_ROWS, _MOST_DECIMALS = 20, 3
_POWERS = 10.0 ** np.arange(1, 8)


def has_twins(spellings: Iterable[str]) -> bool:
    """Whether one number is written with more and fewer decimals. 2.0 and 2.00 count only beside fractions."""
    decimals = {text.replace(",", ".") for text in spellings if "." in text or "," in text}
    numbers = [number for number in map(as_number, decimals) if number == number]
    return len(set(numbers)) < len(numbers) and min(numbers) >= 0 and any(number % 1 for number in numbers)


def may_have_twins(body: RawTable, values: Floats, whole: Mask) -> Mask:
    """The columns in which some decimals end in a zero, though their number varies. It is a quick first sieve."""
    suspects = np.arange(body.width)
    for row in values[:_FIRST_ROWS]:
        first = row[suspects]
        suspects = suspects[np.isnan(first) | ((first >= 0) & (np.round(first, _MOST_DECIMALS) == first))]
    found = np.zeros(body.width, dtype=bool)
    fractions = ~whole[:, suspects] & ~np.isnan(values[:, suspects])
    if not len(suspects := suspects[fractions.any(axis=0)]):
        return found
    lengths = body.cells.str.len_bytes().to_numpy().reshape(whole.shape)
    ends_in_zero = body.cells.str.ends_with("0").to_numpy().reshape(whole.shape)
    for column in suspects.tolist():
        numbers = values[:, column]
        # What is left of a cell without its whole part and its mark. Zeros in front count too, which does no harm.
        decimals = lengths[:, column] - np.searchsorted(_POWERS, numbers, side="right") - 2
        counts = decimals[(decimals > 0) & ~np.isnan(numbers)]
        if len(counts) and counts.min() < counts.max():
            found[column] = (ends_in_zero[:, column] & (decimals > 1)).any()
    return found
