"""Browser sessions, and the checks against cross-site request forgery."""

import hashlib
import hmac

from anyio import to_thread
from fastapi import Request, Response

from pathwise.db import sessions
from pathwise.errors import ForbiddenError, UnauthenticatedError
from service.access import Caller, keyring_of
from service.http.dependencies import backend_of
from service.http.paths import link

COOKIE = "pathwise_session"
PROJECT_COOKIE = "pathwise_project"


def root_of(request: Request) -> str:
    """Where the pages are, as the browser sees it."""
    return link(request, "/ui")


async def begin(request: Request, response: Response, key_digest: str) -> None:
    token = await to_thread.run_sync(lambda: sessions.begin(backend_of(request).database, key_digest=key_digest))
    _set_cookie(request, response, COOKIE, token)


async def resume(request: Request) -> Caller:
    """The key is looked up afresh each time, so a session ends when its key is revoked or expires."""
    token, database = request.cookies.get(COOKIE), backend_of(request).database
    key_digest = token and await to_thread.run_sync(lambda: sessions.key_digest_of(database, token=token))
    if not key_digest:
        raise UnauthenticatedError("unauthenticated", "Sign in first.")
    caller = await keyring_of(request).caller_of_digest(key_digest)
    chosen_in, _, project = request.cookies.get(PROJECT_COOKIE, "").partition(":")
    return caller.working_in(project) if project and chosen_in == form_token(request) else caller


def choose_project(request: Request, response: Response, project: str | None) -> None:
    """The choice is tied to this session, so that the next person at this browser does not inherit it."""
    if project is not None:
        request.scope["caller"].working_in(project)  # refuses a bad name now, and not on every page
    _set_cookie(request, response, PROJECT_COOKIE, f"{form_token(request)}:{project or ''}")


def end(request: Request, response: Response) -> None:
    sessions.end(backend_of(request).database, token=request.cookies[COOKIE])
    response.delete_cookie(COOKIE, path=root_of(request), httponly=True, samesite="lax")


def form_token(request: Request) -> str:
    """Derived from the cookie, which no other site can read, so it needs no storage and no shared secret."""
    return hmac.new(request.cookies.get(COOKIE, "").encode(), b"form", hashlib.sha256).hexdigest()


def require_form_token(request: Request, sent: object) -> None:
    if not hmac.compare_digest(str(sent).encode(errors="replace"), form_token(request).encode()):
        raise _cross_site()


def require_same_origin(request: Request) -> None:
    """This also guards the sign-in form, which has no session yet, and refuses an upload before it is read."""
    headers = request.headers
    site, origin = headers.get("sec-fetch-site"), headers.get("origin")
    if site:  # browsers send it only over HTTPS and to localhost
        foreign = site not in ("same-origin", "none")
    else:
        hosts = (headers.get("host"), headers.get("x-forwarded-host"))
        foreign = origin is not None and origin.partition("://")[2] not in hosts
    if foreign:
        raise _cross_site()


def own_page(request: Request, target: str) -> str:
    """`target` if it is one of our pages, and else the first page: a link must not send a signed-in user elsewhere."""
    root = root_of(request)
    return target if target.startswith(f"{root}/") and target.isprintable() else root


def _set_cookie(request: Request, response: Response, name: str, value: str) -> None:
    secure = request.url.scheme == "https"
    response.set_cookie(name, value, path=root_of(request), secure=secure, httponly=True, samesite="lax")


def _cross_site() -> ForbiddenError:
    detail = "This form did not come from a current Pathwise page. Go back, reload the page and try again."
    return ForbiddenError("cross_site_request", detail)
