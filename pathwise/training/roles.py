"""Which column plays which part in a job."""

import fnmatch
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from pathwise.errors import InvalidInputError, Notice, listed
from pathwise.spec.job import JobSpec
from pathwise.spec.section import Section
from pathwise.tables.table import Table

# Roles that one column may combine: a site can mark both the holdout and the folds, and a patient can be a fold.
LABELS = {
    "columns.id",
    "columns.patient",
    "tuning.fold_column",
    "holdout.column",
    "nested.by",
    "prepare.harmonize.column",
}
MOST_PATTERNS = 200


@dataclass(frozen=True)
class Roles:
    features: list[str]  # in the table's order
    categorical: list[str]  # the features whose numbers are codes
    notices: list[Notice]


def spelled_as_in(table: Table, spec: JobSpec) -> JobSpec:
    """The spec with the table's own spelling of every column, and its patterns written out. Refuses one it lacks."""

    def respelled(section: Section | None, *fields: str) -> Section | None:
        if section is None:
            return None
        given = {field: value for field in fields if (value := getattr(section, field)) is not None}
        return section.model_copy(update={field: spelling(value) for field, value in given.items()})

    def spelling(names: str | list[str] | tuple[str, ...]) -> str | Sequence[str]:
        if isinstance(names, str):
            return table.column(names).name
        return type(names)(table.column(name).name for name in names)

    spec = spec.model_copy(
        update={
            "outcome": respelled(spec.outcome, "column", "time", "start"),
            "columns": respelled(spec.columns, "categorical", "id", "patient", "weight", "offset", "strata"),
            "prepare": spec.prepare.model_copy(
                update={step: respelled(getattr(spec.prepare, step), "column") for step in ("visits", "harmonize")}
            ),
            "terms": [respelled(term, "column", "interaction") for term in spec.terms],
            "tuning": respelled(spec.tuning, "fold_column"),
            "holdout": respelled(spec.holdout, "column"),
            "nested": respelled(spec.nested, "by") if spec.nested else spec.nested,
        }
    )
    columns, coded = spec.columns, set(spec.columns.categorical)
    unfit = {column.name for column in table.columns if column.type in ("identifier", "date")} - coded
    named = {"exclude": _written_out(table, columns.exclude, "columns.exclude")}
    if columns.features is not None:
        named["features"] = _written_out(
            table, columns.features, "columns.features", skipping=unfit | {*_other_roles(spec)}
        )
    if (harmonize := spec.prepare.harmonize) and harmonize.features:
        features = _written_out(table, harmonize.features, "prepare.harmonize.features")
        prepare = spec.prepare.model_copy(update={"harmonize": harmonize.model_copy(update={"features": features})})
        spec = spec.model_copy(update={"prepare": prepare})
    return spec.model_copy(update={"columns": columns.model_copy(update=named)})


def _written_out(table: Table, names: list[str], option: str, skipping: Collection[str] = ()) -> list[str]:
    """The names, with each pattern replaced by the columns that it matches. A column's own name is no pattern."""
    patterns = {name for name in names if "*" in name and table.find(name) is None}
    if len(patterns) > MOST_PATTERNS:
        detail = f"`{option}` has more than {MOST_PATTERNS} patterns. Use fewer, or name the columns."
        raise InvalidInputError("invalid_request", detail)
    found: list[str] = []
    for name in dict.fromkeys(names):
        if name not in patterns:
            found.append(table.column(name).name)
            continue
        matches = _matching(name, table.names)
        if not (usable := [match for match in matches if match not in skipping]):
            what = f"only ids, dates and columns with another role: {listed(matches)}" if matches else "no column"
            detail = f"The pattern {name!r} in `{option}` matches {what}. Correct it, or remove it."
            raise InvalidInputError("unknown_column", detail, [name])
        found += usable
    return list(dict.fromkeys(found))


def _matching(pattern: str, names: list[str]) -> list[str]:
    """Only * is special, since names hold brackets and question marks. Case is forgiven if nothing else matches."""
    expression = fnmatch.translate(re.sub(r"[\[?]", r"[\g<0>]", pattern))
    exact, loose = re.compile(expression), re.compile(expression, re.IGNORECASE)
    return list(filter(exact.match, names)) or list(filter(loose.match, names))


def assign_roles(table: Table, spec: JobSpec) -> Roles:
    taken, excluded, coded = _other_roles(spec), set(spec.columns.exclude), set(spec.columns.categorical)
    named, notices = spec.columns.features, []
    if named is None:
        free = [column for column in table.columns if column.name not in taken and column.name not in excluded]
        unfit = [column.name for column in free if column.type in ("identifier", "date") and column.name not in coded]
        wanted = {column.name for column in free} - set(unfit)
        if unfit:
            message = (
                f"Identifiers and dates are not features, so these were left out: {listed(unfit)}. "
                "To use one, derive a number from it, or list it in `columns.categorical`."
            )
            notices.append(Notice("columns_left_out", message, tuple(unfit)))
    else:
        wanted = set(named) - excluded
        _require_usable(table, [name for name in named if name in wanted], taken, coded)
    if idle := sorted(coded - wanted - {spec.outcome.column}):
        detail = f"`columns.categorical` names columns that are not features: {listed(idle)}. Leave them out of it."
        raise InvalidInputError("conflicting_roles", detail, idle)
    if not wanted:
        raise InvalidInputError("no_features", "No column is left to be a feature. Name some in `columns.features`.")
    features = [name for name in table.names if name in wanted]
    return Roles(features, [name for name in features if name in coded], notices)


def inherited_roles(spec: JobSpec, features: list[str]) -> Roles:
    """In an update the parent has chosen the features. One of them may also label rows, as a site does."""
    taken = _other_roles(spec)
    for name in features:
        if name in taken and taken[name] not in LABELS:
            detail = f"Column {name!r} is an input of the parent, so it cannot be `{taken[name]}`. Choose another."
            raise InvalidInputError("conflicting_roles", detail, [name])
    return Roles(features, [], [])


def constant_in_a_period(spec: JobSpec) -> list[str]:
    """The columns with another role whose change starts a new period of a patient's follow-up."""
    own = ("outcome.column", "outcome.time", "outcome.start", "columns.id")
    return [column for column, option in _other_roles(spec).items() if option not in own]


def _other_roles(spec: JobSpec) -> dict[str, str]:
    """Each column that the spec names for something other than a feature, and the option that names it."""
    options = {
        "outcome.column": spec.outcome.column,
        "outcome.time": spec.outcome.time,
        "outcome.start": spec.outcome.start,
        "columns.strata": spec.columns.strata,
        "prepare.visits.column": spec.prepare.visit_column,
        "prepare.harmonize.column": spec.prepare.harmonize.column if spec.prepare.harmonize else None,
        "columns.id": spec.columns.id,
        "columns.patient": spec.columns.patient,
        "columns.weight": spec.columns.weight,
        "columns.offset": spec.columns.offset,
        "tuning.fold_column": spec.tuning.fold_column if spec.tuning else None,
        "holdout.column": spec.holdout.column if spec.holdout else None,
        "nested.by": spec.nested.by if spec.nested else None,
    }
    taken: dict[str, str] = {}
    for option, column in options.items():
        if column in taken and not {option, taken[column]} <= LABELS:
            raise _conflict(column, taken[column], option)
        if column is not None:
            taken[column] = option
    return taken


def _require_usable(table: Table, names: list[str], taken: dict[str, str], coded: set[str]) -> None:
    for name in names:
        if name in taken:
            raise _conflict(name, taken[name], "columns.features")
        column = table.column(name)
        if column.type in ("identifier", "date") and column.levels is not None and name not in coded:
            detail = (
                f"{name!r} holds {column.type}s, which cannot be a feature. "
                "Derive a number from it, or list it in `columns.categorical` if its values are levels."
            )
            raise InvalidInputError("invalid_feature", detail, [name])


def _conflict(column: str, first: str, second: str) -> InvalidInputError:
    detail = f"Column {column!r} is named by both `{first}` and `{second}`. Give it one role."
    return InvalidInputError("conflicting_roles", detail, [column])


def missing_codes_of(table: Table, spec: JobSpec, features: Iterable[str]) -> dict[str, list[str]]:
    """The codes that a model must remember: those of these features' columns, and of columns with another role."""
    read = {*features, *_other_roles(spec)}
    return {
        column.name: [*column.missing_codes] for column in table.columns if column.missing_codes and column.name in read
    }
