"""Real Chromium against a real service. Every test also fails on a console error or a request to anywhere else."""

import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from pathwise.data import WDBC
from pathwise.db.sessions import create_link
from tests.reports.studies import SCRIPT

pytestmark = pytest.mark.browser

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
PATIENCE = 120_000
DROP = """([name, text]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], name));
    document.querySelector(".drop").dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
}"""
FAULTS = """() => {
    const find = (selector, isFaulty) => [...document.querySelectorAll(selector)].filter(isFaulty);
    return [
        ...find("input:not([type=hidden]), select, textarea", (each) => !each.labels.length && !each.ariaLabel),
        ...find("img", (each) => !each.naturalWidth || !each.hasAttribute("alt")),
        ...find("[id]", (each) => document.getElementById(each.id) !== each),
        ...find("html", (each) => each.scrollWidth > innerWidth),
    ].map((each) => each.outerHTML.slice(0, 200));
}"""


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("needs chromium on PATH")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def page(browser, service):
    """Signed in by the kind of link that `pathwise serve` prints."""
    faults, requested = [], []
    with browser.new_context(base_url=service.url) as context:
        context.set_default_timeout(PATIENCE)
        context.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
        context.on("weberror", lambda error: faults.append(str(error.error)))
        context.on("dialog", lambda dialog: (faults.append(f"a script ran: {dialog.message}"), dialog.dismiss()))
        context.on("request", lambda request: requested.append(request.url))
        page = context.new_page()
        page.goto(f"/ui/sign-in#{create_link(service.database, key=service.key)}", wait_until="commit")
        page.wait_for_url(f"{service.url}/ui")
        yield page
    assert faults == []
    assert [url for url in requested if not url.startswith((f"{service.url}/", "data:"))] == []


def tab_to(page, control):
    expect(control).to_be_visible()
    for _ in range(80):
        if control.evaluate("(control) => control === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail(f"the Tab key never reaches {control}")


def press(page, control, key="Enter"):
    page.wait_for_load_state()
    tab_to(page, control)
    page.keyboard.press(key)


def test_from_a_dropped_file_to_a_scored_patient_by_keyboard(page, client):
    page.evaluate(DROP, ["walk.csv", WDBC.read_text()])
    expect(page.get_by_text("569 rows · 32 columns")).to_be_visible()
    press(page, page.get_by_role("link", name="Fit a model"))

    expect(page.get_by_label("Column to predict", exact=True)).to_have_value("diagnosis")
    press(page, page.get_by_label("M", exact=True), "Space")
    expect(page.locator("#spec")).to_contain_text('"positive": "M"')
    press(page, page.get_by_role("button", name="Fit model"))

    press(page, page.get_by_role("link", name="Score a patient"))
    names, values = (line.split(",") for line in WDBC.read_text().splitlines()[:2])
    patient = dict(zip(names, values, strict=True))
    for each in client.get("/models/walk").json()["inputs"]:
        tab_to(page, page.get_by_label(each["name"], exact=True))
        page.keyboard.type(patient[each["name"]])
    page.keyboard.press("Enter")
    expect(page.locator("#result")).to_contain_text("Labelled M")
    expect(page.locator("#contributions tbody tr")).to_have_count(len(client.get("/models/walk").json()["inputs"]))

    with page.expect_download() as download:
        page.wait_for_load_state()
        page.get_by_label("Drop a table to score").set_input_files(WDBC)
    assert len(Path(download.value.path()).read_text().splitlines()) == 570


def test_the_fit_form_follows_the_choices_and_a_job_can_be_cancelled(page, hostile):
    page.goto(f"/ui/datasets/{hostile['dataset']}/fit")
    outcome = page.get_by_label("Column to predict", exact=True)
    outcome.focus()
    outcome.select_option("size")
    expect(page.get_by_label("Scale of the outcome")).to_be_visible()
    expect(page.get_by_label("Firth")).to_have_count(0)
    expect(outcome).to_be_focused()
    page.get_by_label("Model name").fill("walk-cancelled")
    page.locator("summary", has_text="Validation").click()
    page.get_by_label("Bootstrap validation").fill("3000")
    page.get_by_role("button", name="Fit model").click()
    expect(page.get_by_role("progressbar")).not_to_have_attribute("value", "0.0")
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_text("The job was cancelled")).to_be_visible()


@pytest.mark.parametrize("width", [1280, 375])
def test_every_page_fits_has_labels_and_keeps_names_as_text(page, hostile, width):
    page.set_viewport_size({"width": width, "height": 800})
    for path in [
        "",
        "/datasets",
        "/datasets/{dataset}",
        "/datasets/{dataset}/fit",
        "/jobs",
        "/models",
        "/models/{lasso}",
        "/models/{cox}?time=10",
        "/models/{lasso}/report",
        "/models/{lasso}/evaluations/{evaluation}",
        "/models/{cox}/promote?alias=shadow",
        "/compare?models=pages:1,pages:2",
        "/models/{cox}/score?example=true",
    ]:
        page.goto("/ui" + path.format(**hostile))
        page.evaluate("document.querySelectorAll('details').forEach((each) => each.open = true)")
        assert page.evaluate(FAULTS) == [], path
    page.get_by_role("button", name="Score", exact=True).click()
    expect(page.locator("#contributions")).to_contain_text(SCRIPT)
    page.wait_for_load_state()
    assert page.evaluate(FAULTS) == []
