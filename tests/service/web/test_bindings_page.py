"""FHIR bindings, edited and tried through the form."""

import json
import re

import pytest
from playwright.sync_api import expect

from pathwise.preprocessing.inputs import Input
from service.fhir.bindings import Bindings
from service.web.binding_form import InputForm, fields_of
from tests.reports.studies import SCRIPT
from tests.service.hospital.bundles import BINDINGS, LOINC, SNOMED, bundle, glucose, quantity
from tests.service.hospital.clinic import INPUTS, install
from tests.service.web.test_browser import FAULTS, browser, page  # noqa: F401

FORM = {
    "0.source": "observation",
    "0.codes": f"loinc|2345-7\r\n{LOINC}|14749-6",
    "0.unit": "mg/dL",
    "0.conversions": "mmol/L = 18.016",
    "1.source": "observation",
    "1.codes": "LOINC | 8480-6",
    "1.unit": "mm[Hg]",
    "2.source": "age",
    "2.codes": "left over from another source",
    "3.source": "sex",
    "3.sex.female": "F",
    "3.sex.male": "M",
    "4.source": "observation",
    "4.codes": "loinc|72166-2",
    "4.values": "snomed|77176002 = yes\nsnomed|266919005=no\nfalse = no",
}


def words(answer):
    return " ".join(re.sub(r"<[^>]*>", " ", answer.text).split())


def test_the_form_tries_then_saves_and_another_version_copies_it(client, admin):
    name = install(client)
    path = f"/ui/models/{name}/bindings"
    sample = json.dumps(bundle(glucose(valueQuantity=quantity(1, "g/L"))))
    shown = words(admin.submit(f"{path}/try", FORM | {"bundle": sample, "3.source": ""}))
    assert "systolic found 140 Bundle.entry[1] , dated 2024-05-17T08:00:00Z" in shown
    assert "glucose refused The unit for" in shown
    assert "sex not bound" in shown
    assert client.get(f"/models/{name}/bindings").status_code == 404
    wrong = admin.submit(f"{path}/save", FORM | {"1.codes": "8480-6"})
    assert (wrong.status_code, "systolic: Give at least one code" in wrong.text) == (422, True)
    assert admin.submit(f"{path}/save", FORM).status_code == 303
    assert Bindings(**client.get(f"/models/{name}/bindings").json()) == Bindings(**BINDINGS)
    install(client, name)
    assert "mmol/L = 18.016" in admin.get(f"/ui/models/{name}:2/bindings", params={"copy": f"{name}:1"}).text


@pytest.mark.parametrize(
    "binding",
    [
        {"source": "observation", "codes": ["a|b c"], "values": {f"{SNOMED}|1": "<= 20", "true": "a = b"}},
        {
            "source": "observation",
            "codes": ["a|b"],
            "unit": "[degF]",
            "conversions": {"Cel": {"factor": 1.8, "offset": 32}, "K": {"factor": 9 / 5, "offset": -459.67}},
            "unit_texts": {"deg C": "Cel"},
            "pick": "highest",
            "min_age_days": 0.5,
            "max_age_days": 3,
            "if_missing": "impute",
        },
        {"source": "medication", "codes": ["a|b*"], "ever": True, "values": {"present": 0, "absent": 2.5}},
        {"source": "age", "unit": "wk", "whole": False},
        {"source": "sex", "element": "us-core-birthsex", "values": {"female": 1, "male": 0}},
        {"source": "race", "values": {"2106-3": 0, "9999-9": 1, "multiple": 1}},
    ],
)
def test_opening_the_form_and_saving_it_changes_nothing(binding):
    stored = Bindings(inputs={"x": binding}).inputs["x"]
    levels = [value for value in binding.get("values", {}).values() if isinstance(value, str)]
    target = Input(**INPUTS[3] | {"levels": levels} if levels else INPUTS[0])
    assert InputForm(target, "", fields_of(stored, target)).binding() == stored


def test_names_and_samples_stay_text(admin, hostile):
    path = f"/ui/models/{hostile['cox']}/bindings"
    sample = json.dumps(bundle(glucose(id=SCRIPT), note=f"</textarea>{SCRIPT}"))
    for answer in (admin.get(path), admin.submit(f"{path}/try", {"bundle": sample, "0.source": "age"})):
        assert (answer.status_code, SCRIPT in answer.text) == (200, False)


@pytest.mark.browser
def test_a_sample_file_stays_while_the_form_is_corrected(client, page):  # noqa: F811
    name = install(client)
    page.goto(f"/ui/models/{name}")
    page.get_by_text("Connect hospital systems").click()
    page.get_by_role("link", name="FHIR bindings").click()
    own = page.get_by_role("group", name="glucose")
    expect(own.get_by_label("Codes", exact=True)).to_be_hidden()
    own.get_by_label("Comes from").select_option("observation")
    own.get_by_label("Codes", exact=True).fill("loinc|2345-7")
    own.get_by_label("The model's unit").fill("mmol/L")
    sample = {"name": "b.json", "mimeType": "application/json", "buffer": json.dumps(bundle(glucose())).encode()}
    page.get_by_label("A Bundle's file").set_input_files(sample)
    expect(page.locator("#bundle")).not_to_have_value("")
    page.get_by_role("button", name="Try").click()
    expect(page.get_by_role("row", name="glucose")).to_contain_text("refused")
    own.get_by_label("The model's unit").fill("mg/dL")
    page.get_by_role("button", name="Try").click()
    expect(page.get_by_role("row", name="glucose")).to_contain_text("126")
    assert page.evaluate(FAULTS) == []
