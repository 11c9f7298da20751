"""The CUSUM, the rule for complete follow-up, and evaluation by date. All patients are simulated."""

import math
from datetime import date, timedelta

import numpy as np
import pytest
from scipy.special import expit

from pathwise.errors import InvalidInputError
from pathwise.metrics.cusum import control_limit, cusums
from pathwise.models.defining import define
from pathwise.models.evaluation import evaluate
from pathwise.models.monitoring.completeness import Reports, complete_count
from pathwise.models.monitoring.periods import Timeline
from pathwise.reports.html.templating import make_environment
from pathwise.spec.definition import Definition
from tests.support.jobs import run, table_of
from tests.support.monitoring import BINOMIAL, COX, GAUSSIAN, steiner

X = np.random.default_rng(1).normal(size=2000)
RISK = expit(-1.5 + X)
DATES = [(date(2020, 1, 1) + timedelta(row // 4)).isoformat() for row in range(len(X))]


def model_of(equation):
    return define(Definition.model_validate(equation))


def outcomes(odds=1.0, seed=2):
    return (np.random.default_rng(seed).random(len(X)) < expit(-1.5 + X + np.log(odds))).astype(int)


def by_date(equation=BINOMIAL, options=(), **columns):
    return evaluate(model_of(equation), table_of({"x": X, "when": DATES} | columns), date="when", **dict(options))


def test_the_chart_is_steiners_recursion():
    y = outcomes(2.0)
    sides = cusums(y.astype(float), RISK)
    assert sides["risk_too_low"] == pytest.approx(steiner(y, RISK, 2))
    assert sides["risk_too_high"] == pytest.approx(steiner(y, RISK, 0.5))


def test_the_limit_is_passed_by_one_calibrated_run_in_twenty():
    risk, random = np.resize(RISK, 5000), np.random.default_rng(3)
    sides, highest = np.zeros((2, 2000)), np.zeros(2000)
    ratios = np.array([[2.0], [0.5]])
    for p in risk:
        sides = np.maximum(0, sides + (random.random(2000) < p) * np.log(ratios) - np.log(1 - p + ratios * p))
        highest = np.maximum(highest, sides.max(axis=0))
    assert 0.035 < (highest > control_limit(RISK)).mean() < 0.065


@pytest.mark.parametrize(("odds", "direction"), [(2.0, "risk_too_low"), (0.5, "risk_too_high")])
def test_the_alarm_is_the_first_crossing_in_the_order_of_the_dates(odds, direction):
    y, rows = outcomes(odds), np.argsort(np.arange(len(X)) // 4 % 7, kind="stable")
    cusum = by_date(x=X[rows], y=y[rows], when=np.array(DATES)[rows])["cusum"]
    first = int(np.argmax(np.array(steiner(y, RISK, odds)) > cusum["limit"]))
    assert (cusum["alarm"]["patient"], cusum["alarm"]["direction"]) == (first + 1, direction)
    assert cusum["alarm"]["period"] == DATES[first][:7]
    assert min(np.diff([0, *cusum["chart"]["patient"]])) >= 20


def test_each_period_has_the_metrics_of_its_own_rows():
    y = outcomes()
    found = by_date(y=y, year=[f"in {day[:4]}" for day in DATES], options={"period": "year", "by": "year"})
    assert found["cusum"]["alarm"] is None
    assert {f"in {each['period']}": each["metrics"] for each in found["periods"]} == found["by"]
    assert found["inputs"]["by_input"]["x"]["shift"] == pytest.approx(X.mean() - X[:500].mean())
    assert found["periods"][1]["shift"] == pytest.approx(X[4 * 366 :].mean() - X[:500].mean())


def test_the_shift_of_a_published_model_allows_for_the_patients_that_it_shares_with_its_reference():
    found = by_date(y=outcomes(), options={"period": "quarter"})
    # The first 500 patients are the reference. The first quarter has 364 of them, and the last none.
    for part, rows in [(found["inputs"], 2000), (found["periods"][0], 364)]:
        error = X.std() * math.sqrt(abs(1 / 500 - 1 / rows))
        assert part["shift_high"] - part["shift"] == pytest.approx(1.96 * error, rel=0.1)
    last = found["periods"][-1]
    error = X.std() * math.sqrt(1 / 500 + 1 / last["predictions"])
    assert last["shift_high"] - last["shift"] == pytest.approx(1.96 * error, rel=0.1)


def test_a_patient_counts_once_and_a_missing_outcome_not_at_all():
    y = outcomes().astype(float)
    y[10:1500:50] = np.nan
    again = np.r_[np.arange(len(X)), np.tile(np.flatnonzero(y == 1), 3)]
    when = DATES + ["2022-01-01"] * (len(again) - len(X))
    found = by_date(id=[f"p{row}" for row in again], x=X[again], y=y[again], when=when)
    assert (found["predictions"], found["with_outcome"], found["cusum"]["patients"]) == (2000, 1970, 1970)
    assert found["cusum"]["alarm"] is None
    assert "repeats_left_out" in [warning["code"] for warning in found["warnings"]]


def test_recent_events_wait_for_the_non_events_of_their_time():
    y = outcomes().astype(float)
    late = (np.arange(len(y)) >= 1500) & (y == 0)
    late[[1700, 1990]] = False
    found = by_date(y=np.where(late, np.nan, y))
    assert found["cusum"]["alarm"] is None
    assert 1500 <= found["cusum"]["patients"] < 1505
    assert found["waiting"] == found["with_outcome"] - found["cusum"]["patients"] > 80
    assert found["periods"][-1]["metrics"] is None


def test_a_table_sorted_by_outcome_raises_no_alarm():
    y = outcomes()
    rows = np.argsort(y, kind="stable")
    found = by_date(x=X[rows], y=y[rows], when=2001 + rows // 500)
    assert found["cusum"]["alarm"] is None
    assert [each["period"] for each in found["periods"]] == ["2001", "2002", "2003", "2004"]
    assert "ties_shuffled" in [warning["code"] for warning in found["warnings"]]


def reports(known, y, delay=None, now=200.0):
    scored = np.arange(len(X)) / 10
    return Reports(known, y == 1, RISK, scored, np.full(len(X), now) if delay is None else scored + delay, now)


def test_outcomes_that_are_missing_at_random_hold_nothing_up():
    known = np.random.default_rng(4).random(len(X)) < 0.7
    assert complete_count(reports(known, outcomes(2.0))) == len(X)


def test_events_with_a_few_non_events_are_not_complete():
    y = outcomes()
    some = np.random.default_rng(4).random(len(X))
    assert complete_count(reports(y == 1, y)) < 20
    assert complete_count(reports((y == 1) | (some < 0.3), y)) < 20
    # With most of the non-events in, only the times of the reports show that more may come.
    delay = np.where(y == 1, 200, 201) - np.arange(len(X)) / 10
    assert complete_count(reports((y == 1) | (some < 0.7), y, delay, now=201)) < 50


def test_an_outcome_that_is_long_overdue_is_skipped():
    y, scored = outcomes(), np.arange(len(X)) / 10
    delay = np.where(y == 1, 2, 30)
    known = (scored + delay <= 200) & (np.random.default_rng(4).random(len(X)) < 0.8)
    assert 1400 <= complete_count(reports(known, y, delay)) < 1450
    assert 1701 <= complete_count(reports(known, y, delay), follow_up_days=30) < 1705


def survival(ratio, seed=5):
    random = np.random.default_rng(seed)
    event, lost = random.exponential(1 / (ratio * -math.log(0.8) / 5 * np.exp(X))), random.exponential(4, len(X))
    return {"y": (event <= lost).astype(int), "t": np.minimum(event, lost)}


def test_patients_lost_before_the_horizon_do_not_make_a_cox_model_look_wrong():
    columns = survival(1.0)
    found = by_date(COX, **columns)
    assert (found["cusum"]["alarm"], found["cusum"]["horizon"]) == (None, 5)
    assert found["periods"][0]["metrics"]["horizons"][0]["time"] == 5
    # Leaving them out would.
    early, risk = (columns["y"] == 1) & (columns["t"] <= 5), 1 - 0.8 ** np.exp(X)
    kept = early | (columns["t"] >= 5)
    assert max(steiner(early[kept], risk[kept], 2)) > 2 * found["cusum"]["limit"]
    assert by_date(COX, **survival(2.0))["cusum"]["alarm"]["direction"] == "risk_too_low"


def test_a_cox_chart_ends_where_patients_are_still_being_followed():
    event = np.random.default_rng(6).exponential(1 / (3 * -math.log(0.8) / 5 * np.exp(X)))
    followed = np.where(np.arange(len(X)) < 1200, 6.0, 1.0)
    y, t = (event <= followed).astype(int), np.minimum(event, followed)
    cusum = by_date(COX, y=y, t=t)["cusum"]
    assert cusum["patients"] == 1200 + np.argmin(y[1200:])
    side = steiner(event <= 5, 1 - 0.8 ** np.exp(X), 2)
    assert cusum["alarm"]["patient"] == np.argmax(np.array(side) > cusum["limit"]) + 1


def test_a_late_event_does_not_make_its_neighbours_lost():
    """The newest 1,000 were last seen before the horizon of 5, but their events are known up to 6."""
    event = np.random.default_rng(5).exponential(5 / (-math.log(0.8) * np.exp(X)))
    known_until, last_seen = (np.repeat([9, newest], 1000) for newest in (6, 1))
    y = (event < known_until).astype(int)
    cusum = by_date(COX, y=y, **{COX["outcome"]["time"]: np.where(y, event, last_seen)})["cusum"]
    assert 1000 <= cusum["patients"] < 1010
    assert cusum["alarm"] is None


def test_a_continuous_outcome_that_drifts_by_a_constant_shows_in_the_intercept():
    errors = np.random.default_rng(4).normal(3, 1, len(X))
    found = by_date(GAUSSIAN, y=X + errors)
    assert found["calibration_intercept"] == pytest.approx(errors.mean())
    assert found["calibration_intercept_high"] == pytest.approx(errors.mean() + 1.96 / math.sqrt(len(X)), abs=0.005)


def test_a_continuous_outcome_has_periods_and_no_cusum():
    found = by_date(GAUSSIAN, y=X + 0.5, options={"period": "quarter"})
    assert found["cusum"] is None
    assert [each["period"] for each in found["periods"]][3:5] == ["2020-Q4", "2021-Q1"]
    assert found["periods"][0]["metrics"]["mae"] == pytest.approx(0.5)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%y", "%d-%b-%Y", "%Y%m%d", "%Y-%m", "%b %Y", "%Y-%m-%dT08:30:00Z"])
def test_dates_are_read_as_they_are_written(form):
    days = list(map(date.fromisoformat, DATES))
    when = [day.strftime(form) for day in days]
    periods = by_date(GAUSSIAN, y=X, when=when, options={"period": "year"})["periods"]
    assert [(each["period"], each["predictions"]) for each in periods] == [("2020", 1464), ("2021", 536)]


def test_dates_that_cannot_be_ordered_are_refused():
    when = ["03/04/2020", "05/06/2020"] * 1000
    with pytest.raises(InvalidInputError, match="Give `date_order`"):
        by_date(GAUSSIAN, y=X, when=when)
    periods = by_date(GAUSSIAN, y=X, when=when, options={"date_order": "dmy", "period": "month"})["periods"]
    assert [each["period"] for each in periods] == ["2020-04", "2020-06"]
    with pytest.raises(InvalidInputError, match="not dates"):
        by_date(GAUSSIAN, y=X, when=["spring", "autumn"] * 1000)
    with pytest.raises(InvalidInputError, match="longer `period`"):
        by_date(GAUSSIAN, y=X, options={"period": "day"})


def fitted(outcome, columns, **roles):
    return run(columns, outcome=outcome, method="newton", columns={"features": ["x"], **roles}).model


def test_a_weighted_table_has_periods_and_no_cusum():
    columns = {"x": X, "y": outcomes(), "w": 1 + np.arange(len(X)) % 3, "when": [None, *DATES[1:]]}
    model = fitted({"column": "y"}, columns, weight="w")
    found = evaluate(model, table_of(columns), date="when")
    assert (found["cusum"], found["predictions"]) == (None, 1999)
    assert {"no_cusum", "missing_date"} <= {warning["code"] for warning in found["warnings"]}
    assert evaluate(model, table_of(columns), date="when", reweight=False)["cusum"]["patients"] == 1999


def test_a_patients_periods_of_follow_up_stay_together():
    halves = np.repeat(np.arange(400), 2)
    stop = np.random.default_rng(7).uniform(2, 9, 400)
    columns = {
        "who": [f"p{row}" for row in halves],
        "x": X[:800],
        "from": np.tile([0, 1], 400),
        "to": np.column_stack([np.ones(400), stop]).ravel(),
        "y": np.tile([0, 1], 400) * outcomes(4)[:800],
        "when": 2001 + halves // 200 + np.tile([0, 1], 400),
    }
    model = fitted({"column": "y", "time": "to", "start": "from"}, columns, patient="who")
    found = evaluate(model, table_of(columns), date="when")
    assert [(each["period"], each["metrics"]["n"]) for each in found["periods"]] == [("2001", 400), ("2002", 400)]
    assert found["cusum"] is None


def test_weeks_begin_on_monday():
    sunday = (date(2021, 1, 3) - date(1970, 1, 1)).days
    weeks = Timeline(sunday + np.array([-6, 0.9, 1, 7.5])).split("week")
    assert list(weeks) == [("2020-W53", slice(0, 2)), ("2021-W01", slice(2, 4))]


@pytest.mark.parametrize(
    ("equation", "columns", "figures"), [(COX, survival(2.0), 4), (GAUSSIAN, {"y": X + 0.5}, 3)], ids=["cox", "linear"]
)
def test_the_view_over_time_is_drawn(equation, columns, figures):
    part = make_environment().get_template("monitoring_parts.html").module
    page = part.over_time(model_of(equation), by_date(equation, **columns))
    assert page.count("<figure") == figures
    assert ("Alarm: risks are too low" in page) == (equation is COX)
