"""Datasets: `actions` does the work, for `routes` and for the web pages."""
