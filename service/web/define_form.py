"""The form for a published model: first what it reads, and then one field for each coefficient that this implies."""

import math
import re
from typing import Any

from pathwise.errors import InvalidInputError
from pathwise.families import FAMILIES, FamilyName
from pathwise.models.defining import feature_names
from pathwise.spec.definition import Definition, Equation
from service.web.controls import Controls, as_number
from service.web.fit_form import FAMILY_OPTIONS
from service.web.pages import Fields

SPARE_INPUTS, MOST_INPUTS = 3, 200
KINDS = {
    "binomial": "Yes or no (logistic)",
    "cox": "Time to an event (Cox)",
    "gaussian": "A number (linear)",
}
ENTERS = {
    "": "A number, as it is",
    "binary": "No or yes, as 0 or 1",
    "log": "Its natural logarithm",
    "log1p": "The logarithm of 1 plus it",
    "sqrt": "Its square root",
}


class DefineForm(Controls):
    """Each step adds controls, and may raise for what has been entered so far."""

    def __init__(self, sent: Fields | None) -> None:
        super().__init__(sent)
        self.features: list[str] = []
        self.strata: list[str] = []
        self.text("name", "Model name", "A name that exists gets a new version.")
        self.text("source", "Source", "The paper's citation.")
        kind = self.choose("family", "It predicts", KINDS, default="binomial")
        self.family: FamilyName = next((name for name in FAMILIES if name == kind), "binomial")
        self.text("outcome.column", "Outcome column", "As your tables name it. For survival, that of the event.")
        self.rows = min(self._last_used(r"input\.(\d+)\.name") + SPARE_INPUTS + (sent is None), MOST_INPUTS)
        self.pairs = min(self._last_used(r"interaction\.(\d+)") + 2, MOST_INPUTS)
        self._inputs()

    def ask_for_coefficients(self) -> None:
        if "inputs" not in self.body or "outcome" not in self.body:
            raise InvalidInputError("invalid_definition", "Name the outcome's column, and at least one input.")
        layout = {field: value for field, value in self.body.items() if field in Equation.model_fields}
        self.features = feature_names(Equation.model_validate(layout))
        self._outcome()
        self._coefficients()

    def definition(self) -> Definition:
        given = self.body.get("coefficients", {})
        if self.shown["scale"].value and FAMILIES[self.family].has_events:
            if self.body["outcome"].get("link"):
                raise InvalidInputError("invalid_definition", "Only the logit link has odds ratios. Give coefficients.")
            if wrong := [name for name, ratio in given.items() if isinstance(ratio, str) or ratio <= 0]:
                raise InvalidInputError("invalid_definition", "A ratio must be a number above 0. Check each.", wrong)
            given = {name: math.log(ratio) for name, ratio in given.items()}
        return Definition.model_validate(self.body | {"coefficients": given})

    @property
    def unasked(self) -> list[tuple[str, str]]:
        """What was entered in controls that are not shown now."""
        return [
            (name, value) for name, value in (self.sent or {}).items() if value and name not in (*self.shown, "csrf")
        ]

    def _last_used(self, pattern: str) -> int:
        found = (re.match(pattern, name) for name, value in (self.sent or {}).items() if value.strip())
        return max((int(match[1][:4]) for match in found if match), default=0)

    def _entered(self, name: str, label: str, hint: str = "") -> str:
        """A text whose place in the body is not its name."""
        return self._add(name, "text", label, hint, []).value.strip()

    def _inputs(self) -> None:
        inputs, terms = [], []
        for row in range(1, self.rows + 1):
            item, term = self._input(f"input.{row}.")
            if item["name"]:
                inputs.append(item)
                terms += [{"column": item["name"], **term}] if term else []
        for row in range(1, self.pairs + 1):
            pair = [self._entered(f"interaction.{row}{end}", label) for end, label in [("a", "Of"), ("b", "With")]]
            terms += [{"interaction": pair}] if any(pair) else []
        self.body.pop("input", None)
        self.put("inputs", inputs or None)
        self.put("terms", terms or None)
        self.text("offset", "Offset", "Optional: one more input, which is added with no coefficient.")
        self.text("strata", "Strata", "Optional, for survival: one more input, whose levels have their own baseline.")
        self.strata = _words(self._entered("strata.levels", "Its levels", "With semicolons between."))

    def _input(self, at: str) -> tuple[dict[str, Any], dict[str, Any]]:
        """One row: the input, and its term if it has one."""

        def number(field: str, label: str, hint: str = "") -> Any:
            return as_number(text) if (text := self._entered(at + field, label, hint)) else None

        name, levels = (
            self._entered(at + "name", "Input"),
            _words(self._entered(at + "levels", "Levels, if a category")),
        )
        enters = self.choose(at + "enters", "Or else", ENTERS)
        item = {
            "levels": levels or None,
            "binary": enters == "binary" or None,
            "min": number("min", "Valid from", "A value outside is scored, with a warning."),
            "max": number("max", "Valid to"),
            "fill": self._entered(at + "fill", "If missing, use", "Default: refuse the patient.") or None,
        }
        clip = [
            number("low", "Counts as at least", "A smaller value is raised to this."),
            number("high", "Counts as at most"),
        ]
        power, transform = number("power", "Raised to the power", "Such as 2 or -0.5."), enters not in ("", "binary")
        knots = self._entered(at + "knots", "Spline knots", "Of a restricted cubic spline, with spaces between.")
        term = {
            "clip": None if clip == [None, None] else clip,
            # Both together are no transform, and are refused as such.
            "transform": f"{enters} and a power" if transform and power is not None else enters if transform else power,
            "spline": [as_number(word) for word in knots.replace(";", " ").split()] or None,
        }
        return {"name": name} | _given(item), _given(term)

    def _outcome(self) -> None:
        family = FAMILIES[self.family]
        if family.has_events:
            for side, label, hint in [
                ("positive", "The event is coded", "Such as M, with semicolons between several. Default: 1 or true."),
                ("negative", "No event is coded", "Default: any other way."),
            ]:
                self.put(f"outcome.{side}", _words(self._entered(f"outcome.{side}", label, hint)) or None)
        if family.has_time:
            self.text("outcome.time", "Follow-up column", "Its unit is that of the times below.")
            self.number("outcome.censor_at", "Censor follow-up at", "Optional: where the paper's follow-up ends.")
            return
        option = "link" if family.has_threshold else "transform"
        label, choices = FAMILY_OPTIONS[option]
        assert isinstance(choices, dict)
        self.choose(f"outcome.{option}", label, choices)
        if family.has_threshold:
            self.number("threshold", "Call a case positive from", "A probability. Default: 0.5.")

    def _coefficients(self) -> None:
        family = FAMILIES[self.family]
        ratios = {"ratios": "Hazard ratios" if family.has_time else "Odds ratios"} if family.has_events else {}
        self.choose("scale", "The paper gives", {"": "Coefficients"} | ratios)
        self.body.pop("scale", None)
        hint = "Optional: a constant that is added, such as minus the mean linear predictor."
        self.number("intercept", "Intercept", hint if family.has_time else "The constant, and never a ratio.")
        for field in ("coefficients", "centres"):
            entered = {name: self._entered(f"{field}:{name}", name) for name in self.features}
            self.put(field, {name: _signed(text) for name, text in entered.items() if text} or None)
        if family.has_time:
            hint = (
                "One time on each line, as in 5 = 0.80, for a linear predictor of 0. It answers at these times alone."
            )
            for at, level in enumerate(self.strata or [""]):
                self.numbers_by_name(f"baseline.{at}", f"Baseline survival{f', {level}' * bool(level)}", hint)
            found = self.body.pop("baseline", {})
            by_level = {level: found.get(str(at), {}) for at, level in enumerate(self.strata)}
            self.put("baseline_survival", by_level or found.get("0"))
        if isinstance(intercept := self.body.get("intercept"), str):
            self.put("intercept", _signed(intercept))


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(";") if word.strip()]


def _given(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _signed(text: str) -> float | str:
    """A number that is pasted from a paper has a typographer's minus."""
    return as_number(text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-"))
