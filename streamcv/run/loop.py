"""The loop that refreshes a run's estimate, judges its goal and stops it."""

import time
from collections.abc import Iterator

from streamcv.inference import StopRule, seconds_to_goal
from streamcv.result import Estimate, digits
from streamcv.run.source import Progress, Source
from streamcv.state import positive_number

# Conventions. While the learner is behind, a costly refresh would take its core and soon be
# outdated. So it waits for up to so many more of its usual pauses, and so many seconds.
_PAUSES_WHILE_BEHIND, _MOST_WHILE_BEHIND = 3, 3.0


class Loop:
    """Estimates every `interval` seconds, or as often as the source's share of time allows."""

    def __init__(self, source: Source, until: StopRule | None, interval: float) -> None:
        self.source, self.until = source, until
        self._interval = positive_number("interval", interval)
        self._next_refresh = self._next_if_behind = 0.0
        self._shown: object = None
        self._backlog, self._met_on_backlog = True, False
        self._pressed_since: float | None = None

    def updates(
        self, *, until_done: bool = True, timeout: float | None = None
    ) -> Iterator[Estimate]:
        """Estimates until the source ends. The final one is the caller's to take."""
        source, begun = self.source, time.monotonic()
        source.timed_out = False
        self._shown, self._next_refresh = None, begun + source.quiet_start
        while not ((progress := self._advance()).ended or (progress.done and until_done)):
            if timeout is not None and time.monotonic() - max(source.last_heard, begun) > timeout:
                source.timed_out = True
                raise TimeoutError(f"{source.silence()} for {timeout:g} seconds")
            if estimate := self._refresh(progress):
                yield estimate
            source.pause()
        self._backlog = False

    def should_stop(self) -> bool:
        """One turn, for a source whose sampler owns the loop."""
        if not self.source.stopped:
            progress = self._advance()
            if self.until:
                self._refresh(progress)
        return self.source.stopped

    def outlook(self, estimate: Estimate, *, ended: bool = False) -> str:
        """How the goal stands, in words."""
        if self.until is None:
            return ""
        if (need := self._waiting_for(self.until, estimate)) is None:
            # A view may be the first to see it, and the sampler should not wait to be told.
            self._next_refresh = self._next_refresh if self.source.stopped else 0.0
            return "The goal is met."
        if self.source.stopped:
            return f"The goal was met, but the draws that came after it call for {need}."
        seconds = None if ended else seconds_to_goal(self.until, estimate)
        when = "" if seconds is None else f" About {digits.duration(seconds)} to go."
        return f"The goal is not met: it needs {need}.{when}"

    def _advance(self) -> Progress:
        source = self.source
        progress, now = source.advance(), time.monotonic()
        pressed = progress.pressed and not progress.unread
        self._pressed_since = (self._pressed_since or now) if pressed else None
        outrun = now - (self._pressed_since or now) > source.patience
        self._backlog = progress.unread or (pressed and not outrun)
        if not (self._backlog or source.stopped) and source.chains.outlet.asked_to_stop():
            source.stop()
        return progress

    def _refresh(self, progress: Progress) -> Estimate | None:
        source, start = self.source, time.monotonic()
        # By the next refresh, a fast sampler could have made another backlog.
        due = start >= self._next_refresh or (self._met_on_backlog and not self._backlog)
        if not due or progress.news is None:
            return None
        if self._next_refresh and start < self._next_if_behind and source.learner_is_behind:
            return None
        pipeline = source.chains.pipeline
        learned = pipeline and pipeline.learner and pipeline.learner.revision
        if (
            state := (progress.news, learned, sum(source.chains.running()), self._backlog)
        ) == self._shown:
            return None
        self._shown, estimate = state, source.estimate()
        pause = (time.monotonic() - start) / source.share
        self._next_refresh = start + max(self._interval, pause)
        self._next_if_behind = start + pause + min(_PAUSES_WHILE_BEHIND * pause, _MOST_WHILE_BEHIND)
        self._met_on_backlog = bool(self._backlog and self.until and self.until.met(estimate))
        if self.until and not source.stopped and not self._waiting_for(self.until, estimate):
            if not source.confirmed():
                return source.estimate()
            source.stop()
        return estimate

    def _waiting_for(self, rule: StopRule, estimate: Estimate) -> str | None:
        if need := rule.waiting_for(estimate):
            return need
        if self.source.stopped:
            return None
        if awaited := self.source.awaited(estimate):
            return f"draws from {awaited} more chain{'s' * (awaited > 1)}"
        return "the rest of the draws that are waiting to be read" if self._backlog else None
