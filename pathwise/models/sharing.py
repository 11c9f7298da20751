"""The export for sharing: a model's equation and performance, without what could show one patient."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from pathwise.errors import InvalidInputError, Notice
from pathwise.metrics.coarse_hazards import coarse_end, coarsened, largest_difference
from pathwise.metrics.shapes import BaselineHazard
from pathwise.models.disclosure import SMALLEST_CELL, for_outsiders, rare_levels, without_small_cells
from pathwise.models.format.description import RiskDifference, Sharing
from pathwise.models.format.model import Model
from pathwise.models.format.scoring import LinearPredictor, Recipe
from pathwise.models.loading import load_model
from pathwise.preprocessing.imputation import Imputation
from pathwise.preprocessing.inputs import Input
from pathwise.preprocessing.step import Selection
from pathwise.round_numbers import round_step, rounded_up

# Only these are copied, so that a new field of a model is not shared until someone has thought about it.
COPIED = {
    *("format", "family_name", "method", "classes", "threshold", "missing_codes", "converged", "separated"),
    *("rows", "lambda_", "alpha", "lambda_fusion", "l1_norm", "objective", "kkt_residual", "provenance"),
    *("source", "update"),
}
HAZARD_RATIOS = (1, 3, 10)
WITHHELD = "The model's owner has this warning's details, which an export for sharing leaves out."

Document = dict[str, Any]


def for_sharing(model: Model) -> Model:
    """It gives the same linear predictors, and refuses a level that fewer than `SMALLEST_CELL` patients had."""
    if model.sharing or model.metrics.apparent is None:
        return model
    if _has_few_patients(model, model.metrics.apparent):
        raise _too_few("in a class")
    hazards = _coarse_hazards(model)
    inputs = [_input(model, item, hazards) for item in model.inputs]
    recipe = _recipe(model, inputs)
    known = {*recipe.terms.expansion(inputs)[1], *recipe.derived}
    own, *others = (_predictor(one, known, cause, hazards) for cause, one in enumerate(model.predictors))
    selected = [*own["coefficients"]]
    shared = load_model(
        model.model_dump(mode="json", include=COPIED)
        | own
        | {
            "spec": _spec(model),
            "inputs": inputs,
            "recipe": recipe,
            "other_predictors": dict(zip(model.other_predictors, others, strict=True)),
            # The name of a candidate that was not selected can be a rare level's.
            "features": selected,
            "selected": selected,
            "ranking": [name for name in model.ranking if name in known],
            "inference": model.inference
            and {name: row for name, row in model.inference.items() if name in known or name not in model.features},
            "metrics": _metrics(model),
            "warnings": [_warning(notice, {item.name for item in inputs}) for notice in model.warnings],
        }
    )
    return shared.model_copy(update={"sharing": _statement(model, shared)})


def _has_few_patients(model: Model, block: Mapping[str, Any]) -> bool:
    return model.family.rarest(block["n"], block.get("events", 0)) < SMALLEST_CELL


def _too_few(where: str) -> InvalidInputError:
    return InvalidInputError(
        "too_few_to_share",
        f"The model was fitted on fewer than {SMALLEST_CELL} patients {where}, so its equation itself describes them. "
        "Fit it on more, or move the exact export under the rules that hold for the data.",
    )


def _coarse_hazards(model: Model) -> dict[str | None, list[BaselineHazard]]:
    """By stratum, each cause's. A stratum with too few events is left out."""
    outcome, found = model.spec.outcome, dict[str | None, list[BaselineHazard]]()
    wanted = [*(outcome.horizons or ()), *filter(None, [outcome.censor_at])]
    strata: list[str | None] = [*model.strata_hazards] or [None]
    for stratum, exact in zip(strata, zip(*(one.hazards for one in model.predictors), strict=True), strict=False):
        end = coarse_end(exact[0].last_follow_up, wanted)
        coarse = [each for hazard in exact if (each := coarsened(hazard, end, wanted, SMALLEST_CELL))]
        if len(coarse) == len(exact):
            found[stratum] = coarse
    if model.hazards and not found:
        raise _too_few("with distinct times of an event")
    return found


def _input(model: Model, item: Input, strata: Mapping[str | None, object]) -> Input:
    shown = for_outsiders(model, item)
    if item.levels is None:
        return shown
    rare, is_stratum = rare_levels(model, item), item.name == model.spec.columns.strata
    kept = [at for at, level in enumerate(item.levels) if level not in rare and (not is_stratum or level in strata)]
    if not kept:
        raise _too_few(f"at each level of {item.name!r}")
    # They sum to 1 again, so that what is left does not count those who were left out.
    shares = np.array(item.shares)[kept]
    shares = shares if len(kept) == len(item.levels) else (shares / shares.sum()).round(2)
    return replace(shown, levels=[item.levels[at] for at in kept], shares=shares.tolist())


def _recipe(model: Model, inputs: list[Input]) -> Recipe:
    """For these inputs alone, so without the optional ones of the bootstrap models."""
    recipe, names = model.recipe, {item.name for item in inputs}
    changed = np.arange(len(inputs) - len(model.as_given))
    places = np.r_[changed, np.full(len(model.all_inputs) - len(changed), -1)]
    levels = {
        at: np.flatnonzero(np.isin(model.inputs[at].levels or [], kept))
        for at in changed.tolist()
        if (kept := inputs[at].levels)
    }
    shapes = {name: shape for name, shape in recipe.terms.shapes.items() if name in names}
    terms = recipe.terms.model_copy(
        update={"shapes": shapes, "interactions": [two for two in recipe.terms.interactions if names >= set(two)]}
    )
    known = set(terms.expansion(inputs)[1])
    domains = [shapes[item.name].domain if item.name in shapes else (-np.inf, np.inf) for item in inputs]
    steps = [step.restrict(Selection(changed, places, levels)) for step in recipe.steps]
    return Recipe(
        steps=[step.coarsened(inputs, domains) if isinstance(step, Imputation) else step for step in steps],
        terms=terms.model_copy(update={"means": {name: terms.means[name] for name in terms.means if name in known}}),
        derived=recipe.derived,
        visit_inputs={name: source for name, source in recipe.visit_inputs.items() if name in names},
    )


def _predictor(
    exact: LinearPredictor, known: set[str], cause: int, hazards: Mapping[str | None, list[BaselineHazard]]
) -> Document:
    own = {stratum: each[cause] for stratum, each in hazards.items()}
    kept = [name for name in exact.coefficients if name in known]
    return {
        "intercept": exact.intercept,
        "coefficients": {name: exact.coefficients[name] for name in kept},
        # A coefficient over its standardised form is the feature's SD, which for a rare flag is a count.
        "standardized_coefficients": {name: float(f"{exact.standardized_coefficients[name]:.2g}") for name in kept},
        "baseline_hazard": own.pop(None, None),
        "strata_hazards": own,
    }


def _spec(model: Model) -> Document:
    """Without the places where it can name a level. The coefficients show which level is the reference."""
    spec = model.spec.model_dump(mode="json")
    terms = [term | {"reference": None} for term in spec.get("terms") or ()]
    return spec | {"terms": [term for term in terms if any(value for key, value in term.items() if key != "column")]}


def _metrics(model: Model) -> Document:
    """A block that ranks below the training rows' own could lead once the candidates are no longer listed."""
    shared: Document = {}
    for name, block in model.blocks.items():
        if "apparent" not in shared and not _has_few_patients(model, block):
            shared[name] = {field: value for field, value in without_small_cells(block).items() if field != "by"}
    return shared


def _warning(notice: Notice, inputs: set[str]) -> Notice:
    return Notice(notice.code, WITHHELD, tuple(name for name in notice.columns if name in inputs), notice.severity)


def _statement(exact: Model, shared: Model) -> Sharing:
    kept = [level in shared.strata_hazards for level in exact.strata_hazards] or [True]
    pairs = list(zip(compress(exact.baselines, kept), shared.baselines, strict=True))
    differences = [
        RiskDifference(hazard_ratio=ratio, at_most=_generous(max(largest_difference(*pair, ratio) for pair in pairs)))
        for ratio in (HAZARD_RATIOS if pairs else ())
    ]
    fewer = [new.name for old, new in zip(exact.inputs, shared.inputs, strict=True) if old.levels != new.levels]
    return Sharing(risk_differences=differences, fewer_levels=fewer, until=shared.last_follow_up)


def _generous(difference: float) -> float:
    """With room for the linear predictors between those that were tried."""
    return min(rounded_up(1.02 * difference, round_step(max(difference, 1e-6) / 20)), 1)
