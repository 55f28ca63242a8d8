"""What a link has yet to say of one chain, and what it has heard back."""

import math
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

from streamcv.state import Chain, Controlled
from streamcv.wire import messages
from streamcv.wire.messages import Frames
from streamcv.wire.sending.outbox import Outbox

# Conventions. A monitor calls a chain silent after ten missed heartbeats. Snapshots take at most
# half of a gigabit link, and samples, which a busy monitor can hardly use, a tenth of that.
_HEARTBEAT = 1.0
_SNAPSHOT_BYTES_A_SECOND, _SAMPLE_BYTES_A_SECOND = 5e7, 5e6
# The usual seconds between sends. Rows with gradients cost about 2 ms a send, which at the first
# interval would take over 2% of a sampler's time: see `python -m benchmarks.live overhead`.
_INTERVAL, _GRADIENT_INTERVAL, _SNAPSHOT_INTERVAL = 0.1, 0.5, 1.0


class Audience(NamedTuple):
    """How many listen for each format of snapshot."""

    newer: int
    older: int


class Channel:
    """Only the link's thread calls its methods, other than `begin_closing`."""

    def __init__(self, outbox: Outbox, interval: float | None) -> None:
        self.outbox, self._interval, self.run = outbox, interval, outbox.chain.run.encode()
        self.announced = outbox.chain
        """The chain as listeners should now have it."""
        self._snapshot_wanted, self._controlled = False, outbox.chain.controlled
        self._next_status = self._next_snapshot = self._next_offer = self._next_sample = 0.0
        self._sample_wanted, self._sampled_at = False, 0
        """Whether a monitor lacks gradients, and the rows that the chain had at the last sample."""
        self.closed_at = math.inf
        self.timeout: float | None = None
        self.finished = threading.Event()
        self.should_stop = self.closing_with_monitor = False
        self.acknowledged: set[bytes] = set()
        self.unsaved: dict[bytes, str] = {}
        """Why a monitor that has the final state cannot keep it."""

    @property
    def interval(self) -> float:
        if self._interval or not self.outbox.send_blocks:
            return self._interval or _SNAPSHOT_INTERVAL
        return _GRADIENT_INTERVAL if self.outbox.pipeline else _INTERVAL

    def begin_closing(self, timeout: float | None) -> None:
        """Call once the outbox's chain is done."""
        self.timeout, self.closed_at = timeout, time.monotonic()
        self.outbox.wake.set()

    def greet(self, topic: bytes) -> None:
        """Someone has subscribed."""
        self._next_status = 0
        self._snapshot_wanted |= _has_series(self._controlled) and topic == messages.TOPIC
        if topic == messages.GRADIENTS and self.announced.n:
            self._sample_wanted, self._sampled_at, self._next_sample = True, 0, 0
        self.should_stop |= topic == messages.STOP

    def resend(self) -> None:
        self._snapshot_wanted = self._sample_wanted = True

    def news(self, audience: Audience, *, may_fold: bool) -> Iterator[Frames]:
        """Rows that came one at a time are folded and sent at each interval, if it `may_fold`."""
        now, outbox = time.monotonic(), self.outbox
        # Blocks do not carry the series of learned controls.
        learned = outbox.send_blocks and self._has_learned(outbox.chain)
        timely = may_fold and now >= self._next_offer
        if timely or learned or outbox.has_queued or self._snapshot_wanted or now >= self.closed_at:
            self._next_offer = now + self.interval
            queued, chain = outbox.drain(for_snapshot=learned or self._snapshot_wanted)
            yield from queued
            yield from self._sample(chain)
            yield from self._snapshots(chain, audience)
        if now >= self._next_status:
            self._next_status = now + _HEARTBEAT
            yield messages.status(self.announced)

    def _has_learned(self, chain: Chain) -> bool:
        return chain.controlled is not self._controlled and _has_series(chain.controlled)

    def _sample(self, chain: Chain) -> Iterator[Frames]:
        """It goes before any snapshot, since a monitor acknowledges the last state."""
        self._sample_wanted |= self.outbox.has_dropped
        if self._sample_wanted and (chain.done or time.monotonic() >= self._next_sample):
            self._sample_wanted, size = False, 0
            for frames in self.outbox.sample(chain) if chain.n > self._sampled_at else ():
                yield frames
                size += len(frames[2])
            self._sampled_at = chain.n
            self._next_sample = time.monotonic() + size / _SAMPLE_BYTES_A_SECOND

    def _snapshots(self, chain: Chain, audience: Audience) -> Iterator[Frames]:
        if chain.alerts != self.announced.alerts:
            self._next_status = 0
        changed, self.announced = chain is not self.announced, chain
        if changed and (chain.done or not self.outbox.send_blocks):
            self.acknowledged.clear()
            if chain.unfolded:
                # A monitor that has missed any of the rows asks for a snapshot.
                self._next_status = 0
            else:
                self._snapshot_wanted, self._next_snapshot = True, 0
        self._snapshot_wanted |= self._has_learned(chain)
        self._controlled = chain.controlled
        if self._snapshot_wanted and not chain.unfolded and time.monotonic() >= self._next_snapshot:
            forms, size = (messages.snapshot, messages.snapshot_in_format_1), 0
            for encode, listeners in zip(forms, audience, strict=True):
                if listeners:
                    yield (frames := encode(chain))
                    size += len(frames[2])
            self._snapshot_wanted = False
            self._next_snapshot = time.monotonic() + size / _SNAPSHOT_BYTES_A_SECOND


def _has_series(series: Controlled | None) -> bool:
    return series is not None and len(series.counts) > 0
