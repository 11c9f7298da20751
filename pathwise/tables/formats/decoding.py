"""Bytes to text."""

import codecs
import re

from pathwise.errors import InvalidInputError
from pathwise.tables.formats.east_asian import east_asian_page
from pathwise.tables.formats.report import ReadReport

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_NOT_CHARSETS = ("idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape", "utf-7", "charmap")
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp936", "cp949", "cp950"]
_LATIN_PAGES = ("cp1252", "cp1250", "mac-roman", "cp850")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1e]")
_SAMPLE = 1 << 16


def decode(data: bytes, encoding: str | None, report: ReadReport) -> bytes:
    """The file as valid UTF-8, with \\n for every line end."""
    given = None if encoding is None else charset(encoding)
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    # A byte-order mark overrides the option `encoding`, and is stripped from the first name.
    encoding = marked or given or _unmarked_utf16(data) or "utf-8"
    if encoding != "utf-8" or not data.isascii():
        try:
            text = data.decode(encoding)
        except UnicodeError as error:
            guessing = not (marked or given) and encoding == "utf-8"
            # Korean and Chinese are often valid UTF-8 by chance, for much of their length.
            page = east_asian_page(data) if guessing else None
            if not page and (not guessing or _mostly_utf8(data)):
                raise _undecodable(data, encoding, getattr(error, "start", 0)) from None
            _refuse_binary(data[:_SAMPLE].decode("latin-1"))
            encoding = page or _code_page(data)
            text = data.decode(encoding, errors="replace")
            report.warn(
                "encoding_guessed",
                f"The file is not UTF-8 and was read as {encoding}. "
                "If accented names or levels look wrong, give the option `encoding`.",
            )
        data = text.lstrip("\ufeff").encode()
    report.detected["encoding"] = encoding
    _refuse_binary(data[:_SAMPLE].decode(errors="ignore"))
    if b"\0" in data:
        raise InvalidInputError("damaged_file", "The file has NUL bytes in its text, so it is damaged. Save it again.")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")


def charset(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
        if name not in _NOT_CHARSETS:
            "a".encode(name)
            return name
    except (LookupError, ValueError):
        pass
    raise InvalidInputError("invalid_option", "The option `encoding` names no text encoding. Try utf-8 or cp1252.")


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators have a zero byte each in UTF-16, always on the same side."""
    even, odd = data[:_SAMPLE:2], data[1:_SAMPLE:2]
    for zeros, others, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 3 and others.count(0) <= len(others) / 20:
            return name
    return None


def _mostly_utf8(data: bytes) -> bool:
    text = data.decode(errors="replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) - broken >= broken


def _code_page(data: bytes) -> str:
    start = max(data.find(data.translate(None, bytes(range(128)))[:1]) - 40, 0)
    words = [word for word in re.split(rb'[,;\t\r\n"]', data[start : start + _SAMPLE]) if not word.isascii()]
    sample = b" ".join(dict.fromkeys(words))
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    if in_runs > len(re.findall(rb"[\x80-\xff]", sample)) / 2 and in_runs > 4:
        from charset_normalizer import from_bytes

        if best := from_bytes(sample, cp_isolation=_OTHER_SCRIPTS, threshold=0.5).best():
            return best.encoding
    # A few accented letters are too few for detection, so take the code page with the fewest odd characters in words.
    return min(_LATIN_PAGES, key=lambda page: _oddities(sample.decode(page, errors="replace")))


def _oddities(text: str) -> int:
    count = text.count("\ufffd")
    for before, letter, after in zip(f" {text}", text, f"{text[1:]} ", strict=False):
        if not letter.isascii() and letter not in "\u2019\u2013\u2014\xa0°·":
            inside = before.isalpha() and after.isalpha()
            count += (inside and not letter.isalpha()) or (before.islower() and letter.isupper())
    return count


def _refuse_binary(sample: str) -> None:
    if len(_CONTROL.findall(sample)) > len(sample) / 100:
        raise InvalidInputError(
            "unsupported_format",
            "The file is binary, and is not a table in a known format. "
            "Send CSV or other delimited text, xlsx, xls, Parquet, JSON, or a file of SPSS, Stata or SAS.",
        )


def _undecodable(data: bytes, encoding: str, position: int) -> InvalidInputError:
    line = data.count(b"\n", 0, position) + 1
    return InvalidInputError(
        "invalid_encoding",
        f"Line {line} is not valid {encoding}: the file is cut short, mixes encodings or has another one. "
        "Save it again as UTF-8, or give the option `encoding`.",
    )
