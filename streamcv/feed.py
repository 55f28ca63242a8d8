"""Where adapters and file readers put draws: chains kept here, and perhaps published too."""

import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np

from streamcv.controls.stein import Stein
from streamcv.inference.estimate import Alert, Estimate
from streamcv.inference.options import Options
from streamcv.inference.pulse import Pulse
from streamcv.inference.summarise import summarise
from streamcv.names import selected
from streamcv.state.chain import Chain
from streamcv.state.layout import Array, Block, Layout
from streamcv.state.recorder import Recorder
from streamcv.wire import limits
from streamcv.wire.address import checked
from streamcv.wire.keys import Keys
from streamcv.wire.publisher import Publisher, close_all


class _Forwarder(Publisher):
    """A publisher for a chain that already has its identity."""

    def __init__(self, chain: Chain, address: str, burn_in: int, keys: Keys | None) -> None:
        self._given = chain
        super().__init__(address, chain.name, burn_in=burn_in, keys=keys)
        self.recorder = self._outbox

    def _first_chain(self, chain: Chain) -> Chain:
        return self._given


class Feed:
    def __init__(self, address: str | None, options: Options, keys: Keys | None = None) -> None:
        self._address = address and checked(address, bind=False, protected=False)
        self._keys = keys
        self.options = options
        self._recorders: dict[str, tuple[Recorder, AbstractContextManager[Any]]] = {}
        self._publishers: list[Publisher] = []
        self._pulses: dict[str, Pulse] = {}
        self._layout: Layout | None = None
        self.notices: list[Alert] = []

    @property
    def asked_to_stop(self) -> bool:
        return any(publisher.should_stop for publisher in self._publishers)

    def open(self, chain: Chain) -> None:
        if len(self._recorders) >= limits.MAX_CHAINS:
            raise ValueError(f"there are more than {limits.MAX_CHAINS} chains, which is the limit")
        self._pulses[chain.run] = Pulse()
        if self._address:
            publisher = _Forwarder(chain, self._address, self.options.burn_in, self._keys)
            self._publishers.append(publisher)
            self._recorders[chain.name] = publisher.recorder, publisher.recorder.lock
        else:
            self._recorders[chain.name] = Recorder(chain, self.options.burn_in), threading.Lock()

    def expect(self, layout: Layout) -> None:
        """Fix the columns, or check them against those already fixed."""
        if self._layout is None:
            if self._address:
                limits.check_layout(layout)
            self._layout = layout
        elif layout != self._layout:
            raise ValueError(self._layout.difference(layout))

    def add(self, name: str, block: Block, *, warmup: int = 0, divergences: int = 0) -> None:
        """Count `warmup` steps, and then add `block`. Call `expect` first."""
        recorder, lock = self._recorders[name]
        with lock:
            if warmup:
                recorder.skip(None, warmup=warmup)
            if self._layout:
                recorder.add_block(self._layout, block, divergences)
            self._pulses[recorder.chain.run].heard()

    def finish(self, name: str) -> None:
        recorder, lock = self._recorders[name]
        with lock:
            recorder.chain = replace(recorder.chain, done=True)

    def note(self, code: str, message: str) -> None:
        if (alert := Alert(code, message)) not in self.notices:
            self.notices.append(alert)

    def chains(self) -> list[Chain]:
        return [recorder.chain for recorder, _ in list(self._recorders.values())]

    def get(self, method: str | None = None, discard: float | None = None) -> Estimate:
        options = self.options.overridden(method, discard)
        return summarise(self.chains(), options, notices=self.notices, pulses=self._pulses)

    def close(self) -> None:
        close_all(self._publishers)


class GradientColumns:
    """Chooses the targets of a sampler, and builds Stein controls from its gradients."""

    def __init__(
        self,
        feed: Feed,
        names: Sequence[str],
        coordinates: Sequence[str],
        select: Sequence[str],
        order: str,
        walkers: int = 1,
    ) -> None:
        self._targets = selected(names, select)
        targets = tuple(names[index] for index in self._targets)
        # PyMC names a transformed coordinate "sigma_log__".
        roots = [
            name.split("__")[0].rpartition("_")[0] if "__" in name else name for name in coordinates
        ]
        preferred = selected(roots, select, strict=False) if select else ()
        self._stein = Stein(coordinates, order, preferred=preferred)
        if self._stein.note:
            feed.note("fewer_controls", self._stein.note)
        self.layout = Layout(targets, self._stein.names, walkers=walkers)
        feed.expect(self.layout)

    def block(self, values: Array, z: Array, gradient: Array) -> Block:
        return Block(values[:, self._targets], self._stein(z, gradient), np.empty((len(z), 0)))
