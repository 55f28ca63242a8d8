"""Rows whose fold can wait: a publisher's while its monitors keep theirs, and small blocks."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from streamcv import ControlVariates, Publisher, Subscriber
from streamcv.inference import Options
from streamcv.run import Chains
from streamcv.state import Block, Chain, Layout, codec
from streamcv.wire.receiving.intake import Intake
from streamcv.wire.sending.outbox import Outbox
from tests.support import assert_same, final, free_address, wait_for

PLAIN = ("plain", "plain_mcse", "ess", "rhat")


def rows(count):
    return np.random.default_rng(0).normal(size=(count, 2))


def directly(z):
    cv = ControlVariates()
    cv.update_many(z, z=z, gradient=-z)
    return cv.get()


@given(st.lists(st.tuples(st.sampled_from(["postpone", "extend", "skip"]), st.integers(1, 400))))
def test_postponing_any_blocks_gives_the_same_state(plan):
    layout, table, start = Layout(("a",), ("g",)), rows(sum(size for _, size in plan)), 0
    table[100:101, 0] = np.nan
    late = prompt = Chain("c")
    for how, size in plan:
        f, g = np.hsplit(table[start : start + size].copy(), 2)
        block, start = Block(f, g, g[:, :0]), start + size
        if how == "skip":
            late, prompt = late.skipped(lost=size), prompt.skipped(lost=size)
        else:
            prompt = prompt.extended(layout, block)
            late = (late.postponing if how == "postpone" else late.extended)(layout, block)
        # A sampler may reuse its arrays.
        f[:] = g[:] = 7
        assert codec.encode_header(late) == codec.encode_header(prompt)
    if prompt.summary:
        ours, theirs = late.folded().summary, prompt.summary
        assert (ours.n, ours.non_finite) == (theirs.n, theirs.non_finite)
        np.testing.assert_allclose(ours.batches.array(), theirs.batches.array(), atol=1e-12)


@given(st.lists(st.tuples(st.sampled_from(["send", "send", "drop", "skip"]), st.integers(1, 90))))
@example([("send", 50)] * 7)
def test_a_monitor_that_gathers_small_blocks_has_the_state_of_one_that_does_not(plan):
    layout, rng = Layout(("a",), tuple(f"g{i}" for i in range(40))), np.random.default_rng(0)
    outbox, late, prompt = Outbox(Chain("c"), 0), *(Intake(Chains(Options())) for _ in "ab")
    for how, size in [("send", 3), *plan]:
        f, g = rng.normal(size=(size, 1)), rng.normal(size=(size, 40))
        g[40:, 0] = np.nan
        outbox.skip(warmup=size) if how == "skip" else None
        outbox.add_block(layout, Block(f, g, g[:, :0]))
        for frames in list(outbox.drain(for_snapshot=False)[0]) * (how != "drop"):
            for intake in (late, prompt):
                intake.receive([bytes(frame) for frame in frames])
        prompt.chains.current()
    (held,) = (each.chain for each in late.chains.recorders.values())
    assert held.unfolded_rows < 256
    assert held.unfolded_rows == 50 or plan != [("send", 50)] * 7
    (ours,), (theirs,) = late.chains.current(), prompt.chains.current()
    assert codec.encode_header(ours) == codec.encode_header(theirs)
    assert ours.summary.non_finite == theirs.summary.non_finite
    finite = (np.delete(chain.summary.batches.array(), 1, axis=1) for chain in (ours, theirs))
    np.testing.assert_allclose(*finite, atol=1e-12)


@pytest.mark.parametrize(("count", "own_rows"), [(3000, 0), (9000, 8500)])
def test_a_monitor_ends_with_every_row_though_the_publisher_folded_few(count, own_rows, subscriber):
    z = rows(count)
    with Publisher(subscriber.address) as publisher:
        for part in np.split(z, count // 500):
            publisher.publish_many(part, z=part, gradient=-part)
        assert publisher.close()
    own = publisher._outboxes[0].chain
    assert (own.n, own.summary.n) == (count, own_rows)
    estimate = final(subscriber)
    assert [chain.status for chain in estimate.chains.values()] == ["done"]
    assert_same(estimate, directly(z), 1e-9, PLAIN)


def test_a_monitor_that_takes_anothers_place_gets_the_postponed_rows():
    z, address = rows(1500), free_address()
    with Publisher(address, interval=0.02) as publisher:
        with Subscriber(address) as first:
            publisher.publish_many(z[:1000], z=z[:1000], gradient=-z[:1000])
            wait_for(lambda: first.get().n == 1000)
        with Subscriber(address) as second:
            publisher.publish_many(z[1000:], z=z[1000:], gradient=-z[1000:])
            assert publisher.close()
            assert_same(final(second), directly(z), 1e-9, PLAIN)
