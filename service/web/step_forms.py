"""The form of each derive step, and the step that a filled form means."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from pathwise.errors import InvalidInputError
from pathwise.tables.table import as_number
from service.web.pages import Fields

Control = Literal["column", "text", "exact", "number", "lines", "pairs", "choice", "datasets"]


class Option(NamedTuple):
    name: str
    label: str
    control: Control
    hint: str = ""
    required: bool = False
    choices: tuple[tuple[str, str], ...] = ()


class StepForm(NamedTuple):
    title: str
    about: str
    options: tuple[Option, ...]


_COLUMN = Option("column", "Column", "column", required=True)
_NAME = Option("name", "New column's name", "text", required=True)
_ORDERS = ("", "Detect, or ask"), ("dmy", "Day first"), ("mdy", "Month first"), ("ymd", "Year first")
_DATES = (
    Option("order", "Dates such as 03/04/2020", "choice", choices=_ORDERS),
    Option("latest_year", "Latest year", "number", "For years of two digits: with 2030, 31 is 1931."),
)
_CONDITIONS = (
    _COLUMN,
    Option("min", "At least", "number", "A number, or a date as 2020-01-31."),
    Option("max", "At most", "number"),
    Option("present", "The cell is", "choice", choices=(("", "Either"), ("true", "Present"), ("false", "Missing"))),
    Option("values", "One of these values", "lines", "One on each line."),
    *_DATES,
)
FORMS = {
    "keep": StepForm("Keep rows", "that meet every condition given", _CONDITIONS),
    "drop": StepForm("Drop rows", "that meet every condition given", _CONDITIONS),
    "distinct": StepForm(
        "Remove repeated rows",
        "keeping the first",
        (Option("columns", "Compare only these columns", "lines", "One on each line. Default: all."),),
    ),
    "missing": StepForm(
        "Declare missing codes",
        "such as 99 for unknown",
        (_COLUMN, Option("values", "Codes", "lines", "One on each line.", required=True)),
    ),
    "duration": StepForm(
        "Time between two dates",
        "such as follow-up",
        (
            _NAME,
            Option("from", "From", "column", required=True),
            Option("to", "To", "column", required=True),
            Option("unit", "Unit", "choice", choices=(("days", "Days"), ("months", "Months"), ("years", "Years"))),
            *_DATES,
        ),
    ),
    "coalesce": StepForm(
        "First value of several columns",
        "such as days to death, or else to last contact",
        (_NAME, Option("columns", "Columns, in order", "lines", "One on each line.", required=True)),
    ),
    "recode": StepForm(
        "Recode values",
        "or merge levels",
        (
            _COLUMN,
            Option("values", "Changes", "pairs", "One on each line, as 1 -> low. No new value means missing.", True),
        ),
    ),
    "split": StepForm(
        "Split a column",
        "such as 120/80",
        (
            _COLUMN,
            Option("separator", "Separator", "exact", required=True),
            Option("names", "Names of the parts", "lines", "One on each line.", required=True),
        ),
    ),
    "fill_down": StepForm(
        "Fill gaps from above",
        "such as a baseline value into later visits",
        (
            Option("columns", "Columns", "lines", "One on each line.", required=True),
            Option("within", "Only within", "column", "Such as the patient's id."),
        ),
    ),
    "trim": StepForm(
        "Trim keys",
        "so that they match for a join",
        (
            _COLUMN,
            Option("prefix", "Remove at the start", "exact"),
            Option("suffix", "Remove at the end", "exact"),
            Option("length", "Then keep this many characters", "number"),
        ),
    ),
    "rename": StepForm(
        "Rename columns",
        "",
        (Option("names", "Changes", "pairs", "One on each line, as column_2 -> diagnosis.", True),),
    ),
    "stack": StepForm(
        "Stack another dataset below",
        "such as another sheet or site",
        (
            Option("dataset_ids", "Other dataset", "datasets", required=True),
            Option("source", "Column for each row's origin", "text", "Optional, such as site."),
        ),
    ),
}


def step_of(sent: Fields) -> dict[str, Any]:
    """The step as the API takes it. Whatever is wrong with its options, the step itself will say."""
    if (kind := sent.get("kind", "")) not in FORMS:
        raise InvalidInputError("invalid_request", "Choose one of the steps on the page.")
    options = {
        option.name: _READERS[option.control](text)
        for option in FORMS[kind].options
        if (text := sent.get(option.name, "")) and (text.strip() or option.control == "exact")
    }
    return {kind: options.get("names", {}) if kind == "rename" else options}


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]


def _pairs(text: str) -> dict[str, str | None]:
    parts = [line.partition("->") for line in _lines(text)]
    pairs = {old.strip(): new.strip() or None for old, arrow, new in parts if arrow}
    if len(pairs) < len(parts):
        raise InvalidInputError("invalid_step", "Write each change once, on a line of its own, as old -> new.")
    return pairs


def _number(text: str) -> float | str:
    number = as_number(text)
    return text.strip() if number != number else int(number) if number.is_integer() else number


_READERS: dict[Control, Callable[[str], Any]] = {
    "column": str.strip,
    "text": str.strip,
    "exact": str,
    "number": _number,
    "lines": _lines,
    "pairs": _pairs,
    "choice": lambda text: {"true": True, "false": False}.get(text, text),
    "datasets": lambda text: [text],
}
