"""A table as a job sees it: who takes part, their outcomes and features, and who is held out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.errors import InvalidInputError, Notice
from pathwise.families.base import Outcomes
from pathwise.families.columns import Classes
from pathwise.model_selection import splits
from pathwise.model_selection.cohort import Cohort
from pathwise.models.format.description import Derivation, Participants
from pathwise.models.headline import bootstrap_flatters
from pathwise.models.horizons import settle_horizons, shortest_follow_up
from pathwise.models.parent import Parent
from pathwise.preprocessing.encoded import Encoded
from pathwise.preprocessing.encoding import encode
from pathwise.preprocessing.intervals import join_periods, spare_periods
from pathwise.preprocessing.outcomes import (
    detect_family,
    other_classes,
    outcome_columns,
    patients_of,
    read_outcomes,
    zero_weights,
)
from pathwise.spec.defaults import settle
from pathwise.spec.job import JobSpec
from pathwise.tables.missing_codes import without_codes
from pathwise.tables.names import Levels
from pathwise.tables.patients import per_patient
from pathwise.tables.table import Table, name_rows
from pathwise.training.inheritance import (
    inherited_classes,
    input_columns,
    parent_equations,
    read_inputs,
    without_absent_classes,
)
from pathwise.training.roles import Roles, assign_roles, constant_in_a_period, inherited_roles, spelled_as_in
from pathwise.training.structure import Chain, describe_estimator, find_chains


@dataclass(frozen=True)
class Study(Cohort):
    """A cohort, with what the model and its report say of where it came from."""

    chains: list[Chain] | None
    classes: Classes | None
    observed: Floats  # the outcome before any transform
    ids: list[str | None] | list[int]
    holdout: Indices
    site_names: tuple[str, ...]
    strata_names: tuple[str, ...]
    participants: Participants
    notices: list[Notice]
    parent: Parent | None = None

    @property
    def bootstrap_flatters(self) -> bool:
        y, family = self.response.y[self.training], self.response.family
        return bootstrap_flatters(family, len(y), int(family.strata(y).sum()), len(self.encoded.names))


def design_study(table: Table, spec: JobSpec, most_levels: int | None = None, parent: Parent | None = None) -> Study:
    """An update needs its `parent`, and a spec that has inherited from it."""
    if (spec.update is None) != (parent is None):
        raise InvalidInputError("option_not_applicable", "`update` needs a stored model. Send the job to a service.")
    spec = spelled_as_in(table, spec)
    if parent:
        table = without_codes(table, parent.model.missing_codes)
        roles = inherited_roles(spec, input_columns(parent.model, table))
        family = spec.outcome.family(parent.model.family_name)
    else:
        roles, family = assign_roles(table, spec), detect_family(table, spec)
    spec = settle(spec, family)
    columns = outcome_columns(table, spec)
    outcomes = read_outcomes(columns, spec, family)
    family.require_trainable(without_absent_classes(columns, parent.model) if parent else columns, outcomes)
    outcomes = join_periods(outcomes, table, spec, [*constant_in_a_period(spec), *roles.features])
    if most_levels is not None and not parent:
        _require_few_levels(table, roles, most_levels)
    patients = patients_of(table, spec, outcomes.rows)
    # Drawn before any row is cleaned away, so that jobs with other features or steps share the same holdout.
    held = _held_out(table, spec, outcomes, patients)
    encoded = _encoded(table, spec, roles, outcomes.rows, held, parent)
    rows, chains = encoded.rows, find_chains(table, encoded, spec)
    response, training = outcomes.response.take(rows), np.flatnonzero(~held[rows])
    if spec.holdout and not 0 < len(training) < len(rows):
        detail = f"The holdout takes {'no' if len(training) else 'every'} row. Change `holdout` so that it takes some."
        raise InvalidInputError("invalid_holdout", detail)
    trained = response.take(training)
    inherited = (parent and parent.model.spec.outcome.horizons) or ()
    horizons, chosen = settle_horizons(spec.outcome.horizons, trained, shortest_follow_up(trained), inherited)
    spec = spec.model_copy(update={"outcome": spec.outcome.model_copy(update={"horizons": horizons})})
    response = replace(response, family=spec.outcome.family(family.name))
    site_column = spec.nested.by if spec.nested else None
    weightless = outcomes.response.weightless
    spare, about_periods = spare_periods(outcomes)
    unnamed = columns.in_other_classes(outcomes.observed) & ~weightless & ~spare
    return Study(
        spec=spec,
        encoded=encoded,
        estimator=describe_estimator(encoded, spec, chains),
        chains=chains,
        response=response,
        classes=inherited_classes(outcomes.classes, spec, parent.model) if parent else outcomes.classes,
        observed=outcomes.observed[rows],
        ids=_ids(table, spec, rows),
        groups=patients[rows],
        fold_labels=_labels(table, spec.tuning.fold_column if spec.tuning else None, "fold", patients, rows, training),
        sites=_labels(table, site_column, "site", patients, rows, training),
        site_names=table.codes(site_column)[1] if site_column else (),
        strata_names=table.codes(spec.columns.strata)[1] if spec.columns.strata else (),
        training=training,
        holdout=np.flatnonzero(held[rows]),
        participants=Participants(
            derivation=[Derivation.model_validate(change, from_attributes=True) for change in table.lineage],
            dataset_rows=table.rows,
            without_outcome=table.rows - len(outcomes.rows) - int((unnamed | weightless | spare).sum()),
            other_classes=int(unnamed.sum()),
            zero_weight=int(weightless.sum()),
            spare_periods=int((spare & ~weightless).sum()),
            empty_rows=encoded.empty_rows,
            holdout_rows=len(rows) - len(training),
            patients=len(np.unique(patients[rows[training]])) if spec.columns.patient else None,
        ),
        notices=[
            *roles.notices,
            *_dropped_rows(spec, outcomes, unnamed, spare),
            *about_periods,
            *encoded.notices,
            *chosen,
        ],
        parent=parent,
        parent_equations=parent_equations(parent.model, encoded.names) if parent else (),
    )


def _encoded(table: Table, spec: JobSpec, roles: Roles, rows: Indices, held: Mask, parent: Parent | None) -> Encoded:
    if parent:
        return read_inputs(table, spec, parent.model, rows)
    return encode(
        table,
        roles.features,
        categorical=roles.categorical,
        prepare=spec.prepare,
        terms=spec.terms,
        patient=spec.columns.patient,
        rows=rows,
        held_out=held,
    )


def _require_few_levels(table: Table, roles: Roles, most: int) -> None:
    texts = [column.name for column in table.columns if column.levels and column.type != "numeric"]
    for name in sorted({*texts} & {*roles.features} | {*roles.categorical}):
        if (count := len(table.codes(name)[1])) > most:
            detail = (
                f"Column {name!r} has {count} levels, and a feature may have {most} (PATHWISE_MAX_LEVELS). "
                "Merge rare levels, or leave it out with `columns.exclude`."
            )
            raise InvalidInputError("too_many_levels", detail, [name])


def _held_out(table: Table, spec: JobSpec, outcomes: Outcomes, patients: Indices) -> Mask:
    held, holdout, rows = np.zeros(table.rows, bool), spec.holdout, outcomes.rows
    if holdout and holdout.fraction:
        rng = np.random.default_rng((spec.seed, splits.Stream.HOLDOUT))
        groups = splits.numbered(patients[rows])
        held[rows] = splits.stratified_holdout(outcomes.response.take(rows), groups, holdout.fraction, rng)
    elif holdout and holdout.column:
        codes, levels = table.codes(holdout.column)
        if (marked := Levels(levels).position(holdout.value)) is None:
            detail = f"No row of {holdout.column!r} holds `holdout.value`. Check it against that column's summary."
            raise InvalidInputError("unknown_level", detail, [holdout.column])
        marks = np.where((codes < 0) | (patients < 0), np.nan, codes == marked)
        held = per_patient(marks, patients, holdout.column, "patient_split") == 1
    return held


def _labels(
    table: Table, column: str | None, what: str, patients: Indices, rows: Indices, training: Indices
) -> Indices | None:
    """Each row's fold or site, as its position among the column's levels."""
    if column is None:
        return None
    codes, _ = table.codes(column)
    trained = np.isin(patients, patients[rows[training]]) & (codes >= 0)
    labels = per_patient(np.where(trained, codes, np.nan), patients, column, "patient_split")[rows]
    if (blank := rows[training][np.isnan(labels[training])]).size:
        detail = f"The {what} column {column!r} is empty in {name_rows(blank)}. Give every training row a {what}."
        raise InvalidInputError("invalid_folds", detail, [column])
    return np.nan_to_num(labels, nan=-1).astype(np.intp)


def _ids(table: Table, spec: JobSpec, rows: Indices) -> list[str | None] | list[int]:
    column = spec.columns.id or (spec.columns.patient if spec.prepare.visit_column is not None else None)
    if column is None:
        return [row + 1 for row in rows.tolist()]
    labels = table.labels(column)
    return [labels[row] for row in rows.tolist()]


def _dropped_rows(spec: JobSpec, outcomes: Outcomes, unnamed: Mask, spare: Mask) -> Iterator[Notice]:
    column, weightless = spec.outcome.column, outcomes.response.weightless
    yield from zero_weights(np.flatnonzero(weightless))
    if (rows := np.flatnonzero(np.isnan(outcomes.response.y) & ~unnamed & ~weightless & ~spare)).size:
        message = (
            f"Rows with no outcome in {column!r} were left out: {name_rows(rows)}. "
            "Fill it in where it is known, since such patients often differ from the rest."
        )
        yield Notice("missing_outcome", message, (column,))
    yield from other_classes(column, np.flatnonzero(unnamed))
