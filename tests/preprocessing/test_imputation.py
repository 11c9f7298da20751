import numpy as np
import pytest

from pathwise.preprocessing.chained import DONORS, _match
from pathwise.training.recipe import summarize_steps
from tests.support.simulated_models import clinic, prepared, spec_of, table_of

PMM = {"impute": {"method": "pmm", "copies": 3}}


def test_median_fills_numbers_and_takes_the_commonest_level():
    table = table_of({"u": [1, 2, 10, 4, np.nan], "arm": ["a", "b", "b", None, "b"], "y": [1, 2, 3, 4, 6]})
    preprocessor = prepared(table, spec_of({"column": "y"}, columns={}, prepare={"impute": {"method": "median"}}))[0]
    assert preprocessor.matrices[0][3:].tolist() == [[4, 1], [3, 1]]


@pytest.mark.parametrize("method", ["knn", "pmm"])
def test_held_out_gaps_are_filled_from_similar_features_when_p_exceeds_n(method):
    rng = np.random.default_rng(0)
    z = np.repeat(rng.normal(size=(50, 6)), 15, axis=1) + 0.2 * rng.normal(size=(50, 90))
    scales = 10 ** rng.uniform(-6, 6, 90) * rng.choice([-1, 1], 90)
    gaps = rng.random(z.shape) < 0.1
    columns = {f"x{j}": column for j, column in enumerate(np.where(gaps, np.nan, z * scales).T)}
    spec = spec_of({"column": "y"}, columns={}, prepare={"impute": {"method": method}})
    preprocessor = prepared(table_of(columns | {"y": z[:, 0]}), spec, np.arange(35))[0]
    for filled, rows in [
        (preprocessor.transform(np.arange(35, 50)), slice(35, 50)),
        (preprocessor.matrices[0], slice(35)),
    ]:
        assert np.sqrt(np.mean((filled / scales - z[rows])[gaps[rows]] ** 2)) < 0.5


def test_pmm_gives_different_seeded_copies_of_observed_values():
    table = table_of(clinic(gaps=0.2))
    first, again, other = (prepared(table, spec_of(prepare=PMM), seed=seed)[0] for seed in (0, 0, 1))
    assert np.array_equal(first.matrices, again.matrices)
    assert not np.array_equal(first.matrices, other.matrices)
    assert not np.array_equal(first.matrices[0], first.matrices[1])
    observed = table.numbers("b")
    for copy in first.matrices:
        assert set(copy[:, 1]) == set(observed[~np.isnan(observed)])
        assert np.array_equal(copy[~np.isnan(observed), 1], observed[~np.isnan(observed)])


def test_pmm_recovers_unordered_levels():
    columns = clinic(n=400)
    truth = prepared(table_of(columns), spec_of())[0].matrices[0][::4]
    columns["site"][::4] = [None] * 100
    preprocessor = prepared(table_of(columns), spec_of(prepare=PMM))[0]
    assert (preprocessor.matrices[0][::4] == truth).all(axis=1).mean() > 0.7
    assert (preprocessor.transform(np.arange(0, 400, 4)) == truth).all(axis=1).mean() > 0.8


@pytest.mark.parametrize("outcome", [{"column": "size", "transform": "log"}, {"column": "dead", "time": "months"}])
def test_pmm_keeps_a_features_link_to_the_outcome(outcome):
    columns = clinic(n=800) | {"dead": [1] * 800}
    linked = np.log(columns[outcome.get("time", "size")])[::2]
    truth = np.corrcoef(columns["a"][::2], linked)[0, 1]
    columns["a"][::2] = [None] * 400
    preprocessor = prepared(table_of(columns), spec_of(outcome, columns={"features": ["a", "c"]}, prepare=PMM))[0]
    assert np.corrcoef(preprocessor.matrices[0][::2, 0], linked)[0, 1] == pytest.approx(truth, abs=0.12)


@pytest.mark.parametrize("observed", [1, 3, 5, 6, 30])
def test_donors_are_the_five_nearest(observed):
    rng = np.random.default_rng(observed)
    predicted, lacking = rng.normal(size=(2, 3, 40)), np.array([rng.permutation(40) >= observed for _ in range(3)])
    drawn = {}
    for _ in range(80):
        for copy, target, row, donor in zip(*_match(predicted, lacking, rng), strict=True):
            drawn.setdefault((copy, target, row), set()).add(donor)
    assert len(drawn) == 2 * lacking.sum()
    for (copy, target, row), donors in drawn.items():
        pool = np.flatnonzero(~lacking[target])
        distances = np.abs(predicted[copy, target, pool] - predicted[copy, target, row])
        assert donors == set(pool[distances.argsort()[:DONORS]])


@pytest.mark.parametrize("method", ["median", "knn", "pmm"])
@pytest.mark.filterwarnings("error")
def test_degenerate_columns_are_imputed_or_dropped(method):
    gap = np.nan
    columns = {"once": [gap, 2, gap, gap], "void": [gap] * 4, "u": [1, gap, 3, 5], "arm": ["a", None, "a", "a"]}
    spec = spec_of({"column": "y"}, columns={}, prepare={"impute": {"method": method}})
    preprocessor = prepared(table_of(columns | {"y": [1, 2, 4, 3]}), spec)[0]
    assert summarize_steps(preprocessor)[0].dropped == ["void"]
    assert preprocessor.transform(np.arange(4)).tolist() == [[2, 0, 1], [2, 0, 3], [2, 0, 3], [2, 0, 5]]
