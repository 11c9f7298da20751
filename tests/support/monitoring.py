"""Equations in one input, and Steiner's recursion as it is printed."""

import math

import polars as pl

from pathwise.tables.reading import read_table

_SHARED = {"name": "watched", "source": "simulated", "inputs": [{"name": "x"}], "coefficients": {"x": 1}}
BINOMIAL = _SHARED | {"family": "binomial", "outcome": {"column": "y"}, "intercept": -1.5}
GAUSSIAN = _SHARED | {"family": "gaussian", "outcome": {"column": "y"}, "intercept": 0}
COX = _SHARED | {
    "family": "cox",
    "outcome": {"column": "y", "time": "t"},
    "intercept": 0,
    "baseline_survival": {"5": 0.8},
}


def table_of(columns):
    return read_table(pl.DataFrame(columns, nan_to_null=True).write_csv().encode())


def steiner(y, risk, ratio):
    values = [0.0]
    for event, p in zip(y, risk, strict=True):
        values.append(max(0.0, values[-1] + event * math.log(ratio) - math.log(1 - p + ratio * p)))
    return values[1:]
