"""What a caller may tell the reader, and how much it will read."""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from pathwise.errors import TooLargeError

_SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "pipe": "|"}


class ReadOptions(BaseModel):
    """Overrides for what the reader detects."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    header: bool | None = Field(None, description="Whether the table starts with a row of column names.")
    separator: str | None = Field(None, description="One character, or comma, semicolon, tab, space or pipe.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark. The other one groups thousands.")
    encoding: str | None = Field(None, max_length=40, description="A text encoding, such as utf-8 or cp1250.")
    sheet: str | None = Field(None, description="A workbook's sheet: its name, or its number from 1.")
    missing: list[str] = Field([], max_length=100, description="More spellings of a missing value, such as -999.")
    not_missing: list[str] = Field([], max_length=100, description="Spellings, such as NA, that are real levels here.")
    skip_rows: int | None = Field(None, ge=0, le=10**9, description="How many lines stand above the table.")
    transpose: bool = Field(False, description="The file has one row per feature and one column per patient.")

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        if separator is None:
            return None
        separator = _SEPARATOR_NAMES.get(separator.lower(), separator)
        if len(separator) != 1 or not separator.isascii() or separator.isalnum() or separator in '"\r\n\0':
            raise ValueError("give one punctuation mark, or comma, semicolon, tab, space or pipe")
        return separator

    @field_validator("decimal", mode="before")
    @classmethod
    def _by_name(cls, decimal: object) -> object:
        return {"point": ".", "dot": ".", "comma": ","}.get(decimal, decimal) if isinstance(decimal, str) else decimal


@dataclass(frozen=True)
class ReadLimits:
    bytes: int = 2**30  # of the file, and again once it is decompressed
    cells: int = 100_000_000
    columns: int = 1_000_000

    def check_bytes(self, size: int) -> None:
        if size > self.bytes:
            raise TooLargeError(
                "upload_too_large",
                f"The file, uncompressed, is past the limit on upload size of {self.bytes:,} bytes. "
                "Send less, or raise PATHWISE_MAX_UPLOAD_BYTES.",
            )

    def check_shape(self, rows: int, columns: int) -> None:
        if columns > self.columns:
            raise TooLargeError(
                "too_many_columns",
                f"The table is past the limit of {self.columns:,} columns. Send fewer, or raise PATHWISE_MAX_COLUMNS.",
            )
        # The row of names is not counted, and may not be told from the others yet.
        if (rows - 1) * columns > self.cells:
            raise TooLargeError(
                "too_many_cells",
                f"The table is past the limit of {self.cells:,} cells. Send fewer, or raise PATHWISE_MAX_CELLS.",
            )
