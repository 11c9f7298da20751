"""Every figure: what it is called, which models have it, and its SVG. Matplotlib loads at the first drawing."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, Literal

from pathwise.arrays import Floats
from pathwise.errors import InvalidInputError, NotFoundError
from pathwise.metrics.prognosis import Prognosis
from pathwise.models.effects import MOST_INPUTS, MOST_INTERACTIONS
from pathwise.models.format.model import Model
from pathwise.models.format.scoring import ScoringModel
from pathwise.models.horizons import only_at
from pathwise.reports.figures.subject import Subject, at_horizons, curves_of
from pathwise.reports.wording import BLOCKS, number
from pathwise.spec.defaults import grid_size
from pathwise.spec.methods import METHODS

Kind = Literal[
    "roc",
    "kaplan_meier",
    "horizon_calibration",
    "calibration",
    "decision",
    "schoenfeld",
    "effects",
    "nomogram",
    "points",
    "importance",
    "selection",
    "coefficients",
    "profile",
    "correlations",
    "path",
    "cv",
    "newton",
]
# In inches, which the pages show at about 100 pixels each.
SMALL, HALF, TALL, WIDE, LARGE = (4.3, 3.9), (5.2, 4.1), (5.2, 5.0), (10.8, 3.9), (7.4, 6.4)
BY_HAND: tuple[Kind, ...] = ("nomogram", "points")
TIMED: tuple[Kind, ...] = ("calibration", *BY_HAND)
FEW_INPUTS = f"a model with 1 to {MOST_INPUTS} inputs and at most {MOST_INTERACTIONS} interactions"
RANGED = f"{FEW_INPUTS}, and a range for each number"
EFFECTS_AS_GIVEN = (
    "The prediction as one input changes over its given range, with other numbers at the middle of theirs and "
    "categories at their first level; for survival, the hazard ratio to that patient."
)


@dataclass(frozen=True)
class Entry:
    title: str
    caption: str
    drawing: str  # module.function, in this package
    needs: str
    exists: Callable[[Any], object]  # of a `Subject`, or in `OVER_TIME` of what monitoring found
    size: tuple[float, float] = HALF  # a drawing of many lines or panels sets its own height

    @property
    def wide(self) -> bool:
        return self.size == WIDE

    @property
    def about_performance(self) -> bool:
        return self.drawing.startswith(("performance", "survival"))


def _has_grid(subject: Subject) -> bool:
    return grid_size(subject.model.spec.penalty) > 1


def _has_selection(subject: Subject) -> bool:
    if not METHODS[subject.model.spec.method].selects:
        return False
    # Folds that leave one patient out lose their coefficients when the dataset is deleted.
    return subject.model.selection_frequency is not None or bool(subject.cv and subject.cv().fold_coefficients)


FIGURES: dict[Kind, Entry] = {
    "roc": Entry(
        "ROC curve",
        "Sensitivity against false positives at every threshold. The diagonal is chance.",
        "performance.roc",
        "an outcome with two classes",
        lambda subject: curves_of(subject.model, "roc"),
        SMALL,
    ),
    "kaplan_meier": Entry(
        "Outcome by risk group",
        "Kaplan-Meier curves, or Aalen-Johansen's if events compete, with 95% intervals, by rising predicted risk.",
        "survival.kaplan_meier",
        "a survival outcome",
        lambda subject: curves_of(subject.model, "risk_groups"),
        TALL,
    ),
    "horizon_calibration": Entry(
        "Calibration at the horizon",
        "Observed against predicted risk by the horizon, in groups and as a smooth curve.",
        "performance.horizon_calibration",
        "a survival outcome with a horizon",
        lambda subject: at_horizons(subject.model),
        SMALL,
    ),
    "calibration": Entry(
        "Calibration",
        "What happened against what was predicted, in groups of similar predictions. For classes, also as a smooth "
        "curve, above the spread of the predictions in each outcome.",
        "performance.calibration",
        "enough rows to form groups",
        lambda subject: curves_of(subject.model, "calibration"),
        SMALL,
    ),
    "decision": Entry(
        "Decision curve",
        "The model is worth using at the thresholds where its curve lies above both others.",
        "performance.decision",
        "an outcome with two classes, or a survival outcome with a horizon",
        lambda subject: curves_of(subject.model, "decision") or at_horizons(subject.model),
        SMALL,
    ),
    "schoenfeld": Entry(
        "Effects over time",
        "Scaled Schoenfeld residuals, averaged over periods, for the features with the smallest p-values. "
        "Under proportional hazards they lie along the dashed coefficient.",
        "hazards.schoenfeld",
        "a Cox model fitted by `newton`, with at least 20 events",
        lambda subject: (test := subject.model.proportional_hazards) and test.times,
    ),
    "effects": Entry(
        "Effect of each input",
        "The prediction as one input changes, with the others at their typical values; for survival, the hazard ratio "
        "to that typical patient. Any bands and bars are pointwise 95% Wald intervals. Grey shows the training rows.",
        "effects.effects",
        RANGED,
        lambda subject: subject.effects,
        WIDE,
    ),
    "nomogram": Entry(
        "Nomogram",
        "Find each value on one of its input's lines, and read its points straight above. Add them up, and read the "
        "prediction straight below the total.",
        "by_hand.nomogram",
        RANGED,
        lambda subject: subject.effects and not subject.effects.obstacle,
        WIDE,
    ),
    "points": Entry(
        "Points table",
        "For each input, take the last cell that fits the patient. Add up the points, and look up the total.",
        "by_hand.points_table",
        f"{FEW_INPUTS}, fitted to data by release 0.2 or later",
        lambda subject: subject.model.points,
        WIDE,
    ),
    "importance": Entry(
        "Importance",
        "The change in the linear predictor for one standard deviation of each feature.",
        "features.importance",
        "a model that was fitted to data",
        lambda subject: not subject.model.defined,
    ),
    "selection": Entry(
        "Selection frequency",
        "How often each feature was kept when the model was fitted again on resampled rows.",
        "features.selection",
        "a method that selects features, fitted with `validation` or tuned on this server",
        _has_selection,
    ),
    "coefficients": Entry(
        "Coefficients along the features",
        "Each feature's coefficient, in the order of the feature table or else of the columns.",
        "features.coefficients",
        "at least one feature",
        lambda subject: subject.model.features,
        WIDE,
    ),
    "profile": Entry(
        "Mean profile per class",
        "Each feature's mean in each class of the training rows.",
        "features.profile",
        "an outcome with classes or events",
        lambda subject: subject.model.features and subject.model.profile.class_means,
        WIDE,
    ),
    "correlations": Entry(
        "Correlations",
        "Among the features that weigh most. Strongly correlated features can stand in for each other.",
        "features.correlations",
        "at least two features",
        lambda subject: len(subject.model.profile.correlated) > 1,
    ),
    "path": Entry(
        "Coefficient path",
        "Each coefficient as the penalty weakens. The features that weigh most at the chosen penalty are named.",
        "fitting.path",
        "a path of penalties, fitted on this server",
        lambda subject: subject.path and (_has_grid(subject) or METHODS[subject.model.spec.method].homotopy),
        WIDE,
    ),
    "cv": Entry(
        "Choosing the penalty",
        "The score on rows that each fit had not seen, across the penalties tried.",
        "fitting.tuning",
        "a penalty that was tuned on this server",
        lambda subject: subject.cv and _has_grid(subject),
    ),
    "newton": Entry(
        "Newton's iterations",
        "The objective, and the distance from the optimum, after each step.",
        "fitting.newton",
        "the method `newton` or `firth`",
        lambda subject: subject.model.iterations,
    ),
}


OVER_TIME = (
    Entry(
        "Calibration alarm (CUSUM)",
        "The evidence that the odds of the event are twice, or half, those predicted. Passing the limit is an alarm.",
        "monitoring.cusum",
        "a predicted risk",
        lambda found: found["cusum"] and found["cusum"]["chart"]["patient"],
        WIDE,
    ),
    Entry(
        "Performance by period",
        "With 95% intervals. A dashed line is the ideal.",
        "monitoring.performance",
        "outcomes",
        lambda found: any(period["metrics"] for period in found["periods"]),
        WIDE,
    ),
    Entry(
        "Patients by period",
        "The share with an outcome, and the shift in the mean linear predictor with its 95% interval.",
        "monitoring.patients",
        "predictions",
        lambda found: found["periods"],
    ),
    Entry(
        "Shift by input",
        "Each input's part of the shift in the mean linear predictor. These are effect sizes, not tests.",
        "monitoring.inputs",
        "the inputs' values",
        lambda found: found["inputs"]["explained"] and found["inputs"]["by_input"],
    ),
)


def overview(subject: Subject) -> dict[Kind, Entry]:
    """The figures worth showing. Those along the features say little about a few columns in no order.

    Those for predicting by hand have a section of their own.
    """
    model = subject.model
    ordered = model.profile.tracks or METHODS[model.spec.method].fusion or len(model.features) > 200
    return {
        kind: replace(entry, caption=EFFECTS_AS_GIVEN) if kind == "effects" and model.defined else entry
        for kind, entry in FIGURES.items()
        if kind not in BY_HAND and entry.exists(subject) and (ordered or kind not in ("coefficients", "profile"))
    }


def require_time(model: Model, time: float | None) -> None:
    if time is None:
        return
    if (last := model.last_follow_up) is None:
        raise InvalidInputError("option_not_applicable", "`time` applies only to a Cox model. Leave it out.")
    if model.given_times and time not in model.given_times:
        raise InvalidInputError("invalid_time", only_at(model.given_times, "`time`"))
    if not 0 < time <= last:
        detail = f"`time` must be above 0 and at most the last follow-up, {number(last, 6)}."
        raise InvalidInputError("invalid_time", detail)


def require_figure(kind: Kind, subject: Subject) -> None:
    if not (entry := FIGURES[kind]).exists(subject):
        others = ", ".join(other for other, each in FIGURES.items() if each.exists(subject))
        obstacle = kind in BY_HAND and subject.effects and subject.effects.obstacle
        why = f"cannot be drawn, since {obstacle}" if obstacle else f"needs {entry.needs}"
        raise NotFoundError("no_such_figure", f"The figure `{kind}` {why}. This model has: {others}.")
    require_time(subject.model, subject.time)


def model_figure(kind: Kind, subject: Subject, *, narrow: bool = False) -> bytes:
    """`narrow` lays a wide figure out for a phone."""
    require_figure(kind, subject)
    entry = FIGURES[kind]
    return _draw(entry.title, entry.drawing, HALF if narrow and kind not in BY_HAND else entry.size, subject)


def roc_figure(models: Mapping[str, Model]) -> bytes:
    """Several models on one ROC plot, each on its most trustworthy rows."""
    curves = {}
    for label, model in models.items():
        if model.defined:
            raise NotFoundError("no_such_figure", f"Model {label!r} was not fitted here. Evaluate it for a ROC curve.")
        if not (found := curves_of(model, "roc")):
            raise NotFoundError("no_such_figure", f"Model {label!r} has no ROC curve: that needs two classes.")
        name = next(iter(found))
        curves[f"{label}, {BLOCKS[name].lower()}"] = found[name].roc, model.blocks.get(name, {})
    return _draw("ROC curves", "performance.roc_curves", HALF, curves)


def figure_from(kind: Kind, drawing: str, *arguments: Any) -> bytes:
    """A figure with this kind's title and size, of curves that are not the model's own."""
    return _draw(FIGURES[kind].title, drawing, FIGURES[kind].size, *arguments)


def monitoring_figures(model: Model, found: Mapping[str, Any]) -> list[tuple[Entry, bytes]]:
    """Those that monitoring, or an evaluation by date, has something to show in."""
    return [
        (entry, _draw(entry.title, entry.drawing, entry.size, model, found))
        for entry in OVER_TIME
        if entry.exists(found)
    ]


def correlation_figure(names: Sequence[str], matrix: Floats) -> bytes:
    return _draw("Correlations", "features.correlation_map", LARGE, names, matrix)


def patient_figure(model: ScoringModel, prognosis: Prognosis) -> bytes:
    return _draw("This patient's predicted risk", "survival.patient", HALF, model, prognosis)


def _draw(title: str, drawing: str, size: tuple[float, float], *arguments: Any) -> bytes:
    from pathwise.reports.figures.canvas import to_svg

    module, function = drawing.split(".")
    draw = getattr(import_module(f"{__package__}.{module}"), function)
    return to_svg(title, lambda axes: draw(axes, *arguments), size)
