"""Keys, limits and hostile names. Every socket here is the test's own, on loopback."""

import stat
from contextlib import contextmanager

import msgpack
import numpy as np
import pytest
import zmq
import zmq.auth
import zmq.utils.monitor

from streamcv import Keys, Publisher, Subscriber
from streamcv.run import Chains
from streamcv.state import limits, memory
from streamcv.state.chain import Chain
from streamcv.state.layout import Block, Layout
from streamcv.wire import address, messages
from streamcv.wire.keys import generate
from streamcv.wire.receiving.intake import Intake
from tests.support import (
    LOOPBACK,
    assert_same,
    codes,
    command,
    error_line,
    fed,
    final,
    minimal_producer,
    outcome,
    rows,
    wait_for,
    warning,
)


@pytest.fixture
def keys(tmp_path):
    for name in ("server", "allowed/client", "stranger"):
        generate(tmp_path / name)
    return {
        "server": Keys(tmp_path / "server.key_secret", tmp_path / "allowed"),
        "client": Keys(tmp_path / "allowed/client.key_secret", tmp_path / "server.key"),
        "wrong key": Keys(tmp_path / "stranger.key_secret", tmp_path / "server.key"),
        "no key": None,
    }


@contextmanager
def refused(kind, where, keys):
    """A bare socket that tries to join, yielded once its handshake has failed."""
    with zmq.Context() as context, context.socket(kind) as client:
        client.linger = 0
        if keys:
            client.curve_publickey, client.curve_secretkey = zmq.auth.load_certificate(keys.secret)
            client.curve_serverkey = zmq.auth.load_certificate(keys.trusted[0])[0]
        with client.get_monitor_socket(
            zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED
        ) as events:
            client.connect(where)
            if kind == zmq.XSUB:
                client.send(b"\x01")
                client.send(b"\x01streamcv.stop")
            assert events.poll(60_000)
            assert zmq.utils.monitor.recv_monitor_message(events)["event"] == zmq.EVENT_DISCONNECTED
            client.disable_monitor()
            yield client


@pytest.mark.parametrize("outsider", ["wrong key", "no key"])
def test_an_outsider_cannot_publish(keys, outsider):
    with Subscriber(LOOPBACK, keys=keys["server"]) as subscriber:
        with refused(zmq.XPUB, subscriber.address, keys[outsider]) as client:
            client.send_multipart(
                [b"streamcv", msgpack.packb({"v": 1, "chain": "x", "step": 0, "state": [1]})]
            )
        intruder = Publisher(subscriber.address, "intruder", keys=keys[outsider])
        intruder.publish_many(*rows(1, 100))
        with Publisher(subscriber.address, "a", keys=keys["client"]) as publisher:
            publisher.publish_many(*rows(0, 100))
        wait_for(lambda: "handshake_failed" in codes(subscriber.get()))
        with pytest.warns(RuntimeWarning, match="no monitor"):
            intruder.close(timeout=0.3)
        assert list(subscriber.get().chains) == ["a"]
        assert_same(subscriber.get(), fed(rows(0, 100)).get())


@pytest.mark.parametrize("outsider", ["wrong key", "no key"])
def test_an_outsider_can_neither_read_nor_stop_a_run(keys, outsider):
    with (
        Publisher(LOOPBACK, bind=True, keys=keys["server"]) as publisher,
        refused(zmq.XSUB, publisher.address, keys[outsider]) as client,
        Subscriber(publisher.address, bind=False, keys=keys["client"]) as insider,
    ):
        publisher.publish_many(*rows(0, 100))
        wait_for(lambda: insider.get().n == 100)
        assert not client.poll(0)
        assert not publisher.should_stop
        insider.stop()
        wait_for(lambda: publisher.should_stop)
        assert publisher.close()


def test_a_publisher_tells_nothing_to_a_monitor_with_another_key(keys, tmp_path):
    with Subscriber(
        LOOPBACK, keys=Keys(tmp_path / "stranger.key_secret", tmp_path / "allowed")
    ) as impostor:
        impostor.stop()
        publisher = Publisher(impostor.address, keys=keys["client"])
        publisher.publish(1)
        wait_for(lambda: "handshake_failed" in codes(impostor.get()))
        with pytest.warns(RuntimeWarning, match="no monitor"):
            publisher.close(timeout=0.1)
        assert (impostor.get().chains, publisher.should_stop) == ({}, False)


@pytest.mark.slow
def test_keygen_and_the_command_line(processes, tmp_path):
    for name in ("monitor", "sampler"):
        command("keygen", tmp_path / name, check=True, umask=0)
    assert stat.S_IMODE((tmp_path / "monitor.key_secret").stat().st_mode) == 0o600
    assert "secret" not in (tmp_path / "monitor.key").read_text()
    assert "already exists" in error_line(command("keygen", tmp_path / "monitor"))
    watch, where = processes.watch(
        "--key",
        tmp_path / "monitor.key_secret",
        "--trust",
        tmp_path / "sampler.key",
        "--exit-when-done",
        "--chains",
        1,
    )
    with Publisher(
        where, keys=Keys(tmp_path / "sampler.key_secret", tmp_path / "monitor.key")
    ) as publisher:
        publisher.publish(1)
    assert outcome(watch)["n"] == 1


def test_bad_keys_are_refused(keys, tmp_path):
    (tmp_path / "junk.key").write_text('public-key = "short"')
    (tmp_path / "empty").mkdir()
    (tmp_path / "stranger.key_secret").chmod(0o644)
    for secret, trusted, message in [
        ("server.key", "allowed", "is a public key"),
        ("missing", "allowed", "there is no key file"),
        ("server.key_secret", "junk.key", "is not a key file"),
        ("server.key_secret", "empty", "nobody could connect"),
        ("stranger.key_secret", "allowed", "chmod 600"),
    ]:
        with pytest.raises(ValueError, match=message):
            Subscriber(LOOPBACK, keys=Keys(tmp_path / secret, tmp_path / trusted))


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0", "127.0.0.1.example"])
def test_binding_beyond_loopback_needs_keys_or_consent(host):
    # The check alone is called, so that no socket here can leave loopback.
    with pytest.raises(ValueError, match="--insecure"):
        address.checked(f"tcp://{host}:5555", bind=True, protected=False)
    assert address.checked(f"tcp://{host}:5555", bind=True, protected=True) == f"tcp://{host}:5555"


@pytest.mark.parametrize("end", [Subscriber, Publisher])
def test_both_ends_apply_that_check(end, monkeypatch):
    monkeypatch.setattr(address, "_is_loopback", lambda host: False)
    with pytest.raises(ValueError, match="open to other machines"):
        end(LOOPBACK, bind=True)
    allowed = end(LOOPBACK, bind=True, insecure=True)
    assert allowed.address.startswith("tcp://127.0.0.1:")
    allowed.close(*[0] * (end is Publisher))


@pytest.mark.slow
@pytest.mark.parametrize(("m", "k"), [(10_000, 2), (2, 500)])
def test_wide_streams_are_within_the_limits(subscriber, m, k):
    f, g = np.hsplit(np.random.default_rng(0).normal(size=(8, m + k)), [m])
    with Publisher(subscriber.address) as publisher:
        publisher.publish_many(f, g, g / 2)
    np.testing.assert_allclose(subscriber.get().plain, f.mean(axis=0))


def row(chain="a", **fields):
    return [
        b"streamcv",
        msgpack.packb({"v": 1, "chain": chain, "step": 0, "state": [1.0]} | fields),
    ]


def notices(intake):
    return " ".join(alert.message for alert in intake.notices())


@pytest.mark.slow
def test_the_limit_on_chains_is_well_above_2000():
    intake = Intake(Chains())
    for chain in range(limits.MAX_CHAINS + 1):
        intake.receive(row(chain))
    assert len(intake.chains.recorders) == 10_000
    assert "the limit is 10000 chains" in notices(intake)


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        (row(state=[1] * 20_001), "20001 targets are over the limit"),
        (row(g=[1] * 1001), "1001 controls are over the limit"),
        (row(state=[1] * 20_000, g=[1] * 1000), "over the message limit of 1024 MiB"),
        (row("x" * 201), "over the limit of 200 bytes"),
        (row(names=["x" * 201]), "over the limit of 200 bytes"),
        (row(padding=b"x" * 6_000_000), "its map is over the limit of 5 MiB"),
    ],
)
def test_a_stream_over_a_limit_is_refused_and_takes_nothing(frames, message):
    (intake := Intake(Chains())).receive(frames)
    assert intake.chains.current() == []
    assert message in notices(intake)


def test_a_header_that_claims_more_than_it_carries_is_refused():
    chain = Chain("a").extended(Layout(("x",)), Block(np.ones((4, 1)), *np.empty((2, 4, 0))))
    topic, header, data = messages.snapshot(chain)
    (intake := Intake(Chains())).receive(
        [topic, msgpack.packb(msgpack.unpackb(header) | {"n": 2**47}), data]
    )
    assert (intake.chains.current(), "bytes of numbers where" in notices(intake)) == ([], True)


def test_a_frame_over_the_size_limit_never_arrives(monkeypatch):
    from streamcv.wire.receiving import receiver

    monkeypatch.setitem(receiver._OPTIONS, zmq.MAXMSGSIZE, 1000)
    with Subscriber(LOOPBACK) as subscriber:
        with minimal_producer(subscriber.address) as send:
            send(chain="big", step=0, state=[1.0], padding=b"x" * 2000)
        with minimal_producer(subscriber.address) as send:
            send(step=0, state=[1.0])
        wait_for(lambda: subscriber.get().n)
        assert list(subscriber.get().chains) == ["a"]


def test_chains_beyond_the_memory_limit_are_kept_out():
    intake = Intake(Chains(), max_memory=memory.needed(Layout(("f0",)), 2, received=True))
    for chain in "abc":
        intake.receive(row(chain))
    assert [chain.name for chain in intake.chains.current()] == ["a", "b"]
    assert "chain 'c' cannot join: 3 chains of 1 targets and 0 controls could take" in notices(
        intake
    )


def test_the_sampler_learns_at_its_first_row_that_it_is_over_a_limit(subscriber):
    with (
        Publisher(subscriber.address) as publisher,
        pytest.raises(ValueError, match="over the limit"),
    ):
        publisher.publish(np.zeros(20_001))


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"state": [1, 2]}, "2 targets where the others have 1"),
        ({"state": [1], "names": ["y"]}, "the target 'y' where the others have 'x'"),
        ({"state": [1], "g": [1]}, "1 controls where the others have 0"),
    ],
)
def test_a_stream_with_other_columns_is_reported_and_kept_out(subscriber, fields, reason):
    with minimal_producer(subscriber.address) as send:
        send(step=0, state=[5], names=["x"])
        send(chain="odd", step=0, **fields)
    wait_for(lambda: "chain_refused" in codes(subscriber.get()))
    assert reason in warning(subscriber.get(), "chain_refused")
    assert (list(subscriber.get().chains), subscriber.get().plain[0]) == (["a"], 5)


@pytest.mark.parametrize("odd_state", [{"x": 1.0}, [1.0, 2.0]])
def test_a_publisher_with_other_columns_neither_displaces_the_first_nor_is_waited_for(
    subscriber, odd_state
):
    with Publisher(subscriber.address, "first") as first:
        odd = Publisher(subscriber.address, "odd")
        first.publish(1.0)
        wait_for(lambda: subscriber.get().n and len(subscriber.get().chains) == 2)
        odd.publish(odd_state)
        wait_for(lambda: "chain_refused" in codes(subscriber.get()))
        first.publish(3.0)
    with pytest.warns(RuntimeWarning, match="no monitor"):
        odd.close(timeout=0.1)
    estimate = final(subscriber)
    assert (list(estimate.chains), estimate.names, estimate.plain[0]) == (["first"], ("f0",), 2)
