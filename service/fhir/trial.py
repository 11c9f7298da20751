"""Tries bindings on a sample Bundle, and says for each input what was found or why nothing was."""

from datetime import UTC, datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from pathwise.errors import InvalidInputError, Notice, PathwiseError
from service.fhir.bindings import Bindings, Strict, Value, check_bindings
from service.fhir.reading import Reading
from service.fhir.times import Clock
from service.serving.cache import Served


class TrialRequest(Strict):
    bundle: dict[str, Any]
    bindings: Bindings | None = None
    """A draft, which may leave inputs out. Default: the stored bindings."""
    as_of: str | None = None


class Remark(BaseModel):
    code: str
    detail: str


class TriedInput(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    name: str
    status: Literal["found", "absent", "imputed", "missing", "refused", "not_bound"]
    value: Value | None = None
    """In the model's unit, or as the model's level."""
    place: str | None = None
    """Where in the Bundle it is."""
    reference: str | None = None
    time: str | None = None
    problem: Remark | None = None


class Trial(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str | None = None
    """The id that the scored record would have."""
    refusal: Remark | None = None
    """Why $predict would refuse this Bundle, if it would."""
    inputs: list[TriedInput] = []
    notes: list[Remark] = []


def try_bindings(document: Any, bindings: Bindings, served: Served, as_of: str | None) -> Trial:
    """The scorer's refusal and warnings are told, but not its prediction, since nothing is recorded."""
    model, clock = served.model, Clock.of(datetime.now(UTC), as_of)
    try:
        reading = Reading(document, bindings, clock)
    except InvalidInputError as refusal:
        return Trial(refusal=_remark(refusal))
    names = dict.fromkeys([*(item.name for item in model.inputs), *bindings.inputs])
    trial = Trial(
        id=reading.subject.id,
        inputs=[_tried(name, reading) for name in names],
        notes=[*map(_note, reading.notes())],
    )
    try:
        check_bindings(bindings, model)
        (warnings,) = served.scorer.score_records([reading.case(model).record]).warnings
    except InvalidInputError as refusal:
        trial.refusal = _remark(refusal)
    else:
        trial.notes[:0] = map(_note, warnings)
    return trial


def _tried(name: str, reading: Reading) -> TriedInput:
    if refusal := reading.refused.get(name):
        if reading.is_imputed(name):
            return TriedInput(name=name, status="imputed", problem=_remark(refusal))
        lacking = refusal.code == "missing_input"
        return TriedInput(name=name, status="missing" if lacking else "refused", problem=_remark(refusal))
    if (finding := reading.found.get(name)) is None:
        return TriedInput(name=name, status="not_bound")
    if (entry := finding.entry) is None:
        return TriedInput(name=name, status="absent", value=finding.value)
    return TriedInput(
        name=name,
        status="found",
        value=finding.value,
        place=entry.place,
        reference=entry.url or None,
        time=finding.time,
    )


def _remark(refusal: PathwiseError) -> Remark:
    return Remark(code=refusal.code, detail=refusal.detail)


def _note(notice: Notice) -> Remark:
    return Remark(code=notice.code, detail=notice.message)
