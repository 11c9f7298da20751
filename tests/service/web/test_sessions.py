import re

import pytest
from sqlalchemy import update

from pathwise.db import sessions
from service.web import mount, versions
from tests.support.calls import eventually

OPEN = {"/", "/favicon.ico", "/ui/sign-in", "/ui/static/{name}"}
ROUTES = [
    (method, route.path)
    for module in mount.PAGES
    for route in module.router.routes
    for method in route.methods
    if route.path not in OPEN
]
ANY_KEY = {"/ui/sign-out", "/ui/{rest:path}"}
PREDICTING = ANY_KEY | {"/ui", "/ui/score", "/ui/models/{ref}/score", "/ui/models/{ref}/score-file"}
PREDICTING |= {f"/ui/models/{{ref}}/dicom{end}" for end in ("", "/try-file", "/score-file")}
ALLOWED = {
    "monitor": ANY_KEY,
    "predict": PREDICTING,
    "train": {path for _, path in ROUTES if not path.startswith(("/ui/access", "/ui/cds-hooks"))}
    - {"/ui/models/{ref}/dicom/save", "/ui/models/{ref}/evaluations/{evaluation_id}/delete"}
    - {"/ui/models/{ref}/bindings/save"}
    - {route.path for route in versions.router.routes},
    "admin": {path for _, path in ROUTES},
}
SAVED_BY_ADMINS = {("POST", "/ui/models/{ref}/monitoring")}  # others may only look at these


def address(path):
    return re.sub(r"\{.*?\}", "nothing", path)


def test_every_page_needs_a_session_and_a_bearer_key_is_none(visit, service):
    stranger = visit()
    for method, path in ROUTES:
        answer = stranger.request(method, address(path), headers={"Authorization": f"Bearer {service.key}"})
        assert (answer.status_code, answer.headers["location"].split("?")[0]) == (303, "/ui/sign-in"), path


@pytest.mark.parametrize("role", ALLOWED)
def test_every_page_respects_roles(visit, new_key, role):
    visitor = visit(new_key(role)["key"])
    refused = {
        (method, path) for method, path in ROUTES if "needs the role" in visitor.request(method, address(path)).text
    }
    expected = {(method, path) for method, path in ROUTES if path not in ALLOWED[role]}
    assert refused == expected | (set() if role == "admin" else SAVED_BY_ADMINS)


def test_every_form_needs_the_token_of_its_own_session(admin, visit, service):
    another = visit(service.key).token
    for path in (path for method, path in ROUTES if method == "POST"):
        files = {"file": b"a,b\n1,2\n"} if path.endswith(("/datasets", "-file")) else None
        for fields in ({}, {"csrf": another}, {"csrf": "é"}):
            answer = admin.post(address(path), data=fields, files=files)
            assert (answer.status_code, "did not come from" in answer.text) == (403, True), path


@pytest.mark.parametrize(
    "headers",
    [{"Origin": "http://other.invalid"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}],
)
def test_another_site_can_neither_post_nor_sign_in(admin, visit, service, headers):
    assert admin.submit("/ui/sign-out", headers=headers).status_code == 403
    answer = visit().post("/ui/sign-in", data={"key": service.key}, headers=headers)
    assert (answer.status_code, "set-cookie" in answer.headers) == (403, False)
    assert admin.submit("/ui/sign-out", headers={"Origin": service.url}).status_code == 303


def test_the_cookie_is_guarded_holds_no_key_and_opens_no_json_route(visit, service):
    visitor = visit()
    cookie = visitor.sign_in(key=service.key).headers["set-cookie"]
    assert {"httponly", "samesite=lax", "path=/ui"} <= set(cookie.lower().split("; "))
    assert service.key not in cookie
    assert visitor.get("/models", headers={"Cookie": cookie.split(";")[0]}).status_code == 401
    behind_tls = visit().post("/ui/sign-in", data={"key": service.key}, headers={"X-Forwarded-Proto": "https"})
    assert "; Secure" in behind_tls.headers["set-cookie"]


def test_a_wrong_key_is_refused_and_not_repeated(visit):
    answer = visit().sign_in(key="not-the-key")
    assert (answer.status_code, "not-the-key" in answer.text, "set-cookie" in answer.headers) == (401, False, False)


def test_signing_out_ends_the_session_on_the_server(admin, visit):
    cookie = {"Cookie": f"pathwise_session={admin.cookies['pathwise_session']}"}
    assert visit().get("/ui", headers=cookie).status_code == 200
    admin.submit("/ui/sign-out")
    assert visit().get("/ui", headers=cookie).status_code == 303


def test_revoking_a_key_ends_its_sessions(visit, new_key, client):
    key = new_key("train")
    visitor = visit(key["key"])
    assert visitor.get("/ui").status_code == 200
    client.delete(f"/keys/{key['id']}")
    assert visitor.get("/ui").status_code == 303


@pytest.mark.slow
def test_another_api_process_honours_the_session_and_the_revocation(service, make_service, visit, new_key, client):
    key = new_key("train")
    visitor = visit(key["key"])
    second = make_service(start=False, **{name: value for name, value in service.values.items() if name != "url"})
    second.start_api()
    assert visitor.submit(f"{second.url}/ui/datasets/example").headers["location"].startswith("/ui/datasets/")
    client.delete(f"/keys/{key['id']}")
    assert eventually(lambda: visitor.get(f"{second.url}/ui").status_code == 303)


def test_a_link_signs_in_once_and_is_no_session_itself(visit, service):
    link = sessions.create_link(service.database, key=service.key)
    assert visit().get("/ui", headers={"Cookie": f"pathwise_session={link}"}).status_code == 303
    first = visit()
    assert first.sign_in(link=link).status_code == 303
    assert first.get("/ui").status_code == 200
    assert first.sign_in(link=link).status_code == 303
    assert visit().sign_in(link=link).status_code == 401
    assert link not in service.log
    assert service.key not in service.log


def test_links_and_sessions_expire(database):
    link, session = sessions.create_link(database, key="key"), sessions.begin(database, key_digest="digest")
    assert sessions.key_digest_of(database, token=session) == "digest"
    with database.write() as connection:
        connection.execute(update(sessions.web_sessions).values(expires_at=0.0))
    assert sessions.use_link(database, token=link) is None
    assert sessions.key_digest_of(database, token=session) is None


@pytest.mark.parametrize(
    ("target", "location"),
    [("/ui/models?cursor=1", "/ui/models?cursor=1"), ("//other.invalid/ui/", "/ui"), ("http://other.invalid", "/ui")],
)
def test_signing_in_returns_only_to_our_own_pages(visit, service, target, location):
    assert visit().sign_in(key=service.key, next=target).headers["location"] == location


def test_a_key_limited_to_a_model_scores_only_that_one(visit, new_key, hostile):
    visitor = visit(new_key("predict", models=["pages"])["key"])
    assert "/ui/models/pages/score" in visitor.get("/ui").text
    assert visitor.get("/ui/models/pages/score").status_code == 200
    assert visitor.get(f"/ui/models/{hostile['cox']}/score").status_code == 403
