"""What a caller may tell the reader."""

import re
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

_SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "pipe": "|"}
_LINES = re.compile(r"([1-9][0-9]{0,9})(?: ?- ?([1-9][0-9]{0,9}))?")


def line_ranges(texts: list[str]) -> list[range]:
    """The lines that texts such as "2" and "5-7, 9" name."""
    found = [_LINES.fullmatch(part.strip()) for text in texts for part in text.split(",")]
    ranges = [range(int(each[1]), int(each[2] or each[1]) + 1) for each in found if each]
    if len(ranges) < len(found) or not all(ranges):
        raise ValueError("give lines from 1, as in 2 or 5-7")
    return ranges


class ReadOptions(BaseModel):
    """Overrides for what the reader detects."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    header: bool | None = Field(None, description="Whether the table starts with a row of column names.")
    separator: str | None = Field(None, description="One character, or comma, semicolon, tab, space or pipe.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark. The other one groups thousands.")
    encoding: str | None = Field(None, max_length=40, description="A text encoding, such as utf-8 or cp1250.")
    sheet: str | None = Field(None, description="A workbook's sheet: its name, or its number from 1.")
    missing: list[str] = Field([], max_length=100, description="More spellings of a missing value, such as -999.")
    missing_in: list[str] = Field([], max_length=1000, description="A missing code for one column, as COLUMN:VALUE.")
    not_missing: list[str] = Field([], max_length=100, description="Spellings, such as NA, that are real levels here.")
    skip_rows: int | None = Field(None, ge=0, le=100_000, description="How many lines stand above the table.")
    transpose: bool = Field(False, description="The file has one row per feature and one column per patient.")
    drop_rows: list[str] = Field([], max_length=1000, description="Lines to leave out, such as 2 or 5-7.")
    keep_rows: list[str] = Field([], max_length=1000, description="Lines that are patients, whatever they look like.")
    column_names: list[str] = Field([], description="A name for each column: repeated, or once with commas between.")
    annotations: int | None = Field(
        None, ge=0, description="With `transpose`: how many columns after the first describe the probes."
    )
    categorical: list[str] = Field([], max_length=1000, description="Columns of codes, to read as they are written.")
    value_labels: bool | None = Field(None, description="SPSS and Stata: false keeps the codes in place of labels.")

    @field_validator("drop_rows", "keep_rows", mode="before")
    @classmethod
    def _name_lines(cls, lines: object) -> list[str]:
        texts = [str(each) for each in (lines if isinstance(lines, list | tuple) else [lines])]
        line_ranges(texts)
        return texts

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        if separator is None:
            return None
        separator = _SEPARATOR_NAMES.get(separator.lower(), separator)
        if len(separator) != 1 or not separator.isascii() or separator.isalnum() or separator in '"\r\n\0':
            raise ValueError("give one punctuation mark, or comma, semicolon, tab, space or pipe")
        return separator

    @field_validator("missing_in")
    @classmethod
    def _column_and_value(cls, pairs: list[str]) -> list[str]:
        if not all(":" in pair.strip()[1:-1] for pair in pairs):
            raise ValueError("give a column and a value with a colon between, as in smoker:99")
        return pairs

    @field_validator("decimal", mode="before")
    @classmethod
    def _by_name(cls, decimal: object) -> object:
        return {"point": ".", "dot": ".", "comma": ","}.get(decimal, decimal) if isinstance(decimal, str) else decimal
