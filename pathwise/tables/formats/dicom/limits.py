"""How much of one report is read. pydicom parses in Python, so these are far below the limits on a table."""

from pathwise.errors import TooLargeError

MOST_BYTES = 16 * 2**20
MOST_ELEMENTS = 500_000
MOST_LEVELS = 32
LONGEST_VALUE = 1024


def check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise too_large(f"is, uncompressed, larger than {MOST_BYTES // 2**20} MiB")


def too_large(fault: str) -> TooLargeError:
    return TooLargeError("report_too_large", f"The DICOM report {fault}, which is the limit. Send a smaller one.")
