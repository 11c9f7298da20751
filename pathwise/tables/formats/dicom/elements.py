"""A DICOM file's data elements, read by pydicom within limits.

`pydicom.dcmread` would inflate a file to any size, and would read one that is cut short as if it were whole.
"""

import io
import zlib
from dataclasses import dataclass
from typing import Any

from pydicom import Dataset, uid
from pydicom.dataelem import RawDataElement
from pydicom.filereader import read_dataset, read_sequence

from pathwise.errors import InvalidInputError, PathwiseError
from pathwise.tables.formats.archives import damaged
from pathwise.tables.formats.dicom.limits import check_size, too_large
from pathwise.tables.limits import DicomLimits

_PREAMBLE_BYTES = 132
_HEADER_BYTES = 8  # of an element, and of an item
_REPORT_CLASSES = "1.2.840.10008.5.1.4.1.1.88."


@dataclass
class Tally:
    """What the reading of one file has met. pydicom swallows some exceptions, so faults are also noted here."""

    limits: DicomLimits
    elements: int = 0
    fault: PathwiseError | None = None


class _Stream(io.BytesIO):
    def __init__(self, data: bytes, tally: Tally) -> None:
        super().__init__(data)
        self._tally = tally

    def read(self, size: int | None = -1, /) -> bytes:
        data, tally = super().read(size), self._tally
        tally.elements += size == _HEADER_BYTES
        if tally.elements > (most := tally.limits.elements):
            tally.fault = too_large(f"has more than {most:,} data elements", "PATHWISE_MAX_DICOM_ELEMENTS")
        elif size is not None and len(data) < size and (data or size > _HEADER_BYTES):
            tally.fault = damaged("DICOM")
        if tally.fault:
            raise tally.fault
        return data


@dataclass(frozen=True)
class Elements:
    """A data set, or an item of a sequence. Only what is asked for is decoded."""

    dataset: Dataset
    tally: Tally

    def value(self, keyword: str) -> Any:
        raw = self.dataset.get_item(keyword)
        if isinstance(raw, RawDataElement) and raw.length > (most := self.tally.limits.value_bytes):
            raise too_large(f"has a {keyword} of more than {most:,} bytes", "PATHWISE_MAX_DICOM_VALUE_BYTES")
        return self.dataset.get(keyword)

    def text(self, keyword: str) -> str | None:
        value = self.value(keyword)
        return None if value is None else " ".join(str(value).replace("\0", " ").split()) or None

    def items(self, keyword: str) -> list["Elements"]:
        raw = self.dataset.get_item(keyword)
        if isinstance(raw, RawDataElement):
            encoding = self.dataset.original_character_set
            stream = _Stream(raw.value or b"", self.tally)
            found = read_sequence(stream, raw.is_implicit_VR, raw.is_little_endian, raw.length, encoding)
        else:
            found = () if raw is None else raw.value
        return [Elements(each, self.tally) for each in found]

    def item(self, keyword: str) -> "Elements | None":
        """Of a sequence that may hold only one."""
        found = self.items(keyword)
        if len(found) > 1:
            raise InvalidInputError("invalid_report", f"The DICOM report has a {keyword} of several items. Send one.")
        return found[0] if found else None


def open_report(data: bytes, tally: Tally) -> tuple[Elements, int]:
    """The file's data set, and its size in bytes."""
    stream = _Stream(data, tally)
    stream.seek(_PREAMBLE_BYTES)
    meta = Elements(read_dataset(stream, False, True, stop_when=lambda tag, *_: tag.group != 2), tally)
    if not (meta.text("MediaStorageSOPClassUID") or "").startswith(_REPORT_CLASSES):
        raise InvalidInputError(
            "not_a_report", "The file is a DICOM file, but no structured report. Send the SR with its measurements."
        )
    check_size(len(data), tally.limits)
    syntax, body = meta.text("TransferSyntaxUID"), data[stream.tell() :]
    if syntax == uid.DeflatedExplicitVRLittleEndian:
        body = _inflated(body, tally.limits)
    implicit, little_endian = syntax == uid.ImplicitVRLittleEndian, syntax != uid.ExplicitVRBigEndian
    return Elements(read_dataset(_Stream(body, tally), implicit, little_endian), tally), len(body)


def _inflated(body: bytes, limits: DicomLimits) -> bytes:
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    data = inflater.decompress(body, limits.bytes + 1)
    check_size(len(data), limits)
    if not inflater.eof:
        raise damaged("DICOM")
    return data
