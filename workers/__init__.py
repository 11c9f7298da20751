"""The Celery worker: its main process sweeps, and each pool child runs one fit at a time under a watchdog."""

# Tells the children whose they are, whether the pool forks or spawns them.
WORKER_ID_VARIABLE = "_PATHWISE_WORKER_ID"
