"""The compose file, checked as text and then run as local processes. No test builds the image."""

import contextlib
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import httpx
import pytest
import yaml
from redis import Redis as RedisClient

from pathwise.data import WDBC
from tests.support.calls import WDBC_OUTCOME, fit, upload
from tests.support.processes import Process, free_port
from tests.support.servers import Postgres, Redis, program
from tests.support.service import COMPILE_SECONDS

ROOT = Path(__file__).parents[1]
SECRETS = {"POSTGRES_PASSWORD": "pg-secret", "REDIS_PASSWORD": "redis-secret", "PATHWISE_API_KEY": "api-secret"}


def services(variables, addresses=None):
    """The services with variables filled in as Compose does, and with the given addresses replaced."""
    text = re.sub(
        r"\$\{(\w+):([-?])([^}]*)\}",
        lambda match: variables[match[1]] if match[2] == "?" else variables.get(match[1], match[3]),
        (ROOT / "docker-compose.yml").read_text(),
    )
    if addresses:
        text = re.sub("|".join(map(re.escape, addresses)), lambda match: str(addresses[match[0]]), text)
    return yaml.safe_load(text)["services"]


@pytest.mark.parametrize("secret", SECRETS)
def test_no_secret_has_a_default(secret):
    with pytest.raises(KeyError, match=secret):
        services({name: value for name, value in SECRETS.items() if name != secret})


def test_only_the_api_is_published_and_every_lasting_service_has_a_health_check_and_a_volume():
    found = services(SECRETS)
    assert [name for name, service in found.items() if "ports" in service] == ["api"]
    assert {name for name, service in found.items() if {"healthcheck", "volumes"} - service.keys()} == {"migrate"}


def test_image_gets_every_package_of_the_wheel_and_does_not_run_as_root():
    dockerfile = (ROOT / "Dockerfile").read_text()
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    sources = {word for line in re.findall(r"^COPY (?!--from)(.*) \S+$", dockerfile, re.M) for word in line.split()}
    assert sources >= set(wheel["packages"])
    assert all((ROOT / source).exists() for source in sources)
    assert sources == set(re.findall(r"^!(.*)$", (ROOT / ".dockerignore").read_text(), re.M))
    assert re.findall(r"^USER (.*)$", dockerfile, re.M) == ["10001"]
    assert "\npydicom==" in (ROOT / "locks/runtime.txt").read_text()  # nobody can add an extra to a running image


@pytest.mark.servers
def test_compose_commands_and_settings_run_as_local_processes(tmp_path):
    postgres, redis, port = Postgres(), Redis(), free_port()
    local = {"@postgres:": "@127.0.0.1:", "@redis:": "@127.0.0.1:", "0.0.0.0": "127.0.0.1"}
    found = services(SECRETS, local | {"5432": postgres.port, "6379": redis.port, "8000": port})
    path = os.pathsep.join([str(Path(sys.executable).parent), str(Path(program("initdb")).parent), os.environ["PATH"]])

    def options(name):
        image = {"PATH": path, "PATHWISE_DATA_DIR": str(tmp_path / name)}
        return {"env": os.environ | image | found[name]["environment"], "cwd": tmp_path}

    def healthy(name):
        _, *command = found[name]["healthcheck"]["test"]
        return subprocess.run(command, capture_output=True, **options(name)).returncode == 0

    def start(name):
        process = Process(found[name]["command"], log_file=tmp_path / f"{name}.log", **options(name))
        stack.callback(process.kill)
        return process

    with contextlib.ExitStack() as stack:
        assert not any(map(healthy, ["postgres", "redis", "api"]))
        redis.options = found["redis"]["command"][1:]
        stack.enter_context(redis)
        stack.enter_context(postgres)
        account = found["postgres"]["environment"]
        postgres.add_account(account["POSTGRES_USER"], account["POSTGRES_PASSWORD"], account["POSTGRES_DB"])
        assert all(map(healthy, ["postgres", "redis"]))
        with RedisClient.from_url(found["api"]["environment"]["PATHWISE_BROKER_URL"]) as broker:
            wanted = {"appendonly": "yes", "maxmemory-policy": "noeviction"}
            assert broker.config_get(*wanted) == wanted

        assert start("migrate").wait() == 0
        assert not healthy("worker")
        api, worker = start("api"), start("worker")
        api.await_ready(lambda: healthy("api"))
        worker.await_ready(lambda: healthy("worker"), COMPILE_SECONDS)

        headers = {"Authorization": f"Bearer {SECRETS['PATHWISE_API_KEY']}"}
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", headers=headers, timeout=60, trust_env=False) as client:
            job = fit(client, {"dataset_id": upload(client, WDBC)["id"], "outcome": WDBC_OUTCOME})
            answer = client.post("/predict", params={"model": job["model_id"]}, content=WDBC.read_bytes())
            assert len(answer.json()["predictions"]) == 569
        assert (api.stop(), worker.stop()) == (0, 0)
        assert not any(secret in api.log + worker.log for secret in SECRETS.values())
