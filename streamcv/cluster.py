"""Running chains on a dask.distributed cluster."""

import secrets
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from streamcv.extras import require
from streamcv.inference.estimate import Estimate
from streamcv.inference.options import Options
from streamcv.inference.pace import Pace
from streamcv.inference.stopping import StopRule, checked_rule
from streamcv.inference.summarise import summarise
from streamcv.state import checkpoint
from streamcv.state.chain import Chain
from streamcv.state.inputs import whole_number
from streamcv.wire.address import checked
from streamcv.wire.keys import Keys, throwaway_keys
from streamcv.wire.publisher import Publisher
from streamcv.wire.subscriber import Subscriber

Sampler = Callable[[np.random.Generator], Iterable[Any]]

_STREAM_OPTIONS = {"names", "control_names", "burn_in", "reversible", "thinned", "walkers", "total"}
_ASK_SCHEDULER_EVERY = 2.0
_CONNECT_WITHIN = 60.0


def run_chains(
    client: Any,
    sampler: Sampler,
    chains: int = 4,
    *,
    seed: int | None = None,
    until: StopRule | None = None,
    on_update: Callable[[Estimate], object] | None = None,
    address: str | None = None,
    keys: Keys | None = None,
    method: str = "auto",
    discard: float = 0.0,
    **stream: Any,
) -> Estimate:
    """Run `chains` copies of `sampler` as Dask tasks, and return their pooled estimate.

    The chains stream to this process over a connection encrypted with throwaway keys. A task that
    Dask runs again replaces its first attempt. Ctrl-C stops the chains and returns what there is.

    Parameters
    ----------
    client
        A `distributed.Client`.
    sampler
        A generator function of a NumPy `Generator`. It yields `(state, g, pg)`, `(state, g)` or
        `state` for each step, or the same with 2-D arrays for a block of steps.
    seed
        From which each chain gets an independent stream.
    until
        A `StopRule`. Without one, chains run until their samplers end or a monitor stops them.
    on_update
        Called here with each new estimate.
    address, keys
        Another monitor to publish to, such as `streamcv watch`, and the workers' keys for it.
    method, discard
        As for `ControlVariates.get`.
    stream
        `names`, `control_names`, `burn_in`, `reversible`, `thinned`, `walkers` and `total`, as
        for `Publisher`.
    """
    distributed = require("distributed", "dask")
    options, until = Options(method, discard), checked_rule(until)
    if unknown := set(stream) - _STREAM_OPTIONS:
        raise TypeError(f"run_chains() got an unexpected keyword argument {min(unknown)!r}")
    seeds = np.random.SeedSequence(seed).spawn(whole_number("chains", chains, 1))
    address = address and checked(address, bind=False, protected=False)
    our_keys, their_keys = throwaway_keys()
    # Names are unique to this call, so that its retries replace no other call's chains.
    tag = secrets.token_hex(3)
    halt = distributed.Event(f"streamcv-{tag}", client)
    returned: dict[str, Chain] = {}
    with Subscriber(
        f"tcp://{_host_for(client)}:0", method=method, discard=discard, keys=our_keys
    ) as monitor:
        job = _Job(
            sampler,
            monitor.address,
            their_keys,
            address,
            keys,
            halt.name,
            until is not None,
            stream,
        )
        pending = [
            client.submit(job, f"{tag}-{index}", each, key=f"streamcv-{tag}-{index}")
            for index, each in enumerate(seeds)
        ]
        pace = Pace(0.25, share=1 / 3)
        try:
            with suppress(KeyboardInterrupt):
                while pending:
                    stopped = _collect(pending, returned)
                    if (until or on_update) and pace.due:
                        with pace.refreshing():
                            estimate = monitor.get()
                        if on_update and estimate.n:
                            on_update(estimate)
                        stopped |= bool(
                            until and until.met(estimate, _chains_at_once(client, chains))
                        )
                    if stopped and not monitor.stopped:
                        halt.set()
                        monitor.stop()
                    time.sleep(0.02)
        finally:
            if pending:
                monitor.stop()
                halt.set()
    delivered = [chain for chain in monitor._chains() if chain.name not in returned]
    return summarise([*returned.values(), *delivered], options)


def _collect(pending: list[Any], returned: dict[str, Chain]) -> bool:
    """Take the results of finished tasks, and say whether a monitor stopped any of them."""
    stopped = False
    for future in [future for future in pending if future.done()]:
        # If its worker dies before the result is fetched, Dask runs the task again.
        with suppress(TimeoutError):
            data, was_stopped = future.result(timeout=5)
            returned |= {
                chain.name: chain for chain in checkpoint.decode(data, "a task's result").chains
            }
            stopped |= was_stopped
            pending.remove(future)
    return stopped


def _chains_at_once(client: Any, chains: int) -> int:
    """The rule waits for every chain that can be running, but not for those queued behind them."""
    return min(chains, max(sum(client.nthreads().values()), 1))


def _host_for(client: Any) -> str:
    """This machine's address on the way to the scheduler, where the workers can reach it too."""
    from distributed.utils import get_ip

    scheduler = urlsplit(client.scheduler.address)
    if scheduler.scheme == "inproc" or scheduler.hostname in ("127.0.0.1", "localhost", "::1"):
        return "127.0.0.1"
    return str(get_ip(scheduler.hostname, scheduler.port))


class _TaskPublisher(Publisher):
    def result(self) -> bytes:
        return checkpoint.encode(checkpoint.Saved([self._outbox.current()]))

    @property
    def connected(self) -> bool:
        return self._link.has_had_monitor


@dataclass(frozen=True)
class _Job:
    sampler: Sampler
    home: str
    home_keys: Keys
    address: str | None
    keys: Keys | None
    halt: str
    needs_home: bool
    stream: dict[str, Any]

    def __call__(self, name: str, seed: np.random.SeedSequence) -> tuple[bytes, bool]:
        """The chain as a checkpoint, and whether it was stopped."""
        halt = require("distributed", "dask").Event(self.halt)
        if halt.is_set():
            # Starting now would add only a transient, or replace a longer first attempt.
            return checkpoint.encode(checkpoint.Saved([])), True
        with ExitStack() as stack:
            options: dict[str, Any] = {"chain": name, "replace": True} | self.stream
            home = _TaskPublisher(
                self.home, keys=self.home_keys, snapshots_only=True, interval=0.25, **options
            )
            publishers: list[Publisher] = [stack.enter_context(home)]
            if self.address:
                publishers.append(
                    stack.enter_context(Publisher(self.address, keys=self.keys, **options))
                )
            begun = asked = time.monotonic()
            stopped = False
            for item in self.sampler(np.random.default_rng(seed)):
                arguments = item if isinstance(item, tuple) else (item,)
                for publisher in publishers:
                    many = getattr(arguments[0], "ndim", 0) == 2
                    (publisher.publish_many if many else publisher.publish)(*arguments)
                    stopped |= publisher.should_stop
                if (now := time.monotonic()) > asked + _ASK_SCHEDULER_EVERY:
                    asked, stopped = now, stopped or halt.is_set()
                    if self.needs_home and not home.connected and now > begun + _CONNECT_WITHIN:
                        raise ConnectionError(
                            f"a worker cannot reach the caller at {self.home}, so the stop rule "
                            "would never be checked. Call run_chains from the cluster's network."
                        )
                if stopped:
                    break
        return home.result(), stopped
