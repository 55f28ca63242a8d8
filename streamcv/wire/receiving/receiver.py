"""The thread that owns a subscriber's socket."""

import secrets
import threading
import time

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamcv.state import limits
from streamcv.wire import messages
from streamcv.wire.endpoint import Endpoint, Place
from streamcv.wire.receiving.intake import Intake
from streamcv.wire.saver import Saver

_REQUEST_EVERY = 0.2
_LONGEST_BURST = 0.05
_LONGEST_DEFERRAL = 3.0
_OPTIONS = {zmq.RCVHWM: 8, zmq.MAXMSGSIZE: limits.MAX_FRAME, zmq.BACKLOG: 4096}
_HANDSHAKE_FAULTS: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "A key is not among the trusted keys of the end that binds.",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "The other end has no key, or trusts the wrong one.",
    # What a key mismatch looks like when the other end notices first and hangs up.
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: "The other end hung up; check its keys.",
}


class Receiver:
    """Feeds `intake`, and sends its requests to the publishers."""

    def __init__(self, intake: Intake, place: Place) -> None:
        self._endpoint = Endpoint(zmq.XSUB, _OPTIONS, place)
        self._socket, self.address = self._endpoint.socket, self._endpoint.address
        ignored = 0 if place.keys else zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        self._events = self._socket.get_monitor_socket(sum(_HANDSHAKE_FAULTS) - ignored)
        self._intake, self._id = intake, secrets.token_hex(8)
        self._next_request = 0.0
        self._closing = False
        self._lock = intake.chains.lock
        self._saver: Saver | None = None
        self.stopping = self._stop_sent = False
        self.last_heard = time.monotonic()
        self.drained = True
        """Whether no message was waiting at the last look."""
        self.error: Exception | None = None
        self._thread = threading.Thread(target=self._serve, name="streamcv-subscriber", daemon=True)

    def start(self, saver: Saver | None) -> None:
        self._saver = saver
        self._thread.start()

    def stop_receiving(self) -> None:
        self._closing = True
        self._thread.join()

    def close(self) -> None:
        """Call after `stop_receiving`, and after the last save, which it acknowledges."""
        self._next_request = 0
        self._send_requests()
        self._socket.disable_monitor()
        self._events.close(0)
        self._endpoint.close(linger_ms=200)

    def _serve(self) -> None:
        try:
            for topic in (messages.FORMAT_2, messages.TOPIC, messages.MONITOR + self._id.encode()):
                self._socket.send(messages.SUBSCRIBE + topic)
            while not self._closing:
                self._socket.poll(50)
                self.drained = self._receive_burst()
                self._count_handshake_faults()
                # Writing to a producer that has closed resets its connection and discards its
                # unread rows. Only a Python publisher waits to be acknowledged first.
                if (
                    self.drained
                    or not self._intake.minimal
                    or time.monotonic() > self._next_request + _LONGEST_DEFERRAL
                ):
                    self._send_requests()
        except Exception as error:
            self.error = error

    def _receive_burst(self) -> bool:
        """Whether nothing more is waiting."""
        deadline = time.monotonic() + _LONGEST_BURST
        while (now := time.monotonic()) < deadline:
            try:
                frames = [self._socket.recv(zmq.DONTWAIT, copy=False)]
            except zmq.Again:
                return not self._socket.poll(1)
            while frames[-1].more:
                # One frame too many is enough to refuse the message.
                frames[3:] = [self._socket.recv(copy=False)]
            self.last_heard = now
            with self._lock:
                self._intake.receive([frame.buffer for frame in frames])
        return False

    def _count_handshake_faults(self) -> None:
        while self._events.poll(0):
            reason = _HANDSHAKE_FAULTS[recv_monitor_message(self._events)["event"]]
            with self._lock:
                self._intake.count_fault("handshake_failed", reason)

    def _send_requests(self) -> None:
        # Requests reach every publisher, so they are gathered rather than sent one a chain.
        with self._lock:
            finished = set(self._intake.finished)
            if self._saver and finished:
                # The publisher will forget the chain, so it must be on disk first.
                saved = {chain.run: chain for chain in self._saver.saved}
                # A run that was replaced is not held, and needs no saving.
                for run in finished & self._intake.chains.recorders.keys():
                    held = self._intake.chains.recorders[run].chain
                    if not (run in saved and saved[run].supersedes(held)):
                        finished.remove(run)
            self._intake.finished -= finished
            behind, unsaved = list(self._intake.behind), bool(self._intake.finished)
        if finished:
            self._socket.send(messages.request(messages.ACK, [self._id, *finished]))
        if self.stopping and not self._stop_sent:
            self._socket.send(messages.SUBSCRIBE + messages.STOP)
            self._stop_sent = True
        if time.monotonic() < self._next_request:
            return
        self._next_request = time.monotonic() + _REQUEST_EVERY
        if self._saver and unsaved and not self._saver.error:
            self._saver.save_soon()
        if behind:
            self._socket.send(messages.request(messages.RESEND, behind))
