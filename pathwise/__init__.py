"""Pathwise turns a clinical table into a validated, sparse prediction model and serves it."""
