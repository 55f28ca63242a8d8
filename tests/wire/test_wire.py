"""Publishers and subscribers over real sockets."""

import numpy as np
import pytest
from river import stats

from streamcv import Publisher, Subscriber
from tests.support import (
    LOOPBACK,
    assert_same,
    codes,
    fed,
    final,
    free_address,
    minimal_producer,
    rows,
    wait_for,
    warning,
)


def send_rows(send, arrays, steps, **fields):
    for step in steps:
        state, g, pg = (part[step].tolist() for part in arrays)
        send(step=step, state=state, g=g, pg=pg, **fields)


def test_rows_and_blocks_give_the_in_process_result_before_and_after_close(subscriber):
    chains = [rows(0, 3000), rows(1, 50_000)]
    with (
        Publisher(subscriber.address, 0, burn_in=10) as a,
        Publisher(subscriber.address, 1, burn_in=10) as b,
    ):
        for row in zip(*chains[0], strict=True):
            a.publish(*row)
        b.publish_many(*chains[1])
        wait_for(lambda: subscriber.get().n == 52_980)
        assert_same(subscriber.get(), fed(*chains, burn_in=10).get())
        assert subscriber.get().chains["0"].status == "running"
    assert_same(final(subscriber), fed(*chains, burn_in=10).get())


def test_iteration_updates_as_rows_come_and_ends_with_the_chain(subscriber):
    seen = []
    with Publisher(subscriber.address, "a", total=5) as publisher:
        for estimate in subscriber:
            seen.append(estimate.n)
            if publisher.steps == estimate.n < 5:
                publisher.publish({"x": estimate.n})
            elif estimate.n == 5:
                assert publisher.close()
    assert sorted(set(seen)) == [0, 1, 2, 3, 4, 5]
    assert (estimate.names, estimate.plain[0], estimate.chains["a"].total) == (("x",), 2, 5)


def test_minimal_messages_give_the_in_process_result(subscriber):
    arrays = rows(0, 500)
    with minimal_producer(subscriber.address) as send:
        send_rows(send, arrays, range(100))
        send_rows(send, arrays, [100], names=["a", "b", "c"])
        send_rows(send, arrays, range(101, 499))
        send_rows(send, arrays, [499], done=True)
    assert_same(final(subscriber), fed(arrays, names=["a", "b", "c"]).get())


def test_minimal_gaps_are_lost_repeats_ignored_and_no_lag_pair_spans_a_gap(subscriber):
    _, g, pg = arrays = rows(0, 100)
    with minimal_producer(subscriber.address) as send:
        send_rows(send, arrays, [*range(5, 40), 38, 39, *range(50, 90)])
        send(step=100, done=True)
    estimate = final(subscriber)
    assert (estimate.n, estimate.chains["a"].lost) == (75, 25)
    assert {"rows_lost", "rows_repeated"} <= codes(estimate)
    d = np.vstack([g[6:40] - pg[5:39], g[51:90] - pg[50:89]])
    np.testing.assert_allclose(estimate.K, d.T @ d / len(d))


def test_minimal_flags_and_the_subscribers_burn_in():
    with Subscriber(LOOPBACK, burn_in=2, chains=1) as subscriber:
        with minimal_producer(subscriber.address) as send:
            for step in range(10):
                send(
                    step=float(step),
                    state=step,
                    warmup=step < 3,
                    divergent=step == 8,
                    total=10,
                    done=step == 9,
                )
        estimate = final(subscriber)
    chain = estimate.chains["a"]
    assert (chain.warmup, chain.discarded, chain.n, chain.divergences, chain.total) == (
        3,
        2,
        5,
        1,
        10,
    )
    assert estimate.plain[0] == 7


@pytest.mark.parametrize(
    ("frames", "fields", "reason"),
    [
        ([b"streamcv"], {}, "followed by one or two"),
        ([b"streamcv", b"a", b"b", b"c", b"d"], {}, "followed by one or two"),
        ([b"streamcv", b"\xc1"], {}, "not valid msgpack"),
        ([b"streamcv", b"\x01"], {}, "not a msgpack map"),
        ([], {"v": 2}, "protocol version 2"),
        ([], {"step": 1}, "'state' is missing"),
        ([], {"state": [1]}, "'step' is missing"),
        ([], {"step": -1, "state": [1]}, "'step' must be a whole number"),
        ([], {"step": 1, "state": ["1"]}, "lists of numbers"),
        ([], {"step": 1, "state": [1], "g": [1], "pg": [1, 2]}, "'pg' has 2 values"),
        ([], {"step": 1, "state": [1], "names": ["a", "b"]}, "more or fewer names"),
    ],
)
def test_a_malformed_message_is_counted_and_skipped(subscriber, frames, fields, reason):
    with minimal_producer(subscriber.address) as send:
        send(step=0, state=[1.0])
        send(*frames, **fields)
        send(step=1, state=[3.0])
    wait_for(lambda: subscriber.get().n == 2)
    assert subscriber.get().plain[0] == 2
    assert "skipped: 1." in warning(subscriber.get(), "malformed")
    assert reason in warning(subscriber.get(), "malformed")


def test_a_function_of_the_state_and_river_statistics():
    f, g, pg = rows(0, 2000)
    mean, largest = stats.Mean(), stats.Max()

    def function(state):
        return {"positive": state["x"] > 0, "sum": state[0] + state[1]}

    with Subscriber(
        LOOPBACK, function=function, stats={"sum": [mean, largest]}, chains=1
    ) as subscriber:
        with Publisher(subscriber.address, names=["x", "y", "z"]) as publisher:
            publisher.publish_many(f, g, pg)
        estimate = final(subscriber)
    targets = {"positive": f[:, 0] > 0, "sum": f[:, 0] + f[:, 1]}
    assert_same(estimate, fed((targets, g, pg)).get())
    assert (mean.get(), largest.get()) == pytest.approx(
        (targets["sum"].mean(), targets["sum"].max())
    )


def test_a_function_sees_rows_from_the_moment_it_attaches(subscriber):
    with Publisher([subscriber.address, address := free_address()]) as publisher:
        publisher.publish_many(np.zeros(10))
        wait_for(lambda: subscriber.get().n == 10)
        with Subscriber(address, function=lambda state: state[0] + 1) as late:
            wait_for(lambda: late.get().chains)
            publisher.publish_many(np.ones(5))
            assert publisher.close()
            estimate = late.get()
    assert (estimate.n, estimate.plain[0]) == (5, 2)
    assert "rows_lost" in codes(estimate)


@pytest.mark.parametrize(
    "options", [{"function": lambda state: int("x")}, {"stats": {"nobody": stats.Mean()}}]
)
def test_a_fault_in_the_users_function_is_raised_to_the_user(options):
    with Subscriber(LOOPBACK, **options) as subscriber:
        with minimal_producer(subscriber.address) as send:
            send(step=0, state=[1.0], done=True)
        with pytest.raises(RuntimeError, match="function or stats failed: ValueError"):
            final(subscriber)


def test_a_wrong_shape_is_refused_in_the_sampler_and_nothing_is_lost(subscriber):
    with Publisher(subscriber.address) as publisher:
        publisher.publish([1, 2])
        with pytest.raises(ValueError, match=r"^state has 3 values"):
            publisher.publish([1, 2, 3])
        publisher.publish([3, np.nan])
    estimate = final(subscriber)
    assert (estimate.n, estimate.plain[0]) == (2, 2)
    assert "step 1" in warning(estimate, "non_finite")
    with pytest.raises(RuntimeError, match="closed"):
        publisher.publish([1, 2])


@pytest.mark.parametrize("end", [Publisher, Subscriber])
@pytest.mark.parametrize(
    "address",
    ["", "127.0.0.1:5555", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "udp://127.0.0.1:1"],
)
def test_a_bad_address_is_refused(end, address):
    with pytest.raises(ValueError, match=r"address like|port of"):
        end(address)


def test_a_busy_address_is_refused(subscriber, tmp_path_factory):
    with pytest.raises(OSError, match="already in use"):
        Subscriber(subscriber.address)
    path = tmp_path_factory.mktemp("s") / "s"
    with Subscriber(f"ipc://{path}"), pytest.raises(OSError, match="already in use"):
        Subscriber(f"ipc://{path}")


def test_silence_ends_in_a_timeout_after_the_last_result(subscriber):
    updates = subscriber.updates(timeout=0.05)
    assert next(updates).n == 0
    with pytest.raises(TimeoutError, match="nothing arrived"):
        next(updates)
