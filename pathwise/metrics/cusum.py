"""The two-sided risk-adjusted CUSUM (Steiner and others, 2000), and its limit by simulation.

    S ← max(0, S + log(1 - y + R y) - log(1 - p + R p)),   for the odds ratios R = 2 and ½.

Each step is the log likelihood ratio of odds R times the predicted ones. Where y is 0 or 1, the first logarithm is
Steiner's y log R. For a patient who was lost before the horizon, y is the predicted risk that remained: that is the
likelihood ratio of what was seen. Leaving such patients out would keep their early events and drop their quiet time.
"""

from functools import lru_cache
from typing import Literal

import numpy as np

from pathwise.arrays import Floats

Direction = Literal["risk_too_low", "risk_too_high"]

ODDS_RATIOS: dict[Direction, float] = {"risk_too_low": 2.0, "risk_too_high": 0.5}
FALSE_ALARM_CHANCE, IN_PATIENTS = 0.05, 5000
RUNS, PATIENTS_AT_ONCE, SEED = 4000, 20, 2000


def cusums(y: Floats, risk: Floats) -> dict[Direction, Floats]:
    """Each side's statistic after each patient."""
    return {
        direction: _reflected(np.log1p((ratio - 1) * y) - np.log1p((ratio - 1) * risk))
        for direction, ratio in ODDS_RATIOS.items()
    }


def first_crossing(sides: dict[Direction, Floats], limit: float) -> tuple[int, Direction] | None:
    """The count of patients at which a side first passes the limit."""
    over = {direction: side > limit for direction, side in sides.items()}
    return min(((int(rows.argmax()) + 1, direction) for direction, rows in over.items() if rows.any()), default=None)


def control_limit(risk: Floats) -> float:
    """What either side passes within 5,000 patients like these in 5% of runs, if their risks are right.

    Fewer patients are repeated, and of more an evenly spaced choice is taken.
    """
    spaced = np.linspace(0, len(risk) - 1, min(len(risk), IN_PATIENTS)).astype(np.intp)
    return _simulated_limit(np.resize(risk[spaced], IN_PATIENTS).astype(np.float32).tobytes())


@lru_cache(maxsize=256)
def _simulated_limit(risks: bytes) -> float:
    """All runs of both sides advance together, in single precision."""
    random, ratios = np.random.default_rng(SEED), np.array([*ODDS_RATIOS.values()], np.float32)[:, None]
    sides, highest = np.zeros((len(ratios), RUNS), np.float32), np.zeros(RUNS, np.float32)
    for risk in np.frombuffer(risks, np.float32).reshape(-1, PATIENTS_AT_ONCE, 1, 1):
        steps = np.multiply(random.random((len(risk), 1, RUNS), np.float32) < risk, np.log(ratios))
        steps -= np.log1p((ratios - 1) * risk)
        for step in steps:
            step += sides
            sides = np.maximum(step, 0, out=step)
        highest = np.maximum(highest, steps.max(axis=(0, 1)))
    # Rounded up, since with very small risks many runs end on the same value, and that value must not be an alarm.
    return float(np.floor(100 * float(np.quantile(highest, 1 - FALSE_ALARM_CHANCE))) + 1) / 100


def _reflected(steps: Floats) -> Floats:
    """S ← max(0, S + step), which is the running sum less its lowest value so far."""
    sums = steps.cumsum()
    return np.asarray(sums - np.minimum(np.minimum.accumulate(sums), 0))
