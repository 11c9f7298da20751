from concurrent.futures import ThreadPoolExecutor

import pytest

from pathwise.db import audit, models
from pathwise.errors import InvalidInputError, NotFoundError
from tests.support.rows import add_job, claim, new_model, succeed


def train(database, converged=True):
    succeed(database, claim(database, add_job(database)), converged)


def version(database, reference):
    return models.resolve(database, reference=reference).version


def test_production_goes_to_the_first_converged_fit_and_then_moves_only_by_promotion(database):
    models.add(database, name="m", model=new_model())  # an import
    train(database, converged=False)
    with pytest.raises(NotFoundError, match="PUT /models/m/aliases/production"):
        version(database, "m")
    train(database)
    train(database)
    assert [version(database, each) for each in ("m", "m@production", "m@latest", "m:2")] == [3, 3, 4, 2]
    promoted, previous = models.promote(database, name="m", alias="production", version=4)
    assert (promoted.aliases, previous, version(database, "m")) == (("production",), 3, 4)
    assert models.resolve(database, reference=promoted.id) == promoted


def test_eight_results_stored_at_once_get_eight_versions_and_one_promotion(database):
    claimed = [claim(database, add_job(database)) for _ in range(8)]
    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(lambda attempt: succeed(database, attempt), claimed))
    assert sorted(model.version for model in models.page(database, name="m").items) == list(range(1, 9))
    (event,) = audit.page(database, matching=audit.AuditFilter()).items
    assert (event.action, event.model_version, version(database, "m")) == ("model.promoted", 1, 1)


def test_bad_references_names_and_aliases_are_refused(database):
    train(database)
    for reference in ("", "other", "m:0", "m:2", "m:" + "9" * 30, "m@", "m@none", "m:1@latest", "m\0", "0" * 32):
        with pytest.raises(NotFoundError):
            version(database, reference)
    for name in ("", "a b", "a:1", "a@b", "a/b", "..", "a\n", "0" * 32):
        with pytest.raises(InvalidInputError):
            models.add(database, name=name, model=new_model())
    with pytest.raises(InvalidInputError):
        models.promote(database, name="m", alias="latest", version=1)
