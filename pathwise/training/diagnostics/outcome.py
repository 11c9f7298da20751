"""Signs that the outcome does not mean what the job takes it to mean."""

from collections.abc import Iterator

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.errors import Notice
from pathwise.tables.table import Table, name_rows
from pathwise.training.diagnostics.endpoint_names import suggests_censoring
from pathwise.training.study import Study


def misread_outcome(table: Table, study: Study) -> Iterator[Notice]:
    family, outcome = study.response.family, study.spec.outcome
    if not family.has_events:
        return
    if outcome.positive is None and suggests_censoring(outcome.column, has_time=family.has_time):
        message = (
            f"The name {outcome.column!r} suggests that 1 or true means no event, but it was taken for the event. "
            "That would turn every risk round. Say which value is the event in `outcome.positive`."
        )
        yield Notice("event_may_be_censoring", message, (outcome.column,))
    if outcome.negative is None and outcome.competing is None:
        yield from _pooled(table, study)
    if family.has_time and outcome.start is None:
        yield from _interval_rows(table, study)


def _pooled(table: Table, study: Study) -> Iterator[Notice]:
    spec, column = study.spec, study.spec.outcome.column
    others = study.training[study.response.y[study.training] == 0]
    rows = study.encoded.rows[others]
    if spec.prepare.visit_column and spec.columns.patient:  # the outcome may stand on any of a patient's rows
        rows = np.flatnonzero(np.isin(table.codes(spec.columns.patient)[0], study.groups[others]))
    codes, levels = table.codes(column)
    # An event after `censor_at` is censored too, but its class is no second kind of non-event.
    classes = {levels[code] for code in np.unique(codes[rows]).tolist() if code >= 0}
    if (count := len(classes.difference(study.classes.positive if study.classes else ()))) < 2:
        return
    if study.response.family.has_time:
        message = (
            f"{count} classes of {column!r} all count as censored. If one of them prevents the event, as death does, "
            "the predicted risks are too high. Name it in `outcome.competing`, add it to `outcome.positive` to "
            "predict either event, or name the classes that are censored in `outcome.negative`."
        )
        yield Notice("competing_events", message, (column,))
    else:
        message = (
            f"{count} classes of {column!r} all count as negative. If one of them means 'unknown', its rows do not "
            "belong there. Name the negative classes in `outcome.negative`, and the other rows are left out."
        )
        yield Notice("classes_pooled", message, (column,))


def _interval_rows(table: Table, study: Study) -> Iterator[Notice]:
    columns, rows, response = (
        study.spec.columns,
        study.encoded.rows[study.training],
        study.response.take(study.training),
    )
    assert response.time is not None
    identifiers = [each.name for each in table.columns if each.type == "identifier" or each.name == columns.id]
    for name in [columns.patient] if columns.patient else identifiers:
        patients = table.codes(name)[0][rows]
        early = _before_last(patients, response.time)
        # An identifier that the job does not name may be a site's. A patient's periods have no event before the last.
        periods = len(early) >= len(rows) / 10 and response.y[early].sum() <= response.y.sum() / 20
        if len(early) and (columns.patient or periods):
            message = (
                f"One patient in {name!r} has several follow-up times, as in {name_rows(rows[early])}. Each row counts "
                "as a patient followed from time 0, so periods of one follow-up give wrong hazards. Name the column "
                "of their starts in `outcome.start`, or keep one row for each patient, with the features at entry."
            )
            yield Notice("interval_rows", message, (name,))
            return


def _before_last(patients: Indices, time: Floats) -> Indices:
    last = np.zeros(patients.max() + 2)
    np.maximum.at(last, patients, time)
    return np.flatnonzero((time < last[patients]) & (patients >= 0))
