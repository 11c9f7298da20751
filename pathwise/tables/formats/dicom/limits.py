"""The refusals of a report that is past a limit."""

from pathwise.errors import TooLargeError
from pathwise.isolation import claim
from pathwise.tables.limits import DicomLimits

# pydicom parses in Python, so a byte of a report is as much work as many bytes of a table.
_WEIGHT = 32


def check_size(size: int, limits: DicomLimits) -> None:
    if size > limits.bytes:
        raise too_large(f"is, uncompressed, larger than {limits.bytes:,} bytes", "PATHWISE_MAX_DICOM_BYTES")
    claim_reports(size)


def claim_reports(size: int) -> None:
    claim(_WEIGHT * size)


def too_large(fault: str, setting: str) -> TooLargeError:
    detail = f"The DICOM report {fault}, which is the limit. Send a smaller one, or raise {setting}."
    return TooLargeError("report_too_large", detail)
