"""An adapter's draws, gathered into blocks. A fault here never reaches the sampler."""

import threading
import time
from dataclasses import dataclass, field

import numpy as np

from streamcv.alerts import Alerts
from streamcv.gradients.learning.worker import BESIDE_SAMPLER
from streamcv.inference import Discard
from streamcv.result import Estimate
from streamcv.run import Chains, Columns, Progress, Source
from streamcv.state import Array, Chain, stacked

# Conventions: the seconds and the values for which rows are gathered, as a fold has a fixed cost.
# Within those seconds, folding is held to this share of the time.
_FLUSH_EVERY, _FLUSH_SHARE = (0.5, 1.0), 0.02
_FLUSH_VALUES = 2**18


@dataclass
class _Pending:
    rows: list[Array] = field(default_factory=list)
    warmup: int = 0
    divergences: int = 0


class Buffer(Source):
    share, worker = 0.03, BESIDE_SAMPLER

    def __init__(self, chains: Chains, expected: int, label: str, watched: bool) -> None:
        super().__init__(chains, expected)
        self.columns: Columns | None = None
        self.closed, self._watched = False, watched
        self.derived = False
        """As for a `Chain`."""
        self.checks_aside = False
        """Whether `take` runs where the density must not be called."""
        self._label, self._edges = label, [0, 0]
        self._pending: dict[str, _Pending] = {}
        self._calls, self._pending_values, self._next_flush = 0, 0, 0.0
        self._alerts: Alerts = ()
        chains.on_pipeline = self.learn_in_background

    def describe(self, columns: Columns, widths: list[int], alerts: Alerts) -> None:
        """Say what a row holds: the `widths` of the arguments of `columns.block`."""
        columns.open(self.chains, self.expected)
        self.columns, self._edges, self._alerts = columns, np.cumsum(widths).tolist(), alerts

    def take(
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
        with self.chains.lock:
            if self.failed:
                return
            try:
                if self.closed:
                    raise RuntimeError("it was already closed")
                if name not in self._pending:
                    self.chains.open(
                        Chain(name, total=total, alerts=self._alerts, derived=self.derived)
                    )
                    self._pending[name] = _Pending()
            except Exception as error:
                self.fail(error)
                return
            if rows is not None and rows.size > _FLUSH_VALUES // 2 and self._pending_values:
                # So many are worth a fold of their own, which saves a copy.
                self.flush()
            pending, self._calls = self._pending[name], self._calls + 1
            pending.warmup += warmup
            pending.divergences += divergences
            if rows is not None:
                pending.rows.append(rows)
                self._pending_values += rows.size
            if self._pending_values <= _FLUSH_VALUES and time.monotonic() < self._next_flush:
                return
            self.flush()
        # Someone may be acting on these draws. Otherwise the check can wait until someone asks.
        if self._watched and (check := self.chains.pipeline and self.chains.pipeline.check):
            if not self.checks_aside:
                self.verify()
            elif check.due(final=False) and not check.running:
                threading.Thread(target=self.verify, name="streamcv-check", daemon=True).start()

    def flush(self) -> None:
        with self.chains.lock:
            self._pending_values, start = 0, time.monotonic()
            for name, pending in self._pending.items():
                if self.columns is None or not (pending.rows or pending.warmup):
                    continue
                self._pending[name] = _Pending()
                try:
                    table = stacked(pending.rows, self._edges[-1])
                    counts = {"warmup": pending.warmup, "divergences": pending.divergences}
                    self.chains.add(
                        name, self.columns.block(*np.hsplit(table, self._edges[:-1])), **counts
                    )
                except Exception as error:
                    self.fail(error)
            pause = np.clip((time.monotonic() - start) / _FLUSH_SHARE, *_FLUSH_EVERY)
            self._next_flush = start + pause

    def verify(self, *, final: bool = False) -> None:
        try:
            super().verify(final=final)
        except Exception as error:
            self.fail(error)

    def settle(self) -> None:
        self.verify(final=True)
        try:
            if not self.failed:
                super().settle()
        except Exception as error:
            self.fail(error)

    def advance(self) -> Progress:
        return Progress(self._calls)

    def estimate(self, method: str | None = None, discard: Discard | None = None) -> Estimate:
        self.flush()
        return super().estimate(method, discard)

    def close(self) -> None:
        self.flush()
        self.closed = True
        for name in self._pending:
            self.chains.finish(name)
        super().close()
