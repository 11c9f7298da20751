"""Runs in MLServer's environment: saves the given coefficients as a scikit-learn model in the current folder."""

import json
import sys

import joblib
import numpy as np
from sklearn.linear_model import LogisticRegression

intercept, *coefficients = json.load(sys.stdin)
model = LogisticRegression()
model.classes_, model.coef_, model.intercept_ = np.array([0, 1]), np.array([coefficients]), np.array([intercept])
joblib.dump(model, "model.joblib")
