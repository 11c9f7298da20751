"""HTTP requests to a service. An error response is raised as the matching `PathwiseError`."""

import json
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote

import httpx

from pathwise import errors
from pathwise.errors import InvalidInputError, PathwiseError, UnauthenticatedError, UnavailableError
from pathwise.local.display import Answer
from pathwise.settings import load_settings

Json = dict[str, Any]

THIS_MACHINE = ("127.0.0.1", "::1", "localhost")
REFUSALS: dict[int, type[PathwiseError]] = {
    401: errors.UnauthenticatedError,
    403: errors.ForbiddenError,
    404: errors.NotFoundError,
    409: errors.ConflictError,
    410: errors.GoneError,
    412: errors.PreconditionError,
    413: errors.TooLargeError,
    429: errors.TooManyError,
    503: errors.UnavailableError,
}


class Connection:
    def __init__(self, url: str | None, api_key: str | None, timeout: float, project: str | None = None) -> None:
        settings = load_settings()
        address = _parse(url or settings.url)
        local = address.host in THIS_MACHINE
        # The embedded service's own key is never offered to another machine.
        key = api_key or (settings.admin_key() if local or settings.api_key else None)
        if key and not (key.isascii() and key.strip().isprintable()):
            raise UnauthenticatedError("invalid_key", "The API key holds characters that no key has. Copy it again.")
        headers = {"Authorization": f"Bearer {key.strip()}"} if key else {}
        if project := project or settings.project:
            headers["Pathwise-Project"] = quote(project)  # the service refuses a name that needed quoting
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._http = httpx.Client(
            base_url=self.url,
            headers=headers,
            timeout=httpx.Timeout(timeout, connect=min(timeout, 10)),
            trust_env=not local,  # a proxy cannot reach this machine's loopback
        )

    def close(self) -> None:
        self._http.close()

    def send(
        self, method: str, *route: str, query: Mapping[str, Any] | None = None, body: object = None, **content: Any
    ) -> httpx.Response:
        """`route` is the path's segments, `body` goes as JSON, and `content` is what httpx takes, such as `files`."""
        if body is not None:
            # NaN is sent as NaN, so that the service refuses it and names the field. Null would mean a missing value.
            content["content"] = json.dumps(body, default=_plain)
            content["headers"] = {"Content-Type": "application/json", **content.get("headers", {})}
        if any(segment in ("", ".", "..") for segment in route):
            raise InvalidInputError("invalid_reference", "A name or id is empty or only dots. Give the whole of it.")
        path = "/".join(quote(segment, safe="@:") for segment in route)
        params = {name: value for name, value in (query or {}).items() if value is not None}
        try:
            response = self._http.request(method, f"/{path}", params=params, **content)
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            cure = "Start one with `pathwise serve`, or set PATHWISE_URL to where it runs."
            raise UnavailableError("no_server", f"No Pathwise server answers at {self.url} ({error}). {cure}") from None
        except httpx.TransportError as error:
            detail = f"The server at {self.url} did not finish its answer ({type(error).__name__}). Try again."
            raise UnavailableError("connection_lost", detail) from None
        if not response.is_success:
            raise self._refusal(response)
        return response

    def call(self, method: str, *route: str, **options: Any) -> Json:
        """Send as `send` does, and receive JSON."""
        response = self.send(method, *route, **options)
        try:
            return Answer(response.json())
        except (TypeError, ValueError):
            raise self._refusal(response) from None

    def items(self, *route: str, **filters: Any) -> Iterator[Json]:
        """A list's items, newest first. Pages are fetched as they are needed."""
        cursor = None
        while True:
            page = self.call("GET", *route, query={**filters, "cursor": cursor})
            yield from map(Answer, page["items"])
            if not (cursor := page["next"]):
                return

    def _refusal(self, response: httpx.Response) -> PathwiseError:
        status = response.status_code
        try:
            problem = response.json()
            if "issue" in problem:  # FHIR's OperationOutcome
                details = problem["issue"][0]["details"]
                problem = {"code": details["coding"][0]["code"], "detail": details["text"]}
            code, detail, columns = problem["code"], problem["detail"], problem.get("columns", ())
        except (ValueError, LookupError, TypeError):
            detail = f"{self.url} answered HTTP {status}, and not as Pathwise does. Check PATHWISE_URL and any proxy."
            return UnavailableError("unexpected_answer", detail)
        if status == 401:
            detail += " The command line and the client send PATHWISE_API_KEY."
        return REFUSALS.get(status, InvalidInputError if status < 500 else PathwiseError)(code, detail, columns)


def _parse(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url)
        if address.scheme in ("http", "https") and address.host:
            return address
    except httpx.InvalidURL:
        pass
    raise InvalidInputError("invalid_url", "The server's address (PATHWISE_URL) must look like http://127.0.0.1:8000.")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # NumPy's scalars and arrays, and pandas' series
        return value.tolist()
    raise InvalidInputError("invalid_value", f"A {type(value).__name__} cannot be sent. Give numbers, text or None.")
