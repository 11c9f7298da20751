"""The parser of a binary format always runs in a child, whatever the file's size.

A few bytes of a workbook or a Parquet file can make it ask for gigabytes, and no check beforehand finds them all.
"""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import TypeVar

from pathwise.errors import InvalidInputError, TooLargeError
from pathwise.isolation import Child, ChildLostError, allowance, within
from pathwise.tables.limits import ReadLimits

T = TypeVar("T")

_BASE_MEMORY = 1 << 29


def parse_in_child(kind: str, memory: int, limits: ReadLimits, parse: Callable[[], T]) -> T:
    try:
        with closing(Child(_BASE_MEMORY + memory)) as child:
            return child.call(partial(within, allowance.get(), parse), limits.seconds)
    except ChildLostError as lost:
        cause = lost.cause
    if cause == "time":
        detail = f"The {kind} file takes too long to read. Save it as CSV, or raise PATHWISE_MAX_REQUEST_SECONDS."
        raise TooLargeError("upload_too_large", detail)
    if cause == "memory":
        raise TooLargeError(
            "upload_too_large",
            f"The {kind} file unpacks to more than PATHWISE_MAX_UPLOAD_BYTES and PATHWISE_MAX_CELLS allow, "
            "or is damaged. Delete any stray cells far from the table, or save it as CSV.",
        )
    raise InvalidInputError(
        "damaged_file", f"The {kind} file is cut short, damaged or locked by a password. Save or copy it again."
    )
