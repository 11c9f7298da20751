"""Equal rows in simulated tables, with and without the same patients."""

import numpy as np
import pytest

from pathwise.models.defining import define
from pathwise.models.overlap import shared_rows
from pathwise.spec.definition import Definition
from pathwise.tables.table import Column, Table

EQUATION = {"inputs": [{"name": "a"}, {"name": "b"}], "intercept": 0, "coefficients": {"a": 1, "b": 1}}
MODEL = define(Definition(name="m", source="Made up", family="binomial", outcome={"column": "y"}, **EQUATION))


def table(random, rows, values, first_id=None):
    """Each input takes one of so many `values`."""
    columns = [Column(name, "numeric") for name in "aby"]
    cells = np.column_stack([random.integers(0, values, (rows, 2)), random.integers(0, 2, rows)])
    if first_id is not None:
        columns.append(Column("id", "identifier"))
        cells = np.column_stack([cells, first_id + np.arange(rows)])
    return Table(tuple(columns), cells.astype(float))


@pytest.mark.parametrize("values", [2, 10, 30, 100, 1000])
@pytest.mark.parametrize("first_id", [None, 1])
def test_new_patients_are_not_taken_for_training_rows_even_under_the_same_ids(values, first_id):
    random = np.random.default_rng(values)
    found = [shared_rows(MODEL, *(table(random, 300, values, first_id) for _ in range(2))) for _ in range(20)]
    assert not any(found)


def test_rows_that_are_too_alike_decide_nothing_unless_they_have_ids():
    random = np.random.default_rng(0)
    plain, named = table(random, 300, 2), table(random, 300, 2, first_id=1)
    assert [shared_rows(MODEL, each.take(np.arange(50)), each) for each in (plain, named)] == [None, 50]
