"""What a defined or an updated model is, in words and tables."""

from pathwise.models.format.model import Model
from pathwise.models.format.update import Change, Chosen
from pathwise.preprocessing.filling import Filling
from pathwise.preprocessing.inputs import Input
from pathwise.reports.tabulation import Cell, Row, TextTable
from pathwise.reports.wording import counted, moment, number, p_value
from pathwise.spec.job import UpdateMethod

ASKED: dict[UpdateMethod, tuple[str, str]] = {
    "closed_test": ("Let the data decide", "The closed test makes the smallest change that the data support."),
    "intercept": ("A new intercept", "For predictions that are too high or too low overall. For Cox, a new baseline."),
    "slope": ("A new intercept and slope", "For predictions that are also too extreme, or too cautious."),
    "refit": ("Every coefficient afresh", "For effects that differ here. It needs as many patients as a new model."),
}
SMALLER: dict[Chosen, str] = {"original": "No change", "intercept": "A new intercept", "slope": "A new slope"}
VALIDATIONS = {"nested": "outer fold", "bootstrap": "bootstrap sample"}


def story(model: Model) -> str:
    """Of an update: what was done, and why."""
    update = model.update
    assert update is not None
    said = [f"It is {update.name}:{update.version}, updated on {counted(model.rows, 'row')}."]
    if update.method == "closed_test":
        said.append(
            "The closed test (Vergouwe and others, 2017) compared a refit with each smaller change in turn, at 5%, and "
            "kept the first that it did not reject."
        )
    said.append(_done(update, model))
    if update.competing:
        said.append(f"For the competing events: {_done(update.competing, model)}")
    for kind, counts in update.resampled.items():
        choices = ", ".join(f"{_name(chosen, model).lower()} in {count:,}" for chosen, count in counts.items())
        said.append(f"Repeated in {counted(sum(counts.values()), VALIDATIONS[kind])}, the test chose {choices}.")
    return " ".join(said)


def _name(chosen: Chosen, model: Model) -> str:
    return "A new baseline" if chosen == "intercept" and model.family.has_time else SMALLER.get(chosen, "A refit")


def _done(change: Change, model: Model) -> str:
    if change.chosen == "original":
        return "These rows did not show the equation to be wrong, so it is unchanged. Few rows can miss a real fault."
    if change.chosen == "refit":
        return "Every coefficient was fitted afresh, by maximum likelihood."
    offset = ", apart from the offset," * bool(model.offsets)
    moved = "The baseline hazard was estimated afresh."
    if change.intercept is not None:
        moved = (
            f"The linear predictor was {'then ' * (change.chosen == 'slope')}moved by {number(change.intercept, 4)}."
        )
    if change.chosen == "intercept":
        return f"{moved} The coefficients are unchanged, so patients rank as they did."
    return f"The whole equation{offset} was multiplied by {number(change.slope, 4)}. {moved}"


def tests(model: Model) -> TextTable:
    """The closed test's steps. It has no rows if there was none."""
    changes = [("", model.update), (", for the competing events", model.update and model.update.competing)]
    rows = [
        Row(
            _name(test.against, model) + cause,
            [
                Cell(number(test.statistic), "Wald" if test.test == "wald" else "likelihood ratio"),
                Cell(str(test.df)),
                Cell(p_value(test.p)),
                Cell("kept" if test.against == change.chosen else "rejected"),
            ],
        )
        for cause, change in changes
        if change
        for test in change.tests
    ]
    return TextTable("A refit, against", [*map(Cell, ("χ²", "Degrees of freedom", "p", "Verdict"))], rows)


def limits(model: Model) -> str:
    """Of a defined model: what its source does not say."""
    said = ["Pathwise has not seen the patients that it was developed on, and holds only what was entered."]
    if times := model.given_times:
        listed = ", ".join(map(moment, times[:20])) + " and later times" * (len(times) > 20)
        said.append(f"It gives risks only by {model.spec.outcome.time} = {listed}.")
    return " ".join(said)


def given_inputs(model: Model, most: int) -> TextTable:
    """A defined model's inputs, with what its source says of each."""
    fills = next((step.by_name(model.inputs) for step in model.recipe.steps if isinstance(step, Filling)), {})

    def if_missing(name: str) -> str:
        fill = fills.get(name)
        return "refused" if fill is None else f"taken as {fill if isinstance(fill, str) else number(fill, 6)}"

    rows = [Row(item.name, [Cell(given_values(item)), Cell(if_missing(item.name))]) for item in model.inputs[:most]]
    return TextTable("Input", [Cell("Values"), Cell("If missing")], rows)


def given_values(item: Input) -> str:
    if item.levels or item.zero_or_one:
        return ", ".join(item.levels or ["0 or 1"])
    ends = [f"{word} {number(end, 6)}" for word, end in [("from", item.min), ("up to", item.max)] if end is not None]
    return " ".join(ends) or "no range given"
