"""What an update takes from its parent: its job's defaults, and the way in which it reads a table."""

from dataclasses import replace
from typing import Any

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.errors import InvalidInputError, listed
from pathwise.families.columns import Classes, OutcomeColumns
from pathwise.models.format.model import Model
from pathwise.models.parent import Parent
from pathwise.models.scorer import Scorer
from pathwise.models.table_input import table_input
from pathwise.preprocessing.inherited import Inherited
from pathwise.preprocessing.step import Selection
from pathwise.spec.job import JobSpec, Outcome, Prepare
from pathwise.spec.section import Section
from pathwise.tables.names import level_key, name_key
from pathwise.tables.table import Table, name_rows

# Every option that is not named here is refused, so that a new one cannot be silently ignored.
TAKEN = {"dataset_id", "outcome", "name", "update", "holdout", "threshold", "nested", "validation", "accept_warnings"}
TAKEN |= {"seed", "method", "columns", "prepare"}
TAKEN_COLUMNS = {"id", "patient", "weight", "offset", "strata"}


def inherit(spec: JobSpec, parent: Parent, table: Table) -> JobSpec:
    """The update's spec, with the parent's choices wherever it makes none. Refuses options that would do nothing."""
    assert spec.update is not None
    model, old = parent.model, parent.model.spec
    _refuse_idle_options(spec, model)
    columns: dict[str, Any] = {role: getattr(old.columns, role) for role in ("offset", "strata")}
    for role in ("id", "patient", "weight"):
        columns[role] = getattr(spec.columns, role) or table.find(getattr(old.columns, role) or "")
    long = old.prepare.visit_column is not None and table.find(old.prepare.visit_column) is not None
    return spec.model_copy(
        update={
            "name": spec.name or parent.name,
            "update": spec.update.model_copy(update={"model": parent.id}),
            "method": "newton",
            "outcome": _outcome(spec.outcome, model),
            "columns": spec.columns.model_copy(update=columns),
            "prepare": Prepare(impute=spec.prepare.impute, visits=old.prepare.visits if long else None),
            "threshold": spec.threshold or old.threshold,
            "accept_warnings": spec.accept_warnings or old.accept_warnings,
        }
    )


def _refuse_idle_options(spec: JobSpec, model: Model) -> None:
    """Those that repeat the parent's are allowed, so that an update's own `spec` can be sent again."""
    old, impute = model.spec, spec.prepare.impute
    idle = [*_given(spec, "", TAKEN), *_given(spec.columns, "columns.", TAKEN_COLUMNS)]
    idle += _given(spec.prepare, "prepare.", {"impute", "visits", "standardize"})
    idle += [f"columns.{role}" for role in ("offset", "strata") if _differs(spec.columns, old.columns, role)]
    for option, given in [
        ("method", "method" in spec.model_fields_set and spec.method != "newton"),
        ("prepare.standardize", spec.prepare.standardize is False),
        ("prepare.visits", spec.prepare.visits not in (None, old.prepare.visits)),
        ("prepare.impute", impute and model.recipe.steps),
    ]:
        idle += [option] if given else []
    if idle:
        raise _not_applicable(idle[0], "keeps its parent's inputs, preparation and features, and has no penalty")
    if impute and impute.method == "pmm":
        detail = (
            "An update's tests and equation need one completed table, and `pmm` draws several. Use `knn` or `median`."
        )
        raise InvalidInputError("option_not_applicable", detail)


def _given(section: Section, prefix: str, taken: set[str]) -> list[str]:
    fields = type(section).model_fields
    return [prefix + name for name, value in section if name not in taken and value != fields[name].default]


def _differs(given: Section, old: Section, option: str) -> bool:
    value = getattr(given, option)
    return value is not None and name_key(value) != name_key(getattr(old, option) or "")


def _not_applicable(option: str, which: str) -> InvalidInputError:
    detail = f"`{option}` does not apply to an update, which {which}. Leave it out, or fit a new model."
    return InvalidInputError("option_not_applicable", detail)


def _outcome(given: Outcome, model: Model) -> Outcome:
    """The parent's horizons are taken later, as far as the rows reach them. Its prevalence described another sample."""
    old, family = model.spec.outcome, model.family
    own = {option: value for option, value in given if value not in (None, "")}
    inherited = dict(old) | {"horizons": None, "prevalence": None}
    if _keys(own.get("positive", old.positive)) != _keys(old.positive) and model.classes:
        inherited |= {"negative": None, "competing": None}
        same_column = name_key(own.get("column", old.column)) == name_key(old.column)
        if same_column and _keys(given.positive) and _keys(given.positive) <= _keys(model.classes.negative):
            detail = "`outcome.positive` names the parent's non-event, which would turn every risk round. Leave it out."
            raise InvalidInputError("conflicting_classes", detail, [old.column])
    scale = {option: getattr(old, option) for option in ("link", "transform", "continuous")}
    outcome = Outcome(**inherited | own | scale)
    for option, differs in [
        *((option, getattr(given, option) not in (None, value)) for option, value in scale.items()),
        ("time", (outcome.time is not None) != family.has_time),
        ("positive", not family.has_events and outcome.positive is not None),
        ("negative", not family.has_events and outcome.negative is not None),
        ("competing", outcome.competing is not None and old.competing is None),
    ]:
        if differs:
            raise _not_applicable(f"outcome.{option}", f"stays the {family.title} that its parent is")
    if outcome.competing is None and old.competing is not None:
        detail = "The parent allows for competing events, and so must its update. Name them in `outcome.competing`."
        raise InvalidInputError("invalid_outcome", detail, [outcome.column])
    return outcome


def _keys(classes: object) -> set[str]:
    return set() if classes is None else set(map(level_key, classes if isinstance(classes, list) else [classes]))


def without_absent_classes(columns: OutcomeColumns, model: Model) -> OutcomeColumns:
    """A parent's class is no typing mistake, so the new rows may lack it if they have another of its side."""
    absent = _all_keys(model.classes) - _keys(list(columns.levels)) if model.classes else set()

    def met(named: tuple[object, ...]) -> tuple[object, ...]:
        return tuple(level for level in named if level_key(level) not in absent) or named

    return replace(
        columns, positive=met(columns.positive), negative=met(columns.negative), competing=met(columns.competing)
    )


def inherited_classes(own: Classes | None, spec: JobSpec, model: Model) -> Classes | None:
    """The parent's, if the new rows have no others. Callers then get the same labels, and send the same outcomes."""
    old = model.classes
    if own is None or old is None or _keys(own.positive) != _keys(old.positive):
        return own
    # Monitored patients have the parent's label for no event, if it names no such class.
    known = _keys(own.negative) <= _keys(old.negative or old.labels[0])
    known &= _keys(spec.outcome.negative) == _keys(model.spec.outcome.negative)
    return old if known and _keys(own.competing) == _keys(old.competing) else own


def _all_keys(classes: Classes) -> set[str]:
    return _keys(classes.positive + classes.negative + classes.competing)


def input_columns(model: Model, table: Table) -> list[str]:
    """The table's columns that the model's features are made of."""
    names = [item.name for item in _stepped(model).inputs]
    found = (table.find(name) or table.find(model.recipe.column_of(name)) for name in names)
    return list(dict.fromkeys(name for name in found if name))


def read_inputs(table: Table, spec: JobSpec, model: Model, rows: Indices) -> Inherited:
    """These rows, read as /predict would read them."""
    used = {name for predictor in model.predictors for name in predictor.coefficients}
    if not used:
        detail = "The parent has no feature with a coefficient, so there is no equation to update. Fit a new model."
        raise InvalidInputError("no_features", detail)
    model = _stepped(model.model_copy(update={"spec": spec}))
    given = table_input(model, table)
    given = given.take(np.isin(given.rows, rows))
    values = Scorer(model).read_rows(given)
    _refuse_gaps(values, given.rows, model, spec)
    return Inherited.of(
        values,
        given.rows,
        Prepare(impute=spec.prepare.impute),
        inputs=model.inputs,
        steps=model.recipe.steps,
        terms=model.recipe.terms,
        used=[name for name in model.features if name in used],
        derived=model.recipe.derived,
    )


def _stepped(model: Model) -> Model:
    """Just the inputs that make features: no offset or stratum, and none that only bootstrap models use."""
    count = len(model.inputs) - len(model.as_given)
    places, inputs = np.arange(len(model.all_inputs)), model.inputs[:count]
    levels = {at: np.arange(len(item.levels)) for at, item in enumerate(inputs) if item.levels}
    kept = Selection(places[:count], np.where(places < count, places, -1), levels)
    recipe = model.recipe.model_copy(update={"steps": [step.restrict(kept) for step in model.recipe.steps]})
    columns = model.spec.columns.model_copy(update={"offset": None, "strata": None})
    spec = model.spec.model_copy(update={"columns": columns})
    return model.model_copy(update={"inputs": inputs, "recipe": recipe, "spec": spec, "stability": None})


def _refuse_gaps(values: Floats, rows: Indices, model: Model, spec: JobSpec) -> None:
    names, gaps = np.array([item.name for item in model.inputs]), np.isnan(values)
    if spec.prepare.impute:
        gaps &= gaps.all(axis=0)
    elif model.recipe.imputes:
        gaps &= np.isin(names, model.never_filled)
    if gaps.any():
        lacking = names[gaps.any(axis=0)].tolist()
        own_imputer = "" if spec.prepare.impute or model.recipe.steps else "set `prepare.impute`, "
        detail = (
            f"Values are missing from {listed(lacking)}, in {name_rows(rows[gaps.any(axis=1)])}, and the parent does "
            f"not fill them. Fill them in, {own_imputer}or derive a dataset without those rows."
        )
        raise InvalidInputError("missing_values", detail, lacking)


def parent_equations(model: Model, features: list[str]) -> list[tuple[float, Floats]]:
    return [
        (one.intercept, np.array([one.coefficients.get(name, 0.0) for name in features])) for one in model.predictors
    ]
