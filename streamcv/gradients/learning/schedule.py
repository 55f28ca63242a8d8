"""What has been learned from a stream so far, and which job is next.

While the first rows fit in a buffer, they are all cross-fitted afresh from time to time, and the
rows that come between get the last fit's controls. After that each row is treated once, by a model
that is refitted as the rows double. Either way the errors come from controls that were not fitted
on their own rows.

A refit is normally the next job, and new rows wait for it. Where it is slow it can be put *aside*:
it runs elsewhere while the last model goes on treating new rows, and takes over when it is done.
That of the full buffer never is: the rows that come during it keep their controls for good.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamcv.alerts import Alerts
from streamcv.gradients.learning.epoch import Epoch
from streamcv.gradients.learning.pending import Columns, Pending
from streamcv.state import Array, Controlled
from streamcv.state.controlled import FEWEST_ROWS

# Bounds the working memory of one job.
ROWS_AT_ONCE = 2048
# A live model that was fitted on this share of the full buffer is kept: later rows would wait for a
# refit that adds little. A convention, checked by `python -m benchmarks.live gain`.
_NEARLY_ALL = 2 / 3
# A convention. With so many times the rows that it was fitted on, a model is not worth applying.
_OUTGROWN = 4


class Job(NamedTuple):
    fits: bool
    """Whether a model is cross-fitted on the rows, or else `model` applied to them."""
    rows: Pending
    columns: Columns
    ranks: Array
    """By chain, its place in the order of the rows."""
    lengths: Array
    """By chain, the rows in a subsegment."""
    model: bytes | None
    final: bool = False
    """Whether no more rows are expected, so that no model need be kept for them."""
    shares_under: Array | float = 0.0
    """Under each of `model`'s nodes, which tells where the next one's belong."""


class Groups(NamedTuple):
    """The arguments of `Controlled.added`, for one chain."""

    chain: int
    places: Array
    counts: Array
    means: Array


class Outcome(NamedTuple):
    groups: list[Groups]
    model: bytes | None = None
    alerts: Alerts = ()
    under: Array | float = 0.0


class Refit(NamedTuple):
    """One that was put aside."""

    job: Job
    later: Mapping[int, Controlled]
    """While the buffer fills, the series of its rows after the job's."""


class Learned(NamedTuple):
    """Immutable, so that Ctrl-C in a job changes nothing. Series are by the chain's number."""

    columns: Columns
    capacity: int
    held: Pending
    """The buffer or, once that has filled, the rows of the next job."""
    settled: Mapping[int, Controlled]
    """The series without the rows that are held."""
    series: Mapping[int, Controlled]
    covered: int = 0
    """The rows held that are in `series`."""
    fitted: int = 0
    """The rows held that `model` was fitted on."""
    model: bytes | None = None
    epoch: Epoch | None = None
    alerts: Alerts = ()
    aside: Refit | None = None

    @property
    def room(self) -> int:
        """For more rows to be held."""
        if not (epoch := self.epoch):
            return self.capacity - self.held.size
        most = ROWS_AT_ONCE if epoch.is_over else min(ROWS_AT_ONCE, epoch.rows - epoch.seen)
        return most - self.held.size

    @property
    def in_buffer(self) -> bool:
        """Whether a later fit will treat the rows held again."""
        return self.epoch is None and self.room > 0

    def next_job(self, ranks: Array, growth: float, *, final: bool, aside: bool) -> Job | None:
        """The buffer is refitted when it has grown so many times or, if `final`, at all.

        With `aside`, it leaves what it can to `with_refit_aside`.
        """
        held, here = self.held, not (aside and self.model)
        if epoch := self.epoch:
            if epoch.is_over and here:
                return self._refit_for(epoch, ranks)
            return self._job(False, held, ranks) if held.size else None
        if self.in_buffer:
            refit = self._has_grown(held.size, 1 if final else growth) and (here or final)
            # The rows that came during a fit get its controls first: that is far quicker.
            outgrown = not self.model or held.size > _OUTGROWN * self.fitted
            refit &= final or outgrown or self.covered > self.fitted
        else:
            # The rows that came during a refit aside have an older model's controls.
            refit = final or aside or not self.model or self.fitted < _NEARLY_ALL * held.size
        if refit:
            return self._job(True, held, ranks)._replace(final=final and self.in_buffer)
        if self.model and self.covered < held.size:
            return self._job(False, held.part(slice(self.covered, None)), ranks)
        return None

    def with_refit_aside(self, ranks: Array, growth: float) -> "Learned":
        """If one is due."""
        if self.aside or not self.model:
            return self
        if (epoch := self.epoch) and epoch.is_over:
            return self._replace(aside=Refit(self._refit_for(epoch, ranks), {}), epoch=epoch.next())
        if self.in_buffer and self._has_grown(self.covered, growth):
            job = self._job(True, self.held.part(slice(self.covered)), ranks)
            return self._replace(aside=Refit(job, {}))
        return self

    def after(self, job: Job, outcome: Outcome) -> "Learned":
        """Chains may have been opened since the job was made, but the rows held are the same."""
        epoch, size, emptied = self.epoch, self.held.size, Pending.empty(self.columns.width)
        now = self
        if job.fits:
            now = self._replace(model=outcome.model, alerts=outcome.alerts)
        elif (refit := self.aside) and not epoch:
            now = self._replace(aside=Refit(refit.job, self._added(refit.later, outcome)))
        if epoch and job.fits:
            return now._replace(epoch=epoch.next())
        series = self._added(self.settled if job.fits else self.series, outcome)
        if self.in_buffer:
            return now._replace(
                series=series, covered=size, fitted=size if job.fits else self.fitted
            )
        under = outcome.under if job.model is self.model else None
        epoch = epoch.after(job.rows, under) if epoch else Epoch(self.capacity, 1)
        return now._replace(held=emptied, settled=series, series=series, covered=0, epoch=epoch)

    def after_aside(self, job: Job, outcome: Outcome | None) -> "Learned":
        """If it failed, the last model stays, and the same rows are not tried again."""
        if not self.aside or self.aside.job is not job:
            return self
        now = self._replace(aside=None, fitted=job.rows.size)
        if not (outcome and outcome.model):
            return now
        now = now._replace(model=outcome.model, alerts=outcome.alerts)
        if self.epoch:
            return now._replace(epoch=self.epoch._replace(under=0.0, counted=0))
        return now._replace(series=self._added(self.aside.later, outcome))

    def after_failure(self, job: Job) -> "Learned":
        """The series stay as they are, and the same rows are not tried again."""
        if self.in_buffer:
            return self._replace(fitted=self.held.size, model=None)
        now = self.after(job, Outcome([], alerts=self.alerts))
        return now._replace(settled=self.series, series=self.series)

    def _has_grown(self, rows: int, growth: float) -> bool:
        return rows >= max(FEWEST_ROWS, growth * self.fitted, self.fitted + 1)

    def _refit_for(self, epoch: Epoch, ranks: Array) -> Job:
        # Fewer rows would place the next nodes no better than the sample does.
        shares = epoch.under / epoch.counted if epoch.counted >= self.capacity else 0.0
        return self._job(True, Pending.joined(epoch.sample), ranks)._replace(shares_under=shares)

    def _added(self, series: Mapping[int, Controlled], outcome: Outcome) -> dict[int, Controlled]:
        walkers = self.columns.walkers
        found = {
            chain: series.get(chain) or Controlled.empty(own.targets, walkers)
            for chain, own in self.series.items()
        }
        for chain, *groups in outcome.groups:
            found[chain] = found[chain].added(*groups)
        return found

    def _job(self, fits: bool, rows: Pending, ranks: Array) -> Job:
        ends = np.zeros(len(ranks), dtype=int)
        np.maximum.at(ends, rows.chains, rows.places + 1)
        lengths = [self.settled[chain].length_for(end) for chain, end in enumerate(ends.tolist())]
        return Job(fits, rows, self.columns, ranks, np.array(lengths), self.model)
