"""What the dataset routes take and answer."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from pathwise.db.datasets import DatasetRecord
from pathwise.errors import Notice, ranked
from pathwise.tables.deriving import MOST_STEPS, STEPS
from pathwise.tables.lineage import Change
from pathwise.tables.options import ReadOptions
from pathwise.tables.table import ColumnType
from service.http.pagination import NEXT, Window

LONGEST_NAME = 200


class UploadOptions(ReadOptions):
    name: str | None = Field(None, max_length=LONGEST_NAME, description="Default: the file's name.")


class SummaryOptions(Window):
    by: str | None = Field(None, description="The column whose levels are the groups, such as the outcome.")


class JoinRequest(BaseModel, extra="forbid"):
    dataset_id: str = Field(description="The other dataset.")
    on: str = Field(description="This dataset's key column.")
    other_on: str | None = Field(None, description="The other's key column, if its name differs.")
    how: Literal["inner", "left"] = Field("inner", description="`left` keeps this dataset's rows that have no match.")
    name: str | None = Field(None, max_length=LONGEST_NAME, description="Default: this dataset's name.")


class DeriveRequest(BaseModel, extra="forbid"):
    steps: list[dict[str, Any]] = Field(
        min_length=1,
        max_length=MOST_STEPS,
        description=f"Applied in order. Each is an object with one key, which holds its options: {', '.join(STEPS)}.",
    )
    name: str | None = Field(None, max_length=LONGEST_NAME, description="Default: this dataset's name.")


class DatasetEntry(BaseModel):
    id: str
    name: str
    rows: int
    width: int = Field(description="The number of columns.")
    sha256: str = Field(
        description="Of the uploaded file; for a dataset made from another, of the table as it is stored."
    )
    created_at: datetime
    project: str


class Column(BaseModel):
    name: str
    type: ColumnType
    missing: int
    label: str | None = Field(None, description="The variable's label in SPSS, Stata or SAS. Absent if none.")


class Dataset(DatasetEntry):
    columns: list[Column]
    warnings: list[Notice]
    detected: dict[str, Any] = Field(description="How the file was read, and what was skipped.")
    missing_codes: dict[str, list[str]] = Field(description="By column, the values declared to mean missing.")
    source: str | None = Field(description="The dataset that this one was made from; null for an upload.")
    steps: list[Change] = Field(description="Every step since the uploads, oldest first, with the rows it removed.")
    next: str | None = Field(None, description=NEXT)


def describe(dataset: DatasetRecord) -> dict[str, Any]:
    """A `Dataset` as plain JSON, which spares a wide table one object for each of its columns."""
    entry = {name: getattr(dataset, name) for name in DatasetEntry.model_fields}
    # 0.1.0 stored no severities, missing codes or lineage.
    warnings = [notice.as_json() for notice in ranked(dataset.description["warnings"])]
    return entry | {"missing_codes": {}, "source": None, "steps": []} | dataset.description | {"warnings": warnings}


class ColumnSummary(BaseModel):
    by: dict[str, dict[str, Any]] = Field(description="For each group: `mean`, `sd` and so on, or counts of levels.")
    overall: dict[str, Any] = Field(description="The same over all groups.")
    test: str | None = Field(description="`wilcoxon`, `kruskal_wallis`, `chi_squared`, `fisher` or `fisher_simulated`.")
    p: float | None = Field(description="From that test across the groups.")
    skewed: bool | None = Field(None, description="For a number: whether its median describes it better than its mean.")


class Summary(BaseModel):
    by: str | None
    groups: dict[str, int] = Field(description="The number of rows in each group.")
    rows_without_group: int
    columns: dict[str, ColumnSummary]
    left_out: list[str] = Field(description="Columns that cannot be summarised, such as dates.")
    next: str | None = Field(None, description=NEXT)


class Pair(BaseModel):
    a: str
    b: str
    r: float


class CorrelatedGroup(BaseModel):
    keep: str
    drop: list[str]


class Correlations(BaseModel):
    pairs: list[Pair] = Field(description="Strongest first, up to `limit`.")
    total_pairs: int
    groups: list[CorrelatedGroup] = Field(description="What `drop_correlated` would keep and drop.")
