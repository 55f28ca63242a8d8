"""A monitor's rows with many controls, which wait for the next estimate to fold them."""

import threading
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from streamcv import Publisher
from streamcv.inference import Options
from streamcv.run import Chains
from streamcv.state import Block, Chain, Layout, codec
from streamcv.wire.receiving import row_hooks
from streamcv.wire.receiving.intake import Intake
from streamcv.wire.sending.outbox import Outbox
from tests.support import final, wait_for

LAYOUT = Layout(("a",), tuple(f"g{i}" for i in range(40)))
ROW_BYTES = 8 * 41


def send(outbox, f, g, *intakes):
    outbox.add_block(LAYOUT, Block(f, g, g[:, :0]))
    for frames in list(outbox.drain(for_snapshot=False)[0]):
        for intake in intakes:
            intake.receive([bytes(frame) for frame in frames])


STEPS = st.sampled_from(["send", "send", "drop", "skip", "during a fold"])


@given(plan=st.lists(st.tuples(STEPS, st.integers(1, 200))))
@example(plan=[("send", 50)] * 7)
@example(plan=[("send", 200), ("during a fold", 10), ("send", 200), ("during a fold", 200)])
@patch.object(row_hooks, "_POSTPONED_BYTES", 300 * ROW_BYTES)
def test_a_monitor_that_postpones_blocks_has_the_state_of_one_that_does_not(plan):
    outbox, rng, folded = Outbox(Chain("c"), 0), np.random.default_rng(0), Chain.folded
    late, prompt = (Intake(Chains(Options())) for _ in "ab")
    for how, size in [("send", 3), *plan]:
        f, g = rng.normal(size=(size, 1)), rng.normal(size=(size, 40))
        g[40:, 0] = np.nan
        coming = [(outbox, f, g, *[late, prompt] * (how != "drop"))]

        def overtaken(chain, coming=coming):
            while coming:
                send(*coming.pop())
            return folded(chain)

        if how == "skip":
            outbox.skip(warmup=size)
        elif how == "during a fold":
            with patch.object(Chain, "folded", overtaken):
                late.chains.current()
        while coming:
            send(*coming.pop())
        prompt.chains.current()
    (held,) = (each.chain for each in late.chains.recorders.values())
    assert held.unfolded_rows < 300
    assert held.unfolded_rows == 50 or plan != [("send", 50)] * 7
    (ours,), (theirs,) = late.chains.current(), prompt.chains.current()
    assert codec.encode_header(ours) == codec.encode_header(theirs)
    assert ours.summary.non_finite == theirs.summary.non_finite
    finite = (np.delete(chain.summary.batches.array(), 1, axis=1) for chain in (ours, theirs))
    np.testing.assert_allclose(*finite, atol=1e-12)


@pytest.mark.parametrize(("chains", "most"), [(1, 3900), (4, 900), (40, 200)])
def test_the_chains_share_the_room_for_postponed_rows(chains, most, monkeypatch):
    monkeypatch.setattr(row_hooks, "_POSTPONED_BYTES", 4000 * ROW_BYTES)
    intake, waiting = Intake(Chains(Options())), []
    f, g = np.hsplit(np.random.default_rng(0).normal(size=(100, 41)), [1])
    outboxes = [Outbox(Chain(str(name)), 0) for name in range(chains)]
    for outbox in outboxes + outboxes[:1] * 45:
        send(outbox, f, g, intake)
        waiting.append(intake.chains.recorders[outbox.chain.run].chain.unfolded_rows)
    assert max(waiting) == most


def test_a_close_is_acknowledged_while_an_estimate_is_folding(subscriber, monkeypatch):
    z = np.random.default_rng(0).normal(size=(1500, 40))
    begun, go, folded = threading.Event(), threading.Event(), Chain.folded

    def held_up(chain):
        if chain.unfolded and threading.current_thread().name.startswith("estimate"):
            begun.set()
            assert go.wait(60)
        return folded(chain)

    def received():
        return [each.chain.n for each in list(subscriber._listener.chains.recorders.values())]

    monkeypatch.setattr(Chain, "folded", held_up)
    with Publisher(subscriber.address) as publisher, ThreadPoolExecutor(1, "estimate") as pool:
        wait_for(lambda: publisher._sender.link.monitors_learn)
        publisher.publish_many(z[:500, 0], z=z[:500], gradient=-z[:500])
        wait_for(lambda: received() == [500])
        publisher.publish_many(z[500:1000, 0], z=z[500:1000], gradient=-z[500:1000])
        wait_for(lambda: received() == [1000])
        early = pool.submit(subscriber.get)
        try:
            assert begun.wait(60)
            publisher.publish_many(z[1000:, 0], z=z[1000:], gradient=-z[1000:])
            assert publisher.close()
        finally:
            go.set()
        np.testing.assert_allclose(early.result().plain, z[:1000, 0].mean())
    last = final(subscriber)
    assert (last.n, last.plain[0]) == (1500, pytest.approx(z[:, 0].mean()))
