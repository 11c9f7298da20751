"""One API for each backend, with a short lease. Each test starts the workers that it needs."""

import pytest

from tests.conftest import new_urls
from tests.support.service import Service
from tests.support.site import SETTINGS, Site


@pytest.fixture(scope="session")
def _sites(request, tmp_path_factory):
    sites = {}

    def site_on(backend):
        if backend not in sites:
            service = Service(tmp_path_factory.mktemp(backend), **new_urls(request, backend), **SETTINGS)
            request.addfinalizer(service.__exit__)
            sites[backend] = Site(service.start(worker=False))
        return sites[backend]

    return site_on


@pytest.fixture(
    params=[pytest.param("embedded", marks=pytest.mark.slow), pytest.param("servers", marks=pytest.mark.servers)]
)
def backend(request):
    return request.param


@pytest.fixture
def site(_sites, backend):
    yield _sites(backend)
    _sites(backend).clear()


@pytest.fixture
def production(_sites, postgres, redis):
    """The site on PostgreSQL and Redis."""
    yield _sites("servers")
    postgres.start()
    redis.start()
    _sites("servers").clear()
