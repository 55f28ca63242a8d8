"""Samplers, monitors and workers that are interrupted or killed."""

import os
import signal
import sys
from pathlib import Path

import pytest

from benchmarks.live.processes import children
from streamcv import ControlVariates, Publisher, Subscriber, progress
from streamcv.gradients.learning import worker
from tests.gradients.exact_draws import assert_right
from tests.gradients.learning.samplers import publish
from tests.gradients.learning.watching import COLUMN_NAMES, TRUTH, gain, gained, json_gain
from tests.support import (
    LOOPBACK,
    codes,
    final,
    outcome,
    read_until,
    wait_for,
)

SAMPLER = [sys.executable, "-m", "tests.gradients.learning.samplers"]


def alive(pid):
    stat = Path(f"/proc/{pid}/stat")
    try:
        return stat.read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.slow
@pytest.mark.parametrize("snapshots", [[], ["snapshots"]])
@pytest.mark.parametrize("end", [signal.SIGINT, signal.SIGKILL])
def test_a_sampler_that_is_interrupted_or_killed_leaves_the_gain_and_no_worker(
    end, snapshots, subscriber, processes
):
    sampler = processes.start(subscriber.address, 0, *snapshots, program=SAMPLER)
    wait_for(lambda: subscriber.get("plain").n > 1500)
    if snapshots and end == signal.SIGKILL:
        gained(subscriber)
    workers = children(sampler.pid)
    assert len(workers) == len(snapshots)
    sampler.send_signal(end)
    assert sampler.wait(120) == -end
    assert_right(gained(subscriber), TRUTH)
    wait_for(lambda: not any(map(alive, workers)))


@pytest.mark.slow
def test_a_killed_monitor_leaves_no_worker_and_its_checkpoint_has_the_gain(processes, tmp_path):
    options = "--checkpoint", tmp_path / "state", "--checkpoint-every", 0.1
    monitor, address = processes.watch(*options)
    sampler = processes.start(address, 0, program=SAMPLER)
    wait_for(
        lambda: monitor.stdout.readline() and gain(ControlVariates.load(options[1]).get()) > 10
    )
    (helper,) = children(monitor.pid)
    monitor.kill()
    wait_for(lambda: not alive(helper))
    saved = ControlVariates.load(options[1]).get()
    assert gain(saved) > 5
    monitor, _ = processes.watch(*options, "--exit-when-done", address=address)
    read_until(monitor, lambda result: result["n"] > 2 * saved.n and json_gain(result) > 10)
    sampler.send_signal(signal.SIGINT)
    assert json_gain(outcome(monitor)) > 10
    assert_right(ControlVariates.load(options[1]).get(), TRUTH)


SLOW_FIT = """
import sys, time
from streamcv.gradients.learning import fitting
from streamcv.gradients.background import Background
Background._wake = lambda self: None
seconds, run = float(sys.argv.pop(1)), fitting.run
fitting.run = lambda job: time.sleep(seconds) or run(job)
"""
WATCH = SLOW_FIT + "from streamcv.cli import main; main()"
PUBLISH = (
    SLOW_FIT
    + """
import signal, streamcv
from tests.gradients.learning.samplers import publish
signal.signal(signal.SIGINT, signal.default_int_handler)
with streamcv.Publisher(sys.argv[1], snapshots_only=True) as publisher:
    publish(publisher, 0, 0, 2000)
print("closed")
"""
)


@pytest.mark.slow
@pytest.mark.parametrize("twice", [False, True])
def test_ctrl_c_at_a_monitor_shows_the_wait_for_the_gain_and_a_second_skips_it(twice, processes):
    monitor = processes.python(WATCH, 600 if twice else 1.5, "watch", LOOPBACK, "--json")
    with Publisher(monitor.stderr.readline().split()[-1], names=COLUMN_NAMES) as publisher:
        publish(publisher, 0, 0, 2000)
    read_until(monitor, lambda result: result["n"] == 2000)
    monitor.send_signal(signal.SIGINT)
    assert "Learning controls (Ctrl-C" in monitor.stderr.readline()
    if twice:
        monitor.send_signal(signal.SIGINT)
    result = outcome(monitor)
    assert result["n"] == 2000
    assert (json_gain(result) > 10) is not twice
    assert any(alert["code"] == "learning" for alert in result["warnings"]) is twice


@pytest.mark.slow
def test_ctrl_c_in_a_publishers_wait_for_its_controls_loses_no_row(subscriber, processes):
    sampler = processes.python(PUBLISH, 600, subscriber.address)
    assert "Learning controls (Ctrl-C" in sampler.stderr.readline()
    sampler.send_signal(signal.SIGINT)
    assert sampler.stdout.readline() == "closed\n"
    assert (final(subscriber).n, "learning" in codes(final(subscriber))) == (2000, True)


def test_ctrl_c_still_ends_a_loop_of_short_waits():
    with pytest.raises(KeyboardInterrupt), progress.skippable("Work"):
        raise KeyboardInterrupt


@pytest.mark.parametrize("executable", ["", "/nonexistent", "false"])
@pytest.mark.slow
def test_where_no_worker_can_run_a_thread_learns(executable, monkeypatch):
    monkeypatch.setattr(worker, "sys", type("Sys", (), {"executable": executable, "path": []}))
    monkeypatch.setattr("streamcv.run.source.Source.worker", worker.Worker(0, 1.5))
    with Subscriber(LOOPBACK) as monitor, Publisher(monitor.address) as publisher:
        publish(publisher, 0, 0, 1500)
        gained(monitor, 5)


@pytest.mark.slow
def test_a_worker_that_is_killed_is_replaced_and_a_closed_monitor_has_none(
    no_learning_here, monkeypatch
):
    monkeypatch.setattr("streamcv.run.source.Source.worker", own := worker.Worker(0, 1.5))
    with Subscriber(LOOPBACK) as monitor, Publisher(monitor.address) as publisher:
        publish(publisher, 0, 0, 100)
        os.kill(first := wait_for(lambda: own._process).pid, signal.SIGKILL)
        publish(publisher, 0, 100, 1500)
        gained(monitor, 5)
        second = own._process.pid
        assert second != first
    wait_for(lambda: not alive(second))


FORKING = """
import os, sys, time, streamcv
from streamcv.gradients.learning.worker import BESIDE_SAMPLER
from tests.gradients.learning.samplers import publish
publish(streamcv.Publisher(sys.argv[1], snapshots_only=True), 0, 0, 100)
while BESIDE_SAMPLER._process is None: time.sleep(0.01)
if os.fork(): print(BESIDE_SAMPLER._process.pid, flush=True)
time.sleep(600)
"""


@pytest.mark.slow
def test_a_forked_child_does_not_keep_its_dead_parents_worker_alive(subscriber, processes):
    parent = processes.python(FORKING, subscriber.address)
    helper = int(parent.stdout.readline())
    assert alive(helper)
    parent.kill()
    wait_for(lambda: not alive(helper))
