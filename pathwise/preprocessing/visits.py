"""Repeated measurements: a long table becomes one row per patient, and `X_<visit>` columns are grouped by `X`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.errors import InvalidInputError, Notice, listed
from pathwise.spec.job import Visits
from pathwise.tables.names import Levels, label, level_key
from pathwise.tables.table import Table, name_rows

SEPARATORS = "_.- "


@dataclass(frozen=True)
class Schedule:
    """Where a long table has each patient's visits. Patients are in order of first appearance."""

    rows: Indices  # patients by visits, baselines first; -1 where a visit is absent
    notices: tuple[Notice, ...]

    @property
    def first_rows(self) -> Indices:
        first: Indices = np.where(self.rows < 0, self.rows.max(), self.rows).min(axis=1)
        return first

    def gather(self, values: Floats) -> Floats:
        """The table's rows by columns as patients by visits by columns."""
        return np.where(self.rows[:, :, None] < 0, np.nan, values[self.rows])


def visit_names(visits: Visits) -> list[str]:
    """The baselines, then the follow-up."""
    names = [label(visit) for visit in (*visits.baselines, visits.follow_up)]
    if len(set(map(level_key, names))) < len(names):
        raise InvalidInputError("invalid_visits", "`prepare.visits` names a visit twice. Give each visit one role.")
    return names


def schedule(table: Table, visits: Visits, patient: str | None, rows: Indices) -> Schedule:
    assert visits.column is not None
    if patient is None:
        detail = "A long table of visits needs `columns.patient`, the column that says whose row each is."
        raise InvalidInputError("invalid_visits", detail)
    whose, (codes, levels) = table.codes(patient)[0], table.codes(visits.column)
    for column, blank in ((patient, rows[whose[rows] < 0]), (visits.column, rows[codes[rows] < 0])):
        if len(blank):
            detail = f"Column {column!r} is empty in {name_rows(blank)}. Every row needs its patient and its visit."
            raise InvalidInputError("invalid_visits", detail, [column])
    names = visit_names(visits)
    wanted = Levels(names)
    visit = np.array([-1 if (place := wanted.position(level)) is None else place for level in levels])[codes]
    others, rows = rows[visit[rows] < 0], rows[visit[rows] >= 0]
    if not len(rows):
        raise unknown_visits(names, visits.column)
    _, first, number = np.unique(whose[rows], return_index=True, return_inverse=True)
    slots = first.argsort().argsort()[number] * len(names) + visit[rows]
    if len(repeated := slots[np.bincount(slots)[slots] > 1]):
        detail = (
            f"The same patient and visit are in {name_rows(rows[slots == repeated[0]])}; {len(repeated)} rows in all "
            f"repeat like that. Keep one row for each pair of {patient!r} and {visits.column!r}."
        )
        raise InvalidInputError("duplicate_visit", detail, [patient, visits.column])
    placed = np.full(len(first) * len(names), -1)
    placed[slots] = rows
    message = f"Visits that `prepare.visits` does not name were left out: {name_rows(others)}."
    notices = (Notice("other_visits", message, (visits.column,)),) if len(others) else ()
    return Schedule(placed.reshape(-1, len(names)), notices)


def unknown_visits(names: Sequence[str], column: str) -> InvalidInputError:
    detail = f"No row has the visit {listed(names)} in column {column!r}. Check the spelling in `prepare.visits`."
    return InvalidInputError("unknown_visit", detail, [column])


def across_visits(gathered: Floats) -> tuple[Floats, Mask]:
    """Each patient's value at the first visit that has one, and where their visits disagree: patients by columns."""
    first = np.take_along_axis(gathered, np.isnan(gathered).argmin(axis=1)[:, None], axis=1)[:, 0]
    return first, np.fmax.reduce(gathered, axis=1) > np.fmin.reduce(gathered, axis=1)


def split_suffixes(columns: Sequence[str], visits: Visits) -> dict[int, tuple[str, int]]:
    """The stem and visit of each column that ends in a visit's name."""
    names = [name.lstrip(SEPARATORS).lower() for name in visit_names(visits)]
    longest_first = sorted(enumerate(names), key=lambda pair: -len(pair[1]))
    found = {}
    for place, column in enumerate(columns):
        for visit, name in longest_first:
            cut = len(column) - len(name) - 1
            if cut > 0 and column[cut] in SEPARATORS and column[cut + 1 :].lower() == name:
                found[place] = column[:cut], visit
                break
    seen = {visit for _, visit in found.values()}
    if absent := [f"_{name}" for visit, name in enumerate(names) if visit not in seen]:
        detail = (
            f"No feature's name ends in {listed(absent)}. Check the spelling in `prepare.visits`, "
            "or give `prepare.visits.column` if the table has one row per visit."
        )
        raise InvalidInputError("unknown_visit", detail)
    return found
