"""What the monitoring routes take and answer."""

from datetime import date
from typing import Annotated

from pydantic import BaseModel, Field

from pathwise.fields import NonNegative
from pathwise.models.monitoring.shapes import Monitoring, Trial


class MonitoringPlan(BaseModel, extra="forbid"):
    follow_up_days: Annotated[NonNegative, Field(le=36_500)] | None = Field(
        None, description="The days after a prediction by which its outcome has come, if it ever does. Default: infer."
    )
    since: date | None = Field(None, description="Leave out earlier predictions, which starts the CUSUM again. In UTC.")


class ServedMonitoring(Monitoring):
    model: str
    records: int
    """The scores that were made, a patient's later ones included."""
    plan: MonitoringPlan
    shadow: Trial | None


class ClosedTestRequest(BaseModel, extra="forbid"):
    dataset_id: str | None = Field(None, description="Default: a new dataset of the monitored patients.")
