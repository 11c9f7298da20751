"""Whole studies, run through `pathwise.Client`."""
