"""Outcomes: what happened to the patients who were scored."""
