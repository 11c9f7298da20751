from pathwise.db import scores
from tests.reports.studies import SCRIPT
from tests.service.hospital.clinic import CASE, install
from tests.service.hospital.test_outcomes import HEADER, ROW, model_id


def test_a_scored_file_gets_its_outcomes_and_a_try_on_the_form_is_no_score(admin, client, service):
    name = install(client)
    here, patient = f"/ui/models/{name}", f"{name}-a"
    typed = {f"input-{number}": str(value) for number, value in enumerate(CASE.values())}
    assert admin.submit(f"{here}/score", typed).status_code == 200
    admin.submit(f"{here}/score-file", files={"file": f"id,{HEADER}\n{patient},{ROW}\nb,{ROW}\n"}).raise_for_status()
    assert "ill (the event)" in admin.get(f"{here}/outcomes").text

    table = f"mrn\tstate\n{patient}\till\nb\twell\n{SCRIPT}\twell\n"
    page = admin.submit(f"{here}/outcomes-file", {"id_column": "mrn"}, files={"file": table}).text
    assert ("2 outcomes matched" in page, "1 id matched no score" in page, SCRIPT in page) == (True, True, False)
    assert "1 corrected" in admin.submit(f"{here}/outcomes", {"id": "b", "outcome": "ill"}).text
    assert admin.submit(f"{here}/outcomes", {"outcome": "ill"}).status_code == 422
    assert scores.read(service.database, model_id=model_id(client, name))[0].outcome.tolist() == [1, 1]
    assert "1 withdrawn" in admin.submit(f"{here}/outcomes", {"id": "b", "outcome": "", "withdraw": "true"}).text
    mistaken = admin.submit(f"{here}/outcomes-file", {"withdraw": "true"}, files={"file": "id\nb\n"}).text
    assert "0 corrected, 1 unchanged" in mistaken

    assert "with 1 score and 1 outcome" in admin.submit("/ui/access/erase", {"id": patient}).text
    assert "Nothing is stored" in admin.submit("/ui/access/erase", {"id": patient}).text
