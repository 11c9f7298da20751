import pytest

from tests.soak import soak
from tests.support.site import SETTINGS


@pytest.mark.servers
def test_short_soak_loses_nothing(make_service):
    done, faults = soak(make_service(backend="servers", start=False, **SETTINGS), job_count=20, seed=0)
    assert faults == dict.fromkeys(faults, 0)
    assert done["predictions"] > 0
    assert done["jobs split"] > 0
    assert done.keys() & {"kill -9 of a pool child", "kill -9 of a worker", "SIGTERM"}
    assert done["kill -9 of the API"] > 0
    assert done["requests cut off and sent again"] > 0
