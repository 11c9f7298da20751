"""Simulated tables whose names would do harm if they were ever taken for markup, mathematics or a formula."""

import csv
import io

import numpy as np

SCRIPT, MATH, FORMULA = "<script>alert(1)</script>", "$x^{$", "=1+1"
HOSTILE = (SCRIPT, MATH, FORMULA)
CLASSES = {"column": "class", "positive": FORMULA}
SURVIVAL = {"column": "event", "time": "time"}
OUTCOMES = ("class", "event", "time", "size")


def as_csv(columns):
    text = io.StringIO()
    csv.writer(text).writerows([columns, *zip(*columns.values(), strict=True)])
    return text.getvalue().encode()


def hostile_table(rows=150):
    """Three numeric features and a categorical one, with an outcome of each family."""
    random = np.random.default_rng(0)
    X, level = random.normal(size=(3, rows)).round(3), random.integers(3, size=rows)
    eta = X[0] - X[1] + 0.7 * X[2] + level - 1
    failure, censoring = random.exponential(20 * np.exp(-eta)), random.uniform(5, 60, rows)
    return as_csv(
        {
            **dict(zip(HOSTILE, X, strict=True)),
            '_site "A" & B': np.array(HOSTILE)[level],
            "class": np.where(random.logistic(eta) > 0, FORMULA, SCRIPT),
            "event": (failure <= censoring).astype(int),
            "time": np.minimum(failure, censoring).round(2),
            "size": np.exp(random.normal(eta / 3, 0.2)).round(3),
        }
    )


def hostile_spec(outcome, **options):
    others = [name for name in OUTCOMES if name not in (outcome["column"], outcome.get("time"))]
    return {"outcome": outcome, "columns": {"exclude": others}, **options}


def probes(features, rows=40):
    """A copy-number table with one gained region, and its feature table."""
    random = np.random.default_rng(1)
    y, names = np.arange(rows) % 2, [f"probe{number}" for number in range(features)]
    X = random.normal(size=(features, rows))
    X[features // 4 : features // 3] += y
    groups = [f"chr{1 + number * 22 // features}" for number in range(features)]
    order = {"feature": names, "group": groups, "position": range(features)}
    return as_csv({"class": y, **dict(zip(names, X.round(2), strict=True))}), as_csv(order)
