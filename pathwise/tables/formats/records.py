"""JSON records and JSON Lines."""

import json
import re
from itertools import chain
from typing import Any

from pathwise.errors import InvalidInputError
from pathwise.tables.formats.raw_table import RawTable, from_values
from pathwise.tables.formats.report import ReadReport
from pathwise.tables.limits import ReadLimits

# A bracket alone does not show that a file is JSON: a CSV file can start with a name such as [Na+].
JSON_START = re.compile(rb'\s*+(?://[^\n]*+\s*+)?(?:\{\s*["}]|\[\s*[\[{\]]|[\[{]\s*$)')
_GAP = re.compile(r"\s*")
_SHAPE = 'Send a list of records, as in [{"age": 70, "sex": "F"}], or one record on each line.'


def read_records(text: bytes, limits: ReadLimits, report: ReadReport) -> RawTable:
    # A first bound, before parsing spends memory. It allows for commas inside text.
    limits.check_shape(max(text.count(b",") // 2, text.count(b"{") + text.count(b"[") - 2), 1)
    documents = _documents(text.decode())
    report.detected["format"] = "json" if len(documents) == 1 else "jsonl"
    records = _unwrapped(documents[0], report) if len(documents) == 1 else documents
    if not all(isinstance(record, dict) for record in records):
        raise InvalidInputError("invalid_json", f"The JSON does not hold records. {_SHAPE}")
    names = list(dict.fromkeys(chain.from_iterable(records)))
    limits.check_shape(len(records) + 1, len(names))
    for row, record in enumerate(records, 1):
        if not {dict, list}.isdisjoint(map(type, record.values())):
            name = next(name for name, value in record.items() if isinstance(value, dict | list))
            raise InvalidInputError("nested_values", f"In record {row}, {name!r} holds a list or an object. {_SHAPE}")
    rows = (list(map(record.get, names)) for record in records)
    try:
        return from_values(chain([names], rows), len(names), first_line=0, named=True)
    except UnicodeError:
        raise InvalidInputError("invalid_json", "The JSON has half of a surrogate pair. Export it again.") from None


def _documents(text: str) -> list[Any]:
    decoder = json.JSONDecoder(object_pairs_hook=_record)
    documents, position = [], 0
    while (gap := _GAP.match(text, position)) and gap.end() < len(text):
        try:
            document, position = decoder.raw_decode(text, gap.end())
        except InvalidInputError:
            raise
        except (ValueError, RecursionError) as error:
            where = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
            raise InvalidInputError(
                "invalid_json", f"The JSON is malformed, cut short or nested too deeply{where}. {_SHAPE}"
            ) from None
        documents.append(document)
    return documents


def _record(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise InvalidInputError("invalid_json", "A JSON record has the same key twice. Give each column its own name.")
    return record


def _unwrapped(document: Any, report: ReadReport) -> list[Any]:
    """The records of a list, of an object around one list, of an object of columns, or of one bare record."""
    if isinstance(document, list):
        return document
    lists = {key: value for key, value in document.items() if isinstance(value, list)}
    tables = [key for key, value in lists.items() if value and isinstance(value[0], dict)]
    if len(tables) == 1:
        report.skip("other_keys", "key", [key for key in document if key != tables[0]])
        return lists[tables[0]]
    if len(lists) == len(document) and len(set(map(len, lists.values()))) == 1:
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    return [document]
