"""Content negotiation: which of the media types that a route offers the `Accept` header prefers (RFC 9110, 12.5.1)."""

from functools import lru_cache
from typing import NamedTuple
from urllib.request import parse_http_list

from python_multipart.multipart import parse_options_header
from starlette.requests import HTTPConnection


class _MediaRange(NamedTuple):
    name: str
    quality: float


def preferred_type(request: HTTPConnection, *offered: str) -> str:
    """The offered type with the highest q-value. The first one is the default, even if the header accepts none.

    On a tie, a type that the header names beats one that only a wildcard covers, and the one named first wins.
    """
    return _choose(",".join(request.headers.getlist("accept")), offered)


@lru_cache(maxsize=64)  # a caller sends the same header every time
def _choose(accept: str, offered: tuple[str, ...]) -> str:
    ranges = [_parse(item) for item in parse_http_list(accept)]
    return max(offered, key=lambda media_type: _rank(media_type, ranges))


def _rank(media_type: str, ranges: list[_MediaRange]) -> tuple[float, int]:
    """The q-value of the most specific range that covers the type, and how early the header names the type."""
    for name in (media_type, f"{media_type.partition('/')[0]}/*", "*/*"):
        if matches := [(each.quality, len(ranges) - place) for place, each in enumerate(ranges) if each.name == name]:
            quality, earliness = max(matches)
            return quality, earliness if name == media_type and quality > 0 else 0
    return 0.0, 0


def _parse(item: str) -> _MediaRange:
    """A q-value that is no number from 0 to 1 counts as left out."""
    name, parameters = parse_options_header(item.lower())
    try:
        quality = float(parameters.get(b"q", b"1"))
    except ValueError:
        quality = 1.0
    return _MediaRange(name.decode("latin-1").strip(), quality if 0 <= quality <= 1 else 1.0)
