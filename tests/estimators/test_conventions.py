"""What scikit-learn expects of an estimator."""

import doctest
import subprocess
import sys

import pytest
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

from pathwise.sklearn import PathwiseClassifier, PathwiseRegressor, PathwiseSurvival, base, estimators
from pathwise.solvers import api


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [PathwiseClassifier, PathwiseRegressor])
def test_every_check_passes(kind, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # or scikit-learn skips one check by itself
    results = check_estimator(kind(), on_fail=None)
    assert [(one["check_name"], one["exception"]) for one in results if one["status"] != "passed"] == []
    assert "check_sample_weight_equivalence_on_dense_data" in {one["check_name"] for one in results}
    check_dataframe_column_names_consistency(kind.__name__, kind())


@pytest.mark.parametrize("module", [base, estimators, api])
def test_the_examples_in_the_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("kind", [PathwiseClassifier, PathwiseRegressor, PathwiseSurvival])
def test_every_parameter_is_documented(kind):
    assert [name for name in kind().get_params() if f"  {name}: " not in kind.__doc__] == []


def test_without_scikit_learn_the_error_names_the_extra():
    script = "import sys; sys.modules['sklearn'] = None; import pathwise.sklearn"
    assert "pathwise[sklearn]" in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
