"""A job's parts can run anywhere, in any order."""

import pickle

import pytest

from pathwise.training.checks import check
from pathwise.training.job import assemble, fit
from pathwise.training.plan import Plan
from tests.support.jobs import SURVIVAL, simulate, spec_of, table_of, with_gaps


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("binomial", {"prepare": {"impute": {"method": "pmm", "copies": 2}}, "tuning": {"refine": True}}),
        ("gaussian", {"prepare": {"impute": {"method": "knn"}}, "tuning": {"bootstraps": 3}}),
        ("cox", {"prepare": {"impute": {"method": "median"}}, "outcome": SURVIVAL}),
    ],
)
def test_parts_that_travel_to_other_plans_assemble_into_the_same_job(family, options):
    table = table_of(with_gaps(simulate(family)))
    spec = check(spec_of(penalty={"n_lambda": 5}, validation={"bootstraps": 3}, **options), table)
    sent = []

    def travelled(message):
        sent.append(len(content := pickle.dumps(message)))
        return pickle.loads(content)

    def elsewhere_and_backwards(parts):
        return [travelled(travelled(part).run(Plan(table, spec))) for part in reversed(parts)][::-1]

    here, there = fit(table, spec), assemble(Plan(table, spec), elsewhere_and_backwards)
    assert there.model == here.model
    assert (there.path.to_bytes(), there.cv.to_bytes()) == (here.path.to_bytes(), here.cv.to_bytes())
    assert len(sent) >= 12
    assert max(sent) < 10_000
