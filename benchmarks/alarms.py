"""How often the calibration alarm is false, and how soon it is true, on simulated patients.

Each run goes from stored scores to the alarm through the service's own code. A cell's patients are the same in every
run, and their outcomes, delays and repeats are drawn anew.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from benchmarks.harness import Run, benchmark
from pathwise.arrays import Floats
from pathwise.db.monitoring import Plan
from pathwise.db.scores import Scores, first_of_each
from pathwise.metrics.cusum import cusums, first_crossing
from pathwise.models.defining import define
from pathwise.models.format.model import Model
from pathwise.models.monitoring.summary import cusum
from pathwise.spec.definition import Definition
from service.monitoring.patients import DAY_SECONDS, as_patients
from tests.support.monitoring import BINOMIAL, COX

DAYS = 500
HORIZON, BASELINE_HAZARD = 5.0, -math.log(0.8)
# With delays, the page is read on these days, and an alarm at any reading counts.
READINGS = (10, 20, 30, 45, 60, 100, 200, 350, DAYS, DAYS + 300)


@dataclass(frozen=True)
class Cell:
    rate: float = 0.2
    odds: float = 1.0  # the true ones over the predicted; for Cox, the hazard
    sicker: bool = False  # the mean linear predictor rises by 1
    delayed: bool = False  # events are reported after 3 days on average, and non-events after 30
    missing: float = 0.0  # the share that is never reported
    repeated: bool = False  # a patient is scored twice on average, or four times if the event is coming
    cox: bool = False  # about a third are lost before the horizon


CALIBRATED = {
    "20% have the event": Cell(),
    "6% have the event": Cell(rate=0.06),
    "patients become sicker": Cell(sicker=True),
    "events are reported first": Cell(delayed=True),
    "and 20% are never reported": Cell(delayed=True, missing=0.2),
    "scored repeatedly": Cell(repeated=True),
    "sicker, events first, repeats": Cell(sicker=True, delayed=True, repeated=True),
    "Cox, a third are lost": Cell(cox=True),
}
MISCALIBRATED = {
    "doubled odds, at 20%": Cell(odds=2),
    "doubled odds, at 6%": Cell(rate=0.06, odds=2),
    "halved odds, at 20%": Cell(odds=0.5),
    "doubled, events first, repeats": Cell(odds=2, delayed=True, repeated=True),
    "Cox, doubled hazard": Cell(odds=2, cox=True),
}


@benchmark("monitoring-alarms")
def monitoring_alarms(run: Run) -> None:
    """False alarms of the CUSUM within 5,000 simulated patients, and the patients that a true one takes."""
    runs, patients = run.size(500, tiny=3), run.size(5000, tiny=500)
    run.note(f"{'':<32}{'limit':>6}{'alarms':>9}{'median patient':>16}{'alarms if every report counted':>32}")
    found = {}
    for name, cell in (CALIBRATED | MISCALIBRATED).items() if not run.tiny else _tiny_cells():
        at, naive, limit = _simulate(cell, runs, patients)
        found[name] = share, median = float(np.isfinite(at).mean()), float(np.median(at))
        shown = f"{median:.0f}" if cell.odds != 1 else ""
        run.note(f"{name:<32}{limit:>6.2f}{share:>9.1%}{shown:>16}{naive:>32.1%}")
    worst = max(share for name, (share, _) in found.items() if name in CALIBRATED)
    run.figure("% of calibrated runs alarm, in the worst case", 100 * worst, at_most=7)
    run.figure("patients until doubled odds are found, at the median", found["doubled odds, at 20%"][1], at_most=250)


def _tiny_cells() -> Iterator[tuple[str, Cell]]:
    yield from list(CALIBRATED.items())[-2:]
    yield next(iter(MISCALIBRATED.items()))


def _simulate(cell: Cell, runs: int, patients: int) -> tuple[Floats, float, float]:
    """The patient of each run's alarm, the share that would alarm with every report counted on arrival, the limit."""
    random = np.random.default_rng(2000)
    model = define(Definition.model_validate(COX if cell.cox else BINOMIAL))
    eta = random.normal(size=patients)
    eta += 0 if cell.cox else brentq(lambda level: expit(level + eta).mean() - cell.rate, -9, 9)
    eta += cell.sicker * np.linspace(0, 1, patients)
    at, naive, limit = np.full(runs, np.inf), 0, 0.0
    for number in range(runs):
        scores = _scores(cell, eta, random)
        for day in READINGS if cell.delayed else READINGS[-1:]:
            patient, limit = _read(model, scores, day)
            at[number] = min(at[number], patient)
        naive += _alarms_on_arrival(cell, scores, limit)
    return at, naive / runs, limit


def _scores(cell: Cell, eta: Floats, random: np.random.Generator) -> Scores:
    """Every score that will be made, with the outcome that it will get."""
    count, follow_up = len(eta), np.full(len(eta), np.nan)
    if cell.cox:
        event = random.exponential(HORIZON / (cell.odds * BASELINE_HAZARD * np.exp(eta)))
        follow_up = np.minimum(event, random.exponential(10, count))
        y = (follow_up == event).astype(float)
    else:
        y = (random.random(count) < expit(eta + math.log(cell.odds))).astype(float)
    first = np.linspace(0, DAYS, count)
    reported = first + cell.delayed * np.where(y == 1, random.exponential(3, count), random.gamma(4, 7.5, count))
    again = np.repeat(np.arange(count), random.poisson(cell.repeated * (1 + 2 * y)))
    who, day = np.r_[np.arange(count), again], np.r_[first, first[again] + 2 * random.random(len(again))]
    order = np.argsort(day, kind="stable")
    who, nothing = who[order], np.full(len(who), None)
    y[random.random(count) < cell.missing] = np.nan
    return Scores(
        time=day[order] * DAY_SECONDS,
        subject=who + 1,
        linear_predictor=eta[who],
        outcome=y[who],
        follow_up=follow_up[who],
        reported_at=reported[who] * DAY_SECONDS,
        competing=np.zeros(len(who), bool),
        position=np.zeros(len(who), np.intp),
        **dict.fromkeys(("prediction", "stratum", "competing_predictor"), np.full(len(who), np.nan)),
        **dict.fromkeys(("imputed", "out_of_range", "contributions", "event_id"), nothing),
    )


def _read(model: Model, scores: Scores, day: float) -> tuple[float, float]:
    """What the page says on that day: the patient of the alarm, and the limit."""
    made = scores.take(slice(scores.time.searchsorted(day * DAY_SECONDS, "right")))
    to_come = made.reported_at > day * DAY_SECONDS
    stored = replace(made, outcome=np.where(to_come, np.nan, made.outcome))
    found = cusum(replace(as_patients(model, stored.take(first_of_each(stored)), Plan()), now=day))
    assert found
    return found["alarm"]["patient"] if found["alarm"] else np.inf, found["limit"] or 0.0


def _alarms_on_arrival(cell: Cell, scores: Scores, limit: float) -> bool:
    """The plain reading: each score, in the order in which outcomes came, and without those lost."""
    scores = scores.take(np.argsort(scores.reported_at, kind="stable"))
    y, risk, kept = scores.outcome, expit(scores.linear_predictor), ~np.isnan(scores.outcome)
    if cell.cox:
        y, risk = y * (scores.follow_up <= HORIZON), -np.expm1(-BASELINE_HAZARD * np.exp(scores.linear_predictor))
        kept = (y == 1) | (scores.follow_up >= HORIZON)
    return first_crossing(cusums(y[kept], risk[kept]), limit) is not None
