"""A leak's way through the form, the model, its report and its predictions."""

import re

from tests.support.calls import ended, upload

TABLE = "id,bmi,copy,class\n" + "".join(
    f"P{row},{-999 if row < 4 else 20 + row * 7 % 13},{int(row % 3 == 0)},{('ill', 'well', 'unknown')[row % 3]}\n"
    for row in range(60)
)
FIELDS = {"outcome.column": "class", "positive-3": "ill", "penalty.lambda": "0.1", "name": "leaking"}


def shown(page):
    return re.findall(r'<p class="notice (\w+)"><strong>(\w+): ([\w ]+)\.', page.text)


def test_the_form_warns_before_the_job_and_a_serious_warning_can_be_accepted(admin, client):
    dataset = upload(client, TABLE.encode())
    assert [(each["code"], each["severity"]) for each in dataset["warnings"]] == [("possible_missing_code", "caution")]
    here, leak = f"/ui/datasets/{dataset['id']}/fit", ("serious", "Serious", "perfect predictor")
    preview = admin.submit(f"{here}/preview", FIELDS)
    assert shown(preview) == [
        leak,
        ("caution", "Caution", "classes pooled"),
        ("caution", "Caution", "possible missing code"),
        ("note", "Note", "columns left out"),
    ]
    assert 'name="accept_warnings" value="perfect_predictor"' in preview.text

    for accepted in ({}, {"accept_warnings": "perfect_predictor"}):
        page = admin.submit(here, FIELDS | {"negative-3": "well"} | accepted).headers["location"]
        model = ended(client, {"id": page.rpartition("/")[2]})["model_id"]
        report = client.get(f"/models/{model}/report")
        assert shown(report)[0] == shown(admin.get(f"/ui/models/{model}"))[0] == leak
        assert "Excluded: in neither class</dt><dd>20<" in report.text
        assert ("Accepted in the job" in report.text) == bool(accepted)
        answer = client.post("/predict", json={"model": model, "records": [{"bmi": 25, "copy": 1}]}).json()
        codes = [each["code"] for each in answer["predictions"][0]["warnings"]]
        assert codes == ([] if accepted else ["perfect_predictor"])
