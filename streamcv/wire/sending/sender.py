"""One chain on its way to monitors, from opening to an acknowledged close."""

import multiprocessing.util
import os
import warnings
from collections.abc import Callable, Sequence
from functools import cache

from streamcv.state import PathLike, Saved
from streamcv.wire.endpoint import Place
from streamcv.wire.saver import Saver
from streamcv.wire.sending.link import Link
from streamcv.wire.sending.outbox import Outbox

ONE_PROCESS = "a Publisher belongs to the process that made it: create one in each process"

_open_senders: set["Sender"] = set()


class Sender:
    """`saving` is a checkpoint's path, and the seconds between saves."""

    def __init__(
        self,
        outbox: Outbox,
        place: Place,
        interval: float = 0.1,
        saving: tuple[PathLike, float] | None = None,
    ) -> None:
        self.outbox, self.link = outbox, Link(outbox, place, interval)
        self._saver = Saver(*saving, lambda: Saved([outbox.current()])) if saving else None
        self.refusal: str | None = None
        """Why it takes no more rows."""
        self.delivered = False
        self.before_closing: Callable[[], None] = lambda: None
        _open_senders.add(self)
        _close_at_exit(os.getpid())

    def begin_closing(self, timeout: float | None) -> None:
        self.refusal = "this Publisher is closed"
        _open_senders.discard(self)
        try:
            self.before_closing()
        finally:
            self.outbox.current()
            self.outbox.amend(done=True)
            self.link.begin_closing(timeout)

    def finish_closing(self) -> list[str]:
        """What went wrong, if anything."""
        faults, kept = [], "Check the address and any keys, or pass checkpoint= to keep it."
        if self._saver:
            try:
                self._saver.close()
                kept = f"It is kept in {self._saver.path}: see it with streamcv report."
            except OSError as error:
                faults.append(f"{error.strerror or error}.")
                kept = "It is lost."
        self.delivered, chain = self.link.wait_closed(), self.outbox.chain
        if not self.delivered and chain.n:
            faults.append(
                f"no monitor at {self.link.address} received the final state of chain "
                f"{chain.name!r}. {kept}"
            )
        return faults


def close_all(senders: Sequence[Sender], timeout: float | None = None) -> None:
    """Close senders together, so that their waits overlap."""
    closing = [sender for sender in senders if not sender.refusal]
    for sender in closing:
        sender.begin_closing(timeout)
    for fault in [fault for sender in closing for fault in sender.finish_closing()]:
        warnings.warn(f"streamcv: {fault}", RuntimeWarning, stacklevel=3)


@cache
def _close_at_exit(pid: int) -> None:
    # Unlike atexit, this also runs at the end of a multiprocessing child.
    multiprocessing.util.Finalize(None, lambda: close_all(list(_open_senders)), exitpriority=0)


def _disown_after_fork() -> None:
    for sender in _open_senders:
        sender.refusal = ONE_PROCESS
    _open_senders.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_after_fork)
