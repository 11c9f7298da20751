import numpy as np
import pytest

from pathwise.model_selection.choosing import choose, finer, merged, over_folds, plus_632
from pathwise.solvers.problem import Grid

FOLDS = np.array([[9.0, 9, 9], [3.5, 3.5, 3.5], [3.2, 3.2, 3.2], [1, 3, 5], [1, 3, 5]])


@pytest.mark.parametrize(("rule", "chosen"), [("best", 3), ("one_se", 1), ("minimax", 2)])
@pytest.mark.parametrize(("metric", "factor"), [("deviance", 1), ("auc", -1), ("mse", 1e-20)])
def test_each_rule_takes_the_most_penalised_point_that_it_accepts(rule, chosen, metric, factor):
    assert choose(over_folds(FOLDS * factor, np.ones(3)), metric, rule) == chosen


def test_rounding_does_not_break_a_tie():
    assert choose(over_folds(np.array([[1.0, 1], [1 - 1e-14, 1]]), np.ones(2)), "deviance", "best") == 0


def test_folds_weigh_by_size_and_an_undefined_one_not_at_all():
    score = over_folds(np.array([[1.0, 4, np.nan]]), np.array([2.0, 1, 5]))
    assert (score.mean[0], score.se[0]) == pytest.approx((2, np.sqrt(2)))


def test_repeating_the_same_folds_does_not_shrink_the_standard_error():
    assert over_folds(np.tile(FOLDS, 4), np.ones(12), repeats=4).se == pytest.approx(over_folds(FOLDS, np.ones(3)).se)


def test_632_plus_spans_from_no_overfitting_to_no_information():
    score = plus_632(np.array([0.3, 0.0, 0.1]), np.array([0.2, 0.5, 0.3]), np.array([0.5, 0.5, 0.5]))
    weight = 0.632 / (1 - 0.368 * 0.5)
    assert score.mean == pytest.approx([0.368 * 0.3 + 0.632 * 0.2, 0.5, (1 - weight) * 0.1 + weight * 0.3])


@pytest.mark.parametrize(
    ("name", "axis", "chosen"),
    [("lambdas", [8, 4, 2, 1], 1), ("lambdas", [2, 1, 0], 2), ("lambda_fusion", [4, 2], 0), ("l1_norms", [0, 1, 2], 1)],
)
def test_refining_stays_between_the_neighbours_and_keeps_the_order(name, axis, chosen):
    grid = Grid(**{name: np.array(axis, float)})
    new, near = getattr(finer(grid, chosen), name), axis[max(chosen - 1, 0) : chosen + 2]
    assert len(new) == 9 * (len(near) - 1)
    assert min(near) < new.min() < new.max() < max(near)
    both = getattr(merged(grid, finer(grid, chosen))[0], name)
    assert (np.sign(np.diff(both)) == np.sign(axis[1] - axis[0])).all()


def test_refining_two_penalties_adds_points_on_both_axes():
    grid = Grid(np.tile([4.0, 2, 1], 3), np.repeat([100.0, 10, 1], 3))
    both, _ = merged(grid, finer(grid, 4))
    points = list(zip(both.lambda_fusion, both.lambdas, strict=True))
    assert points == sorted(set(points), reverse=True)
    assert (len(set(both.lambda_fusion)), len(set(both.lambdas))) == (5, 11)
