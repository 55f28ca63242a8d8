"""Periodic checkpoints, on a thread of their own so that a slow disk holds nobody up."""

import logging
import os
import threading
from collections.abc import Callable

from streamcv.state import Chain, PathLike, Saved, checkpoint

log = logging.getLogger("streamcv")


class Saver:
    def __init__(self, path: PathLike, every: float, current: Callable[[], Saved]) -> None:
        self.path, self._every, self._current = path, every, current
        self._wake, self._closing = threading.Event(), False
        self.saved: list[Chain] = []
        """The chains that are safely on disk."""
        self.error: str | None = None
        """Why the last save failed, if it did."""
        self.cause, self.unsaved = "", set[str]()
        """The same without any path, and the ended runs that it was to save."""
        self._thread = threading.Thread(target=self._serve, name="streamcv-saver", daemon=True)
        self._thread.start()

    def save_soon(self) -> None:
        self._wake.set()

    def close(self) -> None:
        """Save for the last time. Unlike the periodic saves, this raises OSError on failure."""
        self._closing = True
        self._wake.set()
        self._thread.join()
        self._save()

    def _serve(self) -> None:
        while True:
            self._wake.wait(self._every)
            self._wake.clear()
            if self._closing:
                return
            try:
                self._save()
            except OSError as error:
                first, self.error = self.error is None, error.strerror or str(error)
                if first:
                    log.warning("streamcv: %s", self.error)

    def _save(self) -> None:
        current = self._current()
        if current.chains != self.saved:
            try:
                checkpoint.save(self.path, current)
            except OSError as error:
                self.cause = os.strerror(error.errno) if error.errno else "it is no regular file"
                self.unsaved = {chain.run for chain in current.chains if chain.done}
                raise
        self.saved, self.error, self.unsaved = current.chains, None, set()
