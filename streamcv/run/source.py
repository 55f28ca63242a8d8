"""What the loop needs from wherever draws come from."""

import logging
import time
from abc import ABC, abstractmethod
from typing import NamedTuple

from streamcv.alerts import Alert, about_chains
from streamcv.gradients.background import LEARNING, Background
from streamcv.gradients.learning.worker import BESIDE_MONITOR
from streamcv.gradients.pipeline import Pipeline
from streamcv.inference import Discard
from streamcv.progress import skippable
from streamcv.result import Estimate
from streamcv.run.chains import Chains

log = logging.getLogger("streamcv")


class Progress(NamedTuple):
    news: int | None
    """It changes whenever an estimate could. None while there is nothing to show."""
    ended: bool = False
    """Nothing more can come."""
    done: bool = False
    """Every chain is done, though another could still join."""
    unread: bool = False
    """A known amount is waiting to be taken in."""
    pressed: bool = False
    """More is waiting, and it may never run dry."""


class Source(ABC):
    # These three are conventions, which each source sets to suit whom it could hold up.
    share = 1 / 3
    """Of the time, that estimating may take."""
    patience = 2.0
    """Seconds for which it may be `pressed`, before it counts as outrun by a live sampler."""
    quiet_start = 0.0
    """Seconds before the first refresh, for a source that may well have ended by then."""

    worker = BESIDE_MONITOR
    """Which does the learning, once `learn_in_background` is called."""
    lossless = False
    """Whether it waits for that worker, rather than let rows go without their controls."""

    def __init__(self, chains: Chains, expected: int = 1) -> None:
        self.chains, self.expected = chains, expected
        self.stopped = self.failed = self.timed_out = False
        self.last_heard = time.monotonic()
        self._background: Background | None = None
        self.shows_gain = True
        """Whether anyone here looks at the estimates as they come."""

    @abstractmethod
    def advance(self) -> Progress:
        """Take in a little of what has come, without waiting for more."""

    def pause(self) -> None:
        time.sleep(0.02)

    def awaited(self, estimate: Estimate) -> int:
        """How many chains can still run, and must have draws before the run may stop."""
        came = sum(
            chain.n > 0 or chain.status in ("done", "failed") for chain in estimate.chains.values()
        )
        return max(self.expected - came, 0)

    def confirmed(self) -> bool:
        """Make any check that is too costly for each refresh. Whether a met goal still stands."""
        pipeline = self.chains.pipeline
        before = pipeline and pipeline.check.verdict[1]
        self.verify(final=True)
        return before == (pipeline and pipeline.check.verdict[1])

    def verify(self, *, final: bool = False) -> None:
        """Check any gradient, if that is due."""
        self.flush()
        if self.chains.pipeline:
            self.chains.pipeline.verify(final=final)

    def stop(self) -> None:
        """Ask the samplers to stop, if there is a way to."""
        self.stopped = True

    def fail(self, error: Exception) -> None:
        """Give up, for a source in a sampler's process, which a fault must not reach."""
        self.failed = True
        self.chains.note(alert := about_chains.adapter_failed(error=error))
        log.warning("streamcv: %s", alert.message)

    def flush(self) -> None:  # noqa: B027
        """Put any rows that it holds into the chains."""

    def learn_in_background(self, pipeline: Pipeline) -> None:
        def wanted() -> bool:
            return self.shows_gain or self.chains.outlet.needs_series()

        if pipeline.learner:
            self._background = Background(pipeline, self.worker, wanted, lossless=self.lossless)

    @property
    def learner_is_behind(self) -> bool:
        return bool(self._background and self._background.is_behind)

    def settle(self) -> None:
        """Do the work that a refresh can go without, for a result that someone has asked for."""
        self.chains.settle()

    def settle_patiently(self, *, animated: bool = True) -> None:
        """The same for someone who is waiting, and who may rather have what there is."""
        self.flush()
        if self.chains.pipeline:
            with skippable(LEARNING, animated=animated):
                self.settle()

    def catch_up(self, *, animated: bool = True) -> None:
        """For an end that should be quick, but not at the cost of much of the gain."""
        self.flush()
        self.chains.empty_buffers()
        if self._background:
            self.chains.outlet.before_closing()
            self._background.catch_up(animated=animated)
        else:
            self.settle_patiently(animated=animated)

    def notices(self) -> list[Alert]:
        """Warnings that hold just now."""
        return []

    def silence(self) -> str:
        """How to say that nothing comes."""
        return "nothing arrived"

    def estimate(self, method: str | None = None, discard: Discard | None = None) -> Estimate:
        return self.chains.estimate(method, discard, self.notices())

    def close(self) -> None:
        if self._background:
            self._background.stop()
        self.chains.outlet.close()
