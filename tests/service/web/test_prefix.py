"""The service under /pathwise, behind a real nginx with the manual's `location`. Any other path is nginx's 404."""

import html
import re
import shutil
from pathlib import Path
from urllib.parse import parse_qs, urljoin, urlsplit

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from pathwise import Client
from pathwise.data import WDBC
from tests.service.hospital.clinic import CASE, document, install
from tests.support.calls import WDBC_OUTCOME, ended
from tests.support.processes import free_port
from tests.support.servers import Nginx

ROOT = Path(__file__).parents[3]
LINK = re.compile(r"""\s(href|src|srcset|action|formaction|data-preview|data-follow)=["']([^"']*)""")
POSTED = ("action", "formaction", "data-preview")


@pytest.fixture(scope="module")
def api(service):
    """A second API on the session's installation."""
    port = free_port()
    process = service.run("api", "--port", port, root_path="/pathwise/")
    yield process, f"http://127.0.0.1:{port}"
    process.stop()


def published(api, *, stripping=False):
    process, address = api
    location = re.search(r"```nginx\n(location /pathwise/.*?)```", (ROOT / "docs/servers.md").read_text(), re.S)[1]
    with Nginx(location.replace("http://127.0.0.1:8000", address + "/" * stripping)) as nginx:
        process.await_ready(lambda: httpx.get(f"{nginx.url}/pathwise/health", timeout=120, trust_env=False).is_success)
        yield f"{nginx.url}/pathwise"


@pytest.fixture(scope="module")
def url(api):
    yield from published(api)


@pytest.fixture(scope="module")
def stripped_url(api):
    yield from published(api, stripping=True)


def kind_of(link):
    """Links of one kind lead to the same page, for another dataset or model."""
    parts = urlsplit(link)
    return re.sub(r"(?<=/models/)[^/]+|[0-9a-f]{32}", "ID", parts.path), frozenset(parse_qs(parts.query))


def crawl(visitor, url, starts):
    """Follow one link of each kind, and return the kinds. Every link and redirect must stay under `url`."""
    waiting, seen = list(starts), set(map(kind_of, starts))
    while waiting:
        answer = visitor.get(page := waiting.pop())
        assert answer.status_code < 500, page
        assert "x-request-id" in answer.headers, page
        links = [("href", answer.headers["location"])] if answer.is_redirect else []
        if answer.headers.get("content-type", "").startswith("text/html"):
            links += LINK.findall(answer.text)
        for attribute, target in links:
            link = urljoin(page, html.unescape(target))
            if not link.startswith(("data:", "https://")):  # a figure, or a cited source
                assert link.startswith(f"{url}/"), f"{page} leads to {link}"
                if attribute not in POSTED and kind_of(link) not in seen:
                    seen.add(kind_of(link))
                    waiting.append(link)
    return {path.removeprefix("/pathwise") for path, _ in seen}


def test_no_template_or_script_writes_a_path_from_the_root():
    """This also covers the pages that only a form leads to, which the crawl does not reach."""
    files = [*ROOT.glob("service/web/templates/**/*.html"), *ROOT.glob("pathwise/reports/html/templates/*")]
    files += ROOT.glob("service/web/static/*")
    literal = re.compile(r"""(href|src|srcset|action|data-\w+)=["']/|(fetch|url)\(["'`]?/""")
    assert [file.name for file in files if literal.search(file.read_text())] == []


@pytest.mark.servers
def test_no_link_leaves_the_prefix(url, visit, service, hostile):
    visitor = visit(url=url)
    wanted = f"/pathwise/ui/models/{hostile['cox']}"
    sign_in = visitor.get(urljoin(url, wanted), follow_redirects=True)
    assert sign_in.url.path == "/pathwise/ui/sign-in"
    signed_in = visitor.sign_in(key=service.key, next=sign_in.url.params["next"])
    assert signed_in.headers["location"] == wanted
    assert "Path=/pathwise/ui;" in signed_in.headers["set-cookie"]

    starts = [f"{url}/", f"{url}/docs", urljoin(url, wanted), f"{url}/ui/nowhere", f"{url}/ui/jobs/{hostile['job']}"]
    reached = crawl(visitor, url, [*starts, f"{url}/ui/models/{hostile['lasso']}"])
    assert reached >= {"/ui/static/pages.js", "/ui/datasets/ID/fit", "/ui/models/ID/score", "/ui/models/ID/report"}
    assert "/static-offline-docs/swagger-ui.css" in reached

    assert visitor.submit("/ui/sign-out").headers["location"] == "/pathwise/ui/sign-in"
    assert not visitor.cookies


@pytest.mark.servers
@pytest.mark.parametrize("proxy", ["url", "stripped_url"])
def test_the_api_keeps_its_locations_keys_and_error_shapes(request, proxy, service):
    url = request.getfixturevalue(proxy)
    headers = {"Authorization": f"Bearer {service.key}"}
    with httpx.Client(base_url=url, headers=headers, timeout=120, trust_env=False) as client:
        dataset = client.post("/datasets", content=WDBC.read_bytes())
        spec = {"dataset_id": dataset.json()["id"], "outcome": WDBC_OUTCOME, "penalty": {"lambda": 0.1}}
        job = client.post("/jobs", json=spec | {"name": "prefixed"})
        imported = client.post("/models/import", params={"name": "prefixed-import"}, json=document())
        for made in (dataset, job, imported):
            assert client.get(urljoin(url, made.headers["location"])).json()["id"] == made.json()["id"]
        assert ended(client, job.json())["status"] == "succeeded"
        assert client.get("/datasets/").headers["location"] == f"{url}/datasets"
        assert client.get("/openapi.json").json()["servers"] == [{"url": "/pathwise"}]
        assert client.get("/v2/models/absent").json().keys() == {"error"}

        del client.headers["Authorization"]
        assert {client.get(path).status_code for path in ("/ready", "/docs", "/ui/sign-in")} == {200}
        assert {client.get(path).status_code for path in ("/datasets", "/metrics", "/keys")} == {401}
        assert client.post("/fhir/RiskAssessment/$predict").json()["resourceType"] == "OperationOutcome"


@pytest.mark.servers
def test_the_client_and_the_command_line_take_such_a_url(url, service, client):
    name = install(client)
    with Client(f"{url}/", api_key=service.key) as prefixed:
        assert prefixed.predict(name, [CASE])["model"]["name"] == name
    options = ["--outcome", "diagnosis", "--positive", "M", "--set", "penalty.lambda=0.1", "--name", "prefixed-cli"]
    fitted, link = service.run("fit", WDBC, *options, url=url), service.run("key", "--link", url=url)
    assert (fitted.wait(), link.wait()) == (0, 0), fitted.log + link.log
    assert link.log.startswith(f"{url}/ui/sign-in#")


@pytest.mark.browser
def test_a_browser_signs_in_uploads_and_tries_the_docs(url, service):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_default_timeout(120_000)
        requested = []
        page.on("request", lambda request: requested.append(request.url))
        page.goto(url)
        page.locator("input[name=key]").fill(service.key)
        page.keyboard.press("Enter")
        page.locator(".drop input[type=file]").set_input_files(WDBC)
        page.wait_for_url(f"{url}/ui/datasets/*")
        expect(page.locator("h1")).to_contain_text("wdbc")

        page.goto(f"{url}/docs")
        operation = page.locator("#operations-health-health")
        operation.locator(".opblock-summary-control").click()
        with page.expect_response(f"{url}/health") as answer:
            operation.get_by_role("button", name="Execute").click()
        assert answer.value.status == 200
    assert [link for link in requested if not link.startswith((url, "data:", "blob:"))] == []
