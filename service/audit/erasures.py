"""POST /erasures."""

from typing import Annotated

from fastapi import APIRouter, Request
from pydantic import BaseModel, ConfigDict, Field, StrictFloat, StrictInt, StrictStr, field_validator

from pathwise.db import projects
from pathwise.db.erasures import Erased
from pathwise.db.references import check_name
from pathwise.db.subjects import id_text
from pathwise.errors import InvalidInputError
from service.access import Admin, Caller
from service.audit.recorder import AuditRecorder
from service.http.bodies import JsonRoute
from service.http.dependencies import backend_of
from service.http.queries import ONLY_KNOWN_OPTIONS

router = APIRouter(tags=["audit"], dependencies=[ONLY_KNOWN_OPTIONS], route_class=JsonRoute)


class ErasureRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    id: Annotated[StrictStr | StrictInt | StrictFloat, Field(examples=["case-0"])]
    """A scored record's. For FHIR it is the subject's reference, as in `Patient/p1`."""
    model: str | None = None
    """A model's name, if other models' callers use this id for someone else. Default: every model."""

    @field_validator("id")
    @classmethod
    def _names_someone(cls, record_id: str | float) -> str | float:
        if not id_text(record_id):
            raise ValueError("give the record's id, as text if it is very long")
        return record_id


@router.post("/erasures")
def erase_patient(body: ErasureRequest, request: Request, caller: Admin) -> Erased:
    """Erase one patient from the audit trail, the scores and the outcomes. The answer counts what was changed."""
    return erase(request, caller, body)


def erase(request: Request, caller: Caller, asked: ErasureRequest) -> Erased:
    if asked.model is not None:  # a version or an alias would match nothing
        check_name(asked.model)
    _require_within_project(request, caller, asked.model)
    recorder: AuditRecorder = request.app.state["recorder"]
    return recorder.erase(record_id=asked.id, model_name=asked.model, by=caller.key_id)


def _require_within_project(request: Request, caller: Caller, name: str | None) -> None:
    """Two teams can give one id to different patients, so an admin who works in one must not erase the other's."""
    if (project := caller.chosen_project) is None:
        return
    if name is None or projects.owners(backend_of(request).database, model_names=[name]).get(name) != project:
        raise InvalidInputError(
            "outside_project",
            f"You are working in the project {project!r}, and this erasure would reach beyond it. Name one of its "
            "models, or choose no project to erase the id in all of them.",
        )
