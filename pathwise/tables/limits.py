"""How much the reader will read."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from pathwise.errors import TooLargeError
from pathwise.isolation import claim

if TYPE_CHECKING:  # a parser's child has no use for it, and starts sooner without
    from pathwise.settings import Settings

# A column's name and description are Python objects, which cost as much as many cells do.
_BYTES_PER_CELL, _BYTES_PER_COLUMN = 8, 1000


def claim_table(rows: int, columns: int) -> None:
    claim((_BYTES_PER_CELL * rows + _BYTES_PER_COLUMN) * columns)


@dataclass(frozen=True)
class DicomLimits:
    """Of one report. pydicom parses in Python, so these are far below the limits on a table."""

    bytes: int = 16 * 2**20
    elements: int = 500_000
    depth: int = 32
    value_bytes: int = 1024


@dataclass(frozen=True)
class ReadLimits:
    bytes: int = 2**30  # of the file, and again once it is decompressed
    cells: int = 100_000_000
    columns: int = 1_000_000
    seconds: float = 3600  # for the parser of a binary format
    dicom: DicomLimits = DicomLimits()

    @classmethod
    def of(cls, settings: "Settings") -> Self:
        dicom = DicomLimits(
            bytes=int(settings.max_dicom_bytes),
            elements=settings.max_dicom_elements,
            depth=settings.max_dicom_depth,
            value_bytes=int(settings.max_dicom_value_bytes),
        )
        size, seconds = int(settings.max_upload_bytes), settings.max_request_seconds
        return cls(size, settings.max_cells, settings.max_columns, seconds, dicom)

    def check_bytes(self, size: int) -> None:
        if size > self.bytes:
            raise TooLargeError(
                "upload_too_large",
                f"The file, uncompressed, is past the limit on upload size of {self.bytes:,} bytes. "
                "Send less, or raise PATHWISE_MAX_UPLOAD_BYTES.",
            )
        claim(size)

    def check_shape(self, rows: int, columns: int) -> None:
        if columns > self.columns:
            raise TooLargeError(
                "too_many_columns",
                f"The table is past the limit of {self.columns:,} columns. Send fewer, or raise PATHWISE_MAX_COLUMNS.",
            )
        # One row is taken to be the header, since the limit is checked before the header is found.
        if (rows - 1) * columns > self.cells:
            raise TooLargeError(
                "too_many_cells",
                f"The table is past the limit of {self.cells:,} cells. Send fewer, or raise PATHWISE_MAX_CELLS.",
            )
        claim_table(rows, columns)
