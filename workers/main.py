"""The worker's main process: Celery's pool, and a thread for the sweeper, the heartbeat and shutdown."""

import contextlib
import logging
import os
import signal
import socket
import threading
import time
from typing import Any, NoReturn

import psutil
from celery import signals
from celery.worker import state

from pathwise.db import attempts, parts, workers
from pathwise.db.database import Database
from pathwise.db.parts import Claimant
from pathwise.db.queue import EmbeddedChannel, JobQueue, celery_app
from pathwise.db.schema import new_id
from pathwise.errors import UnavailableError
from pathwise.running.supervisor import on_stop_signal
from pathwise.settings import Settings
from pathwise.solvers.warmup import prepare_for_jobs
from workers import SWEEP_SIGNAL, WORKER_ID_VARIABLE, capacity
from workers.planning import build
from workers.redis_ack import free_slots_first
from workers.sweeper import Sweeper

SWEEP_SECONDS = 1.0
SILENT_BROKER_SECONDS = 10
STOP_SECONDS = 6

log = logging.getLogger(__name__)


def run(settings: Settings) -> NoReturn:
    prepare_for_jobs()
    housekeeper = Housekeeper(settings)
    os.environ[WORKER_ID_VARIABLE] = housekeeper.worker_id
    # Celery would otherwise replace the JSON logs, here and in every child.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    logging.getLogger("celery").setLevel(logging.WARNING)
    controller = _controller(settings, housekeeper)
    housekeeper.start()
    controller.start()
    housekeeper.stop(exit_code=1)


def _controller(settings: Settings, housekeeper: "Housekeeper") -> Any:
    free_slots_first()
    slots = capacity.slots(settings)
    EmbeddedChannel.has_room = staticmethod(lambda: len(state.reserved_requests) < slots)
    # A message that comes back while its task still runs only wakes another slot, so this time-out can be short.
    app = celery_app(settings, visibility_timeout=settings.lease_seconds, socket_timeout=SILENT_BROKER_SECONDS)
    redis = settings.broker_url is not None
    app.conf.update(
        include=["workers.fit_task"],
        # A worker takes only what it can start. Polling transports acknowledge up to 2 s late, which would stall
        # a worker under Celery's own limit, so the embedded channel asks `has_room` instead.
        task_acks_late=redis,
        worker_prefetch_multiplier=1 if redis else 0,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_prefetch_count_reduction=False,
        worker_enable_remote_control=False,
        worker_disable_rate_limits=True,
        worker_lost_wait=0.1,
        worker_max_memory_per_child=capacity.RECYCLE_BYTES // 1024,
        worker_proc_alive_timeout=120,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
    )
    return app.WorkController(
        concurrency=slots,
        pool_cls="prefork",
        ready_callback=lambda _: housekeeper.announce(),
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )


class Housekeeper:
    """The thread that runs the sweeper and the heartbeat, and that stops the worker on a signal."""

    def __init__(self, settings: Settings) -> None:
        self.worker_id = new_id()
        self._settings = settings
        self._database = Database(settings)
        self._queue = JobQueue(settings)
        self._build, self._slots = build(settings), capacity.slots(settings)
        claimant = Claimant(self.worker_id, self._build, settings.lease_seconds)
        self._sweeper = Sweeper(self._database, self._queue, claimant, self._slots)
        self._busy = threading.RLock()
        self._wake = threading.Event()
        self._ready = False
        self._stopping = threading.Event()

    def start(self) -> None:
        os.register_at_fork(before=self._before_fork, after_in_parent=self._busy.release)
        on_stop_signal(self._ask_to_stop)
        signal.signal(SWEEP_SIGNAL, lambda *_: self._wake.set())
        threading.Thread(target=self._loop, daemon=True).start()
        threading.Thread(target=self._enforce_stop, daemon=True).start()

    def announce(self) -> None:
        log.info("Worker %s is ready.", self.worker_id)
        self._ready = True
        self._wake.set()

    def stop(self, *, exit_code: int) -> NoReturn:
        """Kill the fits and hand their jobs and parts back. Each writes nothing until it ends, so none is half done."""
        self._busy.acquire()  # never released, so that the pool cannot fork replacements
        psutil.wait_procs(_kill_children(), timeout=2)
        try:
            attempts.hand_back(self._database, worker_id=self.worker_id)
            parts.hand_back(self._database, worker_id=self.worker_id)
            workers.leave(self._database, worker_id=self.worker_id)
        except UnavailableError:
            log.warning("The database is down, so this worker's jobs will be taken over when their leases end.")
        finally:
            os._exit(exit_code)

    def _ask_to_stop(self, _: int) -> None:
        self._stopping.set()
        self._wake.set()

    def _enforce_stop(self) -> NoReturn:
        """Obey the signal even if a chore, or handing the jobs back, waits for a lock or a silent server."""
        self._stopping.wait()
        time.sleep(STOP_SECONDS)
        log.warning("Stopping took too long, so this worker's jobs will be taken over when their leases end.")
        _kill_children()
        os._exit(0)

    def _before_fork(self) -> None:
        # A child must inherit neither a lock that this thread holds nor an open SQLite file.
        self._busy.acquire()
        self._database.close()

    def _loop(self) -> None:
        while True:
            self._wake.wait(min(SWEEP_SECONDS, self._settings.lease_seconds / 4))
            self._wake.clear()
            if self._stopping.is_set():
                self.stop(exit_code=0)
            if self._ready:
                with self._busy:
                    self._do_chores()

    def _do_chores(self) -> None:
        try:
            self._sweeper.sweep()
            workers.heartbeat(
                self._database,
                worker_id=self.worker_id,
                host=socket.gethostname(),
                build=self._build,
                slots=self._slots,
                seconds=self._settings.lease_seconds,
            )
            self._queue.tidy()
        except UnavailableError as error:
            log.warning("The sweep failed: %s", error.detail)
        except Exception:
            log.exception("The sweep failed.")


def _kill_children() -> list[psutil.Process]:
    children = psutil.Process().children(recursive=True)
    for child in children:
        with contextlib.suppress(psutil.NoSuchProcess):
            child.kill()
    return children
