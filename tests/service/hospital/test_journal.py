import json
import threading

import pytest

from pathwise.db import audit
from service.audit.journal import LONG_LINE_BYTES, Journal


def line(number, padding=0):
    return json.dumps([number, " " * padding]).encode() + b"\n"


def delivered(journal, **options):
    numbers = []
    journal.deliver(lambda batch: numbers.extend(number for number, _ in json.loads(batch)), **options)
    return numbers


def test_a_segment_is_kept_until_its_writer_lets_go(tmp_path):
    writer, other = Journal(tmp_path), Journal(tmp_path)
    writer.append(line(1))
    assert delivered(other) == []
    assert delivered(other, unsealed_too=True) == [1]
    writer.append(line(2))
    writer.seal()
    assert delivered(other) == [1, 2]
    assert list(tmp_path.iterdir()) == []


def test_a_failed_delivery_loses_nothing(tmp_path):
    journal = Journal(tmp_path)
    journal.append(line(1, LONG_LINE_BYTES))

    def fail(_):
        raise ConnectionError

    with pytest.raises(ConnectionError):
        journal.deliver(fail)
    assert delivered(journal) == [1]


def test_half_a_line_is_dropped_and_damage_is_set_aside(tmp_path):
    (tmp_path / "a.v1.jsonl").write_bytes(line(1) + line(2)[:-3])
    (tmp_path / "b.v1.jsonl").write_bytes(line(3) + b"\0\0\0\n" + line(4))
    assert delivered(Journal(tmp_path)) == [1, 3, 4]
    assert [path.name for path in tmp_path.iterdir()] == ["b.v1.damaged"]


def test_writers_and_deliverers_racing_lose_no_line(tmp_path):
    received = []

    def work(start):
        journal = Journal(tmp_path)
        for number in range(start, start + 300):
            journal.append(line(number))
            if number % 2:
                journal.seal()
            received.extend(delivered(journal))

    threads = [threading.Thread(target=work, args=(start,)) for start in range(0, 1200, 300)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert set(received + delivered(Journal(tmp_path))) == set(range(1200))


def test_a_batch_stored_twice_is_there_once(database):
    model = audit.ModelLabel("0" * 32, "clinic", 3)
    first, second = (audit.new_event(action="prediction", key_id="k", model=model, detail={"n": n}) for n in (1, 2))
    with database.write() as connection:
        assert audit.add_once(connection, [first]) == {first["id"]}
        assert audit.add_once(connection, [first, second]) == {second["id"]}
    stored = audit.page(database, matching=audit.AuditFilter()).items
    assert {event.id: vars(event) | {"time": event.time.timestamp()} for event in stored} == {
        event["id"]: event | {"time": pytest.approx(event["time"], abs=2e-6, rel=0)} for event in (first, second)
    }
