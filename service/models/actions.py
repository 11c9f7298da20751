"""Reading and comparing models. Every function blocks."""

from collections.abc import Sequence

from pathwise.db import jobs, models
from pathwise.db.models import ModelRecord
from pathwise.db.references import parse_reference
from pathwise.errors import InvalidInputError
from pathwise.models.comparison import Candidate, Comparison, compare
from pathwise.models.format.model import Model
from pathwise.models.loading import load_model
from pathwise.models.results import StoredHoldout
from service.access import Caller
from service.http.dependencies import Backend

MOST_COMPARED = 20


def open_model(backend: Backend, reference: str, *, caller: Caller) -> tuple[ModelRecord, Model]:
    record, document = stored_model(backend, reference, caller=caller)
    return record, load_model(document)


def stored_model(backend: Backend, reference: str, *, caller: Caller) -> tuple[ModelRecord, str]:
    if name := parse_reference(reference).name:  # before the look-up, which would tell whether the model exists
        caller.may_use(name)
    record = models.resolve(backend.database, reference=reference)
    caller.may_use(record.name)
    return record, models.document(backend.database, model_id=record.id)


def references_in(lists: Sequence[str]) -> list[str]:
    """`models=a,b` and `models=a&models=b` say the same."""
    return [reference.strip() for text in lists for reference in text.split(",")]


def compare_models(backend: Backend, references: Sequence[str], *, caller: Caller) -> Comparison:
    if not 2 <= len(references) <= MOST_COMPARED:
        raise InvalidInputError("invalid_request", f"Name 2 to {MOST_COMPARED} models, as in `models=wdbc:1,wdbc:2`.")
    return compare([_candidate(backend, reference, caller) for reference in references])


def _candidate(backend: Backend, reference: str, caller: Caller) -> Candidate:
    record, model = open_model(backend, reference, caller=caller)
    stored = jobs.result(backend.database, job_id=record.job_id, kind="holdout") if record.job_id else None
    return Candidate(reference, model, StoredHoldout.from_bytes(stored) if stored else None)
