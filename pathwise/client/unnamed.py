"""The name of a model that was fitted on a frame and given none.

A hospital that calls a name expects one outcome, so each outcome gets a name of its own.
"""

from collections.abc import Mapping
from itertools import count
from typing import Any

from pathwise.client.connection import Connection
from pathwise.errors import ForbiddenError
from pathwise.local.files import UNNAMED
from pathwise.spec.naming import model_name


def name_for(service: Connection, outcome: Mapping[str, Any]) -> str:
    own = model_name(f"{UNNAMED}-{outcome.get('column')}")[:60]
    for number in count():
        name = (UNNAMED, own, f"{own}-{number}")[min(number, 2)]
        try:
            taken = _outcome_under(service, name)
        except ForbiddenError:  # the job itself will be refused, with the reason
            break
        if taken is None or _meaning(taken) == _meaning(outcome):
            break
    return name


def _outcome_under(service: Connection, name: str) -> Mapping[str, Any] | None:
    """That of a job that has yet to end, or else of the newest version. A job that ends meanwhile is still found."""
    for status in ("queued", "running"):
        for job in service.items("jobs", status=status):
            if job["name"] == name:
                return dict(service.call("GET", "jobs", job["id"])["spec"]["outcome"])
    newest = next(service.items("models", name=name), None)
    return newest and service.call("GET", "models", newest["id"])["spec"]["outcome"]


def _meaning(outcome: Mapping[str, Any]) -> list[object]:
    positive = outcome.get("positive")
    positive = positive.tolist() if hasattr(positive, "tolist") and positive is not None else positive
    classes = positive if isinstance(positive, list | tuple) else [1 if positive is None else positive]
    return [_key(outcome.get("column")), _key(outcome.get("time")), set(map(_key, classes))]


def _key(value: object) -> str:
    text = str(value).strip().lower().removesuffix(".0")
    return {"true": "1", "false": "0"}.get(text, text)
