"""Defining and updating through the API, the pages, the client and the command line, on a real worker."""

import re

import pytest

from pathwise import Client
from tests.reports.studies import SCRIPT
from tests.support.calls import ended, fit, upload
from tests.support.jobs import simulate

COEFFICIENTS = {"radius_mean": 1.4, "texture_mean": 0.38, "smoothness_mean": 145.0}
PAPER = {
    "source": f"Made up {SCRIPT}",
    "family": "binomial",
    "outcome": {"column": "diagnosis", "positive": "M"},
    "inputs": [{"name": name} for name in COEFFICIENTS],
    "intercept": -44.0,
    "coefficients": COEFFICIENTS,
}
PATIENT = {"radius_mean": 13.71, "texture_mean": 20.83, "smoothness_mean": 0.1189}
UPDATED_RISK = 0.906106446940448  # R's glm, with the paper's linear predictor as an offset


def define(client, name, **changes):
    answer = client.post("/models/define", json={"name": name} | PAPER | changes)
    assert answer.status_code == 201, answer.text
    return answer.json()


def predicted(client, model, record=PATIENT, **options):
    answer = client.post("/predict", json={"model": model, "records": [record], **options})
    assert answer.status_code == 200, answer.text
    return answer.json()["predictions"][0]


def opened(visitor, path):
    page = visitor.get(path)
    assert (page.status_code, SCRIPT in page.text) == (200, False), page.text[-1500:]
    return page.text


def test_a_published_model_is_moved_compared_and_updated_but_never_promoted(client, admin, wdbc, wdbc_model):
    paper = define(client, "paper")
    assert (paper["aliases"], paper["origin"], paper["performance"]) == ([], "definition", None)
    copy = client.post("/models/import?name=paper-copy", json=client.get("/models/paper:1/export").json()).json()
    assert predicted(client, copy["id"]) == predicted(client, paper["id"])

    for reference, options, name in [
        ("paper:1", {}, "paper"),
        ("paper-copy@latest", {"name": "paper-new"}, "paper-new"),
    ]:
        job = fit(client, {"dataset_id": wdbc["id"], "update": {"model": reference}, **options})
        model = client.get(f"/models/{job['model_id']}").json()
        assert (model["name"], model["aliases"], model["headline"]) == (name, [], "nested")
        assert job["spec"]["update"]["model"] == model["update"]["model"] in (paper["id"], copy["id"])
        assert predicted(client, model["id"])["probability"] == pytest.approx(UPDATED_RISK, abs=1e-6)
    assert client.post("/jobs", json=model["spec"] | {"nested": False}).status_code == 202
    assert client.get(f"/jobs/{job['id']}/path").status_code == 200
    assert client.get(f"/models/{model['id']}/export?sharing=true").json()["update"]["chosen"] == "intercept"

    for path in ("/ui/models/paper:2", "/models/paper:2/report"):
        page = opened(admin if path.startswith("/ui") else client, path)
        assert [text in page for text in ("paper:1, updated on 569 rows", "A new intercept", "rejected")] == [True] * 3
    for pair in ("paper:1,wdbc:1", "paper:1,paper-copy:1"):
        assert "published equation" in client.get(f"/compare?models={pair}").json()["untested"][0]["reason"]
        assert "no results of its own" in opened(admin, f"/ui/compare?models={pair}")
    assert ["Updated" in opened(admin, path) for path in ("/ui/models", "/ui/jobs")] == [True, True]


def test_a_parent_is_found_only_with_the_callers_rights(service, client, new_key):
    paper = define(client, "paper-private")
    other = service.client(new_key("train", project="updaters")["key"])
    dataset = upload(other, "diagnosis,radius_mean\nM,1\nB,2\n")
    for reference in (paper["id"], "paper-private:1"):
        answer = other.post("/jobs", json={"dataset_id": dataset["id"], "update": {"model": reference}})
        assert (answer.status_code, answer.json()["code"]) == (404, "model_not_found")


def test_a_defined_model_shows_only_the_figures_that_need_no_data(client, admin):
    bare = define(client, "paper-bare")["id"]
    inputs = [{"name": "radius_mean", "min": 5, "max": 30}, {"name": SCRIPT, "levels": ["a", "b"], "fill": "a"}]
    ranged = define(client, "paper-ranged", inputs=inputs, coefficients={"radius_mean": 2, f"{SCRIPT}=b": 1})["id"]
    kinds = re.findall(r"'(\w+)'", client.get(f"/models/{bare}/plots/unknown.svg").json()["detail"])
    assert {"roc", "effects"} < set(kinds)
    for model, expected in [(bare, {"coefficients"}), (ranged, {"coefficients", "effects", "nomogram"})]:
        statuses = {kind: client.get(f"/models/{model}/plots/{kind}.svg").status_code for kind in kinds}
        assert statuses == {kind: 200 if kind in expected else 404 for kind in kinds}
        assert client.get(f"/models/{model}/points").status_code == 404
        pages = [opened(admin, f"/ui/models/{model}{page}") for page in ("", "/report", "/score?example=true")]
        assert "has not been evaluated" in pages[1]
        assert not re.search(r"[Tt]raining (rows|means|range|results)|In training|\bNone\b", "".join(pages))


def test_the_form_takes_a_cox_model_from_its_paper_and_the_page_updates_it(client, admin):
    fields = {
        "name": "paper-form",
        "source": "Made up",
        "family": "cox",
        "outcome.column": "y",
        "input.1.name": "x0",
        "input.1.high": "2",
        "input.3.name": "grade",
        "input.3.levels": "low; high",
    }
    assert 'name="input.1.name"' in opened(admin, "/ui/define")
    listed = admin.submit("/ui/define", fields | {"list": ""}).text
    assert re.findall(r'name="coefficients:([^"]+)"', listed) == ["x0", "grade=high"]
    fields |= {"outcome.time": "time", "scale": "ratios", "baseline.0": "10 = 0.7", "add": ""}
    fields |= {"coefficients:x0": "3", "centres:x0": "\N{MINUS SIGN}1"}
    refused = admin.submit("/ui/define", fields)
    assert (refused.status_code, "lacks &#39;grade=high&#39;" in refused.text) == (422, True)
    page = admin.submit("/ui/define", fields | {"coefficients:grade=high": "0.5"}).headers["location"]

    risk = 1 - 0.7 ** (3**3 * 0.5)
    assert predicted(client, "paper-form:1", {"x0": 5, "grade": "high"}, times=[10])["risk"] == pytest.approx([risk])
    assert f"{risk:.1%}" in admin.submit(f"{page}/score", {"input-0": "5", "input-1": "high"}).text
    assert admin.submit(f"{page}/score", {"input-0": "5", "input-1": "high", "times": "9"}).status_code == 422

    columns = simulate("cox", 120, 1, (1,)) | {"grade": ["low", "high"] * 60}
    rows = [columns, *zip(*columns.values(), strict=True)]
    dataset = upload(client, "\n".join(",".join(map(str, row)) for row in rows))
    assert client.post("/models/paper-form:1/evaluate", json={"dataset_id": dataset["id"]}).status_code == 200
    assert ["0.7000000000" in opened(admin, path) for path in (page, f"{page}/report")] == [True, True]
    form = opened(admin, f"{page}/update?dataset_id={dataset['id']}&method=slope")
    assert (f'value="{dataset["id"]}" selected' in form, 'value="slope" checked' in form) == (True, True)
    assert admin.submit(f"{page}/update", {"dataset_id": dataset["id"], "outcome.time": "none"}).status_code == 422
    started = admin.submit(f"{page}/update", {"dataset_id": dataset["id"], "update.method": "slope"})
    job = ended(client, {"id": started.headers["location"].rpartition("/")[2]})
    assert "baseline hazard was estimated afresh" in opened(admin, f"/ui/models/{job['model_id']}")
    assert 0 < predicted(client, "paper-form:2", {"x0": 0, "grade": "low"}, times=[9])["risk"][0] < 1


def test_the_client_defines_and_updates(service, wdbc):
    with Client(service.url, service.key) as client:
        model = client.update(client.define("paper-client", **PAPER), wdbc, "intercept", nested=False, progress=False)
        assert client.predict(model, PATIENT)["predictions"][0]["probability"] == pytest.approx(UPDATED_RISK, abs=1e-6)
