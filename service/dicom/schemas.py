"""What the DICOM routes answer."""

from typing import Any

from pydantic import BaseModel, Field

from pathwise.db.audit import ModelLabel
from pathwise.errors import Notice
from service.serving.schemas import Prediction, RowError


class MeasurementGroup(BaseModel):
    group: str = Field(description="Its position in the report's content tree.", examples=["1.6.2"])
    tracking_id: str | None
    tracking_uid: str | None
    time_point: str | None
    finding: str | None


class GroupPrediction(Prediction, MeasurementGroup):
    inputs: dict[str, str | float] = Field(description="What was read, in the model's units.")


class SkippedGroup(MeasurementGroup):
    error: RowError


class ReportPredictions(BaseModel):
    request_id: str
    model: ModelLabel
    report_uid: str | None
    predictions: list[GroupPrediction]
    skipped: list[SkippedGroup]


class TriedGroup(MeasurementGroup):
    values: dict[str, str | float] = Field(description="What the bindings read, in the model's units.")
    error: RowError | None = Field(description="Why the group would not be scored.")
    warnings: list[Notice] = Field(description="Those that the model would give, such as out_of_range.")
    items: list[dict[str, Any]] = Field(description="All its measurements and evaluations, with their codes.")


class TriedReport(BaseModel):
    groups: list[TriedGroup]
    warnings: list[Notice]
    suggested: dict[str, Any] = Field(description="Bindings for the inputs that are named as an item is.")
