"""The arguments of $predict, which come in the query or in a Parameters body."""

from typing import Any

from fastapi import HTTPException
from pydantic import BaseModel, Field

from pathwise.errors import InvalidInputError, listed
from service.fhir.elements import Json, part, parts, text
from service.serving.schemas import MOST_TIMES, Time

# A query turns a plus sign into a space.
JSON_FORMATS = ("json", "application/json", "application/fhir json", "application/json fhir")


class Arguments(BaseModel):
    bundle: Any
    model: str
    as_of: str | None = None
    times: list[Time] = Field([], max_length=MOST_TIMES)


def read_arguments(body: Any, **query: Any) -> Arguments:
    given = _parameters(body) if part(body).get("resourceType") == "Parameters" else {"bundle": body}
    in_query = {name: value for name, value in query.items() if value not in (None, [])}
    if clashing := [name for name, value in in_query.items() if given.get(name, value) != value]:
        detail = f"The query and the Parameters give different values for {listed(clashing)}. Give each in one place."
        raise InvalidInputError("invalid_request", detail)
    return Arguments.model_validate(given | in_query)


def _parameters(body: Json) -> Json:
    given: Json = {}
    for parameter in parts(body.get("parameter")):
        name = text(parameter.get("name"))
        values = [value for key, value in parameter.items() if key == "resource" or key.startswith("value")]
        if name not in Arguments.model_fields or len(values) != 1 or parameter.get("modifierExtension"):
            detail = f"Each parameter must be one of {listed(Arguments.model_fields)}, with one value and no modifier."
            raise InvalidInputError("invalid_request", detail)
        if name == "times":
            given.setdefault(name, []).extend(values)
        elif name in given:
            raise InvalidInputError("invalid_request", f"The parameter {name!r} is given twice. Give it once.")
        else:
            given[name] = values[0]
    return given


def require_json(requested: str | None) -> None:
    if requested and requested.partition(";")[0].replace("+", " ").strip().lower() not in JSON_FORMATS:
        raise HTTPException(406, "Only JSON is served. Send `_format=json`, or leave it out.")
