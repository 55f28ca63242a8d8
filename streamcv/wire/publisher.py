"""The sampler's end of the wire."""

import dataclasses
import multiprocessing.util
import os
import time
import warnings
from collections.abc import Hashable, Sequence
from functools import cache
from types import TracebackType
from typing import Any, NoReturn, Self

from streamcv.state import checkpoint as checkpoints
from streamcv.state.chain import Chain
from streamcv.state.checkpoint import PathLike, Saved
from streamcv.state.inputs import Inputs, positive_number, whole_number
from streamcv.wire import DEFAULT_ADDRESS, limits
from streamcv.wire.keys import Keys
from streamcv.wire.link import Link
from streamcv.wire.outbox import Outbox
from streamcv.wire.saver import Saver

_WAIT_WHEN_INTERRUPTED = 1.0
_ONE_PROCESS = "a Publisher belongs to the process that made it: create one in each process"

_open_publishers: set["Publisher"] = set()


class Publisher:
    """Sends one chain to any monitors, and never makes the sampler wait for them.

    It keeps the chain's bounded state too, so a monitor that joins late or falls behind ends with
    the same numbers as one that saw every row.

    Parameters
    ----------
    address
        Where a monitor listens, or a list of such. With `bind`, where monitors connect.
    chain
        The chain's name. The default is its random run id.
    names, control_names, burn_in, reversible, thinned, walkers
        As for `ControlVariates`.
    total
        The steps that the sampler means to take, warm-up included, for progress bars.
    replace
        Whether this run takes the place of older runs with the same name, as a retry does.
    snapshots_only
        Send the state at each `interval` and no rows, so that traffic does not grow with speed.
    interval
        Seconds between sends when rows are slow to come: 0.1, or 1 with `snapshots_only`.
    checkpoint, checkpoint_every
        A file that keeps the state, written every so many seconds and at close. If it exists,
        the run resumes from it, and `steps` says where.
    bind, keys, insecure
        Bind in place of connecting. Beyond loopback that needs `Keys`, or `insecure=True`.
    """

    def __init__(
        self,
        address: str | Sequence[str] = DEFAULT_ADDRESS,
        chain: Hashable | None = None,
        *,
        names: Sequence[str] | None = None,
        control_names: Sequence[str] | None = None,
        burn_in: int = 0,
        reversible: bool = True,
        thinned: bool = False,
        walkers: int = 1,
        total: int | None = None,
        replace: bool = False,
        snapshots_only: bool = False,
        interval: float | None = None,
        checkpoint: PathLike | None = None,
        checkpoint_every: float = 30.0,
        bind: bool = False,
        keys: Keys | None = None,
        insecure: bool = False,
    ) -> None:
        burn_in = whole_number("burn_in", burn_in)
        every = positive_number("checkpoint_every", checkpoint_every)
        interval = (1.0 if snapshots_only else 0.1) if interval is None else interval
        self._inputs = Inputs(
            names, control_names, walkers, target_argument="state", check=limits.check_layout
        )
        start = _starting_chain(None if chain is None else str(chain), checkpoint)
        if start.layout:
            self._inputs.resume(start.layout, os.fspath(checkpoint or ""))
        start = dataclasses.replace(
            start,
            replaces=bool(replace),
            reversible=bool(reversible),
            thinned=bool(thinned),
            total=None if total is None else whole_number("total", total),
        )
        self._outbox = Outbox(
            self._first_chain(start), burn_in, self._inputs, send_blocks=not snapshots_only
        )
        self._link = Link(
            self._outbox,
            [address] if isinstance(address, str) else address,
            bind=bind,
            keys=keys,
            insecure=insecure,
            interval=positive_number("interval", interval),
        )
        self._checkpoint = checkpoint
        self._saver = checkpoint and Saver(
            checkpoint, every, lambda: Saved([self._outbox.current()])
        )
        self._refusal: str | None = None
        self._delivered = False
        _open_publishers.add(self)
        _close_at_exit(os.getpid())

    @property
    def address(self) -> str:
        """The address in use, with the real port if it was bound to port 0."""
        return self._link.address

    @property
    def should_stop(self) -> bool:
        """Whether a monitor has asked the samplers to stop."""
        return self._link.should_stop

    @property
    def steps(self) -> int:
        """Steps published so far, counting those of a resumed checkpoint."""
        with self._outbox.lock:
            return self._outbox.steps

    def publish(self, state: Any, g: Any = None, pg: Any = None, *, warmup: bool = False) -> None:
        """Publish one step. The arguments are those of `ControlVariates.update`."""
        if self._refusal:
            raise RuntimeError(self._refusal)
        outbox, row = self._outbox, self._inputs.row(state, g, pg)
        if warmup:
            with outbox.lock:
                outbox.skip(self._inputs.layout, warmup=1)
        elif outbox.add_row(row):
            outbox.current()

    def publish_many(
        self,
        state: Any,
        g: Any = None,
        pg: Any = None,
        *,
        warmup: bool = False,
        divergences: int = 0,
    ) -> None:
        """Publish consecutive steps. The arguments are those of `ControlVariates.update_many`."""
        if self._refusal:
            raise RuntimeError(self._refusal)
        divergences = whole_number("divergences", divergences)
        layout, block = self._inputs.block(state, g, pg)
        with self._outbox.lock:
            if warmup:
                self._outbox.skip(layout, warmup=block.rows)
            else:
                self._outbox.add_block(layout, block, divergences)

    def close(self, timeout: float | None = None) -> bool:
        """End the chain, and return whether a monitor acknowledged its final state.

        It waits at most `timeout` seconds: by default 10 if a monitor is connected, and 3 if not.
        If nobody acknowledged, it also warns.
        """
        close_all([self], timeout)
        return self._delivered

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close(_WAIT_WHEN_INTERRUPTED if isinstance(error, KeyboardInterrupt) else None)

    def __reduce__(self) -> NoReturn:
        raise TypeError(_ONE_PROCESS)

    def _first_chain(self, chain: Chain) -> Chain:
        return chain

    def _begin_closing(self, timeout: float | None) -> None:
        self._refusal = "this Publisher is closed"
        _open_publishers.discard(self)
        with self._outbox.lock:
            self._outbox.chain = dataclasses.replace(self._outbox.current(), done=True)
        self._link.begin_closing(timeout)

    def _finish_closing(self) -> list[str]:
        """What went wrong, if anything."""
        faults, kept = [], "Check the address and any keys, or pass checkpoint= to keep it."
        if self._saver:
            try:
                self._saver.close()
                kept = f"It is kept in {self._checkpoint}: see it with streamcv report."
            except OSError as error:
                faults.append(f"{error.strerror or error}.")
                kept = "It is lost."
        self._delivered = self._link.wait_closed()
        if not self._delivered and self._outbox.chain.n:
            name = self._outbox.chain.name
            faults.append(
                f"no monitor at {self.address} received the final state of chain {name!r}. {kept}"
            )
        return faults


def close_all(publishers: Sequence[Publisher], timeout: float | None = None) -> None:
    """Close publishers together, so that their waits overlap."""
    closing = [publisher for publisher in publishers if not publisher._refusal]
    for publisher in closing:
        publisher._begin_closing(timeout)
    faults = [fault for publisher in closing for fault in publisher._finish_closing()]
    for fault in faults:
        warnings.warn(f"streamcv: {fault}", RuntimeWarning, stacklevel=3)


def _starting_chain(name: str | None, checkpoint: PathLike | None) -> Chain:
    saved = checkpoints.resume(checkpoint) if checkpoint else []
    if not saved:
        chain = Chain(limits.check_name(name or ""))
        return chain if name is not None else dataclasses.replace(chain, name=chain.run[:8])
    if len(saved) > 1 or name not in (None, saved[0].name):
        raise ValueError(
            f"{checkpoint} holds {', '.join(repr(chain.name) for chain in saved[:4])}, not just "
            "this chain: give each publisher a checkpoint of its own"
        )
    # A later start tells monitors that this state outranks rows sent after the checkpoint.
    started = max(time.time(), saved[0].started + 0.001)
    return dataclasses.replace(saved[0].skipped(), started=started, done=False)


@cache
def _close_at_exit(pid: int) -> None:
    # Unlike atexit, this also runs at the end of a multiprocessing child.
    multiprocessing.util.Finalize(None, lambda: close_all(list(_open_publishers)), exitpriority=0)


def _disown_after_fork() -> None:
    for publisher in _open_publishers:
        publisher._refusal = _ONE_PROCESS
    _open_publishers.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_after_fork)
