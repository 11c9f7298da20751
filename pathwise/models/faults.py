"""Why a record cannot be scored. Messages count records from 1 and never repeat a value."""

from typing import Any, Literal, NamedTuple

from pathwise.arrays import Indices
from pathwise.errors import InvalidInputError, listed

OnError = Literal["refuse", "report"]

LACKING = "missing_feature"
MOST_LISTED = 100


class Fault(NamedTuple):
    code: str
    detail: str  # follows the record's name: as the rest of its sentence for LACKING, and else after a colon
    columns: tuple[str, ...]

    def of(self, subject: str) -> str:
        return f"{subject}{'' if self.code == LACKING else ':'} {self.detail}"

    def as_json(self) -> dict[str, Any]:
        detail = self.of("The record") if self.code == LACKING else self.detail
        return {"code": self.code, "detail": detail, "columns": list(self.columns)}


# By record, in the order in which they were found.
Faults = dict[int, Fault]


def refusal(faults: Faults, rows: Indices | None = None) -> InvalidInputError:
    """The first fault gives the code, and the others are listed after it. `rows` places each record in a table."""
    one, several = ("Record", "Each of records") if rows is None else ("The record in row", "Each of rows")

    def sentence(fault: Fault, records: list[int]) -> str:
        numbers = [1 + (record if rows is None else int(rows[record])) for record in records]
        return fault.of(f"{one if len(numbers) == 1 else several} {listed(numbers, MOST_LISTED)}")

    first = next(iter(faults))
    sentences = [sentence(faults[first], [first])]
    if len(faults) > 1:
        others: dict[Fault, list[int]] = {}
        for record in sorted(faults.keys() - {first})[: MOST_LISTED - 1]:
            others.setdefault(faults[record], []).append(record)
        sentences += [sentence(fault, records) for fault, records in others.items()]
        cut = f", of which {MOST_LISTED} are listed" * (len(faults) > MOST_LISTED)
        sentences.append(f"In all, {len(faults):,} cannot be scored{cut}.")
        sentences.append("At /predict, `on_error` set to `report` scores the rest.")
    return InvalidInputError(faults[first].code, " ".join(sentences), faults[first].columns)
