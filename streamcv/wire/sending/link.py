"""The thread that owns a publisher's socket."""

import logging
import math
import threading
import time
from collections import Counter

import zmq

from streamcv.state import Chain
from streamcv.wire import messages
from streamcv.wire.endpoint import Endpoint, Place
from streamcv.wire.sending.outbox import Outbox

_HEARTBEAT = 1.0
_PATIENCE = 0.5
"""Seconds that a monitor with a full queue may hold up the others, before it is passed over."""
_SNAPSHOT_BYTES_A_SECOND = 5e7
_QUEUED_MESSAGES = 4
_WAIT_ALONE = 3.0
_WAIT_WITH_MONITOR = 10.0
_OPTIONS = {
    zmq.SNDHWM: _QUEUED_MESSAGES,
    zmq.MAXMSGSIZE: 2**22,
    zmq.XPUB_VERBOSER: 1,
    zmq.XPUB_NODROP: 1,
    # Without this, the subscriptions of a monitor that has died would stay.
    zmq.IMMEDIATE: 1,
}

log = logging.getLogger("streamcv")


class Link:
    def __init__(self, outbox: Outbox, place: Place, interval: float) -> None:
        self._endpoint = Endpoint(zmq.XPUB, _OPTIONS, place)
        self._socket, self.address = self._endpoint.socket, self._endpoint.address
        self._outbox, self._interval = outbox, interval
        self._run = outbox.chain.run.encode()
        self._topics: Counter[bytes] = Counter()
        """How many have subscribed to each."""
        self._acknowledged: set[bytes] = set()
        self._announced = outbox.chain
        """The chain as listeners should now have it."""
        self._snapshot_wanted, self._controlled = False, outbox.chain.controlled
        self._next_status = self._next_snapshot = self._next_offer = 0.0
        self._closed_at = math.inf
        self._timeout: float | None = None
        self.should_stop = self.has_had_monitor = False
        self._thread = threading.Thread(target=self._serve, name="streamcv-publisher", daemon=True)
        self._thread.start()

    def begin_closing(self, timeout: float | None) -> None:
        """Call once the outbox's chain is done."""
        self._timeout, self._closed_at = timeout, time.monotonic()
        self._outbox.wake.set()

    def wait_closed(self) -> bool:
        """Whether a monitor acknowledged the final state."""
        self._thread.join()
        return bool(self._acknowledged)

    def _serve(self) -> None:
        try:
            while not self._finished():
                self._read_requests()
                self._send_news()
                if self._announced.done:
                    self._socket.poll(50)
                else:
                    self._outbox.wake.wait(min(self._interval, 0.25))
                    self._outbox.wake.clear()
        except Exception:
            log.exception("streamcv stopped publishing; the sampler goes on")
        finally:
            self._endpoint.close()

    def _monitors(self) -> set[bytes]:
        prefix = messages.MONITOR
        return {topic.removeprefix(prefix) for topic in self._topics if topic.startswith(prefix)}

    def _listeners(self) -> int:
        return sum(
            self._topics[topic] for topic in self._topics if messages.TOPIC.startswith(topic)
        )

    def _finished(self) -> bool:
        monitors = self._monitors()
        if self._acknowledged and self._acknowledged >= monitors:
            return True
        wait = _WAIT_WITH_MONITOR if monitors else _WAIT_ALONE
        return time.monotonic() >= self._closed_at + (
            wait if self._timeout is None else self._timeout
        )

    def _read_requests(self) -> None:
        for _ in range(1000):
            try:
                message = self._socket.recv(zmq.DONTWAIT)
            except zmq.Again:
                return
            kind, _, words = message.partition(b" ")
            if message.startswith(messages.SUBSCRIBE):
                self._topics[message[1:]] += 1
                self._next_status, self.has_had_monitor = 0, True
                self._snapshot_wanted |= bool(self._controlled) and message[1:] == messages.TOPIC
                self.should_stop |= message[1:] == messages.STOP
            elif message.startswith(messages.UNSUBSCRIBE):
                self._topics -= Counter([message[1:]])
            elif kind == messages.RESEND and self._run in words:
                self._snapshot_wanted = True
            elif kind == messages.ACK and self._run in words and self._announced.done:
                self._acknowledged.add(words.partition(b" ")[0])

    def _send_news(self) -> None:
        if not self._listeners():
            # Early blocks wait in the outbox, for a monitor that needs the rows themselves.
            return
        now = time.monotonic()
        if (
            self._outbox.send_blocks
            or self._snapshot_wanted
            or now >= min(self._next_offer, self._closed_at)
        ):
            self._next_offer = now + self._interval
            queued, chain = self._outbox.drain()
            for frames in queued:
                self._send(frames)
            self._announce(chain, now)
        if now >= self._next_status:
            self._next_status = now + _HEARTBEAT
            self._send(messages.status(self._announced))

    def _announce(self, chain: Chain, now: float) -> None:
        if chain.doubts != self._announced.doubts:
            self._next_status = 0
        changed, self._announced = chain is not self._announced, chain
        if changed and (chain.done or not self._outbox.send_blocks):
            self._snapshot_wanted, self._next_snapshot = True, 0
        # Blocks do not carry the series of learned controls.
        self._snapshot_wanted |= chain.controlled is not self._controlled
        self._controlled = chain.controlled
        if self._snapshot_wanted and now >= self._next_snapshot:
            newer, size = self._topics[messages.FORMAT_2], 0
            forms = {
                messages.snapshot: newer,
                messages.snapshot_in_format_1: self._listeners() > newer,
            }
            for encode in filter(forms.get, forms):
                self._send(frames := encode(chain))
                size += len(frames[2])
            self._snapshot_wanted = False
            self._next_snapshot = time.monotonic() + size / _SNAPSHOT_BYTES_A_SECOND

    def _send(self, frames: messages.Frames) -> None:
        """Wait a little for a full queue to clear, then send to those who have room."""
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                self._socket.send_multipart(frames, zmq.DONTWAIT, copy=False)
                return
            except zmq.Again:
                if time.monotonic() > deadline or self._finished():
                    break
                time.sleep(0.001)
        self._socket.set(zmq.XPUB_NODROP, 0)
        self._socket.send_multipart(frames, zmq.DONTWAIT, copy=False)
        self._socket.set(zmq.XPUB_NODROP, 1)
