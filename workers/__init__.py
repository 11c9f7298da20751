"""The Celery worker: its main process requeues lost work, and each pool child is a slot that takes turns."""

import signal

# Passes the worker's id to the pool's children, whether they are forked or spawned.
WORKER_ID_VARIABLE = "_PATHWISE_WORKER_ID"
# A child sends this to the main process to have it sweep at once. Any other process would ignore it.
SWEEP_SIGNAL = signal.SIGURG
