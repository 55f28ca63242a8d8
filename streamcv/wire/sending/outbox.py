"""A publisher's chain, and the bounded queue of messages that tell of it."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from streamcv.gradients.pipeline import Pipeline
from streamcv.names import element_names
from streamcv.state import Array, Block, Chain, Layout, Recorder, Resolution, limits, shared
from streamcv.wire import messages
from streamcv.wire.gradient_rows import GradientRows
from streamcv.wire.messages import Frames
from streamcv.wire.sending.folding import Folding

# Conventions. Beyond so many bytes of unsent blocks they are dropped, and a snapshot stands in for
# them. Gradients make a row a few times longer, and get room to match.
_CAPACITY, _CAPACITY_WITH_GRADIENTS = 2**22, 2**24
# A convention: 32 kB a row, which a gigabit link carries 4000 times a second.
_MOST_COORDINATES_TO_SEND = 2000
# The rows of a short run, for each batch of the state. They take about as much memory as it does,
# and are never folded. A longer run has a worker fold half as many at a time, which spares the
# sampler fresh memory. If twice as many wait, the sampler folds them itself.
_UNFOLDED_ROWS_A_BATCH = 8
# Conventions. Fresh memory costs 0.5 to 3 ms a megabyte on a virtual machine. So the worker
# allocates it for a run that fills so many bytes in all, and so many a second.
_MANY_BYTES, _MANY_BYTES_A_SECOND = 2**24, 2**20


class Outbox(Recorder):
    """Shared by the sampler's thread and the link's. No network or disk is used under `lock`."""

    pipeline: Pipeline | None

    def __init__(
        self, chain: Chain, burn_in: int, *, send_blocks: bool = True, send_gradients: bool = True
    ) -> None:
        super().__init__(chain, burn_in)
        self.wake = threading.Event()
        self.send_blocks, self._send_gradients = send_blocks, send_blocks and send_gradients
        self.has_dropped = False
        """Whether blocks have been dropped since the last sample was taken."""
        self.summary_is_needed: Callable[[], bool] = lambda: True
        """It is not while the monitors keep their own, and so the sampler is spared the work."""
        self._queue: deque[Frames] = deque()
        self._size = 0
        self._folding = Folding(self)

    @property
    def has_queued(self) -> bool:
        return bool(self._queue)

    @property
    def sends_gradients(self) -> bool:
        pipeline = self.pipeline
        # The messages have no place for the conditionals of latent variables.
        learner = pipeline and pipeline.learner
        learns = learner and self._send_gradients and not learner.columns.latent.width
        return bool(pipeline and learns and len(pipeline.coordinates) <= _MOST_COORDINATES_TO_SEND)

    def sample(self, chain: Chain) -> Iterator[Frames]:
        """The rows of `chain` that are still at hand, for a monitor that has missed some."""
        self.has_dropped = False
        if self.sends_gradients and self.pipeline and (learner := self.pipeline.learner):
            _, places, table = learner.sample(self)
            rows = GradientRows(learner.targets, self._coordinate_names, places, table)
            yield from messages.gradients(chain, rows.part(slice(places.searchsorted(chain.n))))

    def to_postpone(self, layout: Layout, block: Block) -> tuple[Array, ...]:
        if not block.rows or self.summary_is_needed():
            return ()
        if self.chain.unfolded_rows + block.rows > 2 * _short_run(layout):
            # The sampler outruns the worker, or leaves it no core.
            self._folding.stop()
            return ()
        if self._folding.is_prepared:
            return (self._folding.copy(block.f, block.g),)
        return _in_learners_table(block) or (np.hstack([block.f, block.g]),)

    def to_keep(self, table: Array) -> Array:
        return self._folding.copy(table) if self._folding.is_prepared else table

    def end(self, failure: str | None = None) -> None:
        super().end(failure)
        self._folding.stop()

    def drain(self, *, for_snapshot: bool) -> tuple[Iterator[Frames], Chain]:
        """All that is queued, and the chain as it stands just after."""
        with self.lock:
            folds = for_snapshot or self.has_dropped or self.summary_is_needed()
            chain = self.flush() if folds else self.empty_buffer()
            queued, self._queue = self._queue, deque()
            return self._released(queued), chain

    def _released(self, queued: deque[Frames]) -> Iterator[Frames]:
        """Each message counts against the capacity until it has been sent."""
        while queued:
            yield queued[0]
            with self.lock:
                self._size -= sum(map(len, queued.popleft()))

    def fold(self, layout: Layout, block: Block) -> Block:
        before = self.chain
        kept = super().fold(layout, block)
        if self.send_blocks:
            joined = before.summary is not None and before.summary.previous is not None
            self._enqueue(kept, joined and kept.rows == block.rows)
        # After a drop, the rows are about to be folded here, for a snapshot.
        if not (self.has_dropped or layout.has_pg or self.summary_is_needed()):
            self._use_worker(layout, kept)
        if self.sends_gradients:
            # At once, under the lock, or a sample taken now would lack rows that the chain has.
            self.hand_over(before.n, kept)
            return Block(*kept[:3])
        return kept

    def _use_worker(self, layout: Layout, block: Block) -> None:
        """If the run is going to need it. It can get ready during the warm-up."""
        chain, short_run = self.chain, _short_run(layout)
        rows = max(chain.n, (chain.total or 0) - chain.warmup)
        row_bytes = 8 * sum(part.shape[1] for part in block if part is not None)
        # The extra second keeps a first step from looking quick.
        rate = chain.steps * row_bytes / (abs(time.time() - chain.started) + 1)
        if rows * row_bytes > _MANY_BYTES and rate > _MANY_BYTES_A_SECOND:
            held = min(rows, short_run) if chain.total else short_run
            # The learner's rows and the postponed ones each have the values.
            self._folding.prepare(held * (row_bytes + 8 * layout.m))
        elif rows > short_run:
            self._folding.prepare(0)
        if self._folding.is_prepared and chain.unfolded_rows > short_run // 2:
            self._folding.begin()

    def _enqueue(self, block: Block, follows: bool) -> None:
        with_gradients = self.sends_gradients and block.z is not None
        capacity = _CAPACITY_WITH_GRADIENTS if with_gradients else _CAPACITY
        if self._size < capacity:
            for_learner = self._for_learner if with_gradients else None
            for frames in messages.blocks(self.chain, block, follows, for_learner):
                self._queue.append(frames)
                self._size += sum(map(len, frames))
                if self._size >= capacity:
                    break
            self.wake.set()
        self.has_dropped |= self._size >= capacity

    def _for_learner(self, place: int, block: Block) -> GradientRows:
        assert self.pipeline and self.pipeline.learner
        targets, rows = self.pipeline.learner.targets, self.pipeline.for_learner(place, block)
        return GradientRows.after_block(targets, self._coordinate_names, *rows)

    @cached_property
    def _coordinate_names(self) -> tuple[str, ...]:
        """They only help the fit, so any that a monitor would refuse are not sent."""
        assert self.pipeline and self.pipeline.learner
        columns = self.pipeline.learner.columns
        with suppress(ValueError):
            if len(set(columns.coordinates)) == columns.d:
                return tuple(map(limits.check_name, columns.coordinates))
        return tuple(element_names("z", [columns.d]))


def _short_run(layout: Layout) -> int:
    return _UNFOLDED_ROWS_A_BATCH * Resolution.of(layout.m).batches


def _in_learners_table(block: Block) -> tuple[Array, ...]:
    """F and G with little new memory, if they mostly lie in the table that a learner keeps."""
    f, g, _, z, gradient, _ = block
    if z is None or gradient is None or (table := shared(f, z, gradient)) is None:
        return ()
    d = z.shape[1] * block.gradient_in_g
    return table[:, : f.shape[1]], table[:, table.shape[1] - d :], g[:, d:].copy()
