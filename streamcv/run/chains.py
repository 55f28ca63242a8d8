"""The holder of a run's chains."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from streamcv.alerts import Alert
from streamcv.gradients.pipeline import GradientOptions, Pipeline
from streamcv.inference import (
    Discard,
    Liveness,
    Options,
    RecentDescriptions,
    kept_spans,
    labelled,
    summarise,
)
from streamcv.inference.series import traces
from streamcv.result import Estimate
from streamcv.run.activity import Activity
from streamcv.state import Block, Chain, Layout, Recorder, Saved, common_layout, limits, memory


class Outlet:
    """Where chains go besides being held. This one is nowhere."""

    def recorder(self, chain: Chain, burn_in: int) -> Recorder:
        return Recorder(chain, burn_in)

    def check(self, layout: Layout) -> None:
        """Raise ValueError for columns that cannot go this way."""

    def needs_series(self) -> bool:
        """Whether those that it leads to rely on controls that are learned here."""
        return False

    def before_closing(self) -> None:
        """Wait a moment, if that can settle what `needs_series` says."""

    def asked_to_stop(self) -> bool:
        return False

    def close(self) -> None:
        pass


class Chains:
    """Chains by a key of the source's choosing. Hold `lock` to change several things at once."""

    def __init__(self, options: Options | None = None, outlet: Outlet | None = None) -> None:
        self.options, self.outlet = options or Options(), outlet or Outlet()
        self.lock = threading.RLock()
        self.layout: Layout | None = None
        """Of the rows as they come."""
        self.pipeline: Pipeline | None = None
        """For rows that come with a gradient."""
        self.on_pipeline: Callable[[Pipeline], None] = lambda pipeline: None
        self.recorders: dict[str, Recorder] = {}
        self.activities: dict[str, Activity] = {}
        """By run, for the chains that are watched as they run."""
        self.hint = ""
        """How the run could gain, should it have no controls."""
        self.notices: dict[Alert, None] = {}
        self._recent = RecentDescriptions()

    def hold(self, key: str, recorder: Recorder) -> Recorder:
        """Take in a live chain."""
        with self.lock:
            self.recorders[key], self.activities[recorder.chain.run] = recorder, Activity()
            recorder.pipeline, self._recent = self.pipeline, RecentDescriptions()
        return recorder

    def drop(self, key: str) -> Chain:
        with self.lock:
            chain = self.recorders.pop(key).chain
            del self.activities[chain.run]
            self._recent = RecentDescriptions()
        return chain

    def open(self, chain: Chain) -> None:
        """Start a chain whose rows are made in this process. Its name is its key."""
        if len(self.recorders) >= limits.MAX_CHAINS:
            raise ValueError(f"there are more than {limits.MAX_CHAINS} chains, which is the limit")
        if self.layout:
            memory.check(
                self.pipeline.layout if self.pipeline else self.layout, len(self.recorders) + 1
            )
        self.hold(chain.name, self.outlet.recorder(chain, self.options.burn_in))

    def fix(self, layout: Layout, pipeline: Pipeline | None = None) -> None:
        """Take rows of this layout from now on. If it has coordinates, they get a pipeline."""
        if pipeline := pipeline or (Pipeline(layout) if layout.coordinates else None):
            self.outlet.check(pipeline.layout)
            self.use(pipeline)
        else:
            self.outlet.check(layout)
        self.layout = layout

    def use(self, pipeline: Pipeline) -> None:
        with self.lock:
            self.pipeline = pipeline
            self.on_pipeline(pipeline)
            for recorder in self.recorders.values():
                recorder.pipeline = pipeline

    def expect(
        self, layout: Layout, chains: int = 1, options: GradientOptions | None = None
    ) -> None:
        """Fix the columns of at least so many chains, or check them against those already fixed."""
        if self.layout is None:
            learns = layout.coordinates or (options and options.latent.width)
            pipeline = Pipeline(layout, options) if learns else None
            memory.check(pipeline.layout if pipeline else layout, max(chains, len(self.recorders)))
            self.fix(layout, pipeline)
        elif layout != self.layout or layout.coordinates != self.layout.coordinates:
            raise ValueError(self.layout.difference(layout))

    def add(self, key: str, block: Block, *, warmup: int = 0, divergences: int = 0) -> None:
        """Count `warmup` steps, and then add `block`. Call `expect` first."""
        recorder = self.recorders[key]
        if warmup:
            recorder.skip(warmup=warmup)
        if self.layout:
            recorder.add_block(self.layout, block, divergences)
        self.activities[recorder.chain.run].heard()

    def finish(self, key: str, failure: str | None = None) -> None:
        self.recorders[key].end(failure)

    def settle(self) -> None:
        """Check any gradient and learn from all rows so far, however long that takes."""
        self.empty_buffers()
        if self.pipeline:
            self.pipeline.finish()

    def fail(self, failure: str | None) -> None:
        """Mark every chain that has steps still to take, if the sampler has failed."""
        for key, recorder in self.recorders.items() if failure else ():
            if not recorder.chain.done and recorder.steps != recorder.chain.total:
                self.finish(key, failure)

    def note(self, alert: Alert) -> None:
        self.notices[alert] = None

    def empty_buffers(self) -> None:
        """Give the pipeline every row so far."""
        with self.lock:
            for recorder in self.recorders.values():
                recorder.empty_buffer()

    def current(self) -> list[Chain]:
        """With every row so far. Postponed ones are folded without the lock, as more come in."""
        with self.lock:
            held = {recorder: recorder.empty_buffer() for recorder in self.recorders.values()}
        for recorder, chain in held.items():
            if chain.unfolded:
                held[recorder] = chain.folded()
                recorder.take_folded(chain, held[recorder].summary)
        return list(held.values())

    def running(self) -> list[bool]:
        """For each live chain that is not done, whether it has gone silent."""
        with self.lock:
            chains, now = (each.chain for each in self.recorders.values()), time.monotonic()
            return [self.activities[chain.run].silent(now) for chain in chains if not chain.done]

    def estimate(
        self,
        method: str | None = None,
        discard: Discard | None = None,
        notices: Sequence[Alert] = (),
        *,
        interim: bool = False,
    ) -> Estimate:
        """An `interim` one, of a run that goes on, may have the quantiles of a moment ago."""
        options, now = self.options.overridden(method, discard), time.monotonic()

        def liveness(chain: Chain) -> Liveness:
            activity = self.activities.get(chain.run)
            return (
                Liveness(activity.silent(now), activity.rate(now, chain.steps))
                if activity
                else Liveness()
            )

        notices = [*self.notices, *(self.pipeline.notices() if self.pipeline else ()), *notices]
        known, chains = self._recent, self.current()
        # A chain may have joined or left in between.
        recent = known if interim and known is self._recent else None
        return summarise(
            chains, options, notices=notices, liveness=liveness, hint=self.hint, recent=recent
        )

    def to_arviz(self, discard: Discard | None = None) -> Any:
        chains = labelled(self.current())
        layout = common_layout(chains.values()) or Layout(())
        spans = kept_spans(chains, self.options.overridden(None, discard))
        windows = {label: span.window(slice(0, layout.m)) for label, span in spans.items()}
        return traces.to_arviz(layout.targets, windows)

    def saved(self) -> Saved:
        return Saved(self.current(), self.options.method, self.options.burn_in)
