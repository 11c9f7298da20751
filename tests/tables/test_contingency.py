import numpy as np
import pytest
from scipy import stats

from pathwise.tables import contingency
from pathwise.tables.contingency import independence

# With the p-values of R's fisher.test.
SMALL = [
    ([[3, 1], [1, 3]], 0.485714285714286),
    ([[0, 12], [7, 40]], 0.325542360693149),
    ([[2, 0, 9], [30, 25, 21]], 0.00109476140973881),
    ([[1, 2, 1, 0], [3, 3, 6, 1], [10, 10, 14, 9]], 0.838179071413691),
    ([[4, 1, 2, 0, 1], [1, 3, 3, 0, 2], [0, 2, 5, 1, 1], [2, 0, 1, 4, 3]], 0.0658544145021426),
    ([[1, 0, 3, 0, 0, 2, 5, 0, 1, 0], [9, 10, 7, 12, 8, 9, 4, 11, 10, 9]], 0.00152429032893937),
]


@pytest.mark.parametrize(("counts", "p"), SMALL)
def test_fishers_test_agrees_with_r_whichever_way_the_table_lies(counts, p):
    table = np.array(counts)
    for found in independence([table, table.T, np.pad(table, 1)]):
        assert found == ("fisher", pytest.approx(p, rel=1e-10))


def test_every_two_by_two_table_agrees_with_scipy():
    for table in np.random.default_rng(0).integers(1, 16, size=(100, 2, 2)):
        [(test, p)] = independence([table])
        small = stats.contingency.expected_freq(table).min() < 5
        assert test == ("fisher" if small else "chi_squared")
        assert p == pytest.approx((stats.fisher_exact if small else stats.chi2_contingency)(table).pvalue, rel=1e-9)


def test_a_larger_table_with_an_empty_row_gets_pearsons_test():
    table = np.array([[20, 15, 12], [0, 0, 0], [10, 22, 30]])
    assert independence([table]) == [("chi_squared", pytest.approx(0.00522997670085178))]  # R's chisq.test


def test_a_table_too_large_to_list_is_simulated_the_same_way_each_time():
    table = np.array([[9, 4, 6, 5, 1], [3, 8, 7, 2, 6], [5, 5, 9, 3, 2], [4, 2, 3, 8, 7], [6, 1, 4, 6, 9]])
    # R's fisher.test with a million draws. The margin is four standard errors.
    assert independence([table]) == [("fisher_simulated", pytest.approx(0.02197, abs=0.0022))]
    assert independence([table]) == independence([table])


def test_a_small_p_is_still_resolved_with_the_least_work(monkeypatch):
    monkeypatch.setattr(contingency, "WORK", 0)
    [(test, p)] = independence([np.diag([9, 9, 9, 9]) + 1])
    assert test == "fisher_simulated"
    assert 0 < p <= 1e-4
