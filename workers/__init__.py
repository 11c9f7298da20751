"""The Celery worker: its main process sweeps, and each pool child runs one fit at a time under a guard."""
