"""What the adapters share."""

import multiprocessing.util
import warnings
import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

from streamcv.adapters.buffer import Buffer
from streamcv.controls.columns import GradientColumns
from streamcv.controls.stein import checked_order
from streamcv.inference import StopRule, checked_rule
from streamcv.names import as_patterns
from streamcv.result import Alert, Estimate
from streamcv.run import Chains, Loop
from streamcv.state import checkpoint, whole_number
from streamcv.wire.keys import Keys
from streamcv.wire.sending.forwarder import Forwarder

_LEARNING_SHARE = 0.04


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
        "auto" learns controls. 2, "diagonal" or 1 gives only polynomial ones, and 0 only monitors.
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
        held = Chains(outlet=Forwarder(address, keys) if address else None)
        self._buffer = Buffer(held, whole_number("chains", chains, 1), label, bool(address))
        self._loop = Loop(self._buffer, checked_rule(until), interval=0.5)
        self._select, self._order = as_patterns(select), checked_order(order)
        # Draws for a monitor must go out at exit. A purely local adapter is free to be collected.
        reference = (lambda: self) if address else weakref.ref(self)
        self._finalizer = multiprocessing.util.Finalize(
            None, _close_if_alive, [reference], exitpriority=1
        )

    @property
    def should_stop(self) -> bool:
        """Whether `until` is met, or a monitor has asked the sampler to stop."""
        self._wait_for_draws()
        return self._loop.should_stop()

    def get(self, method: str | None = None, discard: float = 0.0) -> Estimate:
        """The estimate from this process's draws so far."""
        self._wait_for_draws()
        self._buffer.settle()
        estimate = self._buffer.estimate(method, discard)
        if self._buffer.used:
            return estimate
        return replace(estimate, warnings=(Alert("never_called", self._never_called),))

    def save(self, path: checkpoint.PathLike) -> None:
        """Write a checkpoint, for `streamcv report` or `ControlVariates.load`."""
        self._wait_for_draws()
        self._buffer.settle()
        checkpoint.save(path, self._buffer.chains.saved())

    def close(self) -> None:
        """Mark the chains done and deliver the last draws. It also runs at exit."""
        if self._buffer.closed:
            return
        self._wait_for_draws()
        self._finalizer.cancel()
        self._buffer.close()
        if not self._buffer.used:
            warnings.warn(f"streamcv: {self._never_called}", RuntimeWarning, stacklevel=2)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _wait_for_draws(self) -> None:
        """Wait for any draws that the sampler has made and not yet handed over."""

    def _describe(self, names: Sequence[str], coordinates: Sequence[str], **options: Any) -> None:
        """Say what a row holds: values of `names`, then z and +∇ log π at `coordinates`."""
        columns = GradientColumns(
            names, coordinates, self._select, self._order, share=_LEARNING_SHARE, **options
        )
        self._buffer.describe(columns, len(names), len(coordinates))

    def _no_gradients(self, reason: str) -> None:
        if self._order != "0":
            self._buffer.chains.note("fewer_controls", f"{reason}, so the run is only monitored.")


def _close_if_alive(reference: Callable[[], Adapter | None]) -> None:
    if adapter := reference():
        adapter.close()
