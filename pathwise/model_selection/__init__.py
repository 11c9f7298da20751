"""Splits, cross-validation, tuning and the bootstrap, and the executor that runs them."""
