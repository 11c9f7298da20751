"""A table of past patients with a column of dates, as monitoring would have seen them."""

import re
from collections import Counter
from dataclasses import replace
from datetime import date
from typing import NoReturn

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.errors import InvalidInputError, Notice
from pathwise.families import Response
from pathwise.models.monitoring.patients import Flagged, InputValues, Patients
from pathwise.models.monitoring.periods import EPOCH, Scale, Timeline
from pathwise.models.predictions import Predictions
from pathwise.models.scorer import Scorer
from pathwise.models.table_input import TableInput
from pathwise.tables.deriving.dates import DateOptions, Order, read_dates
from pathwise.tables.deriving.draft import Cells, Draft
from pathwise.tables.limits import ReadLimits
from pathwise.tables.table import Source, Table, name_rows

YEARS = (1800, 2199)
LARGEST_DAY_NUMBER = 100_000
FEWEST_CHANGES = 20
_YEAR, _MONTH = "(?P<year>[0-9]{4})", r"(?P<month>[0-9]{1,2}|[^\W0-9]{3,10}\.?)"
YEAR_MONTH, MONTH_YEAR = re.compile(f"{_YEAR}[-/ ]{_MONTH}"), re.compile(rf"{_MONTH}(?:[-/ ]|(?<=\D)){_YEAR}")


def dated_patients(
    scorer: Scorer, table: Table, given: TableInput, outcomes: Response, column: str, order: Order | None
) -> tuple[Patients, list[Notice]]:
    """`outcomes` has every row of the table. A row with no outcome counts as a prediction, if it can be scored."""
    days, scale = _read_days(table, column, order)
    undated = np.isnan(days[given.rows])
    if undated.all():
        raise InvalidInputError("invalid_date", f"Column {column!r} has no dates. Choose another for `date`.", [column])
    message = f"Left out of the periods, with no {column!r}: {name_rows(given.rows[undated])}."
    notices = [Notice("missing_date", f"{message} Fill that in to count them.", (column,))] * bool(undated.any())

    given = given.take(~undated)
    predictions = scorer.score_rows(given, explain=True, on_error="report")
    rows = np.delete(given.rows, list(predictions.refused or ()))
    patients = _patient_codes(scorer, table, given)[rows]
    places, mixed = _in_order(days[rows], outcomes.y[rows])
    firsts = np.unique(patients[places], return_index=True)[1]
    if outcomes.start is None:
        notices += _repeats(len(places) - len(firsts)) + mixed
        places = places[np.sort(firsts)]
        scored = days[rows[places]]
    else:
        # Start-stop rows are one patient's follow-up, so all belong to the period in which it began.
        began = days[rows[places[firsts]]][np.unique(patients, return_inverse=True)[1]]
        places = np.argsort(began, kind="stable")
        scored = began[places]

    prognosis = predictions.prognosis.take(places) if predictions.prognosis else None
    response = outcomes.take(rows[places])
    found = Patients(
        Timeline(scored, scale),
        predictions.outputs["linear_predictor"][places],
        replace(response, strata=prognosis.which) if prognosis else response,
        _input_values(scorer, predictions, places),
        scorer.model.threshold,
        prognosis,
        getattr(response.family, "horizons", None) or (),
    )
    return found, notices


def _read_days(table: Table, column: str, order: Order | None) -> tuple[Floats, Scale]:
    draft = Draft(Source("", "", table), ReadLimits(), _no_other_table)
    cells = draft.cells(column)
    numbers = cells.numbers()
    present = numbers[cells.present]
    if ((present >= YEARS[0]) & (present <= YEARS[1])).all():
        return numbers, "years"
    if (np.abs(present) < LARGEST_DAY_NUMBER).all():
        return numbers, "day_numbers"
    if levels := cells.column.levels:
        cells = Cells(cells.column._replace(levels=tuple(map(_with_a_day, levels))), cells.values)
    try:
        # The patients are past ones, which settles a year of two digits.
        dates = read_dates(draft, cells, DateOptions(order=order, latest_year=date.today().year))
    except InvalidInputError as refusal:
        code = "ambiguous_dates" if refusal.code == "ambiguous_dates" else "invalid_date"
        raise InvalidInputError(code, refusal.detail.replace("`order`", "`date_order`"), refusal.columns) from None
    return dates.days - EPOCH.toordinal() + np.nan_to_num(dates.time), "calendar"


def _with_a_day(text: str) -> str:
    """A month, to which shared tables are often coarsened, stands for its first day."""
    if month := YEAR_MONTH.fullmatch(text) or MONTH_YEAR.fullmatch(text):
        return f"{month['year']}-{month['month']}-01"
    return text


def _no_other_table(_: str) -> NoReturn:
    raise NotImplementedError


def _patient_codes(scorer: Scorer, table: Table, given: TableInput) -> Indices:
    """Equal for the rows of one patient. A row with no id is a patient of its own."""
    patient = scorer.model.spec.columns.patient
    column = patient if patient and table.find(patient) else given.id_column
    codes = table.codes(column)[0] if column else np.full(table.rows, -1)
    return np.where(codes < 0, table.rows + np.arange(table.rows), codes)


def _in_order(days: Floats, y: Floats) -> tuple[Indices, list[Notice]]:
    """By date, and within a date as in the table. A table that is sorted by outcome would show runs of events."""
    kept = np.argsort(days, kind="stable")
    shuffled = np.lexsort((np.random.default_rng(0).random(len(days)), days))
    tied = np.diff(days[kept]) == 0
    changes, by_chance = (int((np.abs(np.diff(y[order])) > 0)[tied].sum()) for order in (kept, shuffled))
    if by_chance < FEWEST_CHANGES or 2 * changes > by_chance:
        return kept, []
    message = "The rows of each date are grouped by outcome, so they were taken in a random order, with a fixed seed."
    return shuffled, [Notice("ties_shuffled", message)]


def _repeats(count: int) -> list[Notice]:
    message = f"The periods and the CUSUM count each patient's earliest row. Later rows left out of them: {count:,}."
    return [Notice("repeats_left_out", message)] * bool(count)


def _input_values(scorer: Scorer, predictions: Predictions, places: Indices) -> InputValues:
    def flagged(code: str) -> Flagged:
        named = [
            [name for notice in predictions.warnings[place] if notice.code == code for name in notice.columns]
            for place in places.tolist()
        ]
        return Flagged(np.array(list(map(bool, named)), bool), Counter(name for names in named for name in names))

    assert predictions.explanation is not None
    explained = scorer.explained, np.arange(len(places)), predictions.explanation.contributions[places]
    return InputValues(flagged("imputed"), flagged("out_of_range"), scorer.training_mean, *explained)
