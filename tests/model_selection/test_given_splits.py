import numpy as np
import pytest

from pathwise.errors import InvalidInputError
from tests.support.jobs import SURVIVAL, run, simulate

ROWS = np.arange(80)
PENALTY = {"lambda": [0.2, 0.05, 0.01]}
FOLDS = [{"test": ROWS[fold::3].tolist()} for fold in range(3)]


def test_splits_that_are_folds_give_the_fold_columns_job_in_every_resample():
    options = {"penalty": PENALTY, "validation": {"bootstraps": 3}}
    given = run(simulate(), tuning={"splits": FOLDS}, **options)
    column = run(simulate() | {"fold": ROWS % 3}, tuning={"fold_column": "fold"}, **options)
    assert given.model.metrics.nested
    assert given.model.metrics == column.model.metrics


def test_repeating_the_splits_does_not_shrink_the_standard_error():
    once, twice = (run(simulate(), penalty=PENALTY, tuning={"splits": FOLDS * n}, nested=False) for n in (1, 2))
    assert twice.cv.scores["deviance"].se == pytest.approx(once.cv.scores["deviance"].se)


def test_rows_that_a_split_leaves_unused_have_no_say_in_the_cox_deviance():
    columns, split = simulate("cox"), {"train": ROWS[:40].tolist(), "test": ROWS[40:60].tolist()}
    options = {"outcome": SURVIVAL, "penalty": PENALTY, "tuning": {"splits": [split]}, "nested": False}
    whole, cut = run(columns, **options), run({name: values[:60] for name, values in columns.items()}, **options)
    assert whole.cv.scores["deviance"].mean == pytest.approx(cut.cv.scores["deviance"].mean)


@pytest.mark.parametrize(
    ("code", "tuning"),
    [
        ("invalid_folds", {"splits": [{"test": [80]}]}),
        ("patient_split", {"splits": [{"train": ROWS.tolist(), "test": [0]}]}),
        ("too_few_events", {"splits": [{"test": ROWS[1:].tolist()}]}),
        ("option_not_applicable", {"splits": FOLDS, "folds": 3}),
        ("option_not_applicable", {"splits": FOLDS, "scheme": "loo"}),
    ],
)
def test_refusals(code, tuning):
    with pytest.raises(InvalidInputError) as raised:
        run(simulate(), tuning=tuning)
    assert raised.value.code == code
