import tracemalloc

import numpy as np
import pandas as pd
import pytest

from pathwise.data import WDBC
from pathwise.tables import correlations as module
from pathwise.tables.correlations import Group, correlated_groups, correlated_pairs, correlations
from pathwise.tables.reading import read_table


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_blocks_find_the_pairs_and_groups_of_the_full_matrix(monkeypatch, gaps):
    random = np.random.default_rng(0)
    X = random.normal(size=(60, 6))[:, random.integers(6, size=30)] + 0.3 * random.normal(size=(60, 30))
    X = X * 10.0 ** random.integers(-6, 7, size=30) * random.choice([-1, 1], size=30)
    X[random.random(X.shape) < gaps] = np.nan
    full, groups = pd.DataFrame(X).corr().to_numpy(), correlated_groups(X, 0.9)
    monkeypatch.setattr(module, "_BLOCK", 4)
    found = {(a, b): r for block in correlated_pairs(X, 0.9) for a, b, r in zip(*block, strict=True)}
    assert found == pytest.approx({(a, b): full[a, b] for a, b in np.argwhere(np.triu(np.abs(full) > 0.9, 1))})
    assert len(groups) > 3
    assert correlated_groups(X, 0.9) == groups


def test_wdbc():
    table = read_table(WDBC)
    answer = correlations(table, 0.9)
    assert (answer["total_pairs"], sum(len(group["drop"]) for group in answer["groups"])) == (21, 10)
    assert answer["pairs"][0] == {"a": "radius_mean", "b": "perimeter_mean", "r": pytest.approx(0.997855, abs=1e-6)}
    assert answer["groups"][0]["keep"] == "radius_worst"
    assert correlations(table, 0.9, limit=3) == answer | {"pairs": answer["pairs"][:3]}


def test_the_first_of_a_tie_is_kept_and_constants_link_nothing():
    x = np.array([0.1, 0.7, 0.3, 0.9])
    X = np.column_stack([np.full(4, 0.1), x, np.full(4, np.nan), -3e200 * x, np.full(4, 0.1), [1, 2, np.nan, np.nan]])
    assert correlated_groups(X, 0.5) == [Group(1, [3])]


def test_no_full_matrix_is_formed():
    X = np.random.default_rng(0).normal(size=(10, 5000))
    tracemalloc.start()
    correlated_groups(X, 0.99)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000**2 * 8 / 5
