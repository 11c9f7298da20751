"""What the routes for keys and issuers take and answer."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from pathwise.db.keys import KeyRecord, Role
from pathwise.db.projects import EVERY_PROJECT
from pathwise.db.references import NAME
from pathwise.db.schema import DEFAULT_PROJECT
from service.access.callers import Caller

LATEST_EXPIRY = datetime(9000, 1, 1, tzinfo=UTC)
EXAMPLE_KEY: dict[str, Any] = {
    "kty": "EC",
    "crv": "P-256",
    "kid": "2026",
    "x": "Y9OJodGBhufPQ2-Awyh19Mw9fB_6PH4tHd8uI1uXiko",
    "y": "JLd6ELBP8tbKnAU0gjarJm06XJBkf7HvxrOcYvl_kxY",
}

ModelName = Annotated[str, Field(pattern=f"^{NAME.pattern}$")]
Claim = Annotated[str, Field(min_length=1, max_length=1000, pattern=r"^[^\x00-\x1f\x7f]+$")]
PublicKeys = Annotated[
    dict[str, Any] | list[Any] | Annotated[str, Field(max_length=100_000)],
    Field(description="The public keys: a JWK Set, or PEM text. RSA of 2048 bits or more, P-384 or P-256."),
]


class Grant(BaseModel, extra="forbid", use_attribute_docstrings=True):
    role: Role
    """`predict` scores; `train` also uploads and fits; `monitor` reads /metrics; `admin` does everything."""
    models: Annotated[list[ModelName], Field(min_length=1, max_length=1000)] | None = None
    """For `predict`: the names of the only models that it may use. Default: all of its project."""
    project: Annotated[str, Field(pattern=rf"^({NAME.pattern}|\*)$")] | None = None
    """The team whose datasets, jobs and models it sees. Default: `default`. For `monitor`, `*` is every project."""

    @model_validator(mode="after")
    def _fits_the_role(self) -> Self:
        if self.models is not None and self.role != "predict":
            raise ValueError("only the role predict can be limited to named models")
        if self.project == EVERY_PROJECT and self.role != "monitor":
            raise ValueError("only the role monitor can be given every project")
        return self

    def given_by(self, admin: Caller) -> dict[str, Any]:
        return self.model_dump() | {"project": self.project or admin.chosen_project or DEFAULT_PROJECT}


class KeyRequest(Grant):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"name": "ward-7", "role": "predict", "models": ["wdbc"]}]}
    )

    name: Annotated[str, Field(min_length=1, max_length=200)]
    """Who or what will hold the key."""
    expires_at: datetime | None = None
    """From this time on the key is refused; UTC unless it has an offset. Default: never."""

    @field_validator("expires_at")
    @classmethod
    def _lies_ahead(cls, moment: datetime | None) -> datetime | None:
        if moment is None:
            return None
        moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        if not datetime.now(UTC) < moment < LATEST_EXPIRY:
            raise ValueError("it must be in the future. For a key that never expires, leave it out")
        return moment


@dataclass(frozen=True)
class NewKey(KeyRecord):
    key: str


class IssuerRequest(Grant):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "issuer": "https://ehr.example.org",
                    "audience": "https://pathwise.example.org",
                    "keys": {"keys": [EXAMPLE_KEY]},
                    "role": "predict",
                }
            ]
        }
    )

    issuer: Claim
    """Its tokens' `iss`, exactly."""
    audience: Claim
    """Its tokens' `aud`: this service's URL as the issuer calls it. For CDS Hooks, the called path is added to it."""
    tenant: Claim | None = None
    """Accept only tokens with this `tenant`, from an issuer that signs for many hospitals. Default: any."""
    keys: PublicKeys


class Rotation(BaseModel):
    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{"keys": [EXAMPLE_KEY]}]})

    keys: PublicKeys


class Project(BaseModel):
    name: str
