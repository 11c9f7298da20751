"""Counts failed sign-ins by address."""

import time
from collections import OrderedDict

WINDOW_SECONDS = 60
MOST_ADDRESSES = 10_000


class Throttle:
    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._windows: OrderedDict[str, tuple[float, int]] = OrderedDict()

    def failures(self, address: str) -> int:
        """The failures in this address's current window, which opens at its first failure."""
        ends, count = self._windows.get(address, (0.0, 0))
        return count if time.monotonic() < ends else 0

    def count_failure(self, address: str) -> int:
        count = self.failures(address) + 1
        ends = time.monotonic() + WINDOW_SECONDS if count == 1 else self._windows[address][0]
        self._windows[address] = (ends, count)
        self._windows.move_to_end(address)
        if len(self._windows) > MOST_ADDRESSES:
            self._windows.popitem(last=False)
        return count
