"""PgBouncer in transaction mode, where each transaction may run in a session that another client has just used."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from tests.support.site import SETTINGS, Site

pytestmark = pytest.mark.servers

LEFT_BEHIND = """
    SELECT pg_backend_pid(),
        (SELECT count(*) FROM pg_prepared_statements),
        (SELECT count(*) FROM pg_listening_channels()),
        (SELECT count(*) FROM pg_settings
            WHERE source = 'session' AND name NOT IN ('application_name', 'client_encoding')),
        (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid())
"""


def test_each_request_gets_its_own_answer_and_no_state_stays_in_a_session(make_service):
    service = make_service(backend="pooled", worker=True, **SETTINGS)
    site = Site(service)
    job = site.assert_succeeds_once(site.submit())
    ids = {"datasets": site.dataset["id"], "jobs": job["id"], "models": job["model_id"]}
    asked = list(ids.items()) * 70
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda pair: site.client.get("/{}/{}".format(*pair)).json().get("id"), asked))
    assert answers == [wanted for _, wanted in asked]

    with psycopg.connect(service.values["database_url"], autocommit=True, prepare_threshold=None) as connection:
        sessions = {connection.execute(LEFT_BEHIND).fetchone() for _ in range(50)}
    assert len(sessions) > 1
    assert {tuple(counts) for _, *counts in sessions} == {(0, 0, 0, 0)}
