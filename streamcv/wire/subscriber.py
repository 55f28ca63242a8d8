"""The monitor's end of the wire."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

from streamcv.inference.estimate import Alert, Estimate
from streamcv.inference.options import Options
from streamcv.inference.pace import Pace
from streamcv.inference.stopping import StopRule, checked_rule
from streamcv.inference.summarise import sketch_for_arviz, summarise
from streamcv.state import checkpoint as checkpoints
from streamcv.state.chain import Chain
from streamcv.state.checkpoint import PathLike, Saved
from streamcv.state.inputs import positive_number, whole_number
from streamcv.wire import DEFAULT_ADDRESS, limits
from streamcv.wire.intake import Intake
from streamcv.wire.keys import Keys
from streamcv.wire.receiver import Receiver
from streamcv.wire.saver import Saver
from streamcv.wire.tap import Tap

_WAIT_FOR_MORE_CHAINS = 1.0
_WAIT_AFTER_STOP = 10.0
_LOOK_EVERY = 0.02


class Subscriber:
    """Pools every chain that publishes to an address. Iterate over it for updated estimates.

    Messages are taken in on a background thread from the moment it is made, however slowly the
    estimates are consumed.

    Parameters
    ----------
    address
        Where to listen. With `bind=False`, a publisher's address, or a list of them.
    method, discard
        As for `ControlVariates.get`.
    burn_in
        Draws to drop from the start of each chain. For a Python `Publisher` this rounds up to
        whole segments; its own `burn_in` is exact.
    function
        Maps each state, indexed by position or name, to the targets: a number, a sequence or a
        dict. It sees only rows that arrive, as snapshots cannot stand in for them.
    stats
        River statistics to feed with the rows that arrive, as `{target: statistic or list}`.
    until
        A `StopRule`. When iteration finds it met, the publishers are told to stop.
    chains
        How many chains to expect. Iteration neither ends nor stops the run with fewer.
    interval
        Seconds between estimates. It stretches if estimating would take over a third of the time.
    checkpoint, checkpoint_every
        A file that keeps the state, written every so many seconds and at close, and resumed if
        it exists.
    bind, keys, insecure
        Binding beyond loopback needs `Keys`, or `insecure=True`.
    max_memory
        Bytes that the chains' states may grow to. A chain that could pass it is refused.
    """

    def __init__(
        self,
        address: str | Sequence[str] = DEFAULT_ADDRESS,
        *,
        method: str = "auto",
        discard: float = 0.0,
        burn_in: int = 0,
        function: Callable[[Any], Any] | None = None,
        stats: Mapping[str, Any] | None = None,
        until: StopRule | None = None,
        chains: int | None = None,
        interval: float = 0.5,
        checkpoint: PathLike | None = None,
        checkpoint_every: float = 30.0,
        bind: bool = True,
        keys: Keys | None = None,
        insecure: bool = False,
        max_memory: int = limits.MAX_MEMORY,
    ) -> None:
        burn_in = whole_number("burn_in", burn_in)
        every = positive_number("checkpoint_every", checkpoint_every)
        self._options = Options(method, discard, burn_in)
        self._until = checked_rule(until)
        self._expected = None if chains is None else whole_number("chains", chains, 1)
        self._interval = positive_number("interval", interval)
        self._intake = Intake(
            checkpoints.resume(checkpoint) if checkpoint else (),
            burn_in=burn_in,
            tap=Tap(function, stats),
            max_memory=whole_number("max_memory", max_memory, 1),
        )
        addresses = [address] if isinstance(address, str) else address
        self._receiver = Receiver(self._intake, addresses, bind=bind, keys=keys, insecure=insecure)
        self._saver = (
            Saver(checkpoint, every, lambda: Saved(self._chains(), method, burn_in))
            if checkpoint
            else None
        )
        self._stopped_at: float | None = None
        self._closed, self._close_lock = False, threading.Lock()
        self._receiver.start(self._saver)

    @property
    def address(self) -> str:
        """The address in use, with the real port if it was bound to port 0."""
        return self._receiver.address

    @property
    def stopped(self) -> bool:
        """Whether the publishers have been told to stop."""
        return self._stopped_at is not None

    def get(self, method: str | None = None, discard: float | None = None) -> Estimate:
        """The estimate from all that has arrived. It still works after `close`."""
        options = self._options.overridden(method, discard)
        if self._receiver.error:
            raise self._receiver.error
        with self._receiver.lock:
            chains, pulses = self._intake.chains(), self._intake.pulses()
            notices = self._intake.notices()
        if self._saver and self._saver.error:
            notices.append(Alert("checkpoint_failed", f"streamcv {self._saver.error}."))
        return summarise(chains, options, notices=notices, pulses=pulses)

    def to_arviz(self) -> Any:
        """The sketch as ArviZ data: at most 1024 evenly spaced draws of each chain."""
        return sketch_for_arviz(self._chains(), self._options)

    def updates(
        self, *, until_done: bool = True, timeout: float | None = None
    ) -> Iterator[Estimate]:
        """Yield an estimate whenever there is news, at most once an `interval`. The last is final.

        It ends after a stop, at `close`, and, if `until_done`, when every chain is done. If
        nothing arrives for `timeout` seconds, it yields what there is and raises TimeoutError.
        """
        pace, begun = Pace(self._interval, share=1 / 3), time.monotonic()
        shown, latest, latest_since = (0, 0), (0, 0), begun
        while True:
            now = time.monotonic()
            news, all_done = self._progress(now)
            if news != latest:
                latest, latest_since = news, now
            if self._stopped_at is not None:
                over = all_done or now - self._stopped_at > _WAIT_AFTER_STOP
            else:
                settled = self._expected is not None or now - latest_since > _WAIT_FOR_MORE_CHAINS
                over = until_done and all_done and settled
            quiet = timeout is not None and now - max(self._receiver.last_heard, begun) > timeout
            if over or self._closed or self._receiver.error:
                yield self.get()
                return
            if quiet:
                yield self.get()
                raise TimeoutError(f"nothing arrived at {self.address} for {timeout:g} seconds")
            if news != shown and pace.due:
                with pace.refreshing():
                    shown, estimate = news, self.get()
                if self._until and self._until.met(estimate, self._expected or 1):
                    self.stop()
                yield estimate
            time.sleep(_LOOK_EVERY)

    def __iter__(self) -> Iterator[Estimate]:
        return self.updates()

    def stop(self) -> None:
        """Tell every publisher, present or yet to join, that its sampler should stop."""
        self._receiver.stopping = True
        self._stopped_at = self._stopped_at or time.monotonic()

    def close(self) -> None:
        """Stop listening, and write the checkpoint if there is one."""
        with self._close_lock:
            if self._closed:
                return
            self._closed = True
            self._receiver.stop_receiving()
            try:
                if self._saver:
                    self._saver.close()
            finally:
                self._receiver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _chains(self) -> list[Chain]:
        with self._receiver.lock:
            return self._intake.chains()

    def _progress(self, now: float) -> tuple[tuple[int, int], bool]:
        """A value that changes when there is news, and whether all expected chains are done."""
        with self._receiver.lock:
            count, running = self._intake.running()
            silent = sum(pulse.silent(now) for pulse in running)
            return (self._intake.revision, silent), count >= (self._expected or 1) and not running
