"""Many publishers in one process, and vectorised samplers."""

import os
import pickle
import threading
from contextlib import ExitStack

import numpy as np
import pytest

from streamcv import ControlVariates, Publisher, StopRule, Subscriber
from streamcv.wire.sending import link
from tests.support import (
    LOOPBACK,
    assert_same,
    autoregression,
    codes,
    fed,
    final,
    free_address,
    rows,
    wait_for,
)


@pytest.mark.slow
def test_publishers_share_a_thread_and_a_connection(subscriber):
    def held():
        return np.array([threading.active_count(), len(os.listdir("/dev/fd"))])

    before = held()
    with ExitStack() as stack:
        for chain in range(300):
            stack.enter_context(Publisher(subscriber.address, chain)).publish(chain)
        wait_for(lambda: subscriber.get().n == 300)
        assert (held() - before <= [1, 12]).all()
    estimate = subscriber.get()
    assert (estimate.plain, {chain.status for chain in estimate.chains.values()}) == (
        149.5,
        {"done"},
    )
    assert held()[0] <= before[0]


def test_once_a_close_has_waited_in_vain_the_next_ones_only_dial_again(monkeypatch):
    address = free_address()
    first, *others, last = (Publisher(address, chain) for chain in range(20))
    monkeypatch.setattr(link, "_WAIT_ALONE", 0.01)
    assert not first.close()
    # Any that waited would now time the test out.
    monkeypatch.setattr(link, "_WAIT_ALONE", 1e6)
    assert not any(publisher.close() for publisher in others)
    with Subscriber(address) as subscriber:
        last.publish(1)
        assert last.close()
        assert subscriber.get().n == 1
    assert not Publisher(address).close()


def test_a_stop_reaches_every_chain_and_does_not_outlive_its_monitor():
    with Subscriber(LOOPBACK) as subscriber:
        publishers = [Publisher(subscriber.address, chain) for chain in range(3)]
        subscriber.stop()
        wait_for(lambda: all(each.should_stop for each in publishers))
        with Publisher(subscriber.address) as late:
            assert late.should_stop
    wait_for(lambda: not publishers[0]._sender.link._topics)
    publishers.append(Publisher(subscriber.address))
    assert not publishers[-1].should_stop
    for publisher in publishers:
        publisher.close(timeout=0)


def test_a_few_vectorised_chains_are_exactly_those_chains(subscriber):
    chains = [rows(seed, 700) for seed in range(5)]
    f, g, pg = map(np.array, zip(*chains, strict=True))
    local = ControlVariates(burn_in=7)
    with Publisher(subscriber.address, chains=5, burn_in=7, total=701) as publisher:
        for add in (local.update_chains, publisher.publish_chains):
            add(f[:, 0] + 9, g[:, 0], pg[:, 0], warmup=True)
            for step in range(20):
                add(f[:, step], g[:, step], pg[:, step], divergences=np.arange(5) == step)
            columns = {f"f{index}": f[:, 20:, index] for index in range(3)}
            add(
                columns, g[:, 20:], pg[:, 20:], divergences=np.ones((5, 680)) * (np.arange(680) < 2)
            )
        assert publisher.steps == 701
    one_by_one = ControlVariates(burn_in=7)
    for index, arrays in enumerate(chains):
        one_by_one.update_many(*arrays, chain=index, divergences=3)
    assert_same(local.get(method="centred"), fed(*chains, burn_in=7).get(method="centred"))
    for estimate in (local.get(), final(subscriber)):
        assert_same(estimate, one_by_one.get())
        assert {(c.warmup, c.divergences) for c in estimate.chains.values()} == {(1, 3)}
        assert list(estimate.chains) == [*"01234"]


def vectorised(seed, chains, steps, rho=0.8):
    x = autoregression(np.random.default_rng(seed), steps, rho, chains).T[..., None]
    return np.exp(x / 2), x, rho * x


@pytest.mark.slow
def test_very_many_are_bundled_and_keep_their_burn_in_and_checkpoint(subscriber, tmp_path):
    arrays, local = vectorised(0, 10_000, 40), ControlVariates(burn_in=3)
    local.update_chains(*arrays)
    for part in (slice(0, 25), slice(25, 40)):
        options = {"chains": 10_000, "burn_in": 3, "checkpoint": tmp_path / "p"}
        with Publisher(subscriber.address, "v", **options) as publisher:
            assert publisher.steps == part.start
            publisher.publish_chains(*(each[:, part] for each in arrays))
    estimate = subscriber.get()
    assert_same(estimate, pickle.loads(pickle.dumps(local)).get())
    assert (estimate.n, list(estimate.chains)[:2]) == (370_000, ["v:0-249", "v:250-499"])
    assert estimate.plain == pytest.approx(arrays[0][:, 3:].mean())
    assert estimate.vrf > 5


@pytest.mark.slow
def test_the_errors_of_short_bundled_chains_hold():
    """Each chain is about two correlation times long."""
    estimates = []
    for seed in range(40):
        (estimator := ControlVariates()).update_chains(*vectorised(seed, 512, 16))
        estimates.append(estimator.get())
    for value, error in (("mean", "mcse"), ("plain", "plain_mcse")):
        scores = [(getattr(e, value) - np.exp(1 / 8)) / getattr(e, error) for e in estimates]
        assert abs(np.mean(np.square(scores)) - 1) < 3 * np.sqrt(2 / 40)


@pytest.mark.slow
def test_r_hat_is_that_of_the_chains_and_not_of_their_bundles():
    draws = np.random.default_rng(0).normal(size=(640, 256, 1))
    modes = np.random.default_rng(1).choice([-1, 1], (640, 1, 1))
    for values, mixed in ((draws, True), (draws + modes / 4, False)):
        (estimator := ControlVariates()).update_chains(values)
        halves = values.reshape(1280, 128)
        within = halves.var(axis=1, ddof=1).mean()
        rhat = np.sqrt(127 / 128 + halves.mean(axis=1).var(ddof=1) / within)
        estimate = estimator.get()
        assert estimate.rhat == pytest.approx(rhat, abs=1e-4)
        assert (StopRule(mcse=1).met(estimate), "not_converged" in codes(estimate)) == (
            mixed,
            not mixed,
        )


def test_bundles_learn_from_gradients():
    rate = np.random.default_rng(0).gamma(5, size=(320, 20))
    (estimator := ControlVariates()).update_chains(
        {"rate": rate}, z=np.log(rate)[..., None], gradient=(5 - rate)[..., None]
    )
    estimate = estimator.get()
    assert abs(estimate.mean - 5) < 4 * estimate.mcse < estimate.plain_mcse


def test_mistakes_are_named_and_change_nothing(subscriber):
    (estimator := ControlVariates()).update_chains(np.ones((4, 2)))
    for arguments, options, message in (
        ([np.ones((4, 3))], {}, "expected 2"),
        ([np.ones((1000, 2))], {}, "the same in every call"),
        ([np.ones((4, 2)), np.ones((3, 1))], {}, "same chains and steps"),
        ([np.ones((4, 1, 1, 2))], {}, "must be .chain, column."),
        ([np.ones((4, 2))], {"divergences": [1, 2]}, "for each chain"),
    ):
        with pytest.raises(ValueError, match=message):
            estimator.update_chains(*arguments, **options)
    assert estimator.get().n == 4
    with Publisher(subscriber.address, chains=4) as publisher:
        with pytest.raises(ValueError, match="3 chains, but this Publisher has chains=4"):
            publisher.publish_chains(np.ones(3))
        with pytest.raises(RuntimeError, match="takes publish_chains"):
            publisher.publish(1)
