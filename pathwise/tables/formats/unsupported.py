"""Files that the reader does not take, each named for what it is."""

import re

from pathwise.errors import InvalidInputError

_SAVE = "Save the table as CSV, xlsx or Parquet."
_UNPACK = "Unpack it, and send the table."
_OLE = rb"\xd0\xcf\x11\xe0"
_KINDS = (
    (rb"%PDF-", "a PDF document", _SAVE),
    (rb"\{\\rtf", "an RTF document", _SAVE),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*", "an image", _SAVE),
    (rb"NRRD000|.{344}n[+i]1\x00", "a NIfTI or NRRD image", "Extract its features, and send their table."),
    (rb"RD[XAB][23]\n|X\n\x00\x00\x00", "an R data file", "In R, save the table with write.csv."),
    (rb"MATLAB [0-9.]+ MAT-file", "a MATLAB file", "In MATLAB, save the table with writetable."),
    (rb"\x89HDF\r\n", "an HDF5 file", _SAVE),
    (rb"\x93NUMPY", "a NumPy array", _SAVE),
    (rb"\x80[\x04\x05]\x95|\x80[\x02\x03][c\]}]", "a Python pickle", _SAVE),
    (rb"ARROW1\x00|FEA1\x00", "an Arrow file", _SAVE),
    (rb"SQLite format 3\x00", "an SQLite database", _SAVE),
    (rb"\x00\x01\x00\x00Standard (?:Jet|ACE)", "an Access database", _SAVE),
    (rb"\*\*COMPRESSED\*\*", "a SAS CPORT file", "In SAS, save it as sas7bdat or with the XPORT engine."),
    (rb"\x00{12}\xc2\xea\x81\x63", "a SAS catalog of formats", "Send the sas7bdat file."),
    (rb".{8}ENCRYPTEDSAV", "an SPSS file that is locked by a password", "Save it without one."),
    (rb"\^(?:DATABASE|SERIES|PLATFORM|SAMPLE) = ", "a GEO SOFT file", "Send the series matrix."),
    (rb"##fileformat=VCF", "a VCF file of variants", "Make a table with a row for each patient."),
    (rb".{257}ustar", "a tar archive", _UNPACK),
    (rb"BZh[1-9]1AY", "compressed with bzip2", _UNPACK),
    (rb"\xfd7zXZ", "compressed with xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x1f\x8b", "compressed twice", _UNPACK),
)
_MARKUP = (b"<!doctype", b"<html", b"<?xml", b"<table")
# A member that tells what a zip archive really is.
_ZIPPED = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "xl/workbook.bin": "a binary workbook (xlsb)",
    "content.xml": "an OpenDocument file",
    "Index/Document.iwa": "an Apple Numbers or Pages file",
}


def refuse_other_bytes(data: bytes) -> None:
    for signature, kind, cure in _KINDS:
        # A signature far into the file could be a cell's text, unless the file is binary.
        if re.match(signature, data, re.DOTALL) and (not signature.startswith(b".") or b"\0" in data[:512]):
            raise unsupported(kind, cure)
    if re.match(_OLE, data) and _in_utf16("WordDocument") in data and _in_utf16("Workbook") not in data:
        raise unsupported("a Word document")


def refuse_markup(text: bytes) -> None:
    if text[:200].lstrip().lower().startswith(_MARKUP):
        raise unsupported("a web page or XML")


def refuse_other_zips(members: list[str]) -> None:
    for member, kind in _ZIPPED.items():
        if member in members:
            raise unsupported(kind)


def unsupported(kind: str, cure: str = _SAVE) -> InvalidInputError:
    return InvalidInputError("unsupported_format", f"The file is {kind}. {cure}")


def _in_utf16(name: str) -> bytes:
    return name.encode("utf-16-le")
