"""The thread that keeps a pipeline up with its rows. It mostly waits: a worker does the fits."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from streamcv.gradients import tuning
from streamcv.gradients.learning.learner import Interrupted
from streamcv.gradients.learning.schedule import ROWS_AT_ONCE, Job, Outcome
from streamcv.gradients.learning.worker import Client, Worker
from streamcv.gradients.pipeline import Pipeline
from streamcv.progress import skippable
from streamcv.state.controlled import FEWEST_ROWS

# Conventions. A job has a fixed cost, so a few rows wait for more: for this many seconds after the
# first of them or a job, or until they are this share of the rows. Without rows, the thread and the
# workers then end.
_PAUSE, _SHARE_WORTH_A_JOB, _IDLE_SECONDS = 1.0, 0.1, 60.0
# A convention. With under this share of the rows treated, the errors are about to fall.
_BEHIND = 0.75
# The seconds between looks for work; and while none is wanted, since each look costs the sampler.
_LOOK_EVERY, _LOOK_WHEN_UNWANTED = 0.05, 0.25
# A close should take under a second: so long for the last fit, and so long for the thread to end.
# It waits longer only if under this share of the rows have their controls, when much of the gain
# would be lost.
_BRIEF_WAIT, _WAIT_FOR_THREAD, _ENOUGH_TREATED = 0.6, 0.4, 2 / 3
# A convention. With so many values in a row, a fit takes seconds, and refits are worth a second
# worker's memory.
_WIDE_ROW = 200
# A convention. A fit on too few rows leaves coordinates out, gains little and delays the next. So
# with wide rows the first waits for enough, for at most so many seconds.
_WAIT_FOR_WHOLE_FIT = 2.5

LEARNING = "Learning controls (Ctrl-C to go without)"

log = logging.getLogger("streamcv")


class Background:
    """It learns only while that is `wanted`.

    Rows that it cannot keep up with wait as an evenly spaced sample. With `lossless`, whoever adds
    them waits instead.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        worker: Worker,
        wanted: Callable[[], bool],
        *,
        lossless: bool = False,
    ) -> None:
        assert pipeline.learner
        self._pipeline, self._learner = pipeline, pipeline.learner
        self._client, self._wanted = Client(worker), wanted
        columns = self._learner.columns
        is_wide, active = columns.width >= _WIDE_ROW, min(columns.d, tuning.MOST_ACTIVE)
        whole = max(tuning.ROWS_PER_ACTIVE * active, tuning.FEWEST_ROWS_FOR_SCALES)
        self._rows_for_whole_fit = whole if is_wide else 0
        self._refitter = Client(worker.for_refits) if worker.for_refits and is_wide else None
        self._thread: threading.Thread | None = None
        self._refitting: threading.Thread | None = None
        self._lock, self._stopping = threading.Lock(), threading.Event()
        self._ending, self._caught_up = False, threading.Event()
        self._idle_since = self._waits_until = 0.0
        self._learner.on_rows, self._learner.before_finishing = self._wake, self._give_way
        self._learner.growth, self._learner.lossless = worker.growth, lossless

    @property
    def is_behind(self) -> bool:
        """Whether many rows are about to get their controls."""
        learner = self._learner
        enough = learner.untreated >= FEWEST_ROWS and not learner.failure
        return self._client.joined and enough and learner.share_treated < _BEHIND

    def catch_up(self, *, animated: bool = True) -> None:
        """For a close, after which nobody could ask for more. Flush the chains first."""
        self._pipeline.verify(final=True)
        if self._pipeline.refused or not self._wanted():
            return
        with skippable(LEARNING, animated=animated, at_once=True):
            if self._learner.share_treated < _ENOUGH_TREATED:
                self._learner.finish()
            else:
                self._ending = True
                self._caught_up.clear()
                self._wake()
                self._caught_up.wait(_BRIEF_WAIT)

    def stop(self) -> None:
        """End the threads and the workers. The learner keeps its rows, and can still finish."""
        self._stopping.set()
        for client in filter(None, (self._client, self._refitter)):
            client.cancel(for_good=True)
        if (thread := self._thread) and thread.is_alive() and self._client.has_worker:
            thread.join(_WAIT_FOR_THREAD)

    def _wake(self) -> None:
        with self._lock:
            self._idle_since = time.monotonic()
            if self._thread is None and not self._stopping.is_set():
                self._thread = on_a_thread(self._serve)

    def _give_way(self) -> None:
        """A final fit of the whole buffer need not wait for one of a part of it."""
        if (job := self._client.job) and self._learner.in_buffer and not job.final:
            self._client.cancel()

    def _serve(self) -> None:
        rested_at = time.monotonic() + _PAUSE
        self._waits_until = time.monotonic() + _WAIT_FOR_WHOLE_FIT
        try:
            while not (self._stopping.is_set() or self._retired()):
                # A density may be called only where its sampler allows.
                if self._pipeline.check.density is None:
                    self._pipeline.verify(final=False)
                with suppress(Interrupted):
                    if self._worked(rested=time.monotonic() > rested_at):
                        self._idle_since = time.monotonic()
                        rested_at = self._idle_since + _PAUSE
                        continue
                self._stopping.wait(_LOOK_EVERY if self._client.joined else _LOOK_WHEN_UNWANTED)
        except Exception:
            log.exception("streamcv stopped learning in the background; the run goes on")
        finally:
            if self._thread is threading.current_thread():
                self._leave_workers()

    def _worked(self, *, rested: bool) -> bool:
        learner, wanted = self._learner, self._wanted() and not self._pipeline.refused
        self._client.use(wanted)
        self._tend_refit()
        ending = self._ending
        final = ending or learner.ended
        behind = 0 < learner.share_treated < 1 - _SHARE_WORTH_A_JOB
        early = learner.rows < self._rows_for_whole_fit and time.monotonic() < self._waits_until
        due = final or (not early and (behind or learner.untreated >= ROWS_AT_ONCE or rested))
        worked = wanted and due and learner.work(self._run, final=final)
        if ending and not worked:
            self._caught_up.set()
        return worked

    def _run(self, job: Job) -> Outcome:
        self._drop_superseded_refit()
        outcome = self._client.run(job)
        if self._refitter and job.fits and job.rows.size >= self._rows_for_whole_fit:
            self._learner.refits_aside = True
        return outcome

    def _tend_refit(self) -> None:
        if self._refitting and self._refitting.is_alive():
            self._drop_superseded_refit()
            self._idle_since = time.monotonic()
        elif (refitter := self._refitter) and (job := self._learner.refit_aside):

            def refit() -> None:
                with suppress(Interrupted):
                    self._learner.refit(job, refitter.run)

            refitter.use(True)
            self._refitting = on_a_thread(refit)

    def _drop_superseded_refit(self) -> None:
        if self._refitter and (job := self._refitter.job) and job is not self._learner.refit_aside:
            self._refitter.cancel()

    def _leave_workers(self) -> None:
        for client in filter(None, (self._client, self._refitter)):
            client.use(False)

    def _retired(self) -> bool:
        with self._lock:
            if idle := time.monotonic() > self._idle_since + _IDLE_SECONDS:
                self._leave_workers()
                self._thread = None
            return idle


def on_a_thread(work: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=work, name="streamcv-learner", daemon=True)
    # No thread can start once the interpreter is ending.
    with suppress(RuntimeError):
        thread.start()
    return thread
