"""Erasure, retention, indexes, and events that the database refuses."""

import json
import secrets
import time
from contextlib import closing

import pytest
from sqlalchemy import event as sql_event
from sqlalchemy import func, select, update

from pathwise.db import audit, retention, scores
from pathwise.db.audit import audit_events, first_id_at
from service.audit.journal import Journal
from service.audit.recorder import AuditRecorder
from tests.compatibility.make import reopen
from tests.compatibility.test_earlier_releases import RELEASES, on_postgresql
from tests.service.hospital.clinic import CASE, events, install, refusal
from tests.service.hospital.test_outcomes import HEADER, ROW, model_id, score, send, with_shadow
from tests.support.calls import eventually

pytestmark = pytest.mark.backend

DAY = 86400


def prediction(model, *ids):
    outputs = [{"id": one, "probability": 0.5, "linear_predictor": 0.0, "warnings": []} for one in ids]
    detail = {"route": "predict", "inputs": [CASE] * len(ids), "outputs": outputs}
    return audit.new_event(action="prediction", key_id="k", model=audit.ModelLabel(**model), detail=detail)


def leave_in_journal(settings, *made):
    """As a process does that dies."""
    journal = Journal(settings.data_path("audit"))
    for event in made:
        journal.append(json.dumps(event).encode() + b"\n")
    journal.seal()


def count(database, table):
    with database.read() as connection:
        return connection.scalar(select(func.count()).select_from(table))


def erase(admin, record_id, **more):
    return admin.post("/erasures", json={"id": record_id, **more}).raise_for_status().json()


def test_a_journal_delivered_twice_makes_each_score_once(hospital, admin):
    name = install(admin)
    event = prediction(score(admin, name, "a")["model"], "b", None)
    for _ in range(2):
        leave_in_journal(hospital.settings, event)
        assert scores.read(hospital.database, model_id=model_id(admin, name))[1] == 3


@pytest.mark.parametrize("patient", ["MRN-4711", '患者/"4711"_%'])
def test_an_erased_patient_is_nowhere_and_the_others_stay(configured, settings, database, patient):
    admin = configured()
    name = install(admin)
    with_shadow(admin, name)
    batch = score(admin, name, "other", patient)
    alone = score(admin, name, f" {patient}")
    admin.post("/predict", json={"model": name, "records": [{"id": patient}], "on_error": "report"})
    send(admin, name, {"id": patient, "outcome": "ill"}, {"id": "other", "outcome": "ill"})
    send(admin, name, {"request_id": alone["request_id"], "outcome": "well"})
    late = prediction(batch["model"], patient, "late")
    damaged = settings.data_path("audit") / "a.v1.damaged"
    damaged.write_bytes(json.dumps(late, ensure_ascii=False).encode()[1:] + b"\nother\n")

    assert erase(admin, patient) == {"events": 5, "scores": 4, "outcomes": 4}
    leave_in_journal(settings, late)
    trail = events(admin)
    assert "4711" not in json.dumps([event["detail"] for event in trail])
    assert '"well"' not in json.dumps([event for event in trail if event["action"] == "outcomes.reported"])
    assert damaged.read_bytes() == b"other\n"
    (kept,) = (event["detail"] for event in trail if event["request_id"] == batch["request_id"])
    assert (kept["inputs"], kept["outputs"]) == ([CASE, {}], [batch["predictions"][0], {"erased": True}])
    assert [event["detail"]["scores"] for event in trail if event["action"] == "patient.erased"] == [4]
    assert count(database, scores.scores) == 3  # `other` by both versions, and `late`
    assert erase(admin, patient) == {"events": 0, "scores": 0, "outcomes": 0}
    if database.embedded:
        assert not [path for path in settings.data_dir.glob("pathwise.db*") if b'4711\\"' in path.read_bytes()]
        assert not [path for path in settings.data_dir.glob("pathwise.db*") if b"MRN-4711" in path.read_bytes()]
    time.sleep(0.01)
    score(admin, name, patient)
    assert send(admin, name, {"id": patient, "outcome": "ill"}).json()["matched"] == 1


def test_erasing_7_spares_70_007_row_7_and_other_models(admin):
    name, other = install(admin), install(admin)
    score(admin, name, 7, "7", 70, "007")
    score(admin, other, 7)
    admin.post("/predict", params={"model": name}, content=f"{HEADER}\n" + f"{ROW}\n" * 7).raise_for_status()
    assert erase(admin, "7", model=name) == {"events": 1, "scores": 2, "outcomes": 0}
    assert events(admin, model=other, action="prediction")[0]["detail"]["inputs"] == [CASE]
    assert refusal(admin.post("/erasures", json={"id": " "})) == (422, "invalid_request")


def test_retention_goes_by_the_databases_clock_and_takes_the_scores_along(configured, database, monkeypatch):
    admin = configured()
    name = install(admin)
    with_shadow(admin, name)
    old, _ = (score(admin, name, one)["request_id"] for one in ("old", "recent"))
    admin.app.state.recorder.drain()
    now, model = time.time(), events(admin, request_id=old)[0]["model"]
    slow, fast, of_0_1 = (prediction(model) | {"id": first_id_at(now + days * DAY)} for days in (-9, 900, -3))
    with database.write() as connection:
        audit.add_once(connection, [slow, fast, of_0_1])
        connection.execute(update(audit_events).where(audit_events.c.id == of_0_1["id"]).values(stored_at=None))
    before = count(database, audit_events)
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: now + 1000 * DAY)
        retention.expire(database, days=2)
    assert [event["detail"] for event in events(admin, action="audit.expired")] == [{"events": 1, "days": 2}]
    assert count(database, audit_events) >= before

    past, (event,) = first_id_at(now - 4 * DAY), events(admin, request_id=old)
    with database.write() as connection:
        connection.execute(update(scores.scores).where(scores.scores.c.event_id == event["id"]).values(event_id=past))
        connection.execute(update(audit_events).where(audit_events.c.id == event["id"]).values(id=past))
        aged = audit_events.c.id.in_([past, fast["id"]])
        connection.execute(update(audit_events).where(aged).values(stored_at=now - 4 * DAY))
    configured(audit_retention_days=2)
    eventually(lambda: count(database, scores.scores) == 2, seconds=20)
    left = {event["id"] for event in events(admin)}
    assert left & {past, slow["id"], fast["id"]} == {slow["id"]}


def test_a_refused_event_blocks_no_other_and_is_stored_when_it_can_be(settings, database):
    model = {"id": "0" * 32, "name": "clinic", "version": 1}
    made = [prediction(model, one) for one in "abc"]
    made[1]["key_id"] = "unwelcome"
    refuse = "CREATE TRIGGER picky BEFORE INSERT ON audit_events WHEN NEW.key_id = 'unwelcome' "
    rule, undo = refuse + "BEGIN SELECT RAISE(ABORT, 'no'); END", "DROP TRIGGER picky"
    if not database.embedded:
        rule = "ALTER TABLE audit_events ADD CONSTRAINT picky CHECK (key_id <> 'unwelcome')"
        undo = "ALTER TABLE audit_events DROP CONSTRAINT picky"
    with database.write() as connection:
        connection.exec_driver_sql(rule)
    leave_in_journal(settings, *made)
    with closing(AuditRecorder(settings, database, feed=lambda _: [])) as recorder:
        recorder.drain()
        recorder.tidy()
        assert count(database, audit_events) == 2
        assert recorder.journal.waiting_bytes() > 0
    with database.write() as connection:
        connection.exec_driver_sql(undo)
    with closing(AuditRecorder(settings, database, feed=lambda _: [])) as recorder:
        recorder.tidy()
        assert (count(database, audit_events), recorder.journal.waiting_bytes()) == (3, 0)


@pytest.mark.servers
def test_a_latin1_database_takes_any_id_and_an_event_past_a_limit_waits(postgres, tmp_path):
    url = postgres.new_url("ENCODING LATIN1 TEMPLATE template0")
    with reopen(next(filter(on_postgresql, RELEASES)), tmp_path, url) as admin:
        name, recorder = install(admin), admin.app.state.recorder
        unindexable = prediction(score(admin, name, "患者", "b")["model"], "c") | {"key_id": secrets.token_hex(5000)}
        recorder.journal.append(json.dumps(unindexable).encode() + b"\n")
        score(admin, name, "d")
        receipt = send(admin, name, *({"id": one, "outcome": "ill"} for one in ("患者", "c", "d"))).json()
        assert (receipt["matched"], receipt["unmatched"]) == (2, ["c"])
        assert erase(admin, "b")["events"] == 1
        assert events(admin, model=name, action="prediction")[1]["detail"]["outputs"][0]["id"] == "患者"
        assert erase(admin, "患者") == {"events": 2, "scores": 1, "outcomes": 1}
        assert list((recorder.journal.folder / "refused").iterdir())


def test_the_id_tells_apart_two_models_with_one_number(hospital, admin):
    name = install(admin)
    answer = score(admin, name, "a")
    leave_in_journal(hospital.settings, prediction(answer["model"] | {"id": "f" * 32}, "b"))
    assert len(events(admin, model=name, version=1, action="prediction")) == 2
    (event,) = events(admin, model_id=answer["model"]["id"], action="prediction")
    assert event["request_id"] == answer["request_id"]


def test_a_filter_on_something_rare_uses_its_index(database):
    model = {"id": "0" * 32, "name": "common", "version": 1}
    with database.write() as connection:
        audit.add_once(connection, [prediction(model) for _ in range(2000)])
        if not database.embedded:
            connection.exec_driver_sql("ANALYZE audit_events")
    asked = []
    sql_event.listen(database.engine, "before_cursor_execute", lambda *call: asked.append(call[2:4]))
    for rare, index in [
        ({"key_id": "rare"}, "key_id_id"),
        ({"model_name": "rare"}, "model_name_id"),
        ({"model_id": "1" * 32}, "model_id_id"),
        ({"model_version": 9}, "model_version_model_name_id"),
        ({"model_name": "common", "model_version": 9}, "model_version_model_name_id"),
    ]:
        asked.clear()
        audit.page(database, matching=audit.AuditFilter(action="prediction", **rare))
        query, values = next(one for one in asked if "audit_events" in one[0])
        with database.autocommit() as connection:
            plan = connection.exec_driver_sql(f"EXPLAIN {'QUERY PLAN ' * database.embedded}{query}", values).all()
        assert f"ix_audit_events_{index}" in str(plan)
