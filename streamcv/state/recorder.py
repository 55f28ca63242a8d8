"""The writing end of one chain."""

import threading
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from streamcv.alerts import Alerts, Code
from streamcv.state.chain import Chain
from streamcv.state.encoding.codec import Bytes
from streamcv.state.layout import Array, Block, Layout
from streamcv.state.summary import Summary

# Conventions. A fold has a fixed cost, which so many bytes or rows make small.
_BUFFER_BYTES, _FEWEST_TO_FOLD = 2**18, 512
# That cost is several times higher with gradients: see `python -m benchmarks.live overhead`.
_GRADIENT_ROWS, _GRADIENT_BUFFER_BYTES = 2048, 2**20


class GradientPipeline(Protocol):
    """What a recorder needs of `gradients.pipeline.Pipeline`."""

    def takes(self, block: Block) -> bool: ...

    def prepare(self, recorder: "Recorder", layout: Layout) -> Layout: ...

    def completed(self, recorder: "Recorder", layout: Layout, block: Block) -> Block: ...

    def take(self, recorder: "Recorder", place: int, block: Block) -> None: ...


class Recorder:
    """Gathers single rows, and folds them into its chain as blocks. Threads may share it."""

    def __init__(self, chain: Chain, burn_in: int = 0) -> None:
        self.chain = chain
        self.burn_in = burn_in
        self.rows: list[bytes] = []
        self.layout = Layout(())
        """Of `rows`."""
        self._buffer_bytes = _BUFFER_BYTES
        self.pipeline: GradientPipeline | None = None
        """Takes the rows that come with a gradient."""
        self.lock = threading.RLock()

    @property
    def steps(self) -> int:
        return self.chain.steps + len(self.rows)

    def expect(self, layout: Layout) -> None:
        """Take single rows of this layout from now on."""
        if layout is not self.layout:
            with self.lock:
                self.empty_buffer()
                wanted = _GRADIENT_ROWS * layout.row_size if layout.coordinates else 0
                self._buffer_bytes = max(_BUFFER_BYTES, min(wanted, _GRADIENT_BUFFER_BYTES))
                self.layout = layout

    def add_row(self, layout: Layout, row: bytes) -> None:
        if layout is not self.layout:
            self.expect(layout)
        self.rows.append(row)
        if len(self.rows) * len(row) >= self._buffer_bytes:
            self.empty_buffer()

    def add_rows(self, layout: Layout, rows: Bytes) -> None:
        """Packed rows. A few are buffered, since a fold costs as much for few as for many."""
        size = layout.row_size
        if len(rows) >= _FEWEST_TO_FOLD * size:
            self.add_block(layout, layout.unpacked(rows))
            return
        self.expect(layout)
        self.rows += [bytes(rows[start : start + size]) for start in range(0, len(rows), size)]
        if len(self.rows) * size >= self._buffer_bytes:
            self.flush()

    def add_block(self, layout: Layout, block: Block, divergences: int = 0) -> None:
        self.empty_buffer()
        with self.lock:
            place = self.empty_buffer().n
            kept = self.fold(layout, block)
            if divergences:
                self.amend(divergences=self.chain.divergences + divergences)
        self.hand_over(place, kept)

    def skip(self, *, warmup: int = 0, lost: int = 0) -> None:
        with self.lock:
            self.chain = self.flush().skipped(warmup=warmup, lost=lost)

    def end(self, failure: str | None = None) -> None:
        with self.lock:
            self.chain = self.empty_buffer().ended(failure)

    def amend(self, **changes: Any) -> None:
        with self.lock:
            self.chain = replace(self.chain, **changes)

    def warn(self, code: Code, found: Alerts) -> None:
        """Put what was `found`, if anything, in place of the chain's warning with that code."""
        with self.lock:
            alerts = self.chain.alerts
            if tuple(each for each in alerts if each.code == code.name) != found:
                self.amend(alerts=tuple(each for each in alerts if each.code != code.name) + found)

    def flush(self) -> Chain:
        """The chain, with every row so far in its summary."""
        self.empty_buffer()
        with self.lock:
            self.chain = self.chain.folded()
            return self.chain

    def take_folded(self, before: Chain, summary: Summary | None) -> bool:
        """Use a fold that was made without the lock, unless the chain has had another since."""
        with self.lock:
            if fits := (now := self.chain).summary is before.summary:
                self.amend(
                    summary=summary,
                    unfolded=now.unfolded[len(before.unfolded) :],
                    unfolded_rows=now.unfolded_rows - before.unfolded_rows,
                )
            return fits

    def empty_buffer(self) -> Chain:
        with self.lock:
            # Another thread may be appending, so take only the rows that are there now.
            if not (count := len(self.rows)):
                return self.chain
            before, block = self.chain, self.layout.unpacked(b"".join(self.rows[:count]))
            try:
                kept = self.fold(self.layout, block)
            finally:
                # Wherever Ctrl-C lands, each row is in the chain or in the buffer, not both.
                if self.chain.steps != before.steps:
                    del self.rows[:count]
        self.hand_over(before.n, kept)
        return self.chain

    def fold(self, layout: Layout, block: Block) -> Block:
        """Every row passes through here, once, under the lock. Subclasses add to it.

        It returns the rows that are left after the burn-in, as the chain took them.
        """
        pipeline = self.pipeline if self.pipeline and self.pipeline.takes(block) else None
        layout = pipeline.prepare(self, layout) if pipeline else layout
        chain = self.chain
        # A chain's first rows settle whether it has polynomial controls.
        layout = chain.layout or replace(layout, coordinates=())
        burned = min(chain.to_burn(self.burn_in), block.rows)
        kept = block.cut(burned)
        if pipeline:
            kept = pipeline.completed(self, layout, kept)
        elif layout.k > kept.g.shape[1]:
            kept = kept._replace(g=np.zeros((kept.rows, layout.k)))
        if not (burned or layout.has_pg) and (columns := self.to_postpone(layout, kept)):
            self.chain = self.chain.postponing(layout, columns)
        else:
            self.chain = self.chain.extended(layout, kept, burned=burned)
        return kept

    def to_postpone(self, layout: Layout, block: Block) -> tuple[Array, ...]:
        """F and G as they are to be kept, if the summary can do without them for now."""
        return ()

    def to_keep(self, table: Array) -> Array:
        """Rows that a learner will hold, or a copy in memory that costs the sampler less."""
        return table

    def hand_over(self, place: int, kept: Block) -> None:
        """It comes last, so that Ctrl-C in a fit costs the chain nothing."""
        if self.pipeline and kept.z is not None and kept.rows:
            self.pipeline.take(self, place, kept)
