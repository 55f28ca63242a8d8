"""How often to estimate, when estimating has a cost."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Pace:
    """Due every `interval` seconds, or so that refreshes take at most `share` of the time."""

    def __init__(self, interval: float, share: float) -> None:
        self._interval, self._share = interval, share
        self._next = 0.0

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    @contextmanager
    def refreshing(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._next = start + max(self._interval, (time.monotonic() - start) / self._share)
