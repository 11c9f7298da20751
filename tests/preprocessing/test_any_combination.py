"""Whatever steps and terms are asked for, on however ragged a table, the stored model scores as training did."""

from contextlib import suppress

import numpy as np
import pytest

from pathwise.errors import InvalidInputError
from pathwise.models.scorer import Scorer
from pathwise.tables.table import Column, Table
from pathwise.training.profile import profile
from tests.support.simulated_models import make_model, prepared, spec_of


def ragged_table(rng):
    n = rng.choice([9, 20, 60])
    names = [f"{stem}_{visit}" for stem in "uvw" for visit in ("b1", "b2", "fu")] + ["age", "twin", "flat"]
    numbers = rng.normal(size=(n, 1)) + rng.normal(size=(n, len(names)))
    numbers[:, -2], numbers[:, -1] = -numbers[:, -3], 0.1
    values = np.column_stack([numbers * 10.0 ** rng.integers(-3, 4, len(names)), rng.integers(4, size=(n, 2))])
    shares = rng.choice([0, 0.1, 0.6, 1], values.shape[1], p=[0.4, 0.4, 0.15, 0.05])
    values[rng.random(values.shape) < shares * (np.arange(len(shares)) > 0)] = np.nan
    columns = [Column(name, "numeric") for name in ["y", *names]]
    columns += [Column(name, "categorical", tuple("abcd")) for name in ("arm", "stage_fu")]
    columns.append(Column("scanner", "categorical", ("A", "B", "C")))
    values = np.column_stack([rng.normal(size=n), values, np.arange(n) % 3])
    return Table(tuple(columns), np.asfortranarray(values))


def any_steps(rng):
    def either(*choices):
        return choices[rng.integers(len(choices))]

    steps = {
        "harmonize": either(None, {"column": "scanner"}),
        "clean": either(True, False),
        "median_normalize": either(True, False),
        "drop_correlated": either(None, 0.6),
        "visits": either(None, {"baseline": ["b1", "b2"], "follow_up": "fu", "scale": either(True, False)}),
        "max_missing": either(None, 0.3),
        "impute": either({"method": "median"}, {"method": "knn"}, {"method": "pmm", "copies": 2}),
    }
    return steps | {"min_icc": either(None, 0.3) if steps["visits"] else None}


def any_terms(rng):
    shape = {"clip": [0.01, None], "transform": ["log", "log1p", "sqrt", -2, 0.5, 2][rng.integers(6)]}
    terms = [
        {"column": "age", **shape},
        {"column": "age", "spline": int(rng.integers(3, 6))},
        {"column": "twin", "spline": 4},
        {"column": "arm", "reference": "c"},
        *({"interaction": pair} for pair in [("age", "arm"), ("twin", "age"), ("stage_fu", "arm")]),
    ]
    return [term for term in terms if rng.random() < 0.7]


def with_terms(rng):
    """Drawn again while the terms are refused, as they are for a column that is nearly empty."""
    while True:
        table, steps = ragged_table(rng), any_steps(rng) | {"median_normalize": False}
        table.values[:, table.position("age")] = np.abs(table.numbers("age"))
        spec = spec_of({"column": "y"}, columns={}, prepare=steps, terms=any_terms(rng))
        with suppress(InvalidInputError):
            prepared(table, spec)
            return table, spec


@pytest.mark.parametrize("seed", range(120))
@pytest.mark.filterwarnings("error")
def test_stored_and_learned_preparation_agree(seed):
    rng = np.random.default_rng(seed)
    if seed < 60:
        table, spec = ragged_table(rng), spec_of({"column": "y"}, columns={}, prepare=any_steps(rng))
    else:
        table, spec = with_terms(rng)
    rows = np.arange(2, table.rows)
    preprocessor, response, _ = prepared(table, spec, rows)
    sample = prepared(table, spec, rng.choice(rows, len(rows)))[0]
    assert np.isfinite([*preprocessor.matrices, *sample.matrices]).all()
    assert np.isfinite(sample.transform(rows)).all()

    names = preprocessor.encoded.names
    beta = rng.normal(size=len(names)) * (preprocessor.kept & (rng.random(len(names)) < 0.3))
    coefficients = {name: value for name, value in zip(names, beta, strict=True) if value}
    made = make_model(table, spec, coefficients, rows=rows, bootstraps=[(0.25, coefficients)])
    predictions = Scorer(made.model).score_table(table.take(rows), explain=True)
    expected = pytest.approx(made.eta[rows], rel=1e-9, abs=1e-9)
    assert predictions.outputs["value"] == expected
    assert predictions.stability[:, 0] == expected
    assert predictions.explanation.contributions.sum(axis=1) + predictions.explanation.baseline == expected
    described = profile(preprocessor, response, None, beta, None, np.asarray(rows), preprocessor.encoded.inputs)
    assert described.groups == {"all": len(rows)}
