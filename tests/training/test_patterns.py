import pytest

from pathwise.errors import InvalidInputError
from pathwise.training.checks import check
from tests.support.jobs import simulate, spec_of, table_of

X = simulate(features=6)
NAMES = ["CT_a", "CT_b[1]", "CT_*x", "CT_yx", "PET_a", "ct_other"]
TABLE = table_of(
    {name: X[f"x{j}"] for j, name in enumerate(NAMES)} | {"CT_y": X["y"], "CT_id": [f"P{row}" for row in range(80)]}
)


def settled(**columns):
    return check(spec_of(outcome={"column": "CT_y"}, columns=columns), TABLE)


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [("CT_*", NAMES[:4]), ("CT_*x", ["CT_*x"]), ("*[1]", ["CT_b[1]"]), ("pet*", ["PET_a"]), ("*_a", ["CT_a", "PET_a"])],
)
def test_a_pattern_is_written_out_without_columns_of_another_role(pattern, expected):
    spec = settled(features=[pattern])
    assert spec.columns.features == expected
    assert check(spec, TABLE) == spec


def test_exclude_takes_patterns():
    assert settled(exclude=["*_a", "PET_a"]).columns.exclude == ["CT_a", "PET_a"]


@pytest.mark.parametrize("columns", [{"features": ["MR_*"]}, {"exclude": ["CT_?*"]}, {"features": ["*_id", "CT_a"]}])
def test_a_pattern_that_matches_nothing_is_refused(columns):
    with pytest.raises(InvalidInputError, match="The pattern") as refusal:
        settled(**columns)
    assert refusal.value.code == "unknown_column"
