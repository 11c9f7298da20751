"""Start-stop rows: one patient's follow-up as periods, each with the inputs that held during it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pathwise.arrays import Indices, Mask
from pathwise.errors import InvalidInputError, Notice
from pathwise.families import Response
from pathwise.families.base import Outcomes
from pathwise.spec.job import JobSpec
from pathwise.tables.table import Table, name_rows


def join_periods(outcomes: Outcomes, table: Table, spec: JobSpec, columns: Iterable[str]) -> Outcomes:
    """Check each patient's periods, and make one of those that adjoin with no event between and the same `columns`.

    The likelihood does not care where follow-up was cut. Means, knots and the scale of a penalty count rows, and would.
    """
    response, patient = outcomes.response, spec.columns.patient
    if response.start is None or response.time is None or patient is None or spec.prepare.visit_column is not None:
        return outcomes
    patients = table.codes(patient)[0]
    rows = outcomes.rows[patients[outcomes.rows] >= 0]
    rows = rows[np.lexsort((response.start[rows], patients[rows]))]
    same = patients[rows[:-1]] == patients[rows[1:]]
    earlier, later = rows[:-1][same], rows[1:][same]
    _require_one_history(response, earlier, later, patient)

    joins = (response.time[earlier] == response.start[later]) & (response.y[earlier] == 0)
    for name in columns:
        earlier, later, values = earlier[joins], later[joins], table.values[:, table.position(name)]
        joins = (values[earlier] == values[later]) | (np.isnan(values[earlier]) & np.isnan(values[later]))
    joined, start = np.zeros(table.rows, bool), response.start.copy()
    joined[earlier[joins]] = True
    # The last row of each run stays, with the start of the first.
    start[rows[~joined[rows]]] = response.start[rows[~np.roll(joined[rows], 1)]]
    # A row that does not say whose it is counts as a patient of its own.
    patients = np.where(patients < 0, patients.max() + 1 + np.arange(table.rows), patients)
    y = np.where(joined, np.nan, response.y)
    return replace(outcomes, response=replace(response, y=y, start=start, patients=patients), observed=y, joined=joined)


def spare_periods(outcomes: Outcomes) -> tuple[Mask, list[Notice]]:
    """The rows that have an outcome and yet are not rows of the fit, and the notes that say why."""
    spare, notices = np.zeros(len(outcomes.observed), bool), []
    for rows, code, message in [
        (outcomes.late, "late_entry", "Left out, since they start at or after `outcome.censor_at`: {}."),
        (outcomes.joined, "periods_joined", "Joined to the patient's next period, which has the same values: {}."),
    ]:
        if rows is not None and rows.any():
            spare |= rows
            notices.append(Notice(code, message.format(name_rows(np.flatnonzero(rows)))))
    return spare, notices


def _require_one_history(response: Response, earlier: Indices, later: Indices, patient: str) -> None:
    assert response.start is not None
    assert response.time is not None
    checks = [
        (
            response.start[later] < response.time[earlier],
            "overlapping_intervals",
            "overlap, so that time would count twice, in {}. Start each where the one before stops, or later.",
        )
    ]
    if response.competing is not None:
        fault = "go on after an event, in {}. With `outcome.competing` the first event ends follow-up: drop later rows."
        checks.append(((response.y + response.competing)[earlier] > 0, "follow_up_after_event", fault))
    for bad, code, fault in checks:
        if bad.any():
            rows = name_rows(np.union1d(earlier[bad], later[bad]))
            raise InvalidInputError(code, f"A patient's periods in {patient!r} {fault.format(rows)}", [patient])
