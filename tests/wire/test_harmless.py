"""A publisher must never harm its sampler."""

import pickle
import signal
import sys
import tracemalloc

import numpy as np
import pytest

from streamcv import ControlVariates, Publisher
from streamcv.state import summary
from tests.support import assert_same, command, fed, final, free_address, rows


def test_with_nobody_listening_memory_is_bounded_close_says_so_and_the_checkpoint_keeps_all(
    tmp_path,
):
    block, held = rows(0, 20_000), []
    publisher = Publisher(free_address(), "a", checkpoint=tmp_path / "p.ckpt")
    tracemalloc.start()
    for _ in range(2):
        for _ in range(20):
            publisher.publish_many(*block)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] < 1.1 * held[0] < 12e6
    with pytest.warns(RuntimeWarning, match=r"no monitor .* chain 'a'\. It is kept in .*p\.ckpt"):
        assert publisher.close(timeout=0) is False
    assert_same(
        ControlVariates.load(tmp_path / "p.ckpt").get(),
        fed([np.tile(part, (40, 1)) for part in block]).get(),
    )


def test_a_monitor_that_vanishes_raises_nothing(subscriber):
    publisher = Publisher(subscriber.address)
    publisher.publish_many(*rows(0, 100))
    subscriber.close()
    for row in zip(*rows(1, 10_000), strict=True):
        publisher.publish(*row)
    with pytest.warns(RuntimeWarning, match="pass checkpoint="):
        assert not publisher.close(timeout=0.1)


@pytest.mark.slow
def test_a_publisher_left_open_delivers_at_exit_or_says_that_it_could_not(subscriber):
    script = "import sys, streamcv; streamcv.Publisher(sys.argv[1]).publish_many([1, 2, 6])"
    heard, unheard = (
        command("-c", script, to, program=[sys.executable])
        for to in (subscriber.address, free_address())
    )
    assert (heard.returncode, heard.stderr, final(subscriber).plain[0]) == (0, "", 3)
    assert (unheard.returncode, "no monitor" in unheard.stderr) == (0, True)


def test_ctrl_c_ends_the_sampler_and_delivers_its_rows(processes, subscriber):
    sampler = processes.python(
        "import signal, sys, streamcv\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "with streamcv.Publisher(sys.argv[1]) as publisher:\n"
        "    for step in range(10**9): publisher.publish(step)",
        subscriber.address,
    )
    next(estimate for estimate in subscriber.updates(timeout=60) if estimate.n)
    sampler.send_signal(signal.SIGINT)
    assert sampler.wait(60) == -signal.SIGINT
    estimate = final(subscriber)
    assert estimate.plain[0] == pytest.approx((estimate.n - 1) / 2, rel=1e-12)


def test_an_interrupt_in_the_middle_of_an_update_changes_nothing(monkeypatch):
    estimator, fold, calls = fed(rows(0, 100)), summary.fold, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return fold(*arguments)

    monkeypatch.setattr(summary, "fold", interrupted)
    with pytest.raises(KeyboardInterrupt):
        estimator.update_many(*rows(1, 5000))
    assert_same(estimator.get(), fed(rows(0, 100)).get())


PARALLEL = """
import multiprocessing, sys
import streamcv

def child(address, name, inherited):
    if inherited:
        try:
            inherited.publish(100)
        except RuntimeError as error:
            print(error)
        inherited.close()
    streamcv.Publisher(address, name).publish_many([2, 2])

if __name__ == "__main__":
    address, method = sys.argv[1:]
    with streamcv.Publisher(address, "parent") as parent:
        parent.publish(1)
        arguments = [(address, name, parent if method == "fork" else None) for name in "ab"]
        context = multiprocessing.get_context(method)
        children = [context.Process(target=child, args=each) for each in arguments]
        [each.start() for each in children]
        [each.join() for each in children]
        parent.publish(3)
    sys.exit(max(abs(each.exitcode) for each in children))
"""


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_children_publish_on_their_own_and_leave_the_parents_chain_alone(
    subscriber, tmp_path, method
):
    (tmp_path / "parallel.py").write_text(PARALLEL)
    result = command(
        tmp_path / "parallel.py", subscriber.address, method, program=[sys.executable], check=True
    )
    estimate = subscriber.get()
    assert {
        name: (chain.n, chain.status) for name, chain in estimate.chains.items()
    } == dict.fromkeys(["a", "b", "parent"], (2, "done"))
    assert estimate.plain[0] == 2
    assert result.stdout.count("create one in each process") == (2 if method == "fork" else 0)


def test_pickling_a_publisher_says_what_to_do(subscriber):
    with Publisher(subscriber.address) as publisher, pytest.raises(TypeError, match="each process"):
        pickle.dumps(publisher)
