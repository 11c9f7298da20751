import re

import numpy as np
import pytest

from pathwise.models.scorer import Scorer
from pathwise.reports.equation import equation
from pathwise.reports.narrative import preparation
from tests.support.jobs import SURVIVAL, run
from tests.support.terms import PATIENT, TERMS, curved

FUNCTIONS = {"log": np.log, "sqrt": np.sqrt, "max": max, "min": min}


def by_hand(text, patient):
    """The linear predictor, from nothing but the printed arithmetic."""
    text, known = text.replace("\n   ", " "), dict(patient)
    formulas = dict(re.findall(r"^\[?(LP|.+?(?=\] =))\]? = (.*)$", text, re.M))

    def value(name):
        if name in formulas:
            return work_out(formulas[name])
        column, _, level = name.partition("=")
        return float(known[column] == level) if level else known[name]

    def work_out(formula):
        return eval(re.sub(r"\[(.*?)\]", lambda m: f"({float(value(m[1]))})", formula).replace("^", "**"), FUNCTIONS)

    for name, formula in re.findall(r"^Replace \[(.*?)\] by (.*)$", text, re.M):
        known[name] = work_out(formula)
    return value("LP")


@pytest.mark.parametrize(
    ("family", "transform", "options"),
    [
        ("binomial", "log", {"method": "newton"}),
        ("cox", "log1p", {"method": "newton", "outcome": SURVIVAL}),
        ("gaussian", -0.5, {"method": "ridge", "penalty": {"lambda": 0.1}}),
        ("gaussian", "sqrt", {"penalty": {"lambda": 0.05}}),
    ],
)
def test_the_printed_equation_gives_the_served_prediction(family, transform, options):
    bili = {"column": "bili", "clip": [0.2, 8], "transform": transform, "spline": 5}
    model = run(curved(family), terms=[TERMS[0], bili, *TERMS[2:], {"interaction": ["bili", "nodes"]}], **options).model
    patients = [PATIENT, {"age": 20, "bili": 0, "nodes": 3, "stage": "I"}, PATIENT | {"age": 104, "bili": 50}]
    served = Scorer(model).score_records(patients).outputs["linear_predictor"]
    assert [by_hand(equation(model), patient) for patient in patients] == pytest.approx(served, abs=1e-6)


def test_the_methods_say_how_each_column_enters():
    said = preparation(run(curved(), method="newton", terms=TERMS).model)
    knots = ", ".join(f"{knot:.4g}" for knot in np.quantile(curved()["age"], [0.05, 0.35, 0.65, 0.95]))
    assert f"Column age enters as a restricted cubic spline, with knots at {knots}" in said
    assert "Column bili enters as its natural logarithm." in said
    assert "Column nodes, held to at most 9" in said
    assert "The levels of stage are compared with II." in said
    assert "The interaction of age and stage" in said
