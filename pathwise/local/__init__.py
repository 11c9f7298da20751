"""Pathwise with no server: `fit`, `Model` and `load_model`, on the same code as the service."""
