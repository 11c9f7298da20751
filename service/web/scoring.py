"""Pages for scoring one patient or a file, through the same audited call as /predict."""

import re
from typing import Any

from fastapi import Request, Response
from pydantic import BaseModel, Field, ValidationError

from pathwise.db.references import parse_reference
from pathwise.errors import PathwiseError
from pathwise.models.disclosure import with_rounded_range
from pathwise.models.faults import OnError
from pathwise.models.format.scoring import ScoringModel
from pathwise.preprocessing.inputs import Input
from pathwise.reports.baselines import round_times
from pathwise.reports.figures.catalogue import patient_figure
from service.access import Predictor
from service.http.dependencies import BackendDep
from service.serving.cache import Served
from service.serving.predictions import predictions_of
from service.serving.schemas import MOST_TIMES, Time
from service.web.pages import FileForm, Form, attachment, page_router, reading_options, redirect, render

MOST_FIELDS = 200

router = page_router("predict")


class Times(BaseModel):
    times: list[Time] = Field(max_length=MOST_TIMES)


@router.get("/score")
async def choose_model(request: Request, model: str) -> Response:
    parse_reference(model.strip())
    return redirect(request, f"/models/{model.strip()}/score")


@router.get("/models/{ref}/score")
async def score_page(request: Request, ref: str, caller: Predictor, example: bool = False) -> Response:
    """The form starts empty, so that a value that someone forgot is never a plausible one."""
    served = await predictions_of(request).model(caller, ref)
    example = example and not served.model.defined  # it knows of no typical patient
    values = {name: _example_value(each) for name, each in _fields(served.model).items()} if example else {}
    return _page(request, served, values, example=example)


@router.post("/models/{ref}/score")
async def score_patient(request: Request, ref: str, backend: BackendDep, caller: Predictor, sent: Form) -> Response:
    predictions = predictions_of(request)
    served = await predictions.model(caller, ref)
    model, values = served.model, dict(sent)
    record: dict[str, Any] = dict.fromkeys(each.name for each in model.inputs)
    record |= {each.name: values[name] for name, each in _fields(model).items() if values.get(name, "").strip()}
    try:
        times = read_times(values.get("times", "")) or _usual_times(model, record)
        answer = await predictions.predict(caller, served, [record], route="web", explain=True, times=times)
    except (PathwiseError, ValidationError) as error:
        return _page(request, served, values, error=error)
    result = answer.records[0]
    shares = [pair for pair in result["contributions"].items() if pair[0] != model.spec.columns.strata]
    contributions = sorted(shares, key=lambda pair: -abs(pair[1] or 0))
    prognosis = answer.predictions.prognosis
    curve = await backend.run_heavy(patient_figure, model, prognosis) if prognosis and not model.given_times else None
    return _page(
        request, served, values, result=result, given=record, contributions=contributions, times=times, curve=curve
    )


@router.post("/models/{ref}/score-file")
async def score_file(request: Request, ref: str, backend: BackendDep, caller: Predictor, upload: FileForm) -> Response:
    predictions = predictions_of(request)
    served = await predictions.model(caller, ref)
    try:
        table = await predictions.read_file(backend, served, upload.file, reading_options(upload))
        times = read_times(upload.fields.get("times", ""))
        on_error: OnError = "report" if upload.fields.get("on_error") == "report" else "refuse"
        answer = await predictions.predict(caller, served, table, route="web", times=times, on_error=on_error)
    except (PathwiseError, ValidationError) as error:
        return _page(request, served, {}, error=error)
    name = f"{served.label.name}-{served.label.version}-predictions.csv"
    return Response(await backend.run_heavy(answer.csv), media_type="text/csv", headers=attachment(name))


def _page(request: Request, served: Served, values: dict[str, str], **context: Any) -> Response:
    fields, required = _fields(served.model), len(served.model.inputs)
    return render(
        request,
        "score.html",
        label=served.label,
        model=served.model,
        required=list(fields.items())[:required],
        optional=list(fields.items())[required:],
        values=values,
        **context,
    )


def _fields(model: ScoringModel) -> dict[str, Input]:
    """Fields are named by number, since a column's name can be anything. Nobody types in more than a few hundred."""
    inputs = model.all_inputs
    inputs = next((some for some in (inputs, model.inputs) if len(some) <= MOST_FIELDS), [])
    return {
        f"input-{number}": each if model.defined else with_rounded_range(each) for number, each in enumerate(inputs)
    }


def _example_value(each: Input) -> str:
    """The commonest level, or a little above the mean: at the mean itself nothing would contribute."""
    if each.levels and each.shares:
        return max(zip(each.shares, each.levels, strict=True))[1]
    low, mean, high = each.min or 0.0, each.mean or 0.0, each.max or 0.0
    value = mean + (high - mean) / 20
    whole = abs(value) >= 100 or (low.is_integer() and high.is_integer())
    return f"{value:.0f}" if whole else f"{value:.3g}"


def _usual_times(model: ScoringModel, record: dict[str, Any]) -> list[float] | None:
    """The horizon, which the page leads with, and then round times within the follow-up of the patient's stratum."""
    if model.given_times:
        return list(dict.fromkeys([*(model.spec.outcome.horizons or ()), *model.given_times]))
    own = model.strata_hazards.get(record.get(model.spec.columns.strata or "") or "")
    if not (times := round_times(own.last_follow_up if own else model.last_follow_up)):
        return [0.0] if model.hazards else None
    horizons = model.spec.outcome.horizons or [model.spec.outcome.censor_at or times[len(times) // 2]]
    return list(dict.fromkeys([*horizons, *times]))


def read_times(text: str) -> list[float] | None:
    return Times.model_validate({"times": [word for word in re.split(r",?\s+|;", text.strip()) if word]}).times or None
