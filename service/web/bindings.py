"""The page where a version's FHIR bindings are edited, and tried on a sample Bundle."""

from collections.abc import Mapping
from typing import Annotated, Any

from anyio import to_thread
from fastapi import Depends, Request, Response
from pydantic import ValidationError

from pathwise.errors import InvalidInputError, PathwiseError
from service.access import Admin, Trainer
from service.fhir.actions import bind_version, bindings_of
from service.fhir.bindings import Bindings
from service.fhir.trial import try_bindings
from service.http.bodies import parse_json
from service.http.dependencies import BackendDep, settings_of
from service.serving.cache import Served
from service.serving.predictions import predictions_of
from service.web import sessions
from service.web.binding_form import SOURCES, SYSTEMS, InputForm, fields_of
from service.web.pages import page_router, read_fields, redirect, render
from service.web.scoring import MOST_FIELDS

router = page_router("train")


async def _form_with_bundle(request: Request) -> dict[str, str]:
    """A browser sends most of JSON's punctuation as three bytes."""
    settings = settings_of(request)
    fields = await read_fields(request, settings.max_form_bytes + 3 * settings.max_json_bytes)
    sessions.require_form_token(request, fields.get("csrf"))
    return dict(fields)


Sent = Annotated[dict[str, str], Depends(_form_with_bundle)]


@router.get("/models/{ref}/bindings")
async def bindings_page(request: Request, ref: str, caller: Trainer, copy: str = "", saved: bool = False) -> Response:
    """`copy` fills the form from another version. Nothing is stored until it is saved."""
    predictions = predictions_of(request)
    served = await predictions.model(caller, ref)
    try:
        origin = await predictions.model(caller, copy.strip()) if copy.strip() else served
        fields = _filled(served, bindings_of(origin)) if copy.strip() or served.bindings else {}
    except PathwiseError as error:
        return _page(request, served, _filled(served, bindings_of(served)) if served.bindings else {}, error=error)
    return _page(request, served, fields, saved=saved, copied=origin is not served)


@router.post("/models/{ref}/bindings/try")
async def try_on_a_bundle(request: Request, ref: str, caller: Trainer, sent: Sent) -> Response:
    served = await predictions_of(request).model(caller, ref)
    try:
        bindings = _entered(served, sent)
        if not sent.get("bundle", "").strip():
            raise InvalidInputError("invalid_request", "Paste a sample Bundle, or choose its file.")
        document = parse_json(sent["bundle"].encode(), settings_of(request).max_json_depth)
        as_of = sent.get("as_of", "").strip() or None
        trial = await to_thread.run_sync(try_bindings, document, bindings, served, as_of)
    except (PathwiseError, ValidationError) as error:
        return _page(request, served, sent, error=error)
    return _page(request, served, sent, trial=trial)


@router.post("/models/{ref}/bindings/save")
async def save(request: Request, ref: str, backend: BackendDep, caller: Admin, sent: Sent) -> Response:
    served = await predictions_of(request).model(caller, ref)
    try:
        await bind_version(request, backend, caller, served.label.id, _entered(served, sent))
    except (PathwiseError, ValidationError) as error:
        return _page(request, served, sent, error=error)
    return redirect(request, f"/models/{served.label.id}/bindings", saved="true")


def _forms(served: Served, fields: Mapping[str, str]) -> list[InputForm]:
    inputs = served.model.inputs if len(served.model.inputs) <= MOST_FIELDS else []
    return [InputForm(each, f"{number}.", fields) for number, each in enumerate(inputs)]


def _filled(served: Served, bindings: Bindings) -> dict[str, str]:
    fields = {"outcome": bindings.outcome or "", "time_unit": bindings.time_unit or ""}
    for form in _forms(served, {}):
        if binding := bindings.inputs.get(form.input.name):
            fields |= {form.prefix + name: text for name, text in fields_of(binding, form.input).items()}
    return fields


def _entered(served: Served, fields: Mapping[str, str]) -> Bindings:
    """The form has the required inputs. The stored bindings of optional ones stay as they are."""
    entered = {form.input.name: form.binding() for form in _forms(served, fields)}
    inputs = (bindings_of(served).inputs if served.bindings else {}) | entered
    rest = {name: fields.get(name, "").strip() or None for name in ("outcome", "time_unit")}
    return Bindings.model_validate({"inputs": {name: each for name, each in inputs.items() if each}, **rest})


def _page(request: Request, served: Served, fields: Mapping[str, str], **context: Any) -> Response:
    return render(
        request,
        "bindings.html",
        label=served.label,
        model=served.model,
        is_bound=served.bindings is not None,
        forms=_forms(served, fields),
        fields=fields,
        sources=SOURCES,
        systems=SYSTEMS,
        **context,
    )
