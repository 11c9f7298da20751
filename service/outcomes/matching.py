"""Which scores each reported outcome belongs to."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np
from sqlalchemy import Connection

from pathwise.db import outcomes
from pathwise.db.outcomes import Found
from pathwise.db.subjects import NO_SUBJECT, fhir_id, id_text, server_of, subject_of
from pathwise.errors import InvalidInputError, Notice
from pathwise.models.reported import Report
from pathwise.tables.table import name_rows

MOST_RESPELLED = 100
LONGEST_PADDED = 12


def find_scores(connection: Connection, reports: list[Report], model_ids: Collection[str]) -> list[list[Found]]:
    """By id, every score of that patient. By request id, only those of that request."""
    subjects = [subject_of(report.id) for report in reports]
    alone = {subject for subject, report in zip(subjects, reports, strict=True) if not report.request_id}
    by_subject = outcomes.by_subject(connection, alone - {NO_SUBJECT}, model_ids)
    requests = {report.request_id for report in reports if report.request_id and report.request_id.isascii()}
    by_request = outcomes.by_request(connection, {one for one in requests if one.isprintable()}, model_ids)
    by_record = defaultdict(list)
    for request, scores in by_request.items():
        for score in scores:
            by_record[request, score.subject or subject_of(score.position + 1)].append(score)
    found = []
    for row, (subject, report) in enumerate(zip(subjects, reports, strict=True)):
        if not report.request_id:
            found.append(by_subject.get(subject, []))
            continue
        own = (
            by_record.get((report.request_id, subject)) if report.id is not None else by_request.get(report.request_id)
        )
        if len({score.subject or (score.event_id, score.position) for score in own or ()}) > 1:
            detail = (
                f"The request id in row {row + 1} names several patients: the request had several records, or its id "
                "was used again. Add the record's `id`, or for a record with none its row number."
            )
            raise InvalidInputError("ambiguous_request", detail, ["request_id"])
        found.append(own or [])
    return _on_one_server(connection, reports, found)


def _on_one_server(connection: Connection, reports: list[Report], found: list[list[Found]]) -> list[list[Found]]:
    """`Patient/7` can be one person on one FHIR server, and another on the next."""
    rows = [row for row, report in enumerate(reports) if fhir_id(report.id)]
    servers = outcomes.servers(connection, [score for row in rows for score in found[row]])
    for row in rows:
        server, scored_on = server_of(reports[row].id), {servers.get(score) for score in found[row]}
        if server and scored_on - {server, None}:  # then a score that names no server could be either's
            found[row] = [score for score in found[row] if servers.get(score) == server]
        elif len(scored_on - {None}) > 1:
            detail = (
                f"The id in row {row + 1} was scored for Patients of several FHIR servers. "
                "Send the Patient's full URL, or add the `request_id`."
            )
            raise InvalidInputError("ambiguous_id", detail, ["id"])
    return found


def other_spellings(connection: Connection, unmatched: dict[int, Report], model_ids: Collection[str]) -> list[Notice]:
    """An id is never matched to one that only looks like it, but the sender is told."""
    tried = list(unmatched.items())[:MOST_RESPELLED]
    rows = {subject_of(other): row for row, report in tried for other in _lookalikes(id_text(report.id))}
    found = outcomes.by_subject(connection, rows.keys() - {NO_SUBJECT}, model_ids)
    if not found:
        return []
    message = (
        f"The id in {name_rows(np.unique([rows[subject] for subject in found]))} was not scored, but one was that "
        "differs only in leading zeros, in case, in 'Patient/' or in its server. Send ids as they were scored."
    )
    return [Notice("ids_spelled_otherwise", message, ("id",))]


def _lookalikes(text: str) -> set[str]:
    others = {text.upper(), text.lower(), f"Patient/{text}", text.rpartition("/")[2]}
    if server_of(text):
        others.add(f"Patient/{fhir_id(text)}")
    if text.isdecimal():
        others |= {text.lstrip("0").zfill(width) for width in range(1, LONGEST_PADDED + 1)}
    return others - {text}
