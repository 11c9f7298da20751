import csv
import html
import json
import re

import pytest

from tests.reports.studies import CLASSES, FORMULA, HOSTILE, MATH, SCRIPT, hostile_spec, hostile_table
from tests.support.calls import ended, eventually, fit, submit, upload

PATIENT = {SCRIPT: "0.4", MATH: "-1.2", FORMULA: "0.3", '_site "A" & B': SCRIPT}
TYPED = {f"input-{number}": value for number, value in enumerate(PATIENT.values())}
OUTCOME = {"outcome.column": "class", "positive-4": FORMULA, "columns.exclude": ["event", "time", "size"]}


def shown_spec(page):
    return json.loads(html.unescape(re.search(r'<pre id="spec"[^>]*>(.*?)</pre>', page.text, re.S)[1]))


@pytest.mark.parametrize(
    "path",
    [
        "",
        "/datasets",
        "/datasets/{dataset}?by=class",
        "/datasets/{dataset}/fit",
        "/models/{lasso}",
        "/models/{cox}?time=10",
        "/models/{newton}/score?example=true",
        "/models/{lasso}/evaluations/{evaluation}",
        "/compare?models={lasso}&models={newton}&models={cox}",
    ],
)
def test_names_stay_text_under_a_content_security_policy(admin, client, hostile, path):
    if path in ("", "/datasets"):  # they list the newest, and other tests have added some
        upload(client, "a,b\n1,2\n", name=SCRIPT)
    page = admin.get("/ui" + path.format(**hostile))
    assert page.status_code == 200, page.text
    assert SCRIPT not in page.text
    assert any(html.escape(name) in page.text for name in HOSTILE)
    policy = page.headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/nowhere", 404),
        ("/static/..%2Fpages.py", 404),
        ("/datasets/%00", 404),
        ("/models/nothing", 404),
        ("/jobs/nothing", 404),
        ("/models?cursor=x", 422),
        ("/compare", 422),
        ("/datasets/{dataset}?by=size", 422),
        ("/datasets/{dataset}?start=-1", 422),
        ("/models/{cox}?time=soon", 422),
        ("/models/{cox}?time=9999", 422),
    ],
)
def test_a_bad_address_gets_a_page_that_says_why(admin, hostile, path, status):
    page = admin.get("/ui" + path.format(**hostile))
    assert (page.status_code, 'role="alert"' in page.text) == (status, True)


def test_upload_takes_reading_options_and_delete_removes_the_rows(admin, client):
    table = {"file": ("ward.csv", b"age;dose\n50;1,5\n-999;2,5\n")}
    here = admin.submit("/ui/datasets", {"missing": "-999; -1", "header": ""}, files=table).headers["location"]
    dataset = client.get(here.removeprefix("/ui")).json()
    assert (dataset["name"], [column["missing"] for column in dataset["columns"]]) == ("ward", [1, 0])
    assert admin.get(f"{here}/correlations.svg").headers["content-type"] == "image/svg+xml"
    admin.submit(f"{here}/delete")
    assert client.get(here.removeprefix("/ui")).status_code == 404


def test_a_refused_upload_shows_the_json_routes_reason(admin, client):
    files = {"file": ("empty.csv", b"")}
    page, problem = admin.submit("/ui/datasets", files=files), client.post("/datasets", files=files)
    assert page.status_code == problem.status_code
    assert problem.json()["detail"].split("`")[0] in html.unescape(page.text)


def test_the_fit_form_never_guesses_the_event(admin, hostile):
    page = admin.submit(f"/ui/datasets/{hostile['dataset']}/fit", {"outcome.column": "class", "positive-5": "1"})
    assert (page.status_code, "Tick the value" in page.text) == (422, True)


def test_the_json_that_the_form_shows_is_the_job_that_it_starts(admin, client, hostile):
    here = f"/ui/datasets/{hostile['dataset']}/fit"
    stale = {"penalty.alpha": "0.3", "penalty.lambda_fusion": "2", "outcome.ties": "breslow", "tuning.bootstraps": "9"}
    chosen = {"name": "pages-form", "penalty.lambda": "0.1 0.02", "tuning.folds": "3", "holdout.fraction": "0.2"}
    fields = OUTCOME | stale | chosen | {"threshold": "sensitivity", "threshold.sensitivity": "0.9", "refit": "on"}
    spec = shown_spec(admin.submit(f"{here}/preview", fields))
    assert spec == hostile_spec(
        CLASSES,
        dataset_id=hostile["dataset"],
        name="pages-form",
        method="lasso",
        penalty={"lambda": [0.1, 0.02]},
        tuning={"folds": 3},
        holdout={"fraction": 0.2},
        threshold={"sensitivity": 0.9},
        refit=True,
    )
    page = admin.submit(here, fields).headers["location"]
    by_form, by_json = ended(client, {"id": page.rpartition("/")[2]}), fit(client, spec)
    first, second = (client.get(f"/models/{job['model_id']}").json() for job in (by_form, by_json))
    assert (first["spec"], first["coefficients"]) == (second["spec"], second["coefficients"])
    assert admin.get(page).headers["location"] == f"/ui/models/{by_form['model_id']}"


def test_the_form_takes_a_penalty_factor_on_each_line(admin, hostile):
    fields = OUTCOME | {"method": "group_lasso", "penalty.factors": "age = 0.5\r\n\r\nstage=II=2"}
    spec = shown_spec(admin.submit(f"/ui/datasets/{hostile['dataset']}/fit/preview", fields))
    assert (spec["method"], spec["penalty"]) == ("group_lasso", {"factors": {"age": 0.5, "stage=II": 2}})


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"penalty.lambda": "0,1"}, "penalty.lambda"),
        ({"penalty.factors": "age"}, "penalty.factors"),
        ({"seed": "nan"}, "seed"),
        ({"method": "lars"}, "lars"),
        ({"threshold": "value"}, "threshold"),
        ({"outcome.column": ""}, "Choose the column"),
    ],
)
def test_the_fit_form_refuses_rather_than_substitutes(admin, hostile, fields, named):
    page = admin.submit(f"/ui/datasets/{hostile['dataset']}/fit", OUTCOME | fields)
    assert page.status_code == 422
    assert named in re.search(r'<div id="verdict".*?</div>', page.text, re.S)[0]


def test_a_job_shows_progress_and_can_be_cancelled(admin, client, hostile):
    long = hostile_spec(CLASSES, name="pages-long", validation={"bootstraps": 3000})
    job = submit(client, {"dataset_id": hostile["dataset"], **long})
    assert "<progress" in admin.get(f"/ui/jobs/{job['id']}").text
    assert "was cancelled" in admin.submit(f"/ui/jobs/{job['id']}/cancel", follow_redirects=True).text
    assert ended(client, job)["status"] == "cancelled"
    assert "pages-long" in admin.get("/ui/jobs").text


def test_a_failed_job_says_why(admin, client):
    rows = "".join(f"{row % 3 // 2},{row * 7 % 11},{row * 7 % 11 * 2}\n" for row in range(30))
    dataset = upload(client, f"y,dose,twice\n{rows}")
    job = fit(client, {"dataset_id": dataset["id"], "outcome": {"column": "y"}, "method": "newton", "name": "pages-no"})
    assert job["error"]["detail"].split("`")[0] in html.unescape(admin.get(f"/ui/jobs/{job['id']}").text)


def test_two_datasets_join_into_a_third(admin, client):
    left, right = upload(client, "id,age\na,50\nb,60\n"), upload(client, "patient,dose\nb,2\na,1\n")
    here, fields = f"/ui/datasets/{left['id']}/join", {"dataset_id": right["id"], "on": "id"}
    assert admin.submit(here, fields).status_code == 422
    assert "2 rows · 3 columns" in admin.submit(here, fields | {"other_on": "patient"}, follow_redirects=True).text


def test_the_comparison_shows_the_json_routes_test(admin, client, hostile):
    test = client.get("/compare?models=pages:1,pages:2").json()["tests"][0]
    assert f">{test['p']:.3f}<" in admin.get("/ui/compare?models=pages:1,pages:2").text
    assert "pages:2, holdout" in client.get("/compare/roc.svg?models=pages:1,pages:2").text


def test_the_score_form_answers_as_predict_does_and_is_audited(admin, client, hostile):
    asked = {"model": hostile["newton"], "records": [PATIENT], "explain": True}
    expected = client.post("/predict", json=asked).json()["predictions"][0]
    page = admin.submit(f"/ui/models/{hostile['newton']}/score", TYPED)
    assert f'class="answer">{expected["probability"]:.1%}<' in page.text
    assert all(f"{abs(amount):.3f}<" in page.text for amount in expected["contributions"].values())
    assert page.headers["cache-control"] == "no-store"
    audited = eventually(
        lambda: client.get("/audit", params={"request_id": page.headers["x-request-id"]}).json()["items"]
    )
    assert len(audited) == 1


@pytest.mark.parametrize("value", ["", "1,5", "high", "nan"])
def test_the_score_form_refuses_a_bad_value_and_keeps_the_rest(admin, hostile, value):
    page = admin.submit(f"/ui/models/{hostile['newton']}/score", TYPED | {"input-0": value})
    assert page.status_code == 422
    assert 'class="answer"' not in page.text
    assert 'value="-1.2"' in page.text
    assert 'aria-invalid="true"' in page.text


def test_a_cox_patient_gets_a_curve_and_survival_at_the_times_asked(admin, client, hostile):
    asked = {"model": hostile["cox"], "records": [PATIENT], "times": [2.5, 999]}
    expected = client.post("/predict", json=asked).json()["predictions"][0]
    page = admin.submit(f"/ui/models/{hostile['cox']}/score", TYPED | {"times": "2.5 999"}).text
    assert f">{expected['survival'][0]:.1%}<" in page
    assert expected["warnings"][0]["message"].split("`")[0] in html.unescape(page)
    assert 'src="data:image/svg+xml' in page


def test_a_scored_file_downloads_with_no_live_formula(admin, hostile):
    answer = admin.submit(f"/ui/models/{hostile['newton']}/score-file", files={"file": hostile_table()})
    rows = list(csv.DictReader(answer.content.decode("utf-8-sig").splitlines()))
    assert answer.headers["content-disposition"] == 'attachment; filename="pages-2-predictions.csv"'
    assert len(rows) == 150
    assert {row["label"] for row in rows} == {SCRIPT, f"'{FORMULA}"}


def test_a_file_to_score_takes_the_reading_options(admin, client, hostile):
    route = f"/ui/models/{hostile['newton']}/score"
    lines = [";".join(PATIENT).replace('_site "A" & B', '"_site ""A"" & B"'), f"1.234;-1;0;{SCRIPT}"]
    file = {"file": "\n".join(lines).encode()}
    assert 'name="decimal"' in admin.get(route).text
    assert admin.submit(f"{route}-file", files=file).status_code == 422
    answer = admin.submit(f"{route}-file", {"decimal": "."}, files=file)
    (row,) = csv.DictReader(answer.content.decode("utf-8-sig").splitlines())
    record = PATIENT | {SCRIPT: 1.234, MATH: -1, FORMULA: 0}
    expected = client.post("/predict", json={"model": hostile["newton"], "records": [record]}).json()["predictions"]
    assert float(row["probability"]) == pytest.approx(expected[0]["probability"])


def test_the_roc_figure_draws_every_model_however_they_are_listed(client, hostile):
    figure = client.get("/compare/roc.svg", params={"models": [hostile["lasso"], hostile["newton"]]}).text
    assert "pages:1" in figure
    assert "pages:2" in figure


def test_a_report_outlives_its_dataset_and_travels_with_an_export(admin, client):
    dataset = upload(client, hostile_table(60))
    spec = hostile_spec(CLASSES, dataset_id=dataset["id"], name="pages-left", method="firth")
    fit(client, spec)
    client.delete(f"/datasets/{dataset['id']}")
    exported = admin.get("/ui/models/pages-left/export").json()
    imported = client.post("/models/import?name=pages-arrived", json=exported).json()
    for reference in ("pages-left", imported["id"]):
        report = client.get(f"/models/{reference}/report", params={"setting": "One ward"})
        assert all(text in report.text for text in ("Table 1", "One ward", dataset["sha256"], "data:image/svg+xml"))
        assert "default-src 'none'" in report.headers["content-security-policy"]
        assert admin.get(f"/ui/models/{reference}").status_code == 200
    saved = admin.submit("/ui/models/pages-left/report", {"intended_use": "Triage", "download": ""})
    assert ("Triage" in saved.text, "attachment" in saved.headers["content-disposition"]) == (True, True)


@pytest.mark.parametrize("scheme", ["kfold", "loo", "approximate_loo", "bootstrap632"])
def test_every_view_of_a_tuned_model_outlives_its_dataset(admin, client, scheme):
    dataset = upload(client, hostile_table(60))
    options = {"tuning": {"scheme": scheme}, "penalty": {"n_lambda": 4, "lambda_min_ratio": 0.2}}
    job = fit(client, {"dataset_id": dataset["id"], "outcome": CLASSES, "name": f"left-{scheme}", **options})
    client.delete(f"/datasets/{dataset['id']}").raise_for_status()
    model = f"/models/{job['model_id']}"
    views = [f"/jobs/{job['id']}/{view}?format={form}" for view in ("path", "cv") for form in ("json", "csv")]
    assert {client.get(view).status_code for view in (*views, f"{model}/report")} == {200}
    assert admin.get(f"/ui{model}").status_code == 200
    in_folds = scheme in ("kfold", "bootstrap632")
    assert client.get(f"{model}/plots/selection.svg").status_code == (200 if in_folds else 404)


@pytest.mark.parametrize(
    ("path", "code"),
    [
        ("{newton}/plots/cv.svg", "no_such_figure"),
        ("{newton}/plots/pie.svg", "invalid_request"),
        ("{cox}/plots/kaplan_meier.svg?time=3", "option_not_applicable"),
        ("{cox}/plots/calibration.svg?time=9999", "invalid_time"),
        ("{cox}/report?intended=x", "invalid_request"),
    ],
)
def test_the_figure_and_report_routes_refuse_what_they_cannot_honour(client, hostile, path, code):
    assert client.get("/models/" + path.format(**hostile)).json()["code"] == code


def test_the_sample_size_page_answers_or_says_what_is_wrong(admin):
    study = {"family": "cox", "parameters": 30, "r2": 0.051, "auc": "", "rate": 0.065, "horizon": 2}
    assert 'name="prevalence"' in admin.get("/ui/sample-size").text
    assert "At least 5,143 patients" in admin.get("/ui/sample-size", params=study | {"mean_follow_up": 2.07}).text
    for wrong in ("", "two", "-1"):
        page = admin.get("/ui/sample-size", params=study | {"mean_follow_up": wrong})
        assert page.status_code == 422
        assert "<code>mean_follow_up</code>" in page.text
        assert 'value="0.065"' in page.text


def test_a_cox_model_is_validated_at_a_horizon(admin, client, hostile):
    model = client.get("/models/pages-cox@latest").json()
    [horizon] = model["spec"]["outcome"]["horizons"]
    page = admin.get(f"/ui/models/{model['id']}").text
    assert f"Observed / expected by {horizon:g}" in page
    assert "Proportional hazards" in page
    path, asked = f"/ui/models/{model['id']}/evaluate", {"dataset_id": model["spec"]["dataset_id"]}
    page = admin.submit(path, asked | {"horizons": f"{horizon / 2:g}; {horizon:g}"}).text
    assert f"AUC by {horizon / 2:g}" in page
    assert "Calibration at the horizon" in page
    for horizons in ("1e9", "soon", "-1"):
        refused = admin.submit(path, asked | {"horizons": horizons})
        assert refused.status_code == 422
        assert "horizon" in refused.text
