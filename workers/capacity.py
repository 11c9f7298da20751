"""How many processes and threads a worker uses."""

import math

import psutil

from pathwise.settings import GIB, Settings, usable_cores

# Each slot holds its own copy of a job's table, and its own connections to the database.
FEWEST_SLOTS, MOST_SLOTS, BYTES_FOR_A_SLOT = 2, 16, 2 * GIB
# A slot's process that has grown past this is replaced when its job is over.
RECYCLE_BYTES = GIB


def slots(settings: Settings) -> int:
    """One process for each core. Whoever limits the threads does not want that, as under a container's CPU quota."""
    if settings.worker_jobs or settings.job_threads:
        return settings.worker_jobs or FEWEST_SLOTS
    return max(FEWEST_SLOTS, min(usable_cores(), MOST_SLOTS, int(psutil.virtual_memory().total) // BYTES_FOR_A_SLOT))


def job_threads(settings: Settings) -> int:
    """For a job in one piece, and for an assembly."""
    return settings.job_threads or usable_cores()


def part_threads(settings: Settings) -> int:
    """For a run of parts, beside which every other slot is busy too."""
    return settings.job_threads or math.ceil(usable_cores() / slots(settings))


def resident_bytes() -> int:
    return int(psutil.Process().memory_info().rss)
