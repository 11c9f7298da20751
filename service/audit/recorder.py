"""Records predictions, and moves them from the journal to the database."""

import hashlib
import time
from typing import Any

import orjson
import structlog

from pathwise.db import audit
from pathwise.db.database import Database
from pathwise.errors import TooLargeError, UnavailableError
from pathwise.settings import Settings
from service.audit.journal import Journal

log = structlog.get_logger()

EXPIRY_SECONDS = 60
# Well inside what PostgreSQL takes as one JSON value: an event that it refused would block all those behind it.
LARGEST_EVENT_BYTES = 128 * 2**20


class AuditRecorder:
    def __init__(self, settings: Settings, database: Database) -> None:
        self.journal = Journal(settings.data_path("audit"))
        self._settings, self._database = settings, database
        self._next_expiry = 0.0

    def record_prediction(
        self,
        *,
        key_id: str,
        model: audit.ModelLabel,
        inputs: list[dict[str, Any]],
        outputs: list[dict[str, Any]],
        context: dict[str, Any],
    ) -> None:
        """Call this before answering. If it raises, there must be no answer."""
        if self._settings.audit_inputs == "hash":
            digest = hashlib.sha256(orjson.dumps(inputs, option=orjson.OPT_SORT_KEYS)).hexdigest()
            detail = {**context, "inputs_sha256": digest, "outputs": list(map(_without_contributions, outputs))}
        else:
            detail = {**context, "inputs": inputs, "outputs": outputs}
        event = audit.new_event(action="prediction", key_id=key_id, model=model, detail=detail)
        if event["size"] > LARGEST_EVENT_BYTES:
            raise TooLargeError(
                "batch_too_large",
                f"The inputs and answers of this request come to more than {LARGEST_EVENT_BYTES // 2**20} MiB, "
                "which is the most that one audit event holds. Send the records in several requests.",
            )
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

    def expire(self) -> None:
        days = self._settings.audit_retention_days
        if days is not None and time.monotonic() >= self._next_expiry and not audit.expire(self._database, days=days):
            self._next_expiry = time.monotonic() + min(EXPIRY_SECONDS, days * 86400)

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

    def _store(self, events: bytes) -> None:
        audit.add_once(self._database, events=events.decode())


def _without_contributions(output: dict[str, Any]) -> dict[str, Any]:
    """A contribution divided by its coefficient would give the input back."""
    return {name: value for name, value in output.items() if name != "contributions"}
