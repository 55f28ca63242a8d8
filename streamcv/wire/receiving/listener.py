"""The chains that publish to an address, as a source for the loop."""

import threading
import time
from collections.abc import Iterator

from streamcv.alerts import Alert, about_chains
from streamcv.gradients.pipeline import Pipeline
from streamcv.inference import Discard, Options
from streamcv.names import listing
from streamcv.result import Estimate
from streamcv.run import Chains, Progress, Source
from streamcv.state import PathLike, limits, positive_number
from streamcv.state import checkpoint as checkpoints
from streamcv.wire.endpoint import SocketSettings
from streamcv.wire.receiving.intake import Intake
from streamcv.wire.receiving.receiver import Receiver
from streamcv.wire.receiving.row_hooks import RowHooks
from streamcv.wire.saver import Saver

# Conventions, in seconds: for another chain to join once all are done; for the last rows after a
# stop; and for a new run, when the checkpoint's had ended.
_WAIT_FOR_MORE_CHAINS = 1.0
_WAIT_AFTER_STOP = _WAIT_AFTER_OLD_RUN = 10.0
# A convention: of `max_memory`, for the learner's buffer, and again for the rows that wait.
_LEARNING_SHARE_OF_MEMORY = 1 / 8


class Listener(Source):
    """The arguments are those of `Subscriber`."""

    def __init__(
        self,
        place: SocketSettings,
        options: Options,
        chains: int | None = None,
        hooks: RowHooks | None = None,
        checkpoint: PathLike | None = None,
        checkpoint_every: float = 30.0,
        max_memory: int = limits.MAX_MEMORY,
    ) -> None:
        super().__init__(Chains(options), chains or 1)
        every = positive_number("checkpoint_every", checkpoint_every)
        resumed = checkpoints.resume(checkpoint) if checkpoint else []
        self._old_run = resumed if all(chain.done for chain in resumed) else []
        """The chains of a checkpoint whose run was over."""
        self._max_memory, self.chains.on_pipeline = max_memory, self._learn_from
        self.shows_gain = options.method == "auto" or bool(checkpoint)
        self.intake = Intake(self.chains, resumed, hooks=hooks, max_memory=max_memory)
        self._receiver = Receiver(self.intake, place)
        self._saver = Saver(checkpoint, every, self.chains.saved) if checkpoint else None
        self.address = self._receiver.address
        self._wait_for_more = 0 if chains else _WAIT_FOR_MORE_CHAINS
        self._news = 0
        self._news_at = self._stopped_at = time.monotonic()
        self._closed, self._close_lock = False, threading.Lock()
        self._receiver.start(self._saver)

    def advance(self) -> Progress:
        receiver, now = self._receiver, time.monotonic()
        with self.chains.lock:
            done = len(self.chains.recorders) >= self.expected and not self.chains.running()
            news, pressed = self.intake.revision, bool(self.intake.behind) or not receiver.drained
        news += bool(self._saver and self._saver.error)
        if news != self._news:
            self._news, self._news_at = news, now
        self.last_heard = receiver.last_heard
        # The end of the wait for a new run is news for a goal, though no estimate changes.
        news += bool(self._old_run) and not self._awaits_new_run()
        over = self.stopped and (done or now - self._stopped_at > _WAIT_AFTER_STOP)
        return Progress(
            news or None,
            ended=over or self._closed or bool(receiver.error),
            done=done and now - self._news_at >= self._wait_for_more and not self._awaits_new_run(),
            pressed=pressed,
        )

    def awaited(self, estimate: Estimate) -> int:
        return super().awaited(estimate) or int(self._awaits_new_run())

    def stop(self) -> None:
        if not self.stopped:
            self._stopped_at = time.monotonic()
        self.stopped = self._receiver.stopping = True

    def flush(self) -> None:
        self.chains.empty_buffers()

    def estimate(self, method: str | None = None, discard: Discard | None = None) -> Estimate:
        self.verify(final=True)
        interim = not (self.over or self.stopped or self.timed_out)
        return self.chains.estimate(method, discard, self.notices(), interim=interim)

    @property
    def over(self) -> bool:
        """Whether no more rows are to be expected of the chains that it has."""
        return self._closed or all(self.chains.running())

    def notices(self) -> list[Alert]:
        if self._receiver.error:
            raise self._receiver.error
        with self.chains.lock:
            notices = [*self.intake.notices(), *self._about_absences()]
        if self._saver and self._saver.error:
            notices.append(about_chains.not_saved(error=self._saver.error))
        return notices

    def silence(self) -> str:
        return f"nothing arrived at {self.address}"

    def close(self) -> None:
        with self._close_lock:
            if self._closed:
                return
            self._closed = True
            self._receiver.stop_receiving()
            try:
                if self._saver:
                    self.catch_up(animated=False)
                    self._saver.close()
            finally:
                self._receiver.close()
                super().close()

    def _learn_from(self, pipeline: Pipeline) -> None:
        if pipeline.learner:
            pipeline.learner.limit_memory(int(_LEARNING_SHARE_OF_MEMORY * self._max_memory))
        self.learn_in_background(pipeline)

    def _awaits_new_run(self) -> bool:
        """A finished checkpoint is more often left over than meant as the answer."""
        unheard = bool(self._old_run) and len(self.intake.heard) < self.expected
        return unheard and time.monotonic() < self._news_at + _WAIT_AFTER_OLD_RUN

    def _about_absences(self) -> Iterator[Alert]:
        chains = sorted(
            (each.chain for each in self.chains.recorders.values()), key=lambda c: c.name
        )
        now, activities = time.monotonic(), self.chains.activities
        last = (
            self._closed
            or self.timed_out
            or (self.stopped and now - self._stopped_at > _WAIT_AFTER_STOP)
        )
        if silent := [
            c.name for c in chains if not c.done and (last or activities[c.run].silent(now))
        ]:
            yield about_chains.no_end_heard(chains=listing(silent))
        if missing := self.intake.registry.missing(chains):
            yield about_chains.published_elsewhere(chains=listing(missing))
        elif last and 0 < len(chains) < self.expected:
            yield about_chains.too_few_chains(count=len(chains), expected=self.expected)
        if old := [chain.name for chain in self._old_run if chain.run not in self.intake.heard]:
            yield about_chains.old_run(chains=listing(old))
