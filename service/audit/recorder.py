"""Records predictions, and moves them from the journal to the database."""

import hashlib
import re
import time
from typing import Any

import orjson
import structlog

from pathwise.db import audit, erasures, retention
from pathwise.db.database import Database
from pathwise.db.subjects import fhir_id, id_text
from pathwise.errors import TooLargeError, UnavailableError
from pathwise.settings import Settings
from service.audit.journal import Journal
from service.audit.storing import EventStore, Feed

log = structlog.get_logger()

TIDYING_SECONDS = 60


class AuditRecorder:
    def __init__(self, settings: Settings, database: Database, feed: Feed) -> None:
        self.journal = Journal(settings.data_path("audit"))
        self._settings, self._database = settings, database
        self._events = EventStore(database, feed, refused=Journal(self.journal.folder / "refused"))
        self._store = self._events.receive
        self._next_tidying = 0.0

    def record_prediction(
        self,
        *,
        key_id: str,
        model: audit.ModelLabel,
        inputs: list[dict[str, Any]],
        outputs: list[dict[str, Any]],
        context: dict[str, Any],
        scoring: dict[str, Any],
    ) -> None:
        """Call this before answering. If it raises, there must be no answer.

        `scoring` goes only as far as the journal. It is what the scores need, and the trail does not keep.
        """
        if self._settings.audit_inputs == "hash":
            digest = hashlib.sha256(orjson.dumps(inputs, option=orjson.OPT_SORT_KEYS)).hexdigest()
            detail = {**context, "inputs_sha256": digest, "outputs": list(map(_without_contributions, outputs))}
        else:
            detail = {**context, "inputs": inputs, "outputs": outputs}
        event = audit.new_event(action="prediction", key_id=key_id, model=model, detail=detail)
        if event["size"] > (most := self._settings.max_audit_event_bytes):
            raise TooLargeError(
                "batch_too_large",
                f"The inputs and answers of this request come to more than {most.human_readable(separator=' ')}, "
                "which is the most that one audit event holds. Send the records in several requests, "
                "or raise PATHWISE_MAX_AUDIT_EVENT_BYTES.",
            )
        if scoring:
            event["scoring"] = scoring
        try:
            self.journal.append(orjson.dumps(event, option=orjson.OPT_APPEND_NEWLINE))
        except OSError as error:
            log.error("audit journal cannot be written", exc_info=error)
            raise UnavailableError(
                "audit_unavailable",
                f"The prediction could not be recorded ({error.strerror}), so it is not given. "
                "Check that PATHWISE_DATA_DIR is writable and has space.",
            ) from None

    def drain(self) -> None:
        try:
            self.journal.deliver(self._store)  # first, so that an outage does not leave a new file at every try
            self.journal.seal()
            self.journal.deliver(self._store)
        except UnavailableError:
            self.journal.sync()
            raise

    def catch_up(self) -> None:
        """Store every prediction answered so far by the processes that share this folder."""
        self.journal.deliver(self._store, unsealed_too=True)

    def tidy(self) -> None:
        """Delete what is past its retention, and offer the database again what it has refused."""
        days = self._settings.audit_retention_days
        if time.monotonic() < self._next_tidying or (days and retention.expire(self._database, days=days)):
            return
        self._next_tidying = time.monotonic() + min(TIDYING_SECONDS, (days or 1) * 86400)
        erasures.forget_old(self._database)
        self._events.retry_refused()

    def erase(self, *, record_id: object, model_name: str | None, by: str) -> erasures.Erased:
        self.drain()
        self.catch_up()
        erased = erasures.erase(self._database, record_id=record_id, model_name=model_name, by=by)
        self._events.retry_refused()  # what is refused again is written back without the patient
        # An event's detail is JSON inside JSON, so the id is escaped twice.
        patient = fhir_id(record_id)
        text = orjson.dumps(orjson.dumps(patient or id_text(record_id))[1:-1].decode())[1:-1]
        start = rb"(Patient/|urn:uuid:)" if patient else rb'id\\":(\\")?'
        self.journal.drop_from_damaged(re.compile(start + re.escape(text) + rb'(\\"|[,.]|$)'))
        return erased

    def close(self) -> None:
        """What cannot be stored now stays in the folder, for the next process."""
        self.journal.seal()
        try:
            self.drain()
        except UnavailableError:
            if waiting := self.journal.waiting_bytes():
                log.warning(
                    "audit events remain in the folder; keep it, and the next start will store them",
                    folder=str(self.journal.folder),
                    bytes=waiting,
                )


def _without_contributions(output: dict[str, Any]) -> dict[str, Any]:
    """A contribution divided by its coefficient would give the input back."""
    return {name: value for name, value in output.items() if name != "contributions"}
