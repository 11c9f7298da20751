"""DICOM measurement reports (SR, TID 1500). pydicom is optional, and is imported when the first report is read."""

from importlib.util import find_spec

from pathwise.errors import InvalidInputError
from pathwise.tables.formats.dicom.content import Report
from pathwise.tables.limits import DicomLimits


def is_dicom(data: bytes) -> bool:
    """Text could have these letters there too, but has no NUL."""
    return data[128:132] == b"DICM" and b"\0" in data[:512]


def read_report(data: bytes, limits: DicomLimits | None = None) -> Report:
    if not is_dicom(data):
        raise InvalidInputError(
            "unsupported_format", "The file is not a DICOM file. Send one structured report, as it is stored on disk."
        )
    if find_spec("pydicom") is None:
        raise InvalidInputError(
            "dicom_not_installed",
            "Reading a DICOM file needs pydicom. Where the service runs, install it: pip install pydicom.",
        )
    from pathwise.tables.formats.dicom.tree import parse_report

    return parse_report(data, limits or DicomLimits())
