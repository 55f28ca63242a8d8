"""Whatever goes wrong, a monitor ends with the right numbers or says what is missing."""

import errno
import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

from streamcv import ControlVariates, Publisher, StopRule, Subscriber
from streamcv.state.encoding import checkpoint
from streamcv.wire.receiving import listener
from tests.support import (
    LOOPBACK,
    assert_same,
    codes,
    command,
    fed,
    final,
    free_address,
    outcome,
    rows,
    wait_for,
    warning,
)
from tests.wire.relay import Relay
from tests.wire.test_security import keys  # noqa: F401


@pytest.mark.slow
@pytest.mark.parametrize("count", [100, 400_000], ids=["quiet", "with full buffers"])
def test_a_relay_whose_connection_goes_dead(subscriber, count):
    first, second = rows(0, 1000), rows(1, count)
    with Relay(subscriber.address) as relay:
        publisher = Publisher(relay.address)
        publisher.publish_many(*first)
        wait_for(lambda: subscriber.get().n == 1000)
        relay.go_dead()
        publisher.publish_many(*second)
        assert publisher.close(timeout=40)
    assert_same(final(subscriber), fed(map(np.vstack, zip(first, second, strict=True))).get())


@pytest.mark.slow
def test_a_monitor_that_dials_finds_its_way_back_too():
    publisher = Publisher(LOOPBACK, bind=True)
    with Relay(publisher.address) as relay, Subscriber(relay.address, bind=False) as subscriber:
        publisher.publish(1)
        wait_for(lambda: subscriber.get().n)
        relay.go_dead()
        publisher.publish(3)
        assert publisher.close(timeout=40)
        assert final(subscriber).plain == 2


@pytest.mark.slow
@pytest.mark.extras
def test_a_partition_of_30_seconds_that_heals_6_before_the_end():
    result = command("-m", "benchmarks.soak", "--long-partition", program=[sys.executable])
    assert result.returncode == 0, result.stdout + result.stderr
    assert "1 exact" in result.stdout


@pytest.mark.parametrize("fault", ["wrong key", "no key"])
@pytest.mark.slow
def test_a_monitor_that_first_runs_with_bad_keys(keys, fault):  # noqa: F811
    publisher = Publisher(address := free_address(), keys=keys["client"])
    publisher.publish_many(*rows(0, 100))
    with Subscriber(address, keys=keys[fault]):
        wait_for(lambda: publisher._sender.link.reach.refused)
    with Subscriber(address, keys=keys["server"]) as subscriber:
        assert publisher.close(timeout=30)
        assert_same(final(subscriber), fed(rows(0, 100)).get())


def test_a_refused_handshake_is_named_as_the_cause(keys, subscriber):  # noqa: F811
    publisher = Publisher(subscriber.address, keys=keys["client"])
    publisher.publish(1)
    wait_for(lambda: publisher._sender.link.reach.refused)
    with pytest.warns(RuntimeWarning, match="handshake failed: check the keys"):
        publisher.close(timeout=0)


@pytest.mark.slow
@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_restarted_monitor_learns_of_a_chain_that_ended_before(elsewhere):
    survivor = Publisher(address := free_address(), "b")
    with Subscriber(address) as first:
        wait_for(lambda: first.get().chains)
        if elsewhere:
            script = f"import streamcv; streamcv.Publisher({address!r}, 'a').publish(1)"
            command("-c", script, program=[sys.executable], check=True)
        else:
            with Publisher(address, "a") as ended:
                ended.publish(1)
        wait_for(lambda: survivor._sender.link._roster)
    with Subscriber(address) as second, survivor:
        survivor.publish(3)
        survivor.close()
        estimate = final(second)
    assert (estimate.n, estimate.plain) == (1, 3)
    assert "Chain a has published, but not to this monitor" in warning(estimate, "chain_missing")


def test_the_last_result_names_chains_that_went_silent_or_never_came():
    with Subscriber(LOOPBACK, chains=2) as subscriber, Publisher(subscriber.address, "a") as one:
        one.publish(1)
        wait_for(lambda: subscriber.get().n)
        assert not codes(subscriber.get()) & {"chain_silent", "chain_missing"}
        with suppress(TimeoutError):
            for last in subscriber.updates(timeout=0.05):  # noqa: B007
                pass
    assert "No end was heard from chain a" in warning(last, "chain_silent")
    assert "Only 1 of the 2" in warning(last, "chain_missing")


@pytest.mark.slow
def test_a_finished_checkpoint_waits_for_the_run_to_resume(tmp_path, processes):
    for count in (1, 2):
        flags = "--checkpoint", tmp_path / "monitor", "--chains", 1, "--exit-when-done"
        watch, address = processes.watch(*flags, "--until-mcse", 1)
        if count == 2:
            watch.stdout.readline()
        with Publisher(address, "a", checkpoint=tmp_path / "a") as publisher:
            publisher.publish_many(*rows(count, 5000))
        last = outcome(watch)
        assert (last["n"], "old_checkpoint" in str(last)) == (5000 * count, False)


def test_a_finished_checkpoint_that_nothing_joins_says_what_it_is(tmp_path, monkeypatch):
    monkeypatch.setattr(listener, "_WAIT_AFTER_OLD_RUN", 0.1)
    with Subscriber(LOOPBACK, checkpoint=tmp_path / "m") as first, Publisher(first.address) as one:
        one.publish(1)
    with Subscriber(LOOPBACK, checkpoint=tmp_path / "m") as second:
        assert "old_checkpoint" in codes(final(second))


def test_a_sampler_killed_before_its_first_periodic_checkpoint_resumes_as_the_same_chain(
    subscriber, tmp_path, processes
):
    script = (
        "import sys, streamcv\n"
        "streamcv.Publisher(sys.argv[1], 'a', checkpoint=sys.argv[2]).publish(9); input()"
    )
    killed = processes.python(script, subscriber.address, tmp_path / "a", stdin=subprocess.PIPE)
    wait_for(lambda: subscriber.get().n)
    killed.kill()
    with Publisher(subscriber.address, "a", checkpoint=tmp_path / "a") as resumed:
        resumed.publish_many([1, 3])
    assert (list(subscriber.get().chains), subscriber.get().plain) == (["a"], 2)


def test_a_sampler_that_raises_has_failed_until_it_is_resumed(subscriber, tmp_path):
    options = {"chain": "a", "checkpoint": tmp_path / "a"}
    with pytest.raises(ZeroDivisionError), Publisher(subscriber.address, **options) as publisher:
        publisher.publish_many(*rows(0, 20_000))
        publisher.publish(1 / 0)
    for estimate in (final(subscriber), ControlVariates.load(tmp_path / "a").get()):
        assert_same(estimate, fed(rows(0, 20_000)).get())
        assert estimate.chains["a"].status == "failed"
        assert "ZeroDivisionError" in warning(estimate, "chain_failed")
        assert "chain_failed" in StopRule(mcse=1).waiting_for(estimate)
    Publisher(subscriber.address, **options).close()
    assert StopRule(mcse=1).met(subscriber.get())


@pytest.mark.parametrize(("ending", "status"), [("1 / 0", "failed"), ("sys.exit(0)", "done")])
@pytest.mark.slow
def test_a_script_that_dies_with_its_publisher_open(subscriber, ending, status):
    script = f"import sys, streamcv; streamcv.Publisher(sys.argv[1], 'a').publish(1); {ending}"
    command("-c", script, subscriber.address, program=[sys.executable])
    assert final(subscriber).chains["a"].status == status


def test_an_adapter_whose_sampler_raises(subscriber):
    from streamcv.adapters.base import RowAdapter

    with pytest.raises(KeyError), RowAdapter(subscriber.address) as adapter:
        adapter._describe(["x"], [])
        adapter._buffer.take("whole", np.ones((2, 1)), total=2)
        adapter._buffer.take("cut", np.ones((1, 1)), total=2)
        raise KeyError
    chains = subscriber.get().chains
    assert (chains["whole"].status, chains["cut"].status) == ("done", "failed")


def test_a_monitor_whose_disk_is_full(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with (
        Subscriber(LOOPBACK, checkpoint=tmp_path / "m") as subscriber,
        monkeypatch.context() as patch,
    ):
        patch.setattr(checkpoint.os, "fsync", full)
        (publisher := Publisher(subscriber.address)).publish(1)
        with pytest.warns(RuntimeWarning, match="cannot write its checkpoint .*No space left"):
            assert not publisher.close(timeout=60)
        assert subscriber.get().n == 1
        assert "checkpoint_failed" in wait_for(lambda: codes(subscriber.get()) - {"short_run"})


FORKING = """
import os, sys, streamcv
subscriber = streamcv.Subscriber(sys.argv[1])
if not os.fork():
    print("forked", flush=True)
    sys.stdin.read()
    os._exit(0)
with streamcv.Publisher(subscriber.address) as publisher:
    publisher.publish(1)
assert subscriber.get().n == 1
subscriber.close()
"""


def test_a_forked_child_does_not_keep_the_port(processes):
    parent = processes.python(FORKING, address := free_address(), stdin=subprocess.PIPE)
    assert (parent.stdout.readline(), parent.wait(60)) == ("forked\n", 0)
    with Subscriber(address) as again:
        assert again.address == address
