"""The Celery worker: its main process requeues lost jobs, and each pool child runs one fit at a time."""

# Passes the worker's id to the pool's children, whether they are forked or spawned.
WORKER_ID_VARIABLE = "_PATHWISE_WORKER_ID"
