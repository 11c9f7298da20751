import polars as pl
import pytest

from tests.service.web.test_pages import shown_spec
from tests.support.calls import fit, upload
from tests.support.jobs import simulate
from tests.support.terms import PATIENT, curved


def uploaded(client, columns):
    return upload(client, pl.DataFrame(columns).write_csv().encode())["id"]


def test_terms_go_from_the_form_to_the_pages_and_predictions(admin, client):
    fields = {"outcome.column": "y", "method": "newton", "name": "curved", "shape.0": "spline-4", "shape.1": "log"}
    fields |= {"shape.reference-3": "II", "interaction.1a": "age", "interaction.1b": "stage", "interaction.2a": "bili"}
    preview = admin.submit(f"/ui/datasets/{uploaded(client, curved())}/fit/preview", fields)
    spec = shown_spec(preview)
    assert spec["terms"] == [
        {"column": "age", "spline": 4},
        {"column": "bili", "transform": "log"},
        {"column": "stage", "reference": "II"},
        {"interaction": ["age", "stage"]},
    ]
    assert 'name="interaction.3a"' in preview.text
    model = client.get(f"/models/{fit(client, spec)['model_id']}").json()
    assert len(model["terms"]["shapes"]["age"]["knots"]) == 4
    for path in ("", "/report"):
        page = admin.get(f"/ui/models/{model['id']}{path}").text
        assert all(text in page for text in ("Joint tests", "age:stage<", "restricted cubic spline"))

    body = {"model": "curved", "records": [PATIENT, PATIENT | {"bili": 0}], "explain": True}
    refused = client.post("/predict", json=body)
    assert (refused.status_code, refused.json()["code"]) == (422, "outside_domain")
    good, bad = client.post("/predict", json=body | {"on_error": "report"}).json()["predictions"]
    assert good["baseline"] + sum(good["contributions"].values()) == pytest.approx(good["linear_predictor"])
    assert ("age:stage" in good["contributions"], bad["error"]["columns"]) == (True, ["bili"])


def test_a_wide_table_gets_lists_in_place_of_a_menu_for_each_column(admin, client):
    here = f"/ui/datasets/{uploaded(client, simulate(rows=40, features=600))}/fit/preview"
    preview = admin.submit(here, {"outcome.column": "y", "shape.spline": "x3\nx7"})
    assert shown_spec(preview)["terms"] == [{"column": name, "spline": 4} for name in ("x3", "x7")]
    assert preview.text.count('name="shape.') == 2
