"""Folding a chain's postponed rows in the worker, so that its sampler need not wait for that.

Fresh memory would cost the sampler more than the fold itself, and so would a pipe. So the state
stays in memory that the worker has filled, and the rows wait in memory that it has allocated.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from streamcv.gradients.background import on_a_thread
from streamcv.gradients.learning.worker import FOR_FOLDING, Client
from streamcv.state import Array, Chain, Recorder, Summary
from streamcv.wire.sending.shared_memory import Address, SharedFile, Stored, loaded, stored
from streamcv.wire.sending.shared_tables import SharedTables, StoredTable, dereferenced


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
        self._tables: SharedTables | None = None
        self._by_reference = True

    @property
    def is_prepared(self) -> bool:
        return self._tables is not None

    def prepare(self, size: int) -> None:
        """Start the worker, with so many bytes for rows. Call it under the recorder's lock."""
        if not self._client.closed:
            self._tables = self._tables or SharedTables.current()
            self._client.use(True)
            if job := self._tables.allocation(size):
                on_a_thread(partial(self._allocate, job))

    def copy(self, *columns: Array) -> Array:
        """These side by side, in those bytes. Call it under the lock too, once it is prepared."""
        assert self._tables
        return self._tables.copy(*columns)

    def begin(self) -> None:
        """Unless it is at work already, or has been stopped."""
        if not (self._client.closed or (self._thread and self._thread.is_alive())):
            self._thread = on_a_thread(self._fold)

    def stop(self) -> None:
        with self._recorder.lock:
            self._client.cancel(for_good=True)
            self._client.use(False)
            self._last = self._tables = None

    def _allocate(self, job: Callable[[], None]) -> None:
        # Otherwise the sampler's own thread takes the page faults, as it copies.
        with suppress(Exception):
            self._client.call(job)

    def _fold(self) -> None:
        recorder, last, file = self._recorder, self._last, SharedFile()
        with recorder.lock:
            before, tables = recorder.chain, self._tables
        counts = replace(before, summary=None, controlled=None, unfolded=())
        summary = last.reference if last and last.summary is before.summary else before.summary
        passed = tables.reference if tables and self._by_reference else np.asarray
        rows = [tuple(map(passed, columns)) for columns in before.unfolded]
        try:
            reference = self._client.call(partial(_folded, counts, summary, file.address), *rows)
            after = _Folded(loaded(reference), reference, file)
        except Exception:
            # The rows are still here. The worker may be unable to read them, so next they go whole.
            self._by_reference = False
            return
        with recorder.lock:
            if recorder.take_folded(before, after.summary):
                self._last = after


def _folded(
    counts: Chain,
    summary: Stored | Summary | None,
    address: Address | None,
    *rows: tuple[StoredTable | Array, ...],
) -> Stored | Summary:
    """The worker's part."""
    unfolded = tuple(tuple(map(dereferenced, columns)) for columns in rows)
    chain = replace(counts, summary=loaded(summary), unfolded=unfolded)
    return stored(chain.folded().summary, address)
