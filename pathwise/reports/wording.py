"""Numbers and names as people read them, the same in pages, figures and the report."""

import math
from collections.abc import Mapping

from pathwise.models.format.scoring import DEFINED, UPDATED, ScoringModel
from pathwise.models.headline import BlockName
from pathwise.spec.methods import METHODS

UNDEFINED = "\N{EN DASH}"
MINUS = "\N{MINUS SIGN}"

BLOCKS: dict[BlockName, str] = {
    "holdout": "Holdout",
    "nested": "Nested CV",
    "corrected": "Optimism-corrected",
    "cv": "Cross-validated",
    "apparent": "Training",
}
# A model with no results of its own leads with those of an evaluation.
HEADLINES = {**dict[str, str](BLOCKS.items()), "evaluation": "Latest evaluation"}
SCORES = {
    "deviance": "Deviance",
    "auc": "AUC",
    "brier": "Brier score",
    "pearson": "Pearson statistic",
    "error": "Error rate",
    "mse": "Mean squared error",
    "mae": "Mean absolute error",
    "concordance": "Concordance",
}


def number(value: float | None, digits: int = 3) -> str:
    """At least `digits` significant digits, with an exponent only for the very small and the very large."""
    if value is None or not math.isfinite(value):
        return UNDEFINED
    if isinstance(value, int) or 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:,.0f}".replace("-", MINUS)
    return f"{value + 0.0:.{digits}g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e").replace("-", MINUS)


def fixed(value: float | None, decimals: int = 3) -> str:
    """For scores of about 1, which line up better with the same decimals."""
    if value is None or not abs(value) < 1000:
        return number(value)
    return f"{value:z.{decimals}f}".replace("-", MINUS)


def discrimination(value: float | None) -> str:
    """An AUC or a concordance, which never reads as perfect unless it is."""
    return ">0.999" if value is not None and 0.999 < value < 1 else fixed(value)


def percent(share: float | None) -> str:
    """A rounded share never reads as none or all unless it is."""
    if share is None or not math.isfinite(share):
        return UNDEFINED
    return "<0.1%" if 0 < share < 0.001 else ">99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def risk(probability: float | None) -> str:
    """A predicted probability, which is never certain even where floating point rounds it to 0 or 1."""
    return percent(None if probability is None else min(max(probability, 1e-6), 1 - 1e-6))


def p_value(p: float | None) -> str:
    return "<0.001" if p is not None and p < 0.001 else fixed(p)


def moment(time: float) -> str:
    """A horizon, as it was given."""
    return f"{time:,.10g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def condition(given: Mapping[str, str]) -> str:
    """To follow a name, as in "age (sex = m)"."""
    return f" ({', '.join(f'{name} = {value}' for name, value in given.items())})" if given else ""


def outcome_of(model: ScoringModel) -> str:
    """What the model predicts, to follow the word 'predicts'."""
    outcome = model.spec.outcome
    event = f"{outcome.column} = {model.classes.labels[1]}" if model.classes else outcome.column
    return f"the time to {event}" if outcome.time else event


def method_title(name: str) -> str:
    """Of a model's `method`."""
    titles = {DEFINED: "Published", UPDATED: "Updated"} | {str(key): one.title for key, one in METHODS.items()}
    return titles[name]


def reference_patient(model: ScoringModel) -> str:
    """Whom a relative risk compares with."""
    return "a patient with a linear predictor of 0" if model.defined else "a patient at the training means"


def fitted_scale(model: ScoringModel) -> str:
    """The scale on which a continuous outcome was fitted."""
    outcome = model.spec.outcome
    return f"log {outcome.column}" if outcome.transform else outcome.column
