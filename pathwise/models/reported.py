"""Outcomes that are reported after the prediction, read with the model's own coding."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from pathwise.arrays import Floats
from pathwise.errors import InvalidInputError, Notice, listed
from pathwise.families.columns import SELF_EVIDENT, Classes, OutcomeColumns
from pathwise.models.format.scoring import ScoringModel
from pathwise.models.table_input import id_column
from pathwise.preprocessing.outcomes import other_classes
from pathwise.tables.limits import ReadLimits
from pathwise.tables.names import Levels, label, level_key, name_key
from pathwise.tables.options import ReadOptions
from pathwise.tables.reading import read_numbered
from pathwise.tables.table import Column, Table, as_number, name_rows

NO_EVENT, EVENT, COMPETING_EVENT = 0, 1, 2


class OutcomeFileOptions(ReadOptions):
    id_column: str | None = Field(None, description="Default: the column that names the scores of a file.")
    outcome_column: str | None = Field(None, description="Default: the model's outcome column, or else `outcome`.")
    time_column: str | None = Field(None, description="Default: the model's time column, or else `time`.")
    withdraw: bool = Field(False, description="Take back the outcomes of the file's patients. It needs only their ids.")


class Report(NamedTuple):
    """One outcome as it was sent."""

    id: Any
    request_id: str | None
    outcome: Any
    time: Any


@dataclass(frozen=True)
class Coded:
    """One value for each report, and NaN where there is none."""

    outcome: Floats  # a continuous outcome in its own units, or else one of the three codes
    follow_up: Floats
    notices: list[Notice]


def same_outcome(model: ScoringModel, other: ScoringModel) -> bool:
    """Whether what is reported for one version also judges the other."""
    first, second = (
        (one.family_name, name_key(one.spec.outcome.column), name_key(one.spec.outcome.time or ""))
        for one in (model, other)
    )
    return first == second


def read_reports(
    model: ScoringModel, source: bytes | Path, options: OutcomeFileOptions, limits: ReadLimits
) -> tuple[list[Report], list[Notice]]:
    spec = model.spec
    ids = [name for name in (options.id_column, spec.columns.id, "id", spec.columns.patient, "request_id") if name]
    table = read_numbered(source, options, limits, codes=ids, has_ids=lambda _: True)
    if any("model" in skipped.get("keys", ()) for skipped in table.detected["skipped"]):
        raise InvalidInputError("invalid_request", "The model is named in the query and in the body. Name it once.")
    outcome = time = None
    if not options.withdraw:
        outcome = _column(table, "outcome_column", options.outcome_column, spec.outcome.column, "outcome")
        time = spec.outcome.time and _column(table, "time_column", options.time_column, spec.outcome.time, "time")
    request, patient = table.find("request_id"), options.id_column or id_column(model, table)
    patient = None if patient in (request, outcome, time) else patient
    if patient is None and request is None:
        detail = "No column says whose outcome each row is. Name one `id` or `request_id`, or give `id_column`."
        raise InvalidInputError("unknown_column", detail)
    if time and table.column(time).type == "date":
        detail = f"The column {time!r} holds dates. Give the time since each prediction, as a number."
        raise InvalidInputError("invalid_time", detail, [time])
    columns = (table.labels(name) if name else [None] * table.rows for name in (patient, request, outcome, time))
    notices = table.warnings_about(filter(None, (outcome, time)))
    return list(map(Report._make, zip(*columns, strict=True))), list(notices)


def code_reports(model: ScoringModel, reports: list[Report]) -> Coded:
    """An outcome that is null, or one of the model's missing codes, is not known. It is never a non-event."""
    spec = model.spec.outcome
    sent = _known(model, spec.column, [report.outcome for report in reports])
    notices = []
    if unknown := [row for row, cell in enumerate(sent) if cell is None]:
        message = f"Left out with no outcome: {name_rows(np.array(unknown))}. Send them again when it is known."
        notices.append(Notice("missing_outcome", message))
    y = _events(model, sent, notices) if model.family.has_events else _numbers(sent, "outcome", "invalid_outcome")
    times = _known(model, spec.time, [report.time for report in reports]) if spec.time else [None] * len(reports)
    values = np.asfortranarray(np.column_stack([y, _numbers(times, "time", "invalid_time")]))
    table = Table((Column("outcome", "numeric"), Column("time", "numeric")), values)
    competing = (COMPETING_EVENT,) if spec.competing is not None else ()
    read = model.family.read(OutcomeColumns(table, "outcome", spec.time and "time", (EVENT,), competing=competing))
    outcome, response = read.observed, read.response
    if response.competing is not None:
        outcome = np.where(response.competing > 0, COMPETING_EVENT, outcome)
    return Coded(outcome, values[:, 1] if response.time is None else response.time, notices)


def _column(table: Table, option: str, given: str | None, *usual: str | None) -> str:
    if given:
        return table.column(given).name
    names = list(dict.fromkeys(filter(None, usual)))
    if found := next(filter(None, map(table.find, names)), None):
        return found
    detail = f"The table has no column {' or '.join(map(repr, names))}. Rename one, or give `{option}`."
    raise InvalidInputError("unknown_column", detail, names)


def _known(model: ScoringModel, column: str, cells: list[Any]) -> list[Any]:
    missing = {"", *map(level_key, model.missing_codes.get(column, ()))}
    return [None if cell is None or level_key(cell) in missing else cell for cell in cells]


def _numbers(cells: list[Any], name: str, code: str) -> Floats:
    numbers = np.array([np.nan if cell is None else as_number(label(cell)) for cell in cells], float)
    if (rows := np.flatnonzero(np.isnan(numbers) & [cell is not None for cell in cells])).size:
        detail = f"The {name} is not a finite number in {name_rows(rows)}. Send it without text or a unit."
        raise InvalidInputError(code, detail, [name])
    return numbers


def _events(model: ScoringModel, cells: list[Any], notices: list[Notice]) -> Floats:
    classes = model.classes or Classes(positive=["1"], negative=["0"])
    meanings = _meanings(classes)
    levels, codes = Levels(meanings), list(meanings.values())
    places = [None if cell is None else levels.position(cell) for cell in cells]
    y = np.array([np.nan if place is None else codes[place] for place in places], float)
    other = np.flatnonzero(np.isnan(y) & [cell is not None for cell in cells])
    if not other.size:
        return y
    spellings = {level_key(cells[row]) for row in other.tolist()}
    coded_otherwise = not spellings.isdisjoint(coding[EVENT] for coding in SELF_EVIDENT)
    if model.spec.outcome.negative is not None and not coded_otherwise:  # as training left such rows out
        notices += other_classes(model.spec.outcome.column, other)
    elif NO_EVENT not in codes and len(spellings) == 1 and not coded_otherwise:
        y[other] = NO_EVENT
        message = f"The model names only its event, so the other class counts as no event, in {name_rows(other)}."
        notices.append(Notice("classes_pooled", f"{message} Check that it is not the event, spelled another way."))
    else:
        known = listed([*classes.positive, *classes.negative, *classes.competing], most=20)
        detail = f"The outcome in {name_rows(other)} is none of the model's classes. Send one of {known}."
        raise InvalidInputError("unknown_level", detail, ["outcome"])
    return y


def _meanings(classes: Classes) -> dict[str, int]:
    """The code of each class. If the classes are 0 and 1, false and true stand for them, and the other way round."""
    sides = {NO_EVENT: classes.negative, EVENT: classes.positive, COMPETING_EVENT: classes.competing}
    meanings = {level: code for code, levels in sides.items() for level in levels}
    by_key = {level_key(level): code for level, code in meanings.items()}
    for own in SELF_EVIDENT:
        if by_key.keys() <= set(own):
            return {
                name: by_key.get(key, NO_EVENT)
                for key, *names in zip(own, *SELF_EVIDENT, strict=True)
                for name in names
            }
    return meanings
