"""A database or a URL that is set up wrongly is named at the start, with no part of a password."""

from contextlib import closing

import psycopg
import pytest

from pathwise.db import migrating
from pathwise.db.queue import JobQueue
from pathwise.errors import PathwiseError
from pathwise.running import commands
from pathwise.settings import Settings
from tests.compatibility.make import reopen
from tests.compatibility.test_earlier_releases import RELEASES, on_postgresql
from tests.support.servers import Redis


def refusal_at_start(tmp_path, **urls):
    with pytest.raises(PathwiseError) as refused:
        commands.migrate(Settings(data_dir=tmp_path, **urls))
    return refused.value.detail


def printed_refusal(service, *command, **settings):
    process = service.run(*command, **settings)
    assert process.wait() != 0
    assert "Traceback" not in process.log
    return process.log


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("postgresql://me:hunter2@127.0.0.1:1/db?sslmod=require", "`sslmod` is not a known option. Write `sslmode`"),
        ("postgresql://me:hunter2@127.0.0.1:1/db?sslmode=requir", "invalid sslmode value"),
        ("postgresql://me:hunter2@127.0.0.1:1/db?connect_timeout=soon", "bad value for connect_timeout"),
        ("postgresql://me:hunter2@/db?host=127.0.0.1&port=first", "must look like"),
        ("postgresql://me:hun@ter2@127.0.0.1:1/db", "%40"),
        ("postgresql://me:x@y?hunter2=z@127.0.0.1:1/db", "percent-encode"),
        ("postgresql://me@127.0.0.1:1/db?password=x&hunter2=z", "percent-encode"),
        ("redis://:hunter2@127.0.0.1:1/0?socket_timeot=5", "Write `socket_timeout`"),
        ("redis://:hunter2@127.0.0.1:1/0?socket_timeout=soon", "`socket_timeout` must be a number"),
        ("redis://:hunter2/x@127.0.0.1:1/0", "%2F"),
        ("redis://:12#hunter2@127.0.0.1:1/0", "%23"),
        ("redis://:12?hunter2=x@127.0.0.1:1/0", "percent-encode"),
        ("redis://:hunter2@127.0.0.1:1/first", "must look like"),
        ("rediss://:hunter2@127.0.0.1:1/0?ssl_cert_reqs=requird", "`ssl_cert_reqs` must be"),
        ("rediss://:hunter2@127.0.0.1:1/0?ssl_ca_certs=absent.pem", "`ssl_ca_certs` must name"),
    ],
)
def test_a_wrong_url_is_explained(tmp_path, url, cause):
    detail = refusal_at_start(tmp_path, **{"broker_url" if url.startswith("redis") else "database_url": url})
    assert cause in detail
    assert "hun" not in detail
    assert "ter2" not in detail


@pytest.mark.servers
def test_the_usual_redis_options_work_and_a_wrong_password_is_named(tmp_path, caplog):
    def is_up(password):
        options = "socket_timeout=5&socket_connect_timeout=2.5&health_check_interval=9&retry_on_timeout=true"
        settings = Settings(data_dir=tmp_path, broker_url=f"redis://:{password}@127.0.0.1:{redis.port}/0?{options}")
        with closing(JobQueue(settings)) as queue:
            return queue.is_up()

    with Redis("--requirepass", "hun/ter2") as redis:
        assert is_up("hun%2Fter2")
        assert not is_up("hunter3")
    assert "refuses the password" in caplog.text
    assert "hunter" not in caplog.text


@pytest.mark.servers
def test_a_role_that_cannot_create_tables_is_told_so_and_may_still_serve(make_service, postgres):
    service = make_service(backend="servers", start=False)
    owner = service.values["database_url"]
    limited = owner.replace("postgres@", "limited:hunter2@")
    with psycopg.connect(owner, autocommit=True) as admin:
        admin.execute("CREATE ROLE limited LOGIN")
        admin.execute("REVOKE CREATE ON SCHEMA public FROM PUBLIC")
        printed = printed_refusal(service, "migrate", database_url=limited)
        migrating.migrate(service.database)
        printed += printed_refusal(service, "api", "--port", service.port, database_url=limited)
        assert printed.count("GRANT USAGE, CREATE ON SCHEMA public") == 2
        assert "hunter2" not in printed
        admin.execute("GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO limited")
    service.start_api(database_url=limited)
    assert service.client().post("/keys", json={"name": "new", "role": "predict"}).status_code == 201


@pytest.mark.servers
@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_a_new_database_must_be_utf8(postgres, tmp_path, encoding):
    url = postgres.new_url(f"ENCODING {encoding} TEMPLATE template0")
    assert f"encoding is {encoding}" in refusal_at_start(tmp_path, database_url=url)
    with psycopg.connect(url) as connection:
        assert connection.execute("SELECT count(*) FROM pg_tables WHERE schemaname = 'public'").fetchone() == (0,)


@pytest.mark.servers
def test_a_latin1_database_in_use_is_upgraded_with_a_warning(postgres, tmp_path, caplog):
    url = postgres.new_url("ENCODING LATIN1 TEMPLATE template0")
    with reopen(next(filter(on_postgresql, RELEASES)), tmp_path, url) as client:
        assert client.get("/models/classes").status_code == 200
    assert "encoding is LATIN1" in caplog.text
