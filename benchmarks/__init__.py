"""Pathwise beside its peers, on the same data in the same run. See `python -m benchmarks --help`."""
