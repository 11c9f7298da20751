"""A stored model applied to new patients."""
