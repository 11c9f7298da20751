import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from pathwise.models.loading import load_model
from pathwise.reports.table_one import table_one
from pathwise.reports.wording import UNDEFINED, number, p_value
from tests.support.jobs import run

ROWS = np.arange(60)
COLUMNS = {"age": 40.0 + ROWS, "crp": np.exp(ROWS % 7 + ROWS / 60), "smoker": (ROWS % 9 == 0) * 1, "y": ROWS % 3 // 2}


def profile_of(columns):
    return run(columns, penalty={"lambda": 0.1}, prepare={"impute": {"method": "median"}}).model.profile


def shown(profile):
    table = table_one(profile.groups, profile.characteristics)
    return [cell.text for cell in table.header], {row.label: row.cells for row in table.rows}


def test_each_column_is_shown_in_the_way_that_suits_it():
    header, rows = shown(profile_of(COLUMNS))
    q1, median, q3 = map(number, np.percentile(COLUMNS["crp"], [25, 50, 75]))
    assert header == ["Overall", "0", "1", "Missing", "p"]
    assert rows["age"][0] == ("69.5", "17.5")
    assert rows["crp, median (quartiles)"][0] == (median, f"{q1} to {q3}")
    assert rows["smoker = 1"][:3] == [("7", "11.7%"), ("7", "17.5%"), ("0", "0.0%")]
    assert rows["smoker = 1"][-1].text == p_value(stats.fisher_exact([[7, 33], [0, 20]]).pvalue)


@pytest.mark.parametrize("name", ["age", "smoker"])
def test_a_small_group_cannot_be_worked_out_from_the_rest(name):
    known = (COLUMNS["y"] == 0) | (ROWS < 6)
    profile = profile_of(COLUMNS | {name: np.where(known, COLUMNS[name], np.nan)})
    row = profile.characteristics[name]
    # The model keeps the overall mean anyway, so it is the other group that has to go.
    assert [spread.model_dump(exclude_none=True) for spread in row.by.values()] == [{"n": 40}, {"n": 2}]
    assert row.p is None
    assert row.overall.mean is not None
    cells = next(cells for label, cells in shown(profile)[1].items() if label.startswith(name))
    assert cells[1] == cells[2] == (UNDEFINED, "")


def test_quartiles_that_would_be_a_few_patients_values_are_not_stored():
    profile = profile_of(COLUMNS | {"y": (ROWS < 5) * 1})
    row = profile.characteristics["crp"]
    assert {spread.median for spread in (row.overall, *row.by.values())} == {None}
    assert shown(profile)[1]["crp"][0].text == number(COLUMNS["crp"].mean())


def test_a_model_of_the_first_release_keeps_its_table():
    stored = json.loads((Path(__file__).parents[1] / "compatibility/0.1.0/classes.json").read_text())
    model = load_model({name: value for name, value in stored.items() if name not in ("id", "name", "version")})
    header, rows = shown(model.profile)
    assert header == [*model.profile.groups, "Missing", "p"]
    assert set(model.profile.characteristics) <= set(rows)
