"""When two record ids mean the same patient."""

import re
from hashlib import blake2b
from typing import Any

from pathwise.tables.names import EXACT_INTEGERS, label

NO_SUBJECT = 0
TABLE_ROUTES = ("file", "web")
_WHOLE_WITH_A_POINT = re.compile(r"(0|-?[1-9][0-9]*)\.0")
_FHIR_PATIENT = re.compile(r"(?:(https?://\S+/)?Patient/|urn:uuid:)([^/\s]+)")


def id_text(record_id: object) -> str:
    """7, 7.0, "7" and "7.0" are one id. "007" is another, and case counts. Empty for what can name nobody."""
    if isinstance(record_id, str):
        text = record_id.strip(" \t\r\n")
        return text[:-2] if _WHOLE_WITH_A_POINT.fullmatch(text) else text
    # So large a float has lost digits, and could be several patients' id.
    exact = isinstance(record_id, int) or (isinstance(record_id, float) and abs(record_id) < EXACT_INTEGERS)
    return label(record_id) if exact else ""


def fhir_id(record_id: object) -> str | None:
    """`Patient/7`, `https://server/Patient/7` and `urn:uuid:7` all refer to the Patient whose id is 7."""
    found = _FHIR_PATIENT.fullmatch(id_text(record_id))
    return found[2] if found else None


def server_of(record_id: object) -> str | None:
    """The FHIR server that the id names. Another server can give the same id to someone else."""
    found = _FHIR_PATIENT.fullmatch(id_text(record_id))
    return found[1] if found else None


def on_other_servers(one: str | None, other: str | None) -> bool:
    return bool(one and other and one != other)


def subject_of(record_id: object) -> int:
    """An id of any length and alphabet as 64 bits. The ways to refer to one FHIR Patient give the same."""
    text = id_text(record_id)
    if found := _FHIR_PATIENT.fullmatch(text):
        text = f"Patient/{found[2]}"
    return int.from_bytes(blake2b(text.encode(), digest_size=8).digest(), signed=True) if text else NO_SUBJECT


def scored_subject(detail: dict[str, Any], output: dict[str, Any]) -> int:
    """Whose record this is, in the detail of a prediction event.

    A file's own ids are text. A number there is the row's, which is another patient's in the next file.
    """
    record_id = output.get("id")
    numbered = isinstance(record_id, int) and detail.get("route") in TABLE_ROUTES
    return NO_SUBJECT if numbered else subject_of(record_id)
