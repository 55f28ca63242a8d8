"""What the adapters share."""

import logging
import multiprocessing.util
import threading
import time
import warnings
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from streamcv.controls.stein import checked_order
from streamcv.feed import Feed, GradientColumns
from streamcv.inference.estimate import Alert, Estimate
from streamcv.inference.options import Options
from streamcv.inference.pace import Pace
from streamcv.inference.stopping import StopRule, checked_rule
from streamcv.names import as_patterns
from streamcv.state import checkpoint
from streamcv.state.chain import Chain
from streamcv.state.inputs import whole_number
from streamcv.state.layout import Array
from streamcv.wire.keys import Keys

_FLUSH_EVERY = 0.25
_FLUSH_VALUES = 2**18

log = logging.getLogger("streamcv")


@dataclass
class _Pending:
    rows: list[Array] = field(default_factory=list)
    warmup: int = 0
    divergences: int = 0


class Adapter:
    """Takes a sampler's draws, and builds Stein controls from its gradients.

    A fault in streamcv never reaches the sampler: the adapter warns and lets it run on.

    Parameters
    ----------
    address
        A monitor to publish to. Without one the estimate stays in this process.
    until
        A `StopRule` to check here. A monitor at `address` can stop the run too.
    chains
        How many chains must have draws before `until` can stop the run.
    select
        Names or patterns of the parameters to report. By default all are.
    order
        Of the Stein controls: "auto", 2, "diagonal", 1, or 0 to only monitor.
    label
        Put before the chains' numbers, to tell apart processes that publish to one monitor.
    keys
        For a monitor that needs them.
    """

    _never_called = "The adapter was never called, so there is nothing to estimate."

    def __init__(
        self,
        address: str | None = None,
        *,
        until: StopRule | None = None,
        chains: int = 1,
        select: str | Sequence[str] = (),
        order: int | str = "auto",
        label: str = "",
        keys: Keys | None = None,
    ) -> None:
        self._feed = Feed(address, Options(), keys)
        self._until, self._chains = checked_rule(until), whole_number("chains", chains, 1)
        self._select, self._order, self._label = as_patterns(select), checked_order(order), label
        self._columns: GradientColumns | None = None
        self._edges: list[int] = []
        self._pending: dict[str, _Pending] = {}
        self._pending_values, self._next_flush = 0, 0.0
        self._lock, self._pace = threading.RLock(), Pace(0.5, share=0.03)
        self._met = self._closed = self._failed = False
        # Draws for a monitor must go out at exit. A purely local adapter is free to be collected.
        reference = (lambda: self) if address else weakref.ref(self)
        self._finalizer = multiprocessing.util.Finalize(
            None, _close_if_alive, [reference], exitpriority=1
        )

    @property
    def should_stop(self) -> bool:
        """Whether `until` is met, or a monitor has asked the sampler to stop."""
        if self._until and not self._met and self._pace.due:
            with self._pace.refreshing():
                self._met = self._until.met(self.get(), self._chains)
        return self._met or self._feed.asked_to_stop

    def get(self, method: str | None = None, discard: float = 0.0) -> Estimate:
        """The estimate from this process's draws so far."""
        self._flush()
        estimate = self._feed.get(method, discard)
        if self._pending or self._failed:
            return estimate
        return replace(estimate, warnings=(Alert("never_called", self._never_called),))

    def save(self, path: checkpoint.PathLike) -> None:
        """Write a checkpoint, for `streamcv report` or `ControlVariates.load`."""
        self._flush()
        checkpoint.save(path, checkpoint.Saved(self._feed.chains()))

    def close(self) -> None:
        """Mark the chains done and deliver the last draws. It also runs at exit."""
        if self._closed:
            return
        self._flush()
        self._closed = True
        self._finalizer.cancel()
        for name in self._pending:
            self._feed.finish(name)
        self._feed.close()
        if not self._pending and not self._failed:
            warnings.warn(f"streamcv: {self._never_called}", RuntimeWarning, stacklevel=2)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _describe(self, names: Sequence[str], coordinates: Sequence[str], walkers: int = 1) -> None:
        """Say what a row holds: values of `names`, then z and +∇ log π at `coordinates`."""
        edges = [len(names), len(names) + len(coordinates)]
        columns = GradientColumns(
            self._feed, names, coordinates, self._select, self._order, walkers
        )
        # The first builder stays, so that all runs share its centre.
        self._columns, self._edges = self._columns or columns, edges

    def _no_gradients(self, reason: str) -> None:
        if self._order != "0":
            self._feed.note("fewer_controls", f"{reason}, so the run is only monitored.")

    def _take(
        self,
        chain: object,
        rows: Array | None,
        *,
        warmup: int = 0,
        divergences: int = 0,
        total: int | None = None,
    ) -> None:
        """Buffer `rows`, which the caller must not reuse, or count `warmup` steps."""
        name = f"{self._label}{chain}"
        with self._lock:
            if self._failed:
                return
            try:
                if self._closed:
                    raise RuntimeError("it was already closed")
                if name not in self._pending:
                    self._feed.open(Chain(name, total=total))
                    self._pending[name] = _Pending()
            except Exception as error:
                self._fail(error)
                return
            pending = self._pending[name]
            pending.warmup += warmup
            pending.divergences += divergences
            if rows is not None:
                pending.rows.append(rows)
                self._pending_values += rows.size
            if self._pending_values > _FLUSH_VALUES or time.monotonic() >= self._next_flush:
                self._flush()

    def _flush(self) -> None:
        with self._lock:
            self._pending_values, self._next_flush = 0, time.monotonic() + _FLUSH_EVERY
            for name, pending in self._pending.items():
                if self._columns is None or not (pending.rows or pending.warmup):
                    continue
                self._pending[name] = _Pending()
                try:
                    nothing = np.empty((0, 2 * self._edges[1] - self._edges[0]))
                    table = np.vstack([nothing, *pending.rows])
                    block = self._columns.block(*np.hsplit(table, self._edges))
                    self._feed.add(
                        name, block, warmup=pending.warmup, divergences=pending.divergences
                    )
                except Exception as error:
                    self._fail(error)

    def _fail(self, error: Exception) -> None:
        self._failed = True
        message = f"The adapter stopped taking draws, and the sampler went on: {error!r}"
        self._feed.note("adapter_failed", message)
        log.warning("streamcv: %s", message)


def _close_if_alive(reference: Callable[[], Adapter | None]) -> None:
    if adapter := reference():
        adapter.close()
