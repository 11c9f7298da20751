"""A job's parts can run anywhere, in any order."""

import pickle

import numpy as np
import pytest

from pathwise.training.checks import check
from pathwise.training.job import assemble, fit
from pathwise.training.packing import pack, unpack
from pathwise.training.plan import Plan
from tests.support.jobs import SURVIVAL, simulate, spec_of, table_of, with_gaps


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("binomial", {"prepare": {"impute": {"method": "pmm", "copies": 2}}, "tuning": {"refine": True}}),
        ("gaussian", {"prepare": {"impute": {"method": "knn"}}, "tuning": {"bootstraps": 3}}),
        ("cox", {"prepare": {"impute": {"method": "median"}}, "outcome": SURVIVAL | {"horizons": [10]}}),
        ("binomial", {"prepare": {"impute": {"method": "median"}}, "method": "newton", "penalty": {}, "tuning": {}}),
        (
            "gaussian",
            {
                "prepare": {"impute": {"method": "median"}},
                "method": "lars",
                "penalty": {"l1_norm": [0.5, 1, 2]},
                "refit": True,
            },
        ),
        ("binomial", {"prepare": {"impute": {"method": "median"}}, "tuning": {"scheme": "approximate_loo"}}),
    ],
)
def test_parts_that_travel_to_other_plans_assemble_into_the_same_job(family, options):
    table = table_of(with_gaps(simulate(family)))
    spec = check(spec_of(**{"penalty": {"n_lambda": 5}, "validation": {"bootstraps": 3}} | options), table)
    sent = []

    def elsewhere(number):
        plan = Plan(table, spec)
        sent.append(len(content := pack(plan.parts[number].run(plan))))
        return unpack(content)

    def elsewhere_and_backwards(parts):
        return [elsewhere(Plan(table, spec).parts.index(part)) for part in reversed(parts)][::-1]

    here, there = fit(table, spec), assemble(Plan(table, spec), elsewhere_and_backwards)
    assert there.model == here.model
    assert (there.path.to_bytes(), there.cv.to_bytes()) == (here.path.to_bytes(), here.cv.to_bytes())
    assert len(sent) >= 8
    if spec.tuning.scheme == "approximate_loo":  # one part stands for the folds of all 80 rows
        sent[sent.index(max(sent))] /= table.rows
    assert max(sent) < 10_000


def test_packing_keeps_types_layouts_and_every_bit():
    matrix = np.asfortranarray(np.random.default_rng(0).normal(size=(3, 4)))
    value = {1: (matrix, matrix[::2, 1], np.empty((0, 2), int)), "a": [np.float64(0.1), -0.0, np.inf, np.True_, None]}
    copy = unpack(pack(value))
    assert repr(copy) == repr(value)
    assert (copy[1][0].tobytes("A"), copy[1][0].flags.writeable) == (matrix.tobytes("A"), True)


def test_packing_makes_no_object_that_it_does_not_list():
    with pytest.raises(TypeError, match="cannot hold a ndarray"):
        pack(np.array([print]))
    for content in (pickle.dumps(print), b'["Plan"]\n', b'["array","|O",[1],"C"]\n12345678'):
        with pytest.raises((ValueError, KeyError)):
            unpack(content)
