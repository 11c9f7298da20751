"""What the CDS Hooks routes take and give. What they do not read is dropped, `fhirAuthorization` above all."""

import re
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from pathwise.db.audit import ModelLabel
from pathwise.errors import Notice
from service.cds_hooks.services import ServiceSettings
from service.fhir.elements import text

MOST_FEEDBACK = 1000

# These go into the audit trail, so they are no place for free text.
Token = Annotated[str, Field(pattern=r"^[!-~]{1,200}$")]
_BASE_URL = re.compile(r"https?://[\w.:/~%\[\]-]{1,1000}", re.ASCII)  # with no password and no query
_USER = re.compile(r"[!-~]{0,200}[A-Z][A-Za-z]{1,30}/[!-~]{1,200}")


class Message(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel)


class PatientView(Message):
    patient_id: Annotated[str, Field(min_length=1)]
    user_id: Any = Field(None, description="Audited if it is a reference, such as Practitioner/7.")


class HookCall(Message):
    hook: Literal["patient-view"]
    hook_instance: Token
    context: PatientView
    prefetch: dict[str, Any] | None = Field(None, description="For each key in discovery: a FHIR resource, or null.")
    fhir_server: Any = Field(None, description="Never called. It tells whose `patientId` this is.")

    @property
    def patient_url(self) -> str:
        """As a Bundle from the same server has it, so that $predict gives the patient the same id."""
        server = text(self.fhir_server).rstrip("/")
        return f"{server}/" * bool(_BASE_URL.fullmatch(server)) + f"Patient/{self.context.patient_id}"

    @property
    def user(self) -> str | None:
        user = text(self.context.user_id)
        return user if _USER.fullmatch(user) else None


class ReasonCoding(Message):
    system: Token | None = None
    code: Annotated[str, Field(pattern=r"^[ -~]{1,200}$")]


class OverrideReason(Message):
    reason: ReasonCoding | None = None
    user_comment: str | None = Field(None, description="Not stored, since it may name the patient.")


class CardFeedback(Message):
    card: Token
    outcome: Literal["accepted", "overridden"]
    override_reason: OverrideReason | None = None
    outcome_timestamp: AwareDatetime

    def for_audit(self) -> dict[str, Any]:
        given = self.override_reason or OverrideReason()
        return {
            "card": self.card,
            "outcome": self.outcome,
            "time": self.outcome_timestamp.isoformat(),
            "reason": given.reason and given.reason.model_dump(),
            "commented": bool(given.user_comment),
        }


class FeedbackCall(Message):
    feedback: Annotated[list[CardFeedback], Field(min_length=1, max_length=MOST_FEEDBACK, fail_fast=True)]


class DiscoveredService(Message):
    hook: str
    id: str
    title: str
    description: str
    prefetch: dict[str, str]
    usage_requirements: str


class Discovery(Message):
    services: list[DiscoveredService]


class Card(Message):
    uuid: str
    summary: str
    detail: str = Field(description="Markdown.")
    indicator: str
    source: dict[str, str]
    override_reasons: list[dict[str, str]]
    extension: dict[str, Any]


class Cards(Message):
    cards: list[Card]


class PublishedService(ServiceSettings):
    id: str
    serves: ModelLabel | None = Field(description="The version that `model` names now.")
    prefetch: dict[str, str]
    problem: str | None = Field(description="Why the service does not answer, if it does not.")
    warnings: list[Notice] = Field([], description="The model's serious ones. Every card will carry them.")


class PublishedServices(BaseModel):
    items: list[PublishedService]
