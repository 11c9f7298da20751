"""Lists, newest first: `{"items": [...], "next": cursor or null}`."""

from dataclasses import dataclass
from typing import Annotated, Generic, Self, TypeVar

from fastapi import Depends, Query
from pydantic import BaseModel, Field, model_validator

from pathwise.errors import InvalidInputError

Item = TypeVar("Item")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="Send it as `cursor` for the next page. Null on the last page.")


@dataclass(frozen=True)
class Paging:
    limit: int = 100
    cursor: str | None = None


async def _paging(
    limit: Annotated[int, Query(ge=1, le=1000, description="The most items on a page.")] = Paging.limit,
    cursor: Annotated[str | None, Query(description="The `next` of the page before.")] = None,
) -> Paging:
    return Paging(limit, cursor)


class Window(BaseModel):
    """Optional pages of the long list inside one answer. Without `limit` the answer is whole, and has no `next`."""

    limit: int | None = Field(None, ge=1, description="Answer in pages of this many items. Default: all in one.")
    cursor: str | None = Field(None, pattern=r"^[0-9]{1,15}$", description="The `next` of the page before.")

    @model_validator(mode="after")
    def _cursor_needs_limit(self) -> Self:
        if self.cursor is not None and self.limit is None:
            raise InvalidInputError("invalid_request", "`cursor` continues a paged answer. Send `limit` with it.")
        return self

    @property
    def items(self) -> slice | None:
        start = int(self.cursor or 0)
        return None if self.limit is None else slice(start, start + min(self.limit, 10**15))


NEXT = "Only with `limit`. Send it as `cursor` for the next page. Null on the last page."

PagingDep = Annotated[Paging, Depends(_paging)]
