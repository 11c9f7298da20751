import numpy as np
import pytest

from pathwise.families import Binomial, Response
from pathwise.model_selection import splits


def cohort(seed):
    """Patients with one to four rows, some of them with both outcomes."""
    rng = np.random.default_rng(seed)
    groups = rng.permutation(np.repeat(np.arange(40), rng.integers(1, 5, 40)))
    return Response(Binomial(), (rng.random(len(groups)) < 0.2).astype(float)), groups, rng


@pytest.mark.parametrize("seed", range(10))
def test_folds_cover_every_row_once_keep_patients_together_and_hold_both_classes(seed):
    response, groups, rng = cohort(seed)
    folds = splits.stratified_folds(response, groups, 5, rng)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(groups)))
    for fold in folds:
        assert not set(groups[fold.test]) & set(groups[fold.train])
        assert set(response.y[fold.test]) == {0, 1}


def test_folds_of_single_rows_differ_by_at_most_one_in_size_and_in_events():
    response = Response(Binomial(), (np.arange(103) < 17).astype(float))
    folds = splits.stratified_folds(response, np.arange(103), 5, np.random.default_rng(0))
    assert np.ptp([len(fold.test) for fold in folds]) == 1
    assert np.ptp([response.y[fold.test].sum() for fold in folds]) == 1


@pytest.mark.parametrize("seed", range(5))
def test_a_bootstrap_draws_whole_patients_and_tests_the_others(seed):
    _, groups, rng = cohort(seed)
    sample = splits.bootstrap_sample(groups, rng)
    times = np.bincount(sample, minlength=len(groups))
    assert all(np.ptp(times[groups == patient]) == 0 for patient in range(40))
    assert sum(times[groups == patient][0] for patient in range(40)) == 40
    assert splits.out_of_bag(groups, sample).test.tolist() == np.flatnonzero(times == 0).tolist()


def test_the_holdout_takes_its_share_of_each_class_whichever_is_positive():
    y, rows = (np.arange(100) < 30).astype(float), np.arange(100)
    held, flipped = (
        splits.stratified_holdout(Response(Binomial(), outcome), rows, 0.2, np.random.default_rng(0))
        for outcome in (y, 1 - y)
    )
    assert (held.sum(), y[held].sum()) == (20, 6)
    assert (held == flipped).all()


def test_the_holdout_keeps_patients_together():
    response, groups, rng = cohort(0)
    held = splits.stratified_holdout(response, groups, 0.25, rng)
    assert not set(groups[held]) & set(groups[~held])
    assert held.mean() == pytest.approx(0.25, abs=0.05)
