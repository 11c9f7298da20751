"""An API process of these tests' own. Its models are imported, so it needs no worker."""

from contextlib import ExitStack

import pytest
from fastapi.testclient import TestClient

from service.app import create_app
from tests.conftest import BACKEND, new_urls
from tests.service.hospital.clinic import install
from tests.support.service import Service


@pytest.fixture(scope="session")
def hospital(request, tmp_path_factory):
    limits = {"max_predict_records": 3000, "max_failed_sign_ins": 1000}
    with Service(tmp_path_factory.mktemp("hospital"), **new_urls(request, BACKEND), **limits) as service:
        yield service.start(worker=False)


@pytest.fixture(scope="session")
def admin(hospital):
    return hospital.client()


@pytest.fixture(scope="session")
def model(admin):
    """The name of a model that no test changes."""
    return install(admin)


@pytest.fixture
def configured(settings):
    """Start the app in this process with other settings, and give an admin's client."""
    with ExitStack() as stack:

        def start(**changes):
            app = create_app(settings.model_copy(update=changes))
            return stack.enter_context(TestClient(app, headers={"Authorization": f"Bearer {settings.admin_key()}"}))

        yield start
