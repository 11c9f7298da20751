"""Read a model of any released format. An older one is upgraded in memory, one format at a time."""

from collections.abc import Callable
from typing import Any

from pydantic import ValidationError
from pydantic_core import from_json

from pathwise.errors import InvalidInputError
from pathwise.models.disclosure import without_small_groups_of_format_1
from pathwise.models.format.model import FORMAT, Model

Document = dict[str, Any]


def load_model(document: bytes | str | Document) -> Model:
    """Read a stored or imported model, and refuse one that could not be scored as it says."""
    try:
        return Model.model_validate(_upgraded(document))
    except ValidationError as error:
        faults = error.errors(include_input=False, include_url=False)
    places = (".".join(map(str, fault["loc"]))[:120] or "model" for fault in faults)
    raise _unsound("; ".join(f"{place}: {fault['msg']}" for place, fault in zip(places, faults[:3], strict=False)))


def _upgraded(document: bytes | str | Document) -> Document:
    try:
        current: Document = document if isinstance(document, dict) else from_json(document, cache_strings=False)
        number = current.get("format", 1)
        while type(number) is int and number in UPGRADES:
            current, number = UPGRADES[number](current) | {"format": number + 1}, number + 1
    except (AttributeError, LookupError, TypeError, ValueError):
        raise _unsound("it lacks a part of its format, or has one of the wrong kind") from None
    if number != FORMAT:
        detail = f"This release reads models of formats 1 to {FORMAT}, and this one has another. Upgrade Pathwise."
        raise InvalidInputError("invalid_model", detail)
    return current


def _unsound(why: str) -> InvalidInputError:
    detail = f"This is not a sound Pathwise model ({why}). Export it again, and send the file unchanged."
    return InvalidInputError("invalid_model", detail)


def _from_format_1(old: Document) -> Document:
    """Format 1 stored a zero for every feature that was not selected, and had a field for each kind of step."""
    new = without_small_groups_of_format_1(old) | {"features": list(old["coefficients"])}
    for name in ("coefficients", "standardized_coefficients", "selection_frequency"):
        if old.get(name) is not None:
            new[name] = {feature: value for feature, value in old[name].items() if value != 0}
    if not old.get("separated"):  # so only its resamples can have been
        new["warnings"] = [
            each | {"severity": "caution"} if each["code"] == "separation" else each for each in old.get("warnings", [])
        ]
    recipe, steps = {**old.get("recipe", {})}, []
    if (imputation := recipe.pop("imputation", None)) is not None:
        steps.append(_imputation_from_format_1(imputation, old["inputs"]))
    if (normalization := recipe.pop("normalization", None)) is not None:
        among, median = normalization["inputs"], normalization["median"]
        shifted = among + normalization.get("also_shifted", [])
        steps.append({"step": "median_normalize", "among": among, "shifted": shifted, "median": median})
    return new | {"recipe": recipe | {"steps": steps}}


def _imputation_from_format_1(old: Document, inputs: list[Document]) -> Document:
    """It took the training ranges and the levels' shares from the inputs."""
    new = old | {"step": "impute"}
    scores = new.pop("level_scores", {})
    new["level_scales"] = [
        {"input": place, "scores": scores[item["name"]], "shares": item["shares"]}
        for place, item in enumerate(inputs)
        if item["name"] in scores
    ]
    if old["method"] != "median":
        new["lows"], new["highs"] = ([item.get(end) or 0.0 for item in inputs] for end in ("min", "max"))
    return new


# From each format to the next.
UPGRADES: dict[int, Callable[[Document], Document]] = {1: _from_format_1}
