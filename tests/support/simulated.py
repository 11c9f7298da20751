"""Simulated tables of any size."""

import numpy as np
import polars as pl


def logistic_csv(rows, columns, random):
    """Standard normal features x0, x1, …, of which the first ten drive a 0/1 outcome y."""
    features = random.standard_normal((rows, columns)).round(4)
    outcome = random.logistic(size=rows) < 0.7 * features[:, :10].sum(axis=1)
    frame = pl.from_numpy(features, [f"x{index}" for index in range(columns)], orient="row")
    return frame.with_columns(y=outcome.astype(np.int8)).write_csv().encode()
