"""Turn a published equation into a model. It holds what its source gives, and nothing that only data could tell."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic import ValidationError

from pathwise.errors import InvalidInputError, listed
from pathwise.families import FAMILIES
from pathwise.families.binomial import DEFAULT_THRESHOLD
from pathwise.families.columns import Classes
from pathwise.metrics.shapes import BaselineHazard
from pathwise.models.format.description import Metrics
from pathwise.models.format.model import Model
from pathwise.models.format.scoring import DEFINED, Recipe
from pathwise.preprocessing.expansion import StoredTerms
from pathwise.preprocessing.filling import Filling
from pathwise.preprocessing.inputs import Input
from pathwise.preprocessing.shapes import LARGEST_VALUE, Shape
from pathwise.spec.definition import MOST_TIMES, DefinedInput, Definition, Equation
from pathwise.spec.job import MOST_HORIZONS, Columns, JobSpec, Outcome, Threshold
from pathwise.spec.terms import Term, by_column
from pathwise.tables.names import Levels, Names, label, level_key, match_names, name_key, suggestion
from pathwise.tables.table import as_number

MOST_NAMED = 60  # features, in a refusal
TWO_FORMS = (
    "An input enters in one form. For both x and its square, add an input of another name with the `transform` 2, "
    "and send the value under both names."
)


def define(definition: Definition) -> Model:
    try:
        return _model(definition)
    except ValidationError as error:
        rule = error.errors()[0]["msg"].removeprefix("Value error, ")
    raise _invalid(f"This equation cannot be scored, since it breaks a rule: {rule}. Check its inputs and terms.")


def feature_names(equation: Equation) -> list[str]:
    """The features that need a coefficient."""
    return list(_Layout(equation).features)


class _Layout:
    """An equation's inputs, its terms spelled as those are, and the features that they make."""

    def __init__(self, equation: Equation) -> None:
        _require_distinct_columns(equation)
        self.inputs = [_input(given) for given in equation.inputs]
        names = Names(item.name for item in self.inputs)
        self.terms = [_respelled(term, names) for term in equation.terms]
        _require_one_form(self.terms)
        references = {}
        for column, term in by_column(self.terms).items():
            place = names.known.index(column)
            _require_possible(term, self.inputs[place])
            if term.reference is not None:
                references[place] = _level(self.inputs[place], term.reference, "`reference`")
        try:
            self.stored = StoredTerms.from_spec(self.terms)
            self.stored.check(self.inputs)
        except ValueError as error:
            rule = error.errors()[0]["msg"] if isinstance(error, ValidationError) else error
            raise InvalidInputError("invalid_term", f"`terms` breaks a rule: {rule}. Correct it.") from None
        expansion, features = self.stored.expansion(self.inputs, references=references)
        if twice := [name for name, count in Counter(features).items() if count > 1]:
            detail = f"Two features would be named {listed(twice)}. Rename an input."
            raise InvalidInputError("feature_name_clash", detail, twice)
        terms = expansion.terms
        self.features = dict(zip(features, terms.sources.tolist(), strict=True))  # with each one's (first) input
        self.interacting = {features[term] for term in terms.factors.ravel().tolist()}


def _model(definition: Definition) -> Model:
    family, layout = FAMILIES[definition.family], _Layout(definition)
    _require_applicable(definition)
    given = _coefficients(definition, layout)
    coefficients = {name: value for name, value in given.items() if value}
    centres = _centres(definition, layout)
    hazards = _hazards(definition) if family.has_time else {}
    outcome = _outcome(definition, list(hazards.values()))
    threshold = (definition.threshold or DEFAULT_THRESHOLD) if family.has_threshold else None
    inputs = [
        replace(item, mean=centres.get(item.name)) if item.name not in layout.stored.shapes else item
        for item in layout.inputs
    ]
    plain = {item.name for item in inputs if item.mean is not None}
    if definition.strata:
        inputs.append(Input(name=definition.strata, type="categorical", levels=list(hazards)))
    if definition.offset:
        inputs.append(Input(name=definition.offset, type="numeric"))
    means = {name: centre for name, centre in centres.items() if name not in plain}
    return Model(
        # No job ran, so only the parts of a spec that scoring and evaluation read mean anything.
        spec=JobSpec(
            dataset_id="",
            outcome=outcome,
            method="newton",
            columns=Columns(strata=definition.strata, offset=definition.offset),
            terms=layout.terms,
            threshold=None if threshold is None else Threshold(value=threshold),
        ),
        family=family.name,
        method=DEFINED,
        source=definition.source,
        classes=_classes(outcome) if family.has_events else None,
        threshold=threshold,
        inputs=inputs,
        recipe=Recipe(
            steps=_fillings(definition.inputs, layout), terms=layout.stored.model_copy(update={"means": means})
        ),
        intercept=(definition.intercept or 0.0) - math.fsum(given[name] * at for name, at in centres.items()),
        features=list(layout.features),
        coefficients=coefficients,
        standardized_coefficients={},
        selected=list(coefficients),
        baseline_hazard=None if definition.strata else hazards.get(""),
        strata_hazards=hazards if definition.strata else {},
        converged=True,
        rows=0,
        objective=None,
        kkt_residual=None,
        metrics=Metrics(),
    )


def _invalid(detail: str, *columns: str) -> InvalidInputError:
    return InvalidInputError("invalid_definition", detail, columns)


def _require_applicable(definition: Definition) -> None:
    family, outcome = FAMILIES[definition.family], definition.outcome
    foreign = {f"outcome.{option}": True for option in outcome.foreign_options(family.name)}
    if not family.has_time:
        foreign |= {
            f"outcome.{option}": getattr(outcome, option) is not None for option in ("time", "start", "competing")
        }
        foreign |= {option: getattr(definition, option) is not None for option in ("strata", "baseline_survival")}
    if not family.has_events:
        foreign |= {f"outcome.{option}": getattr(outcome, option) is not None for option in ("positive", "negative")}
    foreign["threshold"] = definition.threshold is not None and not family.has_threshold
    reasons = {option: f"a {family.name} model" for option, given in foreign.items() if given}
    if outcome.competing is not None:
        reasons.setdefault("outcome.competing", "a single equation, since such risks need the hazards of both causes")
    if outcome.prevalence is not None:
        reasons.setdefault("outcome.prevalence", "a published model, whose intercept already sets the level of risk")
    if outcome.horizons and outcome.start:
        reasons.setdefault("outcome.horizons", "rows with `outcome.start`")
    for option, what in reasons.items():
        raise InvalidInputError("option_not_applicable", f"`{option}` does not apply to {what}. Leave it out.")
    if family.has_time and outcome.time is None:
        raise _invalid("A cox model needs `outcome.time`. Name the column that will hold follow-up times.")
    if not family.has_time and definition.intercept is None:
        raise _invalid(f"A {family.name} model needs its `intercept`. Give the source's constant, even if it is 0.")


def _require_distinct_columns(equation: Equation) -> None:
    outcome = equation.outcome
    others = (equation.strata, equation.offset, outcome.column, outcome.time, outcome.start)
    names = [*(given.name for given in equation.inputs), *(name for name in others if name is not None)]
    counts = Counter(map(name_key, names))
    if twice := list(dict.fromkeys(name for name in names if counts[name_key(name)] > 1)):
        detail = f"The inputs and the outcome name {listed(twice)} more than once. Name each once."
        repeated = len({name_key(given.name) for given in equation.inputs}) < len(equation.inputs)
        raise _invalid(f"{detail} {TWO_FORMS}" if repeated else detail, *twice)
    if "" in counts:
        raise _invalid("A column of the outcome has an empty name. Name it as your tables do.")


def _input(given: DefinedInput) -> Input:
    if given.levels is None:
        low, high = (0.0, 1.0) if given.binary else (given.min, given.max)
        return Input(name=given.name, type="numeric", min=low, max=high, zero_or_one=given.binary)
    keys = set(map(level_key, given.levels))
    if len(keys) < len(given.levels) or "" in keys:
        raise _invalid(f"The levels of {given.name!r} must be distinct, and none empty. List each once.", given.name)
    return Input(name=given.name, type="categorical", levels=list(map(label, given.levels)))


def _level(item: Input, value: object, what: str) -> int:
    if (code := Levels(item.levels or ()).position(value)) is None:
        detail = f"The {what} of {item.name!r} is none of its `levels`. Give one of them."
        raise InvalidInputError("unknown_level", detail, [item.name])
    return code


def _respelled(term: Term, names: Names) -> Term:
    for column in term.columns:
        if names.find(column) is None:
            detail = f"`terms` names {column!r}, which is not among `inputs`.{suggestion(column, names.known)} Add it."
            raise InvalidInputError("invalid_term", detail, [column])
    found = tuple(map(names.find, term.columns))
    return term.model_copy(update={"interaction": found} if term.interaction else {"column": found[0]})


def _require_one_form(terms: Sequence[Term]) -> None:
    transforms = Counter(column for column, _ in {(term.column, term.transform) for term in terms if term.transform})
    twice = [column for column, count in transforms.items() if column and count > 1]
    twice += [term.columns[0] for term in terms if len(set(term.columns)) < len(term.columns)]
    if twice:
        raise InvalidInputError("invalid_term", f"`terms` uses {listed(twice)} twice. {TWO_FORMS}", twice)


def _require_possible(term: Term, item: Input) -> None:
    for broken, detail in [
        (isinstance(term.spline, int), "has a spline whose knots only data could place. List the source's knots."),
        (term.shapes and item.levels, "has levels, and `clip`, `transform` and `spline` need numbers. Remove them."),
    ]:
        if broken:
            raise InvalidInputError("invalid_term", f"{item.name!r} {detail}", [item.name])


def _by_feature(values: Mapping[str, float], layout: _Layout, field: str) -> dict[str, float]:
    """In the features' own spelling and order."""
    matches = match_names(layout.features, values)
    used = set(matches.values())
    if unknown := [name for name in values if name not in used]:
        detail = (
            f"`{field}` names {listed(unknown)}, which this model has no feature for. A reference level has none. "
            f"The names expected are {listed(layout.features, MOST_NAMED)}."
        )
        if any(mark in name for name in [*unknown, *layout.features] for mark in "^²"):
            detail += f" {TWO_FORMS}"
        raise InvalidInputError("unknown_feature", detail, unknown)
    return {name: values[matches[name]] for name in layout.features if name in matches}


def _coefficients(definition: Definition, layout: _Layout) -> dict[str, float]:
    given = _by_feature(definition.coefficients, layout, "coefficients")
    if lacking := [name for name in layout.features if name not in given]:
        detail = (
            f"`coefficients` lacks {listed(lacking)}. Give each one, or 0 if the source has none. "
            f"The names expected are {listed(layout.features, MOST_NAMED)}."
        )
        raise InvalidInputError("missing_coefficient", detail, lacking)
    return given


def _centres(definition: Definition, layout: _Layout) -> dict[str, float]:
    centres = {name: at for name, at in _by_feature(definition.centres, layout, "centres").items() if at}
    if unclear := [name for name in centres if name in layout.interacting]:
        detail = (
            f"`centres` moves {listed(unclear)}, and sources differ on whether an interaction then multiplies the "
            "moved value. Multiply the brackets out, and give the coefficients that result."
        )
        raise _invalid(detail, *unclear)
    return centres


def _fillings(given: Sequence[DefinedInput], layout: _Layout) -> list[Any]:
    values = {}
    for place, (own, item) in enumerate(zip(given, layout.inputs, strict=True)):
        if own.fill is None:
            continue
        value = _level(item, own.fill, "`fill`") if item.levels else as_number(label(own.fill))
        least, most = layout.stored.shapes.get(item.name, Shape()).domain
        if not (least <= value <= most and abs(value) <= LARGEST_VALUE):
            raise _invalid(f"The `fill` of {item.name!r} must be a number that its term can take. Check it.", item.name)
        values[place] = float(value)
    filled = np.array(list(values), np.intp)
    unfilled = np.setdiff1d(np.arange(len(given)), filled)
    return [Filling(filled=filled, values=np.array(list(values.values())), unfilled=unfilled)] if values else []


def _hazards(definition: Definition) -> dict[str, BaselineHazard]:
    """By stratum; without strata, under the empty name."""
    given: Any = definition.baseline_survival
    if given is None:
        raise _invalid('A cox model needs `baseline_survival` at one time or more, as in {"5": 0.8}. Give it.')
    if isinstance(next(iter(given.values())), dict) != (definition.strata is not None):
        raise _invalid("Give `baseline_survival` by time; or name `strata`, and give it by level and then by time.")
    by_level = given if definition.strata else {"": given}
    hazards = {label(level): _hazard(own, definition.outcome) for level, own in by_level.items()}
    if definition.strata and len({level_key(level) for level in by_level} - {""}) < len(by_level):
        raise _invalid("The strata of `baseline_survival` must be distinct, and none empty. List each once.")
    if len({tuple(hazard.time) for hazard in hazards.values()}) > 1:
        raise _invalid("The strata of `baseline_survival` have different times. Keep the times that all of them have.")
    return hazards


def _hazard(survival: Mapping[str, float], outcome: Outcome) -> BaselineHazard:
    points = [(as_number(time), chance) for time, chance in survival.items()]
    if not all(0 < time <= LARGEST_VALUE for time, _ in points):
        raise _invalid("Each time in `baseline_survival` must be a number above 0, in the unit of `outcome.time`.")
    points.sort()
    if any(early == late or later > earlier for (early, earlier), (late, later) in pairwise(points)):
        raise _invalid("`baseline_survival` has one value for each time, and cannot rise. Give survival, not risk.")
    times = [time for time, _ in points]
    if times[-1] > (outcome.censor_at or math.inf):
        raise _invalid("`baseline_survival` has a time past `outcome.censor_at`. Remove it, or censor later.")
    cumulative = [-math.log(chance) for _, chance in points]
    return BaselineHazard(time=times, cumulative=cumulative, last_follow_up=times[-1], only_at_times=True)


def _outcome(definition: Definition, hazards: list[BaselineHazard]) -> Outcome:
    """With the family's defaults, and the given times as its horizons."""
    outcome = definition.outcome
    settled = asdict(outcome.family(definition.family))
    if hazards and outcome.start is None:
        times = hazards[0].time
        if not set(outcome.horizons or ()) <= set(times):
            detail = f"`outcome.horizons` must be among the times of `baseline_survival`: {listed(times, MOST_TIMES)}."
            raise InvalidInputError("invalid_horizon", detail)
        settled["horizons"] = list(dict.fromkeys(outcome.horizons or times[-MOST_HORIZONS:]))
    return outcome.model_copy(update=settled)


def _classes(outcome: Outcome) -> Classes:
    """With no class named, the outcome is coded 0 and 1, or false and true."""
    positive, negative = (
        [] if given is None else list(map(label, given if isinstance(given, list) else [given]))
        for given in (outcome.positive, outcome.negative)
    )
    if not positive and negative:
        raise InvalidInputError("positive_class_required", "`outcome.negative` needs `outcome.positive`. Give both.")
    if set(map(level_key, positive)) & set(map(level_key, negative)):
        detail = "A class is both positive and negative. Name it in just one of `outcome.positive` and `negative`."
        raise InvalidInputError("conflicting_classes", detail)
    return Classes(positive=positive or ["1"], negative=negative if positive else ["0"])
