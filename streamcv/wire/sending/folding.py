"""Folding a chain's postponed rows in the worker, so that its sampler need not wait for that.

Fresh memory would cost the sampler more than the fold itself. So the state stays in memory that the
worker has filled, and the rows go one part at a time.
"""

import threading
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from streamcv.gradients.background import on_a_thread
from streamcv.gradients.learning.worker import FOR_FOLDING, Client
from streamcv.state import Array, Chain, Recorder, Summary
from streamcv.wire.sending.shared_memory import Address, SharedFile, Stored, loaded, stored


class _Folded(NamedTuple):
    """The worker's last result: as it is used here, and as it came."""

    summary: Summary
    reference: Stored | Summary
    file: SharedFile


class Folding:
    """The rows stay in the chain until it is done, so that it can be given up at any time."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._client = recorder, Client(FOR_FOLDING)
        self._thread: threading.Thread | None = None
        self._last: _Folded | None = None

    def prepare(self) -> None:
        """Start the worker, so that it is ready in time. Call it under the recorder's lock."""
        self._client.use(not self._client.closed)

    def begin(self) -> None:
        """Unless it is at work already, or has been stopped."""
        if not (self._client.closed or (self._thread and self._thread.is_alive())):
            self._thread = on_a_thread(self._fold)

    def stop(self) -> None:
        with self._recorder.lock:
            self._client.cancel(for_good=True)
            self._client.use(False)
            self._last = None

    def _fold(self) -> None:
        recorder, last, file = self._recorder, self._last, SharedFile()
        with recorder.lock:
            before = recorder.chain
        counts = replace(before, summary=None, controlled=None, unfolded=())
        summary = last.reference if last and last.summary is before.summary else before.summary
        # Whatever goes wrong, the rows are still there for the sampler's own thread to fold.
        with suppress(Exception):
            job = partial(_folded, counts, summary, file.address)
            reference = self._client.call(job, *before.unfolded)
            after = _Folded(loaded(reference), reference, file)
            with recorder.lock:
                # The rows may have been folded meanwhile, for a snapshot.
                if (now := recorder.chain).summary is before.summary:
                    self._last = after
                    recorder.amend(
                        summary=after.summary,
                        unfolded=now.unfolded[len(before.unfolded) :],
                        unfolded_rows=now.unfolded_rows - before.unfolded_rows,
                    )


def _folded(
    counts: Chain,
    summary: Stored | Summary | None,
    address: Address | None,
    *rows: tuple[Array, ...],
) -> Stored | Summary:
    """The worker's part."""
    chain = replace(counts, summary=loaded(summary), unfolded=rows)
    return stored(chain.folded().summary, address)
