import csv
import html
import re

from pathwise.data import WDBC
from pathwise.tables.deriving import STEPS
from pathwise.tables.reading import read_table
from service.web.preview import histogram
from service.web.step_forms import FORMS
from tests.support.calls import upload

VISITS = "id,age,grade,seen,left\nA,17,1,01/02/2020,01/03/2020\nB,40,2,01/02/2020,02/02/2020\nC,50,2,,\n"


def steps_in(page):
    return html.unescape(re.search(r'name="steps" value="([^"]*)"', page.text)[1])


def test_every_step_has_a_form_of_its_own_options():
    assert FORMS.keys() == STEPS.keys()
    for kind, form in FORMS.items():
        options = {field.alias or name for name, field in STEPS[kind].model_fields.items()}
        assert {option.name for option in form.options} == options - {"labels"}


def test_steps_are_tried_corrected_undone_and_saved(admin, client):
    dataset = upload(client, VISITS)
    here = f"/ui/datasets/{dataset['id']}/derive"
    page = admin.submit(here, {"kind": "keep", "column": "age", "min": "18", "max": "", "present": "true"})
    duration = {"kind": "duration", "name": "days", "from": "seen", "to": "left", "steps": steps_in(page)}
    page = admin.submit(here, duration)
    assert (page.status_code, steps_in(page)) == (422, duration["steps"])
    assert "day-first or month-first, in row 2" in page.text
    assert 'value="seen" id="duration-from"' in page.text
    page = admin.submit(here, duration | {"order": "mdy"})
    assert '<td class="number">31</td>' in page.text
    page = admin.submit(here, {"kind": "recode", "column": "grade", "values": "2 -> high", "steps": steps_in(page)})
    page = admin.submit(here, {"kind": "rename", "names": "age -> years", "steps": steps_in(page)})
    page = admin.submit(here, {"action": "undo", "steps": steps_in(page)})
    assert client.get("/datasets?limit=1").json()["items"] == [dataset]

    saved = admin.submit(here, {"action": "save", "name": "adults", "steps": steps_in(page)}).headers["location"]
    stored = client.get(saved.removeprefix("/ui")).json()
    assert (stored["name"], [step["step"] for step in stored["steps"]]) == ("adults", ["keep", "duration", "recode"])
    assert "<td>high</td>" in admin.get(saved).text


def test_a_feature_table_is_attached(admin, client):
    here = f"/ui/datasets/{upload(client, VISITS)['id']}/features"
    answer = admin.submit(here, files={"file": ("order.csv", b"feature,group,position\nage,1,1\ngrade,1,2\n")})
    assert "2 ordered features" in admin.get(answer.headers["location"]).text


def test_the_page_of_a_wide_dataset_stays_light(admin, client):
    lines = [",".join(f"p{j}" if row == 0 else str(row * j % 97 + 0.5) for j in range(20_000)) for row in range(13)]
    page = admin.get(f"/ui/datasets/{upload(client, chr(10).join(lines))['id']}").text
    assert page.count('class="histogram"') == 100
    assert len(page) < 300_000
    assert " style=" not in page


def test_a_histogram_has_a_bar_for_each_small_whole_number_level_or_year():
    table = read_table(b"n,level,day\n1,a,2019-01-01\n1,a,2021-01-01\n3,b,2021-05-01\n,a,\n")
    drawn = [histogram(table, name) for name in table.names]
    assert [each.caption for each in drawn] == ["1 to 3", "2 levels", "2019 to 2021"]
    bars = [re.findall(r"M(\d+) 24v-(\d+)", each.path) for each in drawn]
    assert bars == [[("0", "24"), ("2", "12")], [("0", "24"), ("1", "8")], [("0", "12"), ("2", "24")]]


def test_a_file_is_scored_around_its_bad_rows_when_the_box_is_ticked(admin, wdbc_model):
    header, good = WDBC.read_text().splitlines()[:2]
    files = {"file": ("new.csv", f"{header}\n{good}\n999{',' * header.count(',')}\n{good}\n")}
    here = f"/ui/models/{wdbc_model['id']}/score-file"
    assert admin.submit(here, files=files).status_code == 422
    rows = csv.DictReader(admin.submit(here, {"on_error": "report"}, files=files).text.splitlines())
    assert [(row["id"], row["error"]) for row in rows] == [("1", ""), ("999", "missing_values"), ("1", "")]
