"""The procedure that a job runs: prepare, resample, tune, fit and validate."""
