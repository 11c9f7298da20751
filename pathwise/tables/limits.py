"""How much the reader will read."""

from dataclasses import dataclass

from pathwise.errors import TooLargeError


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
        # One row is taken to be the header, since the limit is checked before the header is found.
        if (rows - 1) * columns > self.cells:
            raise TooLargeError(
                "too_many_cells",
                f"The table is past the limit of {self.cells:,} cells. Send fewer, or raise PATHWISE_MAX_CELLS.",
            )
