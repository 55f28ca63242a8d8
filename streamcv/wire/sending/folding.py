"""Folding a chain's postponed rows in the worker, so that its sampler need not wait for that."""

import threading
from contextlib import suppress
from dataclasses import replace

from streamcv.gradients.background import on_a_thread
from streamcv.gradients.learning.worker import FOR_FOLDING, Client
from streamcv.state import Chain, Recorder


class Folding:
    """The rows stay in the chain until it is done, so that it can be given up at any time."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._client = recorder, Client(FOR_FOLDING)
        self._thread: threading.Thread | None = None

    def begin(self) -> None:
        """Unless it is at work already, or has been stopped."""
        if not (self._client.closed or (self._thread and self._thread.is_alive())):
            self._thread = on_a_thread(self._fold)

    def stop(self) -> None:
        with self._recorder.lock:
            self._client.cancel(for_good=True)
            self._client.use(False)

    def _fold(self) -> None:
        recorder = self._recorder
        with recorder.lock:
            before = replace(recorder.chain, controlled=None)
            self._client.use(not self._client.closed)
        # Whatever goes wrong, the rows are still there for the sampler's own thread to fold.
        with suppress(Exception):
            after: Chain = self._client.call(before.folded)
            with recorder.lock:
                # The rows may have been folded meanwhile, for a snapshot.
                if (now := recorder.chain).summary is before.summary:
                    recorder.amend(
                        summary=after.summary,
                        unfolded=now.unfolded[len(before.unfolded) :],
                        unfolded_rows=now.unfolded_rows - before.unfolded_rows,
                    )
