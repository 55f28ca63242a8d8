"""Chains on their way to monitors, from opening to an acknowledged close."""

import multiprocessing.util
import os
import sys
import time
import warnings
from collections.abc import Sequence
from functools import cache

from streamcv.gradients.background import Background
from streamcv.gradients.learning.worker import BESIDE_SAMPLER
from streamcv.gradients.pipeline import Pipeline
from streamcv.names import listing
from streamcv.progress import Bar
from streamcv.state import Layout, PathLike, Saved, checkpoint, failure_of, limits
from streamcv.wire.endpoint import SocketSettings
from streamcv.wire.saver import Saver
from streamcv.wire.sending import link
from streamcv.wire.sending.channel import Channel
from streamcv.wire.sending.outbox import Outbox

ONE_PROCESS = "a Publisher belongs to the process that made it: create one in each process"

# A convention: the seconds in which a monitor that is running answers a new connection.
_TO_MEET = 0.25

_open_senders: set["Sender"] = set()


class Sender:
    """`saving` is a checkpoint's path, and the seconds between saves."""

    def __init__(
        self,
        outboxes: Sequence[Outbox],
        place: SocketSettings,
        interval: float | None = None,
        saving: tuple[PathLike, float] | None = None,
    ) -> None:
        self.outboxes, self._channels = outboxes, [Channel(each, interval) for each in outboxes]
        if saving:
            # However early the process dies, its next attempt must be known for the same run.
            checkpoint.save(saving[0], self._saved())
        self.link = link.join(place, self._channels)
        self._saver = Saver(*saving, self._saved) if saving else None
        self.refusal: str | None = None
        """Why it takes no more rows."""
        self.delivered, self._opened_at = False, time.monotonic()
        self._background: Background | None = None
        for outbox in outboxes:
            outbox.summary_is_needed = lambda: self.needs_series
        _open_senders.add(self)
        _close_at_exit(os.getpid())

    @property
    def should_stop(self) -> bool:
        return self._channels[0].should_stop

    @property
    def needs_series(self) -> bool:
        """Whether controls must be learned in this process, for a checkpoint or for a monitor."""
        sent = self.outboxes[0].sends_gradients and self.link.monitors_learn
        return bool(self._saver) or not sent

    def expect(self, layout: Layout, pipeline: Pipeline | None = None) -> None:
        """Take a user's own rows of this layout. If it has coordinates, they get a pipeline."""
        limits.check_layout(pipeline.layout if pipeline else layout)
        if pipeline := pipeline or (Pipeline(layout) if layout.coordinates else None):
            self._background = Background(pipeline, BESIDE_SAMPLER, lambda: self.needs_series)
            for outbox in self.outboxes:
                outbox.pipeline = pipeline

    def meet_monitors(self) -> None:
        """A very short run can end before it is known whether they learn."""
        while not self.link.has_had_monitor and time.monotonic() < self._opened_at + _TO_MEET:
            time.sleep(0.005)

    def begin_closing(self, timeout: float | None, failure: str | None) -> None:
        self.refusal = "this Publisher is closed"
        _open_senders.discard(self)
        try:
            if self._background:
                for outbox in self.outboxes:
                    outbox.empty_buffer()
                self.meet_monitors()
                self._background.catch_up()
        finally:
            if self._background:
                self._background.stop()
            for channel in self._channels:
                channel.outbox.end(failure)
                channel.begin_closing(timeout)

    def finish_closing(self) -> list[str]:
        """What went wrong, if anything."""
        faults, kept = [], "To keep it, pass checkpoint=."
        if self._saver:
            try:
                self._saver.close()
                kept = f"It is kept in {self._saver.path}: see it with streamcv report."
            except OSError as error:
                faults.append(f"{error.strerror or error}.")
                kept = "It is lost."
        for channel in self._channels:
            self.link.wait_for(channel)
        self.delivered = all(channel.acknowledged for channel in self._channels)
        if left := [c for c in self._channels if c.outbox.chain.n and not c.acknowledged]:
            names = listing([repr(channel.outbox.chain.name) for channel in left])
            faults.append(self._undelivered(left[0], f"the final state of chain {names}", kept))
        return faults

    def _undelivered(self, channel: Channel, state: str, kept: str) -> str:
        where = f"monitor at {self.link.address}"
        for cause in channel.unsaved.values():
            return f"the {where} has {state}, but cannot write its checkpoint ({cause!r}). {kept}"
        if channel.closing_with_monitor:
            cause = "One was connected, but is slow, cut off or has refused it: see its warnings."
        elif self.link.reach.refused:
            cause = "The handshake failed: check the keys at both ends."
        else:
            cause = "Check the address, and that one is running."
        return f"no {where} received {state}. {kept} {cause}"

    def _saved(self) -> Saved:
        return Saved([outbox.flush() for outbox in self.outboxes])


def close_all(
    senders: Sequence[Sender], timeout: float | None = None, error: BaseException | None = None
) -> None:
    """Close senders together, so that their waits overlap. `error` is what ended the sampler."""
    closing = [sender for sender in senders if not sender.refusal]
    for sender in closing:
        sender.begin_closing(timeout, failure_of(error))
    stage = f"Waiting for a monitor at {closing[0].link.address}" if closing else ""
    with Bar(bool(closing), stage, logged=True):
        faults = [fault for sender in closing for fault in sender.finish_closing()]
    for fault in faults:
        warnings.warn(f"streamcv: {fault}", RuntimeWarning, stacklevel=3)


def fatal_error() -> BaseException | None:
    """At exit, what ended the program. In an interactive one, the last error may be long past."""
    return sys.exception() or (None if hasattr(sys, "ps1") else getattr(sys, "last_value", None))


@cache
def _close_at_exit(pid: int) -> None:
    # Unlike atexit, this also runs at the end of a multiprocessing child.
    multiprocessing.util.Finalize(
        None, lambda: close_all(list(_open_senders), error=fatal_error()), exitpriority=0
    )


def _disown_after_fork() -> None:
    for sender in _open_senders:
        sender.refusal = ONE_PROCESS
    _open_senders.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_after_fork)
