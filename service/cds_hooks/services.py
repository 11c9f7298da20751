"""A published service: its settings, and what they mean for the version that its model reference names now."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from pathwise.errors import InvalidInputError, listed
from pathwise.fields import Number, Probability
from pathwise.reports.wording import moment
from service.fhir.actions import bindings_of
from service.fhir.bindings import DAYS, Bindings, Codes, FromObservation, Strict, TimeUnit
from service.serving.cache import Served

UNIT_NAMES: dict[TimeUnit, str] = {"d": "day", "wk": "week", "mo": "month", "a": "year"}


class ServiceSettings(Strict):
    model: Annotated[str, Field(max_length=200, examples=["risk"])]
    """A model reference. With a name or an alias, the service follows promotions."""
    threshold: Annotated[Probability, Field(examples=[0.1])]
    """A card is shown if the risk is at least this, from 0 to 1."""
    horizon: Annotated[Number, Field(gt=0)] | None = None
    """For a Cox model: the time by which the risk is given."""
    time_unit: TimeUnit | None = None
    """The unit of `horizon`. Default: the model's. It is stored, since a later version's may differ."""
    title: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=80)] | None = None
    """What is predicted, in a clinician's words, as in "Risk of stroke". Default: made from the outcome's column."""
    description: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=1000)] | None = None
    """For those who set the service up in the EHR."""
    indicator: Literal["info", "warning", "critical"] = "warning"
    """How urgent the card looks."""
    search_codes: dict[str, Codes] = {}
    """For an EHR with no `combo-code` search: for an input, the codes to ask for by `code`, such as its panel's."""


@dataclass(frozen=True)
class Service:
    id: str
    settings: ServiceSettings
    served: Served
    bindings: Bindings  # of the required inputs alone, so that the EHR is asked for no more than a card needs
    time: float | None  # the horizon, in the model's unit

    @property
    def title(self) -> str:
        model = self.served.model
        column = model.spec.outcome.column
        return self.settings.title or f"Risk of {column}" + (f" = {model.classes.labels[1]}" if model.classes else "")

    @property
    def within(self) -> str:
        """To follow a risk, as in "12% within 5 years"."""
        horizon, unit = self.settings.horizon, self.settings.time_unit
        return f" within {moment(horizon)} {UNIT_NAMES[unit]}{'s' * (horizon != 1)}" if horizon and unit else ""


def service_for(service_id: str, settings: ServiceSettings, served: Served) -> Service:
    """Refuses settings that do not suit this version. That is checked at every call, since an alias can move."""
    model, version = served.model, f"{served.label.name}:{served.label.version}"
    bindings = bindings_of(served)
    inputs = {item.name: bindings.inputs[item.name] for item in model.inputs}
    if others := [name for name in settings.search_codes if not isinstance(inputs.get(name), FromObservation)]:
        raise _invalid(f"`search_codes` names {listed(others)}, which {version} does not read from an Observation.")
    time = None
    if bindings.time_unit is None:
        if settings.horizon or settings.time_unit:
            raise _invalid(f"{version} is no Cox model. Leave `horizon` and `time_unit` out.")
    elif settings.horizon is None:
        raise _invalid(f"{version} is a Cox model. Give `horizon`, the time by which the card states the risk.")
    else:
        unit = settings.time_unit or bindings.time_unit
        time = _known_time(settings.horizon * (DAYS[unit] / DAYS[bindings.time_unit]), served)
        settings = settings.model_copy(update={"time_unit": unit})
    return Service(service_id, settings, served, bindings.model_copy(update={"inputs": inputs}), time)


def _known_time(time: float, served: Served) -> float:
    """Past the follow-up the risk would be too low, and could hide a card that should be shown."""
    model = served.model
    ends = [hazard.last_follow_up for hazard in model.hazards]
    # A change of unit rounds, and must not carry the horizon past a time that it was meant to equal.
    time = next((each for each in model.given_times or ends if math.isclose(each, time)), time)
    if model.given_times and time not in model.given_times:
        raise _invalid(f"The model gives a risk only at {listed(model.given_times)}. Choose one as the `horizon`.")
    if time > min(ends):
        raise _invalid(f"`horizon` is past the model's follow-up, which ends at {min(ends):g}. Choose an earlier one.")
    return time


def _invalid(detail: str) -> InvalidInputError:
    return InvalidInputError("invalid_service", detail)
