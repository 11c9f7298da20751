"""Lists, newest first: `{"items": [...], "next": cursor or null}`."""

from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

from fastapi import Depends, Query
from pydantic import BaseModel, Field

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


PagingDep = Annotated[Paging, Depends(_paging)]
