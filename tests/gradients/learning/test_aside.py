"""Refits that run aside, while the last model goes on treating new rows."""

import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcv import Publisher, Subscriber
from streamcv.gradients import background
from streamcv.gradients.latent import Latent
from streamcv.gradients.learning import fitting, learner, worker
from streamcv.gradients.learning.schedule import Outcome
from streamcv.state import Chain, Recorder, controlled
from tests.gradients.exact_draws import assert_right, draws, taught
from tests.gradients.learning.samplers import publish
from tests.gradients.learning.watching import TRUTH
from tests.support import LOOPBACK, assert_same, final, wait_for

CAPACITY = 1024


def uncontrolled(job):
    """The series is the target itself. The centre says on how many rows the model was fitted."""
    rows = job.rows.in_order(job.ranks)
    starts, fitted = fitting._starts(rows, job.lengths), rows.size if job.fits else int(job.model)
    means = np.zeros((1, len(starts), controlled.COLUMNS))
    sums, sizes = np.add.reduceat(rows.table[:, 0], starts), np.diff(starts, append=rows.size)
    means[0, :, controlled.VALUE], means[..., controlled.CENTRE] = sums / sizes, fitted
    return Outcome(fitting._by_chain(rows, starts, means), b"%d" % fitted)


ROWS = st.tuples(st.integers(0, 2), st.integers(1, 700))
STEPS = st.lists(ROWS | st.sampled_from(["work", "work", "refit", "finish"]), max_size=40)


@settings(max_examples=150)
@given(STEPS, st.lists(st.booleans(), max_size=20))
def test_in_any_order_each_row_counts_once_and_the_buffer_gets_a_full_fit(steps, overtaken):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(learner, "_BUFFER_ROWS", CAPACITY)
        patch.setattr(fitting, "run", uncontrolled)
        own = learner.Learner(["a"], ["z"], 1, Latent())
        own.lossless, own.refits_aside, own.growth = False, True, 1.15
        recorders, counts = [Recorder(Chain(name)) for name in "xyz"], [0, 0, 0]

        def refit(job):
            if job:
                own.refit(job, uncontrolled)

        def run(job):
            refit(overtaken and overtaken.pop() and running)
            return uncontrolled(job)

        for step in [(0, 200), *steps, "finish"]:
            running = own.refit_aside
            if step == "refit":
                refit(running)
            elif isinstance(step, tuple):
                places = counts[step[0]] + np.arange(step[1])
                own.add_table(recorders[step[0]], places, np.c_[places, places, places] + 0.0)
                counts[step[0]] += step[1]
            else:
                getattr(own, step)(*[run] * (step == "work"))
    assert own.failure is None and own.untreated == 0
    for recorder, count in zip(recorders, counts, strict=True):
        if count:
            series = recorder.chain.controlled
            assert series.counts.sum() == count
            total = series.counts @ series.means[0, :, controlled.VALUE]
            assert total == pytest.approx(count * (count - 1) / 2)
    first = recorders[0].chain.controlled.means[0, 0, controlled.CENTRE]
    assert first == pytest.approx(min(sum(counts), CAPACITY))


@pytest.mark.slow
def test_new_rows_get_controls_during_a_refit_and_the_end_is_that_of_one_fit(monkeypatch):
    monkeypatch.setattr(background, "_WIDE_ROW", 0)
    refitter, go, begun = worker.BESIDE_MONITOR.for_refits, threading.Event(), threading.Event()
    run = refitter.run
    monkeypatch.setattr(refitter, "run", lambda *job: (begun.set(), go.wait(60)) and run(*job))
    with Subscriber(LOOPBACK) as monitor:
        with Publisher(monitor.address) as publisher:
            for stop in (400, 2500, 3000):
                publish(publisher, 0, publisher.steps, stop)
                wait_for(monitor._listener.chains.current)
                wait_for(lambda n=stop: treated(monitor) == n)
            assert begun.wait(60)
            before, own = monitor.get(), monitor._listener.chains.pipeline.learner
            assert own._learned.fitted == 400
            go.set()
            wait_for(lambda: own._learned.fitted > 400)
            wait_for(lambda: (monitor.get().q95 != before.q95).any())
            assert treated(monitor) == 3000
            assert_right(monitor.get(), TRUTH)
            publish(publisher, 0, 3000, 3500)
        expected = taught([part[:3500] for part in draws("schools", 3500)]).get()
        assert_same(final(monitor), expected, 1e-6, ("sd", "q95", "q95_mcse"))
    wait_for(lambda: refitter._process is None)


def treated(monitor):
    series = monitor._listener.chains.current()[0].controlled
    return series and series.counts.sum()
