"""Reading patient-level data leaves an event in the audit trail."""

from typing import Literal

from pathwise.db import audit
from pathwise.db.database import Database
from service.access.callers import Caller

Read = Literal["rows", "summary", "predictions", "export", "audit"]


def record_read(
    database: Database, caller: Caller, what: Read, *, model: audit.ModelLabel | None = None, **subject: object
) -> None:
    """Call this once the data is loaded and before it is sent, so that what cannot be recorded is not shown.

    `subject` says which data it was, such as `dataset_id`. It must hold no patient's id or value. This blocks.
    """
    with database.autocommit() as connection:
        audit.record(connection, action="data.read", key_id=caller.key_id, model=model, detail={"what": what} | subject)
