"""Write two simulated cohorts of patients after cancer surgery: one to develop a model on, and one to validate it."""

import numpy as np
import polars as pl


def cohort(seed: int, patients: int, hazard: float = 1.0) -> pl.DataFrame:
    """Years to recurrence. `hazard` multiplies everyone's, which no column shows."""
    random = np.random.default_rng(seed)
    age, size = random.normal(60, 11, patients).round(), random.lognormal(3.1, 0.45, patients).round()
    nodes, grade = random.negative_binomial(1, 0.3, patients), random.choice(["high", "low"], patients)
    eta = 0.01 * (age - 60) + 0.025 * (size - 25) + 0.13 * (nodes - 2) + 0.5 * (grade == "high")
    recurrence = random.weibull(1.2, patients) * 16 / (hazard * np.exp(eta)) ** (1 / 1.2)
    last_seen = random.uniform(2, 12, patients)
    years, recurred = np.ceil(np.minimum(recurrence, last_seen) * 100) / 100, recurrence <= last_seen
    return pl.DataFrame(
        {"age": age, "size": size, "nodes": nodes, "grade": grade, "years": years, "recurred": recurred.astype(int)}
    )


if __name__ == "__main__":
    cohort(0, 2000).write_csv("development.csv")
    cohort(1, 1200, hazard=1.6).write_csv("elsewhere.csv")
    print("Wrote development.csv and elsewhere.csv. Both are SIMULATED.")
