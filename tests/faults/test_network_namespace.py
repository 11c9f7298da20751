"""A worker on a network of its own, joined to the servers by a virtual cable, as if on another machine."""

import contextlib
import os
import subprocess

import pytest

from tests.support.processes import eventually
from tests.support.servers import Postgres, Redis, program
from tests.support.service import Service
from tests.support.site import SETTINGS, SPLIT, Site

# From the range that is set aside for tests of networks. The namespace has no route to anything else.
NEAR, FAR = (f"198.18.{os.getpid() % 256}.{host}" for host in (1, 2))
NAME = f"pw{os.getpid()}"


def ip(words):
    return subprocess.run([program("ip"), *words.split()], check=True, capture_output=True, text=True)


@pytest.fixture
def namespace():
    try:
        ip(f"netns add {NAME}")
    except subprocess.CalledProcessError as refusal:
        if "not permitted" in refusal.stderr or "Permission denied" in refusal.stderr:
            pytest.skip("needs the right to make a network namespace")
        raise
    with contextlib.ExitStack() as stack:
        stack.callback(ip, f"netns delete {NAME}")
        ip(f"link add {NAME} type veth peer name far netns {NAME}")
        stack.callback(ip, f"link delete {NAME}")
        for where, device, address in [("", NAME, NEAR), (f"-netns {NAME}", "far", FAR)]:
            ip(f"{where} address add {address}/30 dev {device}")
            ip(f"{where} link set {device} up")
        yield (program("ip"), "netns", "exec", NAME)


class CabledPostgres(Postgres):
    addresses = ("127.0.0.1", NEAR)

    def prepare(self):
        super().prepare()
        with (self.folder / "data" / "pg_hba.conf").open("a") as rules:
            rules.write(f"host all all {FAR}/32 trust\n")


class CabledRedis(Redis):
    addresses = ("127.0.0.1", NEAR)


@pytest.mark.servers
def test_worker_in_another_namespace_shares_a_job_and_no_folder(namespace, tmp_path):
    with CabledPostgres() as postgres, CabledRedis("--protected-mode", "no") as redis:
        urls = {"database_url": postgres.new_url(), "broker_url": redis.new_url()}
        with Service(tmp_path, **urls, **SETTINGS | SPLIT) as service:
            site, long = Site(service.start()), {"validation": {"bootstraps": 80}, "name": "same"}
            expected = site.results(site.submit(long))

            over_the_cable = {name: url.replace("127.0.0.1", NEAR) for name, url in urls.items()}
            far = service.run("worker", under=namespace, **over_the_cable, data_dir=tmp_path / "far", api_key=None)
            service.await_worker(far)
            assert ip(f"netns identify {far.pid}").stdout.strip() == NAME
            job = site.submit(long)
            assert site.results(job) == expected
            eventually(lambda: all(job["id"] in worker.log for worker in (service.worker, far)))
            assert not (tmp_path / "far").exists()
