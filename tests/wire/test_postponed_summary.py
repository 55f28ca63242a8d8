"""A publisher's rows, whose fold can wait while its monitors keep their own state."""

import sys
import threading
import time

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcv import ControlVariates, Publisher, Subscriber
from streamcv.gradients.learning.worker import FOR_FOLDING
from streamcv.gradients.pipeline import Pipeline
from streamcv.inference import Options, summarise
from streamcv.state import Block, Chain, Layout, codec, stacked
from streamcv.wire.sending.outbox import Outbox
from streamcv.wire.sending.shared_tables import SharedTables, StoredTable
from tests.support import assert_same, final, free_address, wait_for

PLAIN = ("plain", "plain_mcse", "ess", "rhat")


def rows(count):
    return np.random.default_rng(0).normal(size=(count, 2))


def postponing(total=None):
    outbox = Outbox(Chain("c", total=total), 0)
    outbox.summary_is_needed = lambda: False
    return outbox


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
        elif how == "postpone":
            late, prompt = late.postponing(layout, (f, g)), prompt.extended(layout, block)
        else:
            late, prompt = late.extended(layout, block), prompt.extended(layout, block)
        assert codec.encode_header(late) == codec.encode_header(prompt)
    if prompt.summary:
        ours, theirs = late.folded().summary, prompt.summary
        assert (ours.n, ours.non_finite) == (theirs.n, theirs.non_finite)
        np.testing.assert_allclose(ours.batches.array(), theirs.batches.array(), atol=1e-12)


@pytest.mark.parametrize("first_control", ["the gradient", "another"])
def test_postponed_rows_share_a_learners_table_without_a_worker_and_fold_alike(first_control):
    layout, table = Layout(("a", "b"), ("g", "h")), stacked([rows(18_000).reshape(-1, 4)], 4)
    f, z, gradient = np.hsplit(table, [2, 3])
    g = np.hstack([gradient if first_control == "the gradient" else z, z * gradient])
    block, outbox = Block(f, g, g[:, :0], z, gradient), postponing()
    outbox._folding.stop()
    for start, stop in ((0, 100), (100, 8500), (8500, 9000)):
        outbox.add_block(layout, block.cut(start, stop))
    late = outbox.chain
    own = [sum(p.size for p in parts if not np.shares_memory(p, table)) for parts in late.unfolded]
    controls = 1 if first_control == "the gradient" else 2
    assert own == [100 * controls, 8400 * controls, 500 * controls]
    ours, theirs = late.folded().summary, Chain("c").extended(layout, block).summary
    np.testing.assert_allclose(ours.segments.array(), theirs.segments.array(), atol=1e-12)


def publish(publisher, z):
    for part in np.split(z, len(z) // 500):
        publisher.publish_many(part, z=part, gradient=-part)


def test_a_monitor_ends_with_every_row_though_the_publisher_folded_none(subscriber):
    z = rows(3000)
    with Publisher(subscriber.address) as publisher:
        publish(publisher, z)
        assert publisher.close()
    own = publisher._outboxes[0].chain
    assert (own.n, own.summary.n) == (3000, 0)
    estimate = final(subscriber)
    assert [chain.status for chain in estimate.chains.values()] == ["done"]
    assert_same(estimate, directly(z), 1e-9, PLAIN)


@pytest.mark.parametrize("meanwhile", ["a few rows", "a snapshot", "too many rows"])
@pytest.mark.slow
def test_rows_that_the_worker_folds_are_each_counted_once(meanwhile, monkeypatch):
    begun, go, run = threading.Event(), threading.Event(), FOR_FOLDING.run

    def delayed(job, client, *blocks):
        if blocks:
            begun.set()
            go.wait(60)
        return run(job, client, *blocks)

    monkeypatch.setattr(FOR_FOLDING, "run", delayed)
    z, layout = rows(17_000 if meanwhile == "too many rows" else 9500), Layout(("f0", "f1"))
    outbox = postponing()
    for start in range(0, len(z), 500):
        part = z[start : start + 500]
        outbox.add_block(layout, Block(part, part[:, :0], part[:, :0]))
        if start == 8000:
            assert begun.wait(60) and outbox.chain.summary.n == 0
        if start == 8500 and meanwhile == "a snapshot":
            outbox.flush()
    go.set()
    outbox._folding._thread.join(60)
    folded = {"a few rows": 8500, "a snapshot": 9000, "too many rows": 16_500}[meanwhile]
    assert (outbox.chain.n, outbox.chain.summary.n) == (len(z), folded)
    wanted = Chain("c").extended(layout, Block(z, z[:, :0], z[:, :0])).summary
    found = outbox.flush().summary
    np.testing.assert_allclose(found.batches.array(), wanted.batches.array(), atol=1e-12)
    for ours, theirs in zip(
        found.distribution.panels[0].closed, wanted.distribution.panels[0].closed, strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
    outbox.end()
    assert not outbox._folding._client.joined


@pytest.mark.parametrize(("total", "folded"), [(None, 0), (9000, 0), (9500, 4500)])
def test_only_a_run_that_will_be_long_has_its_first_rows_folded_early(total, folded):
    z, outbox = rows(4500), postponing(total)
    outbox.skip(warmup=1000)
    outbox.add_block(Layout(("f0", "f1")), Block(z, z[:, :0], z[:, :0]))
    assert outbox._folding._client.joined == bool(folded)
    wait_for(lambda: outbox.chain.summary.n == folded)
    outbox.end()
    assert not outbox._folding._client.joined


def test_no_worker_starts_on_rows_that_overflow_the_queue_and_so_need_a_snapshot():
    f, outbox = np.ones((9000, 100)), postponing()
    outbox.add_block(Layout(tuple(map(str, range(100)))), Block(f, f[:, :0], f[:, :0]))
    assert outbox.has_dropped and not outbox._folding._client.joined
    assert outbox.drain(for_snapshot=False)[1].summary.n == 9000


@pytest.mark.parametrize("memory", ["shared", "not shared"])
@pytest.mark.slow
def test_the_worker_goes_on_from_its_own_state_or_from_a_snapshots(memory, monkeypatch):
    if memory == "not shared":
        monkeypatch.delattr("os.memfd_create", raising=False)
    z, layout, outbox = rows(5 * 8500), Layout(("f0", "f1")), postponing()
    held = []
    for turn, part in enumerate(np.split(z, 5)):
        outbox.add_block(layout, Block(part, part[:, :0], part[:, :0]))
        outbox._folding._thread.join(60)
        assert outbox.chain.summary.n == outbox.chain.n
        held.append(outbox.chain)
        if turn == 1:
            outbox.add_block(layout, Block(z[:9], z[:9, :0], z[:9, :0]))
            outbox.flush()
    outbox.end()
    # Each state outlasts the worker, and its file.
    for chain in held:
        f = np.vstack([z[:17_000], z[:9], z[17_000:]])[: chain.n]
        wanted = Chain("c").extended(layout, Block(f, f[:, :0], f[:, :0]))
        assert_same(summarise([chain], Options()), summarise([wanted], Options()), 1e-9, PLAIN)
        assert codec.decode_chain(*joined(*codec.encode_chain(chain))).n == chain.n


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has shared files")
@pytest.mark.parametrize("trouble", [None, "the worker cannot read the file"])
def test_wide_rows_of_two_chains_are_folded_aright_as_their_space_is_used_again(trouble):
    layout, outboxes = Layout(tuple(map(str, range(40)))), [postponing(10**5) for _ in "ab"]
    tables, reused = SharedTables.current(), np.empty((500, 40))
    if trouble:
        tables._file.address = tables._file.address._replace(identity=(0, 0))
    f = np.random.default_rng(0).normal(size=(2, 14_000, 40))
    for start in range(0, 14_000, 500):
        for outbox, own in zip(outboxes, f, strict=True):
            reused[:] = own[start : start + 500]
            outbox.add_block(layout, Block(reused, reused[:, :0], reused[:, :0]))
            list(outbox.drain(for_snapshot=False)[0])
            if thread := outbox._folding._thread:
                thread.join(60)
    for outbox, own in zip(outboxes, f, strict=True):
        assert outbox.chain.summary.n >= 13_500
        wanted = Chain("c").extended(layout, Block(own, own[:, :0], own[:, :0])).summary
        np.testing.assert_allclose(outbox.flush().summary.batches.array(), wanted.batches.array())
        outbox.end()


@pytest.mark.parametrize(
    ("draws", "seconds", "is_needed"), [(3000, 0, False), (8000, 0, True), (8000, 3600, False)]
)
def test_many_wide_rows_that_come_fast_have_the_worker_ready_for_them(draws, seconds, is_needed):
    layout, none = Layout(tuple(map(str, range(500)))), np.ones((0, 500))
    (outbox := postponing(10**5 + draws)).amend(started=time.time() - seconds)
    outbox.skip(warmup=10**5)
    outbox.add_block(layout, Block(none, none[:, :0], none[:, :0]))
    assert outbox._folding._client.joined == is_needed
    outbox.end()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has shared files")
def test_a_long_runs_sample_is_thinned_and_intact_when_the_worker_has_gone():
    z = np.random.default_rng(0).normal(size=(50_000, 30))
    names, outbox = tuple(f"x{i}" for i in range(30)), postponing(len(z))
    outbox.pipeline = Pipeline(layout := Layout(names, coordinates=names))
    (learner := outbox.pipeline.learner).lossless = False
    for part in np.split(z, 20):
        outbox.add_block(layout, Block(part, part[:, :0], part[:, :0], part, -part))
        list(outbox.drain(for_snapshot=False)[0])
        outbox._folding._thread and outbox._folding._thread.join(60)
    FOR_FOLDING.end()
    assert isinstance(outbox._folding._tables.reference(learner._waiting[-1].table), StoredTable)
    outbox.end()
    _, places, table = learner.sample(outbox)
    np.testing.assert_array_equal(places, np.arange(0, len(z), 4))
    np.testing.assert_array_equal(table, np.hstack([z, z, -z])[places])
    plain = summarise([outbox.flush()], Options()).plain
    np.testing.assert_allclose(plain, z.mean(axis=0), atol=1e-12)


def joined(header, parts):
    header = codec.unpack_map(msgpack.packb(header))
    return header, b"".join(parts), codec.decode_header(header)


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
