from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import pytest

from pathwise.db import audit, models
from pathwise.errors import ConflictError, GoneError, InvalidInputError, NotFoundError
from tests.support.rows import add_job, claim, new_model, succeed


def train(database, converged=True):
    succeed(database, claim(database, add_job(database)), converged)


def version(database, reference):
    return models.resolve(database, reference=reference).version


def test_production_goes_to_the_first_converged_fit_and_then_moves_only_by_promotion(database):
    train(database, converged=False)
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
    events = [(each.action, each.model_version) for each in audit.page(database, matching=audit.AuditFilter()).items]
    assert sorted(events) == [*(("model.fitted", number) for number in range(1, 9)), ("model.promoted", 1)]
    assert version(database, "m") == 1


@pytest.mark.parametrize("origin", ["import", "definition"])
def test_a_job_never_takes_the_name_of_a_model_from_elsewhere_even_a_retired_one(database, origin):
    models.add(database, name="m", model=new_model(), origin=origin)
    train(database)
    models.retire(database, reference="m:1")
    train(database)
    assert [each.aliases for each in models.page(database).items] == [(), ()]


@pytest.mark.parametrize("alias", ["production", "icu"])
def test_a_job_never_takes_a_name_that_has_or_had_an_alias(database, alias):
    train(database, converged=False)
    models.promote(database, name="m", alias=alias, version=1)
    train(database)
    models.remove_alias(database, name="m", alias=alias)
    models.retire(database, reference="m:1")
    train(database)
    assert [each.aliases for each in models.page(database).items] == [(), ()]


def test_an_update_is_never_promoted(database):
    succeed(database, claim(database, add_job(database, spec={"update": {"model": "other"}})))
    assert models.resolve(database, reference="m:1").aliases == ()


def test_a_version_is_never_both_promoted_and_retired(database):
    def attempt(change):
        with suppress(ConflictError, GoneError):
            return change()

    for number in range(1, 11):
        models.add(database, name="m", model=new_model())
        promote = partial(models.promote, database, name="m", alias=f"a{number}", version=number)
        with ThreadPoolExecutor(2) as pool:
            done = pool.map(attempt, [partial(models.retire, database, reference=f"m:{number}"), promote])
        assert sum(map(bool, done)) == 1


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
