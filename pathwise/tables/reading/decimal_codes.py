"""Codes such as 250.1 and 250.10, which are one number and two diagnoses."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from pathwise.arrays import Floats, Mask
from pathwise.tables.formats.raw_table import RawTable
from pathwise.tables.table import as_number

_FIRST_ROWS, _MOST_DECIMALS = 20, 3


def has_twins(spellings: Iterable[str]) -> bool:
    """Whether one number is written with more and fewer decimals. 2.0 and 2.00 count only beside fractions."""
    decimals = {text.replace(",", ".") for text in spellings if "." in text or "," in text}
    numbers = [number for number in map(as_number, decimals) if number == number]
    return len(set(numbers)) < len(numbers) and min(numbers) >= 0 and any(number % 1 for number in numbers)


def may_have_twins(body: RawTable, values: Floats, whole: Mask) -> Mask:
    """The columns in which some decimals end in a zero, though their number varies. It is a quick first sieve."""
    first = values[:_FIRST_ROWS]
    suspects = ~((first < 0) | (np.round(first, _MOST_DECIMALS) - first != 0) & ~np.isnan(first)).any(axis=0)
    suspects[suspects] = ~whole[:, suspects].all(axis=0)
    if not suspects.any():
        return np.asarray(suspects)
    ends_in_zero = body.cells.str.ends_with("0").to_numpy().reshape(whole.shape) & suspects
    places = np.flatnonzero(ends_in_zero)
    padded = body.cells.gather(places).str.contains(r"[.,][0-9]+0$").to_numpy()
    suspects = np.zeros(body.width, dtype=bool)
    suspects[places[padded] % body.width] = True
    if suspects.any():
        cells = body.take_columns(np.flatnonzero(suspects)).cells
        decimals = (cells.str.len_bytes() - cells.str.find("[.,]")).cast(pl.Float32).to_numpy().reshape(body.height, -1)
        suspects[suspects] = np.fmin.reduce(decimals) < np.fmax.reduce(decimals)
    return suspects
