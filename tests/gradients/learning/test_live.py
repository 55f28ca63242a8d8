"""The gain while the sampler runs, over real sockets."""

import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcv import Publisher, StopRule, Subscriber
from streamcv.gradients import background
from streamcv.gradients.learning import learner, worker
from streamcv.inference import seconds_to_goal
from streamcv.state.controlled import COLUMNS, Controlled
from streamcv.wire.receiving.gradients import Unseen
from streamcv.wire.sending import outbox
from tests.gradients.exact_draws import assert_right, draws, taught
from tests.gradients.learning.samplers import publish
from tests.gradients.learning.watching import TRUTH, gain, gained
from tests.support import (
    LOOPBACK,
    assert_same,
    codes,
    final,
    free_address,
    wait_for,
)


@pytest.fixture
def held_up(monkeypatch):
    """Workers do no job until this is set."""
    go, run = threading.Event(), worker.Worker.run
    monkeypatch.setattr(worker.Worker, "run", lambda *given: go.wait(60) and run(*given))
    yield go
    go.set()


@pytest.mark.parametrize("snapshots_only", [False, True])
@pytest.mark.slow
def test_the_gain_comes_from_a_worker_while_the_chain_runs(snapshots_only, no_learning_here):
    with (
        Subscriber(LOOPBACK) as monitor,
        Publisher(monitor.address, snapshots_only=snapshots_only, interval=0.05) as publisher,
    ):
        publish(publisher, 0, 0, 2000)
        estimate = gained(monitor)
        assert_right(estimate, TRUTH)
        assert not codes(estimate) & {"learning", "no_gain", "fewer_controls"}
        publish(publisher, 0, 2000, 2100)
        wait_for(lambda: monitor._listener.chains.current()[0].controlled.counts.sum() == 2100)


def test_a_monitor_learns_from_chains_that_are_each_too_short_to_learn_from(subscriber):
    chains = [draws("schools", 150, seed) for seed in range(12)]
    for seed in np.random.default_rng(0).permutation(12):
        with Publisher(subscriber.address, seed) as publisher:
            publish(publisher, seed, 0, 150)
    estimate = subscriber.get()
    assert gain(estimate) > 10
    # Each publisher has its own centre for the polynomials, so only what is learned must agree.
    assert_same(estimate, taught(*chains).get(), 1e-6, ("sd", "q5", "q95", "q95_mcse"))


def test_until_controls_are_ready_it_says_so_and_gives_no_time_to_go(held_up):
    rule = StopRule(relative=0.02, statistics=["q95"])
    with (
        Subscriber(LOOPBACK, until=rule, interval=0.01) as monitor,
        Publisher(monitor.address) as publisher,
    ):
        seen = set()
        for stop in (50, 100, 1000, 3000):
            publish(publisher, 0, publisher.steps, stop)
            estimate = wait_for(lambda stop=stop: (now := monitor.get()).n == stop and now)
            seen |= codes(estimate)
            assert "learning" in codes(estimate) and not rule.met(estimate)
            assert seconds_to_goal(rule, estimate) is None
        assert "no_gain" not in seen and "Monitoring only" not in str(estimate)
        held_up.set()
        # Nothing more arrives: what has been learned is news enough.
        assert any(monitor.stopped for _ in monitor.updates(timeout=60))
        wait_for(lambda: publisher.should_stop)
        assert "learning" not in codes(monitor.get()) and not rule.met(monitor.get("plain"))


def test_intake_and_close_do_not_wait_for_the_learner(held_up, monkeypatch):
    monkeypatch.setattr(learner, "_BUFFER_ROWS", 1024)
    monkeypatch.setattr(learner, "_WAITING_BYTES", 0)
    with Subscriber(LOOPBACK) as monitor:
        with Publisher(monitor.address) as publisher:
            for start in range(0, 8000, 1000):
                publish(publisher, 0, start, start + 1000)
            assert publisher.close(60)
        assert monitor.get("plain").n == 8000
        assert monitor._listener.chains.pipeline.learner.untreated <= 2 * 1024
        held_up.set()
        assert_right(final(monitor), TRUTH)
        assert gain(final(monitor)) > 2


@pytest.mark.parametrize("in_time", [False, True])
@pytest.mark.slow
def test_a_close_has_the_last_fit_if_that_is_in_time_and_else_the_one_before(
    in_time, subscriber, held_up, monkeypatch
):
    held_up.set()
    with Publisher(subscriber.address, snapshots_only=True) as publisher:
        for stop in (2000, 2500):
            publish(publisher, 0, publisher.steps, stop)
            wait_for(lambda: publisher._outboxes[0].pipeline.learner.share_treated == 1)
        if not in_time:
            held_up.clear()
            monkeypatch.setattr("streamcv.gradients.background._BRIEF_WAIT", 0.01)
    estimate, refitted = final(subscriber), taught(draws("schools", 2500)).get()
    assert_right(estimate, TRUTH)
    assert gain(estimate) > 10
    assert np.allclose(estimate.q95, refitted.q95, rtol=1e-9) is in_time


@pytest.mark.parametrize("how", ["late", "restarted", "dropped"])
@pytest.mark.slow
def test_a_monitor_that_missed_the_rows_learns_from_the_publishers_sample(how, monkeypatch):
    monkeypatch.setattr("streamcv.wire.sending.link._WAIT_FOR_A_LEARNER", 600)
    address = free_address()
    if how != "restarted":
        monkeypatch.setattr(outbox, "_CAPACITY_WITH_GRADIENTS", 1 if how == "dropped" else 0)
    with Publisher(address) as publisher:
        if how == "restarted":
            with Subscriber(address) as first:
                publish(publisher, 0, 0, 1500)
                wait_for(lambda: first.get("plain").n == 1500)
        publish(publisher, 0, publisher.steps, 2000)
        with Subscriber(address) as monitor:
            gained(monitor)
            publish(publisher, 0, 2000, 3000)
            publisher.close(60)
            # No row is missing, and none counts twice.
            assert_same(final(monitor), taught(draws("schools", 3000)).get(), 1e-6)


@pytest.mark.slow
def test_with_no_monitor_a_publisher_learns_for_one_that_may_come(no_learning_here):
    address = free_address()
    with Publisher(address) as publisher:
        publish(publisher, 0, 0, 2000)
        wait_for(lambda: publisher._outboxes[0].chain.controlled.counts.sum() == 2000)
        with Subscriber(address, method="plain") as monitor:
            assert wait_for(lambda: gain(monitor.get("auto")) > 10)
            publisher.close(60)


def test_a_monitors_function_of_the_state_gains_too():
    with Subscriber(LOOPBACK, function=lambda state: {"twice": 2 * state[1] + 1}) as monitor:
        with Publisher(monitor.address, burn_in=10) as publisher:
            for start in range(0, 2000, 500):
                publish(publisher, 0, start, start + 500)
        assert_right(final(monitor), 2 * TRUTH[[1]] + [1, 0, 1, 1, 1])
        assert gain(monitor.get()) > 10


def test_a_gradient_of_another_dimension_is_not_used_and_the_rows_still_count(subscriber):
    values, z, gradient = draws("schools", 1000, 1)
    with Publisher(subscriber.address) as publisher:
        publish(publisher, 0, 0, 2000)
    with Publisher(subscriber.address) as publisher:
        publisher.publish_many(values, z=z[:, :4], gradient=gradient[:, :4])
    estimate = subscriber.get()
    assert estimate.n == 3000 and "fewer_controls" in codes(estimate)
    assert_right(estimate, TRUTH)


def test_a_run_that_resumes_from_an_earlier_checkpoint_counts_no_row_twice(tmp_path, subscriber):
    path = tmp_path / "state"
    with Publisher(subscriber.address, "a", checkpoint=path) as publisher:
        publish(publisher, 0, 0, 1000)
    early = path.read_bytes()
    with Publisher(subscriber.address, "a", checkpoint=path) as publisher:
        publish(publisher, 0, 1000, 3000)
    path.write_bytes(early)
    with Publisher(subscriber.address, "a", checkpoint=path) as publisher:
        publish(publisher, 1, 1000, 2000)
    estimate = subscriber.get()
    assert estimate.n == 2000 and gain(estimate) > 10
    assert 1900 < subscriber._listener.chains.current()[0].controlled.counts.sum() <= 2000
    assert_right(estimate, TRUTH)


@given(st.lists(st.tuples(st.integers(0, 200), st.integers(1, 50), st.integers(1, 4)), max_size=30))
def test_no_place_is_new_twice_and_none_is_passed_over(messages):
    unseen, covered = Unseen(), set()
    for start, size, stride in messages:
        places = np.arange(start, start + size * stride, stride)
        assert unseen.take(places).tolist() == [place not in covered for place in places]
        covered |= set(range(start, places[-1] + 1))


@given(st.lists(st.tuples(st.integers(0, 3000), st.integers(1, 3000)), min_size=2, max_size=2))
def test_two_series_of_one_chain_complete_each_other_and_count_no_row_twice(ranges):
    def series(start, size):
        places = np.arange(start, start + size)
        means = np.broadcast_to(places[None, :, None], (1, size, COLUMNS))
        return Controlled.empty(np.arange(1), 1).added(places, np.ones(size), means)

    first, second = (series(*each) for each in ranges)
    both = first.completed_by(second)
    places = np.union1d(*(np.arange(start, start + size) for start, size in ranges))
    most = np.bincount(places // both.length)
    assert (both.counts <= most).all() and np.count_nonzero(both.counts < most) <= 2
    filled = np.flatnonzero(both.counts)
    assert (both.means[0, filled, 0] // both.length == filled).all()


def test_with_wide_rows_the_first_fit_waits_for_enough_of_them(monkeypatch):
    for name, value in {"_WIDE_ROW": 0, "_WAIT_FOR_WHOLE_FIT": 600, "_PAUSE": 0}.items():
        monkeypatch.setattr(background, name, value)
    sizes, looks, run, look = [], [], worker.Client.run, background.Background._worked

    def running(client, job):
        sizes.append(job.rows.size)
        return run(client, job)

    def looking(own, **given):
        looks.append(own._learner.rows)
        return look(own, **given)

    monkeypatch.setattr(worker.Client, "run", running)
    monkeypatch.setattr(background.Background, "_worked", looking)
    with Subscriber(LOOPBACK) as monitor, Publisher(monitor.address, interval=0.02) as publisher:
        publish(publisher, 0, 0, 300)
        wait_for(lambda: looks.count(300) > 2)
        assert not sizes
        publish(publisher, 0, 300, 450)
        wait_for(lambda: sizes)
    assert sizes[0] >= 400
