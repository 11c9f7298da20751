import numpy as np
import pytest

from pathwise.reports import narrative
from pathwise.spec.sample_size import PlannedStudy
from tests.support.jobs import SURVIVAL, run, simulate, warnings_of

CHECKED = {"method": "newton", "tuning": {}}


def test_without_validation_the_r2_is_rileys_guess():
    columns = simulate(rows=600, features=20, signal=(3, -2))
    result, share = run(columns, method="newton"), float(columns["y"].mean())
    size = result.model.sample_size
    planned = PlannedStudy(family="binomial", parameters=20, prevalence=share, r2=0.15 * size.largest_r2).sample_size()
    assert (size.r2_from, size.criteria) == (None, planned.criteria)
    for text in (warnings_of(result)["few_events"].message, narrative.sample_size(result.model)):
        assert f"{planned.rows:,}" in text
        assert "15% of" in text


def test_a_strong_signal_that_validation_confirms_needs_fewer_rows():
    result = run(simulate(rows=600, features=20, signal=(3, -2)), **CHECKED)
    assert result.model.sample_size.r2_from in ("cv", "nested")
    assert "few_events" not in warnings_of(result)
    assert "meets" in narrative.sample_size(result.model)


def test_a_weak_signal_needs_more_rows_than_ten_events_for_each_feature():
    columns = simulate(rows=1500, features=20, signal=(0.45,))
    assert "few_events" in warnings_of(run(columns, **CHECKED))


def test_a_score_no_better_than_chance_is_not_used():
    assert run(simulate(rows=200, signal=()), **CHECKED).model.sample_size.r2_from is None


def test_a_perfect_score_gives_a_finite_size():
    columns = simulate(rows=100, features=2)
    size = run(columns | {"leak": columns["y"] + np.arange(100) / 1000}, penalty={"lambda": 0.1}, tuning={}).model
    assert 0.7 < size.sample_size.r2 < size.sample_size.largest_r2


@pytest.mark.parametrize(
    ("family", "column", "options"), [("gaussian", "y", {}), ("cox", "time", {"outcome": SURVIVAL})]
)
def test_the_size_does_not_depend_on_units(family, column, options):
    columns = simulate(family)
    moved = columns | {column: 365 * columns[column] + 1000}
    first, second = (run(each, method="newton", **options).model.sample_size for each in (columns, moved))
    assert first.rows > 80
    assert first.criteria == second.criteria
