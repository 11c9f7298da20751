"""Pages of a list that never changes, so that a place in it can be the cursor."""

from collections.abc import Iterable
from itertools import islice
from typing import Any


def paged(answer: dict[str, Any], fields: Iterable[str], page: slice | None) -> dict[str, Any]:
    """The answer with the same page of each of these lists or mappings. Its other fields stay whole."""
    if page is None:
        return answer
    long = {name: answer[name] for name in fields if answer.get(name)}
    cut = {
        name: dict(islice(items.items(), page.start, page.stop)) if isinstance(items, dict) else items[page]
        for name, items in long.items()
    }
    return answer | cut | next_page(page, max(map(len, long.values()), default=0))


def next_page(page: slice | None, count: int) -> dict[str, str | None]:
    """The field that continues a paged answer. A whole answer has none."""
    return {} if page is None else {"next": str(page.stop) if page.stop < count else None}
