"""Models with chosen coefficients on simulated tables, so that scoring is tested apart from any solver."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from pathwise.models.format.model import Model
from pathwise.models.loading import load_model
from pathwise.preprocessing.encoding import encode
from pathwise.preprocessing.outcomes import detect_family, outcome_columns, read_outcomes
from pathwise.preprocessing.preprocessor import Preprocessor
from pathwise.spec.job import JobSpec
from pathwise.tables.reading import read_table
from pathwise.training.recipe import for_serving
from pathwise.training.roles import assign_roles


def table_of(columns):
    return read_table(pl.DataFrame(columns, strict=False).fill_nan(None).write_csv().encode())


def clinic(n=120, gaps=0.0, seed=0):
    """Correlated numbers, a three-level `site` that follows `a`, and outcomes of each family."""
    rng = np.random.default_rng(seed)
    a = rng.normal(size=n)
    columns = {
        "a": a,
        "b": 100 + 10 * (a + 0.3 * rng.normal(size=n)),
        "c": rng.normal(size=n),
        "site": np.array(["north", "east", "west"])[np.digitize(a + 0.2 * rng.normal(size=n), [-0.5, 0.5])],
    }
    columns = {name: [None if rng.random() < gaps else x for x in cells.tolist()] for name, cells in columns.items()}
    return columns | {
        "y": np.where(a + rng.logistic(size=n) > 0, "M", "B").tolist(),
        "size": np.exp(a + rng.normal(size=n)).tolist(),
        "months": np.ceil(10 * rng.exponential(np.exp(-a))).tolist(),
    }


def spec_of(outcome=None, **sections):
    sections.setdefault("columns", {"features": ["a", "b", "c", "site"]})
    return JobSpec(dataset_id="simulated", outcome=outcome or {"column": "y", "positive": "M"}, **sections)


def prepared(table, spec, rows=None, seed=0):
    outcomes, roles = (
        read_outcomes(outcome_columns(table, spec), spec, detect_family(table, spec)),
        assign_roles(table, spec),
    )
    encoded = encode(
        table,
        roles.features,
        categorical=roles.categorical,
        prepare=spec.prepare,
        terms=spec.terms,
        patient=spec.columns.patient,
        rows=outcomes.rows,
    )
    response = outcomes.response.take(encoded.rows if rows is None else encoded.rows[rows])
    return Preprocessor(encoded, rows, response, seed), response, outcomes.classes


@dataclass
class Made:
    model: Model
    preprocessor: Preprocessor
    eta: np.ndarray  # of every row, by the code that scores held-out rows


def make_model(table, spec, coefficients, intercept=0.25, bootstraps=(), rows=None, **fields):
    preprocessor, response, classes = prepared(table, spec, rows)
    names = preprocessor.encoded.names

    def vector(given):
        assert given.keys() <= set(names)
        return np.array([given.get(name, 0.0) for name in names])

    beta = vector(coefficients)
    serving = for_serving(
        preprocessor, beta, [preprocessor.equation(constant, vector(given)) for constant, given in bootstraps]
    )
    eta = preprocessor.transform(np.arange(len(preprocessor.encoded.rows))) @ beta + intercept
    trained = eta if rows is None else eta[rows]
    non_zero = {name: float(coefficients[name]) for name in names if name in coefficients}
    defaults = {
        "spec": spec,
        "family": response.family.name,
        "method": spec.method,
        "rows": len(trained),
        "classes": classes,
        "intercept": intercept,
        "features": names,
        "coefficients": non_zero,
        "standardized_coefficients": non_zero,
        "selected": list(non_zero),
        "converged": True,
        "objective": None,
        "kkt_residual": None,
        "threshold": 0.5 if response.family.name == "binomial" else None,
        "baseline_hazard": next(iter(response.family.baseline_hazards(response, trained, 1)), None),
        "metrics": {"apparent": response.family.block(response, trained)},
    }
    model = Model(**(defaults | vars(serving) | fields))
    return Made(load_model(model.model_dump_json()), preprocessor, eta)
