"""Pathwise's models as scikit-learn estimators. The names exported here are public, and the modules below private."""

try:
    from sklearn.utils.validation import validate_data  # noqa: F401  (new in 1.6)
except ImportError as error:
    raise ImportError(
        "pathwise.sklearn needs scikit-learn 1.6 or later. Install it with: pip install 'pathwise[sklearn]'",
        name="sklearn",
    ) from error

from pathwise.sklearn.estimators import PathwiseClassifier, PathwiseRegressor, PathwiseSurvival

__all__ = ["PathwiseClassifier", "PathwiseRegressor", "PathwiseSurvival"]
