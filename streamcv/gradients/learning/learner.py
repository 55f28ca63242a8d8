"""Taking a stream's rows in bounded memory, and giving its chains their controlled series."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from streamcv import parallel
from streamcv.alerts import Alert, about_controls, about_draws
from streamcv.gradients.latent import Latent
from streamcv.gradients.learning.pending import Columns, Pending
from streamcv.gradients.learning.schedule import Job, Learned, Outcome
from streamcv.names import element_names
from streamcv.state import Array, Block, Controlled, Recorder, controlled, kept, memory
from streamcv.state.controlled import EARLY_ROWS, FEWEST_ROWS

# Conventions. The buffer holds the usual 4 chains of 2000 draws whole, within this much memory, and
# within this share of the machine's: a fit takes several times its rows' size.
_BUFFER_ROWS, _BUFFER_BYTES, _SHARE_OF_MEMORY = 8192, 2**29, 1 / 12
# A convention: what may wait beyond the buffer, before every other row is let go.
_WAITING_BYTES = 2**24

log = logging.getLogger("streamcv")


class Interrupted(Exception):
    """A job was given up, through no fault of its rows."""


def run_here(job: Job) -> Outcome:
    from streamcv.gradients.learning import fitting  # loads SciPy

    return fitting.run(job)


def _run_for_caller(job: Job) -> Outcome:
    """Someone is waiting for it."""
    with parallel.on_free_cores():
        return run_here(job)


class Learner:
    """Any thread may add rows, and any may work. `coordinates` are the names of z.

    Attributes
    ----------
    lossless
        Whether `add` works until there is room. Otherwise it never waits, and if too many rows do,
        they are thinned to an evenly spaced sample. Rows that are let go still count towards the
        plain values.
    growth
        By which the buffer must have grown to be refitted, other than by `finish`.
    refits_aside
        Whether `work` leaves refits to `refit`, which another thread then calls.
    """

    def __init__(
        self, targets: Sequence[str], coordinates: Sequence[str], walkers: int, latent: Latent
    ) -> None:
        self.targets = controlled.treated_targets(targets)
        d, treated = len(coordinates), [targets[index] for index in self.targets]
        unnamed = list(coordinates) in (["z"], element_names("z", [d]))
        named = () if unnamed else tuple(coordinates)
        self.columns = Columns(treated, named, d, walkers, latent.among(self.targets))
        self._learned = Learned(self.columns, 0, Pending.empty(self.columns.width), {}, {})
        self.limit_memory(_BUFFER_BYTES)
        self.lossless, self.growth, self.refits_aside = True, 2.0, False
        self.on_rows: Callable[[], None] = lambda: None
        self.before_finishing: Callable[[], None] = lambda: None
        self.failure: Alert | None = None
        self.revision = 0
        """Rises whenever the chains' series change."""
        self._numbers: dict[Recorder, int] = {}
        self._names: list[str] = []
        self._elsewhere: dict[Recorder, Controlled | None] = {}
        """What each chain had when it came, or has had from its publisher since."""
        self._given: dict[Recorder, tuple[Controlled, Controlled]] = {}
        """Each one's series from here as it last was, and the same completed by that."""
        self._waiting: deque[Pending] = deque()
        self._count, self._stride = 0, 1
        self._treated, self._ready, self._has_fitted = 0, False, False
        # A recorder's lock comes before `_lock`, which is never held for long.
        self._lock, self._working = threading.RLock(), threading.RLock()

    def limit_memory(self, size: int) -> None:
        """Call before any row is added."""
        row_bytes = 8 * self.columns.width
        room = min(size, _BUFFER_BYTES, int(_SHARE_OF_MEMORY * memory.available())) // row_bytes
        capacity = max(min(_BUFFER_ROWS, room), 2 * FEWEST_ROWS)
        self._learned = self._learned._replace(capacity=capacity)
        self._most_waiting = max(capacity, min(size, _WAITING_BYTES) // row_bytes)

    @property
    def untreated(self) -> int:
        """The rows that are kept, and are in no series yet."""
        with self._lock:
            return self._count + self._learned.held.size - self._learned.covered

    @property
    def share_treated(self) -> float:
        with self._lock:
            return self._treated / max(self.rows, 1)

    @property
    def ended(self) -> bool:
        """Whether every chain that has given it rows is done."""
        return all(recorder.chain.done for recorder in list(self._numbers))

    @property
    def in_buffer(self) -> bool:
        return self._learned.in_buffer

    @property
    def rows(self) -> int:
        """So far, but for any that were let go."""
        return self._treated + self.untreated

    @property
    def refit_aside(self) -> Job | None:
        refit = self._learned.aside
        return refit.job if refit else None

    def table(self, block: Block) -> Array:
        """What it needs of some rows."""
        rest = [part for part in (block.z, block.gradient, block.conditionals) if part is not None]
        all_treated = len(self.targets) == block.f.shape[1]
        return kept(block.f if all_treated else block.f.take(self.targets, axis=1), *rest)

    def add(self, recorder: Recorder, places: Array, block: Block) -> None:
        """Rows at those `places` in the recorder's chain."""
        for start in range(0, len(places), size := self._learned.capacity):
            own = slice(start, start + size)
            self.add_table(recorder, places[own], self.table(block.taken(own)))

    def add_table(self, recorder: Recorder, places: Array, table: Array) -> None:
        with recorder.lock, self._lock:
            self.open(recorder)
            rows = Pending(np.full(len(places), self._numbers[recorder]), places, table)
            self._wait_with(rows, recorder.to_keep)
            while self._count > self._most_waiting and not self.lossless:
                self._thin(recorder.to_keep)
        self.on_rows()
        while self.lossless and self.untreated >= self._learned.capacity and self.work():
            pass

    def finish(self) -> None:
        """Treat every row so far, however long that takes. More can still be added."""
        with self._lock:
            # A sampler on another thread must not keep this going for ever.
            goal = self.rows
        self.before_finishing()
        with self._working:
            while self.work(final=True) and self._treated < goal:
                pass

    def work(self, run: Callable[[Job], Outcome] = _run_for_caller, *, final: bool = False) -> bool:
        """Do the next job, and say whether there was one. Nothing changes until it is over."""
        with self._working:
            if (job := self._next_job(final)) is None:
                if final and self._treated and not self._ready:
                    self._ready = True
                    self._mark_all()
                return False
            self._record(job, self._outcome(job, run))
            self._mark_all()
        return True

    def refit(self, job: Job, run: Callable[[Job], Outcome]) -> None:
        """Do the `refit_aside`. Meanwhile `work` can go on, and may supersede it."""
        outcome = self._outcome(job, run)
        with self._lock:
            self._learned = self._learned.after_aside(job, outcome)
            self._ready |= self._learned.fitted >= EARLY_ROWS
        self._mark_all()

    def sample(self, recorder: Recorder) -> Pending:
        """The rows of one chain that are at hand, in order."""
        with self._lock:
            number, parts = self._numbers.get(recorder), [self._learned.held, *self._waiting]
        rows = Pending.joined([part.part(part.chains == number) for part in parts])
        return rows.part(np.argsort(rows.places, kind="stable"))

    def open(self, recorder: Recorder) -> None:
        if recorder in self._numbers:
            return
        with recorder.lock, self._lock:
            learned, known = self._learned, recorder.chain.controlled
            new = {len(self._names): Controlled.empty(self.targets, self.columns.walkers)}
            self._learned = learned._replace(
                settled={**learned.settled, **new}, series={**learned.series, **new}
            )
            self._elsewhere[recorder], self._numbers[recorder] = known, len(self._names)
            self._names.append(recorder.chain.name)
            recorder.amend(learning=known is None or not known.counts.any())
            self.mark(recorder)

    def forget(self, recorder: Recorder) -> None:
        """Any of its rows that are held still serve the fit. More would be a new chain's."""
        with self._lock:
            for known in (self._numbers, self._elsewhere, self._given):
                known.pop(recorder, None)

    def mark(self, recorder: Recorder, offered: Controlled | None = None) -> None:
        """Give a chain what has been learned of it here, completed by any series `offered`."""
        with recorder.lock:
            if (number := self._numbers.get(recorder)) is None:
                return
            learned, given = self._learned, self._given.get(recorder)
            if offered:
                self._elsewhere[recorder] = offered.completed_by(self._elsewhere.get(recorder))
            if offered or not given or given[0] is not learned.series[number]:
                own = learned.series[number]
                given = self._given[recorder] = own, own.completed_by(self._elsewhere.get(recorder))
            chain = recorder.chain
            if chain.controlled is not given[1] or (chain.learning and self._ready):
                recorder.amend(controlled=given[1], learning=chain.learning and not self._ready)
            if self._has_fitted:
                recorder.warn(about_draws.SHORT_RUN, learned.alerts)

    def _outcome(self, job: Job, run: Callable[[Job], Outcome]) -> Outcome | None:
        try:
            return run(job)
        except Interrupted:
            raise
        except Exception as error:
            # The draws are safe in the chains, and a sampler may be waiting on this thread.
            if self.failure is None:
                log.warning("streamcv: controls could not be learned: %r", error)
            self.failure = about_controls.fit_failed(error=repr(error))
            return None

    def _mark_all(self) -> None:
        for recorder in list(self._numbers):
            self.mark(recorder)
        self.revision += 1

    def _wait_with(self, rows: Pending, to_keep: Callable[[Array], Array]) -> None:
        if self._stride > 1:
            rows = rows.part(rows.places // self.columns.walkers % self._stride == 0)
        if rows.size:
            self._waiting.append(rows._replace(table=to_keep(rows.table)))
            self._count += rows.size

    def _thin(self, to_keep: Callable[[Array], Array]) -> None:
        waiting, self._waiting, self._count = self._waiting, deque(), 0
        self._stride *= 2
        while waiting:
            self._wait_with(waiting.popleft(), to_keep)
        if self._stride > 2**40:
            # Each of very many chains has a row at place 0, which no stride lets go.
            self._waiting, self._count, self._stride = deque(), 0, 1

    def _next_job(self, final: bool) -> Job | None:
        with self._lock:
            learned, taken = self._learned, list[Pending]()
            room = learned.room
            while room > 0 and self._waiting:
                rows = self._waiting.popleft()
                if rows.size > room:
                    self._waiting.appendleft(rows.part(slice(room, None)))
                taken.append(rows.part(slice(room)))
                room -= taken[-1].size
            if taken:
                self._count -= learned.room - room
                self._learned = learned._replace(held=Pending.joined([learned.held, *taken]))
                if self._count < self._most_waiting // 4:
                    self._stride = max(self._stride // 2, 1) if self._count else 1
            # By name, so that the folds do not depend on which chain came first.
            order = sorted(
                range(len(names := self._names)), key=lambda i: (len(names[i]), names[i])
            )
            ranks, aside = np.argsort(order), self.refits_aside
            job = self._learned.next_job(ranks, self.growth, final=final, aside=aside)
            if job and job.fits:
                self._learned = self._learned._replace(aside=None)
            elif aside:
                self._learned = self._learned.with_refit_aside(ranks, self.growth)
            return job

    def _record(self, job: Job, outcome: Outcome | None) -> None:
        with self._lock:
            before, untreated = self._learned, self.untreated
            self._learned = before.after(job, outcome) if outcome else before.after_failure(job)
            self._treated += untreated - self.untreated
            self.failure = None if outcome else self.failure
            # A fit on a few of the rows says little of what they will gain.
            enough = job.final or not self.in_buffer or self._learned.fitted >= EARLY_ROWS
            self._ready |= (enough and self._treated >= self.untreated) or not outcome
            self._has_fitted |= bool(outcome and job.fits)
