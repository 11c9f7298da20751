"""Run an acceptance script against `pathwise serve`: embedded, then on PostgreSQL and Redis.

python -m tests.acceptance SCRIPT [ARGUMENT ...]
"""

import subprocess
import sys
import tempfile

from tests.support.servers import Postgres, Redis
from tests.support.service import Service


def passes(title, arguments, **urls):
    print(f"-- {title}", flush=True)
    with tempfile.TemporaryDirectory() as folder, Service(folder, **urls) as service:
        serve = service.run("serve", "--port", service.port)
        serve.await_ready(service.answers)
        service.await_worker(serve)
        failed = subprocess.run([sys.executable, *arguments], env=service.environment()).returncode
        if failed:
            print(*[line for line in serve.log.splitlines() if '"info"' not in line][-40:], sep="\n")
        return not failed


def main(arguments):
    embedded = passes("embedded", arguments)
    with Postgres() as postgres, Redis() as redis:
        servers = passes("PostgreSQL and Redis", arguments, database_url=postgres.new_url(), broker_url=redis.new_url())
    return embedded and servers


if __name__ == "__main__":
    sys.exit(0 if main(sys.argv[1:]) else 1)
