from functools import cache

import pytest

from pathwise.reports.figures.subject import Subject
from pathwise.spec.job import JobSpec
from pathwise.tables.limits import ReadLimits
from pathwise.tables.reading import read_table
from pathwise.tables.reading.features import attach_features
from pathwise.training.checks import check
from pathwise.training.job import fit
from tests.reports.studies import CLASSES, SURVIVAL, hostile_spec, hostile_table, probes

SPECS = {
    "lasso": hostile_spec(CLASSES, holdout={"fraction": 0.3}, penalty={"n_lambda": 12}, tuning={"rule": "one_se"}),
    "newton": hostile_spec(CLASSES, method="newton"),
    "cox": hostile_spec(SURVIVAL, penalty={"lambda": [0.1, 0.01, 0]}),
    "cox_newton": hostile_spec(SURVIVAL, method="newton"),
    "lars": hostile_spec({"column": "size", "transform": "log"}, method="lars", tuning={"scheme": "bootstrap632"}),
    "null": hostile_spec(CLASSES, penalty={"lambda": [5, 9]}),
    "fused": {
        "outcome": {"column": "class"},
        "method": "l2_fused_ridge",
        "penalty": {"n_lambda": 4, "n_lambda_fusion": 2},
        "tuning": {"folds": 2},
    },
}


@pytest.fixture(scope="session")
def subject():
    """Fit one of `SPECS`, once. The fused model has 2,000 features."""

    @cache
    def fitted(name):
        content, order = probes(2000) if name == "fused" else (hostile_table(), None)
        table = attach_features(read_table(content), order, ReadLimits()) if order else read_table(content)
        spec = check(JobSpec.model_validate({"dataset_id": "", **SPECS[name]}), table)
        result = fit(table, spec, threads=1, progress=lambda *_: None)
        return Subject(result.model, lambda: result.path, result.cv and (lambda: result.cv))

    return fitted
