"""A table's features as one matrix, made once per job. Nothing here is learned from the values."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.errors import InvalidInputError, Notice, listed
from pathwise.preprocessing.declared import with_terms
from pathwise.preprocessing.encoded import Encoded
from pathwise.preprocessing.inputs import indicator_name
from pathwise.preprocessing.shapes import LARGEST_VALUE
from pathwise.preprocessing.visits import Schedule, across_visits, schedule, split_suffixes, unknown_visits, visit_names
from pathwise.spec.job import Prepare, Visits
from pathwise.spec.terms import Term
from pathwise.tables.patients import per_patient
from pathwise.tables.table import Table, name_rows


def encode(
    table: Table,
    features: Sequence[str],
    *,
    categorical: Collection[str] = (),
    prepare: Prepare,
    terms: Sequence[Term] = (),
    patient: str | None = None,
    rows: Indices | None = None,
    held_out: Mask | None = None,
) -> Encoded:
    """Encode these `rows` of the table, and refuse gaps that no step would remove or fill."""
    rows = np.arange(table.rows) if rows is None else rows
    encoded = _read(table, features, categorical, prepare, rows)
    if (visits := prepare.visits) and visits.column is not None:
        encoded = _one_row_per_patient(encoded, visits, schedule(table, visits, patient, rows), held_out)
    else:
        encoded = replace(encoded, values=encoded.take(None if np.array_equal(rows, encoded.rows) else rows), rows=rows)
        if visits:
            encoded = replace(encoded, visit_of=split_suffixes(encoded.inputs, visits))
    if prepare.clean and (empty := np.isnan(encoded.values).all(axis=1)).any():
        kept = np.flatnonzero(~empty)
        encoded = replace(encoded, values=encoded.take(kept), rows=encoded.rows[kept], empty_rows=int(empty.sum()))
    if prepare.harmonize:
        encoded = _with_batch(encoded, table, prepare.harmonize.column, patient, rows)
    if prepare.min_icc is not None:
        _require_retests(encoded)
    _refuse_clashes(encoded)
    _refuse_gaps(encoded)
    _refuse_huge(encoded)
    if terms:
        training = np.ones(len(encoded.rows), bool) if held_out is None else ~held_out[encoded.rows]
        encoded = with_terms(encoded, terms, training)
    return encoded


def _read(table: Table, features: Sequence[str], coded: Collection[str], prepare: Prepare, rows: Indices) -> Encoded:
    """All the table's rows, with the levels that occur in `rows`."""
    positions, as_codes = [table.position(name) for name in features], {table.position(name) for name in coded}
    first, levels = min(positions, default=0), {}
    plain = not as_codes and all(table.columns[position].levels is None for position in positions)
    # A run of plain numbers needs no copy, which matters when the table is most of the memory.
    in_one_run = plain and table.values.flags.writeable and positions == list(range(first, first + len(positions)))
    values = table.values[:, first : first + len(positions)] if in_one_run else table.values.T[positions].T
    for place, position in enumerate(positions):
        column = table.columns[position]
        if position in as_codes or column.type != "numeric":
            codes, every = table.codes(column.name)
            seen = np.unique(codes[rows][codes[rows] >= 0])
            values[:, place] = np.where(np.isin(codes, seen), seen.searchsorted(codes), np.nan)
            if len(seen):
                levels[place] = tuple(every[code] for code in seen.tolist())
        elif column.levels is not None:
            values[:, place] = table.numbers(column.name)
    ordered = None if table.feature_table is None else frozenset(table.feature_table.features)
    return Encoded(prepare, values, np.arange(table.rows), [table.names[p] for p in positions], levels, ordered)


def _one_row_per_patient(long: Encoded, visits: Visits, plan: Schedule, held_out: Mask | None) -> Encoded:
    assert visits.column is not None
    names = visit_names(visits)
    if absent := [names[visit] for visit in np.flatnonzero(plan.rows.max(axis=0) < 0)]:
        raise unknown_visits(absent, visits.column)
    gathered = plan.gather(long.values)
    own, disagree = across_visits(gathered)
    training = np.ones(len(own), bool) if held_out is None else ~held_out[plan.first_rows]
    # A column such as age tells training patients apart but never a patient's visits, so it stays one input.
    highest, lowest = (extreme.reduce(own[training], initial=np.nan) for extreme in (np.fmax, np.fmin))
    once = ~disagree[training].any(axis=0) & ((highest > lowest) | (long.level_counts > 0))
    inputs, columns, levels, visit_of = list[str](), list[Floats](), {}, {}
    for place, column in enumerate(long.inputs):
        for visit in [None] if once[place] else range(len(names)):
            if visit is not None:
                visit_of[len(inputs)] = column, visit
            if place in long.levels:
                levels[len(inputs)] = long.levels[place]
            inputs.append(column if visit is None else f"{column}_{names[visit]}")
            columns.append(own[:, place] if visit is None else gathered[:, visit, place])
    wide = replace(long, values=np.array(columns).T, rows=plan.first_rows, inputs=inputs, levels=levels)
    return replace(wide, visit_of=visit_of, notices=(*plan.notices, *_varying(long, plan, disagree & once)))


def _varying(long: Encoded, plan: Schedule, cells: Mask) -> list[Notice]:
    """`cells` marks, patients by columns, where a held-out patient has several values of a per-patient column."""
    names = tuple(long.inputs[place] for place in np.flatnonzero(cells.any(axis=0)))
    if not names:
        return []
    message = (
        f"Every training patient has one value of {listed(names)}, but the held-out patients who start in "
        f"{name_rows(plan.first_rows[cells.any(axis=1)])} have several. The holdout's metrics use the first visit's, "
        "and /predict would refuse them. Give each patient one value."
    )
    return [Notice("holdout_varies_by_visit", message, names)]


def _with_batch(encoded: Encoded, table: Table, column: str, patient: str | None, rows: Indices) -> Encoded:
    if not encoded.harmonized.any():
        detail = "`prepare.harmonize` finds no numeric feature to adjust. Name some in its `features`, or leave it out."
        raise InvalidInputError("option_not_applicable", detail)
    (codes, levels), place = table.codes(column), len(encoded.inputs)
    if encoded.prepare.visit_column is not None and patient is not None:
        known = np.full(table.rows, np.nan)
        known[rows] = np.where(codes[rows] < 0, np.nan, codes[rows])
        codes = np.nan_to_num(per_patient(known, table.codes(patient)[0], column, "invalid_batch"), nan=-1).astype(int)
    values = np.vstack([encoded.values.T, codes[encoded.rows]]).T
    inputs = [*encoded.inputs, column]
    return replace(encoded, values=values, inputs=inputs, levels=encoded.levels | {place: levels}, batch=place)


def _require_retests(encoded: Encoded) -> None:
    if not any(sum(place >= 0 for place in places[:-1]) >= 2 for places in encoded.measurements.values()):
        detail = (
            "`prepare.min_icc` compares baseline visits, and no numeric measurement has two. "
            "Name two or more in `prepare.visits.baseline`, or leave it out."
        )
        raise InvalidInputError("option_not_applicable", detail)


def _refuse_clashes(encoded: Encoded) -> None:
    references = [indicator_name(encoded.inputs[place], levels[0]) for place, levels in encoded.levels.items()]
    derived = [
        name for name, kind in zip(encoded.names, encoded.kinds, strict=True) if kind in ("average", "difference")
    ]
    slots = [f"{stem} at visit {visit + 1}" for stem, visit in encoded.visit_of.values()]
    for names in (encoded.inputs, encoded.term_names + references + derived, slots):
        if len(set(names)) < len(names):
            twice = [name for name, count in Counter(names).items() if count > 1]
            detail = f"Two features would both be {listed(twice)}. Rename or exclude one of their columns."
            raise InvalidInputError("feature_name_clash", detail, twice)


def _refuse_gaps(encoded: Encoded) -> None:
    prepare, n = encoded.prepare, len(encoded.values)
    gaps = np.isnan(encoded.values)
    counts = gaps.sum(axis=0)
    stays = counts < n if prepare.clean or prepare.impute else np.ones(len(counts), bool)
    if prepare.max_missing is not None:
        stays &= counts / max(n, 1) <= prepare.max_missing
    if not stays[encoded.terms.sources].any():
        detail = "No feature is left: each is empty, has one level, or has more gaps than `prepare.max_missing` allows."
        raise InvalidInputError("no_features", detail)
    if prepare.impute is None and (incomplete := stays & (counts > 0)).any():
        names = [encoded.inputs[place] for place in np.flatnonzero(incomplete)]
        detail = (
            f"Values are missing from {listed(names)}, in {name_rows(encoded.rows[gaps[:, incomplete].any(axis=1)])}. "
            "Fill them with `prepare.impute`, drop those columns with `prepare.max_missing`, or exclude them."
        )
        raise InvalidInputError("missing_values", detail, names)


def _refuse_huge(encoded: Encoded) -> None:
    sizes = np.fmax(np.fmax.reduce(encoded.values), -np.fmin.reduce(encoded.values))
    if names := [encoded.inputs[place] for place in np.flatnonzero(sizes > LARGEST_VALUE)]:
        detail = (
            f"Values of {listed(names)} are too large to fit. Rescale them, or mark them as missing if they are codes."
        )
        raise InvalidInputError("invalid_feature", detail, names)
