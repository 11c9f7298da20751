"""Simulated tables, and jobs run on them without a service."""

import csv
import io
import json

import numpy as np

from pathwise.models import views
from pathwise.spec.job import JobSpec
from pathwise.tables.reading import read_table
from pathwise.training.checks import check
from pathwise.training.job import fit

SURVIVAL = {"column": "y", "time": "time"}


def simulate(family="binomial", rows=80, features=5, signal=(1.5, -1.0), seed=0):
    """Columns x0, x1, ... and y; for Cox also time, with ties."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, features))
    eta = X[:, : len(signal)] @ np.array(signal, float)
    columns = {f"x{j}": X[:, j] for j in range(features)}
    if family == "gaussian":
        return columns | {"y": eta + rng.normal(size=rows)}
    if family == "binomial":
        return columns | {"y": (eta + rng.logistic(size=rows) > 0).astype(int)}
    time = np.ceil(20 * rng.exponential(np.exp(-eta)))
    return columns | {"y": (rng.random(rows) < 0.7).astype(int), "time": time}


def matrix_of(columns):
    return np.column_stack([values for name, values in columns.items() if name.startswith("x")])


def table_of(columns):
    cells = [values.tolist() if isinstance(values, np.ndarray) else values for values in columns.values()]
    text = io.StringIO()
    rows = ([cell if cell == cell else "" for cell in row] for row in zip(*cells, strict=True))
    csv.writer(text).writerows([columns, *rows])
    return read_table(text.getvalue().encode())


def spec_of(**options):
    return JobSpec.model_validate({"dataset_id": "d", "outcome": {"column": "y"}, **options})


def run(columns, /, threads=1, progress=None, **options):
    table = table_of(columns) if isinstance(columns, dict) else columns
    return fit(table, check(spec_of(**options), table), threads=threads, progress=progress)


def cv_of(result, **options):
    return json.loads(b"".join(views.cv_json(result.cv, **options)))


def path_of(result, **options):
    return json.loads(b"".join(views.path_json(result.path, **options)))


def warnings_of(result):
    return {notice.code: notice for notice in result.model.warnings}


def coefficients_of(result):
    return np.array(list(result.model.with_zeros(result.model.coefficients).values()))


def with_gaps(columns, share=0.15, seed=1):
    rng = np.random.default_rng(seed)
    return {
        name: np.where(rng.random(len(values)) < share, np.nan, values) if name.startswith("x") else values
        for name, values in columns.items()
    }
