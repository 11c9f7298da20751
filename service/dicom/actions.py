"""What the routes and the pages do with DICOM bindings and reports."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fastapi import Request

from pathwise import logs
from pathwise.errors import InvalidInputError
from pathwise.models.faults import OnError
from pathwise.models.format.scoring import ScoringModel
from pathwise.tables.formats.dicom import read_report
from pathwise.tables.formats.dicom.content import Report, warnings_of
from pathwise.tables.formats.dicom.limits import check_size
from pathwise.tables.formats.dicom.table import no_groups
from pathwise.tables.limits import ReadLimits
from service.access import Caller
from service.dicom.bindings import DicomBindings, bindings_of
from service.dicom.reading import NOT_FOR_THE_MODEL, Reading, read_group, unmet_standing
from service.dicom.suggesting import described, suggested
from service.fhir.actions import current_version, store_bindings
from service.fhir.bindings import check_inputs
from service.http.dependencies import Backend, backend_of
from service.serving.cache import Served
from service.serving.predictions import predictions_of

MOST_GROUPS_NAMED = 5


async def bind(request: Request, caller: Caller, reference: str, bindings: DicomBindings) -> None:
    served = await current_version(request, caller, reference)
    check_inputs(bindings.inputs, served.model)
    await store_bindings(backend_of(request), caller, served, bindings, "dicom")


async def try_out(backend: Backend, served: Served, file: Path, bindings: DicomBindings | None) -> dict[str, Any]:
    """What these bindings, or else the stored ones, read from a report. No prediction is given or recorded."""
    if bindings is None and served.dicom_bindings is not None:
        bindings = bindings_of(served)
    if bindings is not None:
        check_inputs(bindings.inputs, served.model)
    report, readings = await backend.run_heavy(_read, backend, file, served.model, bindings)
    return await backend.run_heavy(_tried, served, bindings, report, readings)


def _tried(served: Served, bindings: DicomBindings | None, report: Report, readings: list[Reading]) -> dict[str, Any]:
    unmet = bindings and unmet_standing(report, bindings)
    groups = []
    for reading in readings:
        fault = unmet or reading.fault
        verdict: dict[str, Any] = {"error": fault and fault.as_json(), "warnings": []}
        if bindings and not fault:
            (scored,) = served.scorer.score_records([_record(reading, served)], on_error="report").records()
            verdict = {"error": scored.get("error"), "warnings": scored.get("warnings", [])}
        items = [described(item) for item in reading.group.items]
        groups.append(reading.identity | {"values": reading.values, **verdict, "items": items})
    warnings = [notice.as_json() for notice in warnings_of([report])]
    return {"groups": groups, "warnings": warnings, "suggested": suggested(report, served.model)}


async def score(
    request: Request,
    caller: Caller,
    served: Served,
    file: Path,
    *,
    explain: bool = False,
    times: Sequence[float] | None = None,
    on_error: OnError = "refuse",
) -> dict[str, Any]:
    """Every group is in the answer: in `predictions`, or in `skipped` with the reason."""
    backend, bindings = backend_of(request), bindings_of(served)
    report, readings = await backend.run_heavy(_read, backend, file, served.model, bindings)
    if unmet := unmet_standing(report, bindings):
        raise InvalidInputError(unmet.code, unmet.detail)
    usable = [reading for reading in readings if reading.fault is None]
    if on_error == "refuse":
        _refuse_faults(readings, any_usable=bool(usable))
    results = {reading.group.position: {"error": reading.fault.as_json()} for reading in readings if reading.fault}
    if usable:
        answer = await predictions_of(request).predict(
            caller,
            served,
            [_record(reading, served) for reading in usable],
            route="dicom",
            explain=explain,
            times=times,
            basis=[{"report_uid": report.uid, "group": reading.group.position} for reading in usable],
            on_error=on_error,
            notices=warnings_of([report]),
        )
        for reading, record in zip(usable, answer.records, strict=True):
            failed = record.get("error")
            results[reading.group.position] = {"error": failed} if failed else {"inputs": reading.values, **record}
    groups = [reading.identity | results[reading.group.position] for reading in readings]
    return {
        "request_id": logs.request_id.get(),
        "model": vars(served.label),
        "report_uid": report.uid,
        "predictions": [group for group in groups if "error" not in group],
        "skipped": [group for group in groups if "error" in group],
    }


def _record(reading: Reading, served: Served) -> dict[str, Any]:
    blank = dict.fromkeys(item.name for item in served.model.inputs)
    return {"id": reading.group.tracking_uid, **blank, **reading.values}


def _read(
    backend: Backend, file: Path, model: ScoringModel, bindings: DicomBindings | None
) -> tuple[Report, list[Reading]]:
    limits = ReadLimits.of(backend.settings).dicom
    check_size(file.stat().st_size, limits)
    report = read_report(file.read_bytes(), limits)
    if not report.groups:
        raise no_groups()
    return report, [read_group(each, bindings, model) if bindings else Reading(each) for each in report.groups]


def _refuse_faults(readings: list[Reading], *, any_usable: bool) -> None:
    faults = [(reading.group.position, reading.fault) for reading in readings if reading.fault]
    for position, fault in faults:
        if fault.code not in NOT_FOR_THE_MODEL:
            cure = " `on_error=report` scores the other groups." * any_usable
            raise InvalidInputError(fault.code, f"{fault.of(f'Group {position}')}{cure}", fault.columns)
    if not any_usable:
        reasons = " ".join(fault.of(f"Group {position}") for position, fault in faults[:MOST_GROUPS_NAMED])
        lacking = dict.fromkeys(name for _, fault in faults for name in fault.columns)
        raise InvalidInputError(
            "missing_input", f"No measurement group holds the model's inputs. {reasons}", [*lacking]
        )
